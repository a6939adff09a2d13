//! How the keys of records are read, written and set.
//!
//! A key with nothing after it is null. It counts as left out only where that cannot widen access.

use std::collections::BTreeMap;
use std::fmt;

use chrono::{DateTime, Utc};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;
use serde::de::{self, Deserializer, Error as _, SeqAccess};
use serde_json::Value as Json;

use crate::schema::Scalar;

/// Writes a chaining setter for each field, in the way that the word before it names.
macro_rules! setters {
    ($($how:ident $field:ident: $ty:ty),* $(,)?) => {
        $(setters!(@$how $field, $ty, concat!("Sets [`", stringify!($field), "`](field@Self::", stringify!($field), ")."));)*
    };
    (@value $field:ident, $ty:ty, $doc:expr) => {
        #[doc = $doc]
        #[must_use]
        pub fn $field(mut self, $field: $ty) -> Self {
            self.$field = $field.into();
            self
        }
    };
    (@from $field:ident, $ty:ty, $doc:expr) => {
        #[doc = $doc]
        #[must_use]
        pub fn $field(mut self, $field: impl Into<$ty>) -> Self {
            self.$field = Into::<$ty>::into($field).into();
            self
        }
    };
    (@list $field:ident, $ty:ty, $doc:expr) => {
        #[doc = $doc]
        #[must_use]
        pub fn $field(mut self, $field: impl IntoIterator<Item = impl Into<$ty>>) -> Self {
            self.$field = $field.into_iter().map(Into::into).collect::<Vec<$ty>>().into();
            self
        }
    };
}
pub(super) use setters;

pub(super) fn unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

pub(super) fn yes() -> bool {
    true
}

/// An optional key that may not be null.
pub(super) fn stated<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// A collection that grants nothing when it is empty, and so may be null.
pub(super) fn or_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// A list of references that may not be null.
pub(super) fn references<'de, D: Deserializer<'de>, T: From<Vec<String>>>(
    deserializer: D,
) -> Result<T, D::Error> {
    Vec::deserialize(deserializer).map(|list| Reference::identifiers(list).into())
}

pub(super) fn references_or_empty<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<String>, D::Error> {
    or_empty(deserializer).map(Reference::identifiers)
}

pub(super) fn moment<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<DateTime<Utc>>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let moment = Scalar::parse_moment(&text).ok_or_else(|| {
        D::Error::custom(format!(
            "`{text}` is not a date such as `2030-01-31` or `2030-01-31T09:00:00+01:00`"
        ))
    })?;
    Ok(Some(moment.and_utc()))
}

pub(super) fn filters<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, Vec<Json>>, D::Error> {
    let filters = BTreeMap::<String, Values>::deserialize(deserializer)?;
    Ok(filters.into_iter().map(|(field, values)| (field, values.0)).collect())
}

/// One value of a filter, or a list of them.
struct Values(Vec<Json>);

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match Json::deserialize(deserializer)? {
            Json::Array(values) => values,
            value => vec![value],
        };
        if values.contains(&Json::Null) {
            return Err(D::Error::custom("a filter's value cannot be empty or null"));
        }
        Ok(Values(values))
    }
}

/// An identifier, written `a` or `["L", "a"]`.
pub(super) struct Reference(String);

impl Reference {
    fn identifiers(list: Vec<Reference>) -> Vec<String> {
        list.into_iter().map(|reference| reference.0).collect()
    }
}

impl<'de> Deserialize<'de> for Reference {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ReferenceVisitor).map(Reference)
    }
}

struct ReferenceVisitor;

impl<'de> de::Visitor<'de> for ReferenceVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an identifier")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.to_owned())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(Json::from(number).to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<String, A::Error> {
        let mut next = || items.next_element::<String>();
        match (next()?.as_deref(), next()?, next()?) {
            (Some("L"), Some(identifier), None) => Ok(identifier),
            _ => Err(A::Error::custom("a reference is written `name` or `[\"L\", \"name\"]`")),
        }
    }
}

impl JsonSchema for Reference {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Reference".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        schemars::json_schema!({
            "anyOf": [
                { "type": "string" },
                { "type": "array", "items": { "type": "string" }, "minItems": 2, "maxItems": 2 },
            ]
        })
    }
}
