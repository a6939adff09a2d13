//! Large inputs below the limits work. `benches/limits` measures them, and those past the limits.

mod work;

use rowguard::Principal;
use sea_orm::{DatabaseConnection, DbBackend, Statement};
use work::Work;

use crate::support::*;

async fn works(work: Work, size: i32) {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        work::create_tables(&raw).await;
        work::reset(&raw).await;
        work.run(&raw, size).await;
    })
    .await;
}

#[tokio::test]
async fn ten_thousand_rows_are_inserted_with_their_tenant() {
    works(Work::Insert, 10_000).await;
}

#[tokio::test]
async fn ten_thousand_rows_are_inserted_with_their_tag() {
    works(Work::InsertTagged, 10_000).await;
}

#[tokio::test]
async fn a_statement_has_nine_hundred_alternatives() {
    works(Work::OrInStatement, 900).await;
}

#[tokio::test]
async fn a_rule_has_nine_hundred_alternatives() {
    works(Work::OrInRule, 900).await;
}

#[tokio::test]
async fn a_caller_has_fifty_thousand_tags() {
    works(Work::Tags, 50_000).await;
}

#[tokio::test]
async fn a_statement_has_a_hundred_levels_of_brackets() {
    works(Work::Brackets, 100).await;
}

#[tokio::test]
async fn a_rule_has_a_hundred_levels_of_brackets() {
    works(Work::BracketsInRule, 100).await;
}

/// A hundred levels, or as many as the database allows without a guard.
async fn deepest(raw: &DatabaseConnection, statement: fn(i32) -> String) -> i32 {
    for levels in (20..=100).rev() {
        if try_rows(raw, &statement(levels)).await.is_ok() {
            println!("{levels} levels");
            return levels;
        }
    }
    panic!("the statement is wrong: {}", statement(1));
}

#[tokio::test]
async fn subqueries_nest_as_deep_as_the_database_allows() {
    on_each_database(async |scratch| {
        let raw = scratch.connect().await;
        work::create_tables(&raw).await;
        work::reset(&raw).await;
        Work::DerivedTables.run(&raw, deepest(&raw, work::derived_tables).await).await;
        let levels = deepest(&raw, work::subqueries).await;
        // SQLite's limit is on the depth of the expressions, to which each condition adds.
        let sqlite = raw.get_database_backend() == DbBackend::Sqlite;
        Work::Subqueries.run(&raw, if sqlite { 20 } else { levels }).await;
    })
    .await;
}

#[tokio::test]
async fn the_cache_keeps_to_its_size() {
    const BYTES: u64 = 256 << 10;
    let policy = "{data_type: Group, identifier: team, features: [item.list]}";
    on_each_database(async |scratch| {
        let schema = "CREATE TABLE item (id INTEGER PRIMARY KEY)";
        let raw = scratch.connect().await;
        let world = World::with(raw, schema, policy, |builder| builder.cache_bytes(BYTES)).await;
        let db = world.guard.connect(Principal::builder(1).groups(["team"]).build());
        for n in 0..500 {
            let sql = format!("SELECT '{}' FROM item", "x".repeat(n * 20));
            db.rewrite(&Statement::from_string(world.backend(), sql)).unwrap();
            assert!(world.guard.cache_stats().bytes <= BYTES);
        }
        assert!(world.guard.cache_stats().plans > 0);
    })
    .await;
}
