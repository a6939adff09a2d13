//! Parses a statement, and writes it out again with the caller's conditions in it.
//!
//! The text that is sent is never the caller's, and never comes from sqlparser's printer. It is
//! written here, node by node, from the tree that was analysed. Every node is taken apart field
//! by field and anything unrecognised is refused, so a construct that a later sqlparser learns to
//! read either stops this crate from compiling or is refused: it cannot pass unseen.

#[macro_use]
mod text;

mod batch;
mod param;
mod plan;
mod policy;
mod read;
mod rewriter;
mod syntax;
mod write;

use std::collections::BTreeSet;

pub(crate) use batch::Batch;
pub(crate) use param::{Bindings, Wire};
pub(crate) use plan::{
    Finder, Lock, Outcome, Plan, Read, Rows, Single, Staged, Step, Steps, Verify,
};
pub(crate) use policy::gather::Extent;
pub(crate) use policy::keys::{Key, KeyLists};
pub(crate) use policy::probe::{Probe, condition_sql, probe};
pub(crate) use syntax::names::table as table_name;
pub(crate) use text::{Sql, Template};

use crate::Error;
use crate::decide::Decider;
use rewriter::Rewriter;

/// What a write with no `RETURNING` gives back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Want {
    /// No rows.
    AsWritten,
    /// Its rows, whole. sea-query drops `RETURNING` for MariaDB even where sea-orm asked for it.
    Models,
}

/// What a plan is made for, besides the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Request<'a> {
    pub statement: &'a str,
    pub want: Want,
    /// The statement is a [`Batch`] cut to two rows, of this many parameters each.
    pub batch: Option<usize>,
}

/// Plans a statement for a shape of caller. `functions` are those that the application allows.
pub(crate) fn plan(
    request: Request<'_>,
    decider: Decider<'_>,
    functions: &BTreeSet<String>,
) -> Result<Plan, Error> {
    let schema = &decider.policy().schema;
    syntax::parse::with_tree(
        request.statement,
        schema.dialect,
        &schema.server,
        |statement, asides| Rewriter::new(decider, functions, asides, request).statement(statement),
    )
}
