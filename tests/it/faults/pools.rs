//! Too few connections, and audit sinks that fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use rowguard::{AuditEvent, DatabaseAudit, Principal};
use sea_orm::{ConnectOptions, Database, DbErr, TransactionTrait};

use super::eventually;
use super::server::on_own_servers;
use crate::support::editions::{self, LAST};
use crate::support::*;

const FORBIDDEN: &str = "INSERT INTO by_user VALUES (-1)";

fn allowed(n: u32) -> String {
    format!("INSERT INTO by_user VALUES ({})", LAST + n)
}

async fn added(raw: &sea_orm::DatabaseConnection) -> Vec<String> {
    rows(raw, &format!("SELECT id - {LAST} FROM by_user WHERE id NOT BETWEEN 0 AND {LAST}")).await
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn an_exhausted_pool_fails_then_denies_then_recovers() {
    on_own_servers(async |server| {
        let raw = server.scratch().connect().await;
        editions::create_tables(&raw).await;
        let other = editions::builder(raw.clone()).migrate().policy(editions::policy(0));
        let other = other.build().await.unwrap();
        let mut options = ConnectOptions::new(server.scratch().url);
        options.max_connections(2).acquire_timeout(Duration::from_secs(1));
        let pool = Database::connect(options).await.unwrap();
        let guard = editions::builder(pool.clone())
            .refresh_interval(Duration::from_millis(100))
            .max_staleness(Duration::from_secs(4));
        let guard = guard.build().await.unwrap();
        let ann = guard.connect(Principal::user(1));

        let held = (ann.begin().await.unwrap(), pool.begin().await.unwrap());
        let (sql, policy) = (allowed(1), editions::policy(2));
        let (read, written, synced) =
            tokio::join!(editions::in_force(&guard), write(&ann, &sql), guard.sync(&policy));
        assert!(matches!(read, Err(DbErr::ConnectionAcquire(_))), "{read:?}");
        assert!(matches!(written, Err(DbErr::ConnectionAcquire(_))), "{written:?}");
        assert!(synced.is_err());

        // It cannot learn of this change, so it must stop answering, in its open transaction too.
        other.sync(&editions::policy(1)).await.unwrap();
        eventually("the policy is stale", async || {
            matches!(
                try_rows(&held.0, "SELECT id FROM by_rule").await,
                Err(DbErr::AccessDenied { .. })
            )
        })
        .await;

        drop(held);
        eventually("it recovers", async || editions::in_force(&guard).await == Ok(1)).await;
        assert_eq!(write(&ann, &allowed(2)).await, Ok(1));
        assert_eq!(added(&raw).await, ["2"]);
    })
    .await;
}

/// Reads, staged writes, transactions, syncs, refreshes and the audit log all share the connection.
async fn share_one_connection(scratch: &Scratch) {
    let raw = scratch.connect().await;
    editions::create_tables(&raw).await;
    let audit = DatabaseAudit::new(raw.clone());
    let guard = editions::builder(raw.clone()).migrate().policy(editions::policy(0));
    let guard = guard.audit(audit.clone()).refresh_interval(Duration::from_millis(5));
    let guard = guard.build().await.unwrap();
    let ann = guard.connect(Principal::user(1));

    join_all((1..=9).map(async |n| {
        editions::in_force(&guard).await.unwrap();
        let transaction = ann.begin().await.unwrap();
        denied(write(&transaction, FORBIDDEN).await);
        write(&transaction, &allowed(n)).await.unwrap();
        transaction.commit().await.unwrap();
        guard.sync(&editions::policy(n)).await.unwrap();
        write(&ann, &format!("INSERT INTO by_tag VALUES ({})", LAST + n)).await.unwrap();
        guard.refresh().await.unwrap();
    }))
    .await;

    audit.flush().await;
    assert_eq!(added(&raw).await, ["1", "2", "3", "4", "5", "6", "7", "8", "9"]);
    assert_eq!(rows(&raw, "SELECT 1 FROM rowguard_audit WHERE kind = 'denied'").await.len(), 9);
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn a_pool_of_one_does_not_deadlock() {
    on_own_servers(async |server| share_one_connection(&server.scratch()).await).await;
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn a_pool_of_one_does_not_deadlock_on_sqlite() {
    share_one_connection(&Scratch { url: "sqlite::memory:".into() }).await;
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn failing_audit_sinks_change_no_decision() {
    on_own_servers(async |server| {
        let raw = server.scratch().pool(2).await;
        editions::create_tables(&raw).await;
        let (audit, heard) = (DatabaseAudit::new(raw.clone()), Arc::new(AtomicUsize::new(0)));
        let count = heard.clone();
        let guard = editions::builder(raw.clone())
            .migrate()
            .policy(editions::policy(0))
            .audit(|_: &AuditEvent| std::panic::resume_unwind(Box::new("the sink is broken")))
            .audit(audit.clone())
            .audit(move |_: &AuditEvent| {
                count.fetch_add(1, SeqCst);
            });
        let guard = guard.build().await.unwrap();
        let ann = guard.connect(Principal::user(1));
        write(&raw, "ALTER TABLE rowguard_audit RENAME TO rowguard_away").await.unwrap();

        heard.store(0, SeqCst);
        denied(write(&ann, FORBIDDEN).await);
        assert_eq!(heard.load(SeqCst), 1, "a sink behind the broken ones still hears");
        assert_eq!(write(&ann, &allowed(1)).await, Ok(1));
        assert_eq!(added(&raw).await, ["1"]);
        // A change of policy that cannot be audited is not made.
        assert!(guard.sync(&editions::policy(1)).await.is_err());
        guard.refresh().await.unwrap();
        assert_eq!(editions::in_force(&guard).await, Ok(0));
        audit.flush().await;

        write(&raw, "ALTER TABLE rowguard_away RENAME TO rowguard_audit").await.unwrap();
        guard.sync(&editions::policy(1)).await.unwrap();
        assert_eq!(editions::in_force(&guard).await, Ok(1));
        denied(write(&ann, FORBIDDEN).await);
        audit.flush().await;
        assert_eq!(rows(&raw, "SELECT 1 FROM rowguard_audit WHERE kind = 'denied'").await.len(), 1);
    })
    .await;
}
