//! Field rules and locks: what the policy says of a column row by row.

use std::iter::once;

use super::{Decider, Standing};
use crate::policy::compiled::Model;
use crate::rule::Condition;
use crate::schema::{Column, Table};

impl<'a> Decider<'a> {
    /// What the field rules that bind the caller ask of a row for a column to show, as they are written.
    pub fn field_rules(&self, table: &Table, column: &Column) -> Vec<Condition> {
        let models = self.model(table).into_iter().flat_map(|model| self.governing(model, column));
        models.flat_map(|(model, column)| self.field_rules_of(model, column)).collect()
    }

    /// Those of one model. A column that may have been renamed meets the rules of each name apart,
    /// since among each other's they could widen.
    pub(super) fn field_rules_of(&self, model: &Model, column: &Column) -> Vec<Condition> {
        let rules = self.policy().field_rules(model.table.id);
        if rules.clone().next().is_none() || self.standing(model) != Standing::Ordinary {
            return Vec::new();
        }
        let of_name = |name| {
            let named = rules.clone().filter(|rule| rule.fields.contains(name));
            self.binding(named.map(|rule| {
                let condition = || match rule.tenant {
                    Some(_) => self.settle_within_wall(&rule.condition, &model.table),
                    None => rule.condition.clone(),
                };
                (&rule.groups, condition)
            }))
        };
        let is_key = model.table.key.iter().any(|key| key.name == column.name);
        self.names(model, column).filter(|_| !is_key).flat_map(of_name).collect()
    }

    /// What a row must meet for no lock to hold a column.
    pub(super) fn locks(&self, model: &Model, column: &Column) -> Vec<Condition> {
        (self.policy().locks(model.table.id))
            .filter(|lock| self.names(model, column).any(|name| lock.fields.contains(name)))
            .map(|lock| {
                let label = format!("lock `{}`", lock.identifier);
                let message = format!("`{}` is held by {label}", column.name);
                let mut unlocked = lock.when.clone().negated();
                if lock.tenant.is_some() {
                    unlocked = self.settle_within_wall(&unlocked, &model.table);
                }
                unlocked.labelled(label, Some(message))
            })
            .collect()
    }

    /// A column's name, and those that it may have had while the guard was running.
    fn names<'c>(&self, model: &Model, column: &'c Column) -> impl Iterator<Item = &'c String>
    where
        'a: 'c,
    {
        let renames = self.policy().schema.history.columns(&model.table);
        let was_it = move |old: &&String| renames.of(old).any(|name| *name == column.name);
        once(&column.name).chain(renames.old_names().filter(was_it))
    }
}
