//! What an insert does about a row that is in its way.
//!
//! The update is checked on the very row that the database found, inside the statement, so it
//! holds for any unique key and under any race.

use std::sync::Arc;

use super::Protector;
use super::assign::{Assigned, disturbs};
use super::check::Check;
use super::target::Target;
use crate::Op;
use crate::rule::Condition;
use crate::schema::Column;
use crate::sql::common::Result;
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::syntax::{Assignment, Conflict, Expr};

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
    /// It reads other rows, in a subquery or in a check.
    pub looks_around: bool,
}

impl<'a> OnConflict<'a> {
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
    ) -> Result<OnConflict<'a>> {
        if conflict.assignments.is_empty() {
            return Ok(OnConflict::Nothing);
        }
        if let Some(column) = self.touched(target, &conflict.assignments) {
            return Ok(OnConflict::Touch(column));
        }
        let permitted = self.decider.permitted(target.table, Op::Update)?.rows;
        self.hide_in_place(target.id, self.decider.masks(target.table))?;
        let mut assigned = self.assignments(target, &conflict.assignments)?;
        // Written rows are told apart, and found again, by their keys.
        let checked = !permitted.is_true()
            || !self.decider.permitted_rows(target.table, Op::Create).is_true();
        let by_key = !target.links.held.is_empty()
            || checked && !self.dialect.has(Behaviour::OneWritePerRow);
        let pinned = if by_key { &target.key } else { &[][..] };
        let demands = self.demands(target, &mut assigned, &Condition::TRUE, pinned)?;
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
            looks_around,
        })))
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
