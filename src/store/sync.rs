//! Importing policy files into the store.

use std::collections::HashSet;
use std::sync::Arc;

use rowguard_entity::Origin;

use super::entry::{Body, Entry, digest, is_fact};
use super::facts::Facts;
use super::version::{Entries, Position, Version};
use super::writer::Writer;
use super::{Store, SyncReport, templates};
use crate::Error;
use crate::policy::{Kind, Loaded, Policy, Record, RecordKey, Snapshot, compile};

/// A sync that gives a valid policy.
struct Plan {
    changes: Entries,
    after: Arc<Version>,
    snapshot: Arc<Snapshot>,
    facts: Facts,
    report: SyncReport,
}

impl Store {
    /// Makes the store say what `policy` says, apart from what was decided at run time. It needs
    /// the result to load, but not the policy stored now.
    pub async fn sync(&self, policy: &Policy) -> Result<SyncReport, Error> {
        self.current()?;
        let mut writer = Writer::begin(self).await?;
        let before = writer.catch_up().await?;
        let Plan { changes, after, snapshot, facts, mut report } =
            self.plan(policy, &before, writer.position)?;
        writer.write(&before, &changes, after).await?;
        facts.import(&mut writer, &snapshot, &mut report).await?;
        report.revision = writer.finish(None).await?;
        Ok(report)
    }

    /// The snapshot that [`Store::sync`] would give. It writes nothing and takes no lock.
    pub async fn preview(&self, policy: &Policy) -> Result<Arc<Snapshot>, Error> {
        let before = self.read_latest().await?;
        let unwritten = Position { epoch: 0, revision: 0 };
        Ok(self.plan(policy, &before, unwritten)?.snapshot)
    }

    fn plan(&self, policy: &Policy, before: &Version, position: Position) -> Result<Plan, Error> {
        let revision = position.revision;
        let files = self.load_files(policy, before)?;
        let (mut changes, mut report) = (Entries::new(), SyncReport::default());

        let mut stated = HashSet::new();
        let records = policy.records().zip(&files.records);
        for (written, normal) in records.filter(|(record, _)| !is_fact(record.kind())) {
            let key = normal.key();
            let (old, body) = (before.entry(&key), Body::new(normal)?);
            let file_json = body.json.clone();
            let new = merge(old, body, digest(written)?, revision);
            if new.json() != Some(&file_json) {
                report.kept.push(key.clone());
            } else if old.and_then(Entry::json) == new.json() {
                report.unchanged += 1;
            }
            if old.is_none_or(|old| differs(old, &new)) {
                changes.insert(key.clone(), Arc::new(new));
            }
            stated.insert(key);
        }
        for (key, old) in &before.entries {
            if old.file_digest.is_some() && !stated.contains(key) {
                let body = old.body.clone().filter(|_| old.origin == Origin::Runtime);
                let new = Entry { body, file_digest: None, revision, ..**old };
                changes.insert(key.clone(), Arc::new(new));
            }
        }
        templates::follow_tenants(before, &mut changes, &self.settings.templates, revision)?;

        for (key, new) in &changes {
            match (before.entry(key).and_then(Entry::json), new.json()) {
                (old, new) if old == new => {}
                (None, _) => report.created += 1,
                (_, None) => report.deleted += 1,
                _ => report.updated += 1,
            }
        }
        let after = Arc::new(before.apply(position, &changes, &self.schema));
        let snapshot = after.snapshot()?.clone();
        Ok(Plan { changes, after, snapshot, facts: Facts::new(&files)?, report })
    }

    /// The files as they are written, which is where their errors have a line and their facts
    /// still find a tag that was deleted at run time. The files' records come first in the result.
    pub(crate) fn load_files(&self, policy: &Policy, before: &Version) -> Result<Loaded, Error> {
        let files = templates::with_registered(policy, &self.settings.templates);
        let alone = match compile(&files, &self.schema) {
            Ok(loaded) => return Ok(loaded),
            Err(diagnostics) => diagnostics,
        };
        // They may refer to records that were made at run time.
        let stated: HashSet<_> = files.records().map(Record::key).collect();
        let runtime: Policy = (before.entries.iter())
            .filter(|(key, entry)| entry.origin == Origin::Runtime && !stated.contains(key))
            .filter_map(|(_, entry)| entry.record())
            .filter(|record| !is_orphaned_template(record, &stated, before))
            .cloned()
            .collect();
        if runtime.records().len() == 0 {
            return Err(alone.into());
        }
        Ok(compile(&files.into_owned().merge(runtime), &self.schema)?)
    }
}

/// What an entry becomes, given the files' version of its record.
fn merge(old: Option<&Entry>, body: Body, file_digest: String, revision: i64) -> Entry {
    let file_digest = Some(file_digest);
    let made_at_run_time = |old: &Entry| old.origin == Origin::Runtime && old.body.is_some();
    // A restart syncs the same files again, and that must not undo a revocation.
    let edited_since = |old: &Entry| old.edited && old.file_digest == file_digest;
    match old {
        Some(old) if made_at_run_time(old) || edited_since(old) => {
            Entry { file_digest, revision, ..old.clone() }
        }
        _ => Entry { body: Some(body), origin: Origin::File, revision, file_digest, edited: false },
    }
}

fn differs(old: &Entry, new: &Entry) -> bool {
    (old.json(), &old.file_digest, old.edited) != (new.json(), &new.file_digest, new.edited)
}

/// Whether it is a template that goes with its tenant, which the files no longer have.
fn is_orphaned_template(record: &Record, stated: &HashSet<RecordKey>, before: &Version) -> bool {
    let (Kind::AccessGroupTemplate, Some(tenant)) = (record.kind(), record.tenant()) else {
        return false;
    };
    let tenant = RecordKey::new(Kind::Tenant, None, tenant);
    !stated.contains(&tenant) && before.entry(&tenant).is_some_and(|it| it.origin == Origin::File)
}
