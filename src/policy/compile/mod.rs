use std::sync::Arc;

use super::compiled::{Compiled, Profile, RowFact};
use super::{Policy, Record, Snapshot, User};
use crate::Diagnostics;
use crate::schema::Schema;

/// A valid policy.
#[derive(Debug)]
pub(crate) struct Loaded {
    pub snapshot: Snapshot,
    /// One for each `RowTag`, `RowShare` and `ProjectMember` of `records`, in their order.
    pub facts: Vec<RowFact>,
    /// What the store keeps: the policy's records in their order, normalised.
    pub records: Vec<Record>,
}

pub(crate) fn compile(_: &Policy, _: &Arc<Schema>) -> Result<Loaded, Diagnostics> {
    Err(Diagnostics::unavailable())
}

pub(crate) fn compile_user(_: &User, _: &Compiled) -> Result<Profile, Diagnostics> {
    Err(Diagnostics::unavailable())
}
