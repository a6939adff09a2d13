//! Decisions as SQL: conditions, stand-ins, checks, and rows named by their keys.

pub(super) mod check;
pub(super) mod compare;
pub(super) mod condition;
pub(super) mod gather;
pub(super) mod keys;
pub(super) mod mask;
pub(super) mod page;
pub(super) mod probe;
