use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sea_orm::{DatabaseConnection, EntityTrait};

use super::Guard;
use super::handle::Setup;
use crate::base::limits;
use crate::migration::{Migrator, MigratorTrait};
use crate::policy::{AccessGroupTemplate, Policy};
use crate::schema::{self, EntityInfo, Flavor, Known, Reader, Schema};
use crate::sql::{self, Allowed};
use crate::store::{Settings, Store};
use crate::{AuditSink, Clock, Diagnostic, Error, Trial};

/// Sets up a [`Guard`]. It needs tables ([`entity`](Self::entity) or [`discover`](Self::discover))
/// and a policy ([`policy_dir`](Self::policy_dir), [`policy`](Self::policy) or
/// [`stored_policy`](Self::stored_policy)).
#[must_use]
pub struct GuardBuilder {
    db: DatabaseConnection,
    reader: Reader,
    directories: Vec<PathBuf>,
    policy: Option<Policy>,
    stored: bool,
    migrate: bool,
    pub(crate) settings: Settings,
    licenses: BTreeSet<String>,
    allowed: Allowed,
    trial: Option<Trial>,
    cache_bytes: u64,
}

impl GuardBuilder {
    pub(super) fn new(db: DatabaseConnection) -> Self {
        GuardBuilder {
            db,
            reader: Reader { entities: Vec::new(), known: Known::Entities, flavor: Flavor::Own },
            directories: Vec::new(),
            policy: None,
            stored: false,
            migrate: false,
            settings: Settings::default(),
            licenses: BTreeSet::new(),
            allowed: Allowed::default(),
            trial: None,
            cache_bytes: limits::CACHE_BYTES,
        }
    }

    /// Makes an entity's table known, with the entity's relations. The table must exist.
    ///
    /// Register an entity that takes its table's name at run time once for each table. Its relations
    /// to itself count only for its default table, which is also the one that
    /// [`Repository`](crate::Repository) and the rule builder use.
    pub fn entity<E: EntityTrait>(mut self, entity: E) -> Self {
        self.reader.entities.push(EntityInfo::of(entity));
        self
    }

    /// Makes every table and view of the database known, with its keys and relations. A table
    /// that the policy grants nothing on is still denied.
    pub fn discover(mut self) -> Self {
        self.reader.known = Known::Everything;
        self
    }

    /// Adds the policy files under a directory. Call it once for each directory.
    pub fn policy_dir(mut self, directory: impl Into<PathBuf>) -> Self {
        self.directories.push(directory.into());
        self
    }

