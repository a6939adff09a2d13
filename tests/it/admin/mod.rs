//! The administration API, and the stored policy that it changes.

mod cooperation;
mod deployments;
mod escalation;
mod fields;
mod forms;
mod freshness;
mod indirect;
mod invites;
mod isolation;
mod members;
mod records;
mod released;
mod reserved;
mod standing;
mod sync;
mod tenants;
mod undoing;
mod users;

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, TimeDelta, Utc};
use rowguard::admin::{Admin, Managed, Page, Stored};
use rowguard::policy::{AccessRights, Method, Record};
use rowguard::{Clock, Error};

use crate::support::{Scratch, World, denied, rows};

/// A clock that stands still until it is moved.
#[derive(Clone)]
struct Hands(Arc<Mutex<DateTime<Utc>>>);

impl Hands {
    fn new() -> Hands {
        Hands(Arc::new(Mutex::new(day(0))))
    }

    fn set(&self, time: DateTime<Utc>) {
        *self.0.lock().unwrap() = time;
    }
}

impl Clock for Hands {
    fn now(&self) -> DateTime<Utc> {
        *self.0.lock().unwrap()
    }
}

/// Days after 2040-01-01, which is past the end of MariaDB's `TIMESTAMP`.
fn day(days: i64) -> DateTime<Utc> {
    "2040-01-01T00:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::days(days)
}

/// A stored policy on a pool of one connection, at day 0.
async fn stored(scratch: &Scratch, schema: &str, policy: &str) -> World {
    let raw = scratch.connect().await;
    World::with(raw, schema, policy, |guard| guard.stored_policy().clock(Hands::new())).await
}

fn get() -> AccessRights {
    AccessRights::new().methods([Method::Get])
}

/// Reads a record, alters it and writes it back.
async fn edit<R: Managed>(
    admin: &Admin<'_>,
    identifier: &str,
    alter: impl FnOnce(R) -> R,
) -> Result<Stored<R>, Error> {
    let stored = admin.get::<R>(identifier).await?;
    admin.update(alter(stored.record), stored.revision).await
}

async fn remove<R: Managed>(admin: &Admin<'_>, identifier: &str) -> Result<(), Error> {
    admin.delete::<R>(identifier, admin.get::<R>(identifier).await?.revision).await
}

/// The records that the caller lists, as `tenant:identifier`.
async fn names<R: Managed>(admin: &Admin<'_>) -> Vec<String> {
    let name = |stored: Stored<R>| {
        let record: Record = stored.record.into();
        format!("{}:{}", record.tenant().unwrap_or_default(), record.key().identifier)
    };
    admin.list::<R>(Page::default()).await.unwrap().items.into_iter().map(name).collect()
}

/// The error of a call that must fail, and leave the store and its log as they were.
async fn failure<T: Debug>(world: &World, call: impl Future<Output = Result<T, Error>>) -> Error {
    let state = "SELECT revision, (SELECT COUNT(*) FROM rowguard_audit) FROM rowguard_state";
    let before = rows(&world.raw, state).await;
    let error = Box::pin(call).await.expect_err("it was allowed");
    assert_eq!(rows(&world.raw, state).await, before, "{error}");
    error
}

/// A call must be denied for a reason that has these words in it.
async fn denies<T: Debug>(
    world: &World,
    call: impl Future<Output = Result<T, Error>>,
    words: &str,
) {
    let reason = denied(Err::<(), _>(failure(world, call).await)).reason;
    assert!(reason.contains(words), "`{reason}` does not have `{words}`");
}

/// The text of the error that `result` must be.
#[track_caller]
fn not_found<T: Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(error @ Error::NotFound(_)) => error.to_string(),
        other => panic!("expected nothing to be found, got {other:?}"),
    }
}

#[track_caller]
fn invalid<T: Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(Error::Invalid(message)) => message,
        other => panic!("expected it to be invalid, got {other:?}"),
    }
}
