//! What one process knows of the stored policy, and for how long it may act on that.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use super::version::Version;
use crate::Denial;
use crate::policy::Snapshot;
use crate::schema::Schema;

pub(crate) struct Current {
    /// The newest version seen, whether or not it loads.
    latest: Mutex<Arc<Version>>,
    /// The snapshot of the newest version that loads.
    in_force: ArcSwapOption<Snapshot>,
    /// When that snapshot expires, in nanoseconds after `opened`.
    deadline: AtomicU64,
    opened: Instant,
    max_staleness: Duration,
}

impl Current {
    pub fn new(schema: Arc<Schema>, max_staleness: Duration) -> Self {
        Current {
            latest: Mutex::new(Arc::new(Version::unread(schema))),
            in_force: ArcSwapOption::empty(),
            deadline: AtomicU64::new(0),
            opened: Instant::now(),
            max_staleness,
        }
    }

    pub fn snapshot(&self) -> Result<Arc<Snapshot>, Denial> {
        let deny = |reason: String| Denial::new("use", "policy", reason);
        // The deadline is read first and written last, so it never vouches for an older snapshot.
        let fresh = nanoseconds(self.opened.elapsed()) < self.deadline.load(Ordering::Acquire);
        match self.in_force.load_full() {
            Some(snapshot) if fresh => Ok(snapshot),
            Some(_) => Err(deny(format!("it has not been refreshed for {:?}", self.max_staleness))),
            None => Err(deny("it is not loaded".into())),
        }
    }

    pub fn latest(&self) -> Arc<Version> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Offers `next`, which was worked out from `base` and was the stored policy at some time
    /// after `started`. Returns it, or the same revision if someone else got there first.
    pub fn publish(
        &self,
        base: &Arc<Version>,
        next: Arc<Version>,
        started: Instant,
    ) -> Arc<Version> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let follows_base = latest.position == base.position && !Arc::ptr_eq(base, &next);
        if follows_base || next.position > latest.position {
            // The schema may have been read again since `base`.
            let fits = Arc::ptr_eq(&next.schema, &latest.schema);
            let next = if fits { next.clone() } else { Arc::new(next.refitted(&latest.schema)) };
            self.put_in_force(&mut latest, next);
        }
        // A version that does not load may hold a revocation, so seeing one buys no more time.
        if latest.position >= next.position && latest.loads() {
            let since = started.saturating_duration_since(self.opened);
            let deadline = nanoseconds(since.saturating_add(self.max_staleness));
            self.deadline.fetch_max(deadline, Ordering::Release);
        }
        if latest.position == next.position { latest.clone() } else { next }
    }

    /// Puts the newest version under another schema, and so all that follow it.
    pub fn refit(&self, schema: &Arc<Schema>) {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let next = Arc::new(latest.refitted(schema));
        if let Some(older) = self.in_force.load_full().filter(|_| !next.loads()) {
            self.in_force.store(Snapshot::load(older.records.clone(), schema).ok().map(Arc::new));
        }
        self.put_in_force(&mut latest, next);
    }

    fn put_in_force(&self, latest: &mut Arc<Version>, next: Arc<Version>) {
        if let Ok(snapshot) = next.snapshot() {
            self.in_force.store(Some(snapshot.clone()));
        }
        *latest = next;
    }
}

fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}
