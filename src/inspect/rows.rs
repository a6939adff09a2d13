//! Asks the database which rows meet a condition. Nothing here is guarded.

use std::collections::BTreeSet;

use sea_orm::{ConnectionTrait, Statement};
use uuid::Uuid;

use super::cell::{Cell, cells};
use crate::Error;
use crate::guard::Call;
use crate::rule::Condition;
use crate::schema::{Column, ColumnType, Scalar, Table};
use crate::sql;

/// A row's key, with each part in the one spelling that [`spelt`] gives.
pub(super) type Key = Vec<String>;

/// The predicate that enforces `condition` for this caller.
pub(super) fn predicate(
    call: &Call<'_>,
    table: &Table,
    condition: &Condition,
) -> Result<Statement, Error> {
    sql::condition_sql(table, condition, call.guard.dialect)?.bind(&call.bindings(&[]))
}

/// Selects the keys of the rows that meet `condition`, or whole rows where there is no key.
pub(super) fn select_keys(
    call: &Call<'_>,
    table: &Table,
    condition: &Condition,
) -> Result<Statement, Error> {
    let quote = |column: &Column| call.guard.dialect.quote(&column.name);
    let items: Vec<_> = table.key.iter().map(|column| quote(column)).collect();
    let items = if items.is_empty() { "*".to_owned() } else { items.join(", ") };
    select(call, table, &items, condition)
}

pub(super) fn select_count(
    call: &Call<'_>,
    table: &Table,
    condition: &Condition,
) -> Result<Statement, Error> {
    select(call, table, "COUNT(*)", condition)
}

fn select(
    call: &Call<'_>,
    table: &Table,
    items: &str,
    condition: &Condition,
) -> Result<Statement, Error> {
    let predicate = predicate(call, table, condition)?;
    let from = sql::table_name(table, call.guard.dialect);
    Ok(Statement {
        sql: format!("SELECT {items} FROM {from} WHERE {}", predicate.sql),
        ..predicate
    })
}

/// Runs what [`select_keys`] gave.
pub(super) async fn keys(
    db: &impl ConnectionTrait,
    table: &Table,
    select: Statement,
) -> Result<BTreeSet<Key>, Error> {
    let columns = if table.key.is_empty() { &table.columns } else { &table.key };
    let rows = db.query_all_raw(select).await?;
    let key = |row| {
        let parts = cells(row)?.into_iter().zip(columns);
        Ok(parts
            .map(|(cell, column)| match cell {
                Cell::Bytes(bytes) if bytes.len() == 16 => {
                    Uuid::from_slice(&bytes).unwrap_or_default().to_string()
                }
                cell => spelt(&cell.to_string(), column),
            })
            .collect())
    };
    rows.iter().map(key).collect()
}

/// One spelling for all the ways to write a value of `column`.
pub(super) fn spelt(text: &str, column: &Column) -> String {
    match Scalar::from_text(text, &column.ty) {
        Some(Scalar::Decimal(number)) => number.normalize().to_string(),
        Some(value) => value.to_string(),
        None => text.to_owned(),
    }
}

/// A value that someone typed, as it is bound for `column`. `None` where it does not fit.
pub(super) fn bound(call: &Call<'_>, column: &Column, text: &str) -> Option<sea_orm::Value> {
    match column.ty {
        ColumnType::Bytes => bytes(text).map(Into::into),
        ColumnType::Json | ColumnType::Untyped | ColumnType::Other => Some(text.into()),
        _ => {
            let value = Scalar::from_text(text, &column.ty)?;
            Some(sql::bound(&value, column, call.guard.dialect))
        }
    }
}

/// Bytes as [`Cell`] shows them, or a UUID's.
fn bytes(text: &str) -> Option<Vec<u8>> {
    let Some(digits) = text.strip_prefix("\\x") else {
        return Some(text.parse::<Uuid>().map_or_else(|_| text.into(), Vec::from));
    };
    let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    (0..digits.len()).step_by(2).map(byte).collect()
}
