//! Catching up with changes that other processes made.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use sea_orm::{ConnectionTrait, DbBackend, StreamTrait};

use super::version::{Position, Version};
use super::{Store, tables};
use crate::Error;

impl Store {
    /// Puts the stored policy in force, reading only what has changed. If it does not load, the
    /// last one that did stays in force until it is stale. One that does not fit the schema is an
    /// error too, but is in force. A fixed policy is left as it is.
    pub async fn refresh(self: &Arc<Self>) -> Result<(), Error> {
        if !self.is_stored() {
            return Ok(());
        }
        let started = Instant::now();
        let known = self.current()?.latest();
        let stored = tables::position(&self.db).await?;
        let next = Store::following(&self.db, &known, stored).await?;
        // A policy that is newer than the schema would close its tables until that was read.
        if next.snapshot().is_ok_and(|it| self.reloads.leaves_open(it.policy.doubt)) {
            self.reload_within(self.settings.max_staleness / 4).await;
        }
        self.current()?.publish(&known, next, started).snapshot()?.fits()
    }

    /// The stored policy, whether or not it loads.
    pub(crate) async fn read_latest(&self) -> Result<Arc<Version>, Error> {
        let started = Instant::now();
        let known = self.current()?.latest();
        let stored = tables::position(&self.db).await?;
        self.catch_up(&self.db, &known, stored, started).await
    }

    /// Brings `known` up to `stored`, and publishes the result. `stored` must have been read after
    /// `known` was published, so that it is never behind merely because of a race.
    pub(super) async fn catch_up(
        &self,
        db: &(impl ConnectionTrait + StreamTrait),
        known: &Arc<Version>,
        stored: Position,
        started: Instant,
    ) -> Result<Arc<Version>, Error> {
        let next = Store::following(db, known, stored).await?;
        Ok(self.current()?.publish(known, next, started))
    }

    /// The version that `known` has become at `stored`, or later.
    async fn following(
        db: &(impl ConnectionTrait + StreamTrait),
        known: &Arc<Version>,
        stored: Position,
    ) -> Result<Arc<Version>, Error> {
        if known.position == Some(stored) {
            return Ok(known.clone());
        }
        let from = known.position.filter(|position| *position < stored);
        if from.is_none() && known.position.is_some() {
            tracing::warn!("the stored policy was restored or recreated: reloading all of it");
        }
        let changes = tables::read(db, from.map(|from| from.revision)).await?;
        // More may have been committed between the two reads.
        let revision = changes.iter().map(|(_, new)| new.revision).fold(stored.revision, i64::max);
        let unread = Version::unread(known.schema.clone());
        let base = if from.is_some() { known.as_ref() } else { &unread };
        Ok(Arc::new(base.apply(Position { revision, ..stored }, changes)))
    }

    /// A connection that never answers must not end all refreshing. SQLite has none, and there an
    /// abandoned query can close the connection that an in-memory database lives in.
    async fn refresh_or_give_up(self: &Arc<Self>) -> Result<(), String> {
        let refresh = async { self.refresh().await.map_err(|error| error.to_string()) };
        if self.db.get_database_backend() == DbBackend::Sqlite {
            return refresh.await;
        }
        let answer = tokio::time::timeout(self.settings.max_staleness, refresh).await;
        answer.unwrap_or_else(|_| Err("the database did not answer".into()))
    }
}

/// Refreshes until the store is dropped. A failure is logged when it starts or changes.
pub(super) async fn keep_fresh(store: Weak<Store>, interval: Duration) {
    let mut failure = None;
    let mut pause = interval;
    loop {
        tokio::time::sleep(pause).await;
        let Some(store) = store.upgrade() else { return };
        let started = Instant::now();
        let outcome = store.refresh_or_give_up().await.err();
        match &outcome {
            _ if outcome == failure => {}
            Some(error) => tracing::error!(error, "the stored policy is not wholly in force"),
            None => tracing::info!("the stored policy is in force again"),
        }
        failure = outcome;
        // The interval runs from start to start, but a slow database still gets a rest.
        pause = interval.saturating_sub(started.elapsed()).max(interval / 2);
    }
}
