use chrono::{NaiveDate, NaiveDateTime};
use sea_orm::sqlx::mysql::MySqlRow;
use sea_orm::sqlx::mysql::types::MySqlTime;
use sea_orm::sqlx::{Column, Error, Row, TypeInfo};

use super::Cell;

pub(super) fn cell(row: &MySqlRow, at: usize) -> Result<Cell, Error> {
    let Some(bytes) = row.try_get_unchecked::<Option<Vec<u8>>, _>(at)? else {
        return Ok(Cell::Null);
    };
    Ok(match row.try_column(at)?.type_info().name() {
        "BOOLEAN" | "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT" => {
            Cell::number(row.try_get_unchecked::<i64, _>(at)?)
        }
        name if name.ends_with(" UNSIGNED") || name == "YEAR" || name == "BIT" => {
            Cell::number(row.try_get_unchecked::<u64, _>(at)?)
        }
        "FLOAT" => Cell::float(row.try_get_unchecked::<f32, _>(at)?),
        "DOUBLE" => Cell::float(row.try_get_unchecked::<f64, _>(at)?),
        "DECIMAL" => Cell::Number(row.try_get_unchecked(at)?),
        // The calendar has no day for a month or a day of zero.
        "DATE" => row.try_get_unchecked::<NaiveDate, _>(at).map_or(Cell::Bytes(bytes), Cell::text),
        "DATETIME" | "TIMESTAMP" => {
            row.try_get_unchecked::<NaiveDateTime, _>(at).map_or(Cell::Bytes(bytes), Cell::text)
        }
        "TIME" => time(row.try_get_unchecked(at)?),
        "JSON" => Cell::Json(row.try_get_unchecked(at)?),
        // Text in a `_bin` collation, as MariaDB's JSON is, is flagged as binary too.
        name if name.contains("BINARY") || name.contains("BLOB") || name == "GEOMETRY" => {
            let is_control = |each: char| each.is_control() && !each.is_ascii_whitespace();
            match Cell::text_or_bytes(bytes) {
                Cell::Text(text) if text.contains(is_control) => Cell::Bytes(text.into_bytes()),
                cell => cell,
            }
        }
        _ => Cell::text_or_bytes(bytes),
    })
}

/// It is a duration too, so it may be negative or longer than a day.
fn time(time: MySqlTime) -> Cell {
    let sign = if time.sign().is_negative() { "-" } else { "" };
    let (hours, minutes, seconds) = (time.hours(), time.minutes(), time.seconds());
    let fraction = match time.microseconds() {
        0 => String::new(),
        microseconds => format!(".{microseconds:06}"),
    };
    Cell::Text(format!("{sign}{hours:02}:{minutes:02}:{seconds:02}{fraction}"))
}
