//! One value against another. Whatever their columns' types, both are JSON here.

use std::cmp::Ordering;

use serde_json::{Value as Json, json};

use crate::world::rule::Lookup;

/// A missing key is NULL, and so is any key of what is not an object.
pub fn inside<'a>(value: &'a Json, keys: &[&str]) -> &'a Json {
    keys.iter().fold(value, |value, key| &value[*key])
}

/// A date as its midnight, so that times are in the order of their texts.
pub fn instant(time: Json) -> Json {
    match time.as_str() {
        Some(date) if !date.contains(' ') => json!(format!("{date} 00:00:00")),
        _ => time,
    }
}

/// An integer as its plainest spelling.
pub fn spelt(value: Json) -> Json {
    if value.is_number() { json!(value.to_string()) } else { value }
}

/// Values of two types have none.
fn order(left: &Json, right: &Json) -> Option<Ordering> {
    match (left, right) {
        (Json::Null, Json::Null) => Some(Ordering::Equal),
        (Json::Bool(left), Json::Bool(right)) => Some(left.cmp(right)),
        (Json::Number(left), Json::Number(right)) => left.as_f64().partial_cmp(&right.as_f64()),
        (Json::String(left), Json::String(right)) => Some(left.cmp(right)),
        _ => None,
    }
}

/// For `neq` and `nin`, whether their opposites hold. A list is tried value by value.
pub fn holds(lookup: Lookup, left: &Json, right: &Json) -> bool {
    let is = |wanted: fn(Ordering) -> bool| order(left, right).is_some_and(wanted);
    let texts = |test: fn(&str, &str) -> bool| {
        left.as_str().zip(right.as_str()).is_some_and(|(text, part)| test(text, part))
    };
    match lookup {
        Lookup::Eq | Lookup::Neq | Lookup::In | Lookup::Nin => is(Ordering::is_eq),
        Lookup::Gt => is(Ordering::is_gt),
        Lookup::Gte => is(Ordering::is_ge),
        Lookup::Lt => is(Ordering::is_lt),
        Lookup::Lte => is(Ordering::is_le),
        Lookup::StartsWith => texts(|text, part| text.starts_with(part)),
        Lookup::EndsWith => texts(|text, part| text.ends_with(part)),
        Lookup::Contains => texts(|text, part| text.contains(part)),
        Lookup::IContains => texts(|text, part| text.to_lowercase().contains(&part.to_lowercase())),
        Lookup::IExact => texts(str::eq_ignore_ascii_case),
        Lookup::Has | Lookup::HasAny => {
            left.as_array().into_iter().flatten().any(|item| holds(Lookup::Eq, item, right))
        }
    }
}
