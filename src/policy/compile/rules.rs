//! `ModelAccess`, `RecordRule` and `FieldLock` records.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::can::CanGraph;
use super::catalog::Entry;
use super::models::Models;
use super::tables::{self, Tables};
use super::tenancy::{self, Names, Tenants};
use crate::policy::compiled::{self, Grant, Name};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{FieldLock, ModelAccess, RecordRule};
use crate::rule::{self, Condition, RuleError};
use crate::schema::Table;

/// Adds records to the models that they name.
pub(super) struct Rules<'a> {
    pub tables: &'a Tables<'a>,
    pub tenants: &'a Tenants,
    pub groups: &'a Names,
    pub models: &'a mut Models,
    pub report: &'a mut Report,
}

impl Rules<'_> {
    pub fn add_access(&mut self, records: &mut [Entry<'_, ModelAccess>]) {
        for (place, access) in records {
            tenancy::tenant(self.tenants, access.tenant.as_deref(), place, self.report);
            let table = self.tables.resolve(&mut access.model, place, self.report);
            let group = self.groups.adopt(
                &mut access.tenant,
                &access.group,
                &place.at("group"),
                self.report,
            );
            if let Some(model) = table.and_then(|table| self.models.get_mut(&table.id))
                && let Some(group) = group
                && !access.ops().is_empty()
            {
                model.grants.entry(group.clone()).or_default().push(Grant {
                    label: format!("access `{}`", access.identifier),
                    tenant: access.tenant.clone(),
                    ops: access.ops(),
                    filter: None,
                    all_rows: false,
                    fields: Default::default(),
                    all_fields: false,
                    only_beside_a_grant: false,
                });
            }
        }
    }

    pub fn add_rules(&mut self, records: &mut [Entry<'_, RecordRule>]) {
        let mut can = CanGraph::default();
        for (place, record) in records {
            tenancy::tenant(self.tenants, record.tenant.as_deref(), place, self.report);
            let groups = self.rule_groups(record, place);
            if let Some(table) = self.tables.resolve(&mut record.model, place, self.report)
                && let Some(condition) = self.condition(&record.rule, table, &place.at("rule"))
                && let Some(model) = self.models.get_mut(&table.id)
            {
                can.add(self.tables.schema, table.id, record.ops(), &condition, &place.at("rule"));
                let name =
                    record.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
                let label = format!("rule `{}`{name}", record.identifier);
                model.rules.push(compiled::RecordRule {
                    identifier: record.identifier.clone(),
                    tenant: record.tenant.clone(),
                    groups,
                    ops: record.ops(),
                    check_new_row: record.check_new_row,
                    condition: condition.labelled(label, record.message.clone()),
                });
            }
        }
        can.check(self.tables.schema, self.report);
    }

    pub fn add_locks(&mut self, records: &mut [Entry<'_, FieldLock>]) {
        for (place, lock) in records {
            tenancy::tenant(self.tenants, lock.tenant.as_deref(), place, self.report);
            if lock.fields.is_empty() {
                self.report.error(&place.at("fields"), "`fields` cannot be empty");
            }
            let Some(table) = self.tables.resolve(&mut lock.model, place, self.report) else {
                continue;
            };
            let fields = (place.each("fields", &lock.fields))
                .filter_map(|(place, name)| tables::column(table, name, &place, self.report))
                .collect();
            if let Some(when) = self.condition(&lock.when, table, &place.at("when"))
                && let Some(model) = self.models.get_mut(&table.id)
            {
                let (identifier, tenant) = (lock.identifier.clone(), lock.tenant.clone());
                model.locks.push(compiled::FieldLock { identifier, tenant, fields, when });
            }
        }
    }

    fn rule_groups(&mut self, rule: &mut RecordRule, place: &Place<'_>) -> BTreeSet<Name> {
        let groups: BTreeSet<_> = (place.each("groups", &rule.groups))
            .filter_map(|(place, group)| {
                self.groups.adopt(&mut rule.tenant.clone(), group, &place, self.report).cloned()
            })
            .collect();
        if rule.tenant.is_none() {
            // Taking one group's tenant would lift the rule from the others' members elsewhere.
            let mut tenants: BTreeSet<_> = groups.iter().map(|group| &group.tenant).collect();
            if tenants.len() > 1 {
                let message = "the rule's groups are neither all shared nor all of one tenant";
                let hint = "say whose rule it is with `tenant`, or write a rule for each";
                self.report.hinted(&place.at("groups"), message, hint);
            } else {
                rule.tenant = tenants.pop_first().cloned().flatten();
            }
        }
        groups
    }

    fn condition(
        &mut self,
        text: &str,
        table: &Arc<Table>,
        place: &Place<'_>,
    ) -> Option<Condition> {
        if text.trim().is_empty() {
            self.report.hinted(place, "a rule cannot be empty", "`Q()` matches every row");
            return None;
        }
        let report = |error| report_error(error, text, place, self.report);
        rule::compile(text, table, self.tables.schema)
            .map_err(|errors| errors.into_iter().for_each(report))
            .ok()
    }
}

/// Underlines the faulty part of `text`, which is the value at `place`.
pub(super) fn report_error(error: RuleError, text: &str, place: &Place<'_>, report: &mut Report) {
    report.add(|| place.part(text, error.span).error(error.message).with_hint(error.hint));
}
