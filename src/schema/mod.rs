//! Tables, columns, keys and relations, as the database and the registered entities state them.

mod catalog;
mod dialect;
mod entity;
mod history;
pub(crate) mod links;
mod load;
mod routine;
mod scalar;
mod server;
mod table;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use catalog::{Flavor, check_settings};
pub(crate) use dialect::Dialect;
pub(crate) use entity::EntityInfo;
pub(crate) use history::History;
pub(crate) use load::{Known, Reader};
pub(crate) use routine::{Gives, Origin, Routine, Routines};
pub(crate) use scalar::Scalar;
pub(crate) use server::Server;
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
    pub history: History,
    tables: Vec<Arc<Table>>,
    by_name: HashMap<(Option<String>, String), TableId>,
    heirs: HashMap<TableId, Vec<TableId>>,
}

impl Schema {
    /// Each table's `id` must be its position in `tables`.
    pub fn new(
        dialect: Dialect,
        namespace: String,
        server: Server,
        tables: Vec<Arc<Table>>,
    ) -> Self {
        let by_name = tables.iter().map(|table| {
            ((table.namespace.clone(), server.fold_table(dialect, &table.name)), table.id)
        });
        let by_name = by_name.collect();
        let mut heirs = HashMap::<_, Vec<_>>::new();
        for table in &tables {
            for ancestor in &table.traits.ancestors {
                heirs.entry(*ancestor).or_default().push(table.id);
            }
        }
        Schema { dialect, namespace, server, history: History::default(), tables, by_name, heirs }
    }

    /// Whether the database says the same of both.
    fn is_like(&self, other: &Schema) -> bool {
        (self.dialect, &self.namespace, &self.server, self.tables.len())
            == (other.dialect, &other.namespace, &other.server, other.tables.len())
            && self.tables.iter().zip(&other.tables).all(|(one, other)| one.is_like(other))
    }

    /// The tables that have this one among their ancestors.
    pub fn heirs(&self, table: TableId) -> &[TableId] {
        self.heirs.get(&table).map_or(&[], Vec::as_slice)
    }

    pub fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }

    pub fn table(&self, id: TableId) -> Option<&Arc<Table>> {
        self.tables.get(id.0)
    }

    /// The table that the database means by this name, given without quotes.
    pub fn find(&self, namespace: Option<&str>, name: &str) -> Option<&Arc<Table>> {
        let address = self.server.address(self.dialect, &self.namespace, namespace, name);
        self.table(*self.by_name.get(&address)?)
    }
}
