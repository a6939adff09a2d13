//! The plan cache, and the two shortcuts that must not change any answer: gathering a caller's
//! keys, and planning a batch from its first rows.

use std::sync::{Arc, Mutex};

use rowguard::{GuardedConnection, Principal};
use sea_orm::sea_query::{Expr, ExprTrait, InsertStatement, OnConflict, Query};
use sea_orm::{ConnectionTrait, DbBackend, Statement, TransactionTrait};

use crate::support::{World, denied, on_each_database, rows, write};

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER, org INTEGER, title VARCHAR(20));
CREATE TABLE reader (doc_id INTEGER, user_id INTEGER, FOREIGN KEY (doc_id) REFERENCES doc (id));
CREATE TABLE memo (id INTEGER PRIMARY KEY, org INTEGER NOT NULL, size INTEGER);
CREATE INDEX doc_owner ON doc (owner_id);
CREATE INDEX reader_user ON reader (user_id);
INSERT INTO doc VALUES (1, 1, 1, 'a'), (2, 2, 1, 'b'), (3, 2, 1, 'c'), (4, NULL, 1, 'd'), (5, 1, 2, 'e');
INSERT INTO reader VALUES (1, 1), (2, 1), (2, 1), (NULL, 1), (4, 3), (5, 1);
";

const POLICY: &str = r#"
- {data_type: Model, model: memo, tenant_field: org}
- {data_type: Group, identifier: staff, name: Staff, access_rights: {"*": {methods: [GET, POST, PATCH]}}}
- {data_type: RecordRule, identifier: docs, name: Docs, model: doc, rule: 'Q(org=1) & (Q(owner_id=uid) | Q(reader__user_id=uid))'}
- {data_type: RecordRule, identifier: memos, name: Small, model: memo, rule: Q(size__lt=100)}
"#;

fn user(world: &World, id: i32) -> GuardedConnection {
    world.guard.connect(Principal::builder(id).groups(["staff"]).tenant(7).build())
}

fn gathers(db: &GuardedConnection, sql: &str) -> bool {
    let sent = db.rewrite(&Statement::from_string(db.get_database_backend(), sql)).unwrap();
    sent.iter().any(|statement| is_gathering(&statement.sql))
}

/// The plain form asks whether a reader exists for each row.
fn is_gathering(sql: &str) -> bool {
    !sql.contains("EXISTS")
}

#[tokio::test]
async fn plans_grow_with_shapes_and_stay_within_their_bound() {
    on_each_database(async |scratch| {
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, |builder| {
            builder.cache_bytes(256 << 10)
        })
        .await;
        for id in 1..50 {
            rows(&user(&world, id), "SELECT id FROM doc").await;
        }
        assert_eq!(world.guard.cache_stats().plans, 1);
        for n in 0..2000 {
            gathers(&user(&world, 1), &format!("SELECT {n} FROM doc"));
        }
        let stats = world.guard.cache_stats();
        assert!(stats.plans > 1 && stats.bytes <= 256 << 10, "{stats:?}");
    })
    .await;
}

#[tokio::test]
async fn keys_are_gathered_only_for_a_table_that_must_find_its_own_rows() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = user(&world, 1);
        for (sql, gathering, expected) in [
            ("SELECT id FROM doc", true, &["1", "2"][..]),
            ("SELECT COUNT(*) FROM (SELECT id FROM doc WHERE title <> 'z') d", true, &["2"]),
            ("SELECT id FROM doc ORDER BY id DESC LIMIT 1", true, &["2"]),
            ("SELECT id FROM doc WHERE title = 'b'", true, &["2"]),
            ("SELECT d.id FROM doc d RIGHT JOIN reader r ON r.doc_id = d.id AND r.user_id > 2 WHERE r.user_id > 2", true, &["NULL"]),
            ("SELECT id FROM doc WHERE id IN (2, 3)", false, &["2"]),
            ("SELECT id FROM doc WHERE owner_id = 2", false, &["2"]),
            ("SELECT DISTINCT d.id FROM reader r JOIN doc d ON d.id = r.doc_id", false, &["1", "2"]),
        ] {
            assert_eq!(gathers(&db, sql), gathering, "{sql}");
            assert_eq!(rows(&db, sql).await, expected, "{sql}");
        }
        assert!(!gathers(&db, "SELECT id FROM doc FOR UPDATE"));
        assert_eq!(rows(&user(&world, 3), "SELECT id FROM doc").await, ["4"]);
    })
    .await;
}

