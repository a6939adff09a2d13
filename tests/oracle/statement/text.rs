//! Marks in generated SQL, so that pieces can be put together in any order.
//!
//! A mark stands for a bound parameter or for the schema's name, or records a table that is read or a
//! construct that is used.

use std::collections::BTreeSet;

use sea_orm::DbBackend;

use crate::world::value::{Type, Value, array};

pub const SCHEMA: &str = "⟦@⟧";

#[derive(Clone, Copy, PartialEq)]
pub enum Numbering {
    InOrder,
    /// Numbered from the last to the first, and equal values share a number.
    Shared,
}

pub fn bound(value: &Value, ty: Type) -> String {
    if ty.item().is_some() {
        let text =
            if let Value::Text(list) = value { Value::Text(array(list)) } else { Value::Null };
        return format!("{}::{}", bound(&text, Type::Text), ty.sql(DbBackend::Postgres));
    }
    let mark = match (value, ty) {
        (Value::Null, _) => format!("0{ty:?}"),
        (Value::Int(number), Type::Bool) => format!("b{number}"),
        (Value::Int(number), _) => format!("i{number}"),
        (Value::Text(text), Type::Date) => format!("d{text}"),
        (Value::Text(text), Type::Moment) => format!("m{}", text.replace(' ', "T")),
        (Value::Text(text), Type::Json) => format!("j{text}"),
        (Value::Text(text), _) => format!("s{text}"),
    };
    format!("⟦{mark}⟧{}", note("parameter"))
}

pub fn reading(table: usize) -> String {
    format!("⟦<{table}⟧")
}

pub fn note(construct: &str) -> String {
    format!("⟦#{construct}⟧")
}

/// Each piece of SQL, with the mark that follows it.
fn pieces(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split('⟧').map(|piece| piece.split_once('⟦').unwrap_or((piece, "#")))
}

pub fn tables_read(text: &str) -> BTreeSet<usize> {
    pieces(text).filter_map(|(_, mark)| mark.strip_prefix('<')?.parse().ok()).collect()
}

pub fn constructs(text: &str) -> BTreeSet<&str> {
    pieces(text)
        .filter_map(|(_, mark)| mark.strip_prefix('#'))
        .filter(|name| !name.is_empty())
        .collect()
}

pub fn render(
    text: &str,
    numbering: Numbering,
    backend: DbBackend,
    schema: &str,
) -> sea_orm::Statement {
    let is_value = |mark: &&str| !mark.starts_with(['@', '<', '#']);
    let shared = numbering == Numbering::Shared && backend != DbBackend::MySql;
    let mut marks: Vec<_> = pieces(text).map(|(_, mark)| mark).filter(is_value).collect();
    if shared {
        let mut seen = BTreeSet::new();
        marks.reverse();
        marks.retain(|mark| seen.insert(*mark));
    }
    let (mut sql, mut count) = (String::new(), 0);
    for (piece, mark) in pieces(text) {
        sql += piece;
        if mark == "@" {
            sql += schema;
        } else if is_value(&mark) {
            count += 1;
            let number = if shared {
                1 + marks.iter().position(|each| *each == mark).unwrap()
            } else {
                count
            };
            sql += &match backend {
                DbBackend::Postgres => format!("${number}"),
                _ if shared => format!("?{number}"),
                _ => "?".into(),
            };
        }
    }
    let value = |mark: &str| match mark.split_at(1) {
        ("i", number) => sea_orm::Value::Int(number.parse().ok()),
        ("b", number) => (number == "1").into(),
        ("s", text) => text.into(),
        ("d", text) => sea_orm::Value::ChronoDate(text.parse().ok()),
        ("m", text) => sea_orm::Value::ChronoDateTime(text.parse().ok()),
        ("j", text) => text.parse::<serde_json::Value>().map_or(text.into(), Into::into),
        (_, "Date") => sea_orm::Value::ChronoDate(None),
        (_, "Moment") => sea_orm::Value::ChronoDateTime(None),
        (_, "Json") => sea_orm::Value::Json(None),
        (_, "Int") => sea_orm::Value::Int(None),
        (_, "Bool") => sea_orm::Value::Bool(None),
        _ => sea_orm::Value::String(None),
    };
    sea_orm::Statement::from_sql_and_values(backend, sql, marks.into_iter().map(value))
}
