//! The guard, and the connections that it hands out.

pub(crate) mod answers;
mod atomic;
mod builder;
mod cache;
mod call;
mod callers;
mod connection;
mod density;
mod executor;
#[cfg(fuzzing)]
mod fuzzing;
mod handle;
mod jobs;
mod reply;
mod repository;
mod returning;
mod script;
mod send;
mod session;
mod staged;
mod transaction;
mod trial;
mod write;

pub(crate) use atomic::Atomic;
pub use builder::GuardBuilder;
pub use cache::CacheStats;
pub(crate) use call::Call;
pub use connection::GuardedConnection;
pub use executor::{DatabaseExecutor, IntoDatabaseExecutor};
pub use handle::Guard;
pub(crate) use handle::Setup;
pub use jobs::{Job, Jobs};
pub use repository::{Repository, Share, ShareWith};
pub use session::Guarded;
pub use transaction::GuardedTransaction;
