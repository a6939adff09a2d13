//! The types of columns, and the values that they hold.

use chrono::{NaiveDateTime, TimeDelta};
use sea_orm::DbBackend;
use serde_json::{Value as Json, json};

use crate::dice::Dice;

/// What the guard's clock says.
pub const NOW: &str = "2032-03-01T06:00:00";
/// The keys of JSON objects, in an order that every database keeps. One looks like a list's index,
/// one like a lookup and one like a path.
pub const KEYS: [&str; 6] = ["0", "A", "a", "b", "has", "x.y"];
const TEXTS: [&str; 11] = ["a", "b", "A", "ab", "it's", "", "a%", "? $1", "aB", "1", "01"];

/// A boolean is 0 or 1. Dates and moments are text, and JSON and arrays are compact JSON.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Null,
    Int(i64),
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Int,
    Text,
    Bool,
    Date,
    Moment,
    Json,
    /// An array, on PostgreSQL.
    Ints,
    /// The same.
    Texts,
}

impl Type {
    /// Whether filters, masks and `when` are given values of it.
    pub fn is_simple(self) -> bool {
        matches!(self, Type::Int | Type::Text | Type::Bool)
    }

    pub fn is_time(self) -> bool {
        matches!(self, Type::Date | Type::Moment)
    }

    /// The type of an array's items.
    pub fn item(self) -> Option<Type> {
        match self {
            Type::Ints => Some(Type::Int),
            Type::Texts => Some(Type::Text),
            _ => None,
        }
    }

    pub fn sql(self, backend: DbBackend) -> &'static str {
        match (self, backend) {
            (Type::Int, _) => "INTEGER",
            (Type::Text, _) => "VARCHAR(40)",
            (Type::Bool, _) => "BOOLEAN",
            (Type::Date, _) => "DATE",
            (Type::Moment, DbBackend::MySql) => "DATETIME",
            (Type::Moment, _) => "TIMESTAMP",
            (Type::Json, DbBackend::Postgres) => "JSONB",
            (Type::Json, _) => "JSON",
            (Type::Ints, _) => "INTEGER[]",
            (Type::Texts, _) => "TEXT[]",
        }
    }
}

/// The moment this long after [`NOW`].
pub fn moment(minutes: i64) -> NaiveDateTime {
    NOW.parse::<NaiveDateTime>().unwrap() + TimeDelta::minutes(minutes)
}

impl Value {
    pub fn sample(dice: &Dice, ty: Type) -> Value {
        const DAY: i64 = 24 * 60;
        // Offsets of `now` often land on these. One is a midnight.
        let moment = || moment(*dice.pick(&[0, -DAY, -360, -30, 60, DAY, -7 * DAY, -DAY - 30]));
        match ty {
            Type::Int => Value::Int(dice.below(5) as i64),
            Type::Text => {
                Value::Text(TEXTS[dice.weighted(&[5, 4, 3, 2, 1, 1, 1, 1, 1, 1, 1])].into())
            }
            Type::Bool => Value::Int(dice.below(2) as i64),
            Type::Date => Value::Text(moment().date().to_string()),
            Type::Moment => Value::Text(moment().to_string()),
            Type::Json => Value::Text(document(&dice.fork()).to_string()),
            Type::Ints | Type::Texts => {
                let (dice, ty) = (dice.fork(), ty.item().unwrap());
                let item = |_| dice.maybe(85, |dice| Value::sample(dice, ty).json(ty));
                Value::Text(json!(Vec::from_iter((0..dice.below(4)).map(item))).to_string())
            }
        }
    }

    pub fn key(ty: Type, number: usize) -> Value {
        if ty == Type::Int { Value::Int(number as i64) } else { Value::Text(format!("k{number}")) }
    }

    /// What a column makes of it. MariaDB can give a number as text, as in `COALESCE(MAX(NULL), 1)`.
    pub fn stored_as(self, ty: Type) -> Value {
        match &self {
            Value::Text(text) if ty != Type::Text => text.parse().map_or(self, Value::Int),
            _ => self,
        }
    }

    pub fn plus(&self, step: i64) -> Value {
        if let Value::Int(number) = self { Value::Int(number + step) } else { self.clone() }
    }

    pub fn sql(&self, ty: Type) -> String {
        match self {
            Value::Null => "NULL".into(),
            Value::Int(number) if ty == Type::Bool => ["FALSE", "TRUE"][*number as usize].into(),
            Value::Int(number) => number.to_string(),
            Value::Text(list) if ty.item().is_some() => Value::Text(array(list)).sql(Type::Text),
            Value::Text(text) => format!("'{}'", text.replace('\'', "''")),
        }
    }

    /// What it holds. `None` for a cell that is not valid JSON.
    pub fn parsed(&self, ty: Type) -> Option<Json> {
        match (self, ty) {
            (Value::Text(text), Type::Json | Type::Ints | Type::Texts) => text.parse().ok(),
            _ => Some(self.json(ty)),
        }
    }

    /// As a policy writes it.
    pub fn json(&self, ty: Type) -> Json {
        match self {
            Value::Null => Json::Null,
            Value::Int(number) if ty == Type::Bool => json!(*number == 1),
            Value::Int(number) => json!(number),
            Value::Text(text) => json!(text),
        }
    }
}

/// PostgreSQL's spelling of a JSON list.
pub fn array(list: &str) -> String {
    list.replace('[', "{").replace(']', "}")
}

/// A value in JSON. Several are what another is in a different type.
pub fn scalar(dice: &Dice) -> Json {
    match dice.weighted(&[6, 4, 2, 2]) {
        0 => json!(1 + dice.weighted(&[3, 2, 1])),
        1 => Value::sample(dice, Type::Text).json(Type::Text),
        2 => json!(dice.chance(60)),
        _ => dice.pick(&[json!(0), json!(1.0), json!(1.5), json!("true"), json!("null")]).clone(),
    }
}

fn list(dice: &Dice, depth: usize) -> Json {
    (0..dice.weighted(&[1, 2, 3, 3])).map(|_| nested(&dice.fork(), depth, 1)).collect()
}

fn object(dice: &Dice, depth: usize) -> Json {
    let present = |key: &&str| dice.chance(if matches!(*key, "a" | "b") { 75 } else { 20 });
    KEYS.into_iter().filter(present).map(|key| (key, nested(&dice.fork(), depth, 3))).collect()
}

/// `weight` is that of a list and of an object, against 8 for a scalar.
fn nested(dice: &Dice, depth: usize, weight: usize) -> Json {
    let weight = if depth == 0 { 0 } else { weight };
    match dice.weighted(&[8, 1, weight, weight]) {
        0 => scalar(dice),
        1 => Json::Null,
        2 => list(dice, depth - 1),
        _ => object(dice, depth - 1),
    }
}

/// Never a bare number, which SQLite would not store as text.
fn document(dice: &Dice) -> Json {
    match dice.weighted(&[14, 5, 1]) {
        0 => object(dice, 2),
        1 => list(dice, 1),
        _ => dice.pick(&[json!("a"), Json::Null, json!(true)]).clone(),
    }
}
