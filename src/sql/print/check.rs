//! Checks, as expressions that give a verdict or abort the statement.

use super::Printer;
use super::condition::Row;
use crate::sql::common::Result;
use crate::sql::dialect::Dialect;
use crate::sql::plan::{UNDECIDED, marker};
use crate::sql::protect::{Assigned, Check, Subject};
use crate::sql::text::{Sql, unsettled};

/// Predicates in order, each with its verdict. The first to fail gives the verdict.
#[derive(Clone, Default)]
pub(super) struct Checks(Vec<(Sql, usize)>);

impl Printer<'_> {
    /// `assigned` are the assignments that the checks may refer to.
    pub(super) fn checks(
        &mut self,
        checks: &[Check],
        row: Row<'_>,
        assigned: &[Assigned<'_>],
    ) -> Result<Checks> {
        let mut all = Checks::default();
        for Check { holds, subject, denial } in checks {
            let holds = match *subject {
                Subject::Row => self.conditions.predicate(holds, row)?,
                // Not its negation, which a cell that cannot be compared does not meet either.
                Subject::NotRow => {
                    let holds = self.conditions.predicate(holds, row)?;
                    sql!["CASE WHEN ", holds, " THEN 1 ELSE 0 END = 0"]
                }
                Subject::RowUnlessUnchanged(at) | Subject::ValueUnlessUnchanged(at) => {
                    let each = assigned.get(at).ok_or_else(unsettled)?;
                    let value = self.optional(each.value.filter(|_| each.repeatable))?;
                    let moved = value
                        .as_ref()
                        .filter(|_| matches!(subject, Subject::ValueUnlessUnchanged(_)));
                    let moved = moved.map(|value| (&**each.column, value));
                    let tested = Row { replaced: moved.as_slice(), ..row };
                    let cell = row.column(each.column, self.dialect);
                    let same = value
                        .as_ref()
                        .map(|value| self.dialect.spell.unchanged(&cell, each.column, value));
                    sql![
                        "(",
                        self.conditions.predicate(holds, tested)?,
                        ")",
                        same.map(|it| sql![" OR (", it, ")"])
                    ]
                }
            };
            self.refusals.push(denial.clone());
            all.0.push((holds, self.refusals.len()));
        }
        Ok(all)
    }
}

impl Checks {
    /// One check, whose failure only says that another statement must decide.
    pub fn undecided(holds: Sql) -> Checks {
        Checks(vec![(holds, UNDECIDED)])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn and(mut self, more: Checks) -> Checks {
        self.0.extend(more.0);
        self
    }

    /// The same checks, which a row that meets `exempt` passes.
    pub fn unless(self, exempt: &Sql) -> Checks {
        Checks(
            self.0
                .into_iter()
                .map(|(holds, verdict)| (sql![exempt, " OR (", holds, ")"], verdict))
                .collect(),
        )
    }

    /// An integer: 0 where all hold.
    pub fn verdict(&self) -> Sql {
        self.case(|verdict| verdict.to_string())
    }

    /// A predicate that is true where all hold, and otherwise aborts the statement.
    pub fn assertion(&self, dialect: &Dialect) -> Sql {
        sql![self.case(|verdict| dialect.spell.raise(&marker(verdict))), " = 0"]
    }

    /// That, unless there is nothing to check.
    pub fn asserted(&self, dialect: &Dialect) -> Option<Sql> {
        (!self.is_empty()).then(|| self.assertion(dialect))
    }

    fn case(&self, failed: impl Fn(usize) -> String) -> Sql {
        if self.is_empty() {
            return sql!["0"];
        }
        // A predicate that is NULL has not held.
        let arms = self.0.iter().map(|(holds, verdict)| {
            sql![" WHEN CASE WHEN ", holds, " THEN 1 ELSE 0 END = 0 THEN ", failed(*verdict)]
        });
        sql!["CASE", Sql::join(arms, ""), " ELSE 0 END"]
    }
}
