//! A second way to write a condition, for finding a caller's rows among many.
//!
//! `owner = ? OR EXISTS (share)` can only be tried on each row in turn, and SQLite does that with
//! any `EXISTS`. That is right for a row that is already found, and slow for a page or a count of
//! a table that the caller sees little of. There the keys are gathered first, each branch through
//! its own index.

use super::condition::{Conditions, Row};
use crate::rule::{Condition, Predicate, Related};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, ColumnType, Dialect, Table};
use crate::sql::Sql;
use crate::sql::rewriter::{Result, deeper};
use crate::sql::syntax::names;

/// A union of more branches than this is not worth planning.
const BRANCHES: usize = 16;

/// The operands of the ANDs (or else the ORs) at the top of a condition, without their labels.
fn operands(condition: &Condition, conjunction: bool) -> Vec<&Condition> {
    match condition {
        Condition::From(_, inner) => operands(inner, conjunction),
        Condition::All(parts) | Condition::Any(parts)
            if matches!(condition, Condition::All(_)) == conjunction =>
        {
            parts.iter().flat_map(|part| operands(part, conjunction)).collect()
        }
        other => vec![other],
    }
}

pub(in crate::sql) fn is_indexed(table: &Table, column: &Column) -> bool {
    let leads =
        |index: &Vec<std::sync::Arc<Column>>| index.first().is_some_and(|first| **first == *column);
    column.native == EXACT_TEXT || leads(&table.key) || table.indexes.iter().any(leads)
}

/// Whether an index leads to the rows that meet `condition`.
fn is_findable(table: &Table, condition: &Condition) -> bool {
    operands(condition, true).into_iter().any(|part| match part {
        Condition::Test(
            column,
            Predicate::Equals(_) | Predicate::In(_) | Predicate::IsNull | Predicate::Within(..),
        ) => is_indexed(table, column),
        Condition::Related(related) => leads_back(table, related).is_some(),
        Condition::Any(branches) => branches.iter().all(|branch| is_findable(table, branch)),
        _ => false,
    })
}

/// The row's column and the related row's, if the related rows can be found and lead back by index.
///
/// Text is left out unless a link holds it: `IN` and `=` can take their collations from different sides.
fn leads_back<'a>(table: &Table, related: &'a Related) -> Option<(&'a Column, &'a Column)> {
    let [(own, other)] = related.on.as_slice() else { return None };
    let exact =
        matches!(other.ty, ColumnType::Integer | ColumnType::Uuid) || other.native == EXACT_TEXT;
    (exact && is_indexed(table, own) && is_findable(&related.table, &related.condition))
        .then_some((own, other))
}

impl Conditions {
    /// The predicate in its gathering form, or `None` where that would be the same as the plain one.
    pub fn gathering(
        &mut self,
        table: &Table,
        condition: &Condition,
        row: Row<'_>,
    ) -> Result<Option<Sql>> {
        let parts = operands(condition, true);
        let mut gathered = Vec::new();
        for part in &parts {
            gathered.push(deeper(|| self.gathering_part(table, part, row))?);
        }
        if gathered.iter().all(Option::is_none) {
            return Ok(None);
        }
        let parts = parts
            .into_iter()
            .zip(gathered)
            .map(|(part, sql)| sql.map_or_else(|| self.predicate(part, row), Ok));
        Ok(Some(sql!["(", Sql::join(parts.collect::<Result<Vec<_>>>()?, ") AND ("), ")"]))
    }

    fn gathering_part(
        &mut self,
        table: &Table,
        part: &Condition,
        row: Row<'_>,
    ) -> Result<Option<Sql>> {
        let dialect = self.dialect;
        let (column, keys) = match part {
            // PostgreSQL turns a lone `EXISTS` round by itself. MariaDB does not always, as in a count.
            Condition::Related(related) if dialect != Dialect::Postgres => {
                match leads_back(table, related) {
                    Some((own, other)) => {
                        (own, self.select(&related.table, other, &related.condition)?)
                    }
                    None => return Ok(None),
                }
            }
            Condition::Any(_) => {
                let branches = operands(part, false);
                let worthwhile = branches.len() <= BRANCHES
                    && !part.tables().is_empty()
                    && is_findable(table, part);
                let key =
                    table.single_key().filter(|key| !key.nullable && !table.traits.key_unenforced);
                let Some(key) = key.filter(|key| {
                    worthwhile && matches!(key.ty, ColumnType::Integer | ColumnType::Uuid)
                }) else {
                    return Ok(None);
                };
                let selects: Result<Vec<_>> =
                    branches.into_iter().map(|branch| self.branch(table, key, branch)).collect();
                let union = Sql::join(selects?, " UNION ALL ");
                // MariaDB starts from a derived table, but would run a bare union for each row.
                (
                    &**key,
                    if dialect.is_mysql() {
                        sql!["SELECT * FROM (", union, ") AS ", self.alias()]
                    } else {
                        union
                    },
                )
            }
            _ => return Ok(None),
        };
        let exact = (dialect == Dialect::Sqlite && column.ty == ColumnType::Text)
            .then_some(" COLLATE BINARY");
        Ok(Some(sql![row.column(column, dialect), exact, " IN (", keys, ")"]))
    }

    /// Selects the keys of the rows that meet one branch of an OR.
    fn branch(&mut self, table: &Table, key: &Column, branch: &Condition) -> Result<Sql> {
        if let Condition::Related(related) = branch
            && let Some((own, other)) = leads_back(table, related)
            && own == key
        {
            return self.select(&related.table, other, &related.condition);
        }
        self.select(table, key, branch)
    }

    fn select(&mut self, table: &Table, column: &Column, condition: &Condition) -> Result<Sql> {
        let alias = self.alias();
        let row = Row::named(&alias);
        let filter = match self.gathering(table, condition, row)? {
            Some(gathering) => gathering,
            None => self.predicate(condition, row)?,
        };
        let from = sql![" FROM ", names::table(table, self.dialect), " AS ", &alias];
        Ok(sql!["SELECT ", row.column(column, self.dialect), from, " WHERE ", filter])
    }

    /// A select that gives, as text, how many in a hundred of the table's first rows meet `condition`.
    pub fn sample(&mut self, table: &Table, condition: &Condition) -> Result<Sql> {
        const ROWS: usize = 500;
        let alias = self.alias();
        let rows = sql![
            "(SELECT * FROM ",
            names::table(table, self.dialect),
            format!(" LIMIT {ROWS}) AS {alias}")
        ];
        let met = sql![
            "AVG(CASE WHEN ",
            self.predicate(condition, Row::named(&alias))?,
            " THEN 100 ELSE 0 END)"
        ];
        Ok(sql![
            "SELECT ",
            super::keys::as_text(sql!["COALESCE(", met, ", 0)"], self.dialect),
            " FROM ",
            rows
        ])
    }
}
