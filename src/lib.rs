//! Row-level authorization for sea-orm.

mod base;
mod schema;

pub mod rule;

pub mod policy;

mod principal;

pub use base::diagnostic::{Diagnostic, Diagnostics};
pub use base::error::{Denial, Error};
pub use base::id::Id;
pub use base::op::{Op, Ops};
