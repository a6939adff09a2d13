//! The transaction in which a policy changes.

use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};
use sea_orm::{
    DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, IsolationLevel,
    SqliteTransactionMode, TransactionOptions, TransactionTrait,
};

use super::entry::to_value;
use super::version::{Position, Version};
use super::{Store, audit, purge, tables};
use crate::policy::Record;
use crate::policy::compiled::Profile;
use crate::policy::library::{Entries, Entry};
use crate::{AuditEvent, AuditKind, Error, Id};

/// Holds the store's write lock. Dropping it rolls back.
pub(crate) struct Writer<'s> {
    pub store: &'s Store,
    pub db: DatabaseTransaction,
    /// The revision being written.
    pub position: Position,
    pub now: DateTime<Utc>,
    /// When the lock was taken, from which time nobody else can have changed the policy.
    locked: Instant,
    /// Each with the id of the tenant in whose log it belongs.
    events: Vec<(AuditKind, Option<Id>)>,
    written: bool,
    /// The version that it started from, and the one to publish.
    versions: Option<(Arc<Version>, Arc<Version>)>,
}

impl<'s> Writer<'s> {
    pub async fn begin(store: &'s Store) -> Result<Self, Error> {
        // At a stricter level, which a server may default to, PostgreSQL fails whoever had to
        // wait for the lock. MySQL takes its snapshot at the first read, which follows the lock.
        let postgres = store.db.get_database_backend() == DbBackend::Postgres;
        let options = TransactionOptions {
            isolation_level: postgres.then_some(IsolationLevel::ReadCommitted),
            access_mode: None,
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        };
        let db = begin(&store.db, options).await?;
        let position = tables::bump(&db).await?;
        let (now, locked) = (store.settings.clock.now(), Instant::now());
        let events = Vec::new();
        Ok(Writer { store, db, position, now, locked, events, written: false, versions: None })
    }

    /// The stored policy, which cannot change while this lives.
    pub async fn catch_up(&self) -> Result<Arc<Version>, Error> {
        let committed = Position { revision: self.position.revision - 1, ..self.position };
        let known = self.store.current()?.latest();
        self.store.catch_up(&self.db, &known, committed, self.locked).await
    }

    /// Writes `changes`, which make `after` of `before`, and removes the links of what they delete.
    pub async fn write(
        &mut self,
        before: &Arc<Version>,
        changes: &Entries,
        after: Arc<Version>,
    ) -> Result<(), Error> {
        tables::write(&self.db, changes).await?;
        purge::purge(&self.db, before, changes, after.snapshot()?, self.now).await?;
        for (key, new) in changes {
            let old = before.entry(key).and_then(Entry::json);
            if old != new.json() {
                let records = [before.records.record(key), new.record(key)];
                let owner = owner(records[0].as_ref(), records[1].as_ref());
                let tenant = owner.and_then(|it| after.records.tenant(it)).map(|it| it.id.clone());
                let event = AuditKind::changed(key, old.map(to_value), new.json().map(to_value));
                self.events.push((event, tenant));
            }
            self.touch();
        }
        self.versions = Some((before.clone(), after));
        Ok(())
    }

    pub fn audit(&mut self, event: AuditKind) {
        self.events.push((event, None));
        self.touch();
    }

    /// Says that something was written, and so there is something to commit.
    pub fn touch(&mut self) {
        self.written = true;
    }

    /// Commits and publishes, or, if nothing was written, gives the revision back. Returns the
    /// store's revision.
    pub async fn finish(self, actor: Option<&Profile>) -> Result<i64, Error> {
        if !self.written {
            self.db.rollback().await?;
            return Ok(self.position.revision - 1);
        }
        let event = |(kind, tenant)| AuditEvent {
            time: self.now,
            actor: actor.map(|actor| actor.id.clone()),
            tenant,
            kind,
        };
        let events: Vec<_> = self.events.into_iter().map(event).collect();
        audit::write(&self.db, &events).await?;
        let committing = Instant::now();
        self.db.commit().await?;
        // No `await` from here on, so a dropped future cannot come between commit and publication.
        if let Some((before, after)) = self.versions {
            self.store.current()?.publish(&before, after, committing);
        }
        events.into_iter().for_each(|event| self.store.settings.audit.emit(event));
        Ok(self.position.revision)
    }
}

/// Begins in a task of its own: a `BEGIN` that is cancelled can leave its connection in the pool
/// with the transaction open.
pub(crate) async fn begin(
    db: &DatabaseConnection,
    options: TransactionOptions,
) -> Result<DatabaseTransaction, DbErr> {
    let db = db.clone();
    let begun = tokio::spawn(async move { db.begin_with_options(options).await }).await;
    begun.map_err(|error| DbErr::Custom(format!("a transaction could not begin: {error}")))?
}

/// The tenant whose administrators may read of a change. It is the record's and not the actor's,
/// who may reach several. A user who moves between tenants is neither's to read.
fn owner<'r>(old: Option<&'r Record>, new: Option<&'r Record>) -> Option<&'r str> {
    match (old, new) {
        (Some(old), Some(new)) if old.tenant() != new.tenant() => None,
        _ => new.or(old)?.tenant(),
    }
}
