//! What a server's version and settings make of a statement's text.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Dialect, Routines};

/// A table's namespace (`None` for the default one) and name, folded so that equal means the same.
pub(super) type Address = (Option<String>, String);

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Server {
    /// MySQL's `ANSI_QUOTES`: what is in double quotes is a name, and not a string.
    pub ansi_quotes: bool,
    /// MySQL's `NO_BACKSLASH_ESCAPES`.
    pub plain_backslashes: bool,
    /// MySQL's `lower_case_table_names`: a table or its alias can be spelt in any case.
    pub folds_tables: bool,
    /// From PostgreSQL 18, `RETURNING` knows the rows `old` and `new`.
    pub returns_old_and_new: bool,
    /// The bare names that PostgreSQL's `search_path` finds outside the default schema, and where.
    pub search_path: HashMap<String, String>,
    pub routines: Arc<Routines>,
}

impl Server {
    /// A table name in the form that makes equal names compare equal. SQLite ignores case even in
    /// quotes.
    pub(super) fn fold_table(&self, dialect: Dialect, name: &str) -> String {
        match dialect {
            Dialect::Sqlite => name.to_ascii_lowercase(),
            _ if self.folds_tables => name.to_lowercase(),
            _ => name.to_owned(),
        }
    }

    /// Where a table is looked for, with `default` as the default namespace.
    pub(super) fn address(
        &self,
        dialect: Dialect,
        default: &str,
        given: Option<&str>,
        table: &str,
    ) -> Address {
        let fold = |name| self.fold_table(dialect, name);
        let namespace = given.or_else(|| self.search_path.get(table).map(String::as_str));
        (namespace.map(fold).filter(|other| *other != fold(default)), fold(table))
    }
}
