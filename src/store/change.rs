//! Changing the stored policy at run time. It checks validity, and leaves the caller's rights to
//! whoever uses it.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use sea_orm::DatabaseTransaction;

use super::entry::body;
use super::version::Version;
use super::writer::Writer;
use super::{Store, templates};
use crate::Error;
use crate::base::limits::DIAGNOSTICS;
use crate::policy::compiled::Profile;
use crate::policy::library::{Entries, Entry, Library};
use crate::policy::{Conflict, Record, RecordKey, Snapshot, Touched, normalise};

/// Why a change is not valid.
pub(crate) enum Invalid {
    /// The conflicts that it would bring about, in its own records or in others.
    Conflicts(Vec<Conflict>),
    Other(Error),
}

impl From<Error> for Invalid {
    fn from(error: Error) -> Self {
        Invalid::Other(error)
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        match invalid {
            Invalid::Conflicts(all) => {
                Error::Policy(all.into_iter().take(DIAGNOSTICS).map(|it| it.cause).collect())
            }
            Invalid::Other(error) => error,
        }
    }
}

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

    /// The records as stored, whether or not they load, read without the write lock.
    pub async fn stored(&self) -> Result<Library, Error> {
        Ok(self.read_latest().await?.records.clone())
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
    pub fn stored(&self) -> Library {
        self.before.records.clone()
    }

    /// Checks the records that it could bear on. A conflict that is there already does not count,
    /// or nobody could change a record that has one without also mending it.
    pub fn validate(mut self) -> Result<ValidChange<'s>, Invalid> {
        if let Some(key) = self.drafts.keys().find(|key| key.kind.is_fact()) {
            let message = format!("{key} is about a row, and is changed on the row");
            return Err(Error::Invalid(message).into());
        }
        let (store, position) = (self.writer.store, self.writer.position);
        let mut changes = self.normalised()?;
        let registered = &store.settings.templates;
        templates::follow_tenants(&self.before, &mut changes, registered, position.revision)?;
        let after = Arc::new(self.before.apply(position, changes.clone()));
        let snapshot = after.snapshot()?.clone();

        let touched = Touched::by(changes.keys());
        let mut conflicts = snapshot.conflicts(&touched);
        if !conflicts.is_empty() {
            let identity = |it: &Conflict| (it.record.clone(), it.cause.message().to_owned());
            match self.before.snapshot() {
                Ok(before) => {
                    let old: HashSet<_> = before.conflicts(&touched).iter().map(identity).collect();
                    conflicts.retain(|it| !old.contains(&identity(it)));
                }
                Err(_) => conflicts.retain(|it| changes.contains_key(&it.record)),
            }
        }
        if !conflicts.is_empty() {
            return Err(Invalid::Conflicts(conflicts));
        }
        Ok(ValidChange { writer: self.writer, before: self.before, changes, after, snapshot })
    }

    /// The drafts in their stored form, which may have another key, less those that change nothing.
    fn normalised(&mut self) -> Result<Entries, Error> {
        let drafts = std::mem::take(&mut self.drafts);
        let written = drafts.iter().map(|(key, record)| {
            let entry = record.clone().map_or_else(|| Entry::edit(None, None, 0), Entry::unstored);
            (key.clone(), Arc::new(entry))
        });
        let library = self.before.records.with(written);
        let mut changes = Entries::new();
        for (mut key, mut record) in drafts {
            if let Some(record) = &mut record {
                normalise(record, &library, &self.before.schema)?;
                key = record.key();
            }
            let old = self.before.entry(&key);
            let body = record.as_ref().map(body).transpose()?;
            let new = Entry::edit(old, body, self.writer.position.revision);
            if old.and_then(Entry::json) != new.json() {
                changes.insert(key, Arc::new(new));
            }
        }
        Ok(changes)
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

    /// Each record that would change, before and after. Seeded templates are among them.
    pub fn changes(&self) -> impl Iterator<Item = (&RecordKey, Option<&Entry>, &Entry)> {
        let live = |key| self.before.records.live(key).map(Arc::as_ref);
        self.changes.iter().map(move |(key, new)| (key, live(key), &**new))
    }

    /// Stores and audits the change, and puts it in force before returning. Returns the store's
    /// revision, which is also that of each record in [`ValidChange::changes`].
    pub async fn commit(mut self, actor: Option<&Profile>) -> Result<i64, Error> {
        self.writer.write(&self.before, &self.changes, self.after).await?;
        self.writer.finish(actor).await
    }
}
