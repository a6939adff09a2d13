use sea_orm::sqlx::sqlite::SqliteRow;
use sea_orm::sqlx::{Error, Row, TypeInfo, ValueRef};

use super::Cell;

/// A value has a type of its own in SQLite, whatever its column declares.
pub(super) fn cell(row: &SqliteRow, at: usize) -> Result<Cell, Error> {
    let value = row.try_get_raw(at)?;
    if value.is_null() {
        return Ok(Cell::Null);
    }
    Ok(match value.type_info().name() {
        "INTEGER" | "BOOLEAN" => Cell::number(row.try_get_unchecked::<i64, _>(at)?),
        "REAL" => Cell::float(row.try_get_unchecked::<f64, _>(at)?),
        "BLOB" => Cell::Bytes(row.try_get_unchecked(at)?),
        _ => Cell::text_or_bytes(row.try_get_unchecked(at)?),
    })
}
