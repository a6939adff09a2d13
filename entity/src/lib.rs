//! sea-orm entities for rowguard's own tables.
//!
//! They are for reading, on a connection that is not guarded: reports, backups, an audit viewer.
//! A write through them skips validation and the revision counter, so running processes miss it.

pub mod audit;
pub mod invite;
pub mod invite_project;
mod origin;
pub mod project_member;
pub mod record;
pub mod row_share;
pub mod row_tag;
pub mod state;
pub mod synced_link;

pub use origin::Origin;
