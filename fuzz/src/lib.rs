//! What the fuzz targets share: guards over one small schema.

pub mod leaks;
#[path = "../../tests/it/support/scratch.rs"]
#[allow(dead_code)]
mod scratch;

use std::cell::RefCell;
use std::sync::LazyLock;

use rowguard::Guard;
use rowguard::policy::Policy;
use sea_orm::{ConnectionTrait, Database, DatabaseConnection};
use tokio::runtime::{Builder, Runtime};

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
    RUNTIME.block_on(work)
}

/// A guard over a database in memory, which has a few rows.
pub fn sqlite() -> Guard {
    block_on(async {
        let mut options = sea_orm::ConnectOptions::new("sqlite::memory:");
        // The database lives only as long as its connection.
        options.idle_timeout(None).max_lifetime(None).sqlx_logging(false);
        guard(Database::connect(options).await.unwrap()).await
    })
}

/// A guard for each dialect. The servers' databases are dropped once their catalogs are read, so
/// these guards can only rewrite.
pub fn dialects() -> Vec<Guard> {
    let guards = RefCell::new(vec![sqlite()]);
    for variable in ["ROWGUARD_TEST_POSTGRES", "ROWGUARD_TEST_MYSQL"] {
        block_on(scratch::on_server(variable, async |scratch| {
            let guard = guard(scratch.connect().await).await;
            guards.borrow_mut().push(guard);
        }));
    }
    assert_eq!(guards.borrow().len(), 3, "set ROWGUARD_TEST_POSTGRES and ROWGUARD_TEST_MYSQL");
    guards.into_inner()
}

async fn guard(db: DatabaseConnection) -> Guard {
    for statement in include_str!("../schema.sql").lines() {
        db.execute_unprepared(statement).await.unwrap();
    }
    let policy = Policy::from_yaml(include_str!("../policy.yaml")).unwrap();
    // With no cache, an input covers the same code each time.
    Guard::builder(db).discover().migrate().policy(policy).cache_bytes(1).build().await.unwrap()
}
