//! The one way round the checks.

use std::collections::BTreeSet;
use std::future::{Future, poll_fn};
use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::schema::Table;

tokio::task_local! {
    /// The elevations around the code that is being polled, outermost first.
    static LIFTS: Vec<Arc<Lift>>;
}

/// Runs `future` with the checks lifted: the matrix, rules, walls, masks and field locks.
///
/// Elevation covers all that the future awaits, and only while it is polled. It does not reach a
/// sibling in `join!` or a spawned task, and it is decided when a statement is sent, so a
/// transaction begun inside is not elevated outside. Licences still hold, unknown tables are still
/// denied, and nothing is filled in on an insert.
///
/// ```no_run
/// # use sea_orm::{ConnectionTrait, DbErr};
/// # async fn example(db: rowguard::GuardedConnection) -> Result<(), DbErr> {
/// rowguard::elevate(db.execute_unprepared("DELETE FROM lead WHERE stale")).await?;
/// # Ok(()) }
/// ```
///
/// [`Elevation`] adds a reason for the audit log and can limit the tables.
#[track_caller]
pub fn elevate<F: Future>(future: F) -> impl Future<Output = F::Output> {
    Elevation { reason: None, lifted: Lifted::Everything }.run(future)
}

/// [`elevate`] with a reason, and perhaps for some tables only.
///
/// ```no_run
/// # use sea_orm::{ConnectionTrait, DbErr};
/// # async fn example(db: rowguard::GuardedConnection) -> Result<(), DbErr> {
/// rowguard::Elevation::new("next invoice number")
///     .tables(["counter"])
///     .run(db.execute_unprepared("UPDATE counter SET value = value + 1"))
///     .await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Elevation {
    reason: Option<String>,
    lifted: Lifted,
}

/// The tables on which the checks are lifted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Lifted {
    #[default]
    Nothing,
    Tables(BTreeSet<String>),
    Everything,
}

/// One running elevation.
#[derive(Debug)]
pub(crate) struct Lift {
    pub reason: Option<String>,
    pub lifted: Lifted,
    pub site: &'static Location<'static>,
    /// The number of the guard that last audited it.
    audited_by: AtomicU64,
}

impl Elevation {
    /// An elevation of every table, with the reason that the audit log shows.
    pub fn new(reason: impl Into<String>) -> Self {
        Elevation { reason: Some(reason.into()), lifted: Lifted::Everything }
    }

    /// Limits it to the tables with these names; the caller's own rights hold on all others.
    /// An empty list lifts nothing.
    pub fn tables(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut tables = match self.lifted {
            Lifted::Tables(tables) => tables,
            Lifted::Nothing | Lifted::Everything => BTreeSet::new(),
        };
        tables.extend(names.into_iter().map(Into::into));
        self.lifted = Lifted::Tables(tables);
        self
    }

    /// Runs `future` elevated. Inside another elevation, both hold.
    #[track_caller]
    pub fn run<F: Future>(self, future: F) -> impl Future<Output = F::Output> {
        let Elevation { reason, lifted } = self;
        let site = Location::caller();
        let lift = Arc::new(Lift { reason, lifted, site, audited_by: AtomicU64::new(0) });
        async move {
            let mut future = pin!(future);
            // The outer elevations are read on every poll. Were they read once, a future moved
            // out of a wider elevation would take that one along.
            poll_fn(|cx| {
                let mut lifts = LIFTS.try_with(Vec::clone).unwrap_or_default();
                lifts.push(lift.clone());
                LIFTS.sync_scope(lifts, || future.as_mut().poll(cx))
            })
            .await
        }
    }
}

impl Lifted {
    /// What is lifted for the running code. `audit` hears of each elevation when it first meets
    /// the guard with this number, which is never 0.
    pub fn current(guard: u64, mut audit: impl FnMut(&Lift)) -> Lifted {
        // A copy, because a sink may itself poll an elevated future.
        let lifts = LIFTS.try_with(Vec::clone).unwrap_or_default();
        lifts.iter().fold(Lifted::Nothing, |outer, lift| {
            if lift.audited_by.swap(guard, Ordering::Relaxed) != guard {
                audit(lift);
            }
            match (outer, &lift.lifted) {
                (Lifted::Tables(outer), Lifted::Tables(inner)) => Lifted::Tables(&outer | inner),
                (outer @ Lifted::Everything, _) | (outer, Lifted::Nothing) => outer,
                (_, inner) => inner.clone(),
            }
        })
    }

    pub fn covers(&self, table: &Table) -> bool {
        match self {
            Lifted::Nothing => false,
            Lifted::Tables(tables) => tables.contains(&table.label()),
            Lifted::Everything => true,
        }
    }
}
