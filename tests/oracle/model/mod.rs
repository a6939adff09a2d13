//! What rowguard is specified to do, in plain Rust over rows in memory. Nothing here uses rowguard.

pub mod access;
mod rule;
pub mod twin;
pub mod write;
