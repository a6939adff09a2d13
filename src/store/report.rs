use std::fmt;

use serde::Serialize;

use crate::Diagnostics;
use crate::policy::{Conflict, RecordKey};

/// What a sync did. Row tags, shares and memberships count as records.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SyncReport {
    /// The store's revision afterwards.
    pub revision: i64,
    /// Records added, the templates seeded into new tenants included.
    pub created: usize,
    /// Records replaced by the files' version.
    pub updated: usize,
    /// Records removed because the files no longer have them.
    pub deleted: usize,
    /// Records of the files that needed nothing.
    pub unchanged: usize,
    /// Records of the files that were not applied, because of what was done at run time.
    pub kept: Vec<RecordKey>,
    /// Row tags and shares whose row does not exist. The next sync tries them again.
    pub skipped: Vec<RecordKey>,
    /// The records that are at odds with the rest of the policy or with the schema. Each is kept,
    /// and grants nothing that it did not before.
    pub conflicts: Vec<SyncConflict>,
    /// That a file may have been misread, or that every record of the files was removed. These
    /// also go to `tracing`.
    pub warnings: Diagnostics,
}

/// A record that someone should look at, in spite of which the sync went ahead.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SyncConflict {
    /// Which record.
    pub record: RecordKey,
    /// What is wrong, in one line.
    pub cause: String,
}

impl From<&Conflict> for SyncConflict {
    fn from(conflict: &Conflict) -> Self {
        SyncConflict { record: conflict.record.clone(), cause: conflict.cause.message().into() }
    }
}

impl SyncReport {
    /// Whether any record was created, updated or deleted.
    pub fn changed(&self) -> bool {
        self.created + self.updated + self.deleted > 0
    }

    /// For an import whose report nobody receives.
    pub(super) fn log(&self) {
        for key in &self.skipped {
            tracing::warn!(record = key.to_string(), "skipped: its row does not exist");
        }
        for SyncConflict { record, cause } in &self.conflicts {
            tracing::warn!(
                record = record.to_string(),
                cause,
                "a record conflicts with the policy"
            );
        }
    }
}

/// A line of counts, then a line for each record that was kept or skipped, and for each conflict.
/// The warnings follow.
impl fmt::Display for SyncReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let SyncReport { revision, created, updated, deleted, unchanged, kept, skipped, .. } = self;
        write!(
            f,
            "revision {revision}: {created} created, {updated} updated, {deleted} deleted, \
             {unchanged} unchanged"
        )?;
        kept.iter().try_for_each(|key| write!(f, "\nkept {key} as it was set at run time"))?;
        skipped.iter().try_for_each(|key| write!(f, "\nskipped {key}: its row does not exist"))?;
        for SyncConflict { record, cause } in &self.conflicts {
            write!(f, "\nconflict in {record}: {cause}")?;
        }
        self.warnings.iter().try_for_each(|warning| write!(f, "\n{warning}"))
    }
}
