//! An insert into a table on trial. It is staged with the policy's checks, which only note what they find.

use std::sync::Arc;

use super::Protector;
use super::change::all_of;
use super::insert::{Facts, InsertStrategy};
use super::upsert::OnConflict;
use crate::Op;
use crate::rule::Condition;
use crate::schema::Column;
use crate::schema::links::Link;
use crate::sql::dialect::Behaviour;
use crate::sql::syntax::{Item, Resolution, Returning, Verb};

impl<'a> Protector<'_, 'a> {
    /// `None` where the policy could refuse no row, or where finding out could change what the insert
    /// does. Otherwise `conflict` has gained the policy's checks.
    pub(super) fn observing(
        &self,
        facts: Facts<'_, 'a>,
        conflict: &mut Option<OnConflict<'a>>,
    ) -> Option<InsertStrategy> {
        let Facts { target, source, .. } = facts;
        let table = target.table;
        if !self.decider.is_on_trial(table) || self.stages_would_show(facts, conflict.as_ref()) {
            return None;
        }
        let enforcing = self.decider.enforcing();
        let (created, fills) =
            (enforcing.decide(table, Op::Create).ok()?.rows, enforcing.fills(table));
        // The guard would itself have seen to a column that it fills in, and to the row's tags.
        let is_filled = |column: &&Arc<Column>| {
            fills.iter().any(|it| it.column == **column) && !source.columns.contains(column)
        };
        let is_own = |part: &&Condition| {
            !part.own_columns().iter().any(is_filled)
                && !matches!(part.tables()[..], [only] if *only == Link::Tag.table())
        };
        let demanded = &Condition::all(created.conjuncts().iter().filter(is_own).cloned());
        let mut references = enforcing.references(table);
        references.retain(|it| is_own(&&it.holds));
        let referred = &all_of(&references);

        let (mut row, mut after) = (Vec::new(), Condition::TRUE);
        if let Some(update) = conflict.as_ref().and_then(OnConflict::update) {
            // The checks that keep a row's links with its key hold on trial too, inside the statement.
            if !update.row.is_empty() || !update.after.is_true() {
                return None;
            }
            let permitted = enforcing.permitted(table, Op::Update).ok()?.rows;
            row.extend(
                (!permitted.is_true())
                    .then(|| target.old_row(Op::Update).checks(&permitted))
                    .into_iter()
                    .flatten(),
            );
            after = enforcing.updated_rows(table).ok()?;
        }
        if demanded.is_true() && referred.is_true() && row.is_empty() && after.is_true() {
            return None;
        }
        let mut swap = |conflict: &mut Option<OnConflict<'a>>| {
            if let Some(OnConflict::Update(update)) = conflict {
                std::mem::swap(&mut update.row, &mut row);
                std::mem::swap(&mut update.after, &mut after);
            }
        };
        swap(conflict);
        let facts =
            Facts { demanded, referred, conflict: conflict.as_ref(), observes: true, ..facts };
        let strategy = self.insert_strategy(facts).ok();
        if strategy.is_none() {
            swap(conflict);
        }
        strategy
    }

    /// Stages undo a failed statement whole, count each row once, and return rows as they end up.
    fn stages_would_show(&self, facts: Facts<'_, 'a>, conflict: Option<&OnConflict<'a>>) -> bool {
        let Facts { target, verb, source, .. } = facts;
        let returns_otherwise = |returning: &Returning| {
            let repeats = source.rows.len() != 1 && !self.dialect.has(Behaviour::OneWritePerRow);
            let mut items = returning.list.items.iter();
            let by_conflict = match conflict {
                Some(OnConflict::Touch(_)) => true,
                Some(OnConflict::Update(_)) => repeats,
                Some(OnConflict::Nothing) | None => false,
            };
            by_conflict && !returning.for_models
                || target.table.traits.changed_later.contains(Op::Create)
                || items.any(|it| matches!(it, Item::Value(expr, _) if expr.has_subquery()))
        };
        !matches!(verb, Verb::Insert(None | Some(Resolution::Abort | Resolution::Ignore)))
            || target.is_replaced()
            || target.may_defer()
            || target.returning.is_some_and(returns_otherwise)
    }
}
