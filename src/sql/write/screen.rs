//! A quicker way to check many rows on SQLite: on their way in.
//!
//! A check in `RETURNING` hands the driver a row for each one inserted, which costs nearly as much as
//! the insert. A proposed row can be checked instead, if it will be stored just as it is. Whether it
//! will depends on its values, so this form refuses nothing. It fails, and the exact form decides.

use super::source::Source;
use super::target::Target;
use crate::rule::Condition;
use crate::schema::{Column, ColumnType, TableKind};
use crate::sql::Sql;
use crate::sql::policy::check::Checks;
use crate::sql::policy::condition::Row;
use crate::sql::rewriter::{Result, Rewriter};

impl Rewriter<'_> {
    /// A select of the insert's rows that fails unless each is sure to meet `demanded` as stored.
    pub(super) fn screened(
        &mut self,
        target: &Target,
        source: &Source,
        demanded: &Condition,
    ) -> Result<Option<Sql>> {
        let table = &target.table;
        let alone = table.kind == TableKind::Table
            && table.traits.triggers.is_empty()
            && demanded.tables().is_empty();
        let Some(rows) = source.named.as_ref().filter(|_| alone) else { return Ok(None) };
        let name = self.conditions.alias();
        let (row, read) = (Row::named(&name), demanded.own_columns());
        if !read.iter().all(|column| source.columns.contains(column)) {
            return Ok(None);
        }
        let mut tests = Vec::new();
        for column in source.columns.iter().filter(|column| read.contains(column)) {
            let Some(class) = unconverted_class(column) else { return Ok(None) };
            let cell = row.column(column, self.dialect);
            let null = column.nullable.then(|| sql![" OR ", &cell, " IS NULL"]);
            tests.push(sql!["typeof(", cell, ") = '", class, "'", null]);
        }
        tests.push(self.conditions.predicate(demanded, row)?);
        let checks = Checks::screening(sql!["(", Sql::join(tests, ") AND ("), ")"]);
        Ok(Some(sql![
            "SELECT * FROM (",
            rows,
            ") AS ",
            name,
            " WHERE ",
            checks.assertion(self.dialect)
        ]))
    }
}

/// The storage class that the column's affinity leaves alone, and that its rules compare with.
fn unconverted_class(column: &Column) -> Option<&'static str> {
    use ColumnType::{Boolean, Date, Enum, Integer, Text, Time, Timestamp, TimestampTz, Uuid};
    let declared = |parts: &[&str]| parts.iter().any(|part| column.native.contains(part));
    let textual = !declared(&["int"]) && declared(&["char", "clob", "text"]);
    match column.ty {
        _ if column.computed => None,
        Integer | Boolean
            if declared(&["int"]) || column.native.starts_with("bool") && !textual =>
        {
            Some("integer")
        }
        Text | Enum(_) | Date | Time | Timestamp | TimestampTz if textual => Some("text"),
        Uuid => Some("blob"),
        _ => None,
    }
}
