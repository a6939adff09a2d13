//! What a sync does where the files and a record that was made at run time cannot both stand.

use std::collections::BTreeSet;
use std::sync::Arc;

use rowguard_entity::Origin;

use super::entry::{body, digest};
use super::version::Version;
use super::{SyncConflict, SyncReport};
use crate::Error;
use crate::policy::library::{Entries, Entry, Library};
use crate::policy::place::Source;
use crate::policy::{Group, Kind, Record, RecordKey, RecordRule, builtin};

/// Holds back each user or tenant of the files whose id a record that stays has.
///
/// Whoever signs in with that id is the one who had it, and would otherwise gain the files' rights.
pub(super) fn yield_ids(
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
            report.kept.push(record.clone());
            report.conflicts.push(SyncConflict { record, cause });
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
    let rules = records_of(&before.records, Kind::RecordRule);
    for key in dropped.into_iter().filter(|key| used.contains(&key.identifier)) {
        let is_retired =
            |key: &RecordKey| before.entry(key).is_some_and(|it| it.source() == Source::Retired);
        let rules = rules.iter().filter_map(|record| match record {
            Record::RecordRule(rule) => Some((record.key(), rule)),
            _ => None,
        });
        if is_retired(&key) {
            let copies =
                rules.filter(|(its, it)| is_retired(its) && it.groups == [&*key.identifier]);
            copies.for_each(|(its, _)| drop(changes.remove(&its)));
            changes.remove(&key);
            continue;
        }
        let held = with_implied(&before.records, &key.identifier);
        let mut kept = vec![Record::from(shell(before.records.record(&key), &key))];
        for (its, rule) in rules {
            let stays = !changes.contains_key(&its) && rule.groups.contains(&key.identifier);
            if !stays && rule.groups.iter().any(|group| held.contains(group)) {
                kept.push(copy_for(rule, &key.identifier)?.into());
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
    let kinds = [Kind::User, Kind::Group, Kind::ModelAccess, Kind::RecordRule];
    for (key, entry) in kinds.into_iter().flat_map(|kind| library.of_kind(kind)) {
        let Some(record) = entry.record(key) else { continue };
        let is_own = |group: &&String| {
            library.live(&RecordKey::new(Kind::Group, record.tenant(), *group)).is_some()
        };
        let named: Vec<_> = match &record {
            Record::User(it) => {
                it.groups.iter().chain(it.data_access.iter().map(|it| &it.group)).collect()
            }
            Record::Group(group) => group.implied_groups.iter().collect(),
            Record::ModelAccess(access) => vec![&access.group],
            Record::RecordRule(rule) => rule.groups.iter().collect(),
            _ => Vec::new(),
        };
        used.extend(
            named
                .into_iter()
                .filter(|it| !used.contains(*it) && !is_own(it))
                .cloned()
                .collect::<Vec<_>>(),
        );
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

fn copy_for(rule: &RecordRule, group: &str) -> Result<RecordRule, Error> {
    let identifier = format!("retired {:.16}", digest(&(&rule.identifier, group))?);
    let name = format!("`{}`, kept for the holders of `{group}`", rule.identifier);
    Ok(RecordRule { identifier, ..rule.clone() }.name(name).groups([group]))
}
