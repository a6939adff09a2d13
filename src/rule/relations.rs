//! The ways between tables: foreign keys, and what `Relation` records add to them.

use std::sync::Arc;

use super::{Way, WayKind};
use crate::schema::{ForeignKey, Schema, Table, TableId};

/// What the names in a rule are looked up in.
pub(crate) trait World {
    fn relations(&self) -> &Relations;

    /// The error is a message and a hint.
    fn table(&self, name: &str) -> Result<&Arc<Table>, (String, Option<String>)>;
}

#[derive(Debug)]
pub(crate) struct Relations {
    schema: Arc<Schema>,
    declared: Vec<Declared>,
    /// The steps of records that have a fault. Such a name must not come to mean something else.
    broken: Vec<(TableId, String)>,
}

/// A `Relation` record.
#[derive(Debug)]
pub(crate) struct Declared {
    pub child: Arc<Table>,
    pub way: Way,
    pub name: String,
    pub reverse: Option<String>,
}

/// One key by which a child refers to its parent.
pub(super) struct Key<'a> {
    pub child: &'a Arc<Table>,
    pub way: Way,
    /// The database or an entity has it.
    pub is_in_schema: bool,
    pub records: Vec<&'a Declared>,
}

impl Relations {
    pub fn new(schema: &Arc<Schema>) -> Relations {
        Relations { schema: schema.clone(), declared: Vec::new(), broken: Vec::new() }
    }

    pub fn declare(&mut self, relation: Declared) {
        self.declared.push(relation);
    }

    pub fn break_step(&mut self, table: &Table, name: &str) {
        self.broken.push((table.id, name.to_owned()));
    }

    pub(super) fn is_broken(&self, table: &Table, name: &str) -> bool {
        self.broken.iter().any(|(id, its)| *id == table.id && its == name)
    }

    /// The way along each of the table's keys.
    pub fn parents(&self, table: &Table) -> Vec<Way> {
        self.keys(table.id, None).into_iter().map(|key| key.way).collect()
    }

    /// The keys that lead to `parent`, of every table.
    pub(super) fn keys_to(&self, parent: TableId) -> impl Iterator<Item = Key<'_>> {
        let mut children: Vec<_> = (self.schema.tables().iter())
            .filter(|child| child.foreign_keys.iter().any(|key| key.parent == parent))
            .chain(self.declared.iter().filter(|it| it.way.table.id == parent).map(|it| &it.child))
            .map(|child| child.id)
            .collect();
        children.sort();
        children.dedup();
        children.into_iter().flat_map(move |child| self.keys(child, Some(parent)))
    }

    /// Those of `child`, or only those that lead to `parent`. A record that repeats a foreign key only
    /// names it. One that repeats an entity's relation takes its place, so a policy means the same with and without the entities.
    pub(super) fn keys(&self, child: TableId, parent: Option<TableId>) -> Vec<Key<'_>> {
        let Some(child) = self.schema.table(child) else { return Vec::new() };
        let is_wanted = |id| parent.is_none_or(|parent| parent == id);
        let in_schema = child.foreign_keys.iter().filter(|key| is_wanted(key.parent));
        let in_schema = in_schema.filter_map(|key| {
            let parent = self.schema.table(key.parent)?.clone();
            let way = Way::new(WayKind::Parent, parent, key.columns.clone());
            Some(Key { child, way, is_in_schema: true, records: Vec::new() })
        });
        let mut keys: Vec<_> = in_schema.collect();
        let declared = self.declared.iter();
        for record in declared.filter(|it| it.child == *child && is_wanted(it.way.table.id)) {
            match keys.iter_mut().find(|key| key.way.is_like(&record.way)) {
                Some(key) => {
                    let mut in_database = child.foreign_keys.iter().filter(|it| it.in_database);
                    let is_it =
                        |it: &ForeignKey| it.parent == key.way.table.id && it.columns == key.way.on;
                    key.way.declared = !key.way.when.is_true() || !in_database.any(is_it);
                    key.records.push(record);
                }
                None => {
                    let way = record.way.clone();
                    keys.push(Key { child, way, is_in_schema: false, records: vec![record] });
                }
            }
        }
        keys
    }
}
