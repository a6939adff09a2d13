//! What a group's `features` and `access_rights` mean for each table.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use quick_cache::sync::Cache;
use serde_json::Value as Json;

use super::resources::{ACTIONS, EVERY, Resource, Resources};
use super::tables;
use crate::base::digest::Digest;
use crate::policy::compiled::{Features, Grant, Holdings, Rights};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{AccessRights, FieldAccess, Kind};
use crate::rule::{self, Condition};
use crate::schema::{Column, History, Table};
use crate::{Op, Ops};

/// Recent holdings, by the digest of what was stated.
pub(super) struct Interner(Cache<Digest, Arc<Holdings>>);

impl Interner {
    pub fn new() -> Self {
        Interner(Cache::new(1024))
    }

    /// Those with a fault are not kept, because each record that has it must report it.
    pub fn holdings(
        &self,
        features: &[String],
        entries: &BTreeMap<String, AccessRights>,
        resources: &Resources,
        record: &Place<'_>,
        report: &mut Report,
    ) -> Arc<Holdings> {
        let digest = Digest::of((features, format!("{entries:?}")));
        self.0.get(&digest).unwrap_or_else(|| {
            let before = report.found();
            let holdings = compile(features, entries, resources, record, report);
            let holdings = Arc::new(Holdings { digest, ..holdings });
            if report.found() == before {
                self.0.insert(digest, holdings.clone());
            }
            holdings
        })
    }
}

fn compile(
    features: &[String],
    entries: &BTreeMap<String, AccessRights>,
    resources: &Resources,
    record: &Place<'_>,
    report: &mut Report,
) -> Holdings {
    let features = resources.features(features, record, report);
    let (mut rights, mut grants, mut closed) = (BTreeMap::new(), Vec::new(), BTreeSet::new());
    // A column or a table that is unknown may only have been renamed, and must not lose its limits.
    let (mut fallback_is_faulty, mut has_stray_limits) = (false, false);
    let (place, history) = (record.at("access_rights"), &resources.tables.schema.history);
    for (name, entry) in entries {
        let (key, place) = (place.key(name), place.at(name));
        let resource = resources.find(name).filter(|_| name != EVERY);
        let before = report.found();
        match resource {
            Some(resource) => {
                check_columns(entry, std::slice::from_ref(resource), &place, report);
                check_keys(entry, &resource.table, &place, report);
                let label = format!("methods of `{}`", resource.name);
                let grant = grant(label, methods(entry), entry, &resource.table, history);
                grants.push((resource.table.id, grant));
            }
            None if name == EVERY => check_columns(entry, &resources.all, &place, report),
            None => check_tableless(name, entry, resources, &key, report),
        }
        let name = resource.map_or(name, |resource| &resource.name);
        if rights.contains_key(name) {
            report.error(&key, format!("another entry also names the resource `{name}`"));
        }
        let successors = resources.successors(name).filter(|_| resource.is_none());
        match resource.filter(|_| report.found() > before) {
            Some(resource) => drop(closed.insert(resource.table.id)),
            None if successors.is_some() => {
                closed.extend(successors.iter().flatten().map(|it| it.id))
            }
            None if name == EVERY && is_only_outdated(entry, resources) => {}
            None if report.found() > before => {
                fallback_is_faulty = true;
                has_stray_limits |= !entry.filters.is_empty() || !entry.attribute_access.is_empty();
            }
            None => {}
        }
        let features = resources.features(&entry.features, &place, report);
        rights.insert(name.clone(), as_written(entry, features));
    }

    let nothing = AccessRights::new();
    let fallback = entries.get(EVERY).unwrap_or(&nothing);
    let place = place.at(EVERY);
    let is_broad = entries.contains_key(EVERY) || features.0.contains(EVERY);
    for resource in reached(&features, is_broad || has_stray_limits, resources) {
        if !rights.contains_key(&resource.name) {
            let before = report.found();
            if !resource.table.holds_anothers_rows() {
                check_keys(fallback, &resource.table, &place, report);
            }
            if is_broad && fallback_is_faulty
                || has_stray_limits
                || report.found() > before
                || has_lost_a_field(fallback, &resource.table, history)
            {
                closed.insert(resource.table.id);
            }
            grants
                .push((resource.table.id, fallback_grant(fallback, &features, resource, history)));
        }
    }
    grants.retain(|(table, grant)| says_something(grant) && !closed.contains(table));
    grants.extend(closed.iter().map(|table| (*table, no_rows())));
    grants.sort_by_key(|(table, _)| *table);
    grants.shrink_to_fit();
    Holdings { features, rights: rights.into(), grants, closed, digest: Digest::default() }
}

