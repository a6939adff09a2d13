//! When a change holds: on open handles, in other processes, and not at all once news stops.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use rowguard::policy::{DataAccess, Tag};
use rowguard::{Guard, GuardedConnection, Principal};
use sea_orm::{ConnectionTrait, TransactionTrait};
use tokio::time::{sleep, timeout};

use super::{Hands, day, denies};
use crate::support::{Scratch, World, denied, on_each_database, rows, try_rows};

const SCHEMA: &str = "CREATE TABLE doc (id INTEGER PRIMARY KEY);\nINSERT INTO doc VALUES (1)";
const POLICY: &str = "
- {data_type: Group, identifier: reader, access_rights: {doc: {methods: [GET]}}}
- {data_type: User, identifier: ann, id: 1, groups: [reader]}
- {data_type: User, identifier: adm, id: 2, groups: [core_admin]}
- {data_type: User, identifier: root, id: 3, level: superuser}
";
const READ: &str = "SELECT id FROM doc";
const NEVER: Duration = Duration::from_secs(3600);
/// Tells the test binary that it is the second process, and which database to use.
const SECOND: &str = "ROWGUARD_TEST_SECOND_PROCESS";

/// Waits until reading is allowed, or is not. The limit only keeps a failure from hanging.
async fn until(db: &GuardedConnection, allowed: bool) {
    let poll = async {
        while try_rows(db, READ).await.is_ok() != allowed {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(Duration::from_secs(60), poll).await.expect("the change never arrived");
}

#[tokio::test]
async fn an_open_handle_follows_the_clock_and_each_change() {
    on_each_database(async |scratch| {
        let clock = Hands::new();
        let world = World::with(scratch.pool(2).await, SCHEMA, POLICY, |guard| {
            guard
                .stored_policy()
                .clock(clock.clone())
                .refresh_interval(NEVER)
                .max_staleness(2 * NEVER)
        })
        .await;
        let (ann, root) = (world.user("ann"), world.user("root"));
        let spell = DataAccess::new("reader").valid_from(day(1)).valid_until(day(2));
        root.admin().assign("ann", spell).await.unwrap();
        let tick = chrono::TimeDelta::microseconds(1);
        for (time, allowed) in
            [(day(1) - tick, false), (day(1), true), (day(2) - tick, true), (day(2), false)]
        {
            clock.set(time);
            assert_eq!(try_rows(&ann, READ).await.is_ok(), allowed, "at {time}");
        }

        root.admin().assign("ann", DataAccess::new("reader")).await.unwrap();
        assert_eq!(rows(&ann, READ).await, ["1"]);
        let transaction = ann.begin().await.unwrap();
        root.admin().unassign("ann", "reader").await.unwrap();
        denied(try_rows(&ann, READ).await);
        denied(try_rows(&transaction, READ).await);
    })
    .await;
}

#[tokio::test]
async fn a_revoked_administrator_is_refused_by_a_process_that_has_not_heard() {
    on_each_database(async |scratch| {
        let world = super::stored(scratch, SCHEMA, POLICY).await;
        let deaf = Guard::builder(scratch.connect().await).discover().stored_policy();
        let deaf = deaf.refresh_interval(NEVER).max_staleness(2 * NEVER).build().await.unwrap();
        let adm = deaf.connect(Principal::user(2));
        adm.admin().create(Tag::new("before")).await.unwrap();
        world.user("root").admin().unassign("adm", "core_admin").await.unwrap();
        assert!(adm.permissions().unwrap().has_group("core_admin"));
        denies(&world, adm.admin().create(Tag::new("after")), "`core_admin`").await;
    })
    .await;
}

/// The test binary runs this test again as the second process, which never asks for a refresh.
#[tokio::test]
async fn a_revocation_reaches_a_second_process() {
    if let Ok(url) = std::env::var(SECOND) {
        let guard = Guard::builder(Scratch { url }.connect().await).discover().stored_policy();
        let guard = guard.refresh_interval(Duration::from_millis(50)).max_staleness(NEVER);
        let ann = guard.build().await.unwrap().connect(Principal::user(1));
        println!("\nsaw {:?}", rows(&ann, READ).await);
        until(&ann, false).await;
        println!("saw {}", denied(try_rows(&ann, READ).await).reason);
        return;
    }
    on_each_database(async |scratch| {
        let world = super::stored(scratch, SCHEMA, POLICY).await;
        let name = "admin::freshness::a_revocation_reaches_a_second_process";
        let mut second = Command::new(std::env::current_exe().unwrap());
        second.args([name, "--exact", "--nocapture"]).env(SECOND, &scratch.url);
        let mut second = second.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(second.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut seen = || lines.find(|line| line.starts_with("saw ")).unwrap();

        assert_eq!(seen(), r#"saw ["1"]"#);
        world.user("root").admin().unassign("ann", "reader").await.unwrap();
        assert_eq!(seen(), "saw none of the caller's groups may read it");
        lines.for_each(drop);
        assert!(second.wait().unwrap().success());
    })
    .await;
}

#[tokio::test]
async fn a_process_that_cannot_refresh_denies_until_it_can() {
    on_each_database(async |scratch| {
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, |guard| {
            let guard = guard.stored_policy().refresh_interval(Duration::from_millis(50));
            guard.max_staleness(Duration::from_secs(1))
        })
        .await;
        let (ann, root) =
            (world.guard.connect(Principal::user(1)), world.guard.connect(Principal::user(3)));
        until(&ann, true).await;
        world.raw.execute_unprepared("ALTER TABLE rowguard_state RENAME TO away").await.unwrap();
        until(&ann, false).await;
        assert!(denied(try_rows(&ann, READ).await).reason.contains("not been refreshed"));
        assert!(
            denied(root.admin().create(Tag::new("t")).await).reason.contains("not been refreshed")
        );
        world.raw.execute_unprepared("ALTER TABLE away RENAME TO rowguard_state").await.unwrap();
        until(&ann, true).await;
    })
    .await;
}