#[tokio::test]
async fn a_caller_who_sees_much_gets_the_plain_form_after_a_slow_read() {
    on_each_database(async |scratch| {
        let sent = Arc::new(Mutex::new(Vec::new()));
        let (mut raw, log) = (scratch.connect().await, sent.clone());
        raw.set_metric_callback(move |info| {
            // Makes every read slow.
            if info.statement.sql.contains(".id FROM") {
                std::thread::sleep(std::time::Duration::from_millis(40));
                log.lock().unwrap().push(is_gathering(&info.statement.sql));
            }
        });
        let world = World::with(raw, SCHEMA, POLICY, |builder| builder).await;
        sent.lock().unwrap().clear();
        for _ in 0..2 {
            assert_eq!(rows(&user(&world, 1), "SELECT id FROM doc").await, ["1", "2"]);
            assert!(rows(&user(&world, 9), "SELECT id FROM doc").await.is_empty());
        }
        assert_eq!(std::mem::take(&mut *sent.lock().unwrap()), [true, true, false, true]);

        let transaction = user(&world, 2).begin().await.unwrap();
        for _ in 0..2 {
            assert_eq!(rows(&transaction, "SELECT id FROM doc ORDER BY id LIMIT 1").await, ["2"]);
        }
        assert_eq!(*sent.lock().unwrap(), [true, false]);
    })
    .await;
}

#[tokio::test]
async fn a_page_in_key_order_is_the_same_as_that_part_of_all_the_rows() {
    const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER, org INTEGER, size INTEGER);
CREATE TABLE label (doc_id INTEGER, tag INTEGER, FOREIGN KEY (doc_id) REFERENCES doc (id));
CREATE INDEX doc_owner ON doc (owner_id, id);
CREATE INDEX label_tag ON label (tag, doc_id);
";
    const POLICY: &str = r#"
- {data_type: Group, identifier: staff, name: Staff, access_rights: {"*": {methods: [GET]}}}
- {data_type: RecordRule, identifier: docs, model: doc, rule: 'Q(org=1) & (Q(owner_id=uid) | Q(label__tag__in=[1, 2, 3]))'}
"#;
    on_each_database(async |scratch| {
        let docs = (1..=90).map(|id| format!("({id}, {}, {}, {})", id % 7, id % 2, id % 5));
        // Some rows have a tag twice, and some labels are on no row.
        let labels = (1..=90).chain(60..=90).map(|id| format!("({id}, {}), (NULL, 1)", id % 11));
        let [docs, labels] = [docs.collect::<Vec<_>>(), labels.collect()].map(|all| all.join(", "));
        let schema =
            format!("{SCHEMA}INSERT INTO doc VALUES {docs};\nINSERT INTO label VALUES {labels};\n");
        let world = World::new(scratch, &schema, POLICY).await;
        let visible =
            "(SELECT * FROM doc WHERE org = 1 AND (owner_id = 1 OR id % 11 IN (1, 2, 3)))";
        for (list, rest, stops_early) in [
            ("*", "ORDER BY id LIMIT 3", true),
            ("d.id", "ORDER BY d.id DESC LIMIT 4", true),
            ("id", "ORDER BY id DESC LIMIT 2 OFFSET 5", true),
            ("id", "ORDER BY id LIMIT 9223372036854775807 OFFSET 5", true),
            ("id", "WHERE size = 3 AND d.id < 80 ORDER BY id DESC LIMIT 2", true),
            ("size AS id", "ORDER BY id LIMIT 3", false),
            ("DISTINCT id", "ORDER BY id LIMIT 3", false),
            ("id, COUNT(*) OVER ()", "ORDER BY id LIMIT 2", false),
            ("id", "WHERE size > (SELECT 2) ORDER BY id LIMIT 2", false),
        ] {
            let (db, sql) = (user(&world, 1), format!("SELECT {list} FROM doc d {rest}"));
            let expected =
                rows(&world.raw, &format!("SELECT {list} FROM {visible} d {rest}")).await;
            assert!(expected.len() > 1, "{sql}");
            assert_eq!(rows(&db, &sql).await, expected, "{sql}");
            let sent = db.rewrite(&Statement::from_string(world.backend(), &sql)).unwrap();
            let postgres = world.backend() == DbBackend::Postgres;
            assert_eq!(
                str::contains(&sent[0].sql, "SELECT TRUE"),
                stops_early && postgres,
                "{sql}"
            );
        }
    })
    .await;
}

