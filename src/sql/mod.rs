//! Reads a statement, and writes it out again with the caller's conditions in it.
//!
//! The text that is sent is never the caller's, and never comes from sqlparser's printer. Each
//! folder imports only from those that are declared before it here.

mod common;

#[macro_use]
mod text;

mod dialect;

mod syntax;

mod resolve;

mod protect;

mod plan;

mod print;

pub(crate) use dialect::Key;
pub(crate) use plan::{
    Concern, Finder, Insertion, KeyLists, Lock, Obstacles, Outcome, Plan, Read, Rows, Single,
    Skips, Staged, Step, Steps, Usage, Use, Verify,
};
pub(crate) use print::{Probe, condition_sql, probe};
pub(crate) use protect::{Extent, Finding, Judged, Returns};
pub(crate) use syntax::{Allowed, Batch, Want};
pub(crate) use text::{Bindings, Sql, Template};

use crate::Error;
use crate::decide::Decider;
use crate::principal::Lifted;
use crate::schema::{self, Column, Scalar, Schema, Table};
use dialect::Dialect;
use syntax::Language;

/// What a plan is made for, besides the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Request<'a> {
    pub statement: &'a str,
    pub want: Want,
    /// The statement is a [`Batch`] cut to two rows, of this many parameters each.
    pub batch: Option<usize>,
    /// The plan is to have its [`Usage`].
    pub tells_usage: bool,
}

/// Plans a statement for a shape of caller.
pub(crate) fn plan(
    request: Request<'_>,
    decider: Decider<'_>,
    allowed: &Allowed,
) -> Result<Plan, Error> {
    let schema = &decider.policy().schema;
    let dialect = Dialect::of(schema.dialect);
    let reads_catalogs = *decider.lifted == Lifted::Everything;
    let language = Language { dialect, server: &schema.server, allowed, reads_catalogs };
    syntax::with_tree(request.statement, language, request.want, |tree| {
        // A caller who may not use a table does not learn which columns it lacks.
        let resolved = resolve::resolve(tree, schema, language)
            .or_else(|failed| protect::gate(&failed.tables, decider).and(Err(failed.error)))?;
        let protected = protect::protect(&resolved, decider, dialect)?;
        let usage = request.tells_usage.then(|| Box::new(Usage::of(&resolved, &protected)));
        Ok(Plan { usage, ..print::print(&resolved, &protected, dialect, request.batch)? })
    })
}

/// The statements of a string that may have several.
pub(crate) fn split<'t>(text: &'t str, schema: &Schema) -> Result<Vec<&'t str>, Error> {
    syntax::split(text, Dialect::of(schema.dialect), &schema.server)
}

/// A statement's text without its values.
pub(crate) fn outline(text: &str, schema: &Schema) -> String {
    syntax::outline(text, Dialect::of(schema.dialect), schema)
}

/// Whether a text starts as one does that changes a setting.
pub(crate) fn is_setting(text: &str, dialect: schema::Dialect) -> bool {
    let verb = Dialect::of(dialect).words.settings.verb;
    text.trim_start().get(..verb.len()).is_some_and(|first| first.eq_ignore_ascii_case(verb))
}

/// What to send for such a text, if its setting is allowed.
pub(crate) fn setting(text: &str, schema: &Schema, allowed: &Allowed) -> Result<String, Error> {
    let dialect = Dialect::of(schema.dialect);
    syntax::setting(
        text,
        Language { dialect, server: &schema.server, allowed, reads_catalogs: false },
    )
}

/// Whether some database has a setting of this name that cannot mislead the guard.
pub(crate) fn is_harmless_setting(name: &str) -> bool {
    dialect::Settings::is_harmless_somewhere(name)
}

/// A known table, as rowguard itself names it.
pub(crate) fn table_name(table: &Table, dialect: schema::Dialect) -> String {
    Dialect::of(dialect).table_name(table)
}

/// A value, in the type in which it is bound for this column.
pub(crate) fn bound(value: &Scalar, column: &Column, dialect: schema::Dialect) -> sea_orm::Value {
    Dialect::of(dialect).spell.wire(column).value(value)
}
