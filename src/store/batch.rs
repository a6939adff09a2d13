//! Writing any number of rows within every database's limits.

use chrono::{DateTime, Utc};
use rowguard_migration::KEY_BYTES;
use sea_orm::sea_query::{Expr, OnConflict, Query};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, Value};

/// Rows or keys in one statement. The widest table then binds a fifth of what SQLite allows.
pub(super) const ROWS: usize = 500;
/// Bytes of text after which a statement takes no more rows. MySQL caps a packet's size.
const BYTES: usize = 1 << 20;

/// Whether a key column can hold this text on every database.
pub(super) fn fits(text: &str) -> bool {
    text.len() <= KEY_BYTES && !text.contains('\0')
}

/// Says why `text`, described by `what`, cannot be stored. MySQL outside strict mode would cut it
/// short, and so store something else's key. The text is not repeated: it may be a row's value.
pub(crate) fn check_key(what: impl std::fmt::Display, text: &str) -> Result<(), String> {
    if fits(text) {
        Ok(())
    } else if text.len() > KEY_BYTES {
        Err(format!("{what} is {} bytes long, and at most {KEY_BYTES} can be stored", text.len()))
    } else {
        Err(format!("{what} has a NUL character, which cannot be stored"))
    }
}

/// A time as a parameter. MariaDB silently reads a zoned one after January 2038 as NULL.
pub(crate) fn moment(backend: DbBackend, time: DateTime<Utc>) -> Value {
    match backend {
        DbBackend::MySql => time.naive_utc().into(),
        _ => time.into(),
    }
}

pub(super) async fn insert<C: ConnectionTrait>(
    db: &C,
    table: &'static str,
    columns: &[&'static str],
    rows: Vec<Vec<Value>>,
    on_conflict: Option<OnConflict>,
) -> Result<(), DbErr> {
    let mut rows = rows.into_iter().peekable();
    while rows.peek().is_some() {
        let mut insert = Query::insert();
        insert.into_table(table).columns(columns.iter().copied());
        let mut bytes = 0;
        for row in rows.by_ref().take(ROWS) {
            bytes += row.iter().map(text_bytes).sum::<usize>();
            insert
                .values(row.into_iter().map(Expr::val))
                .map_err(|error| DbErr::Custom(error.to_string()))?;
            if bytes > BYTES {
                break;
            }
        }
        if let Some(on_conflict) = &on_conflict {
            insert.on_conflict(on_conflict.clone());
        }
        db.execute(&insert).await?;
    }
    Ok(())
}

/// Inserts or overwrites. The first `key` of the columns are the primary key, and no two of the
/// rows may share one.
pub(super) async fn upsert<C: ConnectionTrait>(
    db: &C,
    table: &'static str,
    columns: &[&'static str],
    key: usize,
    rows: Vec<Vec<Value>>,
) -> Result<(), DbErr> {
    let mut overwrite = OnConflict::columns(columns.iter().take(key).copied());
    overwrite.update_columns(columns.iter().skip(key).copied());
    insert(db, table, columns, rows, Some(overwrite)).await
}

fn text_bytes(value: &Value) -> usize {
    match value {
        Value::String(Some(text)) => text.len(),
        _ => 0,
    }
}
