//! A rule as it is written, before its names are looked up.

use std::fmt::Write;
use std::ops::Range;

use super::error::{RuleError, shown};
use super::lexer::{continues_name, starts_name};
use super::{Comparison, Moment, TextMatch, Variable};

/// The step to a row itself and to those above it.
pub(super) const ANCESTRY: &str = "self_or_ancestor";

#[derive(Debug)]
pub(super) enum Expr<'a> {
    Q(Vec<Keyword<'a>>),
    And(Vec<Expr<'a>>),
    Or(Vec<Expr<'a>>),
    Not(Box<Expr<'a>>),
    /// A table, and what some row of it must meet.
    Exists(Name, Box<Expr<'a>>),
}

/// `name__name__lookup=value`.
#[derive(Debug)]
pub(super) struct Keyword<'a> {
    pub subject: Subject,
    pub names: Vec<Name>,
    /// The text before `=`.
    pub source: &'a str,
    pub span: Range<usize>,
    pub value: Value<'a>,
}

/// What a keyword's first name belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    Row,
    Caller,
}

/// One part of a keyword.
#[derive(Debug)]
pub(super) struct Name {
    pub text: String,
    /// In quotes it is exactly a column or a table: never a lookup, and never shortened.
    pub quoted: bool,
    pub span: Range<usize>,
}

#[derive(Debug)]
pub(super) struct Value<'a> {
    pub kind: ValueKind<'a>,
    pub source: &'a str,
    pub span: Range<usize>,
}

#[derive(Debug)]
pub(super) enum ValueKind<'a> {
    None,
    Boolean(bool),
    /// Kept as text, so that a decimal loses no digit on its way through a float.
    Number(String),
    Text(String),
    Caller(Variable),
    Clock(Moment),
    /// The path in `F()`.
    Field(String),
    /// Its items are never lists.
    List(Vec<Value<'a>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lookup {
    Eq,
    Neq,
    Compare(Comparison),
    In,
    Nin,
    IsNull,
    IsNotNull,
    Matches(TextMatch),
    Has,
    HasAny,
    ChildOf,
    Can,
}

const LOOKUPS: [(&str, Lookup); 19] = [
    ("eq", Lookup::Eq),
    ("neq", Lookup::Neq),
    ("gt", Lookup::Compare(Comparison::Greater)),
    ("gte", Lookup::Compare(Comparison::GreaterOrEqual)),
    ("lt", Lookup::Compare(Comparison::Less)),
    ("lte", Lookup::Compare(Comparison::LessOrEqual)),
    ("in", Lookup::In),
    ("nin", Lookup::Nin),
    ("isnull", Lookup::IsNull),
    ("isnotnull", Lookup::IsNotNull),
    ("contains", Lookup::Matches(TextMatch::Contains)),
    ("icontains", Lookup::Matches(TextMatch::ContainsAnyCase)),
    ("startswith", Lookup::Matches(TextMatch::StartsWith)),
    ("endswith", Lookup::Matches(TextMatch::EndsWith)),
    ("iexact", Lookup::Matches(TextMatch::IsAnyCase)),
    ("has", Lookup::Has),
    ("has_any", Lookup::HasAny),
    ("child_of", Lookup::ChildOf),
    ("can", Lookup::Can),
];

impl Value<'_> {
    pub fn is_no_list(&self) -> RuleError {
        let message = format!("{} is one value, where a list is needed", shown(self.source));
        RuleError::new(message, &self.span)
            .hint(format!("write {}", shown(&format!("[{}]", self.source))))
    }
}

impl Lookup {
    /// The lookup that the last name spells, and the names before it.
    pub fn ending(names: &[Name]) -> Option<(&[Name], Lookup)> {
        let (last, path) = names.split_last()?;
        Some((path, Lookup::named(&last.text).filter(|_| !last.quoted)?))
    }

    /// Whether a column of its name comes first, so that rules about such a column keep their meaning.
    pub fn yields(self) -> bool {
        matches!(self, Lookup::Has | Lookup::HasAny | Lookup::Matches(TextMatch::IsAnyCase))
    }

    pub fn is_negative(self) -> bool {
        matches!(self, Lookup::Neq | Lookup::Nin)
    }

    pub fn named(name: &str) -> Option<Lookup> {
        LOOKUPS.iter().find(|(each, _)| *each == name).map(|(_, lookup)| *lookup)
    }

    pub fn names<'a>() -> impl Iterator<Item = &'a str> {
        LOOKUPS.iter().map(|(name, _)| *name)
    }

    pub fn name(self) -> &'static str {
        LOOKUPS.iter().find(|(_, each)| *each == self).map_or("", |(name, _)| name)
    }
}

/// A column or table name as a keyword must spell it: in quotes where it could be misread.
pub(super) fn spelled(name: &str) -> String {
    let plain = name.starts_with(starts_name)
        && name.chars().all(continues_name)
        && !name.contains("__")
        && !name.ends_with('_')
        && Lookup::named(name).is_none_or(Lookup::yields);
    if plain { name.to_owned() } else { quoted(name) }
}

/// The string literal that reads back as `text`.
pub(super) fn quoted(text: &str) -> String {
    let mut literal = String::from('"');
    for each in text.chars() {
        match each {
            '"' | '\\' => literal.extend(['\\', each]),
            _ if each.is_control() => {
                // Writing to a `String` cannot fail.
                let _ = write!(literal, "\\u{:04x}", u32::from(each));
            }
            _ => literal.push(each),
        }
    }
    literal + "\""
}
