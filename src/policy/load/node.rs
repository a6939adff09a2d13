//! The tree that YAML, JSON and any serde format are read into.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::de::{self, DeserializeSeed, Deserializer};

use crate::base::limits::{FILE_DEPTH, FILE_VALUES};

/// A value, and the bytes of the file that it was written in. A clone shares its children.
#[derive(Clone, Debug)]
pub(in crate::policy) struct Node {
    pub span: Range<usize>,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub(in crate::policy) enum Value {
    /// Written without quotes. The key that takes it decides whether `no` or `007` is text.
    Plain(Arc<str>),
    Quoted(Arc<str>),
    List(Arc<Vec<Node>>),
    /// In the order written, with any repeated keys, so that they can be refused.
    Map(Arc<Vec<(Node, Node)>>),
}

/// Why a file has no tree.
#[derive(Debug)]
pub(super) struct Malformed {
    pub message: String,
    pub span: Range<usize>,
    pub hint: Option<&'static str>,
}

impl Malformed {
    pub fn new(message: impl Into<String>, span: Range<usize>) -> Self {
        Malformed { message: message.into(), span, hint: None }
    }

    pub fn too_deep(span: Range<usize>) -> Self {
        Malformed::new(format!("lists and maps nest more than {FILE_DEPTH} deep"), span)
    }

    pub fn too_many_values(span: Range<usize>) -> Self {
        Malformed::new(format!("the file has more than {FILE_VALUES} values"), span)
            .hint("split it into several files")
    }

    pub fn hint(self, hint: &'static str) -> Self {
        Malformed { hint: Some(hint), ..self }
    }
}

impl Value {
    pub fn list(mut items: Vec<Node>) -> Value {
        items.shrink_to_fit();
        Value::List(Arc::new(items))
    }

    pub fn map(mut entries: Vec<(Node, Node)>) -> Value {
        entries.shrink_to_fit();
        Value::Map(Arc::new(entries))
    }
}

impl Node {
    /// A node that was not written in any file.
    pub fn unwritten(value: Value) -> Node {
        Node { span: 0..0, value }
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.value, Value::Plain(text) if matches!(&**text, "" | "~" | "null" | "Null" | "NULL"))
    }

    /// The text of a scalar that is not null.
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Plain(text) | Value::Quoted(text) if !self.is_null() => Some(text),
            _ => None,
        }
    }

    pub fn entries(&self) -> &[(Node, Node)] {
        match &self.value {
            Value::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn entry(&self, key: &str) -> Option<&(Node, Node)> {
        self.entries().iter().find(|(name, _)| name.text() == Some(key))
    }

    /// The item or entry at a position: its key, if it has one, and its value.
    pub fn child(&self, position: usize) -> Option<(Option<&Node>, &Node)> {
        match &self.value {
            Value::List(items) => items.get(position).map(|item| (None, item)),
            _ => self.entries().get(position).map(|(key, value)| (Some(key), value)),
        }
    }

    /// What to underline for this value: its key, where the value is empty or has many lines.
    pub fn mark(&self, key: Option<&Node>) -> Range<usize> {
        match (key, self.text()) {
            (Some(key), None) => key.span.clone(),
            _ => self.span.clone(),
        }
    }
}

/// Reads a tree from any self-describing format. It holds the depth reached.
#[derive(Clone, Copy)]
pub(super) struct AnyNode(pub usize);

impl AnyNode {
    fn inner<E: de::Error>(self) -> Result<AnyNode, E> {
        if self.0 >= FILE_DEPTH {
            return Err(E::custom(Malformed::too_deep(0..0).message));
        }
        Ok(AnyNode(self.0 + 1))
    }
}

impl<'de> DeserializeSeed<'de> for AnyNode {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        deserializer.deserialize_any(self).map(Node::unwritten)
    }
}

fn plain<E>(value: impl fmt::Display) -> Result<Value, E> {
    Ok(Value::Plain(value.to_string().into()))
}

impl<'de> de::Visitor<'de> for AnyNode {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a policy record")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        plain("null")
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        plain("null")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        plain(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        plain(value)
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        plain(value)
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        plain(serde_json::Value::from(value))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Quoted(text.into()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let inner = self.inner()?;
        let items = std::iter::from_fn(|| access.next_element_seed(inner).transpose());
        items.collect::<Result<_, _>>().map(Value::list)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let inner = self.inner()?;
        let entries = std::iter::from_fn(|| access.next_entry_seed(inner, inner).transpose());
        entries.collect::<Result<_, _>>().map(Value::map)
    }
}
