//! What to send for one statement text and one shape of caller.

mod numbering;
mod staged;
mod usage;

pub(super) use numbering::{KeyCell, Numbering};
pub(crate) use staged::{
    Comparisons, Concern, Finder, Insertion, KeyLists, Lock, Obstacles, Outcome, Proposed, Skips,
    Staged, Step, Verify,
};
pub(crate) use usage::{Usage, Use};

use super::protect::Extent;
use super::text::{Sql, Template};
use crate::{Denial, Error};

/// Starts the text that a failed check puts in the database's error. The verdict follows it.
const MARKER: &str = "rowguard_refusal_";
/// The verdict of a check that refuses nothing itself.
pub(super) const UNDECIDED: usize = 0;

#[derive(Debug)]
pub(crate) struct Plan {
    pub steps: Steps,
    /// What each check refuses with. A verdict is a position here, counted from 1.
    pub refusals: Vec<Denial>,
    /// What to say in place of the database, when it finds that a foreign key names no row.
    pub dangling: Option<Denial>,
    pub numbering: Numbering,
    /// Present for a guard that has tables on trial.
    pub usage: Option<Box<Usage>>,
}

#[derive(Debug)]
pub(crate) enum Steps {
    Read(Read),
    /// A write whose checks are inside it, and make the database abort it.
    Single(Single),
    /// An insert that is first tried in a quicker form, which fails wherever it cannot be sure.
    PreChecked {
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

impl Plan {
    /// The refusal that a check inside a statement raised, if that is what this error text is.
    pub fn raised(&self, error: &str) -> Option<&Denial> {
        self.refusal(raised(error)?)
    }

    /// Whether this error text is that of a quick form that has left the decision to the exact one.
    pub fn is_undecided(error: &str) -> bool {
        raised(error) == Some(UNDECIDED)
    }

    /// Its statements in order, with `...` for the keys that only running it would tell.
    pub fn outline(&self) -> Result<Vec<Template>, Error> {
        let staged = match &self.steps {
            Steps::Read(Read { statement, .. }) | Steps::Single(Single { statement, .. }) => {
                return Ok(vec![statement.clone()]);
            }
            Steps::PreChecked { quick, exact } => {
                return Ok(vec![quick.clone(), exact.statement.clone()]);
            }
            Steps::ReadBack { update, select } => return Ok(vec![update.clone(), select.clone()]),
            Steps::Staged(staged) => staged,
        };
        fn sql(verify: &Option<Verify>) -> Option<&Sql> {
            verify.as_ref().map(|verify| &verify.0)
        }
        let returning = staged.returning.as_ref();
        let compared = staged.comparisons.checks.iter().map(|(_, verify)| Some(&verify.0));
        let (first, written, rest) = match &staged.step {
            Step::Insert(it) => {
                let rest = [sql(&it.inserted), sql(&it.updated), returning];
                (&it.insert, [sql(&it.referring), None], rest)
            }
            Step::Update { lock, update, updated, .. } => (
                &lock.statement,
                [lock.again.as_ref(), Some(update)],
                [sql(updated), returning, None],
            ),
            Step::Delete { lock, delete } => {
                (&lock.statement, [lock.again.as_ref(), returning], [Some(delete), None, None])
            }
        };
        let rest = written.into_iter().chain(compared).chain(rest).flatten();
        let rest = rest.map(|statement| staged.with_keys_elided(statement));
        std::iter::once(Ok(first.clone())).chain(rest).collect()
    }

    pub fn refusal(&self, verdict: usize) -> Option<&Denial> {
        self.refusals.get(verdict.checked_sub(1)?)
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        let refusals = self
            .refusals
            .iter()
            .chain(&self.dangling)
            .map(|it| 128 + it.resource.len() + it.reason.len());
        let steps = match &self.steps {
            Steps::Read(Read { statement, dense }) => {
                statement.weight()
                    + dense
                        .as_ref()
                        .map_or(0, |dense| dense.statement.weight() + dense.sample.weight())
            }
            Steps::Single(Single { statement, .. }) => statement.weight(),
            Steps::PreChecked { quick, exact } => quick.weight() + exact.statement.weight(),
            Steps::ReadBack { update, select } => update.weight() + select.weight(),
            Steps::Staged(staged) => staged.weight(),
        };
        let usage = self.usage.as_deref().map_or(0, Usage::weight);
        let numbering = size_of_val(&*self.numbering.cells);
        size_of::<Plan>() + steps + refusals.sum::<usize>() + usage + numbering
    }
}

/// What a check that fails with this verdict puts in the database's error.
pub(super) fn marker(verdict: usize) -> String {
    format!("{MARKER}{verdict}_")
}

fn raised(error: &str) -> Option<usize> {
    let (_, rest) = error.split_once(MARKER)?;
    rest.split_once('_')?.0.parse().ok()
}
