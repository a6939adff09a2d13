//! `DELETE`.

use super::check::Checks;
use super::condition::Row;
use super::keys::among_keys;
use super::stage::Locking;
use super::{Printer, Written};
use crate::sql::common::Result;
use crate::sql::plan::Step;
use crate::sql::protect::{DeletePlan, DeleteStrategy, Finding};
use crate::sql::text::Sql;

impl Printer<'_> {
    pub(super) fn delete(&mut self, plan: &DeletePlan<'_>, with: &Sql) -> Result<Written> {
        let DeletePlan { target, selection, visible, checks, strategy } = plan;
        let (name, rows) = (self.name_of(target.id), self.picked(selection)?);

        match *strategy {
            DeleteStrategy::Inline { names_target } => {
                let filter = rows.filter(self.conditions.filter(visible, Row::named(name))?);
                let checks = self.checks(checks, Row::named(&self.returned_name(target)), &[])?;
                let (returning, returned) = self.returning_clause(target, &checks)?;
                let others = rows.others.map(|others| sql![" USING ", others]);
                let picked = names_target.then(|| self.deleted_name(plan)).transpose()?;
                let head = sql![with, "DELETE ", picked, "FROM ", rows.tables, others];
                Ok(Written::Single(sql![head, filter, rows.order, rows.limit, returning], returned))
            }
            DeleteStrategy::Filtered => {
                let visible = self.conditions.filter(visible, Row::named(name))?;
                let picked = Sql::clause(
                    "WHEN",
                    visible.into_iter().chain(rows.filters).chain([sql!["1 = 1"]]),
                );
                let assertion = self.checks(checks, Row::named(name), &[])?.assertion(self.dialect);
                let (returning, returned) = self.returning_clause(target, &Checks::default())?;
                let others = rows.others.map(|others| sql![" USING ", others]);
                let filter = sql![" WHERE CASE", picked, " THEN ", assertion, " END"];
                Ok(Written::Single(
                    sql![with, "DELETE FROM ", rows.tables, others, filter, returning],
                    returned,
                ))
            }
            DeleteStrategy::Staged { rechecked, may_be_absent } => {
                let own_name = self.dialect.quote(&target.table.name);
                let again =
                    target.finding == Finding::Loose && rows.asks_again(target, self.dialect);
                let again = again
                    .then(|| self.conditions.filter(visible, Row::named(&own_name)))
                    .transpose()?;
                let visible = self.conditions.filter(visible, Row::latest(name))?;
                let (visible, checks) =
                    (visible.as_ref(), &self.checks(checks, Row::latest(name), &[])?);
                let locking = Locking {
                    with,
                    rows: &rows,
                    visible,
                    checks,
                    new_key: None,
                    rechecked,
                    may_be_absent,
                };
                let lock = self.lock(target, locking)?;
                // The rows are chosen and locked, so the other tables have done their part.
                let (only, source) = self.target_source(target)?;
                let filter = again.flatten().into_iter().chain([among_keys(&own_name)]);
                let delete = sql!["DELETE FROM ", only, source, Sql::clause("WHERE", filter)];
                self.staged(target, with, Step::Delete { lock, delete }, None, (&[], &[]))
            }
        }
    }

    /// What picks the target out of MySQL's joined tables: its alias, or else its whole name.
    fn deleted_name(&self, plan: &DeletePlan<'_>) -> Result<String> {
        let mut tables = plan.selection.tables.iter().flat_map(|joined| joined.leaves());
        match tables.any(|factor| factor.id == plan.target.id && factor.alias.is_some()) {
            true => Ok(format!("{} ", self.name_of(plan.target.id))),
            false => Ok(format!("{} ", self.target_source(&plan.target)?.1)),
        }
    }
}
