//! The names that a path gives to the ways from one table to another.

use std::sync::Arc;

use super::relations::{Key, Relations};
use super::{Condition, Way, WayKind};
use crate::schema::{Column, Table};

/// A key, followed forwards or backwards.
#[derive(Debug, PartialEq)]
pub(super) struct Step {
    pub way: Way,
    /// The names that `Relation` records give it.
    pub given_names: Vec<String>,
    /// The names that also hold in quotes, the plainest first.
    pub names: Vec<String>,
    /// Names that leave out `_id` or the table's namespace.
    pub short_names: Vec<String>,
    /// Only a record states it, so its `names` and `short_names` take no meaning from any other.
    pub yields: bool,
}

impl Step {
    pub fn unnamed(way: Way) -> Step {
        let (given_names, names, short_names) = Default::default();
        Step { way, given_names, names, short_names, yields: false }
    }

    /// Every step that starts at `table`.
    pub fn all_from(table: &Table, relations: &Relations) -> Vec<Step> {
        let parents = relations.keys(table.id, None).into_iter().map(Step::to_parent);
        parents.chain(relations.keys_to(table.id).map(Step::to_children)).collect()
    }

    fn to_parent(key: Key<'_>) -> Step {
        let (columns, parent) = (key_name(&key.way), &key.way.table);
        let long = via(&parent.label(), &columns);
        let (names, short_names) = match key.way.on.len() {
            _ if !key.way.when.is_true() => Default::default(),
            1 => (vec![columns.clone(), long], vec![less_id(&columns).to_owned()]),
            _ => {
                (vec![parent.label(), long], vec![parent.name.clone(), via(&parent.name, &columns)])
            }
        };
        let given_names = key.records.iter().map(|it| it.name.clone()).collect();
        Step { way: key.way, given_names, names, short_names, yields: !key.is_in_schema }
    }

    fn to_children(key: Key<'_>) -> Step {
        let (columns, child) = (key_name(&key.way), key.child);
        let given_names: Vec<_> = key.records.iter().filter_map(|it| it.reverse.clone()).collect();
        let mut step = Step::unnamed(key.way.reversed(child));
        if key.is_in_schema || given_names.is_empty() {
            step.names = vec![child.label(), by(&child.label(), &columns)];
            step.short_names = vec![
                child.name.clone(),
                by(&child.name, less_id(&columns)),
                by(&child.name, &columns),
            ];
        }
        Step { given_names, yields: !key.is_in_schema, ..step }
    }

    /// Some row at the end of this step meets `condition`.
    pub fn reaches(&self, condition: Condition) -> Condition {
        if self.way.kind != WayKind::Ancestors {
            return self.way.reaches(condition);
        }
        // The row itself is asked as it is: one that is being written is not yet in the stored tree.
        let own =
            if condition.looks_back() { condition.clone().back(0) } else { condition.clone() };
        Condition::any([own, self.way.reaches(condition)])
    }

    pub fn all_names(&self) -> impl Iterator<Item = &String> {
        self.given_names.iter().chain(&self.short_names).chain(&self.names)
    }

    /// The column that holds the parent's key, and that key, where they are one column each.
    pub fn single_key(&self) -> Option<&(Arc<Column>, Arc<Column>)> {
        match (self.way.kind, self.way.on.as_slice()) {
            (WayKind::Parent, [pair]) => Some(pair),
            _ => None,
        }
    }

    /// Whether every value of `column` is a key that this step follows.
    pub fn starts_at(&self, column: &Column) -> bool {
        self.way.when.is_true() && self.single_key().is_some_and(|(own, _)| own.name == column.name)
    }
}

/// Whether a record's step from `table` would have a name that a column or another step has.
pub(crate) fn is_taken(name: &str, way: &Way, table: &Table, relations: &Relations) -> bool {
    let steps = Step::all_from(table, relations);
    let has_it = |step: &Step| {
        let held = if step.yields { step.given_names.len() } else { usize::MAX };
        step.all_names().take(held).any(|its| its == name)
    };
    table.column(name).is_some_and(|column| !Step::unnamed(way.clone()).starts_at(column))
        || steps.iter().filter(|step| !step.way.is_like(way)).any(has_it)
}

/// The plainest name that a record can give to `way`, which leads from `table` to a parent.
pub(crate) fn free_name(way: &Way, table: &Arc<Table>, relations: &Relations) -> Option<String> {
    let key = Key { child: table, way: way.clone(), is_in_schema: false, records: Vec::new() };
    let step = Step::to_parent(key);
    step.all_names().find(|name| !is_taken(name, way, table, relations)).cloned()
}

/// The name of the step to `child`'s rows through its key `columns`.
pub(super) fn by(child: &str, columns: &str) -> String {
    format!("{child}_by_{columns}")
}

/// The name of the step to `parent` through the key `columns`.
pub(super) fn via(parent: &str, columns: &str) -> String {
    format!("{parent}_via_{columns}")
}

fn less_id(column: &str) -> &str {
    column.strip_suffix("_id").filter(|rest| !rest.is_empty()).unwrap_or(column)
}

fn key_name(way: &Way) -> String {
    way.on.iter().map(|(own, _)| own.name.as_str()).collect::<Vec<_>>().join("_")
}
