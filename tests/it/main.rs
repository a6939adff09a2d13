//! The integration tests, in one binary because linking is slow.
//!
//! Each runs on SQLite, and on the servers whose URLs are in `ROWGUARD_TEST_POSTGRES` and
//! `ROWGUARD_TEST_MYSQL`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod admin;
#[cfg(all(feature = "axum", feature = "sqlite"))]
mod adoption;
#[cfg(feature = "cli")]
mod cli;
mod database_cases;
mod elevation;
#[cfg(all(target_os = "linux", feature = "postgres", feature = "mysql"))]
mod faults;
mod field_access;
mod field_reveals;
mod field_rules;
mod full_text;
mod functions;
mod group_merging;
mod heirs;
mod inspect;
mod large;
mod layout;
mod levels;
mod migrations;
mod optimizers;
mod orm;
mod parameters;
mod plans;
mod privileges;
mod projects;
mod races;
mod recipes;
mod references;
mod repository;
mod rule_forms;
mod rule_lookups;
mod rule_paths;
mod rule_values;
mod schema_names;
mod sent_text;
mod settings;
mod shortcuts;
mod sql_cases;
mod stand_ins;
mod statements;
mod tags;
mod tenants;
mod transactions;
mod trial;
mod triggers;
#[cfg(feature = "axum")]
mod web;
