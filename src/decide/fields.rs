//! Which cells of a row the caller may see and set.

use std::sync::Arc;

use super::{Decider, Standing, groups};
use crate::Op;
use crate::policy::compiled::Model;
use crate::policy::{Flag, Mechanism, Tier};
use crate::rule::Condition;
use crate::schema::{Column, Scalar, Table};

/// A column that is hidden in some rows or in all.
#[derive(Clone, Debug)]
pub(crate) struct Mask {
    pub column: Arc<Column>,
    /// The rows in which the real value shows.
    pub visible: Condition,
    /// The model's own stand-in. Without one it is NULL, or the type's zero.
    pub stand_in: Option<Scalar>,
}

/// When an update may change a column.
#[derive(Debug)]
pub(crate) struct FieldRule {
    /// The rows in which the caller sees the column. Elsewhere even its own value cannot be set.
    pub visible: Condition,
    /// The rows in which it may change.
    pub changeable: Condition,
    /// What a changed value must meet. It asks about this column only.
    pub destination: Condition,
}

impl<'a> Decider<'a> {
    pub fn masks(&self, table: &Table) -> Vec<Mask> {
        let masks = table.columns.iter().map(|column| self.mask(table, column));
        masks.filter(|mask| !mask.visible.is_true()).collect()
    }

    /// The mask of a column, hidden or not.
    pub fn mask(&self, table: &Table, column: &Arc<Column>) -> Mask {
        let model = self.model(table);
        Mask {
            column: column.clone(),
            visible: model.map_or(Condition::FALSE, |model| {
                let sayers = self.sayers(model, column, Op::Read);
                Condition::all(sayers.map(|(model, column)| self.visible(model, column)))
            }),
            stand_in: (model.into_iter().flat_map(|model| self.lineage(model)))
                .find_map(|model| model.masks.get(&column.name))
                .cloned(),
        }
    }

    /// Whether an insert may give the column a value.
    pub fn settable(&self, table: &Table, column: &Column) -> bool {
        self.model(table).is_some_and(|model| {
            let mut sayers = self.sayers(model, column, Op::Create);
            sayers.all(|(model, column)| self.reaches(model, column, Op::Create))
        })
    }

    /// The models that have a say in whether `op` reaches a column, each with its own copy of it:
    /// the table's, and those of its ancestors on which the caller may do `op`.
    fn sayers(
        &self,
        model: &'a Model,
        column: &Column,
        op: Op,
    ) -> impl Iterator<Item = (&'a Model, &'a Arc<Column>)> {
        // Elevating a table lifts all but the licences of its ancestors too.
        let elevated = self.standing(model) == Standing::Elevated;
        let has_a_say = move |each: &&Model| {
            each.table == model.table
                || each
                    .field_licenses
                    .get(&column.name)
                    .is_some_and(|it| !self.licenses.contains(it))
                || !elevated && self.decide(&each.table, op).is_ok()
        };
        let models = self.lineage(model).filter(has_a_say);
        models.filter_map(|each| Some((each, each.table.column(&column.name)?)))
    }

    pub fn field_rule(&self, table: &Table, column: &Arc<Column>) -> FieldRule {
        let visible = self.mask(table, column).visible;
        let Some(model) = self.model(table) else {
            return FieldRule {
                visible,
                changeable: Condition::FALSE,
                destination: Condition::FALSE,
            };
        };
        let rules = self.sayers(model, column, Op::Update);
        let (changeable, destination): (Vec<_>, Vec<_>) =
            rules.map(|(model, column)| self.change(model, column)).unzip();
        let (changeable, destination) = (Condition::all(changeable), Condition::all(destination));
        FieldRule { visible, changeable, destination }
    }

    /// By one model: the rows in which the column may change, and what a changed value must meet.
    fn change(&self, model: &Model, column: &Arc<Column>) -> (Condition, Condition) {
        let (table, standing) = (&*model.table, self.standing(model));
        let name = &column.name;
        let fixed = |reason: &str| {
            Condition::FALSE.labelled("field access", Some(format!("`{name}` {reason}")))
        };
        let is = |field: &Option<Arc<Column>>| field.as_ref() == Some(column);

        let mut parts = Vec::new();
        let mut destination = Condition::TRUE;
        if !self.reaches(model, column, Op::Update) {
            parts.push(fixed("is read-only"));
        }
        if standing != Standing::Elevated
            && is(&model.tenant_field)
            && self.shape.tier != Tier::System
        {
            parts.push(fixed("is the row's tenant, which cannot be changed"));
        }
        let feeds = |field: &Option<Arc<Column>>| {
            field.as_ref().is_some_and(|field| table.is_generated_from(field, column))
        };
        // The wall already holds a row in place for a caller with one tenant.
        if standing != Standing::Elevated
            && feeds(&model.tenant_field)
            && self.shape.tier == Tier::Partner
        {
            parts.push(fixed("gives the row its tenant, which cannot be changed"));
        }
        if standing == Standing::Ordinary {
            parts.extend(
                feeds(&model.owner_field)
                    .then(|| fixed("gives the row its owner, which cannot be changed")),
            );
            parts.extend(
                is(&model.owner_field)
                    .then(|| fixed("is the row's owner, which cannot be changed")),
            );
            parts.extend(self.locks(model, column));
            parts.extend(self.movable(table, column));
            destination = self.settle(&self.destination(model, column), table);
        }
        (self.settle(&Condition::all(parts), table), destination)
    }

    fn visible(&self, model: &Model, column: &Arc<Column>) -> Condition {
        if model.table.key.contains(column) {
            Condition::TRUE
        } else if !self.reaches(model, column, Op::Read) {
            Condition::FALSE
        } else if self.standing(model) == Standing::Ordinary && model.personal_info.contains(column)
        {
            self.settle(&self.member_with(model, &[Flag::ReadPersonalInfo]), &model.table)
        } else {
            Condition::TRUE
        }
    }

    /// What licences and groups say about a column, which is the same for every row.
    pub(super) fn reaches(&self, model: &Model, column: &Column, op: Op) -> bool {
        let license = model.field_licenses.get(&column.name);
        license.is_none_or(|license| self.licenses.contains(license))
            && (self.standing(model) != Standing::Ordinary
                || !model.mechanisms.contains(&Mechanism::Groups)
                || groups::reaches_field(&self.said(model), column, op))
    }

    fn locks(&self, model: &Model, column: &Arc<Column>) -> Vec<Condition> {
        let locks = model.locks.iter().filter(|lock| self.concerns(lock.tenant.as_deref()));
        locks
            .filter(|lock| lock.fields.contains(column))
            .map(|lock| {
                let label = format!("lock `{}`", lock.identifier);
                let message = format!("`{}` is held by {label}", column.name);
                lock.when.clone().negated().labelled(label, Some(message))
            })
            .collect()
    }
}
