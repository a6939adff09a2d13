//! Names and records as YAML.

use std::sync::Arc;

use serde_json::Value as Json;

use crate::rule::Way;
use crate::schema::{Column, Table};

/// The `Relation` record that calls `way` from `child` by this name.
pub(super) fn relation(child: &Table, name: &str, way: &Way) -> String {
    let (own, theirs): (Vec<_>, Vec<_>) = way.on.iter().cloned().unzip();
    // A key that only an entity declares is not known to the command line.
    let is_key = way.table.key == theirs && !way.table.traits.key_unenforced;
    let to_fields = if is_key { String::new() } else { format!(", to_fields: {}", list(&theirs)) };
    format!(
        "- {{data_type: Relation, model: {}, name: {}, fields: {}, to: {}{to_fields}}}\n",
        scalar(&child.label()),
        scalar(name),
        list(&own),
        scalar(&way.table.label()),
    )
}

fn list(columns: &[Arc<Column>]) -> String {
    let names: Vec<_> = columns.iter().map(|column| scalar(&column.name)).collect();
    format!("[{}]", names.join(", "))
}

/// A name in quotes, unless YAML is sure to read it as it is.
pub(super) fn scalar(name: &str) -> String {
    let plain = name.starts_with(char::is_alphabetic)
        && name.chars().all(|each| each.is_alphanumeric() || each == '_' || each == '.')
        && !["null", "true", "false"].iter().any(|word| word.eq_ignore_ascii_case(name));
    // An accent that is not escaped would be joined to its letter when the file is read.
    let escape = |each: char| match each.is_ascii() {
        true => each.to_string(),
        false => format!("\\U{:08x}", u32::from(each)),
    };
    match plain && unicode_normalization::is_nfc(name) {
        true => name.to_owned(),
        false => Json::from(name).to_string().chars().map(escape).collect(),
    }
}
