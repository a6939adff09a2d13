//! Giving each new tenant its own copy of the templates.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::entry::body;
use super::version::Version;
use crate::Error;
use crate::policy::library::{Entries, Entry};
use crate::policy::{AccessGroupTemplate, Kind, Policy, Record, RecordKey};

/// Adds to `changes` the copies for the tenants that they create, and deletes the templates of the
/// tenants that they delete, which could otherwise never go.
pub(super) fn follow_tenants(
    before: &Version,
    changes: &mut Entries,
    registered: &[AccessGroupTemplate],
    revision: i64,
) -> Result<(), Error> {
    let (mut created, mut deleted) = (Vec::new(), HashSet::new());
    for (key, new) in changes.iter().filter(|(key, _)| key.kind == Kind::Tenant) {
        match (before.entry(key).and_then(Entry::json), new.json()) {
            (None, Some(_)) => created.push(key.identifier.clone()),
            (Some(_), None) => drop(deleted.insert(key.identifier.clone())),
            _ => {}
        }
    }
    if created.is_empty() && deleted.is_empty() {
        return Ok(());
    }

    let kind = Kind::AccessGroupTemplate;
    let changed = changes.iter().filter(|(key, _)| key.kind == kind);
    let now = before.records.with(changed.map(|(key, entry)| (key.clone(), entry.clone())));
    let mut write = |key: RecordKey, body| {
        let entry = Entry::edit(now.entry(&key).map(Arc::as_ref), body, revision);
        changes.insert(key, Arc::new(entry));
    };

    // A shared record takes the place of a registered template with its identifier.
    let shared = now.of_tenant(kind, None).filter_map(|(key, entry)| match entry.record(key)? {
        Record::AccessGroupTemplate(template) => Some(template),
        _ => None,
    });
    let originals: Vec<_> = registered.iter().cloned().chain(shared).collect();
    for tenant in &created {
        for (key, copy) in copies(&originals, tenant) {
            if now.live(&key).is_none() {
                write(key, Some(body(&copy)?));
            }
        }
    }
    for tenant in &deleted {
        now.of_tenant(kind, Some(tenant)).for_each(|(key, _)| write(key.clone(), None));
    }
    Ok(())
}

/// `policy`, followed by its tenants' copies of the registered templates, so that its groups can
/// be made from them.
pub(crate) fn with_registered<'p>(
    policy: &'p Policy,
    registered: &[AccessGroupTemplate],
) -> Cow<'p, Policy> {
    if registered.is_empty() {
        return Cow::Borrowed(policy);
    }
    let keys_of = |kind| policy.records().filter(move |each| each.kind() == kind).map(Record::key);
    let stated: HashSet<_> = keys_of(Kind::AccessGroupTemplate).collect();
    let is_stated = |key: &RecordKey| {
        stated.contains(key) || stated.contains(&RecordKey { tenant: None, ..key.clone() })
    };
    let seeds: BTreeMap<_, _> = keys_of(Kind::Tenant)
        .flat_map(|tenant| copies(registered, &tenant.identifier))
        .filter(|(key, _)| !is_stated(key))
        .collect();
    Cow::Owned(policy.clone().merge(seeds.into_values().collect()))
}

/// Of two templates with one identifier, the later is copied.
fn copies<'t>(
    templates: impl IntoIterator<Item = &'t AccessGroupTemplate>,
    tenant: &str,
) -> BTreeMap<RecordKey, Record> {
    templates
        .into_iter()
        .filter(|template| template.tenant.as_deref().is_none_or(|only| only == tenant))
        .map(|template| Record::from(template.clone().tenant(tenant)))
        .map(|copy| (copy.key(), copy))
        .collect()
}
