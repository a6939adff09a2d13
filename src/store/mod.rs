//! The policy in force: where it is kept, how it changes, and how fresh it is.

mod attempts;
pub(crate) mod audit;
pub(crate) mod batch;
pub(crate) mod change;
mod current;
mod entry;
mod facts;
mod handle;
pub(crate) mod history;
mod hold_back;
pub(crate) mod invites;
pub(crate) mod links;
mod purge;
mod refresh;
mod reload;
mod report;
mod retire;
pub(crate) mod rows;
mod sync;
mod tables;
mod templates;
mod version;
mod writer;

pub(crate) use attempts::Attempts;
pub(crate) use audit::{Audit, Findings};
pub(crate) use facts::Facts;
use handle::Source;
pub(crate) use handle::{Settings, Store};
pub(crate) use reload::Hint;
pub use reload::SchemaReport;
pub use report::{SyncConflict, SyncReport};
pub(crate) use templates::with_registered;
pub(crate) use writer::{Writer, begin};

#[cfg(test)]
mod tests;
