//! More than one machine: several processes, PgBouncer, and a hot standby.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rowguard::{Principal, elevate};
use sea_orm::{DbErr, TransactionTrait};

use super::eventually;
use super::server::Server;
use crate::support::editions::{self, LAST};
use crate::support::*;

/// Makes this test binary an application process. It holds the process's number and the URL.
const ROLE: &str = "ROWGUARD_TEST_APPLICATION";
const PROCESSES: u32 = 3;
const ROUNDS: u32 = 10;
const SEEN: &str = "in force: ";

pub(super) struct Application(pub Child);

impl Drop for Application {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Migrates and syncs as it starts, then reads and writes, and prints each policy that it meets.
async fn application(number: u32, scratch: Scratch) {
    let guard = editions::builder(scratch.pool(3).await).migrate().policy(editions::policy(0));
    let guard = guard.refresh_interval(Duration::from_millis(20)).build().await.unwrap();
    let (ann, nobody) = (guard.connect(Principal::user(1)), guard.connect(Principal::anonymous()));
    for n in 0..=ROUNDS {
        eventually("the next policy arrives", async || {
            // Three callers at once, whose statements must not be taken for one another's.
            let (seen, all, none) = tokio::join!(
                editions::in_force(&guard),
                elevate(rows(&nobody, "SELECT id FROM by_rule")),
                try_rows(&nobody, "SELECT id FROM by_rule")
            );
            assert_eq!(all.len() as u32, LAST + 1);
            denied(none);
            let seen = seen.unwrap();
            assert!(seen == n || seen + 1 == n, "policy {seen} while waiting for {n}");
            seen == n
        })
        .await;
        let id = LAST + 1 + n * PROCESSES + number;
        let transaction = ann.begin().await.unwrap();
        denied(write(&transaction, &format!("INSERT INTO by_user VALUES (-{id})")).await);
        write(&transaction, &format!("INSERT INTO by_user VALUES ({id})")).await.unwrap();
        transaction.commit().await.unwrap();
        write(&ann, &format!("INSERT INTO by_tag VALUES ({id})")).await.unwrap();
        println!("{SEEN}{n}");
    }
}

/// Starts the processes together on an empty store, and changes the policy under them.
async fn deploy(scratch: &Scratch) {
    let raw = scratch.connect().await;
    editions::create_tables(&raw).await;
    let test = "faults::cluster::several_processes_follow_one_policy";
    let start = |number| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([test, "--exact", "--ignored", "--nocapture"]).stdout(Stdio::piped());
        let mut child = command.env(ROLE, format!("{number} {}", scratch.url)).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        (Application(child), lines)
    };
    let mut applications: Vec<_> = (0..PROCESSES).map(start).collect();
    for n in 0..=ROUNDS {
        if n > 0 {
            editions::builder(raw.clone()).sync(&editions::policy(n)).await.unwrap();
        }
        for (_, lines) in &mut applications {
            let wanted = format!("{SEEN}{n}");
            assert!(lines.any(|line| line.unwrap().ends_with(&wanted)), "a process failed");
        }
    }
    for (application, _) in &mut applications {
        assert!(application.0.wait().unwrap().success());
    }
    let written =
        format!("SELECT COUNT(*), MIN(id) FROM by_user WHERE id NOT BETWEEN 0 AND {LAST}");
    assert_eq!(rows(&raw, &written).await, [format!("{}|{}", PROCESSES * (ROUNDS + 1), LAST + 1)]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "starts servers: run scripts/faults"]
async fn several_processes_follow_one_policy() {
    if let Ok(role) = std::env::var(ROLE) {
        let (number, url) = role.split_once(' ').unwrap();
        return application(number.parse().unwrap(), Scratch { url: url.into() }).await;
    }
    let server = Server::postgres().await;
    deploy(&server.scratch()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "starts servers: run scripts/faults"]
async fn several_processes_share_connections_through_pgbouncer() {
    let server = Server::postgres().await;
    let pgbouncer = server.pgbouncer().await;
    deploy(&pgbouncer.scratch()).await;
}

#[tokio::test]
#[ignore = "starts servers: run scripts/faults"]
async fn a_hot_standby_is_guarded_by_the_policy_that_it_has_replayed() {
    let primary = Server::postgres().await;
    let raw = primary.scratch().connect().await;
    editions::create_tables(&raw).await;
    let writer = editions::builder(raw).migrate().policy(editions::policy(0));
    let writer = writer.build().await.unwrap();
    let mut standby = primary.standby().await;
    let replica = standby.scratch().pool(2).await;
    let reader = editions::builder(replica.clone())
        .refresh_interval(Duration::from_millis(20))
        .max_staleness(Duration::from_secs(3));
    let reader = reader.build().await.unwrap();
    let follows = async |n| {
        eventually("the standby follows", async || editions::in_force(&reader).await == Ok(n)).await
    };
    let ann = reader.connect(Principal::user(1));

    for n in 1..=3 {
        writer.sync(&editions::policy(n)).await.unwrap();
        follows(n).await;
    }
    let refused = write(&ann, "INSERT INTO by_tag VALUES (-1)").await.unwrap_err();
    assert!(refused.to_string().contains("read-only"), "{refused}");

    // A standby that lags has an old policy, but a whole one.
    write(&replica, "SELECT pg_wal_replay_pause()").await.unwrap();
    eventually("replay pauses", async || {
        rows(&replica, "SELECT pg_get_wal_replay_pause_state()").await == ["paused"]
    })
    .await;
    writer.sync(&editions::policy(4)).await.unwrap();
    reader.refresh().await.unwrap();
    assert_eq!(editions::in_force(&reader).await, Ok(3));
    write(&replica, "SELECT pg_wal_replay_resume()").await.unwrap();
    follows(4).await;

    standby.kill();
    writer.sync(&editions::policy(5)).await.unwrap();
    eventually("the policy is stale", async || {
        matches!(ann.permissions().map_err(DbErr::from), Err(DbErr::AccessDenied { .. }))
    })
    .await;
    standby.start().await;
    follows(5).await;
}
