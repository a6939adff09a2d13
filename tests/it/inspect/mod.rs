//! The tools for a policy's author, as library calls.

mod acceptance;
mod check;
mod diff;
mod explain;
mod hints;
mod misreading;
mod scenarios;
mod slips;
mod walls;

use rowguard::GuardBuilder;

use crate::support::{Scratch, World};

pub const SCOPES_SCHEMA: &str = include_str!("../../cases/scopes/schema.sql");
pub const SCOPES_POLICY: &str = include_str!("../../cases/scopes/security/security.yaml");

/// A world whose policy is in the store.
pub async fn stored(scratch: &Scratch, schema: &str, policy: &str) -> World {
    World::with(scratch.connect().await, schema, policy, GuardBuilder::stored_policy).await
}

/// Runs `test` on SQLite alone, for what no database changes.
pub async fn on_sqlite(test: impl AsyncFn(&Scratch)) {
    let folder = tempfile::tempdir().unwrap();
    test(&Scratch { url: format!("sqlite://{}/db?mode=rwc", folder.path().display()) }).await;
}
