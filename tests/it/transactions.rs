//! A refused or abandoned write leaves nothing behind, whatever the caller does next.

use rowguard::GuardedTransaction;
use sea_orm::{DbErr, TransactionError, TransactionTrait};

use crate::support::{Scratch, World, abandon, denied, on_each_database, on_server, rows, write};

/// `memo` is taggable, so that its writes are staged on every database.
const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE memo (id INTEGER PRIMARY KEY, owner_id INTEGER);
INSERT INTO doc VALUES (1, 1), (2, 1), (3, 2);
INSERT INTO memo VALUES (1, 1), (2, 1), (3, 2);
";

const POLICY: &str = r#"
- {data_type: Model, model: memo, taggable: true}
- {data_type: Group, identifier: staff, name: Staff, access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: RecordRule, identifier: docs, name: Own, model: doc, rule: Q(owner_id=uid), read_perm: false}
- {data_type: RecordRule, identifier: memos, name: Own, model: memo, rule: Q(owner_id=uid), read_perm: false}
- {data_type: User, identifier: one, id: 1, groups: [staff]}
"#;

const UNTOUCHED: [&str; 3] = ["1|1", "2|1", "3|2"];

/// Each would change a row or two before it comes to the one that it may not.
const REFUSED: [&str; 4] = [
    "INSERT INTO {} VALUES (7, 1), (8, 2), (9, 1)",
    "UPDATE {} SET owner_id = id WHERE id < 3",
    "UPDATE {} SET id = id + 10",
    "DELETE FROM {}",
];

async fn stored(world: &World, table: &str) -> Vec<String> {
    rows(&world.raw, &format!("SELECT * FROM {table}")).await
}

#[tokio::test]
async fn committing_after_a_refusal_keeps_only_what_was_allowed() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        for table in ["doc", "memo"] {
            let transaction = world.user("one").begin().await.unwrap();
            assert_eq!(
                write(&transaction, &format!("INSERT INTO {table} VALUES (4, 1)")).await,
                Ok(1)
            );
            for refused in REFUSED {
                denied(write(&transaction, &refused.replace("{}", table)).await);
            }
            assert_eq!(
                write(&transaction, &format!("INSERT INTO {table} VALUES (5, 1)")).await,
                Ok(1)
            );
            transaction.commit().await.unwrap();
            assert_eq!(stored(&world, table).await, ["1|1", "2|1", "3|2", "4|1", "5|1"]);
        }
    })
    .await;
}

#[tokio::test]
async fn nested_transactions_commit_and_roll_back_on_their_own() {
    async fn add(transaction: &GuardedTransaction, id: i32, owner: i32) -> Result<u64, DbErr> {
        write(transaction, &format!("INSERT INTO memo VALUES ({id}, {owner})")).await
    }
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let outer = world.user("one").begin().await.unwrap();
        add(&outer, 4, 1).await.unwrap();

        let kept = outer.begin().await.unwrap();
        add(&kept, 5, 1).await.unwrap();
        denied(add(&kept, 6, 2).await);
        kept.commit().await.unwrap();

        let dropped = outer.begin().await.unwrap();
        add(&dropped, 7, 1).await.unwrap();
        drop(dropped);

        let failed = outer.transaction(|inner| {
            Box::pin(async move { Ok(add(inner, 8, 1).await? + add(inner, 9, 2).await?) })
        });
        assert!(matches!(
            failed.await,
            Err(TransactionError::Transaction(DbErr::AccessDenied { .. }))
        ));
        outer.commit().await.unwrap();
        assert_eq!(stored(&world, "memo").await, ["1|1", "2|1", "3|2", "4|1", "5|1"]);
    })
    .await;
}

