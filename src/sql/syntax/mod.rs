//! From text to a [`Tree`]. It knows nothing of tables.
//!
//! sqlparser's tree is taken apart field by field and anything unrecognised is refused, so a
//! construct that a later sqlparser learns to read either stops this crate from compiling or is
//! refused: it cannot pass unseen.

#[macro_use]
mod expr;

mod batch;
mod ident;
mod items;
mod literal;
mod lower;
mod operators;
mod outline;
mod parse;
mod script;
mod setting;
mod tokens;
mod tree;
mod types;
mod verbatim;

use std::collections::BTreeSet;

pub(crate) use batch::Batch;
pub(super) use expr::{Expr, Form, Piece, Search, SearchKind};
pub(super) use ident::Ident;
pub(super) use outline::outline;
pub(super) use script::split;
pub(super) use setting::setting;
pub(super) use tree::*;

use super::common::Result;
use super::dialect::Dialect;
use crate::schema::Server;

/// What a write gives back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Want {
    /// What its `RETURNING` lists, if it has one.
    AsWritten,
    /// The same for sea-orm on MariaDB, which expects the whole rows where it has listed nothing.
    Models,
}

/// What the application vouches for, named as statements name it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Allowed {
    pub functions: BTreeSet<String>,
    pub operators: BTreeSet<String>,
    pub settings: BTreeSet<String>,
}

/// All that the meaning of a text depends on.
#[derive(Clone, Copy)]
pub(super) struct Language<'a> {
    pub dialect: &'static Dialect,
    pub server: &'a Server,
    pub allowed: &'a Allowed,
    pub reads_catalogs: bool,
}

/// Reads one statement and hands its tree to `work`, on a stack that is deep enough for it.
pub(super) fn with_tree<T>(
    text: &str,
    language: Language<'_>,
    want: Want,
    work: impl FnOnce(&Tree) -> Result<T>,
) -> Result<T> {
    parse::with_statement(text, language, |statement, deferred, texts| {
        work(&lower::lower(statement, deferred, texts, language, want)?)
    })
}
