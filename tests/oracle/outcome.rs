//! Sends a statement, and puts what happened in a form that can be compared.

use std::collections::BTreeSet;

use chrono::{NaiveDate, NaiveDateTime};
use rowguard::Error;
use sea_orm::prelude::Decimal;
use sea_orm::{ConnectionTrait, DbBackend, DbErr, QueryResult, TryGetable};

use crate::world::schema::{FIRST_SERIAL, Row, Table, quote};
use crate::world::value::Value;

pub type Cells = Vec<Vec<Value>>;

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Rows(Rows),
    Count(u64),
    Denied(String),
    /// A unique or a foreign key was broken.
    Violation(String),
    Refused(String),
    Failed(String),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rows {
    pub names: Vec<String>,
    /// The Rust type that each column decodes to on PostgreSQL, whose driver takes no other.
    pub types: BTreeSet<(usize, &'static str)>,
    pub cells: Cells,
}

impl From<DbErr> for Outcome {
    fn from(error: DbErr) -> Outcome {
        let (text, violation) = (error.to_string(), error.sql_err().is_some());
        match error.into() {
            Error::Denied(_) => Outcome::Denied(text),
            Error::Unsupported(_) => Outcome::Refused(text),
            _ if violation => Outcome::Violation(text),
            _ => Outcome::Failed(text),
        }
    }
}

impl Outcome {
    pub fn succeeded(&self) -> bool {
        matches!(self, Outcome::Rows(_) | Outcome::Count(_))
    }

    /// What sort of outcome it is, without what is particular to one statement.
    pub fn sort(&self) -> String {
        match self {
            Outcome::Rows(_) | Outcome::Count(_) => "success".into(),
            Outcome::Denied(_) => "denial".into(),
            Outcome::Violation(_) => "broken key".into(),
            Outcome::Refused(text) | Outcome::Failed(text) => {
                let end = text.rsplit("database: ").next().unwrap();
                let end = end.rsplit("not supported: ").next().unwrap();
                // What is in quotes is a name from the statement.
                let words: String = end.split(['"', '\'']).step_by(2).collect();
                words.chars().filter(|each| !each.is_ascii_digit()).take(72).collect()
            }
        }
    }
}

fn decode(row: &QueryResult, at: usize) -> (Value, &'static str) {
    fn get<T: TryGetable>(
        row: &QueryResult,
        at: usize,
        read: fn(T) -> Value,
    ) -> Option<(Value, &'static str)> {
        let value = row.try_get_by_index::<Option<T>>(at).ok()?;
        Some((value.map_or(Value::Null, read), std::any::type_name::<T>()))
    }
    let number = |text: String| text.parse().map_or(Value::Text(text), Value::Int);
    get(row, at, |value: i32| Value::Int(value.into()))
        .or_else(|| get(row, at, Value::Text))
        .or_else(|| get(row, at, Value::Int))
        .or_else(|| get(row, at, |value: bool| Value::Int(value.into())))
        .or_else(|| get(row, at, |value: NaiveDateTime| Value::Text(value.to_string())))
        .or_else(|| get(row, at, |value: NaiveDate| Value::Text(value.to_string())))
        .or_else(|| of_postgres(row, at))
        .or_else(|| {
            Some((
                number(row.try_get_by_index::<Decimal>(at).ok()?.normalize().to_string()),
                "decimal",
            ))
        })
        .or_else(|| Some((number(row.try_get_by_index::<f64>(at).ok()?.to_string()), "f64")))
        .or_else(|| get(row, at, |bytes: Vec<u8>| Value::Text(String::from_utf8(bytes).unwrap())))
        .unwrap_or_else(|| panic!("column {at} is of a type that the oracle does not read"))
}

/// JSON and arrays. The other databases give JSON as text.
#[cfg(feature = "postgres")]
fn of_postgres(row: &QueryResult, at: usize) -> Option<(Value, &'static str)> {
    use sea_orm::sqlx::Row;
    use serde_json::Value as Json;

    let row = row.try_as_pg_row()?;
    let (value, ty) = (row.try_get(at).map(|value: Json| (value, "JSON")))
        .or_else(|_| row.try_get(at).map(|items: Vec<Option<i32>>| (items.into(), "integers")))
        .or_else(|_| row.try_get(at).map(|items: Vec<Option<String>>| (items.into(), "texts")))
        .ok()?;
    Some((Value::Text(value.to_string()), ty))
}

#[cfg(not(feature = "postgres"))]
fn of_postgres(_: &QueryResult, _: usize) -> Option<(Value, &'static str)> {
    None
}

pub async fn query(
    db: &impl ConnectionTrait,
    statement: sea_orm::Statement,
) -> Result<Rows, DbErr> {
    let found = db.query_all_raw(statement).await?;
    let mut rows = Rows {
        names: found.first().map(QueryResult::column_names).unwrap_or_default(),
        ..Rows::default()
    };
    for row in &found {
        let mut cells = Vec::new();
        for at in 0..rows.names.len() {
            let (value, ty) = decode(row, at);
            if db.get_database_backend() == DbBackend::Postgres && value != Value::Null {
                rows.types.insert((at, ty));
            }
            cells.push(value);
        }
        rows.cells.push(cells);
    }
    Ok(rows)
}

pub async fn read(
    db: &impl ConnectionTrait,
    statement: sea_orm::Statement,
    ordered: bool,
) -> Outcome {
    let mut rows = match query(db, statement).await {
        Ok(rows) => rows,
        Err(error) => return error.into(),
    };
    // MariaDB's collation makes `a` and `A` one value, and either may stand for both.
    if db.get_database_backend() == DbBackend::MySql {
        for cell in rows.cells.iter_mut().flatten() {
            if let Value::Text(text) = cell {
                text.make_ascii_lowercase();
            }
        }
    }
    // SQLite can name a column by its text and the comment after it, which rowguard does not send.
    for name in &mut rows.names {
        name.truncate(name.find(" --").or(name.find(" /*")).unwrap_or(name.len()));
    }
    if !ordered {
        rows.cells.sort();
    }
    Outcome::Rows(rows)
}

pub async fn write(
    db: &impl ConnectionTrait,
    statement: sea_orm::Statement,
    returns: bool,
) -> Outcome {
    let done = if returns {
        let rows = |rows: Rows| Rows { cells: settled(rows.cells), ..Rows::default() };
        query(db, statement).await.map(rows).map(Outcome::Rows)
    } else {
        db.execute_raw(statement).await.map(|done| Outcome::Count(done.rows_affected()))
    };
    done.unwrap_or_else(Outcome::from)
}

/// Sorted, and with every key that the database chose made the same.
pub fn settled(mut rows: Cells) -> Cells {
    for cell in rows.iter_mut().flatten() {
        if let Value::Int(number) = cell {
            *number = FIRST_SERIAL.min(*number);
        }
    }
    rows.sort();
    rows
}

pub fn cells(rows: &[Row]) -> Cells {
    settled(rows.iter().map(|row| row.cells.clone()).collect())
}

pub async fn dump(db: &impl ConnectionTrait, table: &Table) -> Result<Cells, String> {
    let backend = db.get_database_backend();
    let sql = format!("SELECT * FROM {}", quote(backend, &table.name));
    let rows = query(db, sea_orm::Statement::from_string(backend, sql)).await;
    rows.map(|rows| settled(rows.cells)).map_err(|error| error.to_string())
}
