//! Checks a policy against a schema, and resolves every name in it.
//!
//! Each step reports what is wrong and goes on with what is left, so that every error is told at
//! once. What is left can grant too much, and is thrown away if there was any error.

pub(crate) mod builtin;
mod can;
mod catalog;
mod extend;
mod facts;
mod graph;
mod groups;
mod models;
mod projects;
mod resources;
mod rights;
mod rules;
mod tables;
mod tags;
mod templates;
mod tenancy;
mod users;

use std::sync::Arc;

use catalog::Catalog;
pub(crate) use extend::extend;
use facts::Facts;
pub(crate) use resources::ADMINISTRATION;
use resources::Resources;
use rules::Rules;
use tables::Tables;
pub(crate) use tables::{find_table, for_column};
use tags::Tags;

use super::compiled::{Compiled, Profile, RowFact};
use super::place::Place;
use super::report::Report;
use super::{Policy, Record, Snapshot, User};
use crate::Diagnostics;
use crate::schema::Schema;

/// A valid policy.
#[derive(Debug)]
pub(crate) struct Loaded {
    pub snapshot: Snapshot,
    /// One for each `RowTag`, `RowShare` and `ProjectMember` of `records`, in their order.
    pub facts: Vec<RowFact>,
    /// What the store keeps: the policy's records in their order, with each `model` as its table's
    /// name, inferred tenants written in and templates copied. Compiling them changes none.
    pub records: Vec<Record>,
}

pub(crate) fn compile(policy: &Policy, schema: &Arc<Schema>) -> Result<Loaded, Diagnostics> {
    let mut report = policy.faults().clone();
    let mut records: Vec<Record> = policy.records().cloned().collect();
    let catalog = Catalog::new(policy.places().zip(&mut records), &mut report);
    let (snapshot, facts) = resolve(catalog, schema, &mut report);
    catalog::check_unique(policy.places().zip(&records), &mut report);
    report.finish().map(|()| Loaded { snapshot, facts, records })
}

/// Checks one user alone. That no other user has their id or identifier is left to the caller.
pub(crate) fn compile_user(user: &User, policy: &Compiled) -> Result<Profile, Diagnostics> {
    let mut report = Report::default();
    let record = Record::from(user.clone());
    let profile = users::Users::new(policy).profile(user, &Place::new(&record, None), &mut report);
    report.finish().map(|()| profile)
}

fn resolve(
    mut all: Catalog<'_>,
    schema: &Arc<Schema>,
    report: &mut Report,
) -> (Snapshot, Vec<RowFact>) {
    let tables = Tables::new(schema);
    let tenants = tenancy::tenants(&all.tenants, report);
    let tags = Tags::new(&all.tags, &tenants, report);
    let (mut models, projects) = models::compile(&mut all.models, &tables, report);
    let resources = Resources::new(&models, &tables, &all.features, report);

    templates::apply(&all.templates, &mut all.groups, &tenants, &resources, report);
    let names = groups::names(&all.groups);
    let context =
        groups::Context { names: &names, tenants: &tenants, tags: &tags, resources: &resources };
    let groups = groups::compile(&all.groups, &context, &mut models, report);

    let mut rules =
        Rules { tables: &tables, tenants: &tenants, groups: &names, models: &mut models, report };
    rules.add_access(&mut all.access);
    rules.add_rules(&mut all.rules);
    rules.add_locks(&mut all.locks);

    let mut roles = builtin::roles();
    roles.extend(all.roles.iter().map(|(_, role)| (role.identifier.clone(), role.flags())));
    let policy = Compiled {
        schema: schema.clone(),
        groups,
        models,
        tenants,
        tags: tags.names.iter().cloned().collect(),
        roles,
        projects,
    };

    let users = users::compile(&all.users, &policy, report);
    let facts = Facts {
        policy: &policy,
        tables: &tables,
        tags: &tags.names,
        groups: &names,
        users: all.users.iter().map(|(_, user)| (&*user.identifier, &**user)).collect(),
        report,
    }
    .compile(&mut all.facts);
    (Snapshot { policy: Arc::new(policy), users }, facts)
}
