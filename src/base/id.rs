use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};
use uuid::Uuid;

/// One of the application's own key values: an integer, a UUID or text.
///
/// An id takes the type of the column it is compared with, so `10` and `"10"` are the same id.
///
/// ```
/// use rowguard::Id;
///
/// assert_eq!(Id::from(10), Id::from("10"));
/// assert_ne!(Id::from(10), Id::from("010"));
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(Repr);

/// Text that spells an integer exactly is held as one, so that equal ids compare equal.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Repr {
    Integer(i64),
    Text(Box<str>),
}

impl Id {
    /// The id as an integer, if it is one.
    pub fn as_i64(&self) -> Option<i64> {
        match self.0 {
            Repr::Integer(number) => Some(number),
            Repr::Text(_) => None,
        }
    }

    /// The same id for every spelling of one UUID, since a column would not tell them apart.
    pub(crate) fn canonical(&self) -> Id {
        match &self.0 {
            Repr::Text(text) => text.parse::<Uuid>().map_or_else(|_| self.clone(), Id::from),
            Repr::Integer(_) => self.clone(),
        }
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        match text.parse::<i64>() {
            Ok(number) if number.to_string() == text => Id(Repr::Integer(number)),
            _ => Id(Repr::Text(text.into())),
        }
    }
}

macro_rules! id_from {
    (integer: $($ty:ty),*) => {$(
        impl From<$ty> for Id {
            fn from(number: $ty) -> Self {
                Id(Repr::Integer(number.into()))
            }
        }
    )*};
    (text: $($ty:ty),*) => {$(
        impl From<$ty> for Id {
            fn from(value: $ty) -> Self {
                Id::from(value.to_string().as_str())
            }
        }
    )*};
}
id_from!(integer: i16, i32, i64, u16, u32);
id_from!(text: u64, Uuid, String, &String);

impl From<&Id> for Id {
    fn from(id: &Id) -> Self {
        id.clone()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Integer(number) => number.fmt(f),
            Repr::Text(text) => text.fmt(f),
        }
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({self})")
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Repr::Integer(number) => serializer.serialize_i64(*number),
            Repr::Text(text) => serializer.serialize_str(text),
        }
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(IdVisitor)
    }
}

struct IdVisitor;

impl de::Visitor<'_> for IdVisitor {
    type Value = Id;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an id: an integer or text")
    }

    fn visit_i64<E>(self, number: i64) -> Result<Id, E> {
        Ok(number.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Id, E> {
        Ok(number.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Id, E> {
        Ok(text.into())
    }
}

impl schemars::JsonSchema for Id {
    fn schema_name() -> Cow<'static, str> {
        "Id".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": ["integer", "string"] })
    }
}
