//! Checks on the rows of a write. A filter drops a row in silence; a check fails the statement.

use super::condition::Row;
use crate::rule::Condition;
use crate::schema::{Dialect, Table};
use crate::sql::Sql;
use crate::sql::rewriter::{Result, Rewriter};
use crate::{Denial, Op};

/// Starts the text that a failed check puts in the database's error. The verdict follows it.
const MARKER: &str = "rowguard_refusal_";
/// The verdict of a check that refuses nothing itself.
pub(in crate::sql) const UNDECIDED: usize = 0;

/// Checks in order. The first to fail gives the verdict.
#[derive(Clone, Default)]
pub(in crate::sql) struct Checks(Vec<(Sql, usize)>);

/// A row to be checked, as a refusal speaks of it.
#[derive(Clone, Copy)]
pub(in crate::sql) struct Checked<'a> {
    pub op: Op,
    pub table: &'a Table,
    /// "the row" or "the new row".
    pub noun: &'static str,
}

impl Checked<'_> {
    pub fn denial(&self, reason: impl Into<String>) -> Denial {
        Denial::new(self.op, self.table.label(), reason)
    }

    /// Why a row that does not meet `condition` is refused.
    pub fn failing(&self, condition: &Condition) -> Denial {
        let (mut labels, mut message) = (Vec::new(), None);
        let mut parts = vec![condition];
        while let Some(part) = parts.pop() {
            match part {
                Condition::From(source, _) => {
                    message = message.or(source.message.as_deref());
                    labels.push(source.label.as_str());
                }
                Condition::Any(inner) | Condition::All(inner) => parts.extend(inner.iter().rev()),
                _ => {}
            }
        }
        self.denial(match (message, labels.is_empty()) {
            (Some(message), _) => message.to_owned(),
            (None, false) => format!("{} is outside {}", self.noun, labels.join(" and ")),
            (None, true) => format!("{} is outside the caller's reach", self.noun),
        })
    }
}

impl Rewriter<'_> {
    /// One check for each part of `condition` that must hold, so that a refusal names its cause.
    pub fn checks(
        &mut self,
        condition: &Condition,
        row: Row<'_>,
        checked: Checked<'_>,
    ) -> Result<Checks> {
        let mut checks = Checks::default();
        for part in condition.conjuncts() {
            let holds = self.conditions.predicate(part, row)?;
            self.check(&mut checks, holds, checked.failing(part));
        }
        Ok(checks)
    }

    pub fn check(&mut self, checks: &mut Checks, holds: Sql, refusal: Denial) {
        self.refusals.push(refusal);
        checks.0.push((holds, self.refusals.len()));
    }
}

impl Checks {
    /// One check, whose failure only says that another statement must decide.
    pub fn screening(holds: Sql) -> Checks {
        Checks(vec![(holds, UNDECIDED)])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn extend(&mut self, more: Checks) {
        self.0.extend(more.0);
    }

    /// The first `count`, and the rest.
    pub fn split_at(&self, count: usize) -> (Checks, Checks) {
        let (first, rest) = self.0.split_at(count.min(self.0.len()));
        (Checks(first.to_vec()), Checks(rest.to_vec()))
    }

    /// An integer: 0 where all hold.
    pub fn verdict(&self) -> Sql {
        self.case(|verdict| verdict.to_string())
    }

    /// A predicate that is true where all hold, and otherwise aborts the statement.
    ///
    /// Each failing expression calls the random function, which no planner evaluates ahead of time.
    pub fn assertion(&self, dialect: Dialect) -> Sql {
        let raise = |verdict| match dialect {
            Dialect::Postgres => format!("CAST('{MARKER}{verdict}_' || random() AS integer)"),
            Dialect::Sqlite => format!("json_extract('0', '{MARKER}{verdict}_' || random())"),
            Dialect::MariaDb | Dialect::MySql => {
                format!("EXP(LENGTH('{MARKER}{verdict}_') + 710 + RAND())")
            }
        };
        sql![self.case(raise), " = 0"]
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

/// The verdict in the text of an error that an assertion raised.
pub(in crate::sql) fn raised(error: &str) -> Option<usize> {
    let (_, rest) = error.split_once(MARKER)?;
    rest.split_once('_')?.0.parse().ok()
}
