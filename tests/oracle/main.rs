//! Generated schemas, policies, callers and statements, checked against independent oracles.
//!
//! `docs/evidence.md` has the method and the settings. SQLite always runs, and so do the servers
//! whose URLs are in `ROWGUARD_TEST_POSTGRES` and `ROWGUARD_ORACLE_MARIADB`. MariaDB has a variable
//! of its own because generated statements can crash it: `scripts/with-mariadb` starts one to spare.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code)]
#[path = "../it/support/scratch.rs"]
mod scratch;

#[cfg(feature = "sqlite")]
mod administration;
mod check;
mod dice;
mod expect;
mod form;
mod lived;
mod model;
mod native;
mod outcome;
mod probe;
mod run;
mod stage;
mod statement;
mod tally;
mod world;

use std::panic::{AssertUnwindSafe, resume_unwind};

use futures_util::FutureExt;
use sea_orm::ConnectionTrait;

use scratch::{Scratch, on_server};
use stage::Venue;

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn sqlite_agrees_with_the_oracles() {
    let folder = tempfile::tempdir().unwrap();
    let file =
        |name| Scratch { url: format!("sqlite://{}/{name}?mode=rwc", folder.path().display()) };
    run::run("SQLite", &Venue { real: &file("real"), pruned: &file("pruned"), role: None }).await;
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn administrators_gain_nothing_together() {
    administration::run().await;
}

#[tokio::test]
async fn postgres_agrees_with_the_oracles() {
    in_two_databases("ROWGUARD_TEST_POSTGRES", async |real, pruned| {
        let role = format!("rowguard_test_{:x}", getrandom::u64().unwrap());
        let create = format!("CREATE ROLE {role}; GRANT {role} TO CURRENT_USER");
        real.connect().await.execute_unprepared(&create).await.unwrap();
        let venue = Venue { real, pruned, role: Some(&role) };
        let outcome = AssertUnwindSafe(run::run("PostgreSQL", &venue)).catch_unwind().await;
        let drop = format!("DROP OWNED BY {role}; DROP ROLE {role}");
        real.connect().await.execute_unprepared(&drop).await.unwrap();
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    })
    .await;
}

#[tokio::test]
async fn mariadb_agrees_with_the_oracles() {
    in_two_databases("ROWGUARD_ORACLE_MARIADB", async |real, pruned| {
        run::run("MariaDB", &Venue { real, pruned, role: None }).await;
    })
    .await;
}

async fn in_two_databases(variable: &str, test: impl AsyncFn(&Scratch, &Scratch)) {
    on_server(variable, async |real| {
        on_server(variable, async |pruned| test(real, pruned).await).await
    })
    .await;
}
