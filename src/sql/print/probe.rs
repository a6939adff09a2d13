//! Asks the database which conditions some rows meet.

use std::sync::Arc;

use sea_orm::Value;

use super::condition::{Conditions, Row};
use super::keys::{key_columns, key_texts};
use crate::Error;
use crate::rule::Condition;
use crate::schema::{self, Column, Table};
use crate::sql::common::Result;
use crate::sql::dialect::Dialect;
use crate::sql::text::{Param, Sql, Template};

/// Questions about some rows of a table.
pub(crate) struct Probe<'a> {
    pub table: &'a Table,
    pub keys: &'a [Vec<Value>],
    pub conditions: &'a [Condition],
    /// Columns whose real values are wanted.
    pub columns: &'a [Arc<Column>],
    /// The rows are about to be acted on: they are locked, and read as they are now.
    pub locking: bool,
}

/// A select with one row for each of the keys that exists. All its values are text: the key's
/// position, a `1` or a `0` for each condition, and then the columns.
pub(crate) fn probe(probe: &Probe<'_>, dialect: schema::Dialect) -> Result<Template> {
    let (dialect, spell) = (Dialect::of(dialect), Dialect::of(dialect).spell);
    let Probe { table, keys, conditions, columns: wanted, locking } = *probe;
    if table.key.is_empty()
        || keys.is_empty()
        || keys.iter().any(|key| key.len() != table.key.len())
    {
        let (label, columns) = (table.label(), table.key.len());
        return Err(Error::Invalid(format!("the key of `{label}` has {columns} columns")));
    }
    let row = dialect.quote(&table.name);
    let columns = sql!["(", key_columns(&table.key, &row, dialect), ")"];
    let keys = keys.iter().map(|key| {
        let parts = table
            .key
            .iter()
            .zip(key)
            .map(|(column, value)| spell.key_param(Param::fixed(value.clone()), column));
        sql!["(", Sql::list(parts), ")"]
    });
    let keys: Vec<_> = keys.collect();
    let positions = keys
        .iter()
        .enumerate()
        .map(|(n, key)| sql![" WHEN ", &columns, " = ", key, format!(" THEN {n}")]);

    let mut items = vec![spell.as_text(sql!["CASE", Sql::join(positions, ""), " END"])];
    let mut writer = Conditions::new(dialect);
    for condition in conditions {
        let holds = writer
            .predicate(condition, if locking { Row::latest(&row) } else { Row::named(&row) })?;
        items.push(spell.as_text(sql!["CASE WHEN ", holds, " THEN 1 ELSE 0 END"]));
    }
    items.extend((!wanted.is_empty()).then(|| key_texts(wanted, &row, dialect)));
    let rows = sql![(table.key.len() > 1).then(|| spell.row_list()), Sql::list(keys)];
    let from = sql![" FROM ", dialect.table_name(table), " WHERE ", columns, " IN (", rows, ")"];
    dialect.finish(&sql!["SELECT ", Sql::list(items), from, locking.then(|| spell.lock())])
}

/// The predicate that enforces `condition` on `table`, alone.
pub(crate) fn condition_sql(
    table: &Table,
    condition: &Condition,
    dialect: schema::Dialect,
) -> Result<Template> {
    let dialect = Dialect::of(dialect);
    let sql =
        Conditions::new(dialect).predicate(condition, Row::named(&dialect.quote(&table.name)))?;
    dialect.finish(&sql.replacing(|param| matches!(param, Param::Setting(_)).then(Sql::default)))
}
