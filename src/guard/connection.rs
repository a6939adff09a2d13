use sea_orm::Statement;

use super::session::connection_trait;
use super::transaction::transaction_trait;
use super::{Guard, Guarded};
use crate::{Error, Permissions, Principal};

/// A connection on which every read is narrowed and every write is checked.
///
/// It implements sea-orm's `ConnectionTrait`, `TransactionTrait` and `StreamTrait`, so it goes
/// wherever a `DatabaseConnection` went. Get one from [`Guard::connect`] or [`Guard::ambient`].
///
/// A denial is [`DbErr::AccessDenied`](sea_orm::DbErr::AccessDenied). A statement that cannot be
/// analysed is not sent, and is [`Error::Unsupported`] once converted.
#[derive(Clone, Debug)]
pub struct GuardedConnection {
    pub(super) guard: Guard,
    /// `None` for the ambient caller.
    pub(super) principal: Option<Principal>,
}

impl GuardedConnection {
    pub(super) fn new(guard: Guard, principal: Option<Principal>) -> Self {
        GuardedConnection { guard, principal }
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
}

impl<'a> From<&'a GuardedConnection> for Guarded<'a> {
    fn from(db: &'a GuardedConnection) -> Self {
        Guarded { guard: &db.guard, principal: db.principal.as_ref(), transaction: None }
    }
}

connection_trait!(GuardedConnection);
transaction_trait!(GuardedConnection);
