//! YAML: documents, anchors and merge keys, within bounds.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError, Tag};

use super::node::{Malformed, Node, Value};
use crate::base::limits::{ALIAS_VALUES, FILE_BYTES, FILE_DEPTH, FILE_VALUES, FLOW_VALUES};

/// The file's documents.
pub(super) fn parse(text: &str) -> Result<Vec<Node>, Malformed> {
    // The parser can queue a whole bracketed collection before it yields any of it. So it is
    // starved once it has read too much punctuation without an event.
    let ahead = Cell::new(0_usize);
    let chars = text.chars().take_while(|each| {
        let opens_value =
            matches!(each, ',' | ':' | '[' | '{' | '?' | '&' | '*' | '!' | '"' | '\'');
        ahead.set(ahead.get() + usize::from(opens_value));
        ahead.get() <= FLOW_VALUES
    });
    let mut cursor = Cursor { text, chars: 0, bytes: 0 };
    let mut builder = Builder::default();
    for event in Parser::new_from_iter(chars) {
        if ahead.replace(0) > FLOW_VALUES {
            let message = format!("a bracketed collection has more than {FLOW_VALUES} values");
            return Err(Malformed::new(message, cursor.bytes..cursor.bytes)
                .hint("write it with one `-` for each item"));
        }
        let (event, span) = event.map_err(|error| syntax(&error, &mut cursor))?;
        let start = cursor.seek(span.start.index());
        builder.event(event, start..cursor.seek(span.end.index()))?;
    }
    Ok(builder.documents)
}

fn syntax(error: &ScanError, cursor: &mut Cursor<'_>) -> Malformed {
    let start = cursor.seek(error.marker().index());
    let hint = match cursor.text.get(start..).and_then(|rest| rest.chars().next()) {
        Some('*') => Some("a `*` that is not an alias needs quotes: `\"*\"`"),
        Some(':') => Some("check the indentation, and put quotes round a value that holds `: `"),
        _ => None,
    };
    Malformed { message: format!("invalid YAML: {}", error.info()), span: start..start + 1, hint }
}

/// Turns the parser's character positions into bytes. Each is near the one before.
struct Cursor<'t> {
    text: &'t str,
    chars: usize,
    bytes: usize,
}

impl Cursor<'_> {
    fn seek(&mut self, chars: usize) -> usize {
        let (before, after) = self.text.split_at_checked(self.bytes).unwrap_or_default();
        for each in after.chars().take(chars.saturating_sub(self.chars)) {
            (self.chars, self.bytes) = (self.chars + 1, self.bytes + each.len_utf8());
        }
        for each in before.chars().rev().take(self.chars.saturating_sub(chars)) {
            (self.chars, self.bytes) = (self.chars - 1, self.bytes - each.len_utf8());
        }
        self.bytes
    }
}

/// How large a value is once its aliases are spelt out.
#[derive(Clone, Copy, Default)]
struct Extent {
    values: usize,
    bytes: usize,
    depth: usize,
}

impl Extent {
    fn add(&mut self, other: Extent) {
        self.values += other.values;
        self.bytes += other.bytes;
        self.depth = self.depth.max(other.depth);
    }
}

/// A list or a map whose end is yet to come.
struct Open {
    start: usize,
    anchor: usize,
    children: Vec<Node>,
    extent: Extent,
}

#[derive(Default)]
struct Builder {
    documents: Vec<Node>,
    open: Vec<Open>,
    anchors: HashMap<usize, (Node, Extent)>,
    written: usize,
    aliased: Extent,
}

impl Builder {
    fn event(&mut self, event: Event<'_>, span: Range<usize>) -> Result<(), Malformed> {
        match event {
            Event::Scalar(text, style, anchor, tag) => {
                let is_text = is_text_tag(tag.as_deref(), &span)? || style != ScalarStyle::Plain;
                let extent = Extent { values: 1, bytes: text.len(), depth: 0 };
                let value = if is_text { Value::Quoted } else { Value::Plain }(text.into());
                self.add(Node { span, value }, extent, anchor)
            }
            Event::SequenceStart(anchor, tag) | Event::MappingStart(anchor, tag) => {
                is_text_tag(tag.as_deref(), &span)?;
                if self.open.len() >= FILE_DEPTH {
                    return Err(Malformed::too_deep(span));
                }
                let extent = Extent { values: 1, ..Extent::default() };
                self.open.push(Open { start: span.start, anchor, children: Vec::new(), extent });
                Ok(())
            }
            Event::SequenceEnd => self.close(span.end, |items| Ok(Value::list(items))),
            Event::MappingEnd => self.close(span.end, map),
            Event::Alias(anchor) => self.alias(anchor, span),
            _ => Ok(()),
        }
    }

