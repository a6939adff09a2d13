//! JSON, which a YAML parser does not quite read: tabs and surrogate pairs differ.

use std::fmt;
use std::ops::Range;

use serde::Deserializer as _;
use serde::de::{self, IgnoredAny};
use serde_json::value::RawValue;

use super::node::{Malformed, Node, Value};
use crate::base::limits::{FILE_DEPTH, FILE_VALUES};

pub(super) fn is_json(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_ok()
}

/// The file's one document, or none if it is blank.
pub(super) fn parse(text: &str) -> Result<Vec<Node>, Malformed> {
    if text.trim().is_empty() {
        return Ok(Vec::new());
    }
    let mut reader = Reader { text, values: 0 };
    let root =
        serde_json::from_str(text).map_err(|error| hinted(reader.syntax(text, &error), text))?;
    Ok(vec![reader.node(root, 0)?])
}

/// Names the two things that other formats allow, and that people therefore write in JSON.
fn hinted(fault: Malformed, text: &str) -> Malformed {
    let (before, rest) = text.split_at_checked(fault.span.start).unwrap_or_default();
    if rest.starts_with(['/', '#']) {
        fault.hint("JSON has no comments: remove it, or use YAML")
    } else if rest.starts_with([']', '}']) && before.trim_end().ends_with(',') {
        fault.hint("remove the comma after the last item")
    } else {
        fault
    }
}

struct Reader<'t> {
    text: &'t str,
    values: usize,
}

impl<'t> Reader<'t> {
    fn node(&mut self, raw: &'t RawValue, depth: usize) -> Result<Node, Malformed> {
        let source = raw.get();
        let span = self.span(source);
        let value = match source.chars().next() {
            Some('[' | '{') if depth >= FILE_DEPTH => return Err(Malformed::too_deep(span)),
            Some('[') => Value::list(self.children(source, depth)?),
            Some('{') => {
                let mut children = self.children(source, depth)?.into_iter();
                Value::map(std::iter::from_fn(|| children.next().zip(children.next())).collect())
            }
            Some('"') => {
                let text = serde_json::from_str::<String>(source);
                Value::Quoted(text.map_err(|error| self.syntax(source, &error))?.into())
            }
            _ => Value::Plain(source.into()),
        };
        Ok(Node { span, value })
    }

    fn children(&mut self, source: &'t str, depth: usize) -> Result<Vec<Node>, Malformed> {
        let room = FILE_VALUES.saturating_sub(self.values);
        // The syntax has been checked, so only the limit can fail.
        let children = serde_json::Deserializer::from_str(source)
            .deserialize_any(Children { room })
            .map_err(|_| Malformed::too_many_values(self.span(source)))?;
        self.values += children.len();
        children.into_iter().map(|child| self.node(child, depth + 1)).collect()
    }

    /// Where a slice of the text is in it.
    fn span(&self, source: &str) -> Range<usize> {
        let start = source.as_ptr().addr().saturating_sub(self.text.as_ptr().addr());
        start..start + source.len()
    }

    fn syntax(&self, source: &str, error: &serde_json::Error) -> Malformed {
        let lines = source.split_inclusive('\n').take(error.line().saturating_sub(1));
        let offset = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let start = self.span(source).start + offset;
        let message = error.to_string();
        let (cause, _) = message.rsplit_once(" at line ").unwrap_or((&message, ""));
        Malformed::new(format!("invalid JSON: {cause}"), start..start + 1)
    }
}

/// Takes the source of a list's items, or of a map's keys and values in turn.
struct Children {
    room: usize,
}

impl Children {
    fn collect<T, E: de::Error>(
        self,
        mut next: impl FnMut() -> Result<Option<T>, E>,
    ) -> Result<Vec<T>, E> {
        let children = std::iter::from_fn(|| next().transpose()).take(self.room + 1);
        let children = children.collect::<Result<Vec<T>, E>>()?;
        if children.len() > self.room { Err(E::custom("too many values")) } else { Ok(children) }
    }
}

impl<'t> de::Visitor<'t> for Children {
    type Value = Vec<&'t RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list or a map")
    }

    fn visit_seq<A: de::SeqAccess<'t>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        self.collect(|| items.next_element())
    }

    fn visit_map<A: de::MapAccess<'t>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let pairs = Children { room: self.room / 2 }.collect(|| entries.next_entry())?;
        Ok(pairs.into_iter().flat_map(|(key, value)| [key, value]).collect())
    }
}
