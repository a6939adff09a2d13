//! `SET`, in an update or an upsert: which fields may change, and what must hold afterwards.

use std::sync::Arc;

use super::Protector;
use super::check::{Check, Subject};
use super::target::Target;
use crate::decide::Mutability;
use crate::rule::Condition;
use crate::schema::{Column, Table, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Binding, Kind};
use crate::sql::syntax::{Assignment, Expr, Form, NameId, Part};
use crate::{Error, Op};

pub(in crate::sql) struct Assigned<'a> {
    pub column: &'a Arc<Column>,
    /// The subscripts, where only part of the cell is set.
    pub part: Option<&'a Expr>,
    /// `None` for `DEFAULT`.
    pub value: Option<&'a Expr>,
    /// The value is the same in a check beforehand as in the assignment itself.
    pub repeatable: bool,
    pub stored: Stored,
}

/// What an assignment stores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Stored {
    Value,
    /// The cell itself, which a check has found the value to equal.
    Cell,
    /// The cell, where the value is the same moment. A locked field keeps its own text.
    CellIfSame,
}

/// What an update asks of each row that it touches.
pub(super) struct Demands {
    /// Of the row as it is, whatever is set.
    pub row: Vec<Check>,
    /// Of the row as it is, for the fields that are set.
    pub fields: Vec<Check>,
    /// Of the row as it is left.
    pub after: Condition,
    /// The tables whose other rows `row` and `fields` read.
    pub reads: Vec<Arc<Table>>,
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn assigned_column(&self, name: NameId) -> Result<&'a Arc<Column>> {
        let column = self.resolved.column_named(name).and_then(|id| self.resolved.column(id));
        column.ok_or_else(|| {
            let name = self.resolved.name(name).ident().map_or("", |ident| &ident.name);
            Error::unsupported(format!("writing the system column `{name}`"))
        })
    }

    pub(super) fn assignments(
        &self,
        target: &Target<'_>,
        assignments: &'a [Assignment],
    ) -> Result<Vec<Assigned<'a>>> {
        let mut all: Vec<Assigned<'a>> = Vec::new();
        for Assignment { column, part, value } in assignments {
            let column = self.assigned_column(*column)?;
            let twice =
                |it: &Assigned<'_>| it.column == column && it.part.and(part.as_ref()).is_none();
            refuse(all.iter().any(twice), "setting one column twice")?;
            let value = Some(value).filter(|value| value.form != Form::Default);
            // Where columns are set from left to right, a later value sees the earlier ones changed.
            let earlier = if self.dialect.has(Behaviour::AssignsInOrder) { &*all } else { &[] };
            value.iter().try_for_each(|value| self.refuse_shifted_mask(target, value, earlier))?;
            let repeatable = part.is_none()
                && value.is_some_and(|value| self.is_repeatable(target, value, earlier));
            all.push(Assigned {
                column,
                part: part.as_ref(),
                value,
                repeatable,
                stored: Stored::Value,
            });
        }
        Ok(all)
    }

    /// The target's column that a name reads.
    pub(super) fn own_column(&self, target: &Target<'_>, name: NameId) -> Option<&'a Arc<Column>> {
        let column = self.resolved.column_named(name).filter(|it| it.relation == target.id)?;
        self.resolved.column(column)
    }

    fn refuse_shifted_mask(
        &self,
        target: &Target<'_>,
        value: &Expr,
        earlier: &[Assigned<'_>],
    ) -> Result<()> {
        let masks = self.out.access(target.id).masks.iter();
        let mut shifted = masks.filter(|mask| {
            mask.visible.own_columns().into_iter().any(|own| shifts(target, earlier, own))
        });
        let read = shifted.any(|mask| {
            value.names().any(|name| self.own_column(target, name) == Some(&mask.column))
        });
        refuse(read, "reading a hidden field after setting what it is hidden by")
    }

    fn is_repeatable(&self, target: &Target<'_>, value: &Expr, earlier: &[Assigned<'_>]) -> bool {
        // Another table's column may stand for a random value, or change before it is read again.
        let steady = |name: NameId| match self.resolved.binding(name) {
            _ if self.dialect.has(Behaviour::StatementSnapshot) => true,
            Binding::Column(column) => match self.own_column(target, name) {
                Some(own) => !shifts(target, earlier, own),
                None => matches!(
                    self.resolved.relation(column.relation).kind,
                    Kind::Proposed(_) | Kind::Mentioned(_)
                ),
            },
            _ => matches!(self.resolved.name(name).part, Part::Literal(_)),
        };
        value.is_deterministic() && value.names().all(steady)
    }

    /// `known` is what the rows are already known to meet. `pinned` columns must not change.
    pub(super) fn demands(
        &self,
        target: &Target<'_>,
        assigned: &mut [Assigned<'_>],
        known: &Condition,
        pinned: &[Arc<Column>],
    ) -> Result<Demands> {
        let table = target.table;
        let permitted = self.decider.permitted(table, Op::Update)?.rows.given(known);
        // A row that met a condition still meets it if nothing that it reads has changed.
        let updated = self.decider.updated_rows(table)?;
        let disturbed = updated.conjuncts().iter().filter(|part| disturbs(target, assigned, part));
        let mut demands = Demands {
            row: target.old_row(Op::Update).checks(&permitted),
            fields: Vec::new(),
            after: Condition::all(disturbed.cloned()),
            reads: permitted.tables().into_iter().cloned().collect(),
        };
        for (position, each) in assigned.iter_mut().enumerate() {
            let mut rule = self.decider.mutability(table, each.column);
            if pinned.contains(each.column) {
                let message = format!("this upsert cannot change the key `{}`", each.column.name);
                rule.changeable = Condition::FALSE.labelled("the key", Some(message));
            }
            self.field_demands(target, (position, each), rule, &mut demands)?;
        }
        Ok(demands)
    }

    fn field_demands(
        &self,
        target: &Target<'_>,
        (position, assigned): (usize, &mut Assigned<'_>),
        Mutability { visible, changeable, destination }: Mutability,
        demands: &mut Demands,
    ) -> Result<()> {
        let (checked, column) = (target.old_row(Op::Update), assigned.column);
        demands.reads.extend(visible.tables().into_iter().chain(changeable.tables()).cloned());

        // Not even to the value that it has: that would confirm a guess, or save a stand-in.
        let denial = || checked.denial(format!("`{}` is hidden from the caller", column.name));
        match visible.constant() {
            Some(true) => {}
            Some(false) => return Err(denial().into()),
            None => demands.fields.push(Check {
                holds: visible,
                subject: Subject::Row,
                denial: denial(),
            }),
        }
        for part in changeable.conjuncts() {
            if part.is_false() && !assigned.repeatable {
                return Err(checked.failing(part).into());
            }
            demands.fields.push(checked.check(part, Subject::RowUnlessUnchanged(position)));
        }
        if assigned.repeatable && !destination.is_true() {
            demands
                .fields
                .push(checked.check(&destination, Subject::ValueUnlessUnchanged(position)));
        } else {
            demands.after = Condition::all([demands.after.clone(), destination]);
        }
        let many_texts = self.dialect.has(Behaviour::TextMoments) && column.is_moment();
        assigned.stored = match changeable.constant() {
            Some(false) => Stored::Cell,
            None if many_texts && assigned.repeatable => Stored::CellIfSame,
            _ => Stored::Value,
        };
        Ok(())
    }
}

/// By name, because a condition may hold an ancestor's copy of the column.
pub(super) fn sets(assigned: &[Assigned<'_>], column: &Column) -> bool {
    assigned.iter().any(|each| each.column.name == column.name)
}

/// Whether a value that comes after the `earlier` assignments may find the column changed. In a view,
/// a computed column may be another's second name, or be worked out from it.
fn shifts(target: &Target<'_>, earlier: &[Assigned<'_>], column: &Column) -> bool {
    let may_be_tied = |it: &Assigned<'_>| column.computed || it.column.computed;
    sets(earlier, column) || target.table.kind == TableKind::View && earlier.iter().any(may_be_tied)
}

/// Whether the assignments, or what the database does because of them, can change the answer.
pub(super) fn disturbs(
    target: &Target<'_>,
    assigned: &[Assigned<'_>],
    condition: &Condition,
) -> bool {
    let changes = |column: &Arc<Column>| column.computed || sets(assigned, column);
    let traits = &target.table.traits;
    let reads_base = || condition.tables().iter().any(|it| traits.bases.contains(&it.id));
    if traits.triggered || reads_base() || condition.own_columns().into_iter().any(changes) {
        return true;
    }
    target.is_mirrored_in(condition)
        || target.is_read_by(condition) && condition.reads().into_iter().any(|(_, it)| changes(it))
}
