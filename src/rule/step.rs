//! The ways from one table to another, and the names that a path gives them.

use std::sync::Arc;

use super::Condition;
use crate::schema::{Column, ForeignKey, Schema, Table};

/// Pairs of this row's column and the related row's.
pub(super) type Pairs = Vec<(Arc<Column>, Arc<Column>)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    ToOne,
    ToMany,
}

/// A foreign key, followed forwards or backwards.
#[derive(Debug, PartialEq)]
pub(super) struct Step {
    pub direction: Direction,
    pub table: Arc<Table>,
    pub on: Pairs,
    /// The names that also hold in quotes, the plainest first.
    pub names: Vec<String>,
    /// Names that leave out `_id` or the table's namespace.
    pub short_names: Vec<String>,
}

impl Step {
    /// Every step that starts at `table`.
    pub fn all_from(table: &Table, schema: &Schema) -> Vec<Step> {
        let parents = table
            .foreign_keys
            .iter()
            .filter_map(|key| schema.table(key.parent).map(|parent| Step::to_parent(parent, key)));
        let children = schema.tables().iter().flat_map(|child| {
            let keys = child.foreign_keys.iter().filter(|key| key.parent == table.id);
            keys.map(|key| Step::to_children(child, key))
        });
        parents.chain(children).collect()
    }

    fn to_parent(parent: &Arc<Table>, key: &ForeignKey) -> Step {
        let columns = key_name(key);
        let long = via(&parent.label(), &columns);
        let (names, short_names) = match key.columns.len() {
            1 => (vec![columns.clone(), long], vec![less_id(&columns).to_owned()]),
            _ => {
                (vec![parent.label(), long], vec![parent.name.clone(), via(&parent.name, &columns)])
            }
        };
        let on = key.columns.clone();
        Step { direction: Direction::ToOne, table: parent.clone(), on, names, short_names }
    }

    fn to_children(child: &Arc<Table>, key: &ForeignKey) -> Step {
        let columns = key_name(key);
        Step {
            direction: Direction::ToMany,
            table: child.clone(),
            on: key.columns.iter().map(|(theirs, own)| (own.clone(), theirs.clone())).collect(),
            names: vec![child.label(), by(&child.label(), &columns)],
            short_names: vec![
                child.name.clone(),
                by(&child.name, less_id(&columns)),
                by(&child.name, &columns),
            ],
        }
    }

    /// The column that holds the related row's key, and that key, where they are one column each.
    pub fn single_key(&self) -> Option<&(Arc<Column>, Arc<Column>)> {
        match (self.direction, self.on.as_slice()) {
            (Direction::ToOne, [pair]) => Some(pair),
            _ => None,
        }
    }

    /// Some row at the end of this step meets `condition`.
    pub fn reaches(&self, condition: Condition) -> Condition {
        Condition::related(self.table.clone(), self.on.clone(), condition)
    }
}

/// The name of the step to `child`'s rows through its key `columns`.
pub(super) fn by(child: &str, columns: &str) -> String {
    format!("{child}_by_{columns}")
}

/// The name of the step to `parent` through the key `columns`.
pub(super) fn via(parent: &str, columns: &str) -> String {
    format!("{parent}_via_{columns}")
}

pub(super) fn less_id(column: &str) -> &str {
    column.strip_suffix("_id").filter(|rest| !rest.is_empty()).unwrap_or(column)
}

fn key_name(key: &ForeignKey) -> String {
    key.columns.iter().map(|(own, _)| own.name.as_str()).collect::<Vec<_>>().join("_")
}