fn memos(ids: std::ops::Range<i32>, size: impl Fn(i32) -> i32) -> InsertStatement {
    let mut insert = Query::insert().into_table("memo").columns(["id", "size"]).to_owned();
    for id in ids {
        insert.values_panic([id.into(), Expr::val(size(id)).cast_as("DECIMAL")]);
    }
    insert
}

#[tokio::test]
async fn batches_of_any_size_share_a_plan_and_every_row_is_checked() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = user(&world, 1);
        for ids in [0..3, 3..7, 7..60] {
            let count = ids.len() as u64;
            assert_eq!(db.execute(&memos(ids, |id| id + 1)).await.unwrap().rows_affected(), count);
        }
        for bad in 60..65 {
            denied(db.execute(&memos(60..65, |id| if id == bad { 100 } else { 0 })).await);
        }
        assert_eq!(world.guard.cache_stats().plans, 1);
        let stored = "SELECT COUNT(*), MAX(id) FROM memo WHERE size = id + 1 AND org = 7";
        assert_eq!(rows(&world.raw, stored).await, ["60|59"]);

        // A parameter after the rows, and rows that are not alike, take the long way.
        let mut upsert = memos(58..62, |_| 5);
        db.execute(upsert.on_conflict(OnConflict::column("id").value("size", 6).to_owned()))
            .await
            .unwrap();
        let mut unlike = memos(62..65, |_| 5);
        db.execute(unlike.values_panic([65.into(), 8.into()])).await.unwrap();
        let sizes = rows(&world.raw, "SELECT id, size FROM memo WHERE id > 57").await;
        assert_eq!(sizes, ["58|6", "59|6", "60|5", "61|5", "62|5", "63|5", "64|5", "65|8"]);
    })
    .await;
}

#[tokio::test]
async fn a_key_that_the_database_does_not_enforce_finds_no_hidden_row() {
    crate::support::on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let twin = format!("{SCHEMA}CREATE TABLE old_doc () INHERITS (doc);\nINSERT INTO old_doc VALUES (1, 2, 2, 'twin');\n");
        let world = World::new(scratch, &twin, POLICY).await;
        assert_eq!(world.backend(), DbBackend::Postgres);
        let db = user(&world, 1);
        assert!(!gathers(&db, "SELECT id FROM doc"));
        assert_eq!(write(&db, "UPDATE doc SET title = 'y' ORDER BY id LIMIT 1").await, Ok(1));
        assert_eq!(rows(&world.raw, "SELECT title FROM doc WHERE id = 1").await, ["twin", "y"]);
        assert_eq!(write(&db, "UPDATE doc SET title = 'z' WHERE id = 1").await, Ok(1));
        assert_eq!(rows(&world.raw, "SELECT title FROM doc WHERE id = 1").await, ["twin", "z"]);
    })
    .await;
}

#[tokio::test]
async fn a_prepared_write_over_a_bracketed_join_runs_again() {
    on_each_database(async |scratch| {
        let db = user(&World::new(scratch, SCHEMA, POLICY).await, 1);
        let update = "UPDATE reader SET user_id = 1 WHERE doc_id IN (SELECT d.id FROM doc d \
                      JOIN (doc a JOIN reader r ON r.doc_id = a.id) ON d.id = a.id \
                      WHERE d.org IN (SELECT e.org FROM doc e WHERE e.owner_id = a.owner_id))";
        for _ in 0..3 {
            assert_eq!(write(&db, update).await, Ok(3));
        }
    })
    .await;
}