#[tokio::test]
async fn a_refusal_does_not_undo_a_write_that_runs_beside_it() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let transaction = world.user("one").begin().await.unwrap();
        let (refused, allowed, seen) = tokio::join!(
            write(&transaction, "INSERT INTO memo VALUES (7, 2)"),
            write(&transaction, "INSERT INTO memo VALUES (8, 1)"),
            rows(&transaction, "SELECT id FROM memo WHERE id = 7"),
        );
        denied(refused);
        assert_eq!((allowed, seen), (Ok(1), Vec::new()));
        transaction.commit().await.unwrap();
        assert_eq!(stored(&world, "memo").await, ["1|1", "2|1", "3|2", "8|1"]);
    })
    .await;
}

#[tokio::test]
async fn a_write_that_is_dropped_at_any_point_is_never_stored_unchecked() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("one");
        for (table, refused) in
            ["doc", "memo"].into_iter().flat_map(|table| REFUSED.map(|sql| (table, sql)))
        {
            let refused = refused.replace("{}", table);
            // Prepared beforehand: sqlx itself can lose its place if it is dropped while preparing.
            denied(write(&db, &refused).await);
            for waits in 0.. {
                let transaction = db.begin().await.unwrap();
                let ended = abandon(write(&transaction, &refused), waits).await;
                let _ = transaction.commit().await;
                assert_eq!(
                    stored(&world, table).await,
                    UNTOUCHED,
                    "{refused}, dropped after {waits}"
                );
                if ended {
                    break;
                }
            }
            for waits in 0.. {
                let ended = abandon(write(&db, &refused), waits).await;
                assert_eq!(
                    stored(&world, table).await,
                    UNTOUCHED,
                    "{refused}, dropped after {waits}"
                );
                if ended {
                    break;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_write_dropped_in_a_nested_transaction_is_undone_before_the_outer_one_goes_on() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (db, refused) = (world.user("one"), "INSERT INTO memo VALUES (8, 2)");
        denied(write(&db, refused).await);
        for (waits, kept) in (0..).flat_map(|waits| [(waits, true), (waits, false)]) {
            let outer = db.begin().await.unwrap();
            let inner = outer.begin().await.unwrap();
            let ended = abandon(write(&inner, refused), waits).await;
            // Dropped unsettled, it must leave the outer one usable.
            let inner = kept.then_some(inner);
            assert_eq!(write(&outer, "INSERT INTO memo VALUES (7, 1)").await, Ok(1), "{waits}");
            assert_eq!(rows(&outer, "SELECT id FROM memo WHERE id > 3").await, ["7"]);
            if let Some(inner) = inner {
                inner.commit().await.unwrap();
            }
            outer.commit().await.unwrap();
            assert_eq!(stored(&world, "memo").await, ["1|1", "2|1", "3|2", "7|1"]);
            write(&world.raw, "DELETE FROM memo WHERE id = 7").await.unwrap();
            if ended {
                break;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_transaction_that_mysql_ended_takes_no_staged_write() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let world = World::with(scratch.pool(3).await, SCHEMA, POLICY, |builder| builder).await;
        let db = world.user("one");
        let (first, second) = (db.begin().await.unwrap(), db.begin().await.unwrap());
        let lock = |id| format!("SELECT id FROM doc WHERE id = {id} FOR UPDATE");
        rows(&first, &lock(1)).await;
        rows(&second, &lock(2)).await;
        let (one, two) = (lock(1), lock(2));
        let outcomes = tokio::join!(write(&first, &two), write(&second, &one));
        let (victim, survivor) = match outcomes {
            (Err(_), Ok(_)) => (first, second),
            (Ok(_), Err(_)) => (second, first),
            other => panic!("no deadlock: {other:?}"),
        };
        survivor.rollback().await.unwrap();

        // Each statement now commits by itself, so a check could not undo it.
        assert!(write(&victim, "UPDATE doc SET owner_id = 2 WHERE id = 1").await.is_err());
        let _ = victim.commit().await;
        assert_eq!(stored(&world, "doc").await, UNTOUCHED);
    })
    .await;
}
