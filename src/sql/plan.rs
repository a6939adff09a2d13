//! What to send for one statement text and one shape of caller.

use std::sync::Arc;

use super::policy::check;
use super::{Extent, Sql, Template};
use crate::decide::Links;
use crate::schema::{Column, Dialect, Table};
use crate::{Denial, Error, Op};

#[derive(Debug)]
pub(crate) struct Plan {
    pub steps: Steps,
    /// What each check refuses with. A verdict is a position here, counted from 1.
    pub refusals: Vec<Denial>,
}

#[derive(Debug)]
pub(crate) enum Steps {
    Read(Read),
    /// A write whose checks are inside it, and make the database abort it.
    Single(Single),
    /// An insert that is first tried in a quicker form, which fails wherever it cannot be sure.
    Screened {
        quick: Template,
        exact: Single,
    },
    /// An update whose checks are inside it, and a guarded select of the row that it names.
    ReadBack {
        update: Template,
        select: Template,
    },
    /// A write that takes several statements, and so a transaction or a savepoint.
    Staged(Box<Staged>),
}

#[derive(Debug)]
pub(crate) struct Read {
    pub statement: Template,
    /// Present where `statement` gathers the caller's keys.
    pub dense: Option<Dense>,
}

/// The same read for a caller who sees much of the table.
#[derive(Debug)]
pub(crate) struct Dense {
    pub statement: Template,
    /// Gives the share of the table that the caller sees, in a hundred.
    pub sample: Template,
    pub extent: Extent,
}

#[derive(Debug)]
pub(crate) struct Single {
    pub statement: Template,
    pub rows: Rows,
}

/// What the rows are that a write returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rows {
    /// Whatever the caller asked for, if anything.
    Callers,
    /// A by-product of the checks.
    Checks,
    /// One for each inserted row, holding its generated key as text. MariaDB reports no count for
    /// a statement that returns rows.
    Counted,
}

#[derive(Debug)]
pub(crate) struct Staged {
    pub dialect: Dialect,
    pub table: Arc<Table>,
    /// What rows are found again by.
    pub key: Vec<Arc<Column>>,
    /// Runs before all else. What it returns, if anything, is the parameter `Earlier`.
    pub prelude: Vec<Template>,
    pub step: Step,
    pub links: Links,
    /// The caller's `RETURNING`, as a select of the written rows in key order.
    pub returning: Option<Sql>,
    /// The keys of the written rows in that same order.
    pub sorted_keys: Sql,
}

/// Every value that these statements return is text.
#[derive(Debug)]
pub(crate) enum Step {
    Insert {
        insert: Template,
        finder: Finder,
        inserted: Option<Verify>,
        updated: Option<Verify>,
        /// Its conflict clause reads other rows, which its own earlier rows may have made visible.
        looks_around: bool,
    },
    /// `lock` returns each row's verdict, its key and its new key.
    Update { lock: Lock, update: Sql, updated: Option<Verify> },
    /// `lock` returns each row's verdict and its key.
    Delete { lock: Lock, delete: Sql },
}

/// Finds and locks the rows of an update or a delete.
#[derive(Debug)]
pub(crate) struct Lock {
    pub statement: Template,
    /// Gives the same for the locked rows, from a snapshot that is newer than the wait for them.
    pub again: Option<Sql>,
}

impl Lock {
    fn weight(&self) -> usize {
        self.statement.weight() + self.again.as_ref().map_or(0, Sql::weight)
    }
}

/// How the keys of inserted rows are learnt.
#[derive(Debug)]
pub(crate) enum Finder {
    /// The insert returns each row's [`Outcome`] and its key.
    Returning,
    /// MySQL: they run on from the first generated key, by the step that this statement returns.
    Generated(Template),
    /// MySQL: they are what this statement returns after the insert and not before it.
    Listed(Template),
}

/// Returns how many of the listed rows there are, and their worst verdict.
#[derive(Debug)]
pub(crate) struct Verify(pub Sql);

/// What an insert did with one of its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Inserted,
    Updated,
    /// Updated to the values that it had. MySQL counts such a row once, and a changed one twice.
    Unchanged,
    /// Left alone. The key is that of the row in the way, which may be hidden.
    Skipped,
    /// Inserted or updated; the database cannot say which, so it must pass as both.
    Either,
}

