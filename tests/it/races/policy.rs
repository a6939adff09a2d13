//! The policy changes while readers are running, in its own guard and in another.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use rowguard::policy::Policy;
use rowguard::{Guard, Principal};
use sea_orm::DbErr;

use crate::support::*;

const ROUNDS: u32 = 30;

/// Two guards on one store, each with a pool of its own.
async fn guards(scratch: &Scratch, first: Policy) -> [Guard; 2] {
    let raw = scratch.pool(4).await;
    editions::create_tables(&raw).await;
    let own = editions::builder(raw).migrate().policy(first).build().await.unwrap();
    let other = editions::builder(scratch.pool(3).await).refresh_interval(Duration::from_millis(5));
    [own, other.build().await.unwrap()]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn readers_see_whole_policies_and_never_an_older_one() {
    on_each_database(async |scratch| {
        let [own, other] = guards(scratch, editions::policy(0)).await;
        let synced = Arc::new(AtomicU32::new(0));
        let readers = [(&own, true), (&own, true), (&other, false), (&other, false)];
        let readers = readers.map(|(guard, at_once)| {
            let (guard, synced) = (guard.clone(), synced.clone());
            tokio::spawn(async move {
                let mut seen = 0;
                while seen < ROUNDS {
                    let floor = if at_once { synced.load(SeqCst).max(seen) } else { seen };
                    seen = editions::in_force(&guard).await.unwrap();
                    assert!(seen >= floor, "policy {seen} after policy {floor}");
                    // SQLite's writer needs a moment with no reader.
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            })
        });
        for n in 1..=ROUNDS {
            own.sync(&editions::policy(n)).await.unwrap();
            synced.store(n, SeqCst);
        }
        join_all(readers).await.into_iter().for_each(Result::unwrap);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn syncs_that_race_leave_one_of_their_policies() {
    on_each_database(async |scratch| {
        let [own, other] = guards(scratch, editions::policy(0)).await;
        for n in (1..ROUNDS).step_by(2) {
            let policies = [editions::policy(n), editions::policy(n + 1)];
            let (first, second) = tokio::join!(own.sync(&policies[0]), other.sync(&policies[1]));
            first.and(second).unwrap();
            own.refresh().await.unwrap();
            other.refresh().await.unwrap();
            let winner = editions::in_force(&own).await.unwrap();
            assert!(winner == n || winner == n + 1, "{winner} after {n}");
            assert_eq!(editions::in_force(&other).await, Ok(winner));
        }
    })
    .await;
}

/// Only the user's record changes, so every plan stays in the cache.
#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn a_revocation_holds_for_the_next_statement_on_a_busy_handle() {
    let policy = |groups: &str| {
        let text = format!(
            "- {{data_type: Group, identifier: team, features: [by_rule.list]}}\n\
             - {{data_type: User, identifier: ann, id: 1, groups: [{groups}]}}"
        );
        Policy::from_yaml(&text).unwrap()
    };
    on_each_database(async |scratch| {
        const READ: &str = "SELECT id FROM by_rule WHERE id = 1";
        let [guard, _] = guards(scratch, policy("team")).await;
        let ann = guard.connect(Principal::user(1));
        let load = [(); 3].map(|()| {
            let ann = ann.clone();
            tokio::spawn(async move {
                loop {
                    match try_rows(&ann, READ).await {
                        Ok(rows) => assert_eq!(rows, ["1"]),
                        Err(error) => assert!(matches!(error, DbErr::AccessDenied { .. })),
                    }
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            })
        });
        for _ in 0..ROUNDS / 2 {
            guard.sync(&policy("")).await.unwrap();
            denied(try_rows(&ann, READ).await);
            guard.sync(&policy("team")).await.unwrap();
            assert_eq!(rows(&ann, READ).await, ["1"]);
        }
        for reader in load {
            reader.abort();
            assert!(reader.await.unwrap_err().is_cancelled());
        }
    })
    .await;
}
