//! The stored policy at one revision.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::Error;
use crate::policy::library::{Entry, Library};
use crate::policy::{Failure, RecordKey, Snapshot, Touched};
use crate::schema::Schema;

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
    pub records: Library,
    pub schema: Arc<Schema>,
    outcome: Result<Arc<Snapshot>, Failure>,
}

impl Version {
    pub fn unread(schema: Arc<Schema>) -> Version {
        let outcome = Err(Failure::Unreadable("the stored policy is not loaded".into()));
        Version { position: None, records: Library::default(), schema, outcome }
    }

    /// The same records under another schema.
    pub fn refitted(&self, schema: &Arc<Schema>) -> Version {
        let (records, schema) = (self.records.clone(), schema.clone());
        match self.position {
            None => Version::unread(schema),
            position => {
                let outcome = Snapshot::load(records.clone(), &schema).map(Arc::new);
                Version { position, records, schema, outcome }
            }
        }
    }

    pub fn loads(&self) -> bool {
        self.outcome.is_ok()
    }

    pub fn snapshot(&self) -> Result<&Arc<Snapshot>, Error> {
        self.outcome.as_ref().map_err(|failure| failure.clone().into())
    }

    pub fn entry(&self, key: &RecordKey) -> Option<&Entry> {
        self.records.entry(key).map(Arc::as_ref)
    }

    /// The version that `changes` make of this one. No two of them have one key.
    pub fn apply(
        &self,
        position: Position,
        changes: impl IntoIterator<Item = (RecordKey, Arc<Entry>)>,
    ) -> Version {
        fn meaning(entry: &Entry) -> Option<impl PartialEq> {
            entry.json().map(|json| (json, entry.source()))
        }
        let mut touched = Touched::default();
        let records = self.records.with(changes.into_iter().inspect(|(key, new)| {
            if self.loads() && self.entry(key).and_then(meaning) != meaning(new) {
                touched.add(key);
            }
        }));
        let outcome = match &self.outcome {
            Ok(old) => old.follow(records.clone(), &touched),
            Err(_) => Snapshot::load(records.clone(), &self.schema),
        };
        let schema = self.schema.clone();
        Version { position: Some(position), records, schema, outcome: outcome.map(Arc::new) }
    }
}
