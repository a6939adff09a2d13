//! Following a schema that changes under a running guard.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Source, Store, SyncConflict};
use crate::Error;
use crate::policy::Snapshot;
use crate::schema::Schema;

/// A reading that finds nothing new is followed by a rest of at least this many times its length.
const REST: u32 = 10;

/// What [`Guard::reload_schema`](crate::Guard::reload_schema) found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SchemaReport {
    /// Whether the schema differs from the one that the guard had.
    pub changed: bool,
    /// The shared records of the policy files that no longer fit it. Their tables are denied.
    pub conflicts: Vec<SyncConflict>,
}

/// Why the schema may be out of date. Each has a rate of its own, so that a misspelt statement which
/// is sent again and again does not hold up the others.
#[derive(Clone, Copy)]
pub(crate) enum Hint {
    /// A statement or a new record names what the schema lacks.
    Unknown,
    /// The database lacks what the schema has.
    Missing,
    /// The policy in force does not fit it.
    Misfit,
}

pub(crate) struct Reloads {
    turn: tokio::sync::Mutex<()>,
    times: Mutex<Times>,
}

struct Times {
    /// When the last reading that succeeded began.
    read: Instant,
    /// When the one that is under way did.
    reading: Option<Instant>,
    /// For each hint, when it last led to nothing, and how long that took.
    in_vain: [Option<(Instant, Duration)>; 3],
}

impl Default for Reloads {
    fn default() -> Reloads {
        let times = Times { read: Instant::now(), reading: None, in_vain: [None; 3] };
        Reloads { turn: tokio::sync::Mutex::default(), times: Mutex::new(times) }
    }
}

impl Reloads {
    fn times(&self) -> MutexGuard<'_, Times> {
        self.times.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` where the reading that is under way has outlasted it.
    fn left_of(&self, patience: Duration) -> Option<Duration> {
        patience.checked_sub(self.times().reading.map(|since| since.elapsed()).unwrap_or_default())
    }

    /// Whether a fault that was found in the policy at this time could come of an old schema.
    pub fn leaves_open(&self, doubt: Option<Instant>) -> bool {
        doubt.is_some_and(|since| self.times().read <= since)
    }
}

impl Store {
    /// The schema as it was last read.
    pub fn schema(&self) -> Arc<Schema> {
        match &self.source {
            Source::Fixed(snapshot) => snapshot.load().policy.schema.clone(),
            Source::Stored(current) => current.latest().schema.clone(),
        }
    }

    /// Reads the schema now, and fits the policy to it.
    pub async fn reload(self: &Arc<Self>) -> Result<SchemaReport, Error> {
        let store = self.clone();
        // A query that is abandoned can close the connection that an in-memory database lives in.
        let task = tokio::spawn(async move {
            let _turn = store.reloads.turn.lock().await;
            store.read_schema().await
        });
        let unread = |error| Error::Invalid(format!("the schema could not be read: {error}"));
        let changed = task.await.map_err(unread)??;
        let snapshot = self.snapshot().ok();
        let misfits = snapshot.iter().flat_map(|it| &it.policy.misfits);
        Ok(SchemaReport { changed, conflicts: misfits.map(SyncConflict::from).collect() })
    }

    /// The same, but it waits only until the reading is as old as `patience`, and logs a failure. A
    /// migration can keep the catalog locked for long.
    pub(super) async fn reload_within(self: &Arc<Self>, patience: Duration) {
        if let Some(left) = self.reloads.left_of(patience)
            && let Ok(Err(error)) = tokio::time::timeout(left, self.reload()).await
        {
            log_failure(&error);
        }
    }

    /// Reads the schema unless that was lately done in vain, and says whether there is now a newer
    /// one than `seen`.
    ///
    /// It waits only until the reading is as old as `patience`: the caller may hold the very
    /// connection that the reading needs.
    pub async fn reload_on(
        self: &Arc<Self>,
        hint: Hint,
        seen: &Arc<Schema>,
        patience: Duration,
    ) -> bool {
        let is_newer = || !Arc::ptr_eq(&self.schema(), seen);
        let left = self.reloads.left_of(patience);
        if let Some(left) = left.filter(|_| !is_newer() && self.is_due(hint)) {
            let task = tokio::spawn(self.clone().read_on(hint, seen.clone()));
            let _ = tokio::time::timeout(left, task).await;
        }
        is_newer()
    }

    fn is_due(&self, hint: Hint) -> bool {
        let rested = |(ended, took): (Instant, Duration)| {
            ended.elapsed() >= self.settings.reload_interval.max(took.saturating_mul(REST))
        };
        self.settings.reader.is_some()
            && self.reloads.times().in_vain[hint as usize].is_none_or(rested)
    }

    async fn read_on(self: Arc<Self>, hint: Hint, seen: Arc<Schema>) {
        let _turn = self.reloads.turn.lock().await;
        if !Arc::ptr_eq(&self.schema(), &seen) || !self.is_due(hint) {
            return;
        }
        let started = Instant::now();
        let outcome = self.read_schema().await;
        if let Err(error) = &outcome {
            log_failure(error);
        }
        if !matches!(outcome, Ok(true)) {
            // Most of a long reading can be a wait for a connection, which is no work.
            let took = started.elapsed().min(self.settings.reload_interval);
            self.reloads.times().in_vain[hint as usize] = Some((Instant::now(), took));
        }
    }

    /// Says whether it has changed. The caller has the turn.
    async fn read_schema(&self) -> Result<bool, Error> {
        let Some(reader) = &self.settings.reader else { return Ok(false) };
        let started = Instant::now();
        self.reloads.times().reading = Some(started);
        let read = reader.read_again(&self.db, &self.schema()).await;
        let changed = read.and_then(|it| it.map(|new| self.adopt(Arc::new(new))).transpose());
        let mut times = self.reloads.times();
        times.reading = None;
        let changed = changed?.is_some();
        times.read = started;
        Ok(changed)
    }

    fn adopt(&self, schema: Arc<Schema>) -> Result<(), Error> {
        match &self.source {
            Source::Fixed(snapshot) => {
                snapshot.store(Arc::new(Snapshot::load(snapshot.load().records.clone(), &schema)?));
            }
            Source::Stored(current) => current.refit(&schema),
        }
        tracing::info!("the schema has changed, and was read again");
        for misfit in self.snapshot().iter().flat_map(|it| &it.policy.misfits) {
            let SyncConflict { record, cause } = misfit.into();
            tracing::error!(
                record = record.to_string(),
                cause,
                "a record no longer fits the schema"
            );
        }
        Ok(())
    }
}

fn log_failure(error: &Error) {
    tracing::error!(error = error.to_string(), "cannot read the schema again");
}
