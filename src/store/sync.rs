//! Importing policy files into the store.

use std::collections::HashSet;
use std::sync::Arc;

use rowguard_entity::Origin;

use super::entry::{body, digest};
use super::facts::Facts;
use super::version::{Position, Version};
use super::writer::Writer;
use super::{Attempts, Store, SyncConflict, SyncReport, hold_back, retire, templates};
use crate::base::lint::Lint;
use crate::policy::library::{Body, Entries, Entry};
use crate::policy::place::Source;
use crate::policy::{Loaded, Policy, Record, Snapshot, Touched, compile, compile_beside};
use crate::{Diagnostic, Error};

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
        let (report, snapshot) = self.import_files(policy).await?;
        Ok(with_conflicts(report, &snapshot))
    }

    /// A sync whose report nobody receives. With nothing changed, it does not look through the
    /// tenants: each one's conflicts are logged when it is first compiled.
    pub async fn sync_quietly(&self, policy: &Policy) -> Result<(), Error> {
        let (report, snapshot) = self.import_files(policy).await?;
        if report.changed() { with_conflicts(report, &snapshot) } else { report }.log();
        Ok(())
    }

    async fn import_files(&self, policy: &Policy) -> Result<(SyncReport, Arc<Snapshot>), Error> {
        self.current()?;
        let mut attempts = Attempts::default();
        loop {
            let result = self.import_once(policy).await;
            let Some(pause) = attempts.after(result.as_ref().err()) else { return result };
            pause.await;
        }
    }

    async fn import_once(&self, policy: &Policy) -> Result<(SyncReport, Arc<Snapshot>), Error> {
        let mut writer = Writer::begin(self).await?;
        let before = writer.catch_up().await?;
        let Plan { changes, after, snapshot, facts, mut report } =
            self.plan(policy, &before, writer.position)?;
        writer.write(&before, &changes, after).await?;
        facts.import(&mut writer, &snapshot, &mut report).await?;
        report.revision = writer.finish(None).await?;
        report.warnings.iter().for_each(Diagnostic::log);
        Ok((report, snapshot))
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

        let records = policy.records().zip(&files.records).filter(|(it, _)| !it.kind().is_fact());
        let mut stated = Entries::new();
        for (written, normal) in records {
            let key = normal.key();
            let (old, body) = (before.entry(&key), body(normal)?);
            let file = Entry { body: Some(body.clone()), ..Entry::edit(None, None, 0) };
            let new = merge(old, body, digest(written)?, revision);
            if new.json() != file.json() {
                report.kept.push(key.clone());
            }
            stated.insert(key, Arc::new(new));
        }
        report.warnings.extend(policy.warnings().iter().cloned().chain(wipe(before, &stated)));
        for (key, old) in before.records.entries().filter(|(key, _)| !stated.contains_key(key)) {
            if old.file_digest.is_some() || old.source() == Source::Retired {
                let body = old.body.clone().filter(|_| old.origin == Origin::Runtime);
                let new = Entry { body, file_digest: None, revision, ..**old };
                changes.insert(key.clone(), Arc::new(new));
            }
        }
        retire::tenants(before, &mut changes, revision);
        let taken = hold_back::names(before, &files.records, &mut stated, &mut report)?;
        hold_back::ids(before, &mut stated, &changes, &mut report);
        let kept: HashSet<_> = report.kept.iter().cloned().collect();
        for (key, new) in stated {
            let old = before.entry(&key);
            report.unchanged +=
                usize::from(!kept.contains(&key) && old.and_then(Entry::json) == new.json());
            if old.is_none_or(|old| differs(old, &new)) {
                changes.insert(key, new);
            }
        }
        retire::groups(before, &mut changes, revision)?;
        templates::follow_tenants(before, &mut changes, &self.settings.templates, revision)?;

        for (key, new) in &changes {
            match (before.entry(key).and_then(Entry::json), new.json()) {
                (old, new) if old == new => {}
                (None, _) => report.created += 1,
                (_, None) => report.deleted += 1,
                _ => report.updated += 1,
            }
        }
        let after = Arc::new(before.apply(position, changes.clone()));
        let snapshot = after.snapshot()?.clone();
        snapshot.fits()?;
        Ok(Plan { changes, after, snapshot, facts: Facts::new(&files)?.without(taken), report })
    }

    /// The files as they are written, which is where their errors have a line and their facts
    /// still find a tag that was deleted at run time. The files' records come first in the result.
    pub(crate) fn load_files(&self, policy: &Policy, before: &Version) -> Result<Loaded, Error> {
        let files = templates::with_registered(policy, &self.settings.templates);
        let alone = match compile(&files, &before.schema) {
            Ok(loaded) => return Ok(loaded),
            Err(diagnostics) => diagnostics,
        };
        // They may refer to records that were made at run time.
        let stated: HashSet<_> = files.records().map(Record::key).collect();
        let runtime: Vec<_> = (before.records.entries())
            .filter(|(key, entry)| entry.origin == Origin::Runtime && !stated.contains(key))
            .filter_map(|(key, entry)| entry.record(key))
            .collect();
        if runtime.is_empty() {
            return Err(alone.into());
        }
        Ok(compile_beside(&files, &runtime, &before.records, &before.schema)?)
    }
}

/// Warns where the files state none of the records that they gave before. An empty or a wrong
/// directory is a valid policy, and nothing else would tell.
fn wipe(before: &Version, stated: &Entries) -> Option<Diagnostic> {
    let mut given = 0;
    for (key, old) in before.records.entries() {
        if old.origin == Origin::File && old.file_digest.is_some() && old.body.is_some() {
            if stated.contains_key(key) {
                return None;
            }
            given += 1;
        }
    }
    let records = match given {
        0 => return None,
        1 => "the only record".to_owned(),
        _ => format!("all {given} records"),
    };
    let message = format!("the sync removed {records} that the files had given");
    Some(Diagnostic::error(message).of_kind(Lint::DeletesAll, &records))
}

/// What an entry becomes, given the files' version of its record.
fn merge(old: Option<&Entry>, body: Body, file_digest: String, revision: i64) -> Entry {
    let file_digest = Some(file_digest.into());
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

fn with_conflicts(mut report: SyncReport, snapshot: &Snapshot) -> SyncReport {
    report
        .conflicts
        .extend(snapshot.conflicts(&Touched::EVERYTHING).iter().map(SyncConflict::from));
    report.conflicts.dedup();
    report
}
