use std::fmt;

use sea_orm::{DbErr, TransactionOptions, TransactionSession, TransactionTrait};
use tokio::sync::OwnedRwLockReadGuard;

use super::atomic::Open;
use super::session::connection_trait;
use super::{Guard, Guarded, GuardedConnection};

/// A transaction of a [`GuardedConnection`], or one nested in another. Dropping it rolls it back.
///
/// A refused write leaves nothing behind and the transaction usable, on every database. The caller
/// and elevation are decided for each statement, not when the transaction begins.
pub struct GuardedTransaction {
    db: GuardedConnection,
    open: Open,
    /// Keeps a trial's findings from being written meanwhile.
    _hold: Option<OwnedRwLockReadGuard<()>>,
}

impl GuardedTransaction {
    /// Commits the transaction.
    pub async fn commit(self) -> Result<(), DbErr> {
        self.open.commit().await
    }

    /// Rolls the transaction back.
    pub async fn rollback(self) -> Result<(), DbErr> {
        self.open.rollback().await
    }

    /// The guard that it came from.
    pub fn guard(&self) -> &Guard {
        &self.db.guard
    }
}

#[async_trait::async_trait]
impl TransactionSession for GuardedTransaction {
    async fn commit(self) -> Result<(), DbErr> {
        GuardedTransaction::commit(self).await
    }

    async fn rollback(self) -> Result<(), DbErr> {
        GuardedTransaction::rollback(self).await
    }
}

impl<'a> From<&'a GuardedTransaction> for Guarded<'a> {
    fn from(transaction: &'a GuardedTransaction) -> Self {
        Guarded { transaction: Some(transaction.open.shared()), ..Guarded::from(&transaction.db) }
    }
}

impl Guarded<'_> {
    pub(super) async fn start(
        self,
        options: TransactionOptions,
    ) -> Result<GuardedTransaction, DbErr> {
        let _hold = match self.guard.0.findings.as_ref().filter(|_| !self.in_transaction()) {
            Some(findings) => findings.hold_back().await,
            None => None,
        };
        let inner = match self.transaction {
            None => self.pool.begin_with_options(options).await?,
            Some(open) => {
                let _turn = open.turn().await?;
                open.inner.begin_with_options(options).await?
            }
        };
        let db = GuardedConnection::new(self.guard.clone(), self.principal.cloned());
        Ok(GuardedTransaction { db, open: Open::new(inner, self.transaction), _hold })
    }
}

/// Implements sea-orm's transaction trait, and the methods that its own types have beside it, for a
/// type that `Guarded::from` takes a reference to.
macro_rules! transaction_trait {
    ($type:ty) => {
        const _: () = {
            use sea_orm::{
                AccessMode, DbErr, IsolationLevel, TransactionError, TransactionOptions,
                TransactionTrait,
            };
            use std::fmt::{Debug, Display};
            use std::pin::Pin;
            use $crate::GuardedTransaction;

            #[async_trait::async_trait]
            impl TransactionTrait for $type {
                type Transaction = GuardedTransaction;

                async fn begin(&self) -> Result<GuardedTransaction, DbErr> {
                    Guarded::from(self).start(TransactionOptions::default()).await
                }

                async fn begin_with_config(
                    &self,
                    isolation_level: Option<IsolationLevel>,
                    access_mode: Option<AccessMode>,
                ) -> Result<GuardedTransaction, DbErr> {
                    let options =
                        TransactionOptions { isolation_level, access_mode, ..Default::default() };
                    Guarded::from(self).start(options).await
                }

                async fn begin_with_options(
                    &self,
                    options: TransactionOptions,
                ) -> Result<GuardedTransaction, DbErr> {
                    Guarded::from(self).start(options).await
                }

                async fn transaction<F, T, E>(&self, work: F) -> Result<T, TransactionError<E>>
                where
                    F: for<'c> FnOnce(
                            &'c GuardedTransaction,
                        )
                            -> Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'c>>
                        + Send,
                    T: Send,
                    E: Display + Debug + Send,
                {
                    self.transaction_with_config(work, None, None).await
                }

                async fn transaction_with_config<F, T, E>(
                    &self,
                    work: F,
                    isolation_level: Option<IsolationLevel>,
                    access_mode: Option<AccessMode>,
                ) -> Result<T, TransactionError<E>>
                where
                    F: for<'c> FnOnce(
                            &'c GuardedTransaction,
                        )
                            -> Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'c>>
                        + Send,
                    T: Send,
                    E: Display + Debug + Send,
                {
                    let work =
                        async move |transaction: &GuardedTransaction| work(transaction).await;
                    self.transaction_with_config_async(work, isolation_level, access_mode).await
                }
            }

            impl $type {
                /// Runs `work` in a transaction, which is committed if it succeeds and rolled back
                /// if it fails.
                pub async fn transaction_async<F, T, E>(
                    &self,
                    work: F,
                ) -> Result<T, TransactionError<E>>
                where
                    F: for<'c> AsyncFnOnce(&'c GuardedTransaction) -> Result<T, E> + Send,
                    T: Send,
                    E: Display + Debug + Send,
                {
                    self.transaction_with_config_async(work, None, None).await
                }

                /// [`transaction_async`](Self::transaction_async), with an isolation level and an
                /// access mode.
                pub async fn transaction_with_config_async<F, T, E>(
                    &self,
                    work: F,
                    isolation_level: Option<IsolationLevel>,
                    access_mode: Option<AccessMode>,
                ) -> Result<T, TransactionError<E>>
                where
                    F: for<'c> AsyncFnOnce(&'c GuardedTransaction) -> Result<T, E> + Send,
                    T: Send,
                    E: Display + Debug + Send,
                {
                    let transaction = self
                        .begin_with_config(isolation_level, access_mode)
                        .await
                        .map_err(TransactionError::Connection)?;
                    let result = work(&transaction).await;
                    let ended = match result.is_ok() {
                        true => transaction.commit().await,
                        false => transaction.rollback().await,
                    };
                    ended.map_err(TransactionError::Connection)?;
                    result.map_err(TransactionError::Transaction)
                }
            }
        };
    };
}
pub(super) use transaction_trait;

connection_trait!(GuardedTransaction);
transaction_trait!(GuardedTransaction);
transaction_trait!(Guarded<'_>);

impl fmt::Debug for GuardedTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GuardedTransaction")
            .field("principal", &self.db.principal)
            .finish_non_exhaustive()
    }
}
