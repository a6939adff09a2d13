//! What a target's triggers, rules and definition do to the checks inside a statement.

use std::sync::Arc;

use super::Protector;
use super::target::Target;
use crate::rule::Condition;
use crate::schema::{Column, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Dialect};
use crate::sql::resolve::WriteUse;

impl Target<'_> {
    /// Whether something else does the write, in which a check may not run or see the real row.
    pub fn is_replaced(&self) -> bool {
        self.table.traits.replaced.contains(self.op)
    }

    /// Whether a condition inside the statement could make one of its triggers fail.
    pub fn is_thwarted_by_reads(&self, dialect: &Dialect) -> bool {
        self.table.traits.triggers_write && dialect.has(Behaviour::TriggersSpareReadTables)
    }

    /// Whether a trigger can change the answer by what it does to other rows.
    pub(super) fn triggers_reach(&self, condition: &Condition) -> bool {
        self.table.traits.triggers_write && !condition.tables().is_empty()
    }

    /// Whether it reads a view's column that comes from other rows. `RETURNING` gives that as it was
    /// before the statement, or not at all.
    pub(super) fn is_shown_stale(&self, condition: &Condition, inserted: &[Arc<Column>]) -> bool {
        let traits = &self.table.traits;
        // Of a view's several tables, an insert writes to the one whose columns it lists.
        let side = inserted.first().and_then(|column| *traits.local.get(&column.name)?);
        self.table.kind == TableKind::View
            && traits.module.is_none()
            && condition.own_columns().iter().any(|it| traits.local.get(&it.name) != Some(&side))
    }

    /// Whether a trigger that waits for the commit may be set off, on whichever table.
    pub(super) fn may_defer(&self) -> bool {
        self.table.traits.deferred_triggers.is_some()
    }

    /// Refuses a condition that reads the table under a view, unless the written rows can be told
    /// from its others there.
    pub(super) fn must_be_told_apart(&self, condition: &Condition) -> Result<()> {
        let names = |key: &[Arc<Column>]| Vec::from_iter(key.iter().map(|it| it.name.clone()));
        let (traits, own) = (&self.table.traits, || names(&self.key));
        let mut bases = condition.tables().into_iter().filter(|it| traits.bases.contains(&it.id));
        refuse(
            bases.any(|base| names(&base.key) != own() || traits.shown_key != own()),
            "a write to a view that renames the key of a table which its rule reads",
        )
    }
}

impl Protector<'_, '_> {
    /// Whether a condition on a table that is read, or on a hidden field, reads another table.
    pub(super) fn adds_reads(&self) -> bool {
        self.added_conditions().any(|condition| !condition.tables().is_empty())
    }

    /// Those on the tables that are read, and on hidden fields.
    pub(super) fn added_conditions(&self) -> impl Iterator<Item = &Condition> + Clone {
        let all = self.out.access.iter();
        all.flat_map(|access| access.rows.iter().chain(access.masks.iter().map(|it| &it.visible)))
    }

    /// Whether what `RETURNING` may show of a row depends on what happens after it.
    pub(super) fn returns_too_soon(&self, write: &WriteUse<'_>, target: &Target<'_>) -> bool {
        let later = target.table.traits.changed_later.contains(target.op) || target.is_replaced();
        let mut masks = write.returned.iter().flat_map(|id| &self.out.access(*id).masks);
        masks.any(|mask| {
            mask.visible.constant().is_none()
                && (later
                    || target.triggers_reach(&mask.visible)
                    || target.is_shown_stale(&mask.visible, &[]))
        })
    }
}
