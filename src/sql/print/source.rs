//! The rows that an insert proposes.

use std::sync::Arc;

use super::Printer;
use crate::sql::common::Result;
use crate::sql::dialect::Behaviour;
use crate::sql::protect::{Cell, InsertPlan, Source};
use crate::sql::syntax::{Body, Rows};
use crate::sql::text::{Param, Sql, unsettled};

impl Printer<'_> {
    /// The bracketed columns, with a space on either side.
    pub(super) fn inserted_columns(&self, source: &Source<'_>) -> Sql {
        if source.open_ended || source.columns.is_empty() && !self.dialect.has(Behaviour::EmptyRows)
        {
            return sql![" "];
        }
        sql![
            " (",
            Sql::list(source.columns.iter().map(|column| self.dialect.quote(&column.name))),
            ") "
        ]
    }

    pub(super) fn inserted_rows(&mut self, plan: &InsertPlan<'_>) -> Result<Sql> {
        let (source, fills) = (&plan.source, self.fills(&plan.source)?);
        let appended = appended(source, &fills);
        let binds_once =
            self.dialect.has(Behaviour::FavoursInsertFromSelect) && source.rows.len() > 1;
        Ok(match &plan.insert.rows {
            // In a subquery PostgreSQL would make every bare literal text, so a plain select is added to.
            Rows::Query(query) if appended.is_empty() || matches!(query.body, Body::Select(_)) => {
                self.query_with(query, &appended)?
            }
            Rows::Query(query) => with_appended(self.query(query)?, &appended),
            Rows::Values(_)
                if source.columns.is_empty() && !self.dialect.has(Behaviour::EmptyRows) =>
            {
                sql!["DEFAULT VALUES"]
            }
            Rows::Values(_) if binds_once && !appended.is_empty() => {
                with_appended(self.values(source, &fills, &[])?, &appended)
            }
            Rows::Values(_) => self.values(source, &fills, &appended)?,
        })
    }

    /// Rows of constants, as a select that gives each column its name.
    pub(super) fn named_rows(&mut self, source: &Source<'_>) -> Result<Sql> {
        let fills = self.fills(source)?;
        let given = (1..=source.columns.len() - source.appended.len())
            .map(|at| sql![format!("column{at}")]);
        let items = given.chain(appended(source, &fills)).zip(&source.columns);
        let items = Sql::list(
            items.map(|(cell, column)| sql![cell, " AS ", self.dialect.quote(&column.name)]),
        );
        Ok(sql!["SELECT ", items, " FROM (", self.values(source, &fills, &[])?, ")"])
    }

    pub(super) fn fills(&self, source: &Source<'_>) -> Result<Vec<Sql>> {
        source.fills.iter().map(|fill| self.conditions.value(&fill.column, &fill.value)).collect()
    }

    pub(super) fn cell(&mut self, cell: Cell<'_>, fills: &[Sql]) -> Result<Sql> {
        let fill = |at: usize| fills.get(at).ok_or_else(unsettled);
        match cell {
            Cell::Given(value) => self.expr(value),
            Cell::Filled(at) => fill(at).cloned(),
            Cell::FilledIfNull(value, at) => {
                Ok(sql!["COALESCE(", self.expr(value)?, ", ", fill(at)?, ")"])
            }
        }
    }

    fn values(&mut self, source: &Source<'_>, fills: &[Sql], appended: &[Sql]) -> Result<Sql> {
        let mut rows = Vec::with_capacity(source.rows.len());
        for row in &source.rows {
            let cells =
                row.iter().map(|cell| self.cell(*cell, fills)).collect::<Result<Vec<_>>>()?;
            rows.push(sql!["(", Sql::list(cells.iter().chain(appended)), ")"]);
        }
        Ok(sql!["VALUES ", self.all_rows(rows)])
    }

    /// Something for each of the insert's rows. A batch's second is repeated for the rest.
    pub(super) fn all_rows(&self, rows: Vec<Sql>) -> Sql {
        let more = self.batch.zip(rows.last());
        let more =
            more.map(|(width, row)| Param::MoreRows { second: Arc::new(row.clone()), width });
        sql![Sql::list(rows), more]
    }
}

fn appended(source: &Source<'_>, fills: &[Sql]) -> Vec<Sql> {
    source.appended.iter().filter_map(|at| fills.get(*at).cloned()).collect()
}

/// The `WHERE` keeps SQLite from reading a following `ON CONFLICT` as a join's.
fn with_appended(rows: Sql, appended: &[Sql]) -> Sql {
    sql![
        "SELECT rowguard_rows.*, ",
        Sql::list(appended),
        " FROM (",
        rows,
        ") AS rowguard_rows WHERE 1 = 1"
    ]
}
