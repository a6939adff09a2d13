//! Policies: their records, and loading them from files.

pub(crate) mod compiled;
mod snapshot;
mod terms;

pub(crate) use snapshot::Snapshot;
pub use terms::{FieldAccess, Flag, Flags, Level, Mechanism, ShareAccess, Tier};
