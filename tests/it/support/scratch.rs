//! An empty database for each test, on each kind of server.

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::time::Duration;

use futures_util::FutureExt;
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend};

/// An empty database of a test's own.
pub struct Scratch {
    pub url: String,
}

impl Scratch {
    /// A pool of one connection, so that code which needs a second fails the test.
    pub async fn connect(&self) -> DatabaseConnection {
        self.pool(1).await
    }

    pub async fn pool(&self, connections: u32) -> DatabaseConnection {
        let mut options = ConnectOptions::new(&self.url);
        options
            .max_connections(connections)
            .acquire_timeout(Duration::from_secs(30))
            .sqlx_logging(false);
        Database::connect(options).await.expect("the test database is unreachable")
    }
}

/// Runs `test` on SQLite and on each server that is named, in a database that is dropped after it.
/// A failure on one does not hide how the others fare.
pub async fn on_each_database(test: impl AsyncFn(&Scratch)) {
    let mut outcomes = Vec::new();
    if cfg!(feature = "sqlite") {
        println!("on SQLite");
        let folder = tempfile::tempdir().unwrap();
        let scratch = Scratch { url: format!("sqlite://{}/db?mode=rwc", folder.path().display()) };
        outcomes.push(AssertUnwindSafe(test(&scratch)).catch_unwind().await);
    }
    for variable in ["ROWGUARD_TEST_POSTGRES", "ROWGUARD_TEST_MYSQL"] {
        outcomes.push(AssertUnwindSafe(on_server(variable, &test)).catch_unwind().await);
    }
    if let Some(panic) = outcomes.into_iter().find_map(Result::err) {
        resume_unwind(panic);
    }
}

/// Runs `test` on the server whose URL is in `variable`, if there is one.
pub async fn on_server(variable: &str, test: impl AsyncFn(&Scratch)) {
    let Some(url) = std::env::var(variable).ok().filter(|url| !url.is_empty()) else { return };
    println!("on {variable}");
    let name = format!("rowguard_test_{:x}", getrandom::u64().unwrap());
    let (address, query) = url.split_at(url.find('?').unwrap_or(url.len()));
    let (host, _) = address.rsplit_once('/').expect("the URL names no database");
    let scratch = Scratch { url: format!("{host}/{name}{query}") };
    let server = Scratch { url }.connect().await;
    server.execute_unprepared(&format!("CREATE DATABASE {name}")).await.unwrap();

    let outcome = AssertUnwindSafe(test(&scratch)).catch_unwind().await;

    if server.get_database_backend() == DbBackend::Postgres {
        server.execute_unprepared(&format!("DROP DATABASE {name} WITH (FORCE)")).await.unwrap();
    } else {
        // A transaction that a failed test left open would block the drop.
        let sessions = format!(
            "SELECT CONCAT('KILL ', id) FROM information_schema.processlist WHERE db = '{name}'"
        );
        let sessions = sea_orm::Statement::from_string(DbBackend::MySql, sessions);
        for session in server.query_all_raw(sessions).await.unwrap() {
            let _ =
                server.execute_unprepared(&session.try_get_by_index::<String>(0).unwrap()).await;
        }
        server.execute_unprepared(&format!("DROP DATABASE {name}")).await.unwrap();
    }
    outcome.unwrap_or_else(|panic| resume_unwind(panic));
}
