//! `INSERT` and `REPLACE`.

use std::sync::Arc;

use super::check::Checks;
use super::condition::Row;
use super::keys::key_texts;
use super::upsert::{OUTCOME, Reporting, SKIPPED};
use super::{Printer, Written};
use crate::rule::Condition;
use crate::schema::{Column, ColumnType, TableKind};
use crate::sql::common::Result;
use crate::sql::dialect::{Behaviour, Inserted};
use crate::sql::plan::{
    Finder, Insertion, KeyCell, Numbering, Outcome, Proposed, Rows, Single, Skips, Step, Steps,
};
use crate::sql::protect::{
    Cell, InsertPlan, InsertStrategy, KeySource, OnConflict, Outcomes, Stages,
};
use crate::sql::resolve::Image;
use crate::sql::syntax::{Form, Piece, Resolution, Verb};
use crate::sql::text::{Sql, unsettled};

/// The end of a staged insert, and how its rows are found.
struct Ending {
    sql: Sql,
    finder: Finder,
    /// What must run before it.
    first: Option<Sql>,
    skips: Option<Skips>,
}

pub(super) fn resolution(or: Option<Resolution>) -> &'static str {
    match or {
        None => "",
        Some(Resolution::Abort) => " OR ABORT",
        Some(Resolution::Fail) => " OR FAIL",
        Some(Resolution::Ignore) => " OR IGNORE",
        Some(Resolution::Replace) => " OR REPLACE",
    }
}

