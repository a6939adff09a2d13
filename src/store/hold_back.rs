//! Leaves out the files' records that would give something to a run-time record's holders.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::entry::body;
use super::version::Version;
use super::{SyncConflict, SyncReport, retire};
use crate::Error;
use crate::policy::library::{Entries, Entry};
use crate::policy::place::Source;
use crate::policy::{Kind, Record, RecordKey};

/// Where a run-time record stays in place of the files' different one, holds back what the files newly
/// say about it: they mean their own. Returns those run-time records. `files` are in stored form.
pub(super) fn names(
    before: &Version,
    files: &[Record],
    stated: &mut Entries,
    report: &mut SyncReport,
) -> Result<BTreeSet<RecordKey>, Error> {
    let mut taken = BTreeSet::new();
    for key in report
        .kept
        .iter()
        .filter(|key| before.records.live(key).is_some_and(|it| it.source() == Source::RunTime))
    {
        let cause = "one that was made at run time has this name".into();
        report.conflicts.push(SyncConflict { record: key.clone(), cause });
        taken.insert(key.clone());
    }
    // It is the same tenant, whatever else differs, if it has the same id.
    for record in files.iter().filter(|_| !taken.is_empty()).collect::<Vec<_>>() {
        if let Record::Tenant(tenant) = record
            && before.records.tenant(&tenant.identifier).is_some_and(|it| it.id == tenant.id)
        {
            taken.remove(&record.key());
        }
    }
    let named = |record: &Record| -> Vec<RecordKey> {
        let references = record.references().into_iter();
        let either = references.flat_map(|(kind, name)| {
            [record.tenant(), None].map(|it| RecordKey::new(kind, it, name))
        });
        let tenant = record.tenant().map(|it| RecordKey::new(Kind::Tenant, None, it));
        either.chain(tenant).filter(|key| taken.contains(key)).collect()
    };
    for record in files.iter().filter(|it| !taken.is_empty() && !it.kind().is_fact()) {
        let key = record.key();
        let old = before.records.record(&key).as_ref().map(named).unwrap_or_default();
        let gives_more = match (record, before.records.record(&key)) {
            (Record::ModelAccess(new), Some(Record::ModelAccess(old))) => {
                (&new.group, &new.model) != (&old.group, &old.model)
                    || new.ops().iter().any(|op| !old.ops().contains(op))
            }
            _ => false,
        };
        if let Some(other) = named(record).into_iter().find(|it| gives_more || !old.contains(it))
            && !report.kept.contains(&key)
        {
            // A rule must still bind its other groups.
            let is_free = |group: &String| {
                let named = named(record);
                named
                    .iter()
                    .all(|it| old.contains(it) || it.kind == Kind::Group && it.identifier != *group)
            };
            let free: Vec<_> = record.bound_groups().iter().filter(|it| is_free(it)).collect();
            let rest = match record {
                _ if free.is_empty() => None,
                Record::RecordRule(rule) => Some(Record::from(rule.clone().groups(free))),
                Record::FieldRule(rule) => Some(rule.clone().groups(free).into()),
                _ => None,
            };
            if let Some((entry, rule)) = stated.remove(&key).zip(rest) {
                let body = Some(body(&rule)?);
                stated.insert(key.clone(), Arc::new(Entry { body, ..Entry::clone(&entry) }));
            }
            let cause =
                format!("it names {other}, and one that was made at run time has that name");
            report.conflicts.push(SyncConflict { record: key, cause });
        }
    }
    Ok(taken)
}

/// Holds back each user or tenant of the files whose id a record that stays has.
///
/// Whoever signs in with that id is the one who had it, and would otherwise gain the files' rights.
pub(super) fn ids(
    before: &Version,
    stated: &mut Entries,
    dropped: &Entries,
    report: &mut SyncReport,
) {
    let id_of = |entry: &Entry| Some(entry.heading()?.ok()?.id);
    // One that is held back keeps its old id, which another may have been about to take.
    loop {
        let keeps = |kind, identifier: &&str| {
            let key = RecordKey::new(kind, None, *identifier);
            let new = stated.get(&key).or(dropped.get(&key));
            let id = |entry: &Entry| id_of(entry).map(|id| id.canonical());
            new.is_none_or(|new| id(new) == before.entry(&key).and_then(id))
        };
        let identified =
            stated.iter().filter(|(key, _)| matches!(key.kind, Kind::User | Kind::Tenant));
        let changed =
            identified.filter(|(key, new)| before.entry(key).and_then(Entry::json) != new.json());
        let clashes: Vec<_> = changed
            .filter_map(|(key, new)| {
                let id = id_of(new)?;
                let namesake =
                    before.records.tenant(&key.identifier).filter(|_| key.kind == Kind::Tenant);
                if let Some(old) = namesake.filter(|old| old.retired && old.id != id)
                    && retire::left_by(&before.records, &old.identifier).next().is_some()
                {
                    let cause = format!("an earlier one with the id `{}` has left records", old.id);
                    return Some((key.clone(), cause));
                }
                let mut holders = before.records.with_id(key.kind, &id).into_iter();
                let holder = holders.find(|it| *it != key.identifier && keeps(key.kind, it))?;
                let holder = RecordKey::new(key.kind, None, holder);
                Some((key.clone(), format!("{holder} has the id `{id}`")))
            })
            .collect();
        if clashes.is_empty() {
            return;
        }
        for (record, cause) in clashes {
            stated.remove(&record);
            report.conflicts.push(SyncConflict { record, cause });
        }
    }
}
