//! Points at a record, or at a part of one, in the file that it came from.

use std::ops::Range;
use std::sync::Arc;

use super::load::Node;
use super::{Kind, Record, RecordKey};
use crate::{Diagnostic, Severity};

#[derive(Debug)]
pub(super) struct File {
    pub name: String,
    pub text: String,
}

impl File {
    pub fn point(&self, diagnostic: Diagnostic, span: Range<usize>) -> Diagnostic {
        diagnostic.in_file(&self.name).underline(&self.text, span)
    }
}

/// Where a record was written.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub file: Arc<File>,
    pub node: Node,
}

/// How a record came to be in the policy, which decides what a fault in it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// It is being given, by someone who can mend it.
    Given,
    /// The store has it from the files.
    Synced,
    /// The same, and it was then changed at run time.
    Edited,
    /// The store keeps it in place of something that the files have dropped.
    Retired,
    RunTime,
}

/// What is wrong with a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    /// It is wrong in itself, or for the schema.
    Own,
    /// It is at odds with another record, or refers to one that is not there.
    Clash,
}

/// A record or a part of one. The file is searched only when a diagnostic is made, and a part
/// that was not written is shown by the nearest part above it that was.
#[derive(Clone)]
pub(crate) struct Place<'a> {
    pub(super) record: &'a Record,
    origin: Option<&'a Origin>,
    pub(super) source: Source,
    steps: Vec<Step<'a>>,
}

#[derive(Clone)]
enum Step<'a> {
    Value(&'a str),
    Key(&'a str),
    Item(usize),
    /// Some bytes of a value whose text is given.
    Part(&'a str, Range<usize>),
}

impl Source {
    /// Who last wrote the record's references.
    pub fn author(self) -> rowguard_entity::Origin {
        if self == Source::Edited { rowguard_entity::Origin::Runtime } else { self.origin() }
    }

    pub fn origin(self) -> rowguard_entity::Origin {
        match self {
            Source::RunTime => rowguard_entity::Origin::Runtime,
            _ => rowguard_entity::Origin::File,
        }
    }
}

impl<'a> Place<'a> {
    pub(super) fn new(record: &'a Record, origin: Option<&'a Origin>) -> Self {
        Place { record, origin, source: Source::Given, steps: Vec::new() }
    }

    pub(super) fn stored(record: &'a Record, source: Source) -> Self {
        Place { source, ..Place::new(record, None) }
    }

    pub fn record_key(&self) -> RecordKey {
        self.record.key()
    }

    /// Whether the policy loads in spite of this fault, with the record granting less.
    pub(super) fn bears(&self, fault: Fault) -> bool {
        match (self.source, self.record.kind()) {
            (Source::Given, _) | (_, Kind::Model | Kind::Feature | Kind::Role) => false,
            (Source::Synced, kind) => {
                fault == Fault::Clash || kind == Kind::User || self.record.tenant().is_some()
            }
            (Source::Edited | Source::Retired | Source::RunTime, _) => true,
        }
    }

    /// The value of a key.
    pub fn at(&self, key: &'a str) -> Place<'a> {
        self.then(Step::Value(key))
    }

    /// A key itself.
    pub fn key(&self, key: &'a str) -> Place<'a> {
        self.then(Step::Key(key))
    }

    /// An item of a list.
    pub fn item(&self, position: usize) -> Place<'a> {
        self.then(Step::Item(position))
    }

    /// Some bytes of a value, such as a rule, whose text is `text`.
    pub fn part(&self, text: &'a str, span: Range<usize>) -> Place<'a> {
        self.then(Step::Part(text, span))
    }

    /// Each item of the list under `key`, with its place.
    pub fn each<'i, T>(
        &self,
        key: &'a str,
        items: &'i [T],
    ) -> impl Iterator<Item = (Place<'a>, &'i T)> {
        items.iter().enumerate().map(move |(position, item)| (self.at(key).item(position), item))
    }

    fn then(&self, step: Step<'a>) -> Place<'a> {
        let steps = self.steps.iter().cloned().chain([step]).collect();
        Place { record: self.record, origin: self.origin, source: self.source, steps }
    }

    pub fn error(&self, message: impl AsRef<str>) -> Diagnostic {
        self.diagnostic(Severity::Error, message)
    }

    pub fn diagnostic(&self, severity: Severity, message: impl AsRef<str>) -> Diagnostic {
        let keys = self.steps.iter().filter_map(|step| match step {
            Step::Value(key) | Step::Key(key) => Some(*key),
            Step::Item(_) | Step::Part(..) => None,
        });
        let keys = keys.collect::<Vec<_>>().join(".");
        let diagnostic = Diagnostic::new(severity, message).in_record(
            &self.record.key().to_string(),
            Some(&*keys).filter(|keys| !keys.is_empty()),
        );
        match (self.origin, self.steps.last()) {
            (Some(origin), _) => origin.file.point(diagnostic, self.span(origin)),
            (None, Some(Step::Part(text, span))) => diagnostic.underline(text, span.clone()),
            (None, _) => diagnostic,
        }
    }

    /// The file and line, as `security/groups.yaml:12`.
    pub fn position(&self) -> Option<String> {
        let diagnostic = self.error("");
        Some(format!("{}:{}", diagnostic.file()?, diagnostic.line()?))
    }

    fn span(&self, origin: &Origin) -> Range<usize> {
        let mut node = &origin.node;
        let heading = ["identifier", "model", "name"].iter().find_map(|key| node.entry(key));
        let mut span = heading.map_or(&node.span, |(_, value)| &value.span).clone();
        for step in &self.steps {
            let found = match step {
                Step::Value(key) => node.entry(key).map(|(key, value)| (Some(key), value)),
                Step::Key(key) => node.entry(key).map(|(key, _)| (None, key)),
                Step::Item(position) => node.child(*position),
                Step::Part(text, part) => {
                    let written = origin.file.text.get(span.clone()).unwrap_or_default();
                    let Some(part) = align(text, part, written) else { break };
                    return span.start + part.start..span.start + part.end;
                }
            };
            let Some((key, value)) = found else { break };
            (node, span) = (value, value.mark(key));
        }
        span
    }
}

/// Finds a part of a value in the value as it was written. Quotes, escapes and folded lines only
/// add characters or change white space, so the other characters come in the same order.
fn align(value: &str, part: &Range<usize>, written: &str) -> Option<Range<usize>> {
    let mut written = written.char_indices().skip(usize::from(written.starts_with(['"', '\''])));
    let (mut start, mut end) = (None, 0);
    for (at, wanted) in value.char_indices().filter(|(_, each)| !each.is_whitespace()) {
        if at >= part.end && start.is_some() {
            break;
        }
        let (found, _) = written.find(|(_, each)| *each == wanted)?;
        start = start.or((at >= part.start).then_some(found));
        end = found + wanted.len_utf8();
    }
    Some(start.unwrap_or(end)..end)
}
