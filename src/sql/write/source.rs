//! The rows that an insert proposes, with what the caller left out filled in.

use std::sync::Arc;

use sqlparser::ast::{Assignment, AssignmentTarget, Expr, ObjectName, Query, SetExpr, Value};

use super::assign::is_default;
use super::target::Target;
use crate::decide::Fill;
use crate::schema::{Column, Dialect};
use crate::sql::Sql;
use crate::sql::param::Param;
use crate::sql::read::select::Setting;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::{Error, Op};

/// One value of a `VALUES` row.
#[derive(Clone)]
pub(super) enum Cell {
    Default,
    Null,
    /// A parameter or a literal.
    Constant(Sql),
    Computed(Sql),
}

pub(super) struct Source {
    pub columns: Vec<Arc<Column>>,
    /// `None` where the rows come from a query.
    pub rows: Option<Vec<Vec<Cell>>>,
    /// What follows the table's name: the bracketed columns, with a space on either side.
    pub list: Sql,
    /// The rows.
    pub sql: Sql,
    /// On SQLite, several rows of constants as a select that gives each column its name.
    pub named: Option<Sql>,
}

impl Cell {
    pub fn sql(&self) -> Sql {
        match self {
            Cell::Default => sql!["DEFAULT"],
            Cell::Null => sql!["NULL"],
            Cell::Constant(sql) | Cell::Computed(sql) => sql.clone(),
        }
    }
}

