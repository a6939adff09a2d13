//! `UPDATE`.

use std::sync::Arc;

use super::Protector;
use super::assign::{Assigned, Demands, disturbs, sets};
use super::change::{Comparison, led_by};
use super::check::{Check, Verification};
use super::key::Finding;
use super::target::{Target, may_be_absent};
use crate::Op;
use crate::rule::{Condition, Operand, Predicate, Size};
use crate::schema::{Column, ColumnType, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Image, Kind, WriteUse};
use crate::sql::syntax::{Conjunct, Expr, Factor, Joined, Resolution, Selection, Side, Update};

pub(in crate::sql) struct UpdatePlan<'a> {
    pub target: Target<'a>,
    pub selection: &'a Selection,
    pub or: Option<Resolution>,
    pub visible: Condition,
    pub assigned: Vec<Assigned<'a>>,
    pub order: Order,
    pub sorting: Sorting,
    /// Of each row as it is.
    pub before: Vec<Check>,
    pub strategy: UpdateStrategy<'a>,
}

/// What a value sees of the columns that are set before it. In MariaDB that depends on the
/// statement's subqueries, to which rowguard adds, and which a staged update leaves out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Order {
    /// No value reads one, or the database has only one way.
    Settled,
    LeftToRight,
    AtOnce,
}

/// The `ORDER BY` of the statement that writes.
#[derive(Clone, Copy)]
pub(in crate::sql) enum Sorting {
    /// The caller's, if any. Moving the values of a unique key needs it.
    Given,
    Dropped,
    /// A constant, which keeps a view's order out.
    Constant,
}

pub(in crate::sql) enum UpdateStrategy<'a> {
    /// One statement. The old row is checked in its first value, and the new row in `RETURNING`,
    /// or else in further assignments of the `reassigned` columns to themselves.
    Inline {
        after: Vec<Check>,
        reassigned: Vec<&'a Arc<Column>>,
        /// A second, guarded select gives what was to be returned.
        reads_back: bool,
    },
    Staged {
        /// The locked rows are judged again.
        rechecked: bool,
        /// The rows of other tables are not locked, so the update itself checks again.
        checks_again: bool,
        returns: Returns,
        /// A join can give rows that the target is not in.
        may_be_absent: bool,
        compared: Vec<Comparison>,
        after: Option<Verification>,
    },
}

/// What a staged update's own statement gives back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Returns {
    Count,
    /// The keys of its rows, since a trigger may skip some.
    Keys,
    /// The same, where they cannot be worked out beforehand.
    NewKeys,
    /// What the caller asked for, since a later select could not.
    Rows,
}

