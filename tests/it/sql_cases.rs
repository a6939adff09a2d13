//! The statements in `tests/cases/sql`, through the library.

use rowguard::{Error, GuardBuilder};
use sea_orm::{ConnectionTrait, DbBackend, TransactionTrait};
use serde::Deserialize;
use serde_json::Value as Json;

use crate::support::{Scratch, World, on_each_database, on_server, rows, try_rows, write};

pub const SCHEMA: &str = include_str!("../cases/sql/schema.sql");
pub const POLICY: &str = include_str!("../cases/sql/security/security.yaml");
pub const TABLES: [&str; 7] =
    ["project", "employee", "task", "team_member", "note", "report", "vault"];

#[derive(Deserialize)]
pub struct Case {
    pub name: String,
    pub sql: String,
    on: Option<Vec<String>>,
    /// A read's rows. `None` where it is refused.
    pub rows: Option<Vec<Vec<Json>>>,
    /// A write's count. `None` where it is refused.
    pub rows_affected: Option<u64>,
    /// An unguarded statement that leaves the same data.
    #[serde(default)]
    pub same_as: String,
}

pub fn reads(backend: DbBackend) -> Vec<Case> {
    cases(include_str!("../cases/sql/reads.json"), backend)
}

pub fn writes(backend: DbBackend) -> Vec<Case> {
    cases(include_str!("../cases/sql/writes.json"), backend)
}

fn cases(json: &str, backend: DbBackend) -> Vec<Case> {
    let name = match backend {
        DbBackend::Postgres => "postgres",
        DbBackend::MySql => "mysql",
        _ => "sqlite",
    };
    let mut cases: Vec<Case> = serde_json::from_str(json).unwrap();
    cases.retain(|case| case.on.as_ref().is_none_or(|on| on.iter().any(|each| each == name)));
    cases
}

/// Rows of JSON values, in the form of [`rows`].
pub fn as_text(rows: &[Vec<Json>]) -> Vec<String> {
    let cell = |value: &Json| match value {
        Json::Null => "NULL".to_owned(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    };
    let mut rows: Vec<_> =
        rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join("|")).collect();
    rows.sort();
    rows
}

/// Every row of every table.
pub async fn dump(db: &impl ConnectionTrait) -> Vec<Vec<String>> {
    let mut tables = Vec::new();
    for table in TABLES {
        tables.push(rows(db, &format!("SELECT * FROM {table}")).await);
    }
    tables
}

fn is_refusal(error: sea_orm::DbErr) -> bool {
    matches!(error.into(), Error::Denied(_) | Error::Unsupported(_))
}

#[tokio::test]
async fn reads_give_their_stated_rows() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("staff_user");
        for case in reads(world.backend()) {
            let found = try_rows(&db, &case.sql).await;
            match &case.rows {
                Some(expected) => assert_eq!(found, Ok(as_text(expected)), "{}", case.name),
                None => assert!(found.is_err_and(is_refusal), "{}", case.name),
            }
        }
    })
    .await;
}

/// Each case runs in a transaction that is rolled back, and so starts from the same data.
async fn check_writes(world: &World, cases: Vec<Case>) {
    let db = world.user("staff_user");
    for case in cases {
        let reference = world.raw.begin().await.unwrap();
        if !case.same_as.is_empty() {
            write(&reference, &case.same_as).await.unwrap();
        }
        let expected = dump(&reference).await;
        reference.rollback().await.unwrap();

        let transaction = db.begin().await.unwrap();
        let done = write(&transaction, &case.sql).await;
        match case.rows_affected {
            Some(count) => assert_eq!(done, Ok(count), "{}", case.name),
            None => assert!(done.is_err_and(is_refusal), "{}", case.name),
        }
        assert_eq!(rowguard::elevate(dump(&transaction)).await, expected, "{}", case.name);
        transaction.rollback().await.unwrap();
    }
}

#[tokio::test]
async fn writes_leave_their_stated_data() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        check_writes(&world, writes(world.backend())).await;
    })
    .await;
}

#[tokio::test]
async fn writes_hold_with_only_what_mysql_has() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let world =
            World::with(scratch.connect().await, SCHEMA, POLICY, GuardBuilder::assume_mysql).await;
        let mut cases = writes(world.backend());
        // Without `RETURNING` its rows could not be found again, so there it must be refused.
        let from_select =
            cases.iter_mut().find(|case| case.name == "insert from a select").unwrap();
        (from_select.rows_affected, from_select.same_as) = (None, String::new());
        check_writes(&world, cases).await;
    })
    .await;
}

#[tokio::test]
async fn refused_writes_leave_nothing_outside_a_transaction() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let before = dump(&world.raw).await;
        for case in writes(world.backend()).into_iter().filter(|case| case.rows_affected.is_none())
        {
            assert!(
                write(&world.user("staff_user"), &case.sql).await.is_err_and(is_refusal),
                "{}",
                case.name
            );
            assert_eq!(dump(&world.raw).await, before, "{}", case.name);
        }
    })
    .await;
}
