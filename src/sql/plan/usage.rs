//! What a statement uses, for a guard that is on trial to say what its policy would do.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::Op;
use crate::schema::{Column, Table};
use crate::sql::protect::{Protected, WritePlan};
use crate::sql::resolve::{Kind, Resolved};
use crate::sql::syntax::RelationId;

#[derive(Debug)]
pub(crate) struct Usage {
    /// Each table with each operation, once.
    pub uses: Vec<Use>,
    /// Running it once more does nothing that a rollback leaves behind.
    pub repeatable: bool,
    /// It has been run to be compared.
    pub sampled: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Use {
    pub table: Arc<Table>,
    pub op: Op,
    /// The columns that it reads and that are hidden, in some rows or in all.
    pub hidden: Vec<Arc<Column>>,
}

impl Usage {
    pub(in crate::sql) fn of(resolved: &Resolved<'_>, protected: &Protected<'_>) -> Usage {
        let mut uses = Vec::new();
        for write in &protected.writes {
            let target = write.target();
            entry(&mut uses, target.table, target.op);
            if let WritePlan::Insert(insert) = write
                && insert.conflict.as_ref().is_some_and(|it| it.update().is_some())
            {
                entry(&mut uses, target.table, Op::Update);
            }
        }
        for (id, relation) in resolved.relations.iter().enumerate() {
            let masks = &protected.access(RelationId(id)).masks;
            let is_read = matches!(relation.kind, Kind::Read(_)) || !masks.is_empty();
            let Some(table) = relation.table().filter(|_| is_read) else { continue };
            let at = entry(&mut uses, table, Op::Read);
            for mask in masks {
                if !uses[at].hidden.contains(&mask.column) {
                    uses[at].hidden.push(mask.column.clone());
                }
            }
        }
        let holds = &resolved.tree.holds;
        let lasts = resolved.writes.iter().any(|it| it.table.traits.non_transactional);
        let repeatable = !holds.calls_application && !holds.row_lock && !lasts;
        Usage { uses, repeatable, sampled: AtomicBool::new(false) }
    }

    pub(super) fn weight(&self) -> usize {
        size_of::<Usage>() + self.uses.len() * 2 * size_of::<Use>()
    }
}

/// The position of this use, which is added if it is new.
fn entry(uses: &mut Vec<Use>, table: &Arc<Table>, op: Op) -> usize {
    uses.iter().position(|it| it.table == *table && it.op == op).unwrap_or_else(|| {
        uses.push(Use { table: table.clone(), op, hidden: Vec::new() });
        uses.len() - 1
    })
}
