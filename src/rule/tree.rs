//! Finds the tree that a table is, or that a column refers to.

use std::rc::Rc;
use std::sync::Arc;

use super::relations::Relations;
use super::step::Step;
use super::{Condition, Operand, Predicate, Tree};
use crate::schema::{Column, Table};

/// A column that holds the key of a row in a tree.
pub(super) enum Member {
    /// The key of the tree's own table.
    Key(Tree),
    Reference(Arc<Column>, Tree),
}

impl Member {
    /// `keys` are the foreign keys that `column`, a column of `table`, stands for.
    pub fn of(
        column: &Arc<Column>,
        keys: &[Rc<Step>],
        table: &Arc<Table>,
        relations: &Relations,
    ) -> Result<Self, String> {
        let tree_of = |table| tree_of(table, relations);
        let name = &column.name;
        match (keys, tree_of(table)) {
            // A key that is also a foreign key could mean either table's tree.
            ([step], Ok(own))
                if own.key == *column
                    && step.way.table != *table
                    && tree_of(&step.way.table).is_ok() =>
            {
                Err(format!("`{name}` is a key in more than one tree"))
            }
            (_, Ok(own)) if own.key == *column => Ok(Member::Key(own)),
            ([], Ok(own)) if own.parent == *column => Ok(Member::Reference(column.clone(), own)),
            ([], Err(message)) if table.single_key() == Some(column) => Err(message),
            ([step], _) => {
                let tree = tree_of(&step.way.table)?;
                match step.single_key() {
                    Some((own, key)) if *key == tree.key && !step.way.converts(own, key) => {
                        Ok(Member::Reference(column.clone(), tree))
                    }
                    _ => Err(format!("`{name}` does not refer to the key of the tree")),
                }
            }
            _ => Err(format!("`{name}` is neither a tree's key nor a foreign key to one tree")),
        }
    }

    /// The row is, or refers to, one of `roots` or a row below one.
    pub fn below(&self, roots: Operand) -> Condition {
        match self {
            // Asked of the parent, since a row that is being written is not yet in the stored tree.
            Member::Key(tree) => Condition::any([
                Condition::test(&tree.key, Predicate::In(roots.clone())),
                Condition::test(&tree.parent, Predicate::Within(tree.clone(), roots)),
            ]),
            Member::Reference(column, tree) => {
                Condition::test(column, Predicate::Within(tree.clone(), roots))
            }
        }
    }
}

pub(super) fn tree_of(table: &Arc<Table>, relations: &Relations) -> Result<Tree, String> {
    let ways = relations.parents(table);
    let mut links: Vec<_> = (ways.iter().filter(|way| way.table == *table && way.when.is_true()))
        .filter_map(|way| match way.on.as_slice() {
            [(parent, own)] if parent != own && !way.converts(parent, own) => Some((parent, own)),
            _ => None,
        })
        .collect();
    let label = table.label();
    let link = match links.as_slice() {
        [] => table
            .column("parent_id")
            .zip(table.single_key())
            .filter(|(parent, key)| parent.ty == key.ty && parent != key)
            .ok_or_else(|| format!("`{label}` is not a tree: it has no foreign key to itself")),
        [only] => Ok(*only),
        _ => {
            links.retain(|(parent, _)| matches!(parent.name.as_str(), "parent" | "parent_id"));
            match links.as_slice() {
                [only] => Ok(*only),
                _ => Err(format!(
                    "`{label}` has several foreign keys to itself, and no single `parent_id`"
                )),
            }
        }
    };
    link.map(|(parent, key)| Tree {
        table: table.clone(),
        key: key.clone(),
        parent: parent.clone(),
        among: Box::new(Condition::TRUE),
    })
}
