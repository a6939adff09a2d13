//! The text that is sent for typical statements. A change to it shows here, to be read.

use std::fmt::Write;

use rowguard::GuardBuilder;
use sea_orm::DbBackend;

use crate::support::{Scratch, World, on_each_database, on_server};

#[path = "../cases/typical/mod.rs"]
mod typical;

async fn sent(scratch: &Scratch, adjust: fn(GuardBuilder) -> GuardBuilder) -> (DbBackend, String) {
    let world =
        World::with(scratch.connect().await, typical::SCHEMA, typical::POLICY, adjust).await;
    let (db, mut text) = (world.user("ann"), String::new());
    for statement in typical::statements(world.backend()) {
        writeln!(text, "-- {}", statement.sql).unwrap();
        match db.rewrite(&statement) {
            Ok(all) => all.iter().for_each(|each| writeln!(text, "{};", each.sql).unwrap()),
            Err(error) => writeln!(text, "{error}").unwrap(),
        }
        text.push('\n');
    }
    (world.backend(), text)
}

#[tokio::test]
async fn typical_statements() {
    on_each_database(async |scratch| {
        let (backend, text) = sent(scratch, |builder| builder).await;
        let name = match backend {
            DbBackend::Postgres => "postgres",
            DbBackend::MySql => "mariadb",
            _ => "sqlite",
        };
        insta::assert_snapshot!(name, text);
    })
    .await;
}

#[tokio::test]
async fn typical_statements_with_only_what_mysql_has() {
    on_server("ROWGUARD_TEST_MYSQL", async |scratch: &Scratch| {
        let (_, text) = sent(scratch, GuardBuilder::assume_mysql).await;
        insta::assert_snapshot!("mysql", text);
    })
    .await;
}
