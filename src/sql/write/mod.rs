//! Writes.
//!
//! Hidden rows are filtered out, and every row that is touched is checked. Where the database can
//! run the checks inside the statement, it is sent alone. Otherwise it is staged: the rows are
//! locked or learnt by key, written, and then checked as stored, all in one transaction.

mod assign;
mod delete;
mod insert;
mod mariadb;
mod returning;
mod screen;
mod source;
mod stage;
mod target;
mod update;
mod upsert;

use sqlparser::ast::Statement;

use super::rewriter::{Result, Rewriter};
use super::{Rows, Sql, Steps};
use crate::Error;

pub(super) enum Written {
    /// One statement, which can also stand inside `WITH`.
    Single(Sql, Rows),
    Several(Steps),
}

impl Rewriter<'_> {
    /// `with` goes before every statement that holds the caller's own expressions.
    pub fn write(&mut self, statement: &Statement, with: &Sql) -> Result<Written> {
        self.seen.hazards.is_write = true;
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
