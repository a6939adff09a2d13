//! What applications send beside single reads and writes: several at once, catalogs and settings.

use rowguard::policy::Policy;
use rowguard::{Elevation, Error, Guard, elevate};
use sea_orm::{ConnectionTrait, DbBackend, Statement, TransactionTrait};

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER, name VARCHAR(20));
CREATE TABLE tagged (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE closed (id INTEGER PRIMARY KEY);
INSERT INTO doc VALUES (1, 1, 'a'), (2, 2, 'b');
";

const POLICY: &str = "
- {data_type: Model, model: tagged, taggable: true}
- data_type: Group
  identifier: staff
  access_rights: {doc: {methods: [GET, POST, PATCH, DELETE]}, tagged: {methods: [GET, POST]}}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid)}
- {data_type: RecordRule, identifier: own_too, model: tagged, rule: Q(owner_id=uid)}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
- {data_type: User, identifier: root, id: 9, level: superuser}
";

const STATE: &str = "SELECT id, name FROM doc UNION ALL SELECT id, 'tagged' FROM tagged";

#[tokio::test]
async fn several_statements_are_each_guarded() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let script = "; UPDATE doc SET name = 'é;''x'; -- a comment; with a semicolon
            SELECT id FROM doc;; INSERT INTO tagged VALUES (1, 1); /* ; */ INSERT INTO tagged VALUES (2, 1);
            DELETE FROM doc WHERE id = 2; -- the end";
        write(&world.user("ann"), script).await.unwrap();
        assert_eq!(rows(&world.raw, STATE).await, ["1|tagged", "1|é;'x", "2|b", "2|tagged"]);

        let prepared = Statement::from_string(world.backend(), "SELECT 1; SELECT 2");
        assert!(unsupported(world.user("ann").execute_raw(prepared).await).contains("several statements"));
    })
    .await;
}

#[tokio::test]
async fn several_statements_fall_together() {
    const FIRST: &str = "UPDATE doc SET name = 'x'; INSERT INTO tagged VALUES (1, 1)";
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let ann = world.user("ann");
        for last in [
            "INSERT INTO doc VALUES (3, 2, 'c')",
            "INSERT INTO tagged VALUES (2, 2)",
            "DELETE FROM closed",
            "INSERT INTO doc VALUES (2, 1, 'taken')",
            "COMMIT",
            "DROP TABLE closed",
            "SELECT 'open",
        ] {
            let script = format!("{FIRST}; {last}");
            assert!(write(&ann, &script).await.is_err(), "{last}");
            let transaction = ann.begin().await.unwrap();
            write(&transaction, "INSERT INTO doc VALUES (9, 1, 'kept')").await.unwrap();
            assert!(write(&transaction, &script).await.is_err(), "{last}");
            assert_eq!(rows(&transaction, STATE).await, ["1|a", "9|kept"], "{last}");
            transaction.rollback().await.unwrap();
            assert_eq!(rows(&world.raw, STATE).await, ["1|a", "2|b"], "{last}");
        }
        if world.backend() == DbBackend::MySql {
            unsupported(write(&ann, &format!("{FIRST}; /*M! DELETE FROM doc */")).await);
        }
        let transaction = ann.begin().await.unwrap();
        assert_eq!(write(&transaction, FIRST).await, Ok(2));
        transaction.commit().await.unwrap();
        assert_eq!(rows(&world.raw, STATE).await, ["1|tagged", "1|x", "2|b"]);
    })
    .await;
}

