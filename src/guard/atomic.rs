//! Makes several statements stand or fall together, even if their future is dropped half way.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr,
    SqliteTransactionMode, TransactionOptions,
};
use tokio::sync::{Mutex, MutexGuard};

use crate::Error;

const SET: &str = "SAVEPOINT rowguard_write";
const UNDO: &str = "ROLLBACK TO SAVEPOINT rowguard_write";
const RELEASE: &str = "RELEASE SAVEPOINT rowguard_write";
/// After a deadlock MySQL has ended the transaction, though the application may carry on. Each
/// statement would then commit before its check. Rolling back at once fails there, and only there.
const SET_AND_PROVE: &str = "SAVEPOINT rowguard_write; ROLLBACK TO SAVEPOINT rowguard_write";

/// The application's transaction, with what keeps an unchecked write from being committed in it.
pub(super) struct Open {
    pub inner: DatabaseTransaction,
    /// Dropped after `inner`, whose rollback it counts on.
    level: Level,
}

/// One of the transactions that are nested on a connection.
struct Level {
    nest: Arc<Nest>,
    number: usize,
}

/// What they share. An outer one can still be used while an inner one is open.
#[derive(Default)]
struct Nest {
    /// Statements take turns, so that undoing one write can neither take another along nor let
    /// another see it.
    turn: Mutex<()>,
    /// The level whose write has begun and has been neither approved nor undone, or [`SETTLED`].
    unsettled: AtomicUsize,
    levels: AtomicUsize,
}

const SETTLED: usize = 0;

impl Drop for Level {
    fn drop(&mut self) {
        let (unsettled, order) = (&self.nest.unsettled, Ordering::AcqRel);
        let _ = unsettled.compare_exchange(self.number, SETTLED, order, Ordering::Acquire);
    }
}

/// Work that is undone unless [`finish`](Self::finish) approves it.
pub(crate) struct Atomic<'a>(Scope<'a>);

enum Scope<'a> {
    Transaction(DatabaseTransaction),
    Savepoint { open: &'a Open, _turn: MutexGuard<'a, ()> },
}

impl Open {
    pub fn new(inner: DatabaseTransaction, outer: Option<&Open>) -> Open {
        let nest = outer.map(|outer| outer.level.nest.clone()).unwrap_or_default();
        let number = nest.levels.fetch_add(1, Ordering::Relaxed) + 1;
        Open { inner, level: Level { nest, number } }
    }

    pub async fn commit(self) -> Result<(), DbErr> {
        let nest = self.level.nest.clone();
        let _turn = nest.turn.lock().await;
        self.undo_abandoned().await?;
        self.inner.commit().await
    }

    /// Takes along any write that was abandoned, since none is older than the newest transaction.
    pub async fn rollback(self) -> Result<(), DbErr> {
        let nest = self.level.nest.clone();
        let _turn = nest.turn.lock().await;
        self.inner.rollback().await?;
        nest.unsettled.store(SETTLED, Ordering::Release);
        Ok(())
    }

    /// Waits for other statements, and undoes a write that was abandoned. Nothing is sent in the
    /// transaction, a commit least of all, without this.
    pub async fn turn(&self) -> Result<MutexGuard<'_, ()>, DbErr> {
        let turn = self.level.nest.turn.lock().await;
        self.undo_abandoned().await?;
        Ok(turn)
    }

    async fn undo_abandoned(&self) -> Result<(), DbErr> {
        if self.level.nest.unsettled.load(Ordering::Acquire) != SETTLED {
            // The first try may only collect the error of the statement that was abandoned.
            if self.undo().await.is_err() {
                self.undo().await?;
            }
        }
        Ok(())
    }

    async fn undo(&self) -> Result<(), DbErr> {
        self.inner.execute_unprepared(UNDO).await?;
        self.settle().await
    }

    async fn settle(&self) -> Result<(), DbErr> {
        self.level.nest.unsettled.store(SETTLED, Ordering::Release);
        // In MySQL the next savepoint of the name replaces this one.
        if self.inner.get_database_backend() != DbBackend::MySql {
            self.inner.execute_unprepared(RELEASE).await?;
        }
        Ok(())
    }
}

impl<'a> Atomic<'a> {
    pub(super) async fn begin(db: &DatabaseConnection) -> Result<Atomic<'a>, DbErr> {
        let options = TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..TransactionOptions::default()
        };
        Ok(Atomic(Scope::Transaction(crate::store::begin(db, options).await?)))
    }

    pub(super) async fn within(open: &'a Open) -> Result<Atomic<'a>, DbErr> {
        let turn = open.turn().await?;
        let mysql = open.inner.get_database_backend() == DbBackend::MySql;
        open.inner.execute_unprepared(if mysql { SET_AND_PROVE } else { SET }).await?;
        open.level.nest.unsettled.store(open.level.number, Ordering::Release);
        Ok(Atomic(Scope::Savepoint { open, _turn: turn }))
    }

    /// The bare transaction. Nothing sent here is guarded.
    pub fn db(&self) -> &DatabaseTransaction {
        match &self.0 {
            Scope::Transaction(transaction) => transaction,
            Scope::Savepoint { open, .. } => &open.inner,
        }
    }

    /// Keeps the work if `result` is a success, and undoes it otherwise.
    ///
    /// A failure to undo is not reported over the cause. The work still cannot be committed: a
    /// transaction of its own is dropped, and the application's stays unsettled.
    pub async fn finish<T>(self, result: Result<T, Error>) -> Result<T, Error> {
        match (self.0, &result) {
            (Scope::Transaction(transaction), Ok(_)) => transaction.commit().await?,
            (Scope::Transaction(transaction), Err(_)) => drop(transaction.rollback().await),
            (Scope::Savepoint { open, _turn }, Ok(_)) => open.settle().await?,
            (Scope::Savepoint { open, _turn }, Err(_)) => drop(open.undo().await),
        }
        result
    }
}
