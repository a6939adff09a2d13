//! Tables, columns, keys and relations, as the database and the registered entities state them.

mod catalog;
mod dialect;
mod entity;
pub(crate) mod links;
mod load;
mod scalar;
mod table;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use dialect::Dialect;
pub(crate) use entity::EntityInfo;
pub(crate) use load::{Known, load};
pub(crate) use scalar::Scalar;
pub(crate) use table::{
    Column, ColumnType, ForeignKey, Module, OnChange, SystemColumn, SystemKind, Table, TableId,
    TableKind, Traits,
};

/// The start of every name that rowguard keeps for itself: its tables, and its aliases in SQL.
pub(crate) const RESERVED_PREFIX: &str = "rowguard_";

/// The application's tables that a guard knows. rowguard's own tables are never among them.
#[derive(Debug)]
pub(crate) struct Schema {
    pub dialect: Dialect,
    /// The schema (PostgreSQL), database (MySQL) or `main` (SQLite) that a bare name is in.
    pub namespace: String,
    pub server: Server,
    tables: Vec<Arc<Table>>,
    by_name: HashMap<(Option<String>, String), TableId>,
}

/// What the server's version and settings make of a statement's text.
#[derive(Clone, Debug, Default)]
pub(crate) struct Server {
    /// MySQL's `ANSI_QUOTES`: what is in double quotes is a name, and not a string.
    pub ansi_quotes: bool,
    /// MySQL's `lower_case_table_names`: a table's alias can be spelt in any case.
    pub folds_aliases: bool,
    /// From PostgreSQL 18, `RETURNING` knows the rows `old` and `new`.
    pub returns_old_and_new: bool,
    /// The bare names that PostgreSQL's `search_path` finds outside the default schema, and where.
    pub search_path: HashMap<String, String>,
}

impl Server {
    /// Where a table is looked for. `None` is the default namespace.
    fn namespace_of<'a>(&'a self, given: Option<&'a str>, table: &str) -> Option<&'a str> {
        given.or_else(|| self.search_path.get(table).map(String::as_str))
    }
}

impl Schema {
    /// Each table's `id` must be its position in `tables`.
    pub fn new(dialect: Dialect, namespace: String, tables: Vec<Arc<Table>>) -> Self {
        let by_name = tables
            .iter()
            .map(|table| ((table.namespace.clone(), dialect.fold_table(&table.name)), table.id))
            .collect();
        Schema { dialect, namespace, server: Server::default(), tables, by_name }
    }

    pub fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }

    pub fn table(&self, id: TableId) -> Option<&Arc<Table>> {
        self.tables.get(id.0)
    }

    /// The table that the database means by this name, given without quotes.
    pub fn find(&self, namespace: Option<&str>, name: &str) -> Option<&Arc<Table>> {
        let fold = |name| self.dialect.fold_table(name);
        let namespace = self
            .server
            .namespace_of(namespace, name)
            .filter(|other| fold(other) != fold(&self.namespace));
        self.table(*self.by_name.get(&(namespace.map(str::to_owned), fold(name)))?)
    }
}