    /// Adds a policy that was built in Rust or loaded beforehand.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.policy = Some(self.policy.unwrap_or_default().merge(policy));
        self
    }

    /// Enforces the policy in rowguard's tables, and follows it as it changes. Any policy given
    /// with [`policy_dir`](Self::policy_dir) or [`policy`](Self::policy) is synced there first.
    pub fn stored_policy(mut self) -> Self {
        self.stored = true;
        self
    }

    /// Creates or upgrades rowguard's tables first. A stored policy needs them, and so do tags,
    /// shares and projects.
    pub fn migrate(mut self) -> Self {
        self.migrate = true;
        self
    }

    /// Holds a licence, which opens the models and fields that name it.
    pub fn license(mut self, license: impl Into<String>) -> Self {
        self.licenses.insert(license.into());
        self
    }

    /// Allows an SQL function, named as statements name it: `slugify` or `util.slugify`.
    ///
    /// rowguard cannot see inside it. Allow it only if it reads and changes no table.
    pub fn function(mut self, name: impl AsRef<str>) -> Self {
        let name = name.as_ref();
        // As written, for a name that PostgreSQL keeps in quotes.
        self.allowed.functions.extend([name.to_lowercase(), name.to_owned()]);
        self
    }

    /// Allows a PostgreSQL operator: `?~`, or `util.?~` for `OPERATOR(util.?~)`.
    ///
    /// rowguard cannot see inside its functions. Allow it only if they read and change no table.
    pub fn operator(mut self, symbol: impl Into<String>) -> Self {
        self.allowed.operators.insert(symbol.into());
        self
    }

    /// Allows a transaction to change a setting to a constant: `SET LOCAL statement_timeout = '5s'` on
    /// PostgreSQL, `SET SESSION` on MariaDB and MySQL, or `PRAGMA` on SQLite. On those three it stays with
    /// the connection afterwards.
    ///
    /// [`build`](Self::build) fails unless the setting is known to be harmless, as timeouts and memory
    /// limits are. `search_path` and `sql_mode` are not.
    pub fn setting(mut self, name: impl AsRef<str>) -> Self {
        self.allowed.settings.insert(name.as_ref().to_ascii_lowercase());
        self
    }

    /// Puts tables on trial. **The policy does not protect them:** statements run as they would on a bare
    /// connection, and what the policy would have denied, refused or hidden is recorded for
    /// [`inspect::report`](crate::inspect::report).
    ///
    /// It needs rowguard's tables. Building the guard logs a warning, and every page of the console shows one.
    pub fn trial(mut self, trial: Trial) -> Self {
        self.trial = Some(trial);
        self
    }

    /// Registers a template, which is seeded into every new tenant.
    pub fn template(mut self, template: AccessGroupTemplate) -> Self {
        self.settings.templates.push(template);
        self
    }

    /// Adds a receiver of denials, elevations and policy changes. They always go to `tracing`.
    pub fn audit(mut self, sink: impl AuditSink) -> Self {
        self.settings.audit.add(sink);
        self
    }

    /// Replaces the clock that assignments, invites, `now` and `D()` go by.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.settings.clock = Arc::new(clock);
        self
    }

    /// How often a stored policy is checked for other processes' changes. The default is 1 s.
    pub fn refresh_interval(mut self, interval: Duration) -> Self {
        self.settings.refresh_interval = interval;
        self
    }

    /// How long a stored policy stays in force when it cannot be refreshed, before everything is
    /// denied. The default is 30 s.
    pub fn max_staleness(mut self, limit: Duration) -> Self {
        self.settings.max_staleness = limit;
        self
    }

    /// How long the guard waits, after reading the schema again and finding it unchanged, before it
    /// does so by itself for the same kind of cause. The default is 1 s. See [`Guard::reload_schema`].
    pub fn reload_interval(mut self, interval: Duration) -> Self {
        self.settings.reload_interval = interval;
        self
    }

    /// The most memory that cached plans and users take, in bytes. The default is 64 MiB.
    pub fn cache_bytes(mut self, bytes: u64) -> Self {
        self.cache_bytes = bytes;
        self
    }

    /// Sends MariaDB only what MySQL would be sent, so that one server can test both.
    #[doc(hidden)]
    pub fn assume_mysql(mut self) -> Self {
        self.reader.flavor = Flavor::MySql;
        self
    }

    /// Reads the schema and loads the policy, whole or not at all.
    ///
    /// The policy must fit the schema, so build the guard after the application's migrations have run.
    pub async fn build(mut self) -> Result<Guard, Error> {
        let files = (!self.directories.is_empty()).then(|| Policy::from_dirs(&self.directories));
        let given = files.transpose()?.into_iter().chain(self.policy.take()).reduce(Policy::merge);
        if given.is_none() && !self.stored {
            return Err(Error::Invalid(
                "the guard has no policy: call `policy_dir`, `policy` or `stored_policy`".into(),
            ));
        }
        if let Some(name) = self.allowed.settings.iter().find(|it| !sql::is_harmless_setting(it)) {
            return Err(Error::Invalid(format!(
                "the setting `{name}` is not known to be harmless: change it on the bare connection's pool"
            )));
        }
        let schema = self.schema().await?;
        let trial = self.trial.take().map(|it| it.checked(&schema)).transpose()?;
        let GuardBuilder { db, reader, settings, licenses, allowed, cache_bytes, .. } = self;
        let (settings, dialect) = (Settings { reader: Some(reader), ..settings }, schema.dialect);
        let (clock, audit) = (settings.clock.clone(), settings.audit.clone());
        let store = match given {
            Some(policy) if !self.stored => {
                policy.warnings().iter().for_each(Diagnostic::log);
                Store::fixed(db.clone(), schema, &policy, settings).await?
            }
            // What is stored may no longer fit the schema, and these files may be what mends it.
            Some(policy) => {
                let store = Store::unloaded(db.clone(), schema, settings).await?;
                store.sync_quietly(&policy).await?;
                store.refresh().await?;
                store
            }
            None => Store::open(db.clone(), schema, settings).await?,
        };
        if let Some(trial) = &trial {
            store.require_tables().await?;
            tracing::warn!(
                tables = trial.to_string(),
                "rowguard is in trial mode: these tables are NOT protected"
            );
        }
        Ok(Guard::new(
            Setup { db, dialect, store, clock, audit, licenses, allowed, trial },
            cache_bytes,
        ))
    }

    /// Imports `policy` into rowguard's tables without building a guard, and so even where the
    /// stored policy no longer loads. See [`Guard::sync`].
    pub async fn sync(self, policy: &Policy) -> Result<crate::SyncReport, Error> {
        let schema = self.schema().await?;
        Store::unloaded(self.db, schema, self.settings).await?.sync(policy).await
    }

    pub(crate) async fn schema(&self) -> Result<Arc<Schema>, Error> {
        if self.reader.known == Known::Entities && self.reader.entities.is_empty() {
            return Err(Error::Invalid(
                "the guard knows no table: call `entity` or `discover`".into(),
            ));
        }
        if self.migrate {
            // A setting that is refused could also mislead the migrations.
            schema::check_settings(&self.db).await?;
            Migrator::up(&self.db, None).await?;
        }
        Ok(Arc::new(self.reader.read(&self.db).await?))
    }
}

impl std::fmt::Debug for GuardBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GuardBuilder").finish_non_exhaustive()
    }
}
