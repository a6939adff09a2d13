//! Row-level authorization for sea-orm.

mod base;
mod schema;

pub mod rule;

pub mod policy;

mod principal;

mod decide;

mod sql;

mod store;

mod guard;

pub mod admin;

pub mod inspect;

#[cfg(feature = "axum")]
pub mod web;

#[cfg(test)]
#[path = "../tests/it/support/scratch.rs"]
mod scratch;

pub use base::clock::Clock;
pub use base::diagnostic::{Diagnostic, Diagnostics, Severity};
pub use base::error::{Denial, Error};
pub use base::id::Id;
pub use base::op::{Op, Ops};
pub use decide::{AccessRights, Permissions};
pub use guard::{
    CacheStats, Guard, GuardBuilder, Guarded, GuardedConnection, GuardedTransaction, Job, Jobs,
    Repository, Share, ShareWith,
};
pub use principal::{Elevation, Principal, PrincipalBuilder, elevate, with_tags};
pub use store::SyncReport;
pub use store::audit::{AuditEvent, AuditKind, AuditSink, ChangeAction, DatabaseAudit};

pub use rowguard_migration as migration;