    fn close(
        &mut self,
        end: usize,
        build: fn(Vec<Node>) -> Result<Value, Malformed>,
    ) -> Result<(), Malformed> {
        let Some(Open { start, anchor, children, extent }) = self.open.pop() else { return Ok(()) };
        let node = Node { span: start..end, value: build(children)? };
        self.add(node, Extent { depth: extent.depth + 1, ..extent }, anchor)
    }

    fn alias(&mut self, anchor: usize, span: Range<usize>) -> Result<(), Malformed> {
        let Some((node, extent)) = self.anchors.get(&anchor).cloned() else {
            return Err(Malformed::new("an alias cannot be inside its own anchor", span));
        };
        self.aliased.add(extent);
        if self.aliased.values > ALIAS_VALUES || self.aliased.bytes > FILE_BYTES {
            let limit = format!("{ALIAS_VALUES} values or {} MiB", FILE_BYTES >> 20);
            return Err(Malformed::new(format!("aliases expand to more than {limit}"), span));
        }
        if self.open.len() + extent.depth > FILE_DEPTH {
            return Err(Malformed::too_deep(span));
        }
        self.add(node, extent, 0)
    }

    /// Anchors are numbered from 1.
    fn add(&mut self, node: Node, extent: Extent, anchor: usize) -> Result<(), Malformed> {
        self.written += 1;
        if self.written > FILE_VALUES {
            return Err(Malformed::too_many_values(node.span));
        }
        if anchor != 0 {
            self.anchors.insert(anchor, (node.clone(), extent));
        }
        match self.open.last_mut() {
            Some(parent) => {
                parent.extent.add(extent);
                parent.children.push(node);
            }
            None => self.documents.push(node),
        }
        Ok(())
    }
}

/// Whether the tag is `!!str`. A tag that asks for work, such as `!include`, is refused.
fn is_text_tag(tag: Option<&Tag>, span: &Range<usize>) -> Result<bool, Malformed> {
    let Some(tag) = tag else { return Ok(false) };
    match (tag.is_yaml_core_schema(), tag.suffix.as_str()) {
        (true, "str") => Ok(true),
        (true, "bool" | "int" | "float" | "timestamp" | "seq" | "map" | "merge") => Ok(false),
        (core, name) => {
            let tag = if core { format!("!!{name}") } else { tag.to_string() };
            Err(Malformed::new(format!("the YAML tag `{tag}` is not supported"), span.clone()))
        }
    }
}

/// Pairs keys with values, and adds what `<<` brings for the keys that are not stated.
fn map(children: Vec<Node>) -> Result<Value, Malformed> {
    let mut children = children.into_iter();
    let (merges, mut entries): (Vec<_>, Vec<_>) =
        std::iter::from_fn(|| children.next().zip(children.next()))
            .partition(|(key, _)| matches!(&key.value, Value::Plain(text) if &**text == "<<"));
    let (key, merged) = match merges.as_slice() {
        [] => return Ok(Value::map(entries)),
        [merge] => merge,
        [_, (again, _), ..] => {
            return Err(Malformed::new("duplicate key `<<`", again.span.clone())
                .hint("merge several maps with `<<: [*a, *b]`"));
        }
    };
    let sources = match &merged.value {
        Value::List(sources) => sources.as_slice(),
        _ => std::slice::from_ref(merged),
    };
    let name = |(key, _): &(Node, Node)| key.text().map(str::to_owned);
    let mut taken: HashSet<_> = entries.iter().map(name).collect();
    for source in sources {
        let Value::Map(source) = &source.value else {
            return Err(Malformed::new("`<<` takes a map or a list of maps", key.span.clone()));
        };
        entries.extend(source.iter().filter(|entry| !taken.contains(&name(entry))).cloned());
        taken.extend(source.iter().map(name));
    }
    Ok(Value::map(entries))
}
