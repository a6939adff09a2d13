//! `elevate()`, the ambient caller, background jobs, and what they leave in the log.

use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::{FutureExt, TryStreamExt};
use rowguard::{AuditEvent, AuditKind, Elevation, Principal, elevate};
use sea_orm::{ConnectionTrait, Statement, StreamTrait, TransactionTrait};
use tracing::instrument::WithSubscriber;

use crate::support::{
    Scratch, World, denied, on_each_database, rows, try_rows, unsupported, write,
};

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE page (id INTEGER PRIMARY KEY, doc_id INTEGER, FOREIGN KEY (doc_id) REFERENCES doc (id));
CREATE TABLE vault (id INTEGER PRIMARY KEY);
INSERT INTO doc VALUES (1, 1), (2, 2), (3, 2);
INSERT INTO page VALUES (1, 1), (2, 2);
INSERT INTO vault VALUES (7);
";

const POLICY: &str = r#"
- data_type: Group
  identifier: staff
  name: Staff
  access_rights: {doc: {methods: [GET, POST, PATCH]}, page: {methods: [GET]}}
- {data_type: RecordRule, identifier: own, name: Own, model: doc, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: pages, name: Pages, model: page, rule: Q(doc__can="read")}
- {data_type: User, identifier: one, id: 1, groups: [staff]}
- {data_type: User, identifier: two, id: 2, groups: [staff]}
"#;

const DOCS: &str = "SELECT id FROM doc";
const OWN: [&str; 1] = ["1"];
const ALL: [&str; 3] = ["1", "2", "3"];

async fn world(scratch: &Scratch) -> World {
    World::with(scratch.pool(4).await, SCHEMA, POLICY, |builder| builder).await
}

async fn docs(db: &impl ConnectionTrait) -> Vec<String> {
    rows(db, DOCS).await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn one_text_run_at_once_gives_each_caller_their_own_rows() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let start = Arc::new(tokio::sync::Barrier::new(3));
        let repeat = |expected: &'static [&str]| {
            let start = start.clone();
            move |job: rowguard::Job| async move {
                start.wait().await;
                for _ in 0..200 {
                    assert_eq!(docs(job.db()).await, expected);
                }
            }
        };
        let jobs = world.guard.jobs();
        let running = [
            jobs.spawn_as(Principal::user(1), repeat(&OWN)).unwrap(),
            jobs.spawn_as(Principal::user(2), repeat(&["2", "3"])).unwrap(),
            jobs.spawn_elevated("count", repeat(&ALL)).unwrap(),
        ];
        for job in running {
            job.await.unwrap();
        }
        // The two users share one plan, and the job has its own.
        assert_eq!(world.guard.cache_stats().plans, 2);
    })
    .await;
}

#[tokio::test]
async fn it_nests_and_ends_however_its_future_ends() {
    on_each_database(async |scratch| {
        let db = world(scratch).await.user("one");
        elevate(async {
            assert_eq!(elevate(docs(&db)).await, ALL);
            assert_eq!(docs(&db).await, ALL);
        })
        .await;
        assert_eq!(docs(&db).await, OWN);

        assert!(elevate(try_rows(&db, "SELECT missing FROM doc")).await.is_err());
        assert_eq!(docs(&db).await, OWN);

        let panicking = elevate(async { assert_eq!(docs(&db).await, OWN, "an expected panic") });
        assert!(AssertUnwindSafe(panicking).catch_unwind().await.is_err());
        assert_eq!(docs(&db).await, OWN);

        let (reached, has_reached) = tokio::sync::oneshot::channel();
        let mut endless = Box::pin(elevate(async {
            reached.send(docs(&db).await).unwrap();
            std::future::pending::<()>().await;
        }));
        tokio::select! {
            () = &mut endless => panic!("it ended"),
            seen = has_reached => assert_eq!(seen.unwrap(), ALL),
        }
        assert_eq!(docs(&db).await, OWN, "while it is suspended");
        drop(endless);
        assert_eq!(docs(&db).await, OWN, "once it is cancelled");
    })
    .await;
}

#[tokio::test]
async fn it_reaches_neither_siblings_nor_spawned_tasks() {
    on_each_database(async |scratch| {
        let db = world(scratch).await.user("one");
        let meeting = tokio::sync::Barrier::new(2);
        let read = async || {
            meeting.wait().await;
            let found = docs(&db).await;
            meeting.wait().await;
            found
        };
        let (elevated, sibling) = tokio::join!(elevate(read()), read());
        assert_eq!(elevated, ALL);
        assert_eq!(sibling, OWN);

        let spawned = elevate(async {
            let db = db.clone();
            tokio::spawn(async move { docs(&db).await }).await.unwrap()
        });
        assert_eq!(spawned.await, OWN);
    })
    .await;
}

#[tokio::test]
async fn it_is_decided_when_a_statement_is_sent() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let db = world.user("one");
        let transaction = elevate(db.begin()).await.unwrap();
        assert_eq!(docs(&transaction).await, OWN);
        denied(write(&transaction, "DELETE FROM vault").await);
        assert_eq!(elevate(write(&transaction, "DELETE FROM vault")).await, Ok(1));
        transaction.commit().await.unwrap();
        assert!(rows(&world.raw, "SELECT id FROM vault").await.is_empty());

        #[allow(clippy::async_yields_async)]
        let made_inside =
            elevate(async { db.stream_raw(Statement::from_string(world.backend(), DOCS)) }).await;
        assert_eq!(made_inside.await.unwrap().try_collect::<Vec<_>>().await.unwrap().len(), 1);
    })
    .await;
}

