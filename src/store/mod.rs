//! The policy in force: where it is kept, how it changes, and how fresh it is.

pub(crate) mod audit;
mod batch;
pub(crate) mod links;

pub(crate) use audit::Audit;
