//! `ModelAccess` and `RecordRule` records, and what all kinds of rule are compiled by.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::can::{CanGraph, Edge};
use super::catalog::Entry;
use super::tables::Tables;
use super::tenancy::Names;
use crate::base::digest::Digester;
use crate::policy::compiled::{self, Grant, Name};
use crate::policy::place::{Fault, Place};
use crate::policy::report::Report;
use crate::policy::{ModelAccess, RecordRule};
use crate::rule::{self, Condition, RuleError};
use crate::schema::{Table, TableId};

/// Compiles those of one layer. Each list comes out sorted by table.
pub(super) struct Rules<'a> {
    pub tables: &'a Tables,
    pub groups: &'a Names,
    /// Takes in all that is compiled, but for whose it is.
    pub digest: Digester,
    pub report: &'a mut Report,
}

/// A group as any tenant would name it.
pub(super) fn relative(group: &Name) -> (bool, &str) {
    (group.tenant.is_some(), &group.identifier)
}

pub(super) fn sorted<K: Ord, T>(mut list: Vec<(K, T)>) -> Box<[(K, T)]> {
    list.sort_by(|(one, _), (other, _)| one.cmp(other));
    list.into()
}

impl Rules<'_> {
    pub fn access(
        &mut self,
        records: &mut [Entry<'_, ModelAccess>],
    ) -> Box<[((TableId, Name), Grant)]> {
        let mut all = Vec::new();
        for (place, access) in records {
            let table = self.tables.resolve(&mut access.model, place, self.report);
            let tenant = access.tenant.as_deref();
            let group = self.groups.resolve(tenant, &access.group, &place.at("group"), self.report);
            if let Some((table, group)) = table.zip(group).filter(|_| !access.ops().is_empty()) {
                self.digest.add(("access", &access.identifier, table.id, relative(group)));
                self.digest.add(access.ops());
                let grant = Grant {
                    label: format!("access `{}`", access.identifier),
                    ops: access.ops(),
                    filter: None,
                    all_rows: false,
                    fields: Default::default(),
                    frozen: Box::default(),
                    hides_absent: false,
                    all_fields: false,
                    only_beside_a_grant: false,
                };
                all.push(((table.id, group.clone()), grant));
            }
        }
        sorted(all)
    }

    /// A rule with a fault is met by no row.
    pub fn rules(
        &mut self,
        records: &mut [Entry<'_, RecordRule>],
        below: Option<&CanGraph>,
    ) -> (Box<[(TableId, compiled::RecordRule)]>, CanGraph) {
        let mut all = Vec::new();
        for (place, record) in records {
            let groups = self.bound_groups(record.tenant.as_deref(), &record.groups, place);
            let name = record.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
            let label = format!("rule `{}`{name}", record.identifier);
            for (table, condition) in
                self.on_tables(&mut record.model, place, ("rule", &record.rule))
            {
                self.digest.add(("rule", &label, &record.message, table.id, &record.rule));
                self.digest.add((record.ops(), record.check_new_row, condition.is_none()));
                self.digest.add(groups.iter().map(relative).collect::<Vec<_>>());
                let rule = compiled::RecordRule {
                    identifier: record.identifier.clone(),
                    tenant: record.tenant.clone(),
                    groups: groups.clone(),
                    ops: record.ops(),
                    check_new_row: record.check_new_row,
                    shut: condition.is_none(),
                    condition: (condition.unwrap_or(Condition::FALSE))
                        .labelled(&label, record.message.clone()),
                };
                all.push((place.at("rule"), table.id, rule));
            }
        }
        let can = if all.is_empty() { CanGraph::default() } else { self.untangle(&mut all, below) };
        (sorted(all.into_iter().map(|(_, table, rule)| (table, rule)).collect()), can)
    }

    /// Reports the rules whose `can` leads in a circle or too far, and shuts them until none does.
    fn untangle(
        &mut self,
        rules: &mut [(Place<'_>, TableId, compiled::RecordRule)],
        below: Option<&CanGraph>,
    ) -> CanGraph {
        let schema = &self.tables.schema;
        loop {
            let mut can = below.cloned().unwrap_or_default();
            let edges: Vec<Vec<Edge>> = rules
                .iter()
                .map(|(_, table, it)| can.add(schema, *table, it.ops, &it.condition))
                .collect();
            let mut blamed = BTreeSet::new();
            for flaw in can.flaws(schema) {
                let on = |edge| {
                    (0..rules.len()).filter(|at| edges[*at].contains(edge)).collect::<Vec<_>>()
                };
                let mut involved: Vec<_> = flaw.edges.iter().rev().flat_map(on).collect();
                if involved.is_empty() {
                    // Shared rules make those edges, and these rules make what they lead to larger.
                    involved =
                        (0..rules.len()).filter(|at| !rules[*at].2.condition.is_false()).collect();
                }
                // What was made at run time gives way to the files.
                let gives_way = involved.iter().find(|at| rules[**at].0.bears(Fault::Own));
                if let Some(at) = gives_way.or(involved.first()) {
                    self.report.clash(&rules[*at].0, &flaw.message, flaw.hint);
                    blamed.insert(*at);
                }
            }
            let goes_on = blamed.iter().all(|at| rules[*at].0.bears(Fault::Clash));
            for at in &blamed {
                let rule = &mut rules[*at].2;
                rule.shut = true;
                self.digest.add(("shut", &rule.identifier));
                rule.condition =
                    Condition::FALSE.labelled(format!("rule `{}`", rule.identifier), None);
            }
            if blamed.is_empty() || !goes_on {
                return can;
            }
        }
    }

    /// The groups that a rule applies to.
    pub(super) fn bound_groups(
        &mut self,
        tenant: Option<&str>,
        groups: &[String],
        place: &Place<'_>,
    ) -> BTreeSet<Name> {
        (place.each("groups", groups))
            .map(|(place, group)| {
                // Left out, it could leave the rule with none, and so make it global.
                let found = self.groups.resolve(tenant, group, &place, self.report);
                found.cloned().unwrap_or_else(|| Name::new(tenant, group))
            })
            .collect()
    }

    /// The table that `model` names, with the condition under `key` unless that has a fault. Where
    /// the table is gone, each that it may have become, with none.
    pub(super) fn on_tables(
        &mut self,
        model: &mut String,
        place: &Place<'_>,
        (key, text): (&'static str, &str),
    ) -> Vec<(Arc<Table>, Option<Condition>)> {
        match self.tables.resolve(model, place, self.report) {
            Some(table) => vec![(table.clone(), self.condition(text, table, &place.at(key)))],
            None => {
                let successors = self.tables.successors(model).unwrap_or_default();
                successors.into_iter().map(|table| (table.clone(), None)).collect()
            }
        }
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
        rule::compile(text, table, self.tables)
            .map_err(|errors| errors.into_iter().for_each(report))
            .ok()
    }
}

/// Underlines the faulty part of `text`, which is the value at `place`.
pub(super) fn report_error(error: RuleError, text: &str, place: &Place<'_>, report: &mut Report) {
    report.fault(Fault::Own, place, || {
        place.part(text, error.span).error(error.message).with_hint(error.hint)
    });
}
