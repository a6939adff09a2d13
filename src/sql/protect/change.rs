//! Checks that depend on how an update changes a row: it must not reveal a field, and a key that it
//! changes must name a row that the caller may read.

use std::slice::from_ref;
use std::sync::Arc;

use super::Protector;
use super::assign::{Assigned, Demands, disturbs, sets};
use super::check::{Check, Checked, Subject, Verification, shares_rows};
use super::target::Target;
use crate::Op;
use crate::decide::{DANGLING, Mask, Reference};
use crate::rule::{Condition, Operand, Whose};
use crate::schema::{Column, OnChange, TableKind};

/// A check of the updated rows, which only some of them need to pass.
pub(in crate::sql) struct Comparison {
    pub rows: Compared,
    pub verification: Verification,
}

/// The rows that a [`Comparison`] is for.
pub(in crate::sql) enum Compared {
    All,
    /// Those in which one of these columns has changed.
    Changed(Vec<Arc<Column>>),
    /// Those that did not meet this before.
    Unmet(Condition),
}

/// What some assignments can change, of all that is compared.
pub(super) struct Changes {
    references: Vec<Reference>,
    /// Of fields that are under a field rule, one for each condition.
    masks: Vec<Mask>,
    /// The same, where comparing a row before and after would not keep the field hidden.
    incomparable: Vec<Mask>,
}

impl Protector<'_, '_> {
    pub(super) fn changes(&mut self, target: &Target<'_>, assigned: &[Assigned<'_>]) -> Changes {
        let table = target.table;
        let may_change =
            |it: &Arc<Column>| table.traits.triggered || it.computed || sets(assigned, it);
        let mut references = self.decider.references(table);
        references.retain(|it| it.columns.iter().any(may_change));
        self.note_references(target, &references);

        let mut masks: Vec<Mask> = Vec::new();
        let ruled =
            table.columns.iter().filter(|it| !self.decider.field_rules(table, it).is_empty());
        for mask in ruled.map(|column| self.decider.mask(table, column)) {
            if mask.visible.constant().is_none()
                && moves(target, assigned, &mask.visible)
                && masks.iter().all(|it| it.visible != mask.visible)
            {
                masks.push(mask);
            }
        }
        let (incomparable, masks) = masks.into_iter().partition(|it| self.eludes(target, it));
        Changes { references, masks, incomparable }
    }

    /// A field that stays hidden now may show in a minute. And a denial that depends on a hidden cell, as
    /// one of another row may be, tells of that cell.
    fn eludes(&self, target: &Target<'_>, Mask { visible, .. }: &Mask) -> bool {
        let mut eludes = false;
        visible.walk(&mut |node| {
            let Condition::Test(_, predicate) = node else { return };
            eludes |=
                matches!(predicate.operand(), Some(Operand::Clock(_) | Operand::Cell(1.., _)));
        });
        let is_hidden = |column| !self.decider.mask(target.table, column).visible.is_true();
        eludes || visible.own_columns().into_iter().any(is_hidden)
    }

    /// The database may find a row missing before a check does, and must then give the same denial.
    pub(super) fn note_references(&mut self, target: &Target<'_>, references: &[Reference]) {
        if !references.is_empty() {
            self.out.dangling.get_or_insert_with(|| target.referring().denial(DANGLING));
        }
    }
}

impl Target<'_> {
    /// An upsert's is always about creating: the database does not say which row it refused.
    pub(super) fn referring(&self) -> Checked<'_> {
        self.new_row(self.op)
    }
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.references.is_empty() && self.masks.is_empty() && self.incomparable.is_empty()
    }

    /// What each key must meet.
    pub fn referred(&self) -> Condition {
        all_of(&self.references)
    }

    /// The keys come first, since a missing row is refused before anything else is checked.
    pub fn comparisons(&self, target: &Target<'_>) -> Vec<Comparison> {
        let keys = self.references.iter().filter_map(|it| {
            let verification = target.referring().verification(&it.holds)?;
            Some(Comparison { rows: Compared::Changed(it.columns.clone()), verification })
        });
        let fields = self.masks.iter().map(|Mask { column, visible, .. }| {
            let reason = format!("`{}` would be revealed to the caller", column.name);
            let denial = target.new_row(Op::Update).denial(reason);
            let hidden = Check { holds: visible.clone(), subject: Subject::NotRow, denial };
            let verification = Verification::of(vec![hidden]);
            Comparison { rows: Compared::Unmet(visible.clone()), verification }
        });
        keys.chain(fields).collect()
    }

    /// For rows that cannot be compared: what hides a field may change only while the field shows.
    pub fn demand_visible(
        &mut self,
        target: &Target<'_>,
        assigned: &[Assigned<'_>],
        demands: &mut Demands,
    ) {
        self.incomparable.append(&mut self.masks);
        self.demand_incomparable(target, assigned, demands);
    }

    /// The same for the fields that no comparison protects.
    pub fn demand_incomparable(
        &mut self,
        target: &Target<'_>,
        assigned: &[Assigned<'_>],
        demands: &mut Demands,
    ) {
        for Mask { column, visible, .. } in self.incomparable.drain(..) {
            let reason = format!("`{}` could be revealed to the caller", column.name);
            let check = |subject| Check {
                holds: visible.clone(),
                subject,
                denial: target.old_row(Op::Update).denial(&reason),
            };
            if disturbs(target, &[], &visible) {
                demands.fields.push(check(Subject::Row));
            } else {
                let all = assigned.iter().enumerate();
                let disturbing = all.filter(|(_, it)| moves(target, from_ref(it), &visible));
                demands
                    .fields
                    .extend(disturbing.map(|(at, _)| check(Subject::RowUnlessUnchanged(at))));
            }
            demands.reads.extend(visible.tables().into_iter().cloned());
        }
    }
}

/// Whether the assignments can change the answer, also by a key that cascades within the table.
fn moves(target: &Target<'_>, assigned: &[Assigned<'_>], condition: &Condition) -> bool {
    let table = target.table;
    let keys = table.foreign_keys.iter();
    let keys = keys.filter(|key| key.parent == table.id && key.on_update != OnChange::Nothing);
    let mut changed: Vec<_> = assigned.iter().map(|it| &it.column.name).collect();
    // One key can lead to the next.
    for _ in keys.clone() {
        for key in keys.clone() {
            if key.columns.iter().any(|(_, its)| changed.contains(&&its.name)) {
                changed.extend(key.columns.iter().map(|(own, _)| &own.name));
            }
        }
    }
    let is_changed = |(whose, column): &(Whose<'_>, &Arc<Column>)| {
        !matches!(whose, Whose::Related(it) | Whose::Node(it) if !shares_rows(it, table))
            && changed.contains(&&column.name)
    };
    // A view can show the row under any names, and which tables it joins is not known.
    let reads_view = condition.tables().iter().any(|it| it.kind == TableKind::View);
    disturbs(target, &[], condition)
        || reads_view && !assigned.is_empty()
        || condition.reads().iter().any(is_changed)
}

pub(super) fn all_of(references: &[Reference]) -> Condition {
    led_by(references.iter().map(|it| &it.holds), &Condition::TRUE)
}

/// True where all are. Nothing is folded away, so the first is checked first even if no row meets
/// the rest.
pub(super) fn led_by<'c>(
    first: impl IntoIterator<Item = &'c Condition>,
    rest: &'c Condition,
) -> Condition {
    let parts = first.into_iter().chain([rest]).flat_map(Condition::conjuncts);
    match Vec::from_iter(parts.cloned()) {
        parts if parts.len() < 2 => Condition::all(parts),
        parts => Condition::All(parts),
    }
}
