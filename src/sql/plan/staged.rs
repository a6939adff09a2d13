//! A write that takes several statements. Its rows are found again by their keys, which make the
//! round trip as text, whatever their type.

use std::ops::Range;
use std::sync::Arc;

use crate::Op;
use crate::decide::Links;
use crate::schema::{Column, Table};
use crate::sql::common::Result;
use crate::sql::dialect::{Behaviour, Dialect, Key};
use crate::sql::protect::{Finding, Judged, Returns};
use crate::sql::text::{KeyList, Param, Sql, Template};

#[derive(Debug)]
pub(crate) struct Staged {
    pub(in crate::sql) dialect: &'static Dialect,
    pub table: Arc<Table>,
    /// What rows are found again by.
    pub key: Vec<Arc<Column>>,
    pub finding: Finding,
    /// Runs before all else. What it returns, if anything, is the parameter `Earlier`.
    pub prelude: Vec<Template>,
    pub step: Step,
    pub links: Links,
    /// The caller's `RETURNING`, as a select of the written rows in key order.
    pub returning: Option<Sql>,
    /// The keys of the written rows in that same order.
    pub sorted_keys: Sql,
    /// Gives each row's key and then texts, which change if what it can vouch by does.
    pub imprints: Option<Sql>,
    pub comparisons: Comparisons,
    /// Each runs triggers that would wait for the commit, the first the most.
    pub deferred: Vec<String>,
}

/// Every value that these statements return is text.
#[derive(Debug)]
pub(crate) enum Step {
    Insert(Box<Insertion>),
    /// `lock` returns each row's verdict, its key and its new key.
    Update {
        lock: Lock,
        update: Sql,
        updated: Option<Verify>,
        returns: Returns,
    },
    /// `lock` returns each row's verdict and its key.
    Delete {
        lock: Lock,
        delete: Sql,
    },
}

#[derive(Debug)]
pub(crate) struct Insertion {
    pub insert: Template,
    pub finder: Finder,
    /// Present where more rows may be stored than are counted, and at least these must be.
    pub proposed: Option<Proposed>,
    pub skips: Option<Skips>,
    pub in_the_way: Option<Obstacles>,
    /// Of the keys of the inserted rows.
    pub referring: Option<Verify>,
    pub inserted: Option<Verify>,
    pub updated: Option<Verify>,
    /// Of a row that was skipped: whether the caller may read it. It is there only for a model.
    pub readable: Option<Verify>,
    /// Its conflict clause reads other rows, which its own earlier rows may have made visible.
    pub looks_around: bool,
    /// Its table is on trial, so a row that fails its check is only noted.
    pub observes: bool,
}

/// MySQL counts a row that it skips like one that it inserts.
#[derive(Debug)]
pub(crate) struct Skips {
    /// Returns how many it skipped.
    pub select: Template,
    /// How many were listed.
    pub rows: u64,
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
    /// They are what this statement returns after the insert and not before it.
    Listed(Template),
    /// They are what this statement returns after it.
    Afterwards(Template),
    /// As [`Finder::Returning`] if all its rows come back and stay, and else as [`Finder::Afterwards`].
    ReturningOr(Template),
}

/// How many rows an insert lists.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Proposed {
    Rows(usize),
    /// As many as its values fill, at this many each.
    Batch(usize),
}

impl Proposed {
    pub fn rows(self, values: usize) -> usize {
        match self {
            Proposed::Rows(count) => count,
            Proposed::Batch(width) => values / width.max(1),
        }
    }
}

/// Locks the rows that are in an upsert's way, and returns each one's verdict and key.
#[derive(Debug)]
pub(crate) struct Obstacles {
    pub statement: Template,
    pub judged: Judged,
}

/// Returns how many of the listed rows there are, and their worst verdict.
#[derive(Debug)]
pub(crate) struct Verify(pub Sql);

/// The checks that depend on what an updated row was before.
#[derive(Debug, Default)]
pub(crate) struct Comparisons {
    /// Gives each row's key, and then the texts that are its state.
    pub states: Option<Sql>,
    pub checks: Vec<(Concern, Verify)>,
}

/// The rows that a comparison is for, by positions in their states.
#[derive(Debug)]
pub(crate) enum Concern {
    All,
    /// Those in which these texts have changed.
    Changed(Range<usize>),
    /// Those in which this text was not `1`.
    Unmet(usize),
}