/// Whether each field that the `*` entry names is in some table, or was while the guard was running.
/// The tables that had it are then known, and only those need be closed.
fn is_only_outdated(entry: &AccessRights, resources: &Resources) -> bool {
    let (history, all) = (&resources.tables.schema.history, &resources.all);
    let was = |name: &String| history.has_lost(name);
    let is = |name: &String| all.iter().any(|it| it.table.column(name).is_some());
    let mut names = entry.attribute_access.keys().chain(entry.filters.keys());
    names.clone().any(was) && names.all(|name| is(name) || was(name))
}

/// Whether a table has lost a field that the entry filters by, or one that it limits without saying
/// anything of what that may be now.
fn has_lost_a_field(entry: &AccessRights, table: &Table, history: &History) -> bool {
    let renames = history.columns(table);
    let is_lost = |name: &&String| renames.has(name) && table.column(name).is_none();
    let is_accounted_for = |name: &String| {
        let mut now = renames.of(name).filter(|it| table.column(it).is_some()).peekable();
        now.peek().is_some() && now.all(|it| entry.attribute_access.contains_key(it))
    };
    let limited = entry.attribute_access.iter().filter(|(_, it)| **it < FieldAccess::Write);
    entry.filters.keys().any(|it| is_lost(&it))
        || limited.map(|(name, _)| name).filter(is_lost).any(|it| !is_accounted_for(it))
}

/// The resources that the `*` entry or a feature can say something about.
fn reached<'r>(features: &Features, is_broad: bool, resources: &'r Resources) -> Vec<&'r Resource> {
    if is_broad {
        return resources.all.iter().collect();
    }
    let names: BTreeSet<_> =
        features.0.iter().filter_map(|feature| Some(feature.rsplit_once('.')?.0)).collect();
    names.into_iter().filter_map(|name| resources.named(name)).collect()
}

/// A limit that nothing meets, which the table's heirs inherit.
fn no_rows() -> Grant {
    Grant {
        label: "limits that no longer fit".to_owned(),
        ops: Ops::default(),
        filter: Some(Condition::FALSE),
        all_rows: false,
        fields: BTreeMap::new(),
        frozen: Box::default(),
        hides_absent: false,
        all_fields: false,
        only_beside_a_grant: false,
    }
}

fn methods(entry: &AccessRights) -> Ops {
    entry.methods.iter().map(|method| method.op()).collect()
}

fn as_written(entry: &AccessRights, features: Features) -> Rights {
    Rights { features, methods: methods(entry), filters: entry.filters.clone() }
}

/// The grant on a table that no entry names.
fn fallback_grant(
    entry: &AccessRights,
    features: &Features,
    resource: &Resource,
    history: &History,
) -> Grant {
    // Whoever wrote `*` meant the table whose rows these are.
    let by_name_only = resource.table.holds_anothers_rows();
    let mut ops = if by_name_only { Ops::default() } else { methods(entry) };
    let mut sources = Vec::from_iter((!ops.is_empty()).then(|| "methods of `*`".to_owned()));
    if features.0.contains(EVERY) && !by_name_only {
        ops = Ops::from_iter(Op::ALL);
        sources.push("feature `*`".to_owned());
    } else if !features.0.is_empty() {
        for (action, op) in ACTIONS {
            let feature = format!("{}.{action}", resource.name);
            if features.0.contains(&feature) {
                ops = ops | Ops::from_iter([op]);
                sources.push(format!("feature `{feature}`"));
            }
        }
    }
    let label = if sources.is_empty() { "entry `*`".to_owned() } else { sources.join(", ") };
    let only_beside_a_grant = by_name_only && ops.is_empty();
    Grant { only_beside_a_grant, ..grant(label, ops, entry, &resource.table, history) }
}

