//! An insert's conflict clause.

use super::Printer;
use super::condition::Row;
use crate::sql::common::Result;
use crate::sql::dialect::Syntax;
use crate::sql::plan::Outcome;
use crate::sql::protect::{Assigned, InsertPlan, OnConflict, Stored};
use crate::sql::text::Sql;

/// The MariaDB session variable through which the update tells `RETURNING` what became of a row.
pub(super) const OUTCOME: &str = "@rowguard_outcome";

/// The MySQL session variable in which the update counts the rows that it leaves alone.
pub(super) const SKIPPED: &str = "@rowguard_skipped";

/// What the update tells of its rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reporting {
    Silent,
    /// Each one's outcome, in [`OUTCOME`].
    ByVariable,
    /// How many there are, in [`SKIPPED`].
    ByCount,
}

impl Printer<'_> {
    pub(super) fn conflict_clause(
        &mut self,
        plan: &InsertPlan<'_>,
        reporting: Reporting,
    ) -> Result<Sql> {
        let Some((conflict, action)) = plan.insert.conflict.as_ref().zip(plan.conflict.as_ref())
        else {
            return Ok(Sql::default());
        };
        let (dialect, row) = (self.dialect, Row::named(self.name_of(plan.target.id)));
        let reports = reporting == Reporting::ByVariable;
        let report = |outcome: Sql| sql![format!("({OUTCOME} := "), outcome, ") <> ''"];
        let rest = match action {
            OnConflict::Nothing => Sql::default(),
            OnConflict::Touch(column) => {
                let cell = row.column(column, dialect);
                let once = |told: Sql| sql!["CASE WHEN ", told, " THEN ", &cell, " END"];
                let value = match reporting {
                    Reporting::Silent => cell.clone(),
                    Reporting::ByVariable => once(report(sql![Outcome::Skipped.literal()])),
                    Reporting::ByCount => once(sql![format!("({SKIPPED} := {SKIPPED} + 1) > 0")]),
                };
                sql![cell, " = ", value]
            }
            OnConflict::Update(update) => {
                let assigned = &update.assigned;
                let of_row = if plan.judges_beforehand() { &[][..] } else { &update.row };
                let of_row = self.checks(of_row, row, assigned)?;
                let of_fields = self.checks(&update.fields, row, assigned)?;
                match self.optional(conflict.only_if.as_ref())? {
                    // The caller's own condition must not see a hidden row, and a row that it
                    // leaves alone has no field set.
                    Some(only_if) => {
                        let inner = sql![
                            "CASE WHEN (",
                            only_if,
                            ") THEN ",
                            of_fields.assertion(dialect),
                            " END"
                        ];
                        let filter = sql![
                            " WHERE CASE WHEN ",
                            of_row.assertion(dialect),
                            " THEN ",
                            inner,
                            " END"
                        ];
                        sql![self.set_list(row, assigned, None)?, filter]
                    }
                    None if dialect.parses(Syntax::OnDuplicateKey) => {
                        let outcome =
                            reports.then(|| self.change(row, assigned)).transpose()?.map(report);
                        let carried =
                            of_row.and(of_fields).asserted(dialect).into_iter().chain(outcome);
                        let carried = Some(Sql::join(carried, " AND ")).filter(|it| !it.is_empty());
                        self.set_list(row, assigned, carried)?
                    }
                    None => {
                        let filter = Sql::clause("WHERE", of_row.and(of_fields).asserted(dialect));
                        sql![self.set_list(row, assigned, None)?, filter]
                    }
                }
            }
        };
        Ok(sql![self.expr(&conflict.head)?, rest])
    }

    /// Whether the assignments change the row, which only its count depends on. Each value is
    /// worked out once more on the row as it was, which is what it reads if nothing changes.
    fn change(&mut self, row: Row<'_>, assigned: &[Assigned<'_>]) -> Result<Sql> {
        let (same, changed) = (Outcome::Unchanged.literal(), Outcome::Updated.literal());
        let mut tests = Vec::new();
        for each in assigned {
            let cell = row.column(each.column, self.dialect);
            let value = match self.optional(each.value.filter(|it| !it.calls_application))? {
                None if each.value.is_none() => sql!["DEFAULT(", &cell, ")"],
                None => return Ok(sql![changed]),
                Some(_) if each.stored == Stored::Cell => cell.clone(),
                Some(value) => value,
            };
            tests.push(self.dialect.spell.unchanged(&cell, each.column, &value));
        }
        Ok(sql!["CASE WHEN ", Sql::join(tests, " AND "), " THEN ", same, " ELSE ", changed, " END"])
    }
}
