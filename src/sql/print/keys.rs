//! Rows named by their keys.

use std::sync::Arc;

use super::condition::Row;
use crate::schema::Column;
use crate::sql::dialect::Dialect;
use crate::sql::text::{KeyList, Param, Sql};

/// The test that the row called `row` is among a statement's subject.
pub(super) fn among_keys(row: &str) -> Sql {
    sql![Param::Keys { row: row.into(), list: KeyList::Subject }]
}

/// Select items. Each is given a name, or PostgreSQL would take `ORDER BY id` to mean the text.
pub(super) fn key_texts(key: &[Arc<Column>], row: &str, dialect: &Dialect) -> Sql {
    let text = |column: &Arc<Column>| {
        dialect.spell.key_text(Row::named(row).column(column, dialect), column)
    };
    Sql::list(key.iter().map(|column| sql![text(column), " AS rowguard_key"]))
}

pub(super) fn key_columns(key: &[Arc<Column>], row: &str, dialect: &Dialect) -> Sql {
    Sql::list(key.iter().map(|column| Row::named(row).column(column, dialect)))
}
