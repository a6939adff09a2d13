//! What rowguard is specified to do, in plain Rust over rows in memory. Nothing here uses rowguard.

pub mod access;
mod field_rule;
pub mod link;
mod lookup;
mod reference;
mod rule;
pub mod twin;
pub mod write;
