use std::sync::Arc;

use sea_orm::{DatabaseConnection, DbBackend, DbErr, Statement, metric};

use super::session::connection_trait;
use super::transaction::transaction_trait;
use super::{Guard, Guarded};
use crate::{Error, Permissions, Principal};

/// A connection on which every read is narrowed and every write is checked.
///
/// It implements sea-orm's `ConnectionTrait`, `TransactionTrait` and `StreamTrait`, so it goes
/// wherever a `DatabaseConnection` went. Get one from [`Guard::connect`] or [`Guard::ambient`].
///
/// A denial is [`DbErr::AccessDenied`]. A statement that cannot be
/// analysed is not sent, and is [`Error::Unsupported`] once converted.
#[derive(Clone, Debug)]
pub struct GuardedConnection {
    pub(super) guard: Guard,
    /// `None` for the ambient caller.
    pub(super) principal: Option<Principal>,
    /// The guard's pool, where this connection has given it a metric callback of its own.
    pub(super) metered: Option<Arc<DatabaseConnection>>,
}

impl GuardedConnection {
    pub(super) fn new(guard: Guard, principal: Option<Principal>) -> Self {
        GuardedConnection { guard, principal, metered: None }
    }

    /// The guard that it came from.
    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// Its caller. For an ambient connection that is [`Principal::current`].
    pub fn principal(&self) -> Option<Principal> {
        self.principal.clone().or_else(Principal::current)
    }

    /// Its caller's groups, features and merged rights. See [`Guard::permissions`].
    pub fn permissions(&self) -> Result<Permissions, Error> {
        self.guard.permissions(self.principal().as_ref().unwrap_or(&self.guard.0.nobody))
    }

    /// What would be sent in place of `statement`, without sending it.
    ///
    /// A read is one statement. A write that is checked in stages is several, with `...` for the
    /// keys that only running it would tell.
    pub fn rewrite(&self, statement: &Statement) -> Result<Vec<Statement>, Error> {
        Guarded::from(self).rewrite(statement)
    }

    /// Which database this is.
    pub fn get_database_backend(&self) -> DbBackend {
        Guarded::from(self).backend()
    }

    /// Checks that the database answers. It needs no caller.
    pub async fn ping(&self) -> Result<(), DbErr> {
        self.guard.0.db.ping().await
    }

    /// Closes the pool, for the guard and all of its connections.
    pub async fn close(self) -> Result<(), DbErr> {
        self.close_by_ref().await
    }

    /// [`close`](Self::close), for a connection that is borrowed.
    pub async fn close_by_ref(&self) -> Result<(), DbErr> {
        let flushed = self.guard.flush_trial().await;
        self.guard.0.db.close_by_ref().await.and(flushed.map_err(DbErr::from))
    }

    /// Calls `callback` after each statement of this connection, of later clones and of their
    /// transactions, in place of any callback that the bare connection had.
    ///
    /// It is given what was sent: the rewritten statement, or each one of a staged write.
    pub fn set_metric_callback<F>(&mut self, callback: F)
    where
        F: Fn(&metric::Info<'_>) + Send + Sync + 'static,
    {
        let mut pool = self.guard.0.db.clone();
        pool.set_metric_callback(callback);
        self.metered = Some(Arc::new(pool));
    }
}

impl<'a> From<&'a GuardedConnection> for Guarded<'a> {
    fn from(db: &'a GuardedConnection) -> Self {
        Guarded {
            guard: &db.guard,
            pool: db.metered.as_deref().unwrap_or(&db.guard.0.db),
            principal: db.principal.as_ref(),
            transaction: None,
        }
    }
}

connection_trait!(GuardedConnection);
transaction_trait!(GuardedConnection);
