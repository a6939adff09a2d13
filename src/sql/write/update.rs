//! `UPDATE`.

use sqlparser::ast::{
    Join, JoinConstraint, JoinOperator, TableWithJoins, Update, UpdateTableFromKind,
};

use super::Written;
use super::assign::Assigned;
use super::mariadb::reassigned;
use super::target::Target;
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::policy::condition::Row;
use crate::sql::policy::keys::key_text;
use crate::sql::read::from::{Filtered, Placing};
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::{Sql, Step, Steps};
use crate::{Error, Op};

impl Rewriter<'_> {
    pub(super) fn update(&mut self, update: &Update, with: &Sql) -> Result<Written> {
        let Update {
            update_token: _,
            optimizer_hints: _,
            table: TableWithJoins { relation, joins },
            on_cluster,
            assignments,
            from,
            selection,
            returning,
            output,
            or,
            order_by,
            limit,
            settings,
        } = update;
        let from = match from {
            _ if on_cluster.is_some() || output.is_some() || settings.is_some() => None,
            Some(UpdateTableFromKind::AfterSet(tables)) => Some(tables.as_slice()),
            Some(UpdateTableFromKind::BeforeSet(_)) => None,
            None => Some(&[][..]),
        };
        let from =
            from.ok_or_else(|| Error::unsupported("an `UPDATE` clause from another SQL dialect"))?;
        let dialect = self.dialect;
        let reference = self.reference(relation)?;
        let target = self.target(reference, None, Op::Update)?;
        self.decider.decide(&target.table, Op::Update)?;
        let visible = self.decider.visible_for(&target.table, Op::Update)?;
        let head = sql![with, "UPDATE", self.on_conflict(&target, *or)?, " ", &target.clause];

        self.draw_veil(&target, &target.name, self.decider.masks(&target.table))?;
        let joined = self.target_joins(joins)?;
        let mut rows =
            self.selection(&target, joined, from, selection.as_ref(), order_by, limit.as_ref())?;
        let mut assigned = self.assignments(&target, assignments)?;
        let returning = self.returning(&target, returning.as_deref(), &Condition::TRUE)?;

        let demands =
            self.demands(&target, &mut assigned, &visible, &[], Row::latest(&target.name))?;
        let checked = !demands.before.is_empty() || !demands.after.is_true();
        if checked {
            target.must_roll_back()?;
        }
        let rekeyed = assigned.iter().any(|each| target.key.contains(&each.column));
        // A staged `RETURNING` could not show the other tables.
        let rechecked = !(rows.has_other_tables() && returning.is_some())
            && self.rechecks(&target, !demands.reads.is_empty() || !visible.tables().is_empty());
        let carriers = self.last_carriers(&target, &rows, &assigned, &visible, &demands)?;
        let reads_back = !rows.has_other_tables()
            && rows.tail.is_empty()
            && with.is_empty()
            && self.saves_a_model(update, &target, &assigned, &visible, &demands.after);
        let needs_stages = rechecked
            || (rekeyed && !target.links.held.is_empty())
            || match dialect {
                Dialect::Postgres => {
                    !rows.tail.is_empty()
                        || (target.is_read_by(&demands.after) && !target.key.is_empty())
                        || (!demands.after.is_true()
                            && target.table.traits.changed_later.contains(Op::Update))
                }
                Dialect::Sqlite => {
                    !rows.tail.is_empty()
                        || demands.reads.contains(&target.table)
                        || target.is_read_by(&demands.after)
                        || (!demands.after.is_true() && !target.table.traits.triggers.is_empty())
                }
                // They have no `RETURNING` here, and assign in no fixed order across a join.
                Dialect::MariaDb | Dialect::MySql => {
                    (!demands.after.is_true() && carriers.is_empty())
                        || (returning.is_some() && !reads_back)
                        || demands.reads.contains(&target.table)
                        || target.is_read_by(&visible)
                        || (checked && rows.has_other_tables())
                }
            };
        let assertion = (!demands.before.is_empty()).then(|| demands.before.assertion(dialect));
        let carried = self.set_list(&target, &assigned, assertion);
        let others = (!rows.others.is_empty()).then(|| sql![" FROM ", &rows.others]);

        if let Some(set) = carried.as_ref().filter(|_| !needs_stages) {
            let row = Row::named(&target.returned_name);
            let mut after = self.checks(&demands.after, row, target.new_row(Op::Update))?;
            let last = (!carriers.is_empty())
                .then(|| reassigned(&carriers, std::mem::take(&mut after).assertion(dialect)));
            let mut filter = |row| {
                let visible = self.conditions.filter(&visible, row)?;
                Result::Ok(Sql::clause("WHERE", visible.into_iter().chain(rows.filters.clone())))
            };
            let update = sql![
                head,
                rows.joins,
                " SET ",
                set,
                last,
                others,
                filter(target.row())?,
                rows.tail
            ];
            return match returning {
                Some(returning) if reads_back => {
                    let from = sql![" FROM ", &target.clause, filter(Row::latest(&target.name))?];
                    let select = sql!["SELECT ", returning.list(), from, self.latest()];
                    let (update, select) = (update.finish(dialect)?, select.finish(dialect)?);
                    Ok(Written::Several(Steps::ReadBack { update, select }))
                }
                returning => {
                    let (returning, returned) = self.returning_clause(returning, &after);
                    Ok(Written::Single(sql![update, returning], returned))
                }
            };
        }

        self.can_stage(&target)?;
        let visible = self.conditions.filter(&visible, Row::latest(&target.name))?;
        rows.filters.splice(..0, visible.clone());
        let new_key = self.new_key(&target, &assigned)?;
        let recheck = rechecked.then_some(visible.as_slice());
        // Rows of other tables are not locked, and a new value may come from one.
        let set = carried.filter(|_| rows.has_other_tables() && dialect == Dialect::Postgres);
        let set = set.or_else(|| self.set_list(&target, &assigned, None));
        let step = Step::Update {
            lock: self.lock(&target, with, &rows, &demands.before, Some(new_key), recheck)?,
            update: sql![head, &rows.joins, " SET ", set, others, rows.locked_rows(&target, &[])],
            updated: self.verify(&target, &demands.after, Op::Update)?,
        };
        self.staged(target, with, step, Vec::new(), returning)
    }

    /// MySQL's `UPDATE t JOIN other ON ...`.
    fn target_joins(&mut self, joins: &[Join]) -> Result<Filtered> {
        // `USING` would compare the target's hidden columns, and a right join would fill it with NULLs.
        let plain = joins.iter().all(|join| {
            use JoinOperator::{CrossJoin, Inner, Join, Left, LeftOuter, StraightJoin};
            matches!(&join.join_operator, Join(on) | Inner(on) | Left(on) | LeftOuter(on) | CrossJoin(on) | StraightJoin(on)
                if matches!(on, JoinConstraint::On(_) | JoinConstraint::None))
        });
        refuse(!plain, "a right, natural or `USING` join to a written table")?;
        self.joins(joins, Placing::default(), 0)
    }

    /// The key that each row will have, as text.
    fn new_key(&self, target: &Target, assigned: &[Assigned]) -> Result<Sql> {
        let dialect = self.dialect;
        let parts = target.key.iter().map(|column| {
            let value = match assigned.iter().find(|each| each.column == *column) {
                None if !column.computed => target.row().column(column, dialect),
                Some(Assigned { value: Some(value), repeatable: true, .. })
                    if dialect == Dialect::Postgres =>
                {
                    sql!["CAST((", value, ") AS ", &column.native, ")"]
                }
                Some(Assigned { value: Some(value), repeatable: true, .. }) => {
                    sql!["(", value, ")"]
                }
                _ => {
                    return Err(Error::unsupported(
                        "setting a checked row's key to a value that is not known beforehand",
                    ));
                }
            };
            Ok(sql![key_text(value, column, dialect), " AS rowguard_new_key"])
        });
        Ok(Sql::list(parts.collect::<Result<Vec<_>>>()?))
    }
}
