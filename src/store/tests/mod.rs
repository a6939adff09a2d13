//! Each test runs on SQLite, and on the servers whose URLs are in `ROWGUARD_TEST_POSTGRES` and
//! `ROWGUARD_TEST_MYSQL`.

mod audit;
mod links;
mod migrations;
mod policy;

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::time::Duration;

use futures_util::FutureExt;
use rowguard_migration::{Migrator, MigratorTrait};
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend};

/// An empty database of a test's own.
struct Scratch {
    url: String,
}

impl Scratch {
    /// A pool of one connection, so that a second acquire fails the test.
    async fn connect(&self) -> DatabaseConnection {
        let mut options = ConnectOptions::new(&self.url);
        options.max_connections(1).acquire_timeout(Duration::from_secs(20));
        Database::connect(options).await.expect("the test database is unreachable")
    }

    async fn migrated(&self) -> DatabaseConnection {
        let db = self.connect().await;
        Migrator::up(&db, None).await.unwrap();
        db
    }
}

async fn on_each_database(test: impl AsyncFn(&Scratch)) {
    if cfg!(feature = "sqlite") {
        let folder = tempfile::tempdir().unwrap();
        test(&Scratch { url: format!("sqlite://{}/db?mode=rwc", folder.path().display()) }).await;
    }
    for variable in ["ROWGUARD_TEST_POSTGRES", "ROWGUARD_TEST_MYSQL"] {
        let Ok(url) = std::env::var(variable) else { continue };
        println!("on {variable}");
        let name = format!("rowguard_store_{:x}", getrandom::u64().unwrap());
        let (address, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        let (host, _) = address.rsplit_once('/').expect("the URL names no database");
        let scratch = Scratch { url: format!("{host}/{name}{query}") };
        let server = Scratch { url }.connect().await;
        server.execute_unprepared(&format!("CREATE DATABASE {name}")).await.unwrap();
        let outcome = AssertUnwindSafe(test(&scratch)).catch_unwind().await;
        let force = match server.get_database_backend() {
            DbBackend::Postgres => "WITH (FORCE)",
            _ => "",
        };
        server.execute_unprepared(&format!("DROP DATABASE {name} {force}")).await.unwrap();
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    }
}
