//! Tools for the person who writes the policy.

mod cell;
mod grid;
mod query;

pub use cell::Cell;
pub use query::{Output, query};
