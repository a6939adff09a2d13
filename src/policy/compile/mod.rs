//! Checks a policy against a schema, and resolves every name in it.
//!
//! Each step reports what is wrong and goes on with what is left, so that every error is told at
//! once. A stored policy loads in spite of some faults, so what is left must grant no more than the
//! record would have.

pub(crate) mod builtin;
mod can;
mod catalog;
mod extend;
mod facts;
mod fields;
mod graph;
mod groups;
mod layer;
mod misfits;
mod models;
mod normal;
mod projects;
mod relations;
mod resources;
mod rights;
mod rules;
pub(super) mod stored;
mod tables;
mod tags;
mod templates;
mod tenancy;
mod users;
mod walls;

use std::collections::BTreeMap;
use std::sync::Arc;

use catalog::Catalog;
pub(crate) use extend::extend;
use facts::Facts;
pub(super) use layer::Context;
pub(crate) use normal::normalise;
pub(crate) use resources::{ACTIONS, ADMINISTRATION};
pub(crate) use tables::{find_table, for_column};
use tenancy::Names;
pub(super) use tenancy::meant;

use super::compiled::{Compiled, RowFact, Shared};
use super::library::{Entry, Library};
use super::place::{Place, Source};
use super::report::Report;
use super::{Kind, Policy, Record, Snapshot};
use crate::Diagnostics;
use crate::schema::Schema;

/// A valid policy.
#[derive(Debug)]
pub(crate) struct Loaded {
    pub(super) shared: Arc<Shared>,
    /// One for each `RowTag`, `RowShare` and `ProjectMember` of `records`, in their order.
    pub facts: Vec<RowFact>,
    /// What the store keeps: the policy's records in their order, with each `model` as its table's
    /// name, inferred tenants written in and templates copied. Compiling them changes none.
    pub records: Vec<Record>,
}

impl Loaded {
    pub fn snapshot(&self) -> Snapshot {
        let records = self.records.iter().filter(|record| !record.kind().is_fact());
        let entries = records.map(|it| (it.key(), Arc::new(Entry::unstored(it.clone()))));
        Snapshot::new(self.shared.clone(), Library::default().with(entries), Vec::new())
    }
}

pub(crate) fn compile(policy: &Policy, schema: &Arc<Schema>) -> Result<Loaded, Diagnostics> {
    compile_beside(policy, &[], &Library::default(), schema)
}

/// `policy` may refer to `kept`, which were made at run time. No fault of theirs is an error.
pub(crate) fn compile_beside(
    policy: &Policy,
    kept: &[Record],
    stored: &Library,
    schema: &Arc<Schema>,
) -> Result<Loaded, Diagnostics> {
    let mut report = policy.faults().clone();
    let mut records: Vec<Record> = policy.records().cloned().collect();
    normal::keep_tenants(&mut records, stored);
    records.extend_from_slice(kept);
    let places = policy.places().chain(kept.iter().map(|it| Place::stored(it, Source::RunTime)));
    let (shared, facts) = resolve(places.zip(&mut records).collect(), schema, &mut report);
    records.truncate(policy.records().len());
    catalog::check_unique(policy.places().zip(&records), &mut report);
    report.finish().map(|_| Loaded { shared, facts, records })
}

fn resolve(
    mut all: Vec<catalog::Entry<'_, Record>>,
    schema: &Arc<Schema>,
    report: &mut Report,
) -> (Arc<Shared>, Vec<RowFact>) {
    let names = |kind| Names::of_records(kind, all.iter().map(|(place, it)| (place, &**it)));
    let (groups, tags) = (names(Kind::Group), names(Kind::Tag));
    all.retain_mut(|(place, record)| normal::adopt(record, &groups, place, report));

    let mut owned = BTreeMap::<String, Vec<_>>::new();
    let mut rest = Vec::new();
    for (place, record) in all {
        match record.key().tenant.filter(|_| !record.kind().is_fact()) {
            Some(tenant) => owned.entry(tenant).or_default().push((place, record)),
            None => rest.push((place, record)),
        }
    }
    let mut rest = Catalog::new(rest, report);
    let tenants = tenancy::tenants(&rest.tenants, report);
    let shared = Arc::new(layer::shared(&mut rest, schema, report));

    users::check_ids(&rest.users, report);
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for (place, user) in &rest.users {
        tenancy::check_known(&tenants, user.tenant.as_deref(), place, report);
        members.entry(user.tenant.clone()).or_default().push((place, &**user));
    }
    for (tenant, records) in owned {
        for (place, _) in &records {
            tenancy::check_known(&tenants, Some(&tenant), place, report);
        }
        let view = layer::tenant(&shared, &mut Catalog::new(records, report), report);
        users::check(members.remove(&Some(tenant)).unwrap_or_default(), &view, report);
    }
    let plain = Compiled::without_tenant(shared.clone());
    users::check(members.into_values().flatten(), &plain, report);

    let facts = Facts {
        policy: &shared,
        tenants: &tenants,
        tags: &tags,
        groups: &groups,
        users: rest.users.iter().map(|(_, user)| (&*user.identifier, &**user)).collect(),
        report,
    }
    .compile(&mut rest.facts);
    (shared, facts)
}
