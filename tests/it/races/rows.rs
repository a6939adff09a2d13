//! A row leaves the caller's reach while their write waits for it.

use futures_util::future::join_all;
use sea_orm::{ConnectionTrait, DbBackend, DbErr, TransactionTrait};

use super::{blocked_until, lost_a_deadlock};
use crate::support::*;

/// `own` is seen by its owner. `posted` is seen by all and written by its owner. `tagged` is like
/// `own`, but its deletes are staged. `child` is seen by its folder's owner.
const TABLES: [&str; 4] = ["own", "posted", "tagged", "child"];

const POLICY: &str = r#"
- {data_type: Group, identifier: team, access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Model, model: tagged, taggable: true}
- {data_type: RecordRule, identifier: own, model: own, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: posted, model: posted, rule: Q(owner_id=uid), read_perm: false}
- {data_type: RecordRule, identifier: tagged, model: tagged, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: child, model: child, rule: Q(folder__owner_id=uid)}
- {data_type: User, identifier: ann, id: 1, groups: [team]}
- {data_type: User, identifier: bob, id: 2, groups: [team]}
"#;

async fn world(scratch: &Scratch) -> World {
    let mut schema = "CREATE TABLE folder (id INTEGER PRIMARY KEY, owner_id INTEGER);
        INSERT INTO folder VALUES (1, 1), (2, 2);\n"
        .to_owned();
    for table in TABLES {
        schema += &format!(
            "CREATE TABLE {table} (id INTEGER PRIMARY KEY, owner_id INTEGER, folder_id INTEGER,
                body VARCHAR(20), FOREIGN KEY (folder_id) REFERENCES folder (id));\n"
        );
    }
    World::with(scratch.pool(5).await, &schema, POLICY, |builder| builder).await
}

fn upsert(backend: DbBackend, table: &str, id: i32, user: i32, body: &str) -> String {
    let conflict = match backend {
        DbBackend::MySql => "ON DUPLICATE KEY UPDATE",
        _ => "ON CONFLICT (id) DO UPDATE SET",
    };
    format!(
        "INSERT INTO {table} (id, owner_id, folder_id, body)
         VALUES ({id}, {user}, {user}, '{body}') {conflict} body = '{body}'"
    )
}

/// Each kind of write to row 1, with the bodies that it leaves. `LIMIT` forces the staged path.
fn writes(backend: DbBackend, table: &str) -> Vec<(String, &'static [&'static str])> {
    vec![
        (format!("UPDATE {table} SET body = 'ann' WHERE id = 1"), &["ann"]),
        (format!("UPDATE {table} SET body = 'ann' ORDER BY id LIMIT 1"), &["ann"]),
        (format!("DELETE FROM {table} WHERE id = 1"), &[]),
        (format!("DELETE FROM {table} ORDER BY id LIMIT 1"), &[]),
        (upsert(backend, table, 1, 1, "ann"), &["ann"]),
        // The last starts from an empty table, into which the rival inserts.
        (upsert(backend, table, 1, 1, "ann"), &["ann"]),
    ]
}

/// Ann's write, alone or in a transaction that has already read and that commits regardless.
async fn as_ann(world: &World, sql: &str, in_transaction: bool) -> Result<u64, DbErr> {
    let ann = world.user("ann");
    if !in_transaction {
        return write(&ann, sql).await;
    }
    let transaction = ann.begin().await?;
    // This fixes MariaDB's snapshot. SQLite would not let a reader wait for the write lock.
    if world.backend() != DbBackend::Sqlite {
        rows(&transaction, "SELECT COUNT(*) FROM folder").await;
    }
    let result = write(&transaction, sql).await;
    transaction.commit().await?;
    result
}

/// Races each write against `takeover`, which gives row 1 to Bob and sets its body to `bob`. If
/// that commits the row must stay as Bob left it, and if it rolls back the write must go through.
async fn race(world: &World, table: &str, takeover: &[&str]) {
    let mut wrong = Vec::new();
    let writes = writes(world.backend(), table);
    for (at, (sql, written)) in writes.iter().enumerate() {
        for (in_transaction, commits) in [(false, true), (true, true), (false, false)] {
            let insert = format!("INSERT INTO {table} VALUES (1, 1, 1, 'old')");
            let reset = format!("DELETE FROM {table};\nUPDATE folder SET owner_id = id");
            run_script(&world.raw, &reset).await;
            let rival_inserts = at == writes.len() - 1;
            if !rival_inserts {
                write(&world.raw, &insert).await.unwrap();
            }

            let rival = world.raw.begin().await.unwrap();
            if rival_inserts {
                write(&rival, &insert).await.unwrap();
            }
            for step in takeover {
                rival.execute_unprepared(step).await.unwrap();
            }
            let end = async {
                if commits { rival.commit().await } else { rival.rollback().await }.unwrap();
            };
            let result = blocked_until(&world.raw, as_ann(world, sql, in_transaction), end).await;

            let stored = rows(&world.raw, &format!("SELECT body FROM {table}")).await;
            let right = match commits {
                true => {
                    matches!(result, Ok(0) | Err(DbErr::AccessDenied { .. })) && stored == ["bob"]
                }
                false => matches!(result, Ok(1..)) && stored == *written,
            };
            if !right {
                wrong.push(format!(
                    "{sql}\n  in a transaction: {in_transaction}, rival inserts: {rival_inserts}, \
                     commits: {commits}, got {result:?}, stored {stored:?}"
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
async fn a_row_that_changes_owner_is_not_written() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        for table in ["own", "posted", "tagged"] {
            race(&world, table, &[&format!("UPDATE {table} SET owner_id = 2, body = 'bob'")]).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_row_that_moves_to_another_parent_is_not_written() {
    on_each_database(async |scratch| {
        race(&world(scratch).await, "child", &["UPDATE child SET folder_id = 2, body = 'bob'"])
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_row_whose_parent_changes_owner_is_not_written() {
    on_each_database(async |scratch| {
        let takeover =
            ["UPDATE child SET body = 'bob'", "UPDATE folder SET owner_id = 2 WHERE id = 1"];
        race(&world(scratch).await, "child", &takeover).await;
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn of_two_upserts_to_one_key_only_the_first_owner_writes() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        for table in TABLES {
            for id in 1..=15 {
                let mut users = [(1, "ann"), (2, "bob"), (1, "ann"), (2, "bob")];
                users.rotate_left(id as usize % 2);
                let upserts = users.map(|(user, name)| {
                    let (db, sql) =
                        (world.user(name), upsert(world.backend(), table, id, user, name));
                    tokio::spawn(async move { (format!("{user}|{name}"), write(&db, &sql).await) })
                });
                let outcomes = join_all(upserts).await;
                let stored = format!("SELECT owner_id, body FROM {table} WHERE id = {id}");
                let stored = rows(&world.raw, &stored).await;
                assert!(stored == ["1|ann"] || stored == ["2|bob"], "{table}: {stored:?}");
                for (row, result) in outcomes.into_iter().map(Result::unwrap) {
                    match result {
                        Err(error) if lost_a_deadlock(&error) => {}
                        result if row == stored[0] => drop(result.unwrap()),
                        result => drop(denied(result)),
                    }
                }
            }
        }
    })
    .await;
}
