//! `Relation` records.

use std::sync::Arc;

use super::catalog::{Entry, check_name};
use super::tables::{self, Tables};
use crate::policy::Relation;
use crate::policy::place::{Fault, Place};
use crate::policy::report::Report;
use crate::rule::{self, Condition, Declared, Likeness, Relations, Way, WayKind, World};
use crate::schema::{Column, Table};

pub(super) fn compile(
    records: &mut [Entry<'_, Relation>],
    tables: &Tables,
    report: &mut Report,
) -> Relations {
    let mut relations = Relations::new(&tables.schema);
    for (place, record) in records {
        let faults = report.found();
        let child = tables.resolve(&mut record.model, place, report);
        let parent = tables.table(&record.to).map_err(|(message, hint)| {
            report.fault(Fault::Own, place, || place.at("to").error(message).with_hint(hint));
        });
        let parent = parent.ok().inspect(|parent| record.to = parent.label());
        let mut checker = Checker { record, place, report };
        let declared = child.zip(parent).and_then(|(child, parent)| {
            let way = checker.way(child, parent)?;
            checker.step("name", &record.name, &way, child, &relations);
            if let Some(reverse) = &record.reverse {
                checker.step("reverse", reverse, &way.reversed(child), parent, &relations);
                if child == parent && *reverse == record.name {
                    checker.report.error(&place.at("reverse"), "both steps have one name");
                }
            }
            let (name, reverse) = (record.name.clone(), record.reverse.clone());
            Some(Declared { child: child.clone(), way, name, reverse })
        });
        match declared.filter(|_| report.found() == faults) {
            Some(declared) => relations.declare(declared),
            None => {
                let back = record.reverse.as_ref().unwrap_or(&record.model);
                for (table, name) in [(child, &record.name), (parent, back)] {
                    table.iter().for_each(|table| relations.break_step(table, name));
                }
            }
        }
    }
    relations
}

struct Checker<'a> {
    record: &'a Relation,
    place: &'a Place<'a>,
    report: &'a mut Report,
}

impl Checker<'_> {
    fn way(&mut self, child: &Table, parent: &Arc<Table>) -> Option<Way> {
        let when = self.when(child);
        let own = self.columns(child, "fields", &self.record.fields);
        let theirs = match &self.record.to_fields {
            Some(names) => self.columns(parent, "to_fields", names),
            None if parent.key.is_empty() => {
                let message = format!("`{}` has no primary key", parent.label());
                self.report.hinted(
                    &self.place.at("to"),
                    message,
                    "name its columns in `to_fields`",
                );
                None
            }
            None => Some(parent.key.clone()),
        };
        let (own, theirs, place) = (own?, theirs?, self.place.at("fields"));
        if own.len() != theirs.len() {
            let names: Vec<_> = theirs.iter().map(|column| format!("`{}`", column.name)).collect();
            let message = format!("`fields` needs one column for each of {}", names.join(", "));
            self.report.error(&place, message);
            return None;
        }
        let way = Way::new(WayKind::Parent, parent.clone(), own.into_iter().zip(theirs).collect());
        for (own, theirs) in &way.on {
            if !Likeness::can_refer(own, theirs) {
                let (own, theirs) = (rule::described(own), rule::described(theirs));
                self.report.error(&place, format!("{own} cannot refer to {theirs}"));
            }
        }
        Some(Way { when, declared: true, ..way })
    }

    fn columns(
        &mut self,
        table: &Table,
        key: &'static str,
        names: &[String],
    ) -> Option<Vec<Arc<Column>>> {
        if names.is_empty() {
            self.report.error(&self.place.at(key), format!("`{key}` cannot be empty"));
            return None;
        }
        let columns: Vec<_> = (self.place.each(key, names))
            .map(|(place, name)| tables::column(table, name, &place, self.report))
            .collect();
        columns.into_iter().collect()
    }

    fn when(&mut self, child: &Table) -> Condition {
        let (place, mut tests) = (self.place.at("when"), Vec::new());
        for (name, values) in &self.record.when {
            let Some(column) = tables::column(child, name, &place.key(name), self.report) else {
                continue;
            };
            let values: Vec<_> = values.iter().map(|it| tables::for_column(it, &column)).collect();
            match rule::equals_any(&column, &values) {
                Ok(_) if values.is_empty() => {
                    self.report.error(&place.at(name), "no row holds one of no values");
                }
                Ok(test) => tests.push(test),
                Err(message) => self.report.error(&place.at(name), message),
            }
        }
        Condition::all(tests)
    }

    /// Checks the name under `key`, which is that of `way` from `table`.
    fn step(&mut self, key: &'static str, name: &str, way: &Way, table: &Table, all: &Relations) {
        let place = self.place.at(key);
        check_name(name, &place, self.report);
        if rule::is_taken(name, way, table, all) {
            let message = format!("`{}` already has a column or a step `{name}`", table.label());
            self.report.hinted(&place, message, "choose another name");
        }
    }
}
