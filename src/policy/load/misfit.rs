//! Why a tree is not a record, and where.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::de::{self, Expected, Unexpected};

use super::node::{Node, Value};
use crate::base::hint::{did_you_mean, meant};

#[derive(Debug)]
pub(super) struct Misfit {
    pub problem: Problem,
    /// The positions that lead from the faulty value up to the record.
    pub path: Vec<usize>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("unknown key `{0}`")]
    UnknownKey(String, &'static [&'static str]),
    #[error("duplicate key `{0}`")]
    DuplicateKey(String),
    #[error("missing key `{0}`")]
    MissingKey(&'static str),
    #[error("unknown value `{0}`")]
    UnknownWord(String, Vec<&'static str>),
    #[error("expected {0}, found nothing")]
    Empty(String),
    #[error("expected {0}, found {1}")]
    Mismatch(String, String),
    #[error("{0}")]
    Other(String),
}

impl Misfit {
    pub fn mismatch(expected: &str, node: &Node) -> Misfit {
        let found = match (&node.value, node.text()) {
            (Value::List(_), _) => "a list".to_owned(),
            (Value::Map(_), _) => "a map".to_owned(),
            (_, Some(text)) => format!("`{text}`"),
            (_, None) => return Problem::Empty(expected.to_owned()).into(),
        };
        Problem::Mismatch(expected.to_owned(), found).into()
    }

    pub fn within(mut self, position: usize) -> Misfit {
        self.path.push(position);
        self
    }

    pub fn hint(&self) -> Option<String> {
        match &self.problem {
            Problem::UnknownKey(key, known) => did_you_mean(key, known.iter().copied()),
            Problem::UnknownWord(word, known) => did_you_mean(word, known.iter().copied()),
            Problem::Empty(_) => Some("give it a value, or leave it out".to_owned()),
            _ => None,
        }
    }

    /// Each key and value on the way down from the record.
    fn trail<'n>(&self, record: &'n Node) -> impl Iterator<Item = (Option<&'n Node>, &'n Node)> {
        self.path.iter().rev().scan(record, |node, position| {
            node.child(*position).inspect(|(_, child)| *node = child)
        })
    }

    /// The keys on the way down from the record.
    pub fn keys<'n>(&self, record: &'n Node) -> Vec<&'n str> {
        self.trail(record).filter_map(|(key, _)| key?.text()).collect()
    }

    pub fn span(&self, record: &Node) -> Range<usize> {
        match (&self.problem, self.trail(record).last().unwrap_or((None, record))) {
            (Problem::UnknownKey(..) | Problem::DuplicateKey(_), (Some(key), _)) => {
                key.span.clone()
            }
            (_, (key, value)) => value.mark(key),
        }
    }

    /// Changes the record so that reading gets past this fault to the next: a misspelt key is
    /// respelt, and anything else is taken out. `None` where the record itself is at fault.
    pub fn step_over(&self, record: &mut Node) -> Option<()> {
        let (&position, above) = self.path.split_first()?;
        let parent = above.iter().rev().try_fold(record, |node, at| match &mut node.value {
            Value::List(items) => Arc::make_mut(items).get_mut(*at),
            Value::Map(entries) => Arc::make_mut(entries).get_mut(*at).map(|(_, value)| value),
            _ => None,
        })?;
        parent.child(position)?;
        let meant = match &self.problem {
            Problem::UnknownKey(key, known) => {
                meant(key, known).into_iter().find(|meant| parent.entry(meant).is_none())
            }
            _ => None,
        };
        match (&mut parent.value, meant) {
            (Value::Map(entries), Some(meant)) => {
                Arc::make_mut(entries).get_mut(position)?.0.value = Value::Quoted(meant.into());
            }
            (Value::Map(entries), None) => drop(Arc::make_mut(entries).remove(position)),
            (Value::List(items), _) => drop(Arc::make_mut(items).remove(position)),
            _ => return None,
        }
        Some(())
    }
}

impl From<Problem> for Misfit {
    fn from(problem: Problem) -> Self {
        Misfit { problem, path: Vec::new() }
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problem.fmt(f)
    }
}

impl std::error::Error for Misfit {}

impl de::Error for Misfit {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Problem::Other(message.to_string()).into()
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Unit => return Problem::Empty(expected.to_string()).into(),
            Unexpected::Seq => "a list".to_owned(),
            Unexpected::Map => "a map".to_owned(),
            other => other.to_string(),
        };
        Problem::Mismatch(expected.to_string(), found).into()
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Problem::UnknownWord(word.to_owned(), known.to_vec()).into()
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Problem::UnknownKey(key.to_owned(), known).into()
    }

    fn missing_field(key: &'static str) -> Self {
        Problem::MissingKey(key).into()
    }
}
