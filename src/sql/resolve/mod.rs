//! Binds every table and column of a [`Tree`] as its database would, or refuses the statement.
//! It knows nothing of the policy.

mod bound;
mod from;
mod list;
mod name;
mod numbering;
mod query;
mod relation;
mod scope;
mod write;

use std::collections::HashSet;
use std::sync::Arc;

pub(super) use bound::{Binding, ColumnId, Reference, Resolved, Role, SelectUse, Star, WriteUse};
pub(super) use relation::{Image, Kind, Usage};

use super::common::Result;
use super::dialect::Dialect;
use super::syntax::{Language, Statement, Tree};
use crate::base::limits::{NAME_COMPARISONS, STATEMENT_COLUMNS};
use crate::schema::{Schema, Table};
use crate::{Error, Op};
use query::CteState;
use scope::Scope;

/// Why a statement cannot be bound, and the tables that it was seen to use before that.
pub(super) struct Unresolved<'a> {
    pub error: Error,
    pub tables: Vec<(&'a Arc<Table>, Op)>,
}

struct Resolver<'a> {
    language: Language<'a>,
    dialect: &'static Dialect,
    schema: &'a Schema,
    out: Resolved<'a>,
    tables: Vec<(&'a Arc<Table>, Op)>,
    ctes: Vec<CteState>,
    /// The names under which relations are sent, in lower case. No two share one, so that a
    /// qualified column cannot be taken from another.
    taken: HashSet<String>,
    /// Whether it is inside a derived table that cannot be merged.
    materialized: bool,
    columns: usize,
    comparisons: usize,
}

pub(super) fn resolve<'a>(
    tree: &'a Tree,
    schema: &'a Schema,
    language: Language<'a>,
) -> std::result::Result<Resolved<'a>, Unresolved<'a>> {
    let mut resolver = Resolver {
        language,
        dialect: language.dialect,
        schema,
        out: Resolved::new(tree, &schema.namespace),
        tables: Vec::new(),
        ctes: std::iter::repeat_with(CteState::default).take(tree.ids.ctes).collect(),
        taken: HashSet::new(),
        materialized: false,
        columns: 0,
        comparisons: 0,
    };
    let result = match &tree.statement {
        Statement::Read(query) => resolver.query(query, Role::Result, &Scope::ROOT),
        Statement::Write(with, write) => {
            resolver.write(write, with.as_ref(), Role::Result, &Scope::ROOT)
        }
    };
    match result {
        Ok(()) => Ok(resolver.out),
        Err(error) => Err(Unresolved { error, tables: resolver.tables }),
    }
}

impl Resolver<'_> {
    /// Each `SELECT * FROM t a, t b` doubles the columns, so their number has a limit of its own.
    fn count_columns(&mut self, more: usize) -> Result<()> {
        self.columns += more;
        match self.columns > STATEMENT_COLUMNS {
            true => {
                Err(Error::unsupported(format!("more than {STATEMENT_COLUMNS} columns in all")))
            }
            false => Ok(()),
        }
    }

    /// A name is looked up by a search, which is only quick among a few.
    fn count_comparisons(&mut self, more: usize) -> Result<()> {
        self.comparisons += more;
        match self.comparisons > NAME_COMPARISONS {
            true => Err(Error::unsupported("so many names among so many columns")),
            false => Ok(()),
        }
    }

    fn same_table(&self, one: &str, other: &str) -> bool {
        self.dialect.same_table(one, other, self.language.server)
    }
}
