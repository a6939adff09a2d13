//! Checks on the rows of a write. A filter drops a row in silence; a check fails the statement.

use std::sync::Arc;

use crate::rule::{Condition, Whose};
use crate::schema::{Column, Table};
use crate::{Denial, Op};

pub(in crate::sql) struct Check {
    pub holds: Condition,
    pub subject: Subject,
    pub denial: Denial,
}

/// What a check asks about. An assignment is given by its position.
#[derive(Clone, Copy)]
pub(in crate::sql) enum Subject {
    Row,
    /// The row, which must not meet the condition.
    NotRow,
    /// The row, unless this assignment leaves its cell as it is.
    RowUnlessUnchanged(usize),
    /// The same, with the assignment's value in the cell.
    ValueUnlessUnchanged(usize),
}

/// What written rows must meet as they are stored.
pub(in crate::sql) struct Verification {
    pub checks: Vec<Check>,
    /// A row must not vouch for itself, or anyone could join a team whose members may add members.
    /// So what reads the target must also hold without the rows that were written.
    pub without_written: Vec<Check>,
    /// The columns that those read of other rows. A row in which they have not changed still counts.
    pub watched: Vec<Arc<Column>>,
}

impl Verification {
    /// For checks that no row could pass by its own word.
    pub(super) fn of(checks: Vec<Check>) -> Verification {
        Verification { checks, without_written: Vec::new(), watched: Vec::new() }
    }
}

/// A row to be checked, as a refusal speaks of it.
#[derive(Clone, Copy)]
pub(super) struct Checked<'a> {
    pub op: Op,
    pub table: &'a Table,
    /// "the row" or "the new row".
    pub noun: &'static str,
}

impl Checked<'_> {
    /// One check for each part of `condition` that must hold, so that a refusal names its cause.
    pub fn checks(&self, condition: &Condition) -> Vec<Check> {
        condition.conjuncts().iter().map(|part| self.check(part, Subject::Row)).collect()
    }

    pub fn check(&self, holds: &Condition, subject: Subject) -> Check {
        Check { holds: holds.clone(), subject, denial: self.failing(holds) }
    }

    pub fn verification(&self, condition: &Condition) -> Option<Verification> {
        self.verification_of(condition, condition)
    }

    /// Only `disturbed` can have come to hold by the write. The rest held before it.
    pub fn verification_of(
        &self,
        condition: &Condition,
        disturbed: &Condition,
    ) -> Option<Verification> {
        let vouched = disturbed.conjuncts().iter().filter(|part| {
            let mut found = false;
            part.walk(&mut |node| {
                found |= matches!(node, Condition::Related(related) if shares_rows(&related.way.table, self.table))
            });
            found
        });
        let mut watched = Vec::new();
        // A view need not show what is read of the table under it, so its rows always count as changed.
        if condition.tables().iter().all(|it| !self.table.traits.bases.contains(&it.id)) {
            vouched.clone().for_each(|part| watch(part, self.table, &mut watched));
        }
        (!condition.is_true()).then(|| Verification {
            watched,
            checks: self.checks(condition),
            without_written: vouched.map(|part| self.check(part, Subject::Row)).collect(),
        })
    }

    pub fn denial(&self, reason: impl Into<String>) -> Denial {
        Denial::new(self.op, self.table.label(), reason)
    }

    /// Why a row that does not meet `condition` is refused.
    pub fn failing(&self, condition: &Condition) -> Denial {
        let sources = condition.sources();
        let message = sources.iter().find_map(|it| it.message.as_deref());
        let labels: Vec<_> = sources.iter().map(|it| it.label.as_str()).collect();
        self.denial(match (message, labels.is_empty()) {
            (Some(message), _) => message.to_owned(),
            (None, false) => format!("{} is outside {}", self.noun, labels.join(" and ")),
            (None, true) => format!("{} is outside the caller's reach", self.noun),
        })
    }
}

/// Collects the columns that `condition` reads of the related rows in `written`.
fn watch(condition: &Condition, written: &Table, all: &mut Vec<Arc<Column>>) {
    for (whose, column) in condition.reads() {
        if matches!(whose, Whose::Related(table) if shares_rows(table, written))
            && all.iter().all(|it| it.name != column.name)
        {
            all.push(column.clone());
        }
    }
}

/// Whether reading `read` shows the rows of `written`.
pub(in crate::sql) fn shares_rows(read: &Table, written: &Table) -> bool {
    let traits = &written.traits;
    read == written || traits.ancestors.contains(&read.id) || traits.bases.contains(&read.id)
}
