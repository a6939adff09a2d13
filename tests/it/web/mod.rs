//! The axum layer, the REST routes and the console, through a router.

pub mod client;
#[cfg(feature = "admin")]
mod console;
#[cfg(feature = "admin")]
mod contract;
#[cfg(feature = "admin")]
mod desk;
mod layer;
#[cfg(feature = "admin")]
mod rest;
