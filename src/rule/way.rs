//! How one row leads to others.

use std::sync::Arc;

use super::{Condition, Related};
use crate::schema::{Column, ColumnType, Table};

/// Pairs of this row's column and the related row's.
pub(crate) type Pairs = Vec<(Arc<Column>, Arc<Column>)>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Way {
    pub kind: WayKind,
    pub table: Arc<Table>,
    /// Empty only on the way to an unrelated table.
    pub on: Pairs,
    /// What the row that holds the key must meet: this one on the way to a parent, the related one on
    /// the way to children, and each one on the way up a tree. Only the last outlasts `decide`.
    pub when: Condition,
    /// A `Relation` record states it, so the parent may be missing and its key of another type.
    pub declared: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WayKind {
    Parent,
    /// To the parent that a written key names, which the same statement may have written.
    Reference,
    Children,
    /// To the rows above this one. `on` is the tree's link and its key.
    Ancestors,
    /// To one of rowguard's own tables.
    Link,
    Unrelated,
}

impl Way {
    pub fn new(kind: WayKind, table: Arc<Table>, on: Pairs) -> Way {
        Way { kind, table, on, when: Condition::TRUE, declared: false }
    }

    /// Some row at its end meets `condition`.
    pub fn reaches(&self, condition: Condition) -> Condition {
        match condition.constant() {
            Some(false) => condition,
            _ => Condition::Related(Box::new(Related { way: self.clone(), condition })),
        }
    }

    /// Whether both lead to the same rows, whoever states them.
    pub fn is_like(&self, other: &Way) -> bool {
        (self.kind, &self.table, &self.when) == (other.kind, &other.table, &other.when)
            && self.on.len() == other.on.len()
            && self.on.iter().all(|pair| other.on.contains(pair))
    }

    pub fn leads_to_parent(&self) -> bool {
        matches!(self.kind, WayKind::Parent | WayKind::Reference)
    }

    /// The way from its parent back to `child`, where it starts.
    pub fn reversed(&self, child: &Arc<Table>) -> Way {
        let on = self.on.iter().map(|(own, theirs)| (theirs.clone(), own.clone())).collect();
        Way { kind: WayKind::Children, table: child.clone(), on, ..self.clone() }
    }

    /// Whether one of these two of its columns must be converted to be compared with the other.
    pub fn converts(&self, one: &Column, other: &Column) -> bool {
        let has_one_form = matches!(one.ty, ColumnType::Integer | ColumnType::Text);
        let differs = (&one.ty, &one.charset) != (&other.ty, &other.charset);
        self.declared && (differs || one.native != other.native && !has_one_form)
    }

    /// Whether one row can have several parents at its end.
    pub fn may_fork(&self) -> bool {
        let is_matched = |name: &String| self.on.iter().any(|(_, theirs)| theirs.name == *name);
        let Table { key, traits, .. } = &*self.table;
        let by_key = !key.is_empty() && key.iter().all(|it| is_matched(&it.name));
        let by_index = traits.unique_keys.iter().any(|names| names.iter().all(is_matched));
        let is_unique = by_key && !traits.key_unenforced || by_index && !traits.partly_unique;
        self.declared && self.leads_to_parent() && !is_unique
    }
}