impl Rewriter<'_> {
    pub(super) fn source(
        &mut self,
        target: &Target,
        names: &[ObjectName],
        query: Option<&Query>,
        set: &[Assignment],
    ) -> Result<Source> {
        let mut names: Vec<_> = names.iter().collect();
        let rows: Option<Vec<Vec<&Expr>>> = match query.map(plain_values) {
            Some(rows) => rows,
            // `DEFAULT VALUES`, or MySQL's `SET a = 1`.
            None => {
                for Assignment { target, value: _ } in set {
                    let AssignmentTarget::ColumnName(name) = target else {
                        return Err(Error::unsupported(
                            "setting several columns at once in an insert",
                        ));
                    };
                    names.push(name);
                }
                Some(vec![set.iter().map(|each| &each.value).collect()])
            }
        };
        let named: Result<Vec<_>> =
            names.iter().map(|name| self.assigned_column(target, name)).collect();
        let mut columns = named?;
        if names.is_empty() {
            // SQLite's positions skip generated columns, and PostgreSQL allows a short row.
            let all = target
                .table
                .columns
                .iter()
                .filter(|column| !(column.computed && self.dialect == Dialect::Sqlite));
            let width = rows.as_ref().and_then(|rows| rows.first()).map(Vec::len);
            columns = all
                .take(
                    width
                        .filter(|width| *width == 0 || self.dialect == Dialect::Postgres)
                        .unwrap_or(usize::MAX),
                )
                .cloned()
                .collect();
        }
        let repeated = columns
            .iter()
            .enumerate()
            .any(|(at, column)| columns.iter().take(at).any(|other| other == column));
        refuse(repeated, "setting one column twice")?;

        let rows = rows.map(|rows| self.cells(&rows, columns.len())).transpose()?;
        self.refuse_unsettable(target, &columns, rows.as_deref())?;
        let fills = self.decider.fills(&target.table);
        match (rows, query) {
            (Some(rows), _) => self.values_source(columns, rows, &fills),
            (None, Some(query)) => self.query_source(columns, query, &fills, names.is_empty()),
            (None, None) => Err(Error::unsupported("an insert with no rows")),
        }
    }

    fn cells(&mut self, rows: &[Vec<&Expr>], width: usize) -> Result<Vec<Vec<Cell>>> {
        if let Some(row) = rows.iter().find(|row| row.len() != width) {
            return Err(Error::Invalid(format!(
                "the insert has {width} columns, and a row of {} values",
                row.len()
            )));
        }
        let mut cell = |expr: &&Expr| match expr {
            _ if is_default(expr) => Ok(Cell::Default),
            Expr::Value(literal) if literal.value == Value::Null => Ok(Cell::Null),
            Expr::Value(_) => self.expr(expr).map(Cell::Constant),
            _ => self.expr(expr).map(Cell::Computed),
        };
        rows.iter().map(|row| row.iter().map(&mut cell).collect()).collect()
    }

    fn refuse_unsettable(
        &self,
        target: &Target,
        columns: &[Arc<Column>],
        rows: Option<&[Vec<Cell>]>,
    ) -> Result<()> {
        for (at, column) in columns.iter().enumerate() {
            let defaulted = |row: &Vec<Cell>| matches!(row.get(at), Some(Cell::Default));
            if !self.decider.settable(&target.table, column)
                && !rows.is_some_and(|rows| rows.iter().all(defaulted))
            {
                let reason = format!("the caller may not set `{}`", column.name);
                return Err(target.new_row(Op::Create).denial(reason).into());
            }
        }
        Ok(())
    }

    fn values_source(
        &mut self,
        mut columns: Vec<Arc<Column>>,
        mut rows: Vec<Vec<Cell>>,
        fills: &[Fill],
    ) -> Result<Source> {
        let constant =
            rows.iter().flatten().all(|cell| matches!(cell, Cell::Constant(_) | Cell::Null));
        let mut appended = Vec::new();
        for Fill { column, value, replaces_null } in fills {
            let value = self.conditions.value(column, value)?;
            let Some(at) = columns.iter().position(|listed| listed == column) else {
                columns.push(column.clone());
                appended.push(value);
                continue;
            };
            for cell in rows.iter_mut().filter_map(|row| row.get_mut(at)) {
                *cell = match &*cell {
                    Cell::Default => Cell::Constant(value.clone()),
                    Cell::Null if *replaces_null => Cell::Constant(value.clone()),
                    Cell::Constant(given) if *replaces_null && column.nullable => {
                        Cell::Computed(sql!["COALESCE(", given, ", ", &value, ")"])
                    }
                    _ => continue,
                };
            }
        }
        let batch = self.batch.take_if(|_| rows.len() == 2);
        let list = |rows: &[Vec<Cell>]| {
            let rows: Vec<_> = rows
                .iter()
                .map(|row| sql!["(", Sql::list(row.iter().map(Cell::sql)), ")"])
                .collect();
            let more = batch
                .zip(rows.last())
                .map(|(width, row)| Param::MoreRows { second: Arc::new(row.clone()), width });
            sql![Sql::list(rows), more]
        };
        let long = self.dialect == Dialect::Sqlite && rows.len() > 1;
        let named = (long && constant).then(|| {
            let given = (1..=columns.len() - appended.len()).map(|at| sql![format!("column{at}")]);
            let items = given.chain(appended.iter().cloned()).zip(&columns);
            let items =
                items.map(|(cell, column)| sql![cell, " AS ", self.dialect.quote(&column.name)]);
            sql!["SELECT ", Sql::list(items), " FROM (VALUES ", list(&rows), ")"]
        });
        // SQLite takes few parameters, so a long insert binds what is filled in only once.
        let sql = if long && !appended.is_empty() {
            with_appended(sql!["VALUES ", list(&rows)], &appended)
        } else {
            rows.iter_mut()
                .for_each(|row| row.extend(appended.iter().cloned().map(Cell::Constant)));
            if columns.is_empty() && !self.dialect.is_mysql() {
                refuse(rows.len() > 1, "several empty rows")?;
                return Ok(Source {
                    columns,
                    rows: Some(rows),
                    list: sql![" "],
                    sql: sql!["DEFAULT VALUES"],
                    named: None,
                });
            }
            sql!["VALUES ", list(&rows)]
        };
        Ok(Source { list: self.column_list(&columns), columns, rows: Some(rows), sql, named })
    }

    fn query_source(
        &mut self,
        mut columns: Vec<Arc<Column>>,
        query: &Query,
        fills: &[Fill],
        positional: bool,
    ) -> Result<Source> {
        let mut appended = Vec::new();
        for Fill { column, value, replaces_null: _ } in fills {
            if !columns.contains(column) {
                columns.push(column.clone());
                appended.push(self.conditions.value(column, value)?);
            }
        }
        // In a subquery PostgreSQL would make every bare literal text, so a plain select is added to.
        let rows = if appended.is_empty() || matches!(*query.body, SetExpr::Select(_)) {
            self.query(query, Setting { appended: &appended, ..Setting::default() })?.sql
        } else {
            with_appended(self.subquery(query)?, &appended)
        };
        // PostgreSQL allows fewer columns than the table has only where none are listed.
        let list = if positional && self.dialect == Dialect::Postgres {
            sql![" "]
        } else {
            self.column_list(&columns)
        };
        Ok(Source { list, sql: rows, columns, rows: None, named: None })
    }

    fn column_list(&self, columns: &[Arc<Column>]) -> Sql {
        sql![" (", Sql::list(columns.iter().map(|column| self.dialect.quote(&column.name))), ") "]
    }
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

/// The rows of a query that is nothing but `VALUES`.
fn plain_values(query: &Query) -> Option<Vec<Vec<&Expr>>> {
    let SetExpr::Values(values) = &*query.body else { return None };
    let bare = query.with.is_none()
        && query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none();
    bare.then(|| values.rows.iter().map(|row| row.content.iter().collect()).collect())
}
