//! What an insert does about a row that is in its way.
//!
//! The update is checked on the very row that the database found, inside the statement, so it
//! holds for any unique key and under any race.

use std::collections::HashSet;
use std::sync::Arc;

use super::Protector;
use super::assign::{Assigned, disturbs, sets};
use super::change::{Changes, Compared, Comparison};
use super::check::Check;
use super::target::Target;
use crate::Op;
use crate::rule::Condition;
use crate::schema::Column;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::syntax::{Assignment, Conflict, Expr, Rows};

pub(in crate::sql) enum OnConflict<'a> {
    Nothing,
    /// MySQL's way of doing nothing: `id = id`, which needs no right to update.
    Touch(&'a Arc<Column>),
    Update(Box<UpsertPlan<'a>>),
}

pub(in crate::sql) struct UpsertPlan<'a> {
    pub assigned: Vec<Assigned<'a>>,
    /// Of the row in the way. The caller's own condition must not see it unless these hold.
    pub row: Vec<Check>,
    /// Of the fields that are set, where that condition lets them be.
    pub fields: Vec<Check>,
    /// What an updated row must meet afterwards.
    pub(super) after: Condition,
    /// The part of that which the update can make true, and so must hold without the written rows.
    pub(super) disturbed: Condition,
    /// The keys that it may change.
    pub(super) changes: Changes,
    /// It reads other rows, in a subquery or in a check.
    pub looks_around: bool,
    /// It may change the key by which its rows are found.
    moves: bool,
    /// It has a `WHERE`.
    pub(super) spares: bool,
}

impl UpsertPlan<'_> {
    pub(super) fn comparisons(&self, target: &Target<'_>) -> Vec<Comparison> {
        let mut all = self.changes.comparisons(target);
        // A row that takes another's key would be compared with that one.
        all.iter_mut().filter(|_| self.moves).for_each(|it| it.rows = Compared::All);
        all
    }
}

impl<'a> OnConflict<'a> {
    /// Whether the database can report a row that it did not insert.
    pub(super) fn is_mixed(&self) -> bool {
        !matches!(self, OnConflict::Nothing)
    }

    pub fn update(&self) -> Option<&UpsertPlan<'a>> {
        match self {
            OnConflict::Update(update) => Some(update),
            OnConflict::Nothing | OnConflict::Touch(_) => None,
        }
    }
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn on_conflict(
        &mut self,
        target: &Target<'a>,
        conflict: &'a Conflict,
        rows: &Rows,
    ) -> Result<OnConflict<'a>> {
        if conflict.assignments.is_empty() {
            return Ok(OnConflict::Nothing);
        }
        if let Some(column) = self.touched(target, &conflict.assignments) {
            return Ok(OnConflict::Touch(column));
        }
        self.refuse_looking_back(conflict, rows)?;
        let permitted = self.decider.permitted(target.table, Op::Update)?.rows;
        self.hide_in_place(target.id, self.decider.masks(target.table))?;
        let mut assigned = self.assignments(target, &conflict.assignments)?;
        // Written rows are told apart, and found again, by their keys.
        let checked =
            !permitted.is_true() || !self.decider.admitted_rows(target.table, Op::Create).is_true();
        let by_key = !target.links.held.is_empty()
            || checked && !self.dialect.has(Behaviour::OneWritePerRow);
        let pinned = if by_key { &target.key } else { &[][..] };
        let mut demands = self.demands(target, &mut assigned, &Condition::TRUE, pinned)?;
        let mut changes = self.changes(target, &assigned);
        changes.demand_visible(target, &assigned, &mut demands);
        let moves = pinned.is_empty() && target.key.iter().any(|key| sets(&assigned, key));
        // The row was not locked beforehand, so what it still has to meet is asked again afterwards.
        let again = permitted.conjuncts().iter().filter(|part| {
            self.rechecks(target, !part.tables().is_empty()) && !disturbs(target, &assigned, part)
        });
        let after = Condition::all(again.cloned().chain([demands.after.clone()]));
        let mut values = conflict
            .assignments
            .iter()
            .flat_map(|each| each.part.iter().chain([&each.value]))
            .chain(&conflict.only_if);
        let looks_around = values.any(Expr::has_subquery) || target.is_among(&demands.reads);
        Ok(OnConflict::Update(Box::new(UpsertPlan {
            assigned,
            row: demands.row,
            fields: demands.fields,
            after,
            disturbed: demands.after,
            changes,
            moves,
            looks_around,
            spares: conflict.only_if.is_some(),
        })))
    }

    /// MySQL lets the update name the columns of the insert's select. Once that has been buffered, as
    /// a condition can cause, a subquery gets them from the last row that was scanned, hidden or not.
    fn refuse_looking_back(&self, conflict: &Conflict, rows: &Rows) -> Result<()> {
        let Rows::Query(query) = rows else { return Ok(()) };
        let mut in_subqueries = conflict.assignments.iter().flat_map(|each| {
            let direct: HashSet<_> = each.value.direct_names().collect();
            each.value.names().filter(move |name| !direct.contains(name))
        });
        let list = query.body.first_list().filter(|_| self.dialect.parses(Syntax::OnDuplicateKey));
        let looks_back =
            list.is_some_and(|list| in_subqueries.any(|it| self.resolved.may_read_from(it, list)));
        refuse(
            looks_back && self.added_conditions().next().is_some(),
            "a subquery in `ON DUPLICATE KEY UPDATE` that names a column of the insert's select: \
             select its value, and read that with `VALUES()`",
        )
    }

    /// The first column, if every assignment sets a column to itself.
    fn touched(&self, target: &Target<'a>, assignments: &[Assignment]) -> Option<&'a Arc<Column>> {
        let named = |name| self.resolved.column_named(name);
        let to_itself = |each: &Assignment| each.value.name().and_then(named) == named(each.column);
        // MySQL runs the update triggers all the same, and those can change the row.
        let idle = self.dialect.parses(Syntax::OnDuplicateKey)
            && !target.table.traits.triggered
            && !target.table.traits.versioned
            && assignments.iter().all(to_itself);
        self.resolved.column(named(assignments.first().filter(|_| idle)?.column)?)
    }
}
