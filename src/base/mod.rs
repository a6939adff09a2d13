//! The vocabulary that every other layer shares.

pub(crate) mod clock;
pub(crate) mod diagnostic;
pub(crate) mod digest;
pub(crate) mod error;
pub(crate) mod hint;
pub(crate) mod id;
pub(crate) mod limits;
pub(crate) mod lint;
pub(crate) mod op;
pub(crate) mod summary;
