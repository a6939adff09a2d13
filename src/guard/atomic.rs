//! Makes several statements stand or fall together, even if their future is dropped half way.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr,
    SqliteTransactionMode, TransactionOptions,
};
use tokio::sync::{Mutex, MutexGuard};

use crate::Error;

/// The statements on one savepoint.
struct Savepoint {
    set: &'static str,
    undo: &'static str,
    release: &'static str,
    /// After a deadlock MySQL has ended the transaction, though the application may carry on. Each
    /// statement would then commit before its check. Rolling back at once fails there, and only there.
    set_and_prove: &'static str,
}

macro_rules! savepoint {
    ($name:literal) => {
        Savepoint {
            set: concat!("SAVEPOINT ", $name),
            undo: concat!("ROLLBACK TO SAVEPOINT ", $name),
            release: concat!("RELEASE SAVEPOINT ", $name),
            set_and_prove: concat!("SAVEPOINT ", $name, "; ROLLBACK TO SAVEPOINT ", $name),
        }
    };
}

const WRITE: Savepoint = savepoint!("rowguard_write");
/// For a write among several that are one piece of work. In MySQL it would replace a namesake.
const PART: Savepoint = savepoint!("rowguard_part");

/// The application's transaction, with what keeps an unchecked write from being committed in it.
pub(super) struct Open {
    inner: DatabaseTransaction,
    /// Dropped after `inner`, whose rollback it counts on.
    level: Level,
}

/// A transaction that statements take turns in.
#[derive(Clone, Copy)]
pub(super) struct Shared<'a> {
    pub inner: &'a DatabaseTransaction,
    level: &'a Level,
}

/// One of the transactions that are nested on a connection.
pub(super) struct Level {
    nest: Arc<Nest>,
    number: usize,
    savepoint: &'static Savepoint,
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
    Savepoint { open: Shared<'a>, _turn: MutexGuard<'a, ()> },
}

impl Open {
    pub fn new(inner: DatabaseTransaction, outer: Option<Shared<'_>>) -> Open {
        let nest = outer.map(|outer| outer.level.nest.clone()).unwrap_or_default();
        let number = nest.levels.fetch_add(1, Ordering::Relaxed) + 1;
        Open { inner, level: Level { nest, number, savepoint: &WRITE } }
    }

    pub fn shared(&self) -> Shared<'_> {
        Shared { inner: &self.inner, level: &self.level }
    }

    pub async fn commit(self) -> Result<(), DbErr> {
        let nest = self.level.nest.clone();
        let _turn = nest.turn.lock().await;
        self.shared().undo_abandoned().await?;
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
}

impl Level {
    /// For the statements that make up one [`Atomic`], which has the transaction's turn for them all.
    pub fn of_parts() -> Level {
        Level { nest: Arc::default(), number: 1, savepoint: &PART }
    }

    pub fn within<'a>(&'a self, atomic: &'a Atomic<'_>) -> Shared<'a> {
        Shared { inner: atomic.db(), level: self }
    }
}

impl<'a> Shared<'a> {
    /// Waits for other statements, and undoes a write that was abandoned. Nothing is sent in the
    /// transaction, a commit least of all, without this.
    pub async fn turn(self) -> Result<MutexGuard<'a, ()>, DbErr> {
        let turn = self.level.nest.turn.lock().await;
        self.undo_abandoned().await?;
        Ok(turn)
    }

    async fn undo_abandoned(self) -> Result<(), DbErr> {
        if self.level.nest.unsettled.load(Ordering::Acquire) != SETTLED {
            // The first try may only collect the error of the statement that was abandoned.
            if self.undo().await.is_err() {
                self.undo().await?;
            }
        }
        Ok(())
    }

    async fn undo(self) -> Result<(), DbErr> {
        self.inner.execute_unprepared(self.level.savepoint.undo).await?;
        self.settle().await
    }

    async fn settle(self) -> Result<(), DbErr> {
        self.level.nest.unsettled.store(SETTLED, Ordering::Release);
        // In MySQL the next savepoint of the name replaces this one.
        if self.inner.get_database_backend() != DbBackend::MySql {
            self.inner.execute_unprepared(self.level.savepoint.release).await?;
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

    pub(super) async fn within(open: Shared<'a>) -> Result<Atomic<'a>, DbErr> {
        let turn = open.turn().await?;
        let mysql = open.inner.get_database_backend() == DbBackend::MySql;
        let Savepoint { set, set_and_prove, .. } = open.level.savepoint;
        open.inner.execute_unprepared(if mysql { set_and_prove } else { set }).await?;
        open.level.nest.unsettled.store(open.level.number, Ordering::Release);
        Ok(Atomic(Scope::Savepoint { open, _turn: turn }))
    }

    /// The bare transaction. Nothing sent here is guarded.
    pub fn db(&self) -> &DatabaseTransaction {
        match &self.0 {
            Scope::Transaction(transaction) => transaction,
            Scope::Savepoint { open, .. } => open.inner,
        }
    }

    /// Keeps the work if `result` is a success, and undoes it otherwise.
    pub async fn finish<T>(self, result: Result<T, Error>) -> Result<T, Error> {
        match self.0 {
            _ if result.is_err() => self.undo().await,
            Scope::Transaction(transaction) => transaction.commit().await?,
            Scope::Savepoint { open, _turn } => open.settle().await?,
        }
        result
    }

    /// A failure to undo is not reported over its cause. The work still cannot be committed: a
    /// transaction of its own is dropped, and the application's stays unsettled.
    pub(super) async fn undo(self) {
        match self.0 {
            Scope::Transaction(transaction) => drop(transaction.rollback().await),
            Scope::Savepoint { open, _turn } => drop(open.undo().await),
        }
    }
}
