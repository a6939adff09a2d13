//! `UPDATE`.

use std::sync::Arc;

use super::check::Checks;
use super::condition::Row;
use super::insert::resolution;
use super::keys::key_texts;
use super::stage::Locking;
use super::{Printer, Written};
use crate::schema::Column;
use crate::sql::common::Result;
use crate::sql::plan::{Step, Steps};
use crate::sql::protect::{Order, Returns, Sorting, Stored, UpdatePlan, UpdateStrategy};
use crate::sql::text::{Param, Setting, Sql, unsettled};

impl Printer<'_> {
    pub(super) fn update(&mut self, plan: &UpdatePlan<'_>, with: &Sql) -> Result<Written> {
        let UpdatePlan {
            target, selection, or, visible, assigned, order, before, strategy, ..
        } = plan;
        let (dialect, name) = (self.dialect, self.name_of(target.id));
        let (row, rows) = (Row::named(name), self.picked(selection)?);
        let at_once = (*order == Order::AtOnce).then_some(Param::Setting(Setting::AssignAtOnce));
        let head = sql![at_once, with, "UPDATE", resolution(*or), " ", &rows.tables, " SET "];
        let others = rows.others.as_ref().map(|others| sql![" FROM ", others]);
        let before = self.checks(before, Row::latest(name), assigned)?;

        match strategy {
            UpdateStrategy::Inline { after, reassigned, reads_back } => {
                let mut set = self.set_list(row, assigned, before.asserted(dialect))?;
                let mut after = self.checks(after, Row::named(&self.returned_name(target)), &[])?;
                if !reassigned.is_empty() {
                    set.push(self.reassignments(row, reassigned, std::mem::take(&mut after)));
                }
                let filter = rows.filter(self.conditions.filter(visible, row)?);
                let update = sql![head, set, others, filter, self.sorting(plan)?, &rows.limit];
                if *reads_back {
                    if !after.is_empty() {
                        return Err(unsettled());
                    }
                    let filter = rows.filter(self.conditions.filter(visible, Row::latest(name))?);
                    let list = self.returned_list(target, None)?;
                    let select = sql![
                        "SELECT ",
                        list,
                        " FROM ",
                        rows.tables,
                        filter,
                        dialect.spell.latest()
                    ];
                    let (update, select) = (dialect.finish(&update)?, dialect.finish(&select)?);
                    return Ok(Written::Several(Steps::ReadBack { update, select }));
                }
                let (returning, returned) = self.returning_clause(target, &after)?;
                Ok(Written::Single(sql![update, returning], returned))
            }
            &UpdateStrategy::Staged {
                rechecked,
                checks_again,
                returns,
                may_be_absent,
                ref compared,
                ref after,
            } => {
                let visible = self.conditions.filter(visible, Row::latest(name))?;
                let new_key =
                    (returns != Returns::NewKeys).then(|| self.new_key(plan)).transpose()?;
                let visible = visible.as_ref();
                let locking = Locking {
                    with,
                    rows: &rows,
                    visible,
                    checks: &before,
                    new_key,
                    rechecked,
                    may_be_absent,
                };
                let lock = self.lock(target, locking)?;
                let set = self.set_list(
                    row,
                    assigned,
                    before.asserted(dialect).filter(|_| checks_again),
                )?;
                let mut update = sql![
                    head,
                    set,
                    others,
                    rows.locked_rows(name, visible.filter(|_| rows.asks_again(target, dialect)))
                ];
                update.push(self.sorting(plan)?);
                update.push(match returns {
                    Returns::Count => Sql::default(),
                    Returns::Keys | Returns::NewKeys => sql![
                        " RETURNING ",
                        key_texts(&target.key, &self.returned_name(target), dialect)
                    ],
                    Returns::Rows => self.returning_clause(target, &Checks::default())?.0,
                });
                let updated = self.verify(target, after.as_ref())?;
                self.staged(
                    target,
                    with,
                    Step::Update { lock, update, updated, returns },
                    None,
                    (&[after], compared),
                )
            }
        }
    }

    fn sorting(&mut self, plan: &UpdatePlan<'_>) -> Result<Sql> {
        match plan.sorting {
            Sorting::Given => self.order_by(&plan.selection.order, None),
            Sorting::Dropped => Ok(Sql::default()),
            Sorting::Constant => Ok(sql![" ORDER BY NULL"]),
        }
    }

    /// The end of a `SET` list, in which the check of the new row rides on the first column.
    fn reassignments(&self, row: Row<'_>, columns: &[&Arc<Column>], after: Checks) -> Sql {
        let mut assertion = after.asserted(self.dialect);
        let items = columns.iter().map(|column| {
            let cell = row.column(column, self.dialect);
            match assertion.take() {
                Some(assertion) => {
                    sql![", ", &cell, " = CASE WHEN ", assertion, " THEN ", cell, " END"]
                }
                None => sql![", ", &cell, " = ", cell],
            }
        });
        Sql::join(items, "")
    }

    /// The key that each row will have, as text.
    fn new_key(&mut self, plan: &UpdatePlan<'_>) -> Result<Sql> {
        let (spell, row) = (self.dialect.spell, Row::named(self.name_of(plan.target.id)));
        self.list(&plan.target.key, |this, column| {
            let changed = plan
                .assigned
                .iter()
                .find(|each| each.column == column && each.stored != Stored::Cell);
            let value = match this.optional(changed.and_then(|each| each.value))? {
                Some(value) => spell.new_key(&value, column),
                None => row.column(column, this.dialect),
            };
            Ok(sql![spell.key_text(value, column), " AS rowguard_new_key"])
        })
    }
}
