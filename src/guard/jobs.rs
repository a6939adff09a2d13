use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::{Guard, GuardedConnection};
use crate::{Elevation, Error, Principal};

/// A guard's background jobs. Get it from [`Guard::jobs`].
///
/// ```no_run
/// # use std::time::Duration;
/// # use sea_orm::ConnectionTrait;
/// # async fn example(guard: rowguard::Guard) -> Result<(), rowguard::Error> {
/// guard.jobs().spawn_elevated("purge stale leads", |job| async move {
///     while job.pause(Duration::from_secs(3600)).await {
///         let _ = job.db().execute_unprepared("DELETE FROM lead WHERE stale").await;
///     }
/// })?;
/// // When the application stops:
/// guard.jobs().shutdown(Duration::from_secs(10)).await;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Jobs {
    guard: Guard,
}

/// What a running job is given.
#[derive(Clone, Debug)]
pub struct Job {
    db: GuardedConnection,
    stopping: CancellationToken,
}

impl Jobs {
    pub(super) fn new(guard: Guard) -> Self {
        Jobs { guard }
    }

    /// Starts a job inside an elevation. It has no caller, and the audit log shows `reason`.
    ///
    /// It is an error once [`shutdown`](Self::shutdown) has begun.
    #[track_caller]
    pub fn spawn_elevated<F>(
        &self,
        reason: impl Into<String>,
        job: impl FnOnce(Job) -> F,
    ) -> Result<JoinHandle<F::Output>, Error>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let work = job(self.job(self.guard.ambient())?);
        self.spawn(Elevation::new(reason).run(work))
    }

    /// Starts a job with the rights of `principal`, who is also its ambient caller. It is not
    /// elevated, even if the code that starts it is.
    ///
    /// It is an error once [`shutdown`](Self::shutdown) has begun.
    pub fn spawn_as<F>(
        &self,
        principal: impl Into<Principal>,
        job: impl FnOnce(Job) -> F,
    ) -> Result<JoinHandle<F::Output>, Error>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let principal = principal.into();
        let work = job(self.job(self.guard.connect(&principal))?);
        self.spawn(principal.scope(work))
    }

    /// Asks every job to stop, and waits up to `grace` for them. Returns how many still run.
    pub async fn shutdown(&self, grace: Duration) -> usize {
        let guard = &self.guard.0;
        guard.stopping.cancel();
        guard.tasks.close();
        let _ = tokio::time::timeout(grace, guard.tasks.wait()).await;
        guard.tasks.len()
    }

    fn job(&self, db: GuardedConnection) -> Result<Job, Error> {
        match self.guard.0.stopping.is_cancelled() {
            true => Err(Error::Invalid("the guard's jobs have been shut down".into())),
            false => Ok(Job { db, stopping: self.guard.0.stopping.child_token() }),
        }
    }

    fn spawn<F>(&self, work: F) -> Result<JoinHandle<F::Output>, Error>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let runtime = tokio::runtime::Handle::try_current();
        let runtime = runtime.map_err(|_| Error::Invalid("a job needs a tokio runtime".into()))?;
        Ok(self.guard.0.tasks.spawn_on(work, &runtime))
    }
}

impl Job {
    /// The job's connection. A copy that leaves the job's task is not elevated.
    pub fn db(&self) -> &GuardedConnection {
        &self.db
    }

    /// Cancelled when the jobs are asked to stop.
    pub fn cancellation(&self) -> &CancellationToken {
        &self.stopping
    }

    /// Waits for `duration`. Returns `false`, at once, when the job should stop instead.
    pub async fn pause(&self, duration: Duration) -> bool {
        self.stopping.run_until_cancelled(tokio::time::sleep(duration)).await.is_some()
    }
}
