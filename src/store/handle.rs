//! The store, and the ways to open one.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use sea_orm::DatabaseConnection;

use super::current::Current;
use super::facts::Facts;
use super::reload::Reloads;
use super::writer::Writer;
use super::{Audit, SyncReport, refresh, tables, templates};
use crate::base::clock::SystemClock;
use crate::policy::compiled::Model;
use crate::policy::{AccessGroupTemplate, Policy, Snapshot, compile};
use crate::schema::{Reader, Schema};
use crate::{Clock, Denial, Error};

#[derive(Clone)]
pub(crate) struct Settings {
    /// The pause between two looks at the stored policy.
    pub refresh_interval: Duration,
    /// How long a policy stays in force after the start of the last look that succeeded.
    pub max_staleness: Duration,
    /// The least pause after the schema has been read again in vain.
    pub reload_interval: Duration,
    pub clock: Arc<dyn Clock>,
    pub audit: Audit,
    /// Seeded into every new tenant.
    pub templates: Vec<AccessGroupTemplate>,
    /// How to read the schema again. Without it, the one that is given stays.
    pub reader: Option<Reader>,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            refresh_interval: Duration::from_secs(1),
            max_staleness: Duration::from_secs(30),
            reload_interval: Duration::from_secs(1),
            clock: Arc::new(SystemClock),
            audit: Audit::default(),
            templates: Vec::new(),
            reader: None,
        }
    }
}

/// Holds the policy in force.
///
/// No lock in it is held while waiting for a connection, and no call needs two connections, so a
/// pool of one is enough.
pub(crate) struct Store {
    pub(crate) db: DatabaseConnection,
    pub(crate) settings: Settings,
    pub(crate) reloads: Reloads,
    pub(super) source: Source,
}

pub(super) enum Source {
    Fixed(ArcSwap<Snapshot>),
    Stored(Current),
}

impl Store {
    fn new(db: DatabaseConnection, settings: Settings, source: Source) -> Arc<Store> {
        Arc::new(Store { db, settings, reloads: Reloads::default(), source })
    }

    /// One that holds `snapshot`, and imports nothing.
    pub fn holding(
        db: DatabaseConnection,
        snapshot: Arc<Snapshot>,
        settings: Settings,
    ) -> Arc<Store> {
        Store::new(db, settings, Source::Fixed(ArcSwap::new(snapshot)))
    }

    /// A policy that lives in memory. Only tags, shares and projects need rowguard's tables.
    pub async fn fixed(
        db: DatabaseConnection,
        schema: Arc<Schema>,
        policy: &Policy,
        settings: Settings,
    ) -> Result<Arc<Store>, Error> {
        let loaded = compile(&templates::with_registered(policy, &settings.templates), &schema)?;
        let facts = Facts::new(&loaded)?;
        let snapshot = Arc::new(loaded.snapshot());
        let store = Store::holding(db, snapshot.clone(), settings);
        let has_links =
            |model: &Model| model.taggable || model.shareable || model.project.is_some();
        if snapshot.policy.models.values().any(has_links) {
            store.import(&facts, &snapshot).await?;
        }
        Ok(store)
    }

    /// The stored policy, refreshed in the background for as long as the store lives.
    pub async fn open(
        db: DatabaseConnection,
        schema: Arc<Schema>,
        settings: Settings,
    ) -> Result<Arc<Store>, Error> {
        let store = Store::unloaded(db, schema, settings).await?;
        store.refresh().await?;
        Ok(store)
    }

    /// Like [`Store::open`], but for repairs: it opens even if the stored policy does not load,
    /// and denies until a refresh, a sync or a change gives one that does.
    pub async fn unloaded(
        db: DatabaseConnection,
        schema: Arc<Schema>,
        settings: Settings,
    ) -> Result<Arc<Store>, Error> {
        let Settings { refresh_interval, max_staleness, .. } = settings;
        if refresh_interval.is_zero() || max_staleness.is_zero() {
            let message = "`refresh_interval` and `max_staleness` must be more than zero";
            return Err(Error::Invalid(message.into()));
        }
        if max_staleness <= refresh_interval {
            tracing::warn!(
                "`max_staleness` is not above `refresh_interval`: callers will be denied between refreshes"
            );
        }
        tables::require(&db).await?;
        let store = Store::new(db, settings, Source::Stored(Current::new(schema, max_staleness)));
        tokio::spawn(refresh::keep_fresh(Arc::downgrade(&store), refresh_interval));
        Ok(store)
    }

    /// The policy in force: the same `Arc` until something changes.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>, Denial> {
        match &self.source {
            Source::Fixed(snapshot) => Ok(snapshot.load_full()),
            Source::Stored(current) => current.snapshot(),
        }
    }

    /// Fails unless rowguard's tables are there.
    pub async fn require_tables(&self) -> Result<(), Error> {
        tables::require(&self.db).await
    }

    /// Whether the policy is the stored one, and so can change.
    pub fn is_stored(&self) -> bool {
        matches!(self.source, Source::Stored(_))
    }

    pub(super) fn current(&self) -> Result<&Current, Error> {
        match &self.source {
            Source::Stored(current) => Ok(current),
            Source::Fixed(_) => Err(Error::Invalid(
                "this guard's policy is fixed: build it with `stored_policy()` to change it".into(),
            )),
        }
    }

    async fn import(&self, facts: &Facts, snapshot: &Snapshot) -> Result<(), Error> {
        tables::require(&self.db).await?;
        // Most starts have nothing to import, and can then do with a read-only database.
        if facts.are_imported(&self.db).await? {
            return Ok(());
        }
        let mut writer = Writer::begin(self).await?;
        let mut report = SyncReport::default();
        facts.import(&mut writer, snapshot, &mut report).await?;
        writer.finish(None).await?;
        report.log();
        Ok(())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("stored", &self.is_stored()).finish_non_exhaustive()
    }
}
