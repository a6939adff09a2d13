use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use sea_orm::DatabaseConnection;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::cache::PlanCache;
use super::callers::Callers;
use super::density::Densities;
use super::{CacheStats, GuardBuilder, GuardedConnection, Jobs};
use crate::policy::Policy;
use crate::policy::compiled::Shared;
use crate::schema::Dialect;
use crate::sql::Allowed;
use crate::store::{Audit, Findings, Store};
use crate::{Clock, Error, Id, Permissions, Principal, SchemaReport, SyncReport, Trial};

/// A database connection with a policy over it. Build one at start-up and clone it freely.
///
/// ```
/// use rowguard::policy::Policy;
/// use rowguard::{Guard, Principal};
/// use sea_orm::{ConnectionTrait, Database};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let connection = Database::connect("sqlite::memory:").await?;
/// connection.execute_unprepared("CREATE TABLE lead (id INTEGER PRIMARY KEY)").await?;
///
/// let guard = Guard::builder(connection).discover().policy(Policy::new()).build().await?;
/// let db = guard.connect(Principal::anonymous());
/// // The policy grants nothing, so nothing is allowed.
/// assert!(db.execute_unprepared("DELETE FROM lead").await.is_err());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Guard(pub(crate) Arc<Inner>);

/// What a guard is built from.
pub(crate) struct Setup {
    pub db: DatabaseConnection,
    pub dialect: Dialect,
    pub store: Arc<Store>,
    pub clock: Arc<dyn Clock>,
    pub audit: Audit,
    pub licenses: BTreeSet<String>,
    pub allowed: Allowed,
    pub trial: Option<Trial>,
}

pub(crate) struct Inner {
    setup: Setup,
    /// Tells this guard from others in the process. Never 0.
    pub(super) number: u64,
    /// The number of the newest shared policy that a caller has been resolved under.
    shared: AtomicU64,
    pub(super) cache: PlanCache,
    pub(super) callers: Callers,
    pub(super) densities: Densities,
    /// Present with a trial.
    pub(super) findings: Option<Arc<Findings>>,
    /// A trial of the whole guard has let a `BEGIN` through.
    pub(super) has_raw_transactions: AtomicBool,
    /// The caller of an ambient connection that has none.
    pub(super) nobody: Principal,
    pub(super) tasks: TaskTracker,
    pub(super) stopping: CancellationToken,
}

impl Guard {
    /// Starts to build a guard over `connection`.
    pub fn builder(connection: DatabaseConnection) -> GuardBuilder {
        GuardBuilder::new(connection)
    }

    pub(crate) fn new(setup: Setup, cache_bytes: u64) -> Guard {
        static GUARDS: AtomicU64 = AtomicU64::new(1);
        Guard(Arc::new(Inner {
            findings: setup.trial.as_ref().map(|_| Findings::new(setup.db.clone())),
            has_raw_transactions: AtomicBool::new(false),
            setup,
            number: GUARDS.fetch_add(1, Ordering::Relaxed),
            shared: AtomicU64::new(0),
            cache: PlanCache::new(cache_bytes - cache_bytes / 4),
            callers: Callers::new(cache_bytes / 4),
            densities: Densities::new(),
            nobody: Principal::nobody(),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        }))
    }

    /// A connection for one caller. It shares the guard's pool and costs no round trip.
    pub fn connect(&self, principal: impl Into<Principal>) -> GuardedConnection {
        GuardedConnection::new(self.clone(), Some(principal.into()))
    }

    /// A connection that takes its caller from the [`Principal::scope`] around each statement.
    /// With no caller and no elevation, every statement is denied.
    pub fn ambient(&self) -> GuardedConnection {
        GuardedConnection::new(self.clone(), None)
    }

    /// The user whose `User` record has this id, or [`Error::NotFound`].
    pub fn principal(&self, id: impl Into<Id>) -> Result<Principal, Error> {
        let id = id.into();
        match self.0.store.snapshot()?.user(&id).is_some() {
            true => Ok(Principal::user(id)),
            false => Err(Error::NotFound(format!("user `{id}`"))),
        }
    }

    /// The user whose `User` record has this identifier, or [`Error::NotFound`].
    pub fn principal_named(&self, identifier: &str) -> Result<Principal, Error> {
        let snapshot = self.0.store.snapshot()?;
        let user = snapshot.user_named(identifier);
        user.map(|user| Principal::user(&user.id))
            .ok_or_else(|| Error::NotFound(format!("user `{identifier}`")))
    }

    /// A principal's groups, features and merged rights, now. Elevation does not change them.
    pub fn permissions(&self, principal: &Principal) -> Result<Permissions, Error> {
        let call = self.0.call_unelevated(principal)?;
        Ok(call.decider().permissions(principal.id().cloned()))
    }

    /// Starts and stops background jobs.
    pub fn jobs(&self) -> Jobs {
        Jobs::new(self.clone())
    }

    /// Imports a policy into rowguard's tables, atomically. Records that were made at run time
    /// are left alone, and importing the same policy again changes nothing.
    ///
    /// It reads the schema again first. It checks no caller: it is for deployment code.
    pub async fn sync(&self, policy: &Policy) -> Result<SyncReport, Error> {
        self.0.store.reload().await?;
        self.0.store.sync(policy).await
    }

    /// Picks up other processes' changes to the stored policy now, without waiting for the interval.
    pub async fn refresh(&self) -> Result<(), Error> {
        self.0.store.refresh().await
    }

    /// Reads the database's schema again, and fits the policy to it. It holds for the next statement,
    /// on existing connections too.
    ///
    /// A table whose policy no longer fits is denied, until a policy or a schema comes that mends it.
    /// On an error the guard keeps the schema that it had.
    ///
    /// The guard also does this by itself when a statement or the policy names something that it does
    /// not know, or that the database no longer has. Call it after a change that shows in no name, such
    /// as a new trigger or a column's new type.
    pub async fn reload_schema(&self) -> Result<SchemaReport, Error> {
        self.0.store.reload().await
    }

    /// The tables that are on trial, and so not protected. `None` where the whole policy is enforced.
    pub fn trial(&self) -> Option<&Trial> {
        self.0.trial.as_ref()
    }

    /// Writes the trial's findings now. They are otherwise written in the background, and when a
    /// connection is closed. It takes a connection, so on a pool of one, end any transaction first.
    pub async fn flush_trial(&self) -> Result<(), Error> {
        match &self.0.findings {
            Some(findings) => Ok(findings.flush().await?),
            None => Ok(()),
        }
    }

    /// The size of the plan cache.
    pub fn cache_stats(&self) -> CacheStats {
        self.0.cache.stats()
    }
}

impl Inner {
    /// A change to what all tenants share changes every key, so this only frees what can no longer
    /// be found.
    pub(super) fn forget_older(&self, policy: &Shared) {
        if self.shared.fetch_max(policy.number, Ordering::Relaxed) < policy.number {
            self.cache.clear();
            self.callers.clear();
        }
    }
}

impl std::ops::Deref for Inner {
    type Target = Setup;

    fn deref(&self) -> &Setup {
        &self.setup
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard")
            .field("dialect", &self.0.dialect)
            .field("trial", &self.0.trial)
            .finish_non_exhaustive()
    }
}
