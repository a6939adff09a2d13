//! A rolling deployment, under two processes that keep serving.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use rowguard::policy::Policy;
use rowguard::{Guard, GuardedConnection, Principal};
use sea_orm::{DbBackend, TransactionTrait};

use crate::support::*;

const TASKS: usize = 8;

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER, secret INTEGER, old INTEGER, n INTEGER);
CREATE TABLE faq (id INTEGER PRIMARY KEY);
INSERT INTO faq VALUES (1);
";

fn policy(more: &str) -> Policy {
    let text = format!(
        "
- data_type: Group
  identifier: all
  access_rights: {{faq: {{methods: [GET]}}, doc: {{methods: [GET, POST, PATCH, DELETE], attribute_access: {{secret: none}}}}}}
- {{data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid){more}}}"
    );
    Policy::from_yaml(&text).unwrap()
}

#[derive(Default)]
struct Progress {
    rounds: [AtomicUsize; TASKS],
    /// Every process has the policy that hides archived rows.
    narrowed: AtomicBool,
    done: AtomicBool,
}

impl Progress {
    /// Lets every task do some more.
    async fn wait(&self) {
        let targets = self.rounds.each_ref().map(|it| it.load(SeqCst) + 5);
        while self.rounds.iter().zip(targets).any(|(it, target)| it.load(SeqCst) < target) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

/// User `n` owns rows `n` and `100 + n`. No statement names a column that comes or goes.
async fn serve(db: GuardedConnection, user: usize, progress: Arc<Progress>) -> usize {
    let (own, archived) = (format!("{user}|NULL"), format!("{}|NULL", 100 + user));
    let mut updates = 0;
    while !progress.done.load(SeqCst) {
        let narrowed = progress.narrowed.load(SeqCst);
        let mut seen = rows(&db, "SELECT id, secret FROM doc").await;
        seen.retain(|row| narrowed || *row != archived);
        assert_eq!(seen, [&*own]);
        let whole = rows(&db, "SELECT * FROM doc").await;
        assert!(
            whole.iter().all(|row| row.split('|').skip(1).take(2).eq([&*user.to_string(), "NULL"]))
        );
        assert_eq!(rows(&db, "SELECT id FROM faq").await, ["1"]);

        let transaction = db.begin().await.unwrap();
        assert_eq!(
            write(&transaction, &format!("UPDATE doc SET n = n + 1 WHERE id = {user}")).await,
            Ok(1)
        );
        transaction.commit().await.unwrap();
        updates += 1;
        let insert =
            |owner| format!("INSERT INTO doc (id, owner_id) VALUES ({}, {owner})", 200 + user);
        denied(write(&db, &insert(99)).await);
        assert_eq!(write(&db, &insert(user)).await, Ok(1));
        assert_eq!(write(&db, &format!("DELETE FROM doc WHERE id = {}", 200 + user)).await, Ok(1));
        progress.rounds[user].fetch_add(1, SeqCst);
    }
    updates
}

#[tokio::test(flavor = "multi_thread")]
async fn a_column_comes_a_policy_names_it_and_another_goes() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        run_script(&raw, SCHEMA).await;
        let is_sqlite = raw.get_database_backend() == DbBackend::Sqlite;
        for user in 0..TASKS {
            let rows = format!("({user}, {user}, 7, 0, 0), ({}, {user}, 7, 0, 0)", 100 + user);
            write(&raw, &format!("INSERT INTO doc VALUES {rows}")).await.unwrap();
        }
        let mut guards = Vec::new();
        for _ in 0..2 {
            // SQLite's writers do not queue, so there the two take turns on one connection.
            let pool = if is_sqlite { raw.clone() } else { scratch.pool(5).await };
            let builder =
                Guard::builder(pool).discover().migrate().stored_policy().policy(policy(""));
            guards.push(builder.refresh_interval(Duration::from_millis(20)).build().await.unwrap());
        }
        let progress = Arc::new(Progress::default());
        let tasks = (0..TASKS).map(|user| {
            let caller = Principal::builder(user as i64).groups(["all"]).build();
            tokio::spawn(serve(guards[user % 2].connect(caller), user, progress.clone()))
        });
        let tasks = futures_util::future::try_join_all(tasks);

        let deployment = async {
            progress.wait().await;
            write(&raw, "ALTER TABLE doc ADD archived INTEGER NOT NULL DEFAULT 0").await.unwrap();
            write(&raw, "UPDATE doc SET archived = 1 WHERE id BETWEEN 100 AND 199").await.unwrap();
            progress.wait().await;
            Guard::builder(raw.clone()).discover().sync(&policy(" & Q(archived=0)")).await.unwrap();
            // Nothing tells the processes: they find out by themselves.
            for guard in &guards {
                let db = guard.connect(Principal::builder(0).groups(["all"]).build());
                while rows(&db, "SELECT id FROM doc WHERE id = 100").await == ["100"] {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
            }
            progress.narrowed.store(true, SeqCst);
            progress.wait().await;
            write(&raw, "ALTER TABLE doc DROP COLUMN old").await.unwrap();
            progress.wait().await;
            progress.done.store(true, SeqCst);
            Ok(())
        };
        let both = tokio::time::timeout(Duration::from_secs(300), async {
            tokio::try_join!(tasks, deployment)
        });
        let (updates, ()) = both.await.unwrap().unwrap();
        let expected: Vec<_> =
            updates.iter().enumerate().map(|(id, n)| format!("{id}|{n}")).collect();
        assert_eq!(rows(&raw, "SELECT id, n FROM doc WHERE id < 100").await, expected);
    })
    .await;
}
