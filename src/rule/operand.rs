//! Checks a value against the type of the column it meets.

use std::sync::Arc;

use serde_json::Value as Json;

use super::error::{RuleError, shown};
use super::syntax::{Value, ValueKind};
use super::{Condition, Operand, Predicate, Variable};
use crate::schema::{Column, ColumnType, Scalar};

/// The condition of a group's filter: `column` is one of `values`, where null means `IS NULL`.
pub(crate) fn equals_any(column: &Arc<Column>, values: &[Json]) -> Result<Condition, String> {
    let fixed = values.iter().filter(|value| !value.is_null()).map(|value| {
        comparable(column)?;
        let scalar = match value {
            Json::Number(number) => from_number(&number.to_string(), &column.ty),
            other => Scalar::from_json(other, &column.ty),
        };
        scalar.ok_or_else(|| misfit(&value.to_string(), column))
    });
    let fixed = Operand::Fixed(fixed.collect::<Result<_, _>>()?);
    let listed = Condition::test(column, Predicate::In(fixed));
    let null = values.contains(&Json::Null).then(|| Condition::test(column, Predicate::IsNull));
    Ok(Condition::any([listed].into_iter().chain(null)))
}

/// Refuses what is not one value.
pub(super) fn check_single(value: &Value) -> Result<(), RuleError> {
    let error = |message: String| RuleError::new(message, &value.span);
    match &value.kind {
        ValueKind::List(_) | ValueKind::Caller(Variable::CompanyIds) => {
            Err(error(format!("{} is a list, where one value is needed", shown(value.source)))
                .hint("a list goes with `in`, `nin`, `has_any` or `child_of`"))
        }
        ValueKind::None => Err(error("`None` goes only with `eq`, `neq`, `in` and `nin`".into())),
        _ => Ok(()),
    }
}

/// What can be asked of the cells of two columns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Likeness {
    Nothing,
    Equality,
    Order,
}

impl Likeness {
    /// Whether one column can hold the key that is in the other.
    pub fn can_refer(one: &Column, other: &Column) -> bool {
        (&one.ty, &one.native) == (&other.ty, &other.native)
            || Likeness::of(one, other) != Likeness::Nothing
    }

    pub fn of(one: &Column, other: &Column) -> Likeness {
        use ColumnType::*;
        let one_way = |one: &ColumnType, other: &ColumnType| match (one, other) {
            (Integer | Decimal | Float | Untyped, Integer | Decimal | Float | Untyped)
            | (Text, Text | Untyped)
            | (Date | Timestamp | TimestampTz, Date | Timestamp | TimestampTz)
            | (Time, Time) => Likeness::Order,
            (Text, Integer | Uuid | Enum(_))
            | (Enum(_), Enum(_))
            | (Uuid, Uuid)
            | (Boolean, Boolean) => Likeness::Equality,
            _ => Likeness::Nothing,
        };
        one_way(&one.ty, &other.ty).max(one_way(&other.ty, &one.ty))
    }
}

/// A literal or a variable in `column`'s type. A variable may hold several values.
pub(super) fn operand(value: &Value, column: &Column) -> Result<Operand, RuleError> {
    use ColumnType as Type;
    comparable(column).map_err(|message| RuleError::new(message, &value.span))?;
    let ty = &column.ty;
    let operand = match &value.kind {
        ValueKind::Boolean(flag) => Scalar::from_json(&Json::Bool(*flag), ty).map(Operand::one),
        ValueKind::Number(digits) => from_number(digits, ty).map(Operand::one),
        ValueKind::Text(text) => Scalar::from_text(text, ty).map(Operand::one),
        ValueKind::Clock(moment) => matches!(ty, Type::Date | Type::Timestamp | Type::TimestampTz)
            .then_some(Operand::Clock(*moment)),
        ValueKind::Caller(variable) => (matches!(variable, Variable::Attribute(_))
            || matches!(
                ty,
                Type::Integer | Type::Text | Type::Uuid | Type::Decimal | Type::Untyped
            ))
        .then(|| Operand::Caller(variable.clone())),
        ValueKind::None | ValueKind::List(_) | ValueKind::Field(_) => None,
    };
    operand.ok_or_else(|| {
        let error = RuleError::new(misfit(value.source, column), &value.span);
        match (&value.kind, ty) {
            (ValueKind::Text(text), Type::Enum(labels)) => {
                error.suggest(text, labels.iter().map(String::as_str))
            }
            (ValueKind::Number(_), Type::Text | Type::Enum(_)) => error.hint("text goes in quotes"),
            (ValueKind::Text(_), Type::Date | Type::Timestamp | Type::TimestampTz) => {
                error.hint("write a date as `\"2030-12-31\"`")
            }
            _ => error,
        }
    })
}

/// A number is never read as text: `007` and `7` are one number and two texts.
fn from_number(digits: &str, ty: &ColumnType) -> Option<Scalar> {
    use ColumnType as Type;
    if *ty == Type::Untyped {
        return Scalar::from_number(digits);
    }
    let numeric = matches!(ty, Type::Boolean | Type::Integer | Type::Float | Type::Decimal);
    Scalar::from_text(digits, ty).filter(|_| numeric)
}

fn comparable(column: &Column) -> Result<(), String> {
    match column.ty {
        ColumnType::Json => Err(format!(
            "{} can only be tested for null, by a key or with `has`",
            described(column)
        )),
        _ if column.element.is_some() => {
            Err(format!("{} can only be tested for null or with `has`", described(column)))
        }
        ColumnType::Bytes | ColumnType::Other => {
            Err(format!("{} can only be tested for null", described(column)))
        }
        _ => Ok(()),
    }
}

pub(super) fn misfit(value: &str, column: &Column) -> String {
    format!("{} does not fit {}", shown(value), described(column))
}

/// A phrase such as "the integer column `id`".
pub(crate) fn described(column: &Column) -> String {
    let kind = match column.ty {
        ColumnType::Boolean => "boolean",
        ColumnType::Integer => "integer",
        ColumnType::Float => "float",
        ColumnType::Decimal => "decimal",
        ColumnType::Text => "text",
        ColumnType::Enum(_) => "enum",
        ColumnType::Uuid => "uuid",
        ColumnType::Date => "date",
        ColumnType::Time => "time",
        ColumnType::Timestamp | ColumnType::TimestampTz => "timestamp",
        ColumnType::Json => "json",
        ColumnType::Bytes => "binary",
        ColumnType::Untyped => "untyped",
        ColumnType::Other => &column.native,
    };
    format!("the {kind} column `{}`", column.name)
}
