//! Row-level authorization for sea-orm.
//!
//! An application swaps its connection for a guarded one and keeps its queries. Every read is
//! narrowed to the rows and fields that the caller may see, every write is checked, and
//! [`elevate`] is the one way round. Whatever is unknown, empty or broken denies.
//!
//! ```
//! use rowguard::policy::Policy;
//! use rowguard::{Guard, Principal, elevate};
//! use sea_orm::{ConnectionTrait, Database};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let connection = Database::connect("sqlite::memory:").await?;
//! connection.execute_unprepared("
//!     CREATE TABLE lead (id INTEGER PRIMARY KEY, owner_id INTEGER, won BOOLEAN);
//!     INSERT INTO lead VALUES (1, 7, FALSE), (2, 8, FALSE)").await?;
//!
//! let policy = Policy::from_yaml("
//! - {data_type: Group, identifier: sales, access_rights: {lead: {methods: [GET, PATCH]}}}
//! - {data_type: RecordRule, identifier: own, name: Own, model: lead, rule: Q(owner_id=uid)}")?;
//! let guard = Guard::builder(connection).discover().policy(policy).build().await?;
//! let db = guard.connect(Principal::builder(7).groups(["sales"]).build());
//!
//! let win = "UPDATE lead SET won = TRUE";
//! assert_eq!(db.execute_unprepared(win).await?.rows_affected(), 1);
//! assert!(db.execute_unprepared("UPDATE lead SET owner_id = 8").await.is_err());
//! assert_eq!(elevate(db.execute_unprepared(win)).await?.rows_affected(), 2);
//! # Ok(()) }
//! ```
//!
//! # Where to look
//!
//! | To | Use |
//! | --- | --- |
//! | Set up | [`Guard`], [`GuardBuilder`] |
//! | Say who is calling | [`Principal`], and [`Permissions`] for what they hold |
//! | Run sea-orm code | [`GuardedConnection`], [`GuardedTransaction`] |
//! | Keep code that names sea-orm's types | [`prelude`] |
//! | See what a policy would deny, before enforcing it | [`Trial`] |
//! | Ask `can`, tag and share | [`Repository`] |
//! | Act for nobody | [`elevate`], [`Elevation`], [`Jobs`] |
//! | Write a policy | [`policy`], [`rule`] |
//! | Change it at run time | [`admin`] |
//! | Check and explain it | [`inspect`] |
//! | Serve it over HTTP | `web`, with the features `axum` and `admin` |
//!
//! The manual is in the repository's `docs/` folder.

mod base;
mod schema;

pub mod rule;

pub mod policy;

mod principal;

mod decide;

mod sql;

mod store;

mod guard;

pub mod prelude;

pub mod admin;

pub mod inspect;

#[cfg(feature = "axum")]
pub mod web;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(test)]
#[path = "../tests/it/support/scratch.rs"]
mod scratch;

pub use base::clock::Clock;
pub use base::diagnostic::{Diagnostic, Diagnostics, Severity};
pub use base::error::{Denial, Error};
pub use base::id::Id;
pub use base::op::{Op, Ops};
pub use base::summary::Summary;
pub use decide::{MergedRights, Permissions, Trial};
pub use guard::{
    CacheStats, Guard, GuardBuilder, Guarded, GuardedConnection, GuardedTransaction, Job, Jobs,
    Repository, Share, ShareWith,
};
pub use principal::{Elevation, Principal, PrincipalBuilder, elevate, with_tags};
pub use store::audit::{
    AuditEvent, AuditKind, AuditSink, ChangeAction, DatabaseAudit, TrialCause, TrialFinding,
};
pub use store::{SchemaReport, SyncConflict, SyncReport};

pub use rowguard_migration as migration;
