use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use sea_orm::{ConnectionTrait, DatabaseConnection, DbErr, Value};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::{AuditEvent, AuditKind, AuditSink, TARGET};
use crate::Id;
use crate::store::batch;

/// Events that may wait to be written.
const QUEUE: usize = 10_000;

/// An [`AuditSink`] that writes to `rowguard_audit`.
///
/// Events wait in a queue of 10,000 for a background task, so a denial is kept when the caller's
/// transaction rolls back, and a slow database holds nobody up. Events that find the queue full,
/// or that the database refuses, are dropped and counted in an error on `tracing`.
///
/// It skips policy changes and a trial's findings, which the guard writes to that table itself.
/// Clones share one queue: keep one to [`flush`](Self::flush) before the process ends.
#[derive(Clone, Debug)]
pub struct DatabaseAudit {
    queue: mpsc::Sender<Message>,
    overflow: Arc<AtomicU64>,
    /// The writer, until there is a runtime to start it on.
    idle: Arc<Mutex<Option<Writer>>>,
}

#[derive(Debug)]
enum Message {
    Event(Box<AuditEvent>),
    Flush(oneshot::Sender<()>),
}

#[derive(Debug)]
struct Writer {
    db: DatabaseConnection,
    queue: mpsc::Receiver<Message>,
    overflow: Arc<AtomicU64>,
}

impl DatabaseAudit {
    /// A sink on a connection that is not guarded, to a database that has rowguard's tables.
    pub fn new(connection: DatabaseConnection) -> Self {
        let (sender, queue) = mpsc::channel(QUEUE);
        let overflow = Arc::<AtomicU64>::default();
        let writer = Writer { db: connection, queue, overflow: overflow.clone() };
        DatabaseAudit { queue: sender, overflow, idle: Arc::new(Mutex::new(Some(writer))) }
    }

    /// Waits until every event recorded so far is written or dropped.
    ///
    /// Writing takes a connection, so on a pool of one, end any transaction first.
    pub async fn flush(&self) {
        let (done, wait) = oneshot::channel();
        if self.start() && self.queue.send(Message::Flush(done)).await.is_ok() {
            // An error means that the runtime is shutting down, and there is nothing to wait for.
            let _ = wait.await;
        }
    }

    /// Whether the writer has been started.
    fn start(&self) -> bool {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        if let Ok(runtime) = Handle::try_current()
            && let Some(writer) = idle.take()
        {
            runtime.spawn(writer.run());
        }
        idle.is_none()
    }
}

impl AuditSink for DatabaseAudit {
    fn record(&self, event: &AuditEvent) {
        if matches!(event.kind, AuditKind::PolicyChanged { .. } | AuditKind::Trial(_)) {
            return;
        }
        self.start();
        // One line for a run of drops: the writer gives their number when it catches up.
        if let Err(error) = self.queue.try_send(Message::Event(Box::new(event.clone())))
            && self.overflow.fetch_add(1, Ordering::Relaxed) == 0
        {
            tracing::error!(target: TARGET, %error, "the audit queue is dropping events");
        }
    }
}

impl Writer {
    /// Ends when the last clone of the sink is gone and the queue is empty.
    async fn run(mut self) {
        let mut messages = Vec::new();
        while self.queue.recv_many(&mut messages, batch::ROWS).await > 0 {
            let (mut events, mut flushes) = (Vec::new(), Vec::new());
            for message in messages.drain(..) {
                match message {
                    Message::Event(event) => events.push(*event),
                    Message::Flush(done) => flushes.push(done),
                }
            }
            if let Err(error) = write(&self.db, &events).await {
                let dropped = events.len();
                tracing::error!(target: TARGET, dropped, %error, "cannot write audit events");
            }
            let dropped = self.overflow.swap(0, Ordering::Relaxed);
            if dropped > 0 {
                tracing::error!(target: TARGET, dropped, "the audit queue was full");
            }
            for done in flushes {
                let _ = done.send(());
            }
        }
    }
}

/// Adds events to `rowguard_audit`.
pub(crate) async fn write<C: ConnectionTrait>(db: &C, events: &[AuditEvent]) -> Result<(), DbErr> {
    // An id that does not fit its column must not cost the whole batch. It is still in the JSON.
    let id = |id: &Option<Id>| id.as_ref().map(Id::to_string).filter(|text| batch::fits(text));
    let row = |event: &AuditEvent| -> Result<Vec<Value>, DbErr> {
        let json = serde_json::to_string(event).map_err(|error| DbErr::Json(error.to_string()))?;
        let (actor, tenant) = (id(&event.actor).into(), id(&event.tenant).into());
        let time = batch::moment(db.get_database_backend(), event.time);
        Ok(vec![time, actor, tenant, event.kind.as_str().into(), json.into()])
    };
    let rows = events.iter().map(row).collect::<Result<_, _>>()?;
    let columns = ["occurred_at", "actor", "tenant", "kind", "event"];
    batch::insert(db, "rowguard_audit", &columns, rows, None).await
}
