//! Changing the stored policy at run time. It checks validity, and leaves the caller's rights to
//! whoever uses it.

use std::collections::BTreeMap;
use std::sync::Arc;

use sea_orm::DatabaseTransaction;

use super::entry::{Body, Entry, is_fact};
use super::version::{Entries, Version};
use super::writer::Writer;
use super::{Store, templates};
use crate::Error;
use crate::policy::compiled::Profile;
use crate::policy::{Kind, Policy, Record, RecordKey, Snapshot, compile};

/// The stored records at one revision, whether or not they load.
pub(crate) struct Records(Arc<Version>);

/// A change being drafted. It holds the store's write lock and a connection, so nothing may wait
/// for another meanwhile. Dropping it changes nothing.
pub(crate) struct Change<'s> {
    writer: Writer<'s>,
    before: Arc<Version>,
    /// `None` deletes.
    drafts: BTreeMap<RecordKey, Option<Record>>,
}

/// A change that gives a valid policy. Dropping it changes nothing.
pub(crate) struct ValidChange<'s> {
    writer: Writer<'s>,
    before: Arc<Version>,
    changes: Entries,
    after: Arc<Version>,
    snapshot: Arc<Snapshot>,
}

impl Store {
    /// Waits for the write lock, and catches up with every earlier change.
    pub async fn change(&self) -> Result<Change<'_>, Error> {
        self.current()?;
        let writer = Writer::begin(self).await?;
        let before = writer.catch_up().await?;
        Ok(Change { writer, before, drafts: BTreeMap::new() })
    }

    /// The records as stored, read without the write lock.
    pub async fn stored(&self) -> Result<Records, Error> {
        self.read_latest().await.map(Records)
    }
}

impl Records {
    /// A record with its revision.
    pub fn get(&self, key: &RecordKey) -> Option<(&Record, i64)> {
        let entry = self.0.entry(key)?;
        Some((entry.record()?, entry.revision))
    }

    /// The records of one kind with their revisions, by tenant and then by identifier.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&Record, i64)> {
        self.0.of_kind(kind).filter_map(|(_, entry)| Some((entry.record()?, entry.revision)))
    }
}

impl<'s> Change<'s> {
    /// The policy as stored, in which to look up the caller's rights. An error where it does not
    /// load, though a change can still mend it.
    pub fn before(&self) -> Result<&Arc<Snapshot>, Error> {
        self.before.snapshot()
    }

    /// Creates a record, or replaces the one with its key.
    pub fn put(&mut self, record: impl Into<Record>) {
        let record = record.into();
        self.drafts.insert(record.key(), Some(record));
    }

    /// Deletes a record, if it is there.
    pub fn delete(&mut self, key: RecordKey) {
        self.drafts.insert(key, None);
    }

    /// The records as stored, which outlive the change.
    pub fn stored(&self) -> Records {
        Records(self.before.clone())
    }

    /// Checks the whole policy that would result.
    pub fn validate(mut self) -> Result<ValidChange<'s>, Error> {
        if let Some(key) = self.drafts.keys().find(|key| is_fact(key.kind)) {
            return Err(Error::Invalid(format!("{key} is about a row, and is changed on the row")));
        }
        let (store, position) = (self.writer.store, self.writer.position);
        let drafts = std::mem::take(&mut self.drafts);
        let mut changes = Entries::new();
        for (key, record) in drafts {
            self.stage(&mut changes, key, record.as_ref())?;
        }
        let registered = &store.settings.templates;
        templates::follow_tenants(&self.before, &mut changes, registered, position.revision)?;
        self.normalise(&mut changes)?;
        let after = Arc::new(self.before.apply(position, &changes, &store.schema));
        let snapshot = after.snapshot()?.clone();
        Ok(ValidChange { writer: self.writer, before: self.before, changes, after, snapshot })
    }

    fn stage(
        &self,
        changes: &mut Entries,
        key: RecordKey,
        new: Option<&Record>,
    ) -> Result<(), Error> {
        let (old, body) = (self.before.entry(&key), new.map(Body::new).transpose()?);
        if old.and_then(Entry::json) != body.as_ref().map(|body| body.json.as_str()) {
            changes.insert(key, Arc::new(Entry::edit(old, body, self.writer.position.revision)));
        }
        Ok(())
    }

    /// Puts the new records in their stored form, in which a group has its own copy of its
    /// template's rights. No record refers to a user, so users can be left out.
    fn normalise(&self, changes: &mut Entries) -> Result<(), Error> {
        let wanted = |(key, entry): &(&RecordKey, &Arc<Entry>)| {
            key.kind != Kind::User && entry.record().is_some()
        };
        let new: Vec<_> = changes.iter().filter(wanted).collect();
        if new.is_empty() {
            return Ok(());
        }
        let rest = self.before.entries.iter().filter(|(key, _)| !changes.contains_key(key));
        let all = new.iter().copied().chain(rest.filter(wanted));
        let policy: Policy = all.filter_map(|(_, entry)| entry.record().cloned()).collect();
        let normal = compile(&policy, &self.writer.store.schema)?.records;
        let keys: Vec<_> = new.into_iter().map(|(key, _)| key.clone()).collect();
        for key in &keys {
            changes.remove(key);
        }
        for record in normal.iter().take(keys.len()) {
            self.stage(changes, record.key(), Some(record))?;
        }
        Ok(())
    }
}

impl ValidChange<'_> {
    /// The change's own transaction.
    pub fn db(&self) -> &DatabaseTransaction {
        &self.writer.db
    }

    /// The policy as stored, if it loads.
    pub fn before(&self) -> Result<&Arc<Snapshot>, Error> {
        self.before.snapshot()
    }

    /// The policy that committing would put in force.
    pub fn after(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    /// What the policy would be if the change also made `extra`, which is never stored.
    pub fn supposing(&self, extra: Record) -> Result<Arc<Snapshot>, Error> {
        let others = self.after.entries.iter().filter(|(key, _)| key.kind != Kind::User);
        let policy: Policy = others.filter_map(|(_, entry)| entry.record().cloned()).collect();
        Ok(Arc::new(compile(&policy.with(extra), &self.writer.store.schema)?.snapshot))
    }

    /// Each record that would change, before and after. Seeded templates are among them.
    pub fn changes(&self) -> impl Iterator<Item = (&RecordKey, Option<&Record>, Option<&Record>)> {
        self.changes.iter().map(|(key, new)| (key, self.before.record(key), new.record()))
    }

    /// Stores and audits the change, and puts it in force before returning. Returns the store's
    /// revision, which is also that of each record in [`ValidChange::changes`].
    pub async fn commit(mut self, actor: Option<&Profile>) -> Result<i64, Error> {
        self.writer.write(&self.before, &self.changes, self.after).await?;
        self.writer.finish(actor).await
    }
}
