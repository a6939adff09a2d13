//! `DELETE`.

use super::Protector;
use super::check::Check;
use super::target::{Target, may_be_absent};
use crate::Op;
use crate::rule::Condition;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::resolve::WriteUse;
use crate::sql::syntax::{Joined, Selection};

pub(in crate::sql) struct DeletePlan<'a> {
    pub target: Target<'a>,
    pub selection: &'a Selection,
    pub visible: Condition,
    pub checks: Vec<Check>,
    pub strategy: DeleteStrategy,
}

#[derive(Clone, Copy)]
pub(in crate::sql) enum DeleteStrategy {
    /// One statement, whose `RETURNING` checks each row.
    Inline {
        /// MySQL's form for a join or an alias, which names its target before `FROM`.
        names_target: bool,
    },
    /// One statement, whose `WHERE` does. It uses no index, and so is for a target with no key.
    Filtered,
    Staged {
        /// The locked rows are judged again.
        rechecked: bool,
        /// A join can give rows that the target is not in.
        may_be_absent: bool,
    },
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn delete(
        &mut self,
        write: &WriteUse<'a>,
        selection: &'a Selection,
    ) -> Result<DeletePlan<'a>> {
        let target = self.target(write);
        let visible = self.decider.visible_for(target.table, Op::Delete)?;
        let demanded = self.decider.decide(target.table, Op::Delete)?.rows.given(&visible);
        self.protect_selection(write, selection)?;
        let strategy = self.delete_strategy(&target, selection, &visible, &demanded)?;
        let checks = target.old_row(Op::Delete).checks(&demanded);
        Ok(DeletePlan { target, selection, visible, checks, strategy })
    }

    fn delete_strategy(
        &self,
        target: &Target<'a>,
        selection: &Selection,
        visible: &Condition,
        demanded: &Condition,
    ) -> Result<DeleteStrategy> {
        let has = |behaviour| self.dialect.has(behaviour);
        let (checked, returns) = (!demanded.is_true(), target.returning.is_some());
        if checked {
            target.must_be_checkable()?;
        }
        let reads_other_rows = !visible.tables().is_empty() || !demanded.tables().is_empty();
        // A staged `RETURNING` could not show the other tables.
        let rechecked =
            !(selection.has_other_tables() && returns) && self.rechecks(target, reads_other_rows);
        // MySQL's form for a join or an alias, which can do less than its plain one.
        let aliased = selection.tables.iter().any(|joined| joined.first.alias.is_some());
        let multi_table =
            self.dialect.parses(Syntax::JoinedWrites) && (aliased || selection.has_other_tables());

        // A trigger or a rule that acts on a row and then skips it would skip its check too.
        let skips = target.is_replaced() || target.table.traits.intercepted.contains(Op::Delete);
        let thwarts =
            target.is_thwarted_by_reads(self.dialect) && (reads_other_rows || self.adds_reads());

        let staged = rechecked
            || (checked && skips || thwarts) && self.can_stage(target)
            || checked && target.table.traits.module.is_some()
            || !target.links.held.is_empty()
            || selection.is_limited() && (multi_table || !has(Behaviour::LimitsWrites))
            || checked && !has(Behaviour::ChecksInDeleteReturning)
            // SQLite's `RETURNING` runs after cascades, when the related rows may be gone.
            || !demanded.tables().is_empty() && !has(Behaviour::StatementSnapshot)
            || target.is_read_by(visible) && !has(Behaviour::SelectsBeforeWriting)
            || returns && (multi_table || !has(Behaviour::ReturnsFromDelete))
            // MySQL's joined delete rejects a subquery on its target.
            || multi_table && self.is_read_again(target);
        if !staged && checked && skips {
            return Ok(DeleteStrategy::Filtered);
        }
        if !staged {
            return Ok(DeleteStrategy::Inline { names_target: multi_table });
        }
        self.must_be_stageable(target)?;
        refuse(
            self.returns_other_tables(target, selection),
            "another table's column in the `RETURNING` of a staged delete",
        )?;
        Ok(DeleteStrategy::Staged { rechecked, may_be_absent: may_be_absent(selection, target.id) })
    }

    fn returns_other_tables(&self, target: &Target<'_>, selection: &Selection) -> bool {
        let others: Vec<_> =
            selection.others.iter().flat_map(Joined::leaves).map(|it| it.id).collect();
        let items = target.returning.iter().flat_map(|returning| &returning.list.items);
        !others.is_empty()
            && items.flat_map(|item| item.names()).any(|name| {
                self.resolved.binding(name).relations().any(|relation| others.contains(&relation))
            })
    }
}
