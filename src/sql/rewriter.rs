//! The state of one rewrite. Each kind of node has its own file of methods.

use std::collections::BTreeSet;

use sqlparser::ast::{Query, SetExpr, Statement};

use super::plan::Dense;
use super::policy::condition::Conditions;
use super::read::mariadb::Hazards;
use super::read::scope::{Cte, Mention, Relation, Veil};

use super::syntax::tokens::Asides;
use super::write::Written;
use super::{Extent, Plan, Read, Request, Rows, Single, Sql, Steps, Want};
use crate::decide::Decider;
use crate::schema::Dialect;
use crate::{Denial, Error};

pub(super) type Result<T> = std::result::Result<T, Error>;

pub(super) struct Rewriter<'a> {
    pub decider: Decider<'a>,
    pub dialect: Dialect,
    /// The functions that the application allows, in lower case.
    pub functions: &'a BTreeSet<String>,
    pub asides: &'a Asides,
    pub want: Want,
    /// The width of a batch's rows, until they have been found.
    pub batch: Option<usize>,
    pub gathering: Gathering,
    pub conditions: Conditions,
    pub refusals: Vec<Denial>,
    /// The common table expressions in scope, innermost last.
    pub ctes: Vec<Cte>,
    /// The relations of each enclosing `FROM`, innermost last.
    pub scopes: Vec<Vec<Relation>>,
    /// The target of the write that is being rewritten, where it has hidden columns.
    pub veil: Option<Veil>,
    pub seen: Seen,
}

/// Whether a read's conditions may take their gathering form.
pub(super) enum Gathering {
    Never,
    Allowed,
    /// One has. This select tells how much of its table the caller sees.
    Used(Sql, Extent),
}

/// Running counts. The difference across an expression tells what is in it.
#[derive(Default)]
pub(super) struct Seen {
    pub subqueries: usize,
    /// Calls that need not give the same value twice.
    pub unstable_calls: usize,
    /// References to a target's hidden columns.
    pub stand_ins: usize,
    /// Names with no qualifier that are those of a target's hidden columns.
    pub bare_hidden_names: usize,
    pub hazards: Hazards,
    /// The tables of the last select that were given another name, for its row locks.
    pub renamed: Vec<(String, String)>,
    /// `(a, b) IN (SELECT ...)`.
    pub row_in_subquery: bool,
    /// Writes inside `WITH`.
    pub nested_writes: usize,
    /// Columns of relations and of select lists, whose names are copied from one to the next.
    pub listed_columns: usize,
    /// Each column that was referred to, while someone is listening.
    pub columns: Option<Vec<Mention>>,
    /// Those in a write's leading `WITH` that may be of no table in it. SQLite looks them up where
    /// the expression is used, and so in the target.
    pub open_names: Vec<Mention>,
}

/// Refuses `construct` if it is present.
pub(super) fn refuse(present: bool, construct: &str) -> Result<()> {
    if present { Err(Error::unsupported(construct)) } else { Ok(()) }
}

/// Runs `work` with room on the stack for one more level of a deep tree.
pub(super) fn deeper<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, work)
}

impl<'a> Rewriter<'a> {
    pub fn new(
        decider: Decider<'a>,
        functions: &'a BTreeSet<String>,
        asides: &'a Asides,
        request: Request<'_>,
    ) -> Self {
        let dialect = decider.policy().schema.dialect;
        Rewriter {
            decider,
            dialect,
            functions,
            asides,
            want: request.want,
            batch: request.batch,
            gathering: Gathering::Never,
            conditions: Conditions::new(dialect),
            refusals: Vec::new(),
            ctes: Vec::new(),
            scopes: Vec::new(),
            veil: None,
            seen: Seen::default(),
        }
    }

    pub fn statement(mut self, statement: &Statement) -> Result<Plan> {
        let steps = match statement {
            Statement::Query(query) => match as_write(query) {
                Some(write) => {
                    self.seen.columns = (self.dialect == Dialect::Sqlite).then(Vec::new);
                    let with = self.with(query.with.as_ref())?;
                    let heard = self.seen.columns.take().into_iter().flatten();
                    self.seen.open_names = heard.filter(|name| !name.in_scope).collect();
                    self.top_write(write, &with)?
                }
                None => self.top_read(query)?,
            },
            write => self.top_write(write, &Sql::default())?,
        };
        // MariaDB rejects a subquery in the left row, even from a merged table, and can crash afterwards.
        let unsafe_row = self.dialect == Dialect::MariaDb
            && self.seen.row_in_subquery
            && self.conditions.masks_by_subquery;
        refuse(unsafe_row, "`(a, b) IN (SELECT ...)` beside a field that is hidden row by row")?;
        refuse(self.batch.is_some(), "a batch whose rows were not found")?;
        Ok(Plan { steps, refusals: self.refusals })
    }

    fn top_read(&mut self, query: &Query) -> Result<Steps> {
        let dialect = self.dialect;
        // A locked row is checked again when it has changed, which gathered keys would not show.
        if self.asides.locks.is_empty() {
            self.gathering = Gathering::Allowed;
        }
        let statement = self.top_query(query)?.finish(dialect)?;
        let (statement, dense) = match std::mem::replace(&mut self.gathering, Gathering::Never) {
            Gathering::Never | Gathering::Allowed => (statement, None),
            Gathering::Used(sample, extent) => {
                self.refusals.clear();
                let plain = self.top_query(query)?.finish(dialect)?;
                if self.seen.nested_writes > 0 {
                    (plain, None)
                } else {
                    (
                        statement,
                        Some(Dense { statement: plain, sample: sample.finish(dialect)?, extent }),
                    )
                }
            }
        };
        Ok(match self.seen.nested_writes {
            0 => Steps::Read(Read { statement, dense }),
            _ => Steps::Single(Single { statement, rows: Rows::Callers }),
        })
    }

    fn top_write(&mut self, write: &Statement, with: &Sql) -> Result<Steps> {
        match self.write(write, with)? {
            Written::Single(sql, rows) => {
                Ok(Steps::Single(Single { statement: sql.finish(self.dialect)?, rows }))
            }
            Written::Several(steps) => {
                refuse(
                    self.seen.nested_writes > 0,
                    "a write in `WITH` before a write that is checked in stages",
                )?;
                Ok(steps)
            }
        }
    }

    /// Maps each item, and joins the results with commas.
    pub fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut each: impl FnMut(&mut Self, T) -> Result<Sql>,
    ) -> Result<Sql> {
        let items: Result<Vec<_>> = items.into_iter().map(|item| each(self, item)).collect();
        Ok(Sql::list(items?))
    }
}

/// The write in `WITH ... UPDATE`, which sqlparser reads as a query.
fn as_write(query: &Query) -> Option<&Statement> {
    let bare = query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none()
        && query.locks.is_empty();
    match &*query.body {
        SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) if bare => {
            Some(write)
        }
        _ => None,
    }
}
