//! The quicker forms of checked writes give the answers of the exact ones, in fewer statements.

use std::sync::{Arc, Mutex};

use sea_orm::prelude::*;
use sea_orm::{DbBackend, Set, TransactionTrait, Unchanged};

use crate::support::{Scratch, World, denied, on_each_database, on_server, rows, write};

mod entry {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "entry")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub amount: i32,
        pub state: String,
        pub pin: Option<i32>,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const SCHEMA: &str = "
CREATE TABLE entry (id INTEGER PRIMARY KEY, amount INTEGER NOT NULL DEFAULT -1, state VARCHAR(9) NOT NULL DEFAULT 'open', pin INTEGER);
INSERT INTO entry VALUES (1, 1, 'open', 7), (2, 1, 'open', 7), (3, -1, 'open', 7);
";

const POLICY: &str = r#"
- {data_type: Group, identifier: staff, access_rights: {entry: {methods: [GET, POST, PATCH], filters: {state: open}, attribute_access: {pin: none}}}}
- {data_type: RecordRule, identifier: plus, model: entry, rule: Q(amount__gte=0)}
- {data_type: User, identifier: ann, id: 1, groups: [staff]}
"#;

type Log = Arc<Mutex<Vec<String>>>;

/// A world, and the statements that are sent in it.
async fn watched(scratch: &Scratch, settings: Option<&str>) -> (World, Log) {
    let (mut raw, sent) = (scratch.connect().await, Log::default());
    if let Some(settings) = settings {
        raw.execute_unprepared(settings).await.unwrap();
    }
    let log = sent.clone();
    raw.set_metric_callback(move |info| log.lock().unwrap().push(info.statement.sql.clone()));
    (World::with(raw, SCHEMA, POLICY, |builder| builder).await, sent)
}

fn taken(log: &Log) -> Vec<String> {
    std::mem::take(&mut log.lock().unwrap())
}

fn change(id: i32, amount: i32) -> entry::ActiveModel {
    entry::ActiveModel { id: Unchanged(id), amount: Set(amount), ..Default::default() }
}

async fn check_saving(world: &World, db: &impl ConnectionTrait) {
    let saved = entry::Model { id: 1, amount: 5, state: "open".into(), pin: None };
    // The second time, nothing changes.
    for _ in 0..2 {
        assert_eq!(change(1, 5).update(db).await, Ok(saved.clone()));
    }
    denied(change(1, -5).update(db).await);
    assert_eq!(change(3, 5).update(db).await, Err(DbErr::RecordNotUpdated));
    denied(write(db, "UPDATE entry SET amount = 3 - 2 * id").await);
    // With a subquery on its own table, MariaDB no longer assigns from left to right.
    denied(write(db, "UPDATE entry SET amount = (SELECT -MAX(amount) FROM entry)").await);
    denied(write(db, "UPDATE entry SET amount = -1 WHERE id IN (SELECT id FROM entry)").await);
    // MariaDB rounds it as it stores it.
    if world.backend() == DbBackend::MySql {
        assert_eq!(write(db, "UPDATE entry SET amount = -0.4 WHERE id = 2").await, Ok(1));
    }
    assert_eq!(rows(db, "SELECT amount FROM entry WHERE id = 1").await, ["5"]);
}

#[tokio::test]
async fn saving_a_model_takes_no_more_statements_than_it_does_unguarded() {
    on_each_database(async |scratch| {
        let (world, log) = watched(scratch, None).await;
        let db = world.user("ann");
        let transaction = db.begin().await.unwrap();
        check_saving(&world, &transaction).await;
        transaction.rollback().await.unwrap();
        check_saving(&world, &db).await;

        taken(&log);
        change(2, 8).update(&world.raw).await.unwrap();
        let bare = taken(&log).len();
        change(2, 9).update(&db).await.unwrap();
        assert_eq!(taken(&log).len(), bare);

        // It comes back even where it leaves the caller's sight.
        let close = entry::ActiveModel { state: Set("closed".into()), ..change(2, 4) };
        assert_eq!(close.update(&db).await.unwrap().state, "closed");
        assert_eq!(rows(&db, "SELECT id FROM entry").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn mariadb_checks_the_new_row_where_it_assigns_all_columns_at_once() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch| {
        let mode = "SET sql_mode = CONCAT(@@sql_mode, ',SIMULTANEOUS_ASSIGNMENT')";
        let (world, _) = watched(scratch, Some(mode)).await;
        check_saving(&world, &world.user("ann")).await;
    })
    .await;
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn sqlite_checks_rows_on_their_way_in_only_if_it_stores_them_as_they_are() {
    let (world, log) = watched(&Scratch { url: "sqlite::memory:".into() }, None).await;
    let db = world.user("ann").begin().await.unwrap();
    let insert = async |rows: &str| {
        taken(&log);
        let done =
            write(&db, &format!("INSERT INTO entry (id, state, amount) VALUES {rows}")).await;
        (done, taken(&log).iter().any(|sql| str::contains(sql, "RETURNING")))
    };
    assert_eq!(insert("(4, 'open', 0), (5, 'open', 1)").await, (Ok(2), false));
    assert_eq!(insert("(6, 'open', 0), (7, 'open', '1')").await, (Ok(2), true));
    // As text it would be above every number.
    denied(insert("(8, 'open', 0), (9, 'open', '-1')").await.0);
    denied(insert("(8, 'open', 0), (9, 'closed', 1)").await.0);
    denied(write(&db, "INSERT INTO entry (id) VALUES (8), (9)").await);
    db.commit().await.unwrap();
    assert_eq!(rows(&world.raw, "SELECT id FROM entry WHERE id > 3").await, ["4", "5", "6", "7"]);
}