/// What the choice of a strategy goes by.
struct Facts<'f, 'a> {
    target: &'f Target<'a>,
    selection: &'f Selection,
    visible: &'f Condition,
    assigned: &'f [Assigned<'a>],
    order: Order,
    demands: &'f Demands,
    returns_too_soon: bool,
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn update(
        &mut self,
        write: &WriteUse<'a>,
        update: &'a Update,
    ) -> Result<UpdatePlan<'a>> {
        let (target, selection) = (self.target(write), &update.selection);
        let visible = self.decider.visible_for(target.table, Op::Update)?;
        let or = self.resolution(&target, update.or)?;
        self.protect_selection(write, selection)?;
        let mut assigned = self.assignments(&target, &update.assignments)?;
        let mut demands = self.demands(&target, &mut assigned, &visible, &[])?;
        let mut changes = self.changes(&target, &assigned);
        // Rows are compared with what they were by their keys.
        let compared = if self.can_stage(&target) && foresees_key(&target, &assigned) {
            changes.demand_incomparable(&target, &assigned, &mut demands);
            changes.comparisons(&target)
        } else {
            changes.demand_visible(&target, &assigned, &mut demands);
            demands.after = led_by([&changes.referred()], &demands.after);
            Vec::new()
        };
        let order = self.order(&target, selection, &assigned);
        let facts = Facts {
            order,
            returns_too_soon: self.returns_too_soon(write, &target),
            target: &target,
            selection,
            visible: &visible,
            assigned: &assigned,
            demands: &demands,
        };
        let strategy = self.update_strategy(&facts, compared)?;
        let sorting = self.sorting(&facts, &strategy);
        let before = demands.row.into_iter().chain(demands.fields).collect();
        Ok(UpdatePlan {
            target,
            selection,
            or,
            visible,
            assigned,
            order,
            sorting,
            before,
            strategy,
        })
    }

    fn sorting(&self, facts: &Facts<'_, 'a>, strategy: &UpdateStrategy<'_>) -> Sorting {
        let keeps = match strategy {
            UpdateStrategy::Inline { .. } => facts.selection.is_limited(),
            UpdateStrategy::Staged { .. } => {
                self.dialect.has(Behaviour::LimitsWrites) && self.stays_alone(facts)
            }
        };
        match keeps {
            true => Sorting::Given,
            false if self.may_inherit_order(facts.selection) => Sorting::Constant,
            false => Sorting::Dropped,
        }
    }

    fn order(&self, target: &Target<'_>, selection: &Selection, all: &[Assigned<'_>]) -> Order {
        let reads_earlier = |(at, each): (usize, &Assigned<'_>)| {
            let names = each.value.into_iter().flat_map(Expr::names);
            names.filter_map(|name| self.own_column(target, name)).any(|it| sets(&all[..at], it))
        };
        if !self.dialect.has(Behaviour::JoinsToReadTarget)
            || selection.has_other_tables()
            || !all.iter().enumerate().any(reads_earlier)
        {
            return Order::Settled;
        }
        let is_target = |it: &Factor| self.resolved.relation(it.id).table() == Some(target.table);
        let mut selects = self.resolved.selects.iter().filter(|it| !it.materialized);
        match selects.any(|it| it.select.from.iter().flat_map(Joined::leaves).any(is_target)) {
            true => Order::AtOnce,
            false => Order::LeftToRight,
        }
    }

    fn update_strategy(
        &self,
        facts: &Facts<'_, 'a>,
        compared: Vec<Comparison>,
    ) -> Result<UpdateStrategy<'a>> {
        let Facts { target, selection, visible, assigned, order, demands, .. } = *facts;
        let has = |behaviour| self.dialect.has(behaviour);
        let (joined, returns) = (selection.has_other_tables(), target.returning.is_some());
        let before = !demands.row.is_empty() || !demands.fields.is_empty();
        let after = !demands.after.is_true();
        if before || after || !compared.is_empty() {
            target.must_be_checkable()?;
        }
        let reads_other_rows = !demands.reads.is_empty() || !visible.tables().is_empty();
        let rechecked = !(joined && returns) && self.rechecks(target, reads_other_rows);
        let reassigned = self.reassigned(facts);
        let reads_back = self.saves_a_model(facts);
        // A check of the old row needs a value to ride on.
        let carried =
            has(Behaviour::DefaultIsAValue) || assigned.iter().any(|it| it.value.is_some());

        let foreseen = foresees_key(target, assigned);
        let traits = &target.table.traits;
        let for_triggers = target.triggers_reach(&demands.after)
            || after && target.may_defer()
            || facts.returns_too_soon && !joined && !target.returns(Image::Old)
            || foreseen
                && target.is_thwarted_by_reads(self.dialect)
                && (reads_other_rows || self.adds_reads());

        let staged = rechecked
            || !compared.is_empty()
            || for_triggers && self.can_stage(target)
            || (before || after) && target.is_replaced()
            || after && traits.module.is_some()
            || target.is_shown_stale(&demands.after, &[])
            || !target.links.held.is_empty() && target.key.iter().any(|key| sets(assigned, key))
            || selection.is_limited() && !has(Behaviour::LimitsWrites)
            || before && !carried
            || self.mixes_rows(facts)
            || order == Order::LeftToRight && self.is_read_again(target)
            || target.is_read_by(visible) && !has(Behaviour::SelectsBeforeWriting)
            || target.is_among(&demands.reads) && !has(Behaviour::StatementSnapshot)
            || target.is_read_by(&demands.after)
                && !(has(Behaviour::StatementSnapshot) && target.finding != Finding::Unique)
            || target.is_mirrored_in(&demands.after) && self.can_stage(target)
            || after && traits.changed_later.contains(Op::Update)
            || after && reassigned.is_empty() && !has(Behaviour::ReturnsFromUpdate)
            || returns && !reads_back && !has(Behaviour::ReturnsFromUpdate)
            || (before || after) && joined && has(Behaviour::AssignsInOrder);
        let new_row = target.new_row(Op::Update);
        if !staged {
            return Ok(UpdateStrategy::Inline {
                after: new_row.checks(&demands.after),
                reassigned,
                reads_back,
            });
        }

        self.must_be_stageable(target)?;
        let mut checks = compared.iter().flat_map(|it| &it.verification.without_written);
        checks.try_for_each(|check| target.must_be_told_apart(&check.holds))?;
        target.must_be_told_apart(&demands.after)?;
        let own_rows =
            returns && has(Behaviour::StatementSnapshot) && (joined || target.returns(Image::Old));
        // Keys that the update reports cannot be paired with the old ones, to move a row's links.
        let reported = has(Behaviour::StatementSnapshot)
            && target.finding == Finding::Unique
            && target.links.held.is_empty()
            && !target.is_replaced()
            && !own_rows;
        let unforeseen = "setting a checked row's key to a value that is not known beforehand";
        refuse(!foreseen && !reported, unforeseen)?;
        Ok(UpdateStrategy::Staged {
            rechecked,
            checks_again: (joined || target.finding == Finding::Loose)
                && carried
                && has(Behaviour::StatementSnapshot),
            returns: match returns {
                _ if !foreseen => Returns::NewKeys,
                true if own_rows => Returns::Rows,
                true if traits.intercepted.contains(Op::Update)
                    && !traits.mute.contains(Op::Update)
                    && !(target.is_replaced() && target.table.kind == TableKind::View) =>
                {
                    Returns::Keys
                }
                _ => Returns::Count,
            },
            may_be_absent: may_be_absent(selection, target.id),
            compared,
            after: new_row.verification(&demands.after),
        })
    }

    /// Whether the database may sort the update as a join, where something is kept from the caller.
    /// It makes a join of one whose subqueries read its target, as any view may.
    fn mixes_rows(&self, facts: &Facts<'_, 'a>) -> bool {
        let Facts { target, selection, visible, demands, .. } = *facts;
        let is_sorted = !selection.order.is_empty()
            || selection.limit.is_some() && self.may_inherit_order(selection);
        if !is_sorted || !self.dialect.has(Behaviour::SortedJoinMixesRows) {
            return false;
        }
        let checks = demands.row.iter().chain(&demands.fields).map(|check| &check.holds);
        let mut conditions = checks.chain([visible, &demands.after]).chain(self.added_conditions());
        let read = self.resolved.relations.iter().filter_map(|it| match it.kind {
            Kind::Read(table) => Some(table),
            _ => None,
        });
        let mut read = read.chain(conditions.clone().flat_map(Condition::tables));
        let joins = selection.has_other_tables()
            || target.table.kind == TableKind::View
            || read.any(|table| table.kind == TableKind::View || target.is_among([table]));
        joins && conditions.any(|condition| !condition.is_true())
    }

    /// An update with no `ORDER BY` takes on that of a view among its tables.
    fn may_inherit_order(&self, selection: &Selection) -> bool {
        let tables = selection.tables.iter().flat_map(Joined::leaves);
        let mut tables = tables.filter_map(|it| self.resolved.relation(it.id).table());
        self.dialect.has(Behaviour::SortedJoinMixesRows)
            && tables.any(|it| it.kind == TableKind::View)
    }

    /// Whether the statement that follows the lock reads nothing but its own rows, `ORDER BY` included.
    fn stays_alone(&self, facts: &Facts<'_, 'a>) -> bool {
        let Facts { target, selection, assigned, .. } = *facts;
        let values = assigned.iter().filter_map(|each| each.value);
        let mut masks = self.out.access(target.id).masks.iter();
        !selection.has_other_tables()
            && target.finding == Finding::Unique
            && target.table.kind == TableKind::Table
            && !values.chain(selection.order.iter().map(|key| &key.expr)).any(Expr::has_subquery)
            && masks.all(|mask| !mask.visible.searches())
    }

    /// Columns to assign to themselves at the end of `SET`, where the check of the new row can ride
    /// on the first. MariaDB assigns from left to right, so by then each holds what it will store.
    ///
    /// A subquery can make it update as it does a join, where every value sees the old row. So there
    /// must be none. And all that the check reads is assigned again, which would then undo it.
    fn reassigned(&self, facts: &Facts<'_, 'a>) -> Vec<&'a Arc<Column>> {
        use ColumnType::{Boolean, Date, Decimal, Enum, Integer, Text, Uuid};
        let Facts { target, selection, visible, assigned, demands, .. } = *facts;
        if !self.dialect.has(Behaviour::ChecksInLastAssignment) || demands.after.is_true() {
            return Vec::new();
        }
        let (table, read) = (target.table, demands.after.own_columns());
        let columns = assigned.iter().map(|each| each.column).filter(|it| read.contains(it));
        let checks = demands.row.iter().chain(&demands.fields).map(|check| &check.holds);
        let masks = self.out.access(target.id).masks.iter().map(|mask| &mask.visible);
        let mut conditions = checks.chain(masks).chain([visible, &demands.after]);
        // Triggers and computed columns come later still, and other types can change in a `CASE`.
        let settled = !selection.has_other_tables()
            && !self.resolved.tree.holds.subquery
            && !conditions.any(|condition| self.needs_subquery(condition))
            && table.kind == TableKind::Table
            && !table.traits.assigns_at_once
            && !table.traits.triggered
            && read.iter().all(|column| !column.computed)
            && columns.clone().all(|column| {
                matches!(column.ty, Boolean | Date | Decimal | Enum(_) | Integer | Text | Uuid)
            });
        columns.filter(|_| settled).collect()
    }

    /// It searches a table or a list, as it does one that is bound as one value.
    pub(super) fn needs_subquery(&self, condition: &Condition) -> bool {
        let mut packed = false;
        condition.walk(&mut |node| {
            if let Condition::Test(_, predicate) = node
                && let Predicate::Equals(operand) | Predicate::In(operand) = predicate.proper()
            {
                packed |= match operand {
                    Operand::Fixed(values) => self.dialect.list_size(values.len()) == Size::Packed,
                    Operand::Slot(_, size) => *size == Size::Packed,
                    Operand::Clock(_) | Operand::Caller(_) | Operand::Cell(..) => false,
                };
            }
        });
        packed || condition.searches()
    }

    /// Whether this is sea-orm saving a model that the caller will still see. A second, guarded
    /// select can then fetch it, as sea-orm's own does on a bare connection.
    fn saves_a_model(&self, facts: &Facts<'_, 'a>) -> bool {
        let Facts { target, selection, visible, assigned, demands, .. } = *facts;
        target.returning.is_some_and(|returning| returning.for_models)
            && self.resolved.tree.ids.ctes == 0
            && !selection.has_other_tables()
            && !selection.is_limited()
            && assigned.iter().all(|each| each.value.is_some_and(Expr::is_constant))
            && !disturbs(target, assigned, &visible.given(&demands.after))
            && target.key.iter().all(|part| !part.computed && !sets(assigned, part))
            && self.names_one_row(target, selection)
    }

    /// Whether the filter is nothing but a value for each column of the key.
    fn names_one_row(&self, target: &Target<'_>, selection: &Selection) -> bool {
        let Some(filter) = &selection.filter else { return false };
        let named = filter.conjuncts.iter().map(|conjunct| match conjunct {
            Conjunct::Equal([Side::Name(name), Side::Constant]) => {
                self.resolved.column(self.resolved.column_named(*name)?)
            }
            _ => None,
        });
        named.collect::<Option<Vec<_>>>().is_some_and(|named| {
            named.len() == target.key.len() && target.key.iter().all(|part| named.contains(&part))
        })
    }
}

/// Whether the key that each row will have can be worked out beforehand.
fn foresees_key(target: &Target<'_>, assigned: &[Assigned<'_>]) -> bool {
    target.key.iter().all(|key| match assigned.iter().find(|each| each.column == key) {
        Some(each) => each.repeatable,
        None => !key.computed || target.finding == Finding::Loose,
    })
}
