//! rowguard in an [axum] application. It needs the feature `axum`.
//!
//! [`GuardLayer`] names each request's caller. A handler then takes a
//! [`GuardedConnection`](crate::GuardedConnection) as an argument and returns
//! [`Error`](crate::Error), which is a response. [`Require`] keeps a route for a group or a feature.
//! With the feature `admin`, `AdminRouter` serves the administration API and its console.
//!
//! ```
//! use axum::http::request::Parts;
//! use axum::{Router, routing::delete};
//! use rowguard::web::{GuardLayer, Require};
//! use rowguard::{Error, Guard, GuardedConnection, Principal};
//! use sea_orm::ConnectionTrait;
//!
//! /// What the application's own sign-in middleware leaves on a request.
//! #[derive(Clone)]
//! struct Session {
//!     user_id: i64,
//! }
//!
//! async fn purge(db: GuardedConnection) -> Result<(), Error> {
//!     db.execute_unprepared("DELETE FROM lead WHERE stale").await?;
//!     Ok(())
//! }
//!
//! fn app(guard: Guard) -> Router {
//!     Router::new()
//!         .route("/stale-leads", delete(purge).route_layer(Require::group("sales")))
//!         .layer(GuardLayer::new(guard, |request: &Parts| {
//!             request.extensions.get::<Session>().map(|session| Principal::user(session.user_id))
//!         }))
//! }
//! ```

#[cfg(feature = "admin")]
mod admin;
mod layer;
mod problem;
mod require;
mod scope;

#[cfg(feature = "admin")]
pub use admin::AdminRouter;
pub use layer::{GuardLayer, GuardService};
pub use require::{Require, RequireService};
pub use scope::SCOPE_HEADER;
