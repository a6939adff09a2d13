//! Finding rows again by their keys. A key makes the round trip as text, whatever its type.

use std::fmt::Write;
use std::sync::Arc;

use serde_json::Value as Json;

use super::condition::Row;
use crate::schema::{Column, ColumnType, Dialect};
use crate::sql::param::{Param, holds_bytes};
use crate::sql::rewriter::Result;
use crate::sql::{Sql, Staged, Template};

/// The most keys that MySQL gets a parameter each for. More are written out in hexadecimal.
const BOUND_KEYS: usize = 64;

/// The text of each column of one row's key.
pub(crate) type Key = Vec<String>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum KeyList {
    /// The rows that this statement is about.
    Subject,
    /// All that the write touched.
    Written,
}

#[derive(Clone, Copy)]
pub(crate) struct KeyLists<'a> {
    pub subject: &'a [Key],
    pub written: &'a [Key],
}

impl<'a> KeyLists<'a> {
    /// For a statement about all that was written.
    pub fn of(keys: &'a [Key]) -> Self {
        KeyLists { subject: keys, written: keys }
    }
}

/// The test that the row called `row` is among a statement's subject.
pub(in crate::sql) fn among_keys(row: &str) -> Sql {
    sql![Param::Keys { row: row.into(), list: KeyList::Subject }]
}

pub(in crate::sql) fn as_text(value: Sql, dialect: Dialect) -> Sql {
    sql!["CAST(", value, if dialect.is_mysql() { " AS CHAR)" } else { " AS TEXT)" }]
}

/// The text of `value`, which is of the type of a key's `column`.
pub(in crate::sql) fn key_text(value: Sql, column: &Column, dialect: Dialect) -> Sql {
    match dialect {
        // Any column can hold any type, and the text of `'3x'` must not find row 3. So a value
        // that would not come back as itself has no text, and its write is refused.
        Dialect::Sqlite => {
            let text = match is_blob(column) {
                true => sql![
                    "CASE typeof(",
                    &value,
                    ") WHEN 'blob' THEN hex(",
                    &value,
                    ") ELSE ",
                    &value,
                    " || '' END"
                ],
                false => sql!["(", &value, " || '')"],
            };
            sql!["CASE WHEN ", value, " IS ", sqlite_value(column, &text), " THEN ", text, " END"]
        }
        _ if dialect.is_mysql() && holds_bytes(column) => sql!["HEX(", value, ")"],
        _ => as_text(value, dialect),
    }
}

/// Select items. Each is given a name, or PostgreSQL would take `ORDER BY id` to mean the text.
pub(in crate::sql) fn key_texts(key: &[Arc<Column>], row: &str, dialect: Dialect) -> Sql {
    let text =
        |column: &Arc<Column>| key_text(Row::named(row).column(column, dialect), column, dialect);
    Sql::list(key.iter().map(|column| sql![text(column), " AS rowguard_key"]))
}

pub(in crate::sql) fn key_columns(key: &[Arc<Column>], row: &str, dialect: Dialect) -> Sql {
    Sql::list(key.iter().map(|column| Row::named(row).column(column, dialect)))
}

/// The value that a key's text stands for.
fn sqlite_value(column: &Column, text: &Sql) -> Sql {
    match column.ty {
        _ if is_blob(column) => sql!["COALESCE(unhex(", text, "), ", text, ")"],
        ColumnType::Integer => sql!["+CAST(", text, " AS INTEGER)"],
        _ => text.clone(),
    }
}

fn is_blob(column: &Column) -> bool {
    matches!(column.ty, ColumnType::Uuid | ColumnType::Bytes)
}

impl Staged {
    /// One of this write's statements, for these keys.
    pub fn with_keys(&self, statement: &Sql, lists: KeyLists<'_>) -> Result<Template> {
        let statement = statement.replacing(|param| match param {
            Param::Keys { row, list: KeyList::Subject } => Some(self.among(row, lists.subject)),
            Param::Keys { row, list: KeyList::Written } => Some(self.among(row, lists.written)),
            _ => None,
        });
        statement.finish(self.dialect)
    }

    pub(in crate::sql) fn with_keys_elided(&self, statement: &Sql) -> Result<Template> {
        let statement = statement.replacing(|param| match param {
            Param::Keys { row, .. } => {
                Some(sql!["(", key_columns(&self.key, row, self.dialect), ") IN (...)"])
            }
            _ => None,
        });
        statement.finish(self.dialect)
    }

    fn among(&self, row: &str, keys: &[Key]) -> Sql {
        let Some(last) = keys.last() else { return sql!["1 = 0"] };
        let columns = key_columns(&self.key, row, self.dialect);
        if self.dialect.is_mysql() {
            // A list of constants, because MariaDB scans and locks the whole table for a subquery here.
            let bound = keys.len() <= BOUND_KEYS;
            let count = if bound { keys.len().next_power_of_two() } else { keys.len() };
            let rows = keys.iter().chain(std::iter::repeat(last)).take(count).map(|key| {
                let parts =
                    self.key.iter().zip(key).map(|(column, text)| mysql_value(column, text, bound));
                sql!["(", Sql::list(parts), ")"]
            });
            return sql!["(", columns, ") IN (", Sql::list(rows), ")"];
        }
        let list = Param::fixed(Json::from(keys).to_string());
        let parts = self.key.iter().enumerate().map(|(position, column)| {
            let text = format!("rowguard_keys.value ->> {position}");
            match self.dialect {
                Dialect::Postgres => sql![format!("CAST({text} AS {})", column.native)],
                _ => sqlite_value(column, &sql![text]),
            }
        });
        let from = match self.dialect {
            Dialect::Postgres => sql![
                "json_array_elements(CAST(CAST(",
                list,
                " AS text) AS json)) AS rowguard_keys (value)"
            ],
            _ => sql!["json_each(", list, ") AS rowguard_keys"],
        };
        let among = sql![") IN (SELECT ", Sql::list(parts), " FROM ", from, ")"];
        // A SQLite key can be stricter than its columns' collations. The first test finds the index.
        let textual = self.key.iter().any(|column| column.ty != ColumnType::Integer);
        let exact = (self.dialect == Dialect::Sqlite && textual).then(|| {
            let cell = |column: &Arc<Column>| {
                sql![Row::named(row).column(column, self.dialect), " COLLATE BINARY"]
            };
            sql![" AND (", Sql::list(self.key.iter().map(cell)), &among]
        });
        sql!["(", columns, among, exact]
    }
}

fn mysql_value(column: &Column, text: &str, bound: bool) -> Sql {
    let value = match (text.parse::<i64>(), text.parse::<u64>()) {
        (Ok(number), _) if column.ty == ColumnType::Integer && bound => {
            return sql![Param::fixed(number)];
        }
        (Ok(number), _) if column.ty == ColumnType::Integer => return sql![number.to_string()],
        (_, Ok(number)) if column.ty == ColumnType::Integer => return sql![number.to_string()],
        // As text it would be compared as a float, and find its neighbours too.
        _ if column.ty == ColumnType::Decimal && is_decimal(text) => return sql![text],
        _ if bound => sql![Param::fixed(text)],
        _ => {
            let digits = text.bytes().fold(String::new(), |mut digits, byte| {
                let _ = write!(digits, "{byte:02X}");
                digits
            });
            sql!["_utf8mb4 X'", digits, "'"]
        }
    };
    if holds_bytes(column) { sql!["UNHEX(", value, ")"] } else { value }
}

fn is_decimal(text: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    text.strip_prefix('-').unwrap_or(text).splitn(2, '.').all(digits)
}
