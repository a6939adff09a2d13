//! From a tree to a record.

use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeSeed, Error as _};
use serde::{Deserialize, Deserializer};

use super::de::Entries;
use super::misfit::{Misfit, Problem};
use super::node::{AnyNode, Node, Value};
use crate::policy::{Kind, Record};

pub(in crate::policy) const DATA_TYPE: &str = "data_type";
/// The one `data_type` that is not a [`Kind`]: a group with other defaults.
pub(in crate::policy) const ACCESS_GROUP: &str = "AccessGroup";

/// The key that may be left out of a record of this `data_type`, and the key that it then copies.
pub(in crate::policy) fn copied_key(data_type: &str) -> Option<(&'static str, &'static str)> {
    match data_type {
        ACCESS_GROUP | "AccessGroupTemplate" => Some(("identifier", "name")),
        "User" | "Tenant" => Some(("id", "identifier")),
        _ => None,
    }
}

/// The record's `data_type` as written, and the kind that it reads into.
pub(super) fn data_type(node: &Node) -> Result<(&str, Kind), Misfit> {
    let Value::Map(entries) = &node.value else { return Err(Misfit::mismatch("a record", node)) };
    let (position, (_, value)) = (entries.iter().enumerate())
        .find(|(_, (key, _))| key.text() == Some(DATA_TYPE))
        .ok_or(Problem::MissingKey(DATA_TYPE))?;
    let word = value.text().ok_or_else(|| Misfit::mismatch("text", value).within(position))?;
    let known = Kind::ALL.iter().map(|kind| (kind.as_str(), *kind));
    let known = known.chain([(ACCESS_GROUP, Kind::Group)]);
    known.clone().find(|(name, _)| *name == word).ok_or_else(|| {
        let names = known.map(|(name, _)| name).collect();
        Misfit::from(Problem::UnknownWord(word.to_owned(), names)).within(position)
    })
}

pub(super) fn read(node: &Node) -> Result<Record, Misfit> {
    let (data_type, kind) = data_type(node)?;
    let mut entries = node.entries().to_vec();
    let mut default = |key: &str, value| {
        if node.entry(key).is_none() {
            entries.push((Node::unwritten(Value::Quoted(key.into())), Node::unwritten(value)));
        }
    };
    if let Some((key, source)) = copied_key(data_type)
        && let Some(text) = node.entry(source).and_then(|(_, value)| value.text())
    {
        default(key, Value::Quoted(text.into()));
    }
    if data_type == ACCESS_GROUP {
        default("tag_scopes", Value::list(Vec::new()));
    }
    kind.read(MapAccessDeserializer::new(Entries::new(&entries, Some(DATA_TYPE))))
}

/// Goes through the tree, so that a record from the store or a request is read as a file's is.
impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let node = AnyNode(0).deserialize(deserializer)?;
        read(&node).map_err(|misfit| {
            let keys = misfit.keys(&node).join(".");
            let place = if keys.is_empty() { keys } else { format!(" at `{keys}`") };
            let hint = misfit.hint().map(|hint| format!(": {hint}")).unwrap_or_default();
            D::Error::custom(format!("{misfit}{place}{hint}"))
        })
    }
}