#[tokio::test]
async fn it_can_be_limited_to_tables() {
    on_each_database(async |scratch| {
        let db = world(scratch).await.user("one");
        let only = |table: &str| Elevation::new("test").tables([table]);
        let both = "SELECT doc.id, vault.id FROM doc, vault";
        assert_eq!(only("vault").run(rows(&db, both)).await, ["1|7"]);
        denied(only("doc").run(try_rows(&db, both)).await);
        assert_eq!(
            only("doc").run(only("vault").run(rows(&db, both))).await,
            ["1|7", "2|7", "3|7"]
        );
        assert_eq!(Elevation::new("none").tables([""; 0]).run(docs(&db)).await, OWN);
        // A rule that defers to another table still asks what the caller may do there.
        assert_eq!(only("doc").run(rows(&db, "SELECT id FROM page")).await, ["1"]);

        // A narrow elevation that was begun inside a wide one does not take the wide one along.
        let mut narrow = Box::pin(only("vault").run(async {
            tokio::task::yield_now().await;
            docs(&db).await
        }));
        assert!(elevate(async { futures_util::poll!(&mut narrow) }).await.is_pending());
        assert_eq!(narrow.await, OWN);
    })
    .await;
}

#[tokio::test]
async fn it_does_not_open_what_rowguard_cannot_see_into() {
    on_each_database(async |scratch| {
        let db = world(scratch).await.user("one");
        denied(elevate(try_rows(&db, "SELECT * FROM rowguard_record")).await);
        denied(elevate(write(&db, "DELETE FROM rowguard_row_tag")).await);
        assert!(unsupported(elevate(write(&db, "DROP TABLE vault")).await).contains("`DROP`"));
    })
    .await;
}

#[tokio::test]
async fn an_ambient_connection_needs_a_caller_or_an_elevation() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let db = world.guard.ambient();
        assert!(denied(try_rows(&db, DOCS).await).reason.contains("no caller"));
        assert_eq!(elevate(docs(&db)).await, ALL);
        denied(Elevation::new("test").tables(["vault"]).run(try_rows(&db, DOCS)).await);

        let (one, two) = (Principal::user(1), Principal::user(2));
        assert_eq!(one.scope(docs(&db)).await, OWN);
        assert_eq!(one.scope(two.scope(docs(&db))).await, ["2", "3"]);
        assert_eq!(
            two.scope(docs(&world.user("one"))).await,
            OWN,
            "a connection keeps its own caller"
        );
        assert!(
            denied(Principal::user(3).scope(try_rows(&db, DOCS)).await)
                .reason
                .contains("no such user")
        );

        let transaction = one.scope(db.begin()).await.unwrap();
        denied(try_rows(&transaction, DOCS).await);
        assert_eq!(one.scope(docs(&transaction)).await, OWN);
    })
    .await;
}

#[tokio::test]
async fn jobs_stop_gracefully() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let jobs = world.guard.jobs();
        let tidy = jobs.spawn_elevated("tidy", |job| async move {
            while job.pause(Duration::from_secs(3600)).await {}
            write(job.db(), "DELETE FROM vault").await
        });
        let as_user = elevate(async {
            jobs.spawn_as(Principal::user(1), |job| async move {
                docs(&job.db().guard().ambient()).await
            })
        });
        assert_eq!(as_user.await.unwrap().await.unwrap(), OWN);

        assert_eq!(jobs.shutdown(Duration::from_secs(60)).await, 0);
        assert!(rows(&world.raw, "SELECT id FROM vault").await.is_empty());
        assert_eq!(tidy.unwrap().await.unwrap(), Ok(1));
        assert!(jobs.spawn_elevated("late", |_| async {}).is_err());

        let other = World::new(scratch, "", POLICY).await.guard.jobs();
        let deaf = other.spawn_elevated("deaf", |_| std::future::pending::<()>()).unwrap();
        assert_eq!(other.shutdown(Duration::from_millis(1)).await, 1);
        deaf.abort();
    })
    .await;
}

#[derive(Clone, Default)]
pub struct Log(pub Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn denials_and_elevations_are_logged_without_values() {
    on_each_database(async |scratch| {
        let events = Arc::new(Mutex::new(Vec::new()));
        let sink = events.clone();
        let sink = move |event: &AuditEvent| sink.lock().unwrap().push(event.kind.clone());
        let world =
            World::with(scratch.connect().await, SCHEMA, POLICY, |builder| builder.audit(sink))
                .await;
        let db = world.user("one");
        let log = Log::default();
        let writer = log.clone();
        // With a single subscriber, tracing would let another test's thread decide what is logged.
        let _second = tracing::Dispatch::new(tracing_subscriber::registry());
        let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
        async {
            denied(write(&db, "INSERT INTO doc VALUES (4, 987654)").await);
            unsupported(write(&db, "SELECT 1 '987654' '987654' )").await);
            Elevation::new("month end").run(async { (docs(&db).await, docs(&db).await) }).await;
        }
        .with_subscriber(subscriber)
        .await;

        let events = events.lock().unwrap();
        let [
            AuditKind::Denied(denial),
            AuditKind::Unsupported { .. },
            AuditKind::Elevated { reason, call_site, .. },
        ] = &events[..]
        else {
            panic!("{events:?}");
        };
        assert_eq!((denial.action.as_str(), denial.resource.as_str()), ("create", "doc"));
        assert_eq!(reason.as_deref(), Some("month end"));
        assert!(
            call_site.contains("elevation.rs") && call_site.starts_with("tests"),
            "{call_site}"
        );

        let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        for expected in ["access denied", "statement not supported", "month end", call_site] {
            assert!(log.contains(expected), "{expected} is not in {log}");
        }
        assert!(!log.contains("987654"), "{log}");
    })
    .await;
}
