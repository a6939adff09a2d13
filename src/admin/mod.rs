//! Checked changes to the policy, and to who is in a project.
//!
//! Every call is made as the connection's caller, stays inside their tenant, and gives nobody more
//! than the caller holds.
//!
//! ```no_run
//! use rowguard::admin::Admin;
//! use rowguard::policy::{AccessRights, DataAccess, Group, Method};
//!
//! # async fn example(db: rowguard::GuardedConnection) -> Result<(), rowguard::Error> {
//! let admin = Admin::new(&db);
//! let viewer = Group::new("viewer").rights("ticket", AccessRights::new().methods([Method::Get]));
//! let stored = admin.create(viewer).await?;
//! admin.update(stored.record.name("Ticket viewers"), stored.revision).await?;
//! admin.assign("ann", DataAccess::new("viewer")).await?;
//! # Ok(()) }
//! ```

pub(crate) mod actor;
mod assignments;
mod audit;
mod edit;
mod limits;
mod page;
mod projects;
mod records;
mod resource;

pub use audit::AuditEntry;
pub use page::{Listing, Page};
pub use projects::{
    FlagChoices, Invite, InviteError, InviteStatus, InviteToken, InvitedProject, IssuedInvite,
    Member, NewInvite,
};
pub use records::Stored;
pub use resource::{Action, Managed, Resource};

use crate::{Guarded, GuardedConnection, GuardedTransaction};

/// The administration API, for one caller.
///
/// Calls about records need a stored policy and a connection, because each change has a
/// transaction of its own. Calls about projects also work with a fixed policy, and in a transaction.
#[derive(Clone, Debug)]
pub struct Admin<'a> {
    db: Guarded<'a>,
    tenant: Option<String>,
}

impl<'a> Admin<'a> {
    /// Administers as the caller of a guarded connection or transaction.
    pub fn new(db: impl Into<Guarded<'a>>) -> Self {
        Admin { db: db.into(), tenant: None }
    }

    /// Works in the tenant with this identifier, for a caller who reaches several: identifiers
    /// are looked up there, lists are narrowed to it, and new records belong to it.
    #[must_use]
    pub fn in_tenant(&self, identifier: impl Into<String>) -> Self {
        Admin { db: self.db, tenant: Some(identifier.into()) }
    }

    /// Whether the caller has the right to a kind of call, for menus. It needs no query.
    pub fn may(&self, action: Action, resource: Resource) -> bool {
        self.db.call().is_ok_and(|call| actor::admit(&call, action, resource).is_ok())
    }
}

impl GuardedConnection {
    /// The administration API, as this connection's caller.
    pub fn admin(&self) -> Admin<'_> {
        Admin::new(self)
    }
}

impl GuardedTransaction {
    /// The administration API, for calls about projects inside this transaction.
    pub fn admin(&self) -> Admin<'_> {
        Admin::new(self)
    }
}
