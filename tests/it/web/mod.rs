//! The axum layer, the REST routes and the console, through a router.

mod client;
mod layer;
