//! Lets serde read a tree. The type that is asked for decides what an unquoted value means.

use std::collections::HashSet;

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};
use serde_json::Number;

use super::misfit::{Misfit, Problem};
use super::node::{Node, Value};

/// What a word means where a boolean is wanted.
pub(in crate::policy) fn boolean(word: &str) -> Option<bool> {
    let among = |words: [&str; 3]| words.iter().any(|each| each.eq_ignore_ascii_case(word));
    among(["true", "yes", "on"]).then_some(true).or(among(["false", "no", "off"]).then_some(false))
}

pub(super) struct Reader<'n>(pub &'n Node);

impl Reader<'_> {
    fn text(&self) -> Result<&str, Misfit> {
        self.0.text().ok_or_else(|| Misfit::mismatch("text", self.0))
    }
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Misfit;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match &self.0.value {
            Value::List(_) => self.deserialize_seq(visitor),
            Value::Map(_) => self.deserialize_map(visitor),
            Value::Quoted(text) => visitor.visit_str(text),
            Value::Plain(_) if self.0.is_null() => visitor.visit_unit(),
            Value::Plain(text) => visit_plain(text, visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        let value = self.0.text().and_then(boolean);
        visitor.visit_bool(value.ok_or_else(|| Misfit::mismatch("`true` or `false`", self.0))?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        visitor.visit_str(self.text()?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        self.deserialize_str(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match &self.0.value {
            Value::List(items) => visitor.visit_seq(Items(items.iter().enumerate())),
            _ => Err(Misfit::mismatch("a list", self.0)),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match &self.0.value {
            Value::Map(entries) => visitor.visit_map(Entries::new(entries, None)),
            _ => Err(Misfit::mismatch("a map", self.0)),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_enum(self.text()?.into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char bytes byte_buf unit unit_struct
        newtype_struct tuple tuple_struct ignored_any
    }
}

/// Where no type is asked for, a value is a number only if it prints back the same. So `007` and
/// `1.10` keep their spelling, and a number column still reads them as numbers where it can.
fn visit_plain<'de, V: Visitor<'de>>(text: &str, visitor: V) -> Result<V::Value, Misfit> {
    let number = text.parse::<Number>().ok().filter(|number| number.to_string() == text);
    match (text, number) {
        ("true" | "True" | "TRUE", _) => visitor.visit_bool(true),
        ("false" | "False" | "FALSE", _) => visitor.visit_bool(false),
        (_, Some(number)) => match (number.as_i64(), number.as_u64(), number.as_f64()) {
            (Some(value), ..) => visitor.visit_i64(value),
            (_, Some(value), _) => visitor.visit_u64(value),
            (.., Some(value)) => visitor.visit_f64(value),
            _ => visitor.visit_str(text),
        },
        _ => visitor.visit_str(text),
    }
}

struct Items<'n>(std::iter::Enumerate<std::slice::Iter<'n, Node>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Misfit;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Misfit> {
        let Some((position, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(Reader(item)).map(Some).map_err(|misfit| misfit.within(position))
    }
}

pub(super) struct Entries<'n> {
    rest: std::iter::Enumerate<std::slice::Iter<'n, (Node, Node)>>,
    /// A key that the caller has already read.
    skipped: Option<&'static str>,
    seen: HashSet<&'n str>,
    value: Option<(usize, &'n Node)>,
}

impl<'n> Entries<'n> {
    pub fn new(entries: &'n [(Node, Node)], skipped: Option<&'static str>) -> Self {
        let seen = HashSet::with_capacity(entries.len());
        Entries { rest: entries.iter().enumerate(), skipped, seen, value: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Misfit;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Misfit> {
        for (position, (key, value)) in self.rest.by_ref() {
            let name = key.text().ok_or_else(|| Misfit::mismatch("a key", key).within(position))?;
            if !self.seen.insert(name) {
                return Err(Misfit::from(Problem::DuplicateKey(name.to_owned())).within(position));
            }
            if Some(name) != self.skipped {
                self.value = Some((position, value));
                let key = seed.deserialize(name.into_deserializer());
                return key.map(Some).map_err(|misfit: Misfit| misfit.within(position));
            }
        }
        Ok(None)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Misfit> {
        let missing = || Problem::Other("a value has no key".to_owned());
        let (position, value) = self.value.take().ok_or_else(missing)?;
        seed.deserialize(Reader(value)).map_err(|misfit| misfit.within(position))
    }
}
