//! What a staged write finds its rows again by.

use std::sync::Arc;

use super::Protector;
use super::target::Target;
use crate::schema::{Column, ColumnType, SystemKind, TableKind};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::ColumnId;

/// How well a target's key finds a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    /// The database keeps it unique.
    Unique,
    /// It is where the row is stored, which changes with each write.
    Place,
    /// Nothing keeps it unique, so a write goes on only if it finds one row for each.
    Loose,
}

const ROWID: &str = "_rowid_";

pub(super) fn rowid() -> Arc<Column> {
    Arc::new(Column { auto_increment: true, ..Column::new(ROWID, ColumnType::Integer, "integer") })
}

impl Target<'_> {
    /// Whether SQLite's `_rowid_` or PostgreSQL's `xmax` can be read.
    pub(super) fn has_system_columns(&self) -> bool {
        self.table.kind == TableKind::Table
            && !self.table.traits.no_system_columns
            && !self.table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(ROWID))
    }
}

impl Protector<'_, '_> {
    /// The best of what there is. Links need the primary key itself, and need it unique.
    pub(super) fn row_key(&self, target: &Target<'_>) -> (Vec<Arc<Column>>, Finding) {
        let (table, traits) = (target.table, &target.table.traits);
        let is_usable = |key: &[Arc<Column>]| {
            !key.is_empty() && key.iter().all(|column| self.dialect.spell.is_findable(column))
        };
        let has_rowid = || {
            traits.system_columns.iter().any(|column| column.name == ROWID)
                && (target.has_system_columns() || traits.module.is_some())
        };
        // A trigger may be what fills in a key that can be NULL.
        let late = traits.triggered
            && target.links.held.is_empty()
            && table.key.iter().any(|it| it.nullable);
        if is_usable(&table.key) && !traits.key_unenforced && !(late && has_rowid()) {
            (table.key.clone(), Finding::Unique)
        } else if !target.links.held.is_empty() {
            (Vec::new(), Finding::Loose)
        } else if has_rowid() {
            (vec![rowid()], Finding::Unique)
        } else if table.kind == TableKind::Table && self.dialect.has(Behaviour::RowsHavePlaces) {
            let part = |(name, ty)| Arc::new(Column::new(name, ColumnType::Other, ty));
            ([("tableoid", "oid"), ("ctid", "tid")].map(part).into(), Finding::Place)
        } else {
            let unique = traits.unique_keys.iter().filter_map(|it| table.columns_named(it));
            let unique = unique.filter(|key| key.iter().all(|column| !column.nullable));
            let mut keys = [table.key.clone()]
                .into_iter()
                .chain(table.columns_named(&traits.shown_key))
                .chain(unique);
            (keys.find(|key| is_usable(key)).unwrap_or_default(), Finding::Loose)
        }
    }

    /// Whether it is SQLite's `rowid`, in a table that has no column for it.
    pub(super) fn is_rowid(&self, id: ColumnId) -> bool {
        let relation = self.resolved.relation(id.relation);
        let mut system = relation.table().into_iter().flat_map(|it| &it.traits.system_columns);
        relation.system_kind(id.position) == Some(&SystemKind::Storage)
            && system.any(|column| column.name == ROWID)
    }
}
