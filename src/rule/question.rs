//! Tests of the caller alone, which need no database.

use std::cmp::Ordering;
use std::sync::Arc;

use rust_decimal::Decimal;
use serde_json::Value as Json;

use super::error::{RuleError, shown};
use super::lookup::asks_for_null;
use super::syntax::{Keyword, Lookup, Value, ValueKind};
use super::{Comparison, Condition, TextMatch};
use crate::schema::{ColumnType, Scalar};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Question {
    pub attribute: String,
    /// One inside another, where the attribute is a map.
    keys: Vec<String>,
    asked: Asked,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Asked {
    Present,
    Is(Literal),
    Compares(Comparison, Literal),
    Matches(TextMatch, String),
    Holds(Literal),
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Literal {
    Boolean(bool),
    Number(Decimal),
    Text(String),
}

impl Question {
    /// `None` where it is unknown.
    pub fn answer(&self, attribute: &Json) -> Option<bool> {
        let value = self.keys.iter().try_fold(attribute, |value, key| value.get(key))?;
        match &self.asked {
            Asked::Present => (!value.is_null() && value != "").then_some(true),
            Asked::Is(literal) => literal.order_of(value).map(Ordering::is_eq),
            Asked::Compares(how, literal) => literal.order_of(value).map(match how {
                Comparison::Greater => Ordering::is_gt,
                Comparison::GreaterOrEqual => Ordering::is_ge,
                Comparison::Less => Ordering::is_lt,
                Comparison::LessOrEqual => Ordering::is_le,
            }),
            Asked::Matches(how, part) => text(value).map(|text| matches(&text, *how, part)),
            Asked::Holds(literal) => {
                let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                let found = |found, item| Some(literal.order_of(item)?.is_eq() || found);
                items.iter().try_fold(false, found)
            }
        }
    }
}

impl Literal {
    fn of(value: &Value) -> Result<Literal, RuleError> {
        let literal = match &value.kind {
            ValueKind::Boolean(flag) => Some(Literal::Boolean(*flag)),
            ValueKind::Text(text) => Some(Literal::Text(text.clone())),
            ValueKind::Number(digits) => match Scalar::from_text(digits, &ColumnType::Decimal) {
                Some(Scalar::Decimal(number)) => Some(Literal::Number(number)),
                _ => None,
            },
            _ => None,
        };
        literal.ok_or_else(|| {
            let message = format!("an attribute cannot be compared with {}", shown(value.source));
            let error = RuleError::new(message, &value.span);
            match value.kind {
                ValueKind::Field(_) => error.hint("put the column first: `Q(column=user.name)`"),
                _ => error.hint("write one number, text, `True` or `False`"),
            }
        })
    }

    /// Where `value` stands to it, if `value` can be read as its type.
    fn order_of(&self, value: &Json) -> Option<Ordering> {
        let read = |ty| Scalar::from_json(value, &ty);
        match self {
            Literal::Text(own) => Some(text(value)?.cmp(own)),
            Literal::Boolean(own) => match read(ColumnType::Boolean)? {
                Scalar::Boolean(flag) => Some(flag.cmp(own)),
                _ => None,
            },
            Literal::Number(own) => match read(ColumnType::Decimal)? {
                Scalar::Decimal(number) => Some(number.cmp(own)),
                _ => None,
            },
        }
    }
}

fn text(value: &Json) -> Option<String> {
    let text = Scalar::from_json(value, &ColumnType::Text)?.to_string();
    (!text.is_empty()).then_some(text)
}

fn matches(text: &str, how: TextMatch, part: &str) -> bool {
    let lower = |text: &str| text.chars().flat_map(char::to_lowercase).collect::<String>();
    match how {
        TextMatch::Contains => text.contains(part),
        TextMatch::ContainsAnyCase => lower(text).contains(&lower(part)),
        TextMatch::StartsWith => text.starts_with(part),
        TextMatch::EndsWith => text.ends_with(part),
        TextMatch::IsAnyCase => {
            let mut pairs = text.chars().zip(part.chars());
            text.chars().count() == part.chars().count()
                && pairs.all(|(one, other)| TextMatch::is_same_letter(one, other))
        }
    }
}

/// The condition of a keyword that starts with `user.`.
pub(super) fn lower(keyword: &Keyword) -> Result<Condition, RuleError> {
    let error = |message: String| RuleError::new(message, &keyword.span);
    let Some((attribute, rest)) = keyword.names.split_first() else {
        return Err(error("the path is empty".into()));
    };
    let (keys, lookup) = Lookup::ending(rest).unwrap_or((rest, Lookup::Eq));
    let (keys, value) = (super::json::keys(keys)?, &keyword.value);
    let ask = |asked| {
        let (attribute, keys) = (attribute.text.clone(), keys.clone());
        Condition::Caller(Arc::new(Question { attribute, keys, asked }))
    };
    let each = |asked: fn(Literal) -> Asked| {
        let ValueKind::List(items) = &value.kind else { return Err(value.is_no_list()) };
        let questions = items.iter().map(|item| Literal::of(item).map(asked).map(ask));
        Ok(Condition::any(questions.collect::<Result<Vec<_>, _>>()?))
    };
    match asks_for_null(lookup, value)? {
        Some(false) => return Ok(ask(Asked::Present)),
        Some(true) => {
            return Err(error("a missing attribute is unknown, and so never grants".into())
                .hint("give every user the attribute, and test its value"));
        }
        None => {}
    }
    let misfit = || error(format!("`{}` does not go with {}", lookup.name(), shown(value.source)));
    let condition = match lookup {
        Lookup::Eq | Lookup::Neq => ask(Asked::Is(Literal::of(value)?)),
        Lookup::In | Lookup::Nin => each(Asked::Is)?,
        Lookup::Has => ask(Asked::Holds(Literal::of(value)?)),
        Lookup::HasAny => each(Asked::Holds)?,
        Lookup::Compare(how) => match Literal::of(value)? {
            Literal::Boolean(_) => return Err(misfit()),
            literal => ask(Asked::Compares(how, literal)),
        },
        Lookup::Matches(how) => match Literal::of(value)? {
            Literal::Text(text) => ask(Asked::Matches(how, text)),
            _ => return Err(misfit()),
        },
        _ => return Err(error(format!("`{}` does not apply to an attribute", lookup.name()))),
    };
    Ok(if lookup.is_negative() { condition.negated() } else { condition })
}