impl Concern {
    /// A row whose state is not known is checked.
    pub fn includes(&self, before: Option<&[String]>, after: Option<&[String]>) -> bool {
        match self {
            Concern::All => true,
            Concern::Changed(at) => {
                let [before, after] = [before, after].map(|state| state?.get(at.clone()));
                before.is_none() || before != after
            }
            Concern::Unmet(at) => before.and_then(|it| it.get(*at)).is_none_or(|it| it != "1"),
        }
    }
}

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

    pub(in crate::sql) fn literal(self) -> String {
        format!("'{}'", self as u8)
    }

    pub fn parse(text: &str) -> Option<Outcome> {
        Outcome::ALL.get(text.parse::<usize>().ok()?).copied()
    }
}

impl Step {
    pub fn op(&self) -> Op {
        match self {
            Step::Insert(_) => Op::Create,
            Step::Update { .. } => Op::Update,
            Step::Delete { .. } => Op::Delete,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct KeyLists<'a> {
    pub subject: &'a [Key],
    pub written: &'a [Key],
}

impl<'a> KeyLists<'a> {
    /// For a statement about all that was written.
    pub fn of(keys: &'a [Key]) -> Self {
        KeyLists { subject: keys, written: keys }
    }
}

impl Staged {
    /// Whether an upsert counts a changed row twice, and reports its first new key.
    pub fn counts_changed_rows_twice(&self) -> bool {
        self.dialect.has(Behaviour::CountsChangedRowsTwice)
    }

    /// The statement that gives what the caller asked to have returned.
    pub fn giving_rows(&self) -> Option<&Sql> {
        match &self.step {
            Step::Update { update, returns: Returns::Rows, .. } => Some(update),
            _ => self.returning.as_ref(),
        }
    }

    /// One of this write's statements, for these keys.
    pub fn with_keys(&self, statement: &Sql, lists: KeyLists<'_>) -> Result<Template> {
        self.dialect.finish(&statement.replacing(|param| {
            let Param::Keys { row, list } = param else { return None };
            Some(match (list, lists) {
                (KeyList::Subject, KeyLists { subject: keys, .. })
                | (KeyList::Written, KeyLists { written: keys, .. }) => match keys {
                    [] => sql!["1 = 0"],
                    _ => self.dialect.spell.among_keys(&self.key_cells(row), &self.key, keys),
                },
            })
        }))
    }

    /// A select of where these rows are now, if a write moves them.
    pub fn followed(&self, keys: &[Key]) -> Option<Result<Template>> {
        let moves = self.finding == Finding::Place && !keys.is_empty();
        Some(self.dialect.finish(&moves.then(|| self.dialect.spell.followed(keys))??))
    }

    pub(super) fn with_keys_elided(&self, statement: &Sql) -> Result<Template> {
        self.dialect.finish(&statement.replacing(|param| match param {
            Param::Keys { row, .. } => {
                Some(sql!["(", Sql::list(self.key_cells(row)), ") IN (...)"])
            }
            _ => None,
        }))
    }

    fn key_cells(&self, row: &str) -> Vec<Sql> {
        self.key.iter().map(|column| sql![row, ".", self.dialect.quote(&column.name)]).collect()
    }

    pub(super) fn weight(&self) -> usize {
        let verify =
            |verify: &Option<Verify>| verify.as_ref().map_or(0, |verify| verify.0.weight());
        let step = match &self.step {
            Step::Insert(insertion) => {
                let Insertion { insert, finder, in_the_way, inserted, updated, readable, .. } =
                    &**insertion;
                let finder = match finder {
                    Finder::Returning => 0,
                    Finder::Generated(statement)
                    | Finder::Listed(statement)
                    | Finder::Afterwards(statement)
                    | Finder::ReturningOr(statement) => statement.weight(),
                };
                let in_the_way = in_the_way.as_ref().map_or(0, |it| it.statement.weight());
                let checks = [&insertion.referring, inserted, updated, readable].map(verify);
                let checks: usize = checks.iter().sum();
                size_of::<Insertion>() + insert.weight() + finder + in_the_way + checks
            }
            Step::Update { lock, update, updated, .. } => {
                lock.weight() + update.weight() + verify(updated)
            }
            Step::Delete { lock, delete } => lock.weight() + delete.weight(),
        };
        let Comparisons { states, checks } = &self.comparisons;
        let selects = self.returning.iter().chain(&self.imprints).chain(states);
        let selects: usize =
            selects.chain(checks.iter().map(|(_, it)| &it.0)).map(Sql::weight).sum();
        size_of::<Staged>() + 512 + step + selects + self.sorted_keys.weight() + self.links.weight()
    }
}
