//! The integration tests, in one binary because linking is slow.
//!
//! Each runs on SQLite, and on the servers whose URLs are in `ROWGUARD_TEST_POSTGRES` and
//! `ROWGUARD_TEST_MYSQL`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

#[cfg(feature = "cli")]
mod cli;
mod elevation;
mod orm;
mod sql_cases;
mod statements;
mod transactions;