fn grant(label: String, ops: Ops, entry: &AccessRights, table: &Table, history: &History) -> Grant {
    // A filter that this table cannot meet lets no row through. Dropping it would let all.
    let tests = entry.filters.iter().map(|(name, values)| {
        let test = table.column(name).and_then(|column| filter(column, values).ok());
        test.unwrap_or(Condition::FALSE)
    });
    let (mut fields, renames) = (entry.attribute_access.clone(), history.columns(table));
    let mut frozen = BTreeSet::new();
    for (old, access) in &entry.attribute_access {
        // What is stated for a name that has changed hands may be meant for its earlier column.
        for name in renames
            .of(old)
            .filter(|it| !entry.attribute_access.contains_key(*it) || renames.has(it))
        {
            match access {
                FieldAccess::None => drop(fields.insert(name.clone(), FieldAccess::None)),
                FieldAccess::Read => drop(frozen.insert(name.clone())),
                FieldAccess::Write => {}
            }
        }
    }
    fields.retain(|name, _| table.column(name).is_some());
    Grant {
        label,
        ops,
        filter: (!entry.filters.is_empty()).then(|| Condition::all(tests)),
        all_rows: entry.full_filter_access,
        fields,
        frozen: frozen.into_iter().collect(),
        hides_absent: (entry.attribute_access.iter())
            .any(|(name, it)| *it == FieldAccess::None && table.column(name).is_none()),
        all_fields: entry.full_attribute_access,
        only_beside_a_grant: false,
    }
}

fn filter(column: &Arc<Column>, values: &[Json]) -> Result<Condition, String> {
    if values.contains(&Json::Null) {
        return Err("a filter's value cannot be empty or null".to_owned());
    }
    let values: Vec<_> = values.iter().map(|value| tables::for_column(value, column)).collect();
    rule::equals_any(column, &values)
}

fn says_something(grant: &Grant) -> bool {
    !grant.ops.is_empty() || grant.states_limits() || grant.all_rows || grant.all_fields
}

/// Each field of an entry must be in one of its tables, and each filter must fit one.
fn check_columns(
    entry: &AccessRights,
    within: &[Resource],
    place: &Place<'_>,
    report: &mut Report,
) {
    let columns = |name| within.iter().filter_map(move |each| each.table.column(name));
    let fields = entry.attribute_access.keys().map(|name| ("attribute_access", name));
    for (key, name) in fields.chain(entry.filters.keys().map(|name| ("filters", name))) {
        if columns(name).next().is_none() {
            let known = within.iter().flat_map(|each| tables::column_names(&each.table));
            report.unknown(&place.at(key).key(name), "column", name, known);
        }
    }
    for (name, values) in &entry.filters {
        let mut outcomes = columns(name).map(|column| filter(column, values));
        if let Some(Err(message)) = outcomes.next()
            && outcomes.all(|outcome| outcome.is_err())
        {
            report.error(&place.at("filters").at(name), message);
        }
    }
}

fn check_keys(entry: &AccessRights, table: &Table, place: &Place<'_>, report: &mut Report) {
    for column in &table.key {
        if entry.attribute_access.get(&column.name) == Some(&FieldAccess::None) {
            let place = place.at("attribute_access");
            tables::check_hideable(table, &column.name, &place.key(&column.name), report);
        }
    }
}

/// Checks an entry that names no table.
fn check_tableless(
    name: &str,
    entry: &AccessRights,
    resources: &Resources,
    key: &Place<'_>,
    report: &mut Report,
) {
    if Resources::is_administration(name) {
        if !entry.filters.is_empty() || !entry.attribute_access.is_empty() {
            let message = format!("`filters` and `attribute_access` do not apply to `{name}`");
            report.error(key, message);
        }
        return;
    }
    // An empty entry shuts a resource off from `*`, so its name must not be misspelt either.
    let only_features =
        !entry.features.is_empty() && *entry == AccessRights::new().features(&entry.features);
    if !only_features && !report.has_lost(Kind::Model) {
        report.unknown(key, "resource", name, resources.names());
    }
}
