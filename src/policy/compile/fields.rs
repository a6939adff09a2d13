//! `FieldRule` and `FieldLock` records.

use super::catalog::Entry;
use super::rules::{Rules, relative, sorted};
use super::tables;
use crate::policy::compiled::{self, FieldLimits};
use crate::policy::place::Place;
use crate::policy::{FieldLock, FieldRule};
use crate::rule::Condition;
use crate::schema::{Table, TableId};

impl Rules<'_> {
    /// `None` where there are none.
    pub fn field_limits(
        &mut self,
        rules: &mut [Entry<'_, FieldRule>],
        locks: &mut [Entry<'_, FieldLock>],
    ) -> Option<Box<FieldLimits>> {
        let (rules, locks) = (self.field_rules(rules), self.locks(locks));
        (rules.len() + locks.len() > 0).then(|| Box::new(FieldLimits { rules, locks }))
    }

    /// A rule with a fault hides its fields in every row.
    fn field_rules(
        &mut self,
        records: &mut [Entry<'_, FieldRule>],
    ) -> Box<[(TableId, compiled::FieldRule)]> {
        let mut all = Vec::new();
        for (place, record) in records {
            let groups = self.bound_groups(record.tenant.as_deref(), &record.groups, place);
            let name = record.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
            let label = format!("field rule `{}`{name}", record.identifier);
            self.check_not_empty(&record.fields, place);
            for (table, rule) in self.on_tables(&mut record.model, place, ("rule", &record.rule)) {
                let (fields, mut is_sound) = self.fields(&table, &record.fields, place);
                for (place, name) in place.each("fields", &record.fields) {
                    is_sound &= tables::check_hideable(&table, name, &place, self.report);
                }
                let rule = rule.filter(|_| is_sound);
                self.digest.add(("field rule", &label, table.id, &fields, &record.rule));
                self.digest.add((rule.is_none(), groups.iter().map(relative).collect::<Vec<_>>()));
                let condition = rule.unwrap_or(Condition::FALSE).labelled(&label, None);
                let (tenant, groups) = (record.tenant.clone(), groups.clone());
                let identifier = record.identifier.clone();
                let rule = compiled::FieldRule { identifier, tenant, groups, fields, condition };
                all.push((table.id, rule));
            }
        }
        sorted(all)
    }

    /// A lock whose rule has a fault holds on every row.
    fn locks(
        &mut self,
        records: &mut [Entry<'_, FieldLock>],
    ) -> Box<[(TableId, compiled::FieldLock)]> {
        let mut all = Vec::new();
        for (place, lock) in records {
            self.check_not_empty(&lock.fields, place);
            for (table, when) in self.on_tables(&mut lock.model, place, ("when", &lock.when)) {
                let (fields, _) = self.fields(&table, &lock.fields, place);
                self.digest.add(("lock", &lock.identifier, table.id, &lock.fields, &lock.when));
                self.digest.add(when.is_none());
                let (identifier, tenant) = (lock.identifier.clone(), lock.tenant.clone());
                let when = when.unwrap_or(Condition::TRUE);
                all.push((table.id, compiled::FieldLock { identifier, tenant, fields, when }));
            }
        }
        sorted(all)
    }

    fn check_not_empty(&mut self, fields: &[String], place: &Place<'_>) {
        if fields.is_empty() {
            self.report.error(&place.at("fields"), "`fields` cannot be empty");
        }
    }

    /// The names of some columns, and whether all were found. One that was not could be any.
    fn fields(
        &mut self,
        table: &Table,
        names: &[String],
        place: &Place<'_>,
    ) -> (Vec<String>, bool) {
        let found: Vec<_> = (place.each("fields", names))
            .filter_map(|(place, name)| tables::column(table, name, &place, self.report))
            .collect();
        let is_whole = found.len() == names.len();
        let columns = if is_whole { &found } else { &table.columns };
        (columns.iter().map(|column| column.name.clone()).collect(), is_whole)
    }
}