impl Outcome {
    const ALL: [Outcome; 5] = [
        Outcome::Inserted,
        Outcome::Updated,
        Outcome::Unchanged,
        Outcome::Skipped,
        Outcome::Either,
    ];

    pub(super) fn literal(self) -> String {
        format!("'{}'", self as u8)
    }

    pub fn parse(text: &str) -> Option<Outcome> {
        Outcome::ALL.get(text.parse::<usize>().ok()?).copied()
    }
}

impl Step {
    pub fn op(&self) -> Op {
        match self {
            Step::Insert { .. } => Op::Create,
            Step::Update { .. } => Op::Update,
            Step::Delete { .. } => Op::Delete,
        }
    }
}

impl Plan {
    /// The refusal that a check inside a statement raised, if that is what this error text is.
    pub fn raised(&self, error: &str) -> Option<&Denial> {
        self.refusal(check::raised(error)?)
    }

    /// Whether this error text is that of a quick form that has left the decision to the exact one.
    pub fn is_undecided(error: &str) -> bool {
        check::raised(error) == Some(check::UNDECIDED)
    }

    /// Its statements in order, with `...` for the keys that only running it would tell.
    pub fn outline(&self) -> Result<Vec<Template>, Error> {
        let staged = match &self.steps {
            Steps::Read(Read { statement, .. }) | Steps::Single(Single { statement, .. }) => {
                return Ok(vec![statement.clone()]);
            }
            Steps::Screened { quick, exact } => {
                return Ok(vec![quick.clone(), exact.statement.clone()]);
            }
            Steps::ReadBack { update, select } => return Ok(vec![update.clone(), select.clone()]),
            Steps::Staged(staged) => staged,
        };
        fn sql(verify: &Option<Verify>) -> Option<&Sql> {
            verify.as_ref().map(|verify| &verify.0)
        }
        let returning = staged.returning.as_ref();
        let (first, rest) = match &staged.step {
            Step::Insert { insert, inserted, updated, .. } => {
                (insert, [sql(inserted), sql(updated), returning, None])
            }
            Step::Update { lock, update, updated } => {
                (&lock.statement, [lock.again.as_ref(), Some(update), sql(updated), returning])
            }
            Step::Delete { lock, delete } => {
                (&lock.statement, [lock.again.as_ref(), returning, Some(delete), None])
            }
        };
        let rest = rest.into_iter().flatten().map(|statement| staged.with_keys_elided(statement));
        std::iter::once(Ok(first.clone())).chain(rest).collect()
    }

    pub fn refusal(&self, verdict: usize) -> Option<&Denial> {
        self.refusals.get(verdict.checked_sub(1)?)
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        let refusals =
            self.refusals.iter().map(|each| 128 + each.resource.len() + each.reason.len());
        let steps = match &self.steps {
            Steps::Read(Read { statement, dense }) => {
                statement.weight()
                    + dense
                        .as_ref()
                        .map_or(0, |dense| dense.statement.weight() + dense.sample.weight())
            }
            Steps::Single(Single { statement, .. }) => statement.weight(),
            Steps::Screened { quick, exact } => quick.weight() + exact.statement.weight(),
            Steps::ReadBack { update, select } => update.weight() + select.weight(),
            Steps::Staged(staged) => staged.weight(),
        };
        size_of::<Plan>() + steps + refusals.sum::<usize>()
    }
}

impl Staged {
    fn weight(&self) -> usize {
        let verify =
            |verify: &Option<Verify>| verify.as_ref().map_or(0, |verify| verify.0.weight());
        let step = match &self.step {
            Step::Insert { insert, finder, inserted, updated, .. } => {
                let finder = match finder {
                    Finder::Returning => 0,
                    Finder::Generated(statement) | Finder::Listed(statement) => statement.weight(),
                };
                insert.weight() + finder + verify(inserted) + verify(updated)
            }
            Step::Update { lock, update, updated } => {
                lock.weight() + update.weight() + verify(updated)
            }
            Step::Delete { lock, delete } => lock.weight() + delete.weight(),
        };
        let returning = self.returning.as_ref().map_or(0, Sql::weight);
        size_of::<Staged>()
            + 512
            + step
            + returning
            + self.sorted_keys.weight()
            + self.links.weight()
    }
}
