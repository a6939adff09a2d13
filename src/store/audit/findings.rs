//! Keeps a trial's findings in `rowguard_audit`.
//!
//! One denial can come with every request, so a process has one row for each finding, and raises
//! its count.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use rowguard_entity::audit::{ActiveModel, Column, Entity};
use sea_orm::sea_query::{Expr, Query};
use sea_orm::{
    ColumnTrait, DatabaseConnection, DbBackend, DbErr, EntityTrait, Inserter, QueryFilter,
};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, RwLockWriteGuard};

use super::{AuditEvent, AuditKind, TARGET, TrialFinding};
use crate::store::batch;

/// The time between two rounds of writing, while only counts change.
const PAUSE: Duration = Duration::from_secs(5);
/// Past this many findings, new ones lose their statement and their groups, and so count together.
const DETAILED: usize = 10_000;

pub(crate) struct Findings {
    db: DatabaseConnection,
    tallies: Mutex<Tallies>,
    news: Notify,
    /// The row of each finding that has one.
    rows: tokio::sync::Mutex<HashMap<TrialFinding, Row>>,
    /// On SQLite, shared by the application's transactions. One that has read cannot write after
    /// another connection has.
    transactions: Option<Arc<RwLock<()>>>,
}

#[derive(Default)]
struct Tallies {
    /// How often each has come since it was written, and when it last did.
    unwritten: HashMap<TrialFinding, (u64, DateTime<Utc>)>,
    /// All that have come.
    known: HashSet<TrialFinding>,
    has_writer: bool,
    has_failed: bool,
}

struct Row {
    id: i64,
    count: u64,
    event: String,
}

impl Findings {
    pub fn new(db: DatabaseConnection) -> Arc<Findings> {
        let transactions = (db.get_database_backend() == DbBackend::Sqlite).then(Arc::default);
        let (tallies, news, rows) = Default::default();
        Arc::new(Findings { db, tallies, news, rows, transactions })
    }

    fn tallies(&self) -> MutexGuard<'_, Tallies> {
        self.tallies.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What a transaction holds, so that no finding is written while it is open.
    pub async fn hold_back(&self) -> Option<OwnedRwLockReadGuard<()>> {
        Some(self.transactions.clone()?.read_owned().await)
    }

    /// Waits a while for a moment with no transaction. It does not queue, since new ones would then wait.
    async fn lull(&self) -> Option<RwLockWriteGuard<'_, ()>> {
        let (transactions, started) = (self.transactions.as_ref()?, Instant::now());
        loop {
            match transactions.try_write() {
                Err(_) if started.elapsed() < PAUSE => tokio::time::sleep(PAUSE / 500).await,
                other => return other.ok(),
            }
        }
    }

    /// Counts it, and has a background task write it.
    pub fn add(self: &Arc<Self>, mut finding: TrialFinding, time: DateTime<Utc>) {
        let mut tallies = self.tallies();
        if tallies.known.len() >= DETAILED && !tallies.known.contains(&finding) {
            (finding.statement, finding.groups) = Default::default();
        }
        // A new one is written at once, since the process may be about to end.
        if !tallies.known.contains(&finding) {
            tallies.known.insert(finding.clone());
            self.news.notify_one();
        }
        tallies.add(finding, 1, time);
        if !std::mem::replace(&mut tallies.has_writer, true) {
            tokio::spawn(self.clone().keep_writing());
        }
    }

    async fn keep_writing(self: Arc<Self>) {
        loop {
            if let Err(error) = self.write().await {
                tracing::error!(target: TARGET, %error, "cannot write the trial's findings");
            }
            let _ = tokio::time::timeout(PAUSE, self.news.notified()).await;
            let mut tallies = self.tallies();
            // With its guard gone, nobody is left to mend what keeps it from writing.
            if tallies.unwritten.is_empty() || Arc::strong_count(&self) == 1 && tallies.has_failed {
                tallies.has_writer = false;
                return;
            }
        }
    }

    /// Writes all that has been counted.
    pub async fn flush(self: &Arc<Self>) -> Result<(), DbErr> {
        let findings = self.clone();
        let written = tokio::spawn(async move { findings.write().await }).await;
        written.map_err(|error| DbErr::Custom(format!("the findings were not written: {error}")))?
    }

    /// What cannot be written is counted again.
    async fn write(&self) -> Result<(), DbErr> {
        let mut rows = self.rows.lock().await;
        if self.tallies().unwritten.is_empty() {
            return Ok(());
        }
        let _lull = self.lull().await;
        let (unwritten, mut outcome) = (std::mem::take(&mut self.tallies().unwritten), Ok(()));
        for (finding, (count, time)) in unwritten {
            if outcome.is_ok() {
                let row = self.write_row(&finding, rows.get(&finding), count, time).await;
                outcome = row.map(|row| drop(rows.insert(finding.clone(), row)));
            }
            if outcome.is_err() {
                self.tallies().add(finding, count, time);
            }
        }
        self.tallies().has_failed = outcome.is_err();
        outcome
    }

    async fn write_row(
        &self,
        finding: &TrialFinding,
        old: Option<&Row>,
        more: u64,
        time: DateTime<Utc>,
    ) -> Result<Row, DbErr> {
        // It is about the application and not about one caller, so it is in no tenant's log.
        let json = |count| {
            let kind = AuditKind::Trial(Box::new(TrialFinding { count, ..finding.clone() }));
            serde_json::to_string(&AuditEvent { time, actor: None, tenant: None, kind })
                .map_err(|error| DbErr::Json(error.to_string()))
        };
        let moment = batch::moment(self.db.get_database_backend(), time);
        if let Some(old) = old {
            let (count, event) = (old.count + more, json(old.count + more)?);
            // The report may have been cleared, and the id given to another event.
            let update = Entity::update_many()
                .col_expr(Column::OccurredAt, Expr::value(moment.clone()))
                .col_expr(Column::Event, Expr::value(&event))
                .filter(Column::Id.eq(old.id))
                .filter(Column::Event.eq(&old.event));
            if update.exec(&self.db).await?.rows_affected > 0 {
                return Ok(Row { id: old.id, count, event });
            }
        }
        let (event, mut insert) = (json(more)?, Query::insert());
        insert.into_table(Entity).columns([Column::OccurredAt, Column::Kind, Column::Event]);
        let values = [moment.into(), TrialFinding::KIND.into(), event.as_str().into()];
        insert.values(values).map_err(|error| DbErr::Custom(error.to_string()))?;
        insert.returning_col(Column::Id);
        let id = Inserter::<ActiveModel>::new(None, insert).exec(&self.db).await?.last_insert_id;
        Ok(Row { id, count: more, event })
    }
}

impl Tallies {
    fn add(&mut self, finding: TrialFinding, count: u64, time: DateTime<Utc>) {
        let tally = self.unwritten.entry(finding).or_insert((0, time));
        *tally = (tally.0 + count, tally.1.max(time));
    }
}
