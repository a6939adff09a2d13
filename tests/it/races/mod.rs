//! Guarded statements against other writers, and against changes of policy.

mod links;
mod policy;
mod rows;

use std::pin::pin;
use std::time::Duration;

use sea_orm::{DatabaseConnection, DbBackend};

use crate::support::*;

/// Runs `work` until it waits for a lock or ends, then runs `release`, then lets `work` finish.
/// `raw` needs a free connection.
async fn blocked_until<T>(
    raw: &DatabaseConnection,
    work: impl Future<Output = T>,
    release: impl Future<Output = ()>,
) -> T {
    let mut work = pin!(work);
    tokio::select! {
        done = &mut work => {
            release.await;
            done
        }
        () = someone_waits(raw) => tokio::join!(work, release).0,
    }
}

async fn someone_waits(raw: &DatabaseConnection) {
    let waiting = match raw.get_database_backend() {
        DbBackend::Postgres => {
            "SELECT 1 FROM pg_stat_activity
             WHERE datname = current_database() AND wait_event_type = 'Lock'"
        }
        // InnoDB's own list of waits is not refreshed for as long as anyone polls it.
        DbBackend::MySql => {
            "SELECT 1 FROM information_schema.processlist
             WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info IS NOT NULL AND time_ms > 50"
        }
        _ => "SELECT 1",
    };
    loop {
        tokio::time::sleep(Duration::from_millis(30)).await;
        if !rows(raw, waiting).await.is_empty() {
            return;
        }
    }
}

/// Whether the database gave up on one of two writers, which it may always do.
fn lost_a_deadlock(error: &impl ToString) -> bool {
    let text = error.to_string().to_lowercase();
    text.contains("deadlock") || text.contains("database is locked")
}
