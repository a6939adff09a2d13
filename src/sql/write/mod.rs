//! Writes.
//!
//! Hidden rows are filtered out, and every row that is touched is checked. Where the database can
//! run the checks inside the statement, it is sent alone. Otherwise it is staged: the rows are
//! locked or learnt by key, written, and then checked as stored, all in one transaction.

mod assign;
mod delete;
mod insert;
mod returning;
mod source;
mod stage;
mod target;
mod update;
mod upsert;

use sqlparser::ast::Statement;

use super::rewriter::{Result, Rewriter};
use super::{Rows, Sql, Staged};
use crate::Error;

pub(super) enum Written {
    Single(Sql, Rows),
    Staged(Box<Staged>),
}

impl Rewriter<'_> {
    /// `with` goes before every statement that holds the caller's own expressions.
    pub fn write(&mut self, statement: &Statement, with: &Sql) -> Result<Written> {
        let written = self.scoped(|this| match statement {
            Statement::Insert(insert) => this.insert(insert, with),
            Statement::Update(update) => this.update(update, with),
            Statement::Delete(delete) => this.delete(delete, with),
            _ => Err(Error::unsupported("this kind of statement")),
        });
        self.veil = None;
        written
    }
}
