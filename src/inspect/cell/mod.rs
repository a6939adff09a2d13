//! Values of any column type, read without knowing the type beforehand.

#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::fmt;

use sea_orm::{DbErr, QueryResult};
use serde::{Serialize, Serializer};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::Error;

/// One value of a result. It serializes as the nearest JSON value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cell {
    /// SQL's NULL.
    Null,
    /// PostgreSQL's boolean. SQLite and MySQL keep theirs as the numbers 0 and 1.
    Boolean(bool),
    /// An integer, a decimal or a finite float, with every digit that the database gave.
    Number(String),
    /// Text, or a value that is best shown as text: a date, a UUID, an enum's label.
    Text(String),
    /// Bytes. They display and serialize as `\x` and hexadecimal digits.
    Bytes(Vec<u8>),
    /// A document of a JSON type.
    Json(Json),
    /// A PostgreSQL array.
    List(Vec<Cell>),
}

#[cfg(any(feature = "sqlite", feature = "postgres", feature = "mysql"))]
impl Cell {
    fn number(number: impl ToString) -> Cell {
        Cell::Number(number.to_string())
    }

    /// JSON has no number for NaN and the infinities.
    fn float(number: impl Into<f64> + fmt::Debug + Copy) -> Cell {
        let text = format!("{number:?}");
        if number.into().is_finite() { Cell::Number(text) } else { Cell::Text(text) }
    }

    #[cfg(any(feature = "postgres", feature = "mysql"))]
    fn text(text: impl ToString) -> Cell {
        Cell::Text(text.to_string())
    }

    fn text_or_bytes(bytes: Vec<u8>) -> Cell {
        String::from_utf8(bytes).map_or_else(|error| Cell::Bytes(error.into_bytes()), Cell::Text)
    }
}

/// Every value of a row, in order.
pub(super) fn cells(row: &QueryResult) -> Result<Vec<Cell>, Error> {
    let cell = |(at, name)| {
        cell(row, at).ok_or_else(|| {
            DbErr::Type(format!("the value of `{name}` cannot be shown: cast it to text")).into()
        })
    };
    row.column_names().into_iter().enumerate().map(cell).collect()
}

#[allow(unused_variables, reason = "with no driver there is nothing to read")]
fn cell(row: &QueryResult, at: usize) -> Option<Cell> {
    #[cfg(feature = "sqlite")]
    if let Some(row) = row.try_as_sqlite_row() {
        return sqlite::cell(row, at).ok();
    }
    #[cfg(feature = "postgres")]
    if let Some(row) = row.try_as_pg_row() {
        return postgres::cell(row, at);
    }
    #[cfg(feature = "mysql")]
    if let Some(row) = row.try_as_mysql_row() {
        return mysql::cell(row, at).ok();
    }
    None
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cell::Null => f.write_str("NULL"),
            Cell::Boolean(flag) => flag.fmt(f),
            Cell::Number(text) | Cell::Text(text) => f.write_str(text),
            Cell::Bytes(bytes) => {
                f.write_str("\\x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Cell::Json(document) => write!(f, "{document}"),
            Cell::List(items) => f.write_str(&serde_json::to_string(items).or(Err(fmt::Error))?),
        }
    }
}

impl Serialize for Cell {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Cell::Null => serializer.serialize_none(),
            Cell::Boolean(flag) => serializer.serialize_bool(*flag),
            Cell::Number(digits) => match (digits.parse(), RawValue::from_string(digits.clone())) {
                (Ok(integer), _) => serializer.serialize_i64(integer),
                // Through a float, a decimal would lose digits.
                (_, Ok(exact)) => exact.serialize(serializer),
                _ => serializer.serialize_str(digits),
            },
            Cell::Text(_) | Cell::Bytes(_) => serializer.collect_str(self),
            Cell::Json(document) => document.serialize(serializer),
            Cell::List(items) => items.serialize(serializer),
        }
    }
}
