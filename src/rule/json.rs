//! Tests of what is inside a JSON column.

use std::sync::Arc;

use super::error::{RuleError, shown};
use super::syntax::{Lookup, Name, Value, ValueKind, quoted};
use super::{Condition, JsonKind, JsonPart, Operand, Predicate};
use crate::schema::{Column, ColumnType, Scalar};

/// A shorter lookup is one letter away from too many real keys.
const GUARDED_LOOKUP: usize = 6;

/// The names as keys. Any word is a key, so a misspelt lookup would pass for one.
pub(super) fn keys(names: &[Name]) -> Result<Vec<String>, RuleError> {
    let key = |name: &Name| {
        let error = |message: String| RuleError::new(message, &name.span);
        if name.text.contains(|each: char| matches!(each, '"' | '\\') || each.is_control()) {
            return Err(error("a key cannot contain `\"`, `\\` or a control character".into()));
        }
        let is_like = |lookup: &&str| {
            **lookup == name.text
                || lookup.len() >= GUARDED_LOOKUP
                    && lookup.len().abs_diff(name.text.len()) <= 1
                    && strsim::osa_distance(lookup, &name.text) <= 1
        };
        match Lookup::names().find(is_like).filter(|_| !name.quoted) {
            Some(lookup) => Err(error(format!("{} could be a key or a lookup", shown(&name.text)))
                .hint(format!("write `{}` for a key, or end with `{lookup}`", quoted(&name.text)))),
            None => Ok(name.text.clone()),
        }
    };
    names.iter().map(key).collect()
}

/// A literal, in the type that it has in JSON.
pub(super) fn literal(value: &Value) -> Option<Scalar> {
    match &value.kind {
        ValueKind::Boolean(flag) => Some(Scalar::Boolean(*flag)),
        ValueKind::Number(digits) => Scalar::from_json_number(digits),
        ValueKind::Text(text) => Scalar::from_text(text, &ColumnType::Text),
        _ => None,
    }
}

/// The kind of value that a cell of `column` can be equal to.
pub(super) fn kind_for(column: &Column) -> Option<JsonKind> {
    Some(match column.ty {
        ColumnType::Integer => JsonKind::Integer,
        ColumnType::Decimal | ColumnType::Float => JsonKind::Decimal,
        ColumnType::Text | ColumnType::Enum(_) | ColumnType::Uuid => JsonKind::Text,
        ColumnType::Boolean => JsonKind::Boolean,
        _ => return None,
    })
}

/// `predicate`, asked of what lies under `keys`. An operand that can be of several kinds is one test
/// for each.
pub(super) fn test(column: &Arc<Column>, keys: &[String], predicate: &Predicate) -> Condition {
    let keys = Arc::<[String]>::from(keys);
    let inside = |kind, inner| {
        let part = JsonPart { keys: keys.clone(), kind };
        Condition::test(column, Predicate::Inside(part, Box::new(inner)))
    };
    let Some(operand) = predicate.operand() else { return inside(None, predicate.clone()) };
    Condition::any(predicate.json_kinds().iter().map(|kind| {
        let operand = match operand {
            Operand::Fixed(values) => {
                let of_kind = values.iter().filter(|value| JsonKind::of(value) == *kind);
                Operand::Fixed(of_kind.cloned().collect())
            }
            Operand::Cell(_, other) if kind_for(other) != Some(*kind) => return Condition::FALSE,
            other => other.clone(),
        };
        inside(Some(*kind), predicate.against(operand))
    }))
}
