//! `DELETE`.

use sqlparser::ast::{Delete, FromTable, TableWithJoins};

use super::Written;
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::policy::condition::Row;
use crate::sql::policy::keys::among_keys;
use crate::sql::read::from::Filtered;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::{Sql, Step};
use crate::{Error, Op};

impl Rewriter<'_> {
    pub(super) fn delete(&mut self, delete: &Delete, with: &Sql) -> Result<Written> {
        let Delete {
            delete_token: _,
            optimizer_hints: _,
            tables,
            from,
            on_cluster,
            using,
            selection,
            returning,
            output,
            order_by,
            limit,
            settings,
        } = delete;
        let dialect = self.dialect;
        refuse(
            on_cluster.is_some() || output.is_some() || settings.is_some(),
            "a `DELETE` clause from another SQL dialect",
        )?;
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = from;
        let relation = match from.as_slice() {
            [TableWithJoins { relation, joins }]
                if joins.is_empty()
                    && tables.is_empty()
                    && (using.is_none() || dialect == Dialect::Postgres) =>
            {
                relation
            }
            _ => {
                return Err(Error::unsupported(
                    "a `DELETE` that names several tables: use a subquery",
                ));
            }
        };
        let reference = self.reference(relation)?;
        let target = self.target(reference, None, Op::Delete)?;
        let permitted = self.decider.decide(&target.table, Op::Delete)?.rows;
        let visible = self.decider.visible_for(&target.table, Op::Delete)?;
        let demanded = permitted.given(&visible);
        let replaced = target.table.traits.replaced.contains(Op::Delete) && !demanded.is_true();
        refuse(replaced, "a checked write that a rewrite rule replaces")?;

        self.draw_veil(&target, &target.name, self.decider.masks(&target.table))?;
        let using = using.as_deref().unwrap_or_default();
        let mut rows = self.selection(
            &target,
            Filtered::default(),
            using,
            selection.as_ref(),
            order_by,
            limit.as_ref(),
        )?;
        let returning = self.returning(&target, returning.as_deref(), &Condition::TRUE)?;
        let others = (!rows.others.is_empty()).then(|| sql![" USING ", &rows.others]);
        let head = sql![with, "DELETE FROM ", &target.clause, others];

        // A staged `RETURNING` could not show the other tables.
        let rechecked = !(rows.has_other_tables() && returning.is_some())
            && self
                .rechecks(&target, !visible.tables().is_empty() || !demanded.tables().is_empty());
        let needs_stages = rechecked
            || !target.links.held.is_empty()
            || match dialect {
                Dialect::Postgres => !rows.tail.is_empty(),
                // Its `RETURNING` runs after cascades, when the related rows may be gone.
                Dialect::Sqlite => !rows.tail.is_empty() || !demanded.tables().is_empty(),
                Dialect::MariaDb => !demanded.is_true() || target.is_read_by(&visible),
                Dialect::MySql => {
                    !demanded.is_true() || target.is_read_by(&visible) || returning.is_some()
                }
            };
        if !needs_stages {
            rows.filters.splice(..0, self.conditions.filter(&visible, target.row())?);
            let checks = self.checks(
                &demanded,
                Row::named(&target.returned_name),
                target.old_row(Op::Delete),
            )?;
            let (returning, returned) = self.returning_clause(returning, &checks);
            return Ok(Written::Single(
                sql![head, Sql::clause("WHERE", rows.filters), rows.tail, returning],
                returned,
            ));
        }

        self.can_stage(&target)?;
        let row = Row::latest(&target.name);
        let visible = self.conditions.filter(&visible, row)?;
        rows.filters.splice(..0, visible.clone());
        let checks = self.checks(&demanded, row, target.old_row(Op::Delete))?;
        let lock = self.lock(
            &target,
            with,
            &rows,
            &checks,
            None,
            rechecked.then_some(visible.as_slice()),
        )?;
        // The rows are chosen and locked, so the tables of `USING` have done their part.
        let keys = among_keys(&target.name);
        let step =
            Step::Delete { lock, delete: sql!["DELETE FROM ", &target.clause, " WHERE ", keys] };
        self.staged(target, with, step, Vec::new(), returning)
    }
}
