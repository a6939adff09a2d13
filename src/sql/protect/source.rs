//! The rows that an insert proposes, with what the caller left out filled in.

use std::sync::Arc;

use super::Protector;
use super::key::rowid;
use super::target::Target;
use crate::decide::Fill;
use crate::schema::Column;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::syntax::{Expr, Form, Insert, Rows};
use crate::{Error, Op};

pub(in crate::sql) struct Source<'a> {
    /// The caller's, and then one for each of `appended`.
    pub columns: Vec<Arc<Column>>,
    /// The caller's cells. Empty where the rows come from a query.
    pub rows: Vec<Vec<Cell<'a>>>,
    pub fills: Vec<Fill>,
    /// The fills, by position, whose columns the caller did not list.
    pub appended: Vec<usize>,
    /// A query of unknown width fills the first few of `columns`, so they cannot be listed.
    pub open_ended: bool,
}

/// One value of a `VALUES` row. A fill is given by its position.
#[derive(Clone, Copy)]
pub(in crate::sql) enum Cell<'a> {
    Given(&'a Expr),
    Filled(usize),
    FilledIfNull(&'a Expr, usize),
}

impl<'a> Source<'a> {
    /// What each row has for `column`: `None` where it is left out.
    pub fn cells(&self, column: &Arc<Column>) -> impl Iterator<Item = Option<Cell<'a>>> {
        let at = self.columns.iter().position(|listed| listed == column);
        self.rows.iter().map(move |row| match at?.checked_sub(row.len()) {
            None => row.get(at?).copied(),
            Some(more) => self.appended.get(more).copied().map(Cell::Filled),
        })
    }

    /// Whether each row has a value for `column` that another statement can work out too.
    pub fn foresees(&self, column: &Arc<Column>) -> bool {
        let is_plain = |value: &Expr| {
            value.form != Form::Default
                && value.is_deterministic()
                && value.names().next().is_none()
        };
        !self.rows.is_empty()
            && self.cells(column).all(|cell| match cell {
                Some(Cell::Given(value)) => is_plain(value),
                other => other.is_some(),
            })
    }

    /// Whether each row leaves `column` to the database.
    pub fn leaves_out(&self, column: &Arc<Column>) -> bool {
        !self.rows.is_empty()
            && self.cells(column).all(|cell| match cell {
                Some(Cell::Given(value)) => matches!(value.form, Form::Default | Form::Null),
                other => other.is_none(),
            })
    }
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn source(&self, target: &Target<'_>, insert: &'a Insert) -> Result<Source<'a>> {
        let given = match &insert.rows {
            Rows::Values(rows) => Some(rows.as_slice()),
            Rows::Query(_) => None,
        };
        let mut columns = self.inserted_columns(target, insert, given)?;
        self.refuse_unsettable(target, &columns, given)?;
        let rows = given.into_iter().flatten().map(|row| row.iter().map(Cell::Given).collect());
        let (mut rows, mut appended): (Vec<Vec<_>>, _) = (rows.collect(), Vec::new());

        let fills = self.decider.fills(target.table);
        for (fill, Fill { column, replaces_null, .. }) in fills.iter().enumerate() {
            let Some(at) = columns.iter().position(|listed| listed == column) else {
                columns.push(column.clone());
                appended.push(fill);
                continue;
            };
            for cell in rows.iter_mut().filter_map(|row| row.get_mut(at)) {
                let Cell::Given(value) = *cell else { continue };
                *cell = match value.form {
                    Form::Default => Cell::Filled(fill),
                    Form::Null if *replaces_null => Cell::Filled(fill),
                    _ if *replaces_null && column.nullable && value.is_constant() => {
                        Cell::FilledIfNull(value, fill)
                    }
                    _ => continue,
                };
            }
        }
        let empty = columns.is_empty() && !self.dialect.has(Behaviour::EmptyRows);
        refuse(empty && rows.len() > 1, "several empty rows")?;
        let open_ended = insert.columns.is_empty()
            && appended.is_empty()
            && self.dialect.has(Behaviour::ShortRows)
            && self.width(&insert.rows).is_none();
        Ok(Source { columns, rows, fills, appended, open_ended })
    }

    fn width(&self, rows: &Rows) -> Option<usize> {
        match rows {
            Rows::Values(rows) => rows.first().map(Vec::len),
            Rows::Query(query) => {
                query.body.first_list().and_then(|list| self.resolved.width(list))
            }
        }
    }

    fn inserted_columns(
        &self,
        target: &Target<'_>,
        insert: &Insert,
        rows: Option<&[Vec<Expr>]>,
    ) -> Result<Vec<Arc<Column>>> {
        let listed = insert.columns.iter().map(|name| match self.resolved.column_named(*name) {
            Some(id) if self.is_rowid(id) => Ok(rowid()),
            _ => self.assigned_column(*name).cloned(),
        });
        let mut columns: Vec<_> = listed.collect::<Result<_>>()?;
        let repeated = columns
            .iter()
            .enumerate()
            .any(|(at, it)| columns.iter().take(at).any(|other| other == it));
        refuse(repeated, "setting one column twice")?;
        if columns.is_empty() {
            let skips = self.dialect.has(Behaviour::RowsSkipGeneratedColumns);
            let all =
                target.table.columns.iter().filter(|it| !(it.invisible || it.computed && skips));
            let width = self.width(&insert.rows);
            let width = width.filter(|width| *width == 0 || self.dialect.has(Behaviour::ShortRows));
            columns = all.take(width.unwrap_or(usize::MAX)).cloned().collect();
        }
        match rows.into_iter().flatten().find(|row| row.len() != columns.len()) {
            None => Ok(columns),
            Some(row) => Err(Error::Invalid(format!(
                "the insert has {} columns, and a row of {} values",
                columns.len(),
                row.len()
            ))),
        }
    }

    fn refuse_unsettable(
        &self,
        target: &Target<'_>,
        columns: &[Arc<Column>],
        rows: Option<&[Vec<Expr>]>,
    ) -> Result<()> {
        for (at, column) in columns.iter().enumerate() {
            let defaulted =
                |row: &Vec<Expr>| row.get(at).is_some_and(|it| it.form == Form::Default);
            if !self.decider.settable(target.table, column)
                && !rows.is_some_and(|rows| rows.iter().all(defaulted))
            {
                let reason = format!("the caller may not set `{}`", column.name);
                return Err(target.new_row(Op::Create).denial(reason).into());
            }
        }
        Ok(())
    }
}
