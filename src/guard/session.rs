//! A caller's place on the pool or in a transaction, behind sea-orm's connection traits.

use std::pin::Pin;

use futures_util::Stream;
use sea_orm::{DatabaseConnection, DbBackend, DbErr, ExecResult, QueryResult, Statement};

use super::atomic::{Atomic, Shared};
use super::send::{Fetch, Order};
use super::{Call, Guard};
use crate::sql::{Steps, Want};
use crate::{Error, Principal};

pub(super) type RowStream<'a> = Pin<Box<dyn Stream<Item = Result<QueryResult, DbErr>> + Send + 'a>>;

/// A borrowed [`GuardedConnection`](crate::GuardedConnection) or
/// [`GuardedTransaction`](crate::GuardedTransaction), for code that takes either.
#[derive(Clone, Copy)]
pub struct Guarded<'a> {
    pub(crate) guard: &'a Guard,
    pub(super) pool: &'a DatabaseConnection,
    /// `None` for the ambient caller.
    pub(super) principal: Option<&'a Principal>,
    pub(super) transaction: Option<Shared<'a>>,
}

impl<'a> Guarded<'a> {
    /// Who is calling, and what is elevated, at this moment.
    pub(crate) fn call(self) -> Result<Call<'a>, Error> {
        self.guard.0.call(self.principal)
    }

    pub(crate) fn in_transaction(self) -> bool {
        self.transaction.is_some()
    }

    /// Starts work that stands or falls whole.
    pub(crate) async fn atomic(self) -> Result<Atomic<'a>, DbErr> {
        match self.transaction {
            None => Atomic::begin(self.pool).await,
            Some(open) => Atomic::within(open).await,
        }
    }

    /// Runs a select that rowguard wrote itself.
    pub(crate) async fn query_unguarded(
        self,
        statement: Statement,
    ) -> Result<Vec<QueryResult>, DbErr> {
        Ok(self.verbatim(statement, Fetch::All).await?.into_rows())
    }

    pub(super) fn rewrite(self, statement: &Statement) -> Result<Vec<Statement>, Error> {
        let (call, order) = (
            self.call()?.on_trial(),
            Order { statement, want: Want::AsWritten, fetch: Fetch::All },
        );
        let plan = call.plan_bound(statement, order.want)?;
        let bindings = call.bindings(order.given());
        if let Steps::Read(read) = &plan.steps {
            return Ok(vec![read.statement.bind(&bindings)?]);
        }
        plan.outline()?.iter().map(|template| template.bind(&bindings)).collect()
    }

    pub(super) async fn count(self, statement: Statement) -> Result<ExecResult, DbErr> {
        let order = Order { statement: &statement, want: Want::AsWritten, fetch: Fetch::Count };
        self.send(order).await?.into_result(self.backend())
    }

    pub(super) async fn one(
        self,
        statement: Statement,
        want: Want,
    ) -> Result<Option<QueryResult>, DbErr> {
        let reply = self.send(Order { statement: &statement, want, fetch: Fetch::One }).await?;
        Ok(reply.into_rows().into_iter().next())
    }

    pub(super) async fn all(
        self,
        statement: Statement,
        want: Want,
        fetch: Fetch,
    ) -> Result<Vec<QueryResult>, DbErr> {
        Ok(self.send(Order { statement: &statement, want, fetch }).await?.into_rows())
    }

    pub(super) fn backend(self) -> DbBackend {
        self.guard.0.dialect.backend()
    }
}

/// Implements sea-orm's connection trait for a type that `Guarded::from` takes a reference to.
macro_rules! connection_trait {
    ($type:ty) => {
        #[async_trait::async_trait]
        impl sea_orm::ConnectionTrait for $type {
            fn get_database_backend(&self) -> sea_orm::DbBackend {
                Guarded::from(self).backend()
            }

            #[track_caller]
            fn support_returning(&self) -> bool {
                Guarded::from(self).has_returning(std::panic::Location::caller())
            }

            async fn execute_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<sea_orm::ExecResult, sea_orm::DbErr> {
                Guarded::from(self).count(statement).await
            }

            async fn execute_unprepared(
                &self,
                sql: &str,
            ) -> Result<sea_orm::ExecResult, sea_orm::DbErr> {
                let db = Guarded::from(self);
                db.unprepared(sql).await?.into_result(db.backend())
            }

            async fn query_one_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<Option<sea_orm::QueryResult>, sea_orm::DbErr> {
                Guarded::from(self).one(statement, $crate::sql::Want::AsWritten).await
            }

            async fn query_all_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<Vec<sea_orm::QueryResult>, sea_orm::DbErr> {
                Guarded::from(self)
                    .all(statement, $crate::sql::Want::AsWritten, $crate::guard::send::Fetch::All)
                    .await
            }

            async fn query_one<S: sea_orm::StatementBuilder>(
                &self,
                builder: &S,
            ) -> Result<Option<sea_orm::QueryResult>, sea_orm::DbErr> {
                let db = Guarded::from(self);
                let (statement, want, _) = db.built(builder);
                db.one(statement, want).await
            }

            async fn query_all<S: sea_orm::StatementBuilder>(
                &self,
                builder: &S,
            ) -> Result<Vec<sea_orm::QueryResult>, sea_orm::DbErr> {
                let db = Guarded::from(self);
                let (statement, want, fetch) = db.built(builder);
                db.all(statement, want, fetch).await
            }
        }

        impl sea_orm::StreamTrait for $type {
            type Stream<'s>
                = $crate::guard::session::RowStream<'s>
            where
                Self: 's;

            fn get_database_backend(&self) -> sea_orm::DbBackend {
                Guarded::from(self).backend()
            }

            fn stream_raw<'s>(
                &'s self,
                statement: sea_orm::Statement,
            ) -> std::pin::Pin<
                Box<dyn Future<Output = Result<Self::Stream<'s>, sea_orm::DbErr>> + 's + Send>,
            > {
                Box::pin(Guarded::from(self).stream(statement))
            }
        }
    };
}
pub(super) use connection_trait;

connection_trait!(Guarded<'_>);

impl<'a> From<&Guarded<'a>> for Guarded<'a> {
    fn from(db: &Guarded<'a>) -> Self {
        *db
    }
}

impl std::fmt::Debug for Guarded<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guarded").field("principal", &self.principal).finish_non_exhaustive()
    }
}
