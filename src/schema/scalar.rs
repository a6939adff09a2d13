use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};
use rust_decimal::Decimal;
use serde_json::Value as Json;
use uuid::Uuid;

use super::ColumnType;
use crate::Id;

/// A value that is not NULL, in the type of the column it meets.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scalar {
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Decimal(Decimal),
    /// Also an enum's label and a JSON document.
    Text(String),
    Uuid(Uuid),
    Date(NaiveDate),
    Time(NaiveTime),
    /// In UTC.
    Timestamp(NaiveDateTime),
}

impl Scalar {
    /// `None` where the value does not fit the type exactly. A loose reading is never made:
    /// MariaDB would take `text_column = 0` as true for most text.
    pub fn from_json(value: &Json, ty: &ColumnType) -> Option<Scalar> {
        match (value, ty) {
            (Json::Null, _) => None,
            (_, ColumnType::Json) => Some(Scalar::Text(value.to_string())),
            (Json::Bool(flag), ColumnType::Boolean) => Some(Scalar::Boolean(*flag)),
            // SQLite and MySQL often keep a flag in an integer column.
            (Json::Bool(flag), ColumnType::Integer | ColumnType::Untyped) => {
                Some(Scalar::Integer((*flag).into()))
            }
            (Json::Number(number), ColumnType::Untyped) => Scalar::from_number(&number.to_string()),
            (Json::Number(number), _) => Scalar::from_text(&number.to_string(), ty),
            (Json::String(text), _) => Scalar::from_text(text, ty),
            _ => None,
        }
    }

    pub fn from_id(id: &Id, ty: &ColumnType) -> Option<Scalar> {
        match (id.as_i64(), ty) {
            (Some(number), ColumnType::Integer) => Some(Scalar::Integer(number)),
            _ => Scalar::from_text(&id.to_string(), ty),
        }
    }

    pub fn from_text(text: &str, ty: &ColumnType) -> Option<Scalar> {
        match ty {
            ColumnType::Boolean => match text {
                "1" | "true" => Some(Scalar::Boolean(true)),
                "0" | "false" => Some(Scalar::Boolean(false)),
                _ => None,
            },
            ColumnType::Integer => Id::from(text).as_i64().map(Scalar::Integer),
            ColumnType::Float => {
                text.parse().ok().filter(|number: &f64| number.is_finite()).map(Scalar::Float)
            }
            ColumnType::Decimal => Decimal::from_str_exact(text)
                .or_else(|_| Decimal::from_scientific(text))
                .ok()
                .map(Scalar::Decimal),
            // PostgreSQL cannot bind a NUL, and SQLite's functions stop reading at one.
            ColumnType::Text => (!text.contains('\0')).then(|| Scalar::Text(text.to_owned())),
            ColumnType::Enum(labels) => {
                labels.iter().find(|label| *label == text).cloned().map(Scalar::Text)
            }
            ColumnType::Uuid => text.parse().ok().map(Scalar::Uuid),
            ColumnType::Date => text.parse().ok().map(Scalar::Date),
            ColumnType::Time => text.parse().ok().map(Scalar::Time),
            ColumnType::Timestamp | ColumnType::TimestampTz => {
                Scalar::parse_moment(text).map(Scalar::Timestamp)
            }
            // Only the plainest spelling, so that no two texts become one value.
            ColumnType::Untyped => [ColumnType::Integer, ColumnType::Uuid, ColumnType::Text]
                .iter()
                .filter_map(|ty| Scalar::from_text(text, ty))
                .find(|value| value.to_string() == text),
            ColumnType::Json | ColumnType::Bytes | ColumnType::Other => None,
        }
    }

    /// A number for a column that has no type.
    pub fn from_number(digits: &str) -> Option<Scalar> {
        Scalar::from_text(digits, &ColumnType::Integer)
            .or_else(|| Scalar::from_text(digits, &ColumnType::Float))
    }

    /// A number for comparing with one in JSON, with no digit lost.
    pub fn from_json_number(digits: &str) -> Option<Scalar> {
        Scalar::from_text(digits, &ColumnType::Integer)
            .or_else(|| Scalar::from_text(digits, &ColumnType::Decimal))
    }

    /// An ISO 8601 date, with or without a time and an offset, in UTC. A missing time is
    /// midnight, and a missing offset is UTC.
    pub fn parse_moment(text: &str) -> Option<NaiveDateTime> {
        let text = text.trim();
        let Some((date, time)) = text.split_once(['T', 't', ' ']) else {
            return Some(text.parse::<NaiveDate>().ok()?.into());
        };
        let time = time.replace(' ', "");
        let time = time.strip_suffix("UTC").unwrap_or(&time);
        let text = format!("{date} {time}");
        ["%F %T%.f", "%F %R"].into_iter().find_map(|format| {
            DateTime::parse_from_str(&text, &format!("{format}%#z"))
                .map(|moment| moment.naive_utc())
                .or_else(|_| NaiveDateTime::parse_from_str(&text, format))
                .ok()
        })
    }
}

/// The form that [`Scalar::from_text`] reads back.
impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Scalar::Boolean(value) => value.fmt(f),
            Scalar::Integer(value) => value.fmt(f),
            Scalar::Float(value) => value.fmt(f),
            Scalar::Decimal(value) => value.fmt(f),
            Scalar::Text(value) => value.fmt(f),
            Scalar::Uuid(value) => value.fmt(f),
            Scalar::Date(value) => value.fmt(f),
            Scalar::Time(value) => value.fmt(f),
            Scalar::Timestamp(value) => value.fmt(f),
        }
    }
}
