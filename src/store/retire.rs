//! Keeps a trace of what the files drop, for as long as a run-time record depends on it.

use std::collections::BTreeSet;
use std::sync::Arc;

use rowguard_entity::Origin;

use super::entry::body;
use super::version::Version;
use crate::Error;
use crate::policy::library::{Entries, Entry, Library, TENANT_KINDS};
use crate::policy::place::Source;
use crate::policy::{FieldRule, Group, Kind, Record, RecordKey, RecordRule, builtin};

/// A tenant's records that were made or edited at run time, and that a later one must not inherit.
pub(super) fn left_by<'l>(
    library: &'l Library,
    tenant: &'l str,
) -> impl Iterator<Item = &'l RecordKey> {
    let kinds = TENANT_KINDS.into_iter().filter(|kind| *kind != Kind::AccessGroupTemplate);
    let own = kinds.chain([Kind::User]).flat_map(move |kind| library.of_tenant(kind, Some(tenant)));
    own.filter(|(_, entry)| matches!(entry.source(), Source::RunTime | Source::Edited))
        .map(|(key, _)| key)
}

/// Retires, and does not delete, each tenant that the files drop and that still has records.
///
/// Without its id, callers whom the application keeps would be freed of its rules, and a later tenant
/// of its name would inherit its users.
pub(super) fn tenants(before: &Version, dropped: &mut Entries, revision: i64) {
    let is_dropped =
        |(key, new): &(&RecordKey, &Arc<Entry>)| key.kind == Kind::Tenant && new.body.is_none();
    let tenants: Vec<_> = dropped.iter().filter(is_dropped).map(|(key, _)| key.clone()).collect();
    for key in tenants {
        let stays = |its: &RecordKey| dropped.get(its).is_none_or(|new| new.body.is_some());
        let has_records = left_by(&before.records, &key.identifier).any(stays);
        match before.records.live(&key).filter(|_| has_records) {
            Some(old) if old.source() == Source::Retired => drop(dropped.remove(&key)),
            Some(old) => {
                let retired = Entry { file_digest: None, revision, ..Entry::clone(old) };
                dropped.insert(key, Arc::new(retired));
            }
            None => {}
        }
    }
}

/// Retires, and does not delete, each shared group that the files drop and another record names.
///
/// Without it a holder would be denied everything, or else freed of its rules. So it stays with no
/// rights, and with a copy of each rule that bound its holders. Both go at the first sync that finds
/// it unused.
pub(super) fn groups(before: &Version, changes: &mut Entries, revision: i64) -> Result<(), Error> {
    let is_dropped = |(key, new): &(&RecordKey, &Arc<Entry>)| {
        key.kind == Kind::Group
            && key.tenant.is_none()
            && new.body.is_none()
            && before.records.live(key).is_some()
            && builtin::groups().iter().all(|it| it.identifier != key.identifier)
    };
    let dropped: Vec<_> = changes.iter().filter(is_dropped).map(|(key, _)| key.clone()).collect();
    if dropped.is_empty() {
        return Ok(());
    }
    let used = shared_groups_in_use(&before.records.with(changes.clone()));
    let rules =
        [Kind::RecordRule, Kind::FieldRule].map(|it| records_of(&before.records, it)).concat();
    for key in dropped.into_iter().filter(|key| used.contains(&key.identifier)) {
        let is_retired =
            |key: &RecordKey| before.entry(key).is_some_and(|it| it.source() == Source::Retired);
        let rules = rules.iter().map(|rule| (rule.key(), rule));
        if is_retired(&key) {
            let copies = rules
                .filter(|(its, it)| is_retired(its) && it.bound_groups() == [&*key.identifier]);
            copies.for_each(|(its, _)| drop(changes.remove(&its)));
            changes.remove(&key);
            continue;
        }
        let held = with_implied(&before.records, &key.identifier);
        let mut kept = vec![Record::from(shell(before.records.record(&key), &key))];
        for (its, rule) in rules {
            let stays =
                !changes.contains_key(&its) && rule.bound_groups().contains(&key.identifier);
            let is_own = |group: &String| {
                let own = RecordKey::new(Kind::Group, rule.tenant(), group);
                let by_files =
                    before.entry(&its).is_some_and(|it| it.source().author() == Origin::File);
                let own = before.records.live(&own).filter(|_| rule.tenant().is_some());
                own.is_some_and(|own| !by_files || own.origin == Origin::File)
            };
            if !stays
                && rule.bound_groups().iter().any(|group| held.contains(group) && !is_own(group))
            {
                kept.extend(copy_for(rule, &key.identifier)?);
            }
        }
        for record in kept {
            let (body, origin) = (Some(body(&record)?), Origin::File);
            let entry = Entry { body, origin, revision, file_digest: None, edited: false };
            changes.insert(record.key(), Arc::new(entry));
        }
    }
    Ok(())
}

fn records_of(library: &Library, kind: Kind) -> Vec<Record> {
    library.of_kind(kind).filter_map(|(key, entry)| entry.record(key)).collect()
}

/// The identifiers that some record means a shared group by, or would if there were one.
fn shared_groups_in_use(library: &Library) -> BTreeSet<String> {
    let mut used = BTreeSet::new();
    let kinds = [Kind::User, Kind::Group, Kind::ModelAccess, Kind::RecordRule, Kind::FieldRule];
    for (key, entry) in kinds.into_iter().flat_map(|kind| library.of_kind(kind)) {
        let Some(record) = entry.record(key) else { continue };
        for (kind, name) in record.references() {
            let is_own = || library.live(&RecordKey::new(kind, record.tenant(), name)).is_some();
            if kind == Kind::Group && !used.contains(name) && !is_own() {
                used.insert(name.to_owned());
            }
        }
    }
    used
}

/// It goes by the records, because the stored policy may not load.
fn with_implied(library: &Library, group: &str) -> BTreeSet<String> {
    let (mut held, mut pending) = (BTreeSet::new(), vec![group.to_owned()]);
    while let Some(identifier) = pending.pop() {
        let record = library.record(&RecordKey::new(Kind::Group, None, &*identifier));
        if let (true, Some(Record::Group(group))) = (held.insert(identifier), record) {
            pending.extend(group.implied_groups);
        }
    }
    held
}

fn shell(old: Option<Record>, key: &RecordKey) -> Group {
    let name = if let Some(Record::Group(old)) = old { old.name } else { None };
    let description = "The policy files no longer have this group. It grants nothing.";
    Group { name, ..Group::new(&key.identifier).description(description) }
}

fn copy_for(rule: &Record, group: &str) -> Result<Option<Record>, Error> {
    // At random, so that it can take the place of no other.
    let number =
        getrandom::u64().map_err(|error| Error::Invalid(format!("no random numbers: {error}")))?;
    let identifier = format!("retired {number:016x}");
    let name = format!("`{}`, kept for the holders of `{group}`", rule.key().identifier);
    Ok(match rule.clone() {
        Record::RecordRule(it) => {
            Some(RecordRule { identifier, ..it }.name(name).groups([group]).into())
        }
        Record::FieldRule(it) => {
            Some(FieldRule { identifier, ..it }.name(name).groups([group]).into())
        }
        _ => None,
    })
}