impl Printer<'_> {
    pub(super) fn insert(&mut self, plan: &InsertPlan<'_>, with: &Sql) -> Result<Written> {
        let (dialect, target) = (self.dialect, &plan.target);
        let head = sql![with, self.insert_head(plan)?];
        let insert = sql![&head, self.inserted_rows(plan)?];
        let name = self.returned_name(target);
        let row = Row::named(&name);
        if dialect.has(Behaviour::CountsChangedRowsTwice) {
            let (cells, stride) = (key_cells(plan), self.batch.unwrap_or(0));
            self.numbering = Numbering { cells, stride, withheld: plan.hides_last_id };
        }

        match &plan.strategy {
            InsertStrategy::Inline(checks) => {
                let checks = self.checks(checks, row, &[])?;
                let (end, rows) = self.inline_ending(plan, &checks)?;
                Ok(Written::Single(sql![insert, end], rows))
            }
            InsertStrategy::InlineUpsert { inserted, updated } => {
                let old = self.old_rows(plan)?;
                let inserted = self.checks(inserted, row, &[])?.unless(&sql![&old, " = 1"]);
                let updated = self.checks(updated, row, &[])?.unless(&sql![old, " = 0"]);
                let (end, rows) = self.inline_ending(plan, &inserted.and(updated))?;
                Ok(Written::Single(sql![insert, end], rows))
            }
            InsertStrategy::PreChecked { demanded, classes, exact } => {
                let checks = self.checks(exact, row, &[])?;
                let (end, rows) = self.inline_ending(plan, &checks)?;
                let quick =
                    dialect.finish(&sql![head, self.pre_checked(plan, demanded, classes)?])?;
                let exact = Single { statement: dialect.finish(&sql![insert, end])?, rows };
                Ok(Written::Several(Steps::PreChecked { quick, exact }))
            }
            InsertStrategy::Staged(stages) => {
                let Stages {
                    keys,
                    referring,
                    compared,
                    inserted,
                    updated,
                    readable,
                    in_the_way,
                    observes,
                } = &**stages;
                let Ending { sql, finder, first, skips } = self.staged_ending(plan, *keys)?;
                let update = plan.conflict.as_ref().and_then(OnConflict::update);
                // A conflict clause can leave a row out.
                let listed = if plan.conflict.is_some() { 0 } else { plan.source.rows.len() };
                let proposed = self
                    .batch
                    .filter(|_| listed > 0)
                    .map_or(Proposed::Rows(listed), Proposed::Batch);
                let step = Insertion {
                    insert: dialect.finish(&sql![insert, sql])?,
                    finder,
                    skips,
                    observes: *observes,
                    readable: self.verify(target, readable.as_ref())?,
                    proposed: target.is_replaced().then_some(proposed),
                    in_the_way: in_the_way
                        .as_ref()
                        .map(|it| self.obstacles(plan, it))
                        .transpose()?,
                    referring: self.verify(target, referring.as_ref())?,
                    inserted: self.verify(target, inserted.as_ref())?,
                    updated: self.verify(target, updated.as_ref())?,
                    looks_around: !observes
                        && (update.is_some_and(|it| it.looks_around) || plan.judges_beforehand()),
                };
                let watched =
                    if in_the_way.is_some() { &[referring, inserted, updated][..] } else { &[] };
                self.staged(target, with, Step::Insert(Box::new(step)), first, (watched, compared))
            }
        }
    }

    /// All before its rows.
    fn insert_head(&mut self, plan: &InsertPlan<'_>) -> Result<Sql> {
        let verb = match plan.verb {
            Verb::Insert(or) => sql!["INSERT", resolution(or)],
            Verb::InsertIgnore => sql!["INSERT IGNORE"],
            Verb::Replace => sql!["REPLACE"],
        };
        let table = self.target_clause(&plan.insert.table)?;
        Ok(sql![verb, " INTO ", table, self.inserted_columns(&plan.source), plan.insert.overriding])
    }

    fn inline_ending(&mut self, plan: &InsertPlan<'_>, checks: &Checks) -> Result<(Sql, Rows)> {
        let (dialect, target) = (self.dialect, &plan.target);
        let conflict = self.conflict_clause(plan, Reporting::Silent)?;
        let (returning, rows) = self.returning_clause(target, checks)?;
        if rows != Rows::Checks || !dialect.has(Behaviour::ReturningHidesCount) {
            return Ok((sql![conflict, returning], rows));
        }
        let generated = target.table.columns.iter().find(|column| column.auto_increment);
        let row = Row::named(self.name_of(target.id));
        let generated = generated.map_or_else(|| sql!["0"], |column| row.column(column, dialect));
        Ok((sql![conflict, returning, ", ", dialect.spell.as_text(generated)], Rows::Counted))
    }

    /// In `RETURNING`: 1 where the row was there before, and 0 where it is new.
    fn old_rows(&self, plan: &InsertPlan<'_>) -> Result<Sql> {
        let old = plan.target.images.iter().find(|(_, image)| *image == Image::Old);
        Ok(sql!["num_nonnulls(", self.name_of(old.ok_or_else(unsettled)?.0), ".*)"])
    }

    /// A select of the insert's rows that fails unless each is sure to meet `demanded` as stored.
    fn pre_checked(
        &mut self,
        plan: &InsertPlan<'_>,
        demanded: &Condition,
        classes: &[(Arc<Column>, &str)],
    ) -> Result<Sql> {
        let (rows, name) = (self.named_rows(&plan.source)?, self.conditions.alias());
        let mut tests = Vec::new();
        for (column, class) in classes {
            let cell = Row::named(&name).column(column, self.dialect);
            let null = column.nullable.then(|| sql![" OR ", &cell, " IS NULL"]);
            tests.push(sql!["typeof(", cell, ") = '", *class, "'", null]);
        }
        tests.push(self.conditions.predicate(demanded, Row::named(&name))?);
        let checks = Checks::undecided(sql!["(", Sql::join(tests, ") AND ("), ")"]);
        Ok(sql!["SELECT * FROM (", rows, ") AS ", name, " WHERE ", checks.assertion(self.dialect)])
    }

    fn staged_ending(&mut self, plan: &InsertPlan<'_>, keys: KeySource) -> Result<Ending> {
        let (dialect, name) = (self.dialect, self.returned_name(&plan.target));
        let outcomes = match keys {
            KeySource::Returning(outcomes) => outcomes,
            _ => {
                let (finder, first) = self.finder(plan, keys)?;
                if let Some(OnConflict::Touch(_)) = plan.conflict {
                    let select = sql!["SELECT ", dialect.spell.as_text(sql![SKIPPED])];
                    let rows = plan.source.rows.len() as u64;
                    return Ok(Ending {
                        sql: self.conflict_clause(plan, Reporting::ByCount)?,
                        finder,
                        first: Some(sql![format!("SET {SKIPPED} = 0")]),
                        skips: Some(Skips { select: dialect.finish(&select)?, rows }),
                    });
                }
                let sql = self.conflict_clause(plan, Reporting::Silent)?;
                let returns = matches!(finder, Finder::ReturningOr(_));
                let keys = returns
                    .then(|| sql![" RETURNING ", key_texts(&plan.target.key, &name, dialect)]);
                return Ok(Ending { sql: sql![sql, keys], finder, first, skips: None });
            }
        };
        let [inserted, updated, either] =
            [Outcome::Inserted, Outcome::Updated, Outcome::Either].map(Outcome::literal);
        let (outcome, first, reporting) = match outcomes {
            Outcomes::AllInserted => (sql![&inserted], None, Reporting::Silent),
            Outcomes::Unknown => (sql![either], None, Reporting::Silent),
            Outcomes::Reported => {
                match dialect.spell.inserted(&self.target_source(&plan.target)?.1, &name) {
                    Some(Inserted { prelude, test }) => (
                        sql!["CASE WHEN ", test, " THEN ", &inserted, " ELSE ", updated, " END"],
                        prelude,
                        Reporting::Silent,
                    ),
                    None => (
                        sql![OUTCOME],
                        Some(sql![format!("SET {OUTCOME} = {inserted}")]),
                        Reporting::ByVariable,
                    ),
                }
            }
        };
        let reset =
            (reporting == Reporting::ByVariable).then(|| format!(", {OUTCOME} := {inserted}"));
        let items = sql![
            dialect.spell.as_text(outcome),
            ", ",
            key_texts(&plan.target.key, &name, dialect),
            reset
        ];
        Ok(Ending {
            sql: sql![self.conflict_clause(plan, reporting)?, " RETURNING ", items],
            finder: Finder::Returning,
            first,
            skips: None,
        })
    }
}

/// What each row gives the table's `AUTO_INCREMENT` column.
fn key_cells(plan: &InsertPlan<'_>) -> Vec<KeyCell> {
    let table = plan.target.table;
    // The catalog does not say which column of a view has it.
    let of_view = plan.target.key.first().filter(|it| {
        table.kind == TableKind::View && it.ty == ColumnType::Integer && plan.source.leaves_out(it)
    });
    let Some(column) = table.columns.iter().find(|it| it.auto_increment).or(of_view) else {
        return Vec::new();
    };
    if !plan.source.columns.contains(column) {
        return vec![KeyCell::Generated];
    }
    let kind = |cell| match cell {
        Some(Cell::Given(value)) => match (&value.pieces[..], &value.form) {
            ([Piece::Param(at)], _) => KeyCell::Bound(*at),
            (_, Form::Null | Form::Default | Form::Integer(0)) => KeyCell::Generated,
            _ => KeyCell::Given,
        },
        _ => KeyCell::Given,
    };
    let cells: Vec<_> = plan.source.cells(column).map(kind).collect();
    if cells.is_empty() { vec![KeyCell::Given] } else { cells }
}
