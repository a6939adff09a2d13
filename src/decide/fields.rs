//! Which cells of a row the caller may see and set.

use std::sync::Arc;

use super::{Decider, Standing, groups};
use crate::Op;
use crate::policy::compiled::Model;
use crate::policy::{Flag, Tier};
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
pub(crate) struct Mutability {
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

    /// Whether a column that the table has gained since the schema was read could be a hidden one.
    pub fn may_hide_new_columns(&self, table: &Table) -> bool {
        let model = self.model(table).filter(|it| self.standing(it) == Standing::Ordinary);
        let mut groups = self.shape.held().filter(|_| model.is_some());
        groups.any(|group| self.policy().grants(table.id, group).any(|it| it.hides_absent))
    }

    /// The mask of a column, hidden or not.
    pub fn mask(&self, table: &Table, column: &Arc<Column>) -> Mask {
        let model = self.model(table);
        Mask {
            column: column.clone(),
            visible: model.map_or(Condition::FALSE, |model| self.visible(model, column)),
            stand_in: (model.into_iter().flat_map(|model| self.lineage(model)))
                .find_map(|model| model.masks.get(&column.name))
                .cloned(),
        }
    }

    /// Whether an insert may give the column a value.
    pub fn settable(&self, table: &Table, column: &Column) -> bool {
        self.model(table).is_some_and(|model| self.reaches(model, column, Op::Create))
    }

    /// The models whose rules about a column hold, each with its own copy of it: the table's and,
    /// unless that is elevated, those of its ancestors.
    pub(super) fn governing(
        &self,
        model: &'a Model,
        column: &Column,
    ) -> impl Iterator<Item = (&'a Model, &'a Arc<Column>)> {
        let count = if self.standing(model) == Standing::Elevated { 1 } else { usize::MAX };
        self.lineage(model)
            .take(count)
            .filter_map(|each| Some((each, each.table.column(&column.name)?)))
    }

    pub fn mutability(&self, table: &Table, column: &Arc<Column>) -> Mutability {
        let visible = self.mask(table, column).visible;
        let Some(model) = self.model(table) else {
            return Mutability {
                visible,
                changeable: Condition::FALSE,
                destination: Condition::FALSE,
            };
        };
        let read_only =
            (!self.reaches(model, column, Op::Update)).then(|| fixed(column, "is read-only"));
        let rules = self.governing(model, column).map(|(model, column)| self.change(model, column));
        let (changeable, destination): (Vec<_>, Vec<_>) = rules.unzip();
        let changeable = Condition::all(read_only.into_iter().chain(changeable));
        let destination = Condition::all(destination);
        Mutability { visible, changeable, destination }
    }

    /// By one model: the rows in which the column may change, and what a changed value must meet.
    fn change(&self, model: &Model, column: &Arc<Column>) -> (Condition, Condition) {
        let (table, standing) = (&*model.table, self.standing(model));
        let fixed = |reason| fixed(column, reason);
        let is = |field: &Option<Arc<Column>>| field.as_ref() == Some(column);

        let mut parts = Vec::new();
        let mut destination = Condition::TRUE;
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

    fn visible(&self, model: &'a Model, column: &Arc<Column>) -> Condition {
        let is_key = self.lineage(model).all(|each| {
            each.table.column(&column.name).is_none_or(|own| each.table.key.contains(own))
        });
        if !is_key && !self.reaches(model, column, Op::Read) {
            return Condition::FALSE;
        }
        Condition::all(self.governing(model, column).map(|(each, column)| {
            let personal = (self.standing(each) == Standing::Ordinary
                && each.personal_info.contains(column))
            .then(|| self.member_with(each, &[Flag::ReadPersonalInfo]));
            let parts = personal.into_iter().chain(self.field_rules_of(each, column));
            self.settle(&Condition::all(parts), &each.table)
        }))
    }

    /// What licences and groups say about a column, which is the same for every row.
    pub fn reaches(&self, model: &'a Model, column: &Column, op: Op) -> bool {
        if self.is_on_trial(&model.table) {
            return true;
        }
        let mut licenses =
            self.lineage(model).filter_map(|each| each.field_licenses.get(&column.name));
        licenses.all(|license| self.licenses.contains(license))
            && self.governing(model, column).all(|(each, column)| {
                self.standing(each) != Standing::Ordinary
                    || (self.said_through(model, each))
                        .is_none_or(|said| groups::reaches_field(&said, column, op))
            })
    }
}

fn fixed(column: &Column, reason: &str) -> Condition {
    Condition::FALSE.labelled("field access", Some(format!("`{}` {reason}", column.name)))
}
