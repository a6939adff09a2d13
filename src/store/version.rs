//! The stored policy at one revision.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use uuid::Uuid;

use super::entry::Entry;
use crate::policy::{Kind, Policy, Record, RecordKey, Snapshot, compile, compile_user};
use crate::schema::Schema;
use crate::{Diagnostics, Error, Id};

pub(super) type Entries = BTreeMap<RecordKey, Arc<Entry>>;

/// A point in a store's history. Points in different epochs have no order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub epoch: i64,
    pub revision: i64,
}

impl PartialOrd for Position {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self.epoch == other.epoch).then(|| self.revision.cmp(&other.revision))
    }
}

#[derive(Debug)]
pub(crate) struct Version {
    /// `None` before the first read.
    pub position: Option<Position>,
    /// Deleted records included.
    pub entries: Entries,
    outcome: Result<Arc<Snapshot>, Failure>,
}

#[derive(Clone, Debug)]
enum Failure {
    Unreadable(String),
    Invalid(Diagnostics),
}

impl Version {
    pub fn unread() -> Version {
        let outcome = Err(Failure::Unreadable("the stored policy is not loaded".into()));
        Version { position: None, entries: Entries::new(), outcome }
    }

    pub fn loads(&self) -> bool {
        self.outcome.is_ok()
    }

    pub fn snapshot(&self) -> Result<&Arc<Snapshot>, Error> {
        self.outcome.as_ref().map_err(|failure| match failure.clone() {
            Failure::Unreadable(message) => Error::Invalid(message),
            Failure::Invalid(diagnostics) => Error::Policy(diagnostics),
        })
    }

    pub fn entry(&self, key: &RecordKey) -> Option<&Entry> {
        self.entries.get(key).map(Arc::as_ref)
    }

    pub fn record(&self, key: &RecordKey) -> Option<&Record> {
        self.entry(key)?.record()
    }

    /// The entries of one kind, deleted ones included.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&RecordKey, &Arc<Entry>)> {
        let from = RecordKey::new(kind, None, "");
        self.entries.range(from..).take_while(move |(key, _)| key.kind == kind)
    }

    /// The version that `changes` make of this one.
    pub fn apply(&self, position: Position, changes: &Entries, schema: &Arc<Schema>) -> Version {
        let mut entries = self.entries.clone();
        entries.extend(changes.iter().map(|(key, entry)| (key.clone(), entry.clone())));
        let outcome = self.patch(changes, &entries).map_or_else(|| load(&entries, schema), Ok);
        Version { position: Some(position), entries, outcome }
    }

    /// The new snapshot, where only users differ and they are valid. Plans are cached against the
    /// compiled policy, so it is shared. All else, errors included, is left to a full load.
    fn patch(&self, changes: &Entries, entries: &Entries) -> Option<Arc<Snapshot>> {
        let old = self.outcome.as_ref().ok()?;
        let differs = |key: &&RecordKey| {
            self.entry(key).and_then(Entry::json) != entries.get(*key).and_then(|new| new.json())
        };
        let keys: Vec<_> = changes.keys().filter(differs).collect();
        if keys.is_empty() {
            return Some(old.clone());
        }
        if keys.iter().any(|key| key.kind != Kind::User) {
            return None;
        }
        let mut snapshot = Snapshot::clone(old);
        // All go before any comes, because two users may trade ids.
        for key in &keys {
            if let Some(Record::User(user)) = self.record(key) {
                snapshot.users.remove(&user.id);
            }
        }
        let mut new_uuid = false;
        for body in keys.iter().filter_map(|key| entries.get(*key)?.body.as_ref()) {
            let Ok(Record::User(user)) = &body.record else { return None };
            let profile = compile_user(user, &snapshot.policy).ok()?;
            new_uuid |= !old.users.contains_key(&user.id) && uuid(&user.id).is_some();
            if snapshot.users.insert(profile.id.clone(), Arc::new(profile)).is_some() {
                return None;
            }
        }
        // A full load refuses two spellings of one UUID, so storing them would stop every process.
        let mut seen = HashSet::new();
        if new_uuid && !snapshot.users.keys().filter_map(uuid).all(|id| seen.insert(id)) {
            return None;
        }
        Some(Arc::new(snapshot))
    }
}

fn uuid(id: &Id) -> Option<Uuid> {
    id.to_string().parse().ok()
}

/// A record that cannot be read fails the whole policy: it may be the one that narrows.
fn load(entries: &Entries, schema: &Arc<Schema>) -> Result<Arc<Snapshot>, Failure> {
    let records = entries.iter().filter_map(|(key, entry)| {
        let unreadable = |why| Failure::Unreadable(format!("stored {key} cannot be read: {why}"));
        Some(entry.body.as_ref()?.record.clone().map_err(unreadable))
    });
    let policy = records.collect::<Result<Policy, _>>()?;
    Ok(Arc::new(compile(&policy, schema).map_err(Failure::Invalid)?.snapshot))
}