#[tokio::test]
async fn several_statements_that_are_abandoned_leave_all_or_nothing() {
    const NONE: [&str; 4] = ["1|a", "2|b", "8|before", "9|after"];
    const ALL: [&str; 6] = ["1|tagged", "1|x", "2|b", "2|tagged", "8|x", "9|after"];
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let ann = world.user("ann");
        for owner in [1, 2] {
            // The first runs to its end: sqlx itself can lose its place if it is dropped while preparing.
            for waits in [usize::MAX].into_iter().chain(0..) {
                let reset = "DELETE FROM tagged;\nDELETE FROM doc WHERE id > 2;\nUPDATE doc SET name = 'a' WHERE id = 1";
                run_script(&world.raw, reset).await;
                let transaction = ann.begin().await.unwrap();
                write(&transaction, "INSERT INTO doc VALUES (8, 1, 'before')").await.unwrap();
                let script = format!("UPDATE doc SET name = 'x'; INSERT INTO tagged VALUES (1, 1); INSERT INTO tagged VALUES (2, {owner})");
                let ended = abandon(write(&transaction, &script), waits).await;
                write(&transaction, "INSERT INTO doc VALUES (9, 1, 'after')").await.unwrap();
                transaction.commit().await.unwrap();
                let left = rows(&world.raw, STATE).await;
                assert!(owner == 1 && left == ALL || left == NONE && (owner == 2 || !ended), "{waits}: {left:?}");
                if ended && waits < usize::MAX {
                    break;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn catalogs_are_read_only_inside_elevate() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let reads: &[&str] = match world.backend() {
            DbBackend::Postgres => &[
                "SELECT table_name::text FROM information_schema.tables WHERE table_schema = current_schema()",
                "SELECT relname::text FROM pg_class WHERE pg_table_is_visible(oid) AND relname = 'doc'",
                "SELECT a.attname::text, format_type(a.atttypid, a.atttypmod) FROM pg_catalog.pg_attribute a
                    JOIN pg_catalog.pg_class c ON c.oid = a.attrelid WHERE c.oid = 'doc'::regclass AND attnum > 0",
                "SELECT pg_catalog.pg_tables.tablename::text FROM pg_catalog.pg_tables, doc WHERE tablename = 'doc'",
                "SELECT count(*) FROM (SELECT * FROM pg_indexes) i WHERE i.tablename = 'doc'",
            ],
            DbBackend::MySql => &[
                "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE()",
                "SELECT c.COLUMN_NAME FROM INFORMATION_SCHEMA.COLUMNS c, doc WHERE table_schema = DATABASE() AND table_name = 'doc'",
                "SELECT COUNT(*) FROM `information_schema`.`statistics` WHERE `statistics`.`table_schema` = SCHEMA()",
            ],
            _ => &[
                "SELECT name FROM sqlite_master WHERE type = 'table'",
                "SELECT \"s\".\"name\", \"type\" FROM main.sqlite_schema s, doc WHERE tbl_name = 'doc'",
                "SELECT m.name, c.name FROM sqlite_master m JOIN pragma_table_info(m.name) c WHERE m.name = 'doc'",
            ],
        };
        let root = world.user("root");
        for sql in reads {
            let bare = rows(&world.raw, sql).await;
            assert!(!bare.is_empty(), "{sql}");
            assert_eq!(elevate(rows(&root, sql)).await, bare, "{sql}");
            assert!(try_rows(&root, sql).await.is_err(), "{sql}");
            assert!(Elevation::new("").tables(["doc"]).run(try_rows(&root, sql)).await.is_err(), "{sql}");
        }
        assert!(denied(try_rows(&root, reads[0]).await).reason.contains("`elevate()`"));
        let catalog = reads[0].split(' ').skip_while(|word| *word != "FROM").nth(1).unwrap();
        denied(elevate(write(&root, &format!("DELETE FROM {catalog}"))).await);
        for closed in ["rowguard_record", "pg_stats", "pg_stat_activity", "pg_catalog.pg_user_mappings", "information_schema.processlist", "information_schema.innodb_locks"] {
            denied(elevate(try_rows(&root, &format!("SELECT 1 FROM {closed}"))).await);
        }
    })
    .await;
}

#[tokio::test]
async fn a_setting_is_changed_only_in_a_transaction_and_if_it_is_allowed() {
    on_each_database(async |scratch| {
        let allow = |it: rowguard::GuardBuilder| {
            it.setting("statement_timeout")
                .setting("app.request")
                .setting("Lock_Wait_Timeout")
                .setting("busy_timeout")
        };
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, allow).await;
        let (set, show, value, others): (_, _, _, &[&str]) = match world.backend() {
            DbBackend::Postgres => (
                "set local statement_timeout TO '7s'; -- and\nSET LOCAL app.request = 'it''s'",
                "SELECT current_setting('statement_timeout') || current_setting('app.request')",
                "7sit's",
                &[
                    "SET statement_timeout = 1",
                    "SET LOCAL lock_timeout = 1",
                    "SET LOCAL search_path = other",
                    "SET LOCAL ROLE root",
                    "SET LOCAL app.request = 'a', 'b'",
                ],
            ),
            DbBackend::MySql => (
                "SET lock_wait_timeout = 7",
                "SELECT CONCAT(@@lock_wait_timeout)",
                "7",
                &[
                    "SET GLOBAL lock_wait_timeout = 7",
                    "SET lock_wait_timeout = (SELECT MAX(id) FROM doc)",
                    "SET lock_wait_timeout = 7, sql_mode = ''",
                    "SET app.request = 1",
                    "SET STATEMENT lock_wait_timeout = 7 FOR DELETE FROM doc",
                ],
            ),
            _ => (
                "PRAGMA busy_timeout = 7000;",
                "PRAGMA busy_timeout",
                "7000",
                &["PRAGMA foreign_keys = OFF", "PRAGMA cache_size = 1"],
            ),
        };
        let ann = world.user("ann");
        let first = set.split(';').next().unwrap();
        assert_eq!(unsupported(write(&ann, first).await), "a setting outside a transaction");
        let among_others = write(&ann, &format!("{first}; SELECT 1")).await;
        assert_eq!(among_others.is_ok(), world.backend() == DbBackend::Postgres);
        let transaction = ann.begin().await.unwrap();
        for other in others {
            unsupported(write(&transaction, other).await);
        }
        write(&transaction, set).await.unwrap();
        assert_eq!(rows(&transaction, "SELECT id FROM doc").await, ["1"]);
        if world.backend() == DbBackend::Postgres {
            assert_eq!(elevate(rows(&transaction, show)).await, [value]);
        } else {
            transaction.commit().await.unwrap();
            assert_eq!(rows(&world.raw, show).await, [value]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_setting_that_could_mislead_the_guard_cannot_be_allowed() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        for (name, allowed) in [
            ("work_mem", true),
            ("search_path", false),
            ("sql_mode", false),
            ("role", false),
            ("timezone", false),
        ] {
            let built = Guard::builder(raw.clone())
                .discover()
                .policy(Policy::new())
                .setting(name)
                .build()
                .await;
            assert_eq!(
                !matches!(built, Err(Error::Invalid(cause)) if cause.contains(name)),
                allowed
            );
        }
    })
    .await;
}
