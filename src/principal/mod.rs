//! Who is calling, and whether the call is elevated.

mod caller;
mod elevation;
mod identity;
mod shape;
mod tagging;
mod variables;

pub(crate) use caller::Caller;
pub use elevation::{Elevation, elevate};
pub(crate) use elevation::{Lift, Lifted};
pub use identity::{Principal, PrincipalBuilder};
pub(crate) use shape::{Rights, Shape};
pub(crate) use tagging::named_tags;
pub use tagging::with_tags;
