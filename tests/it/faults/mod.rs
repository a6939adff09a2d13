//! Servers that die, lag or run short. Each test starts its own on loopback, so they are ignored
//! unless `scripts/faults` runs them.

mod cluster;
mod galera;
mod outages;
mod pools;
mod relay;
pub mod server;

use std::time::Duration;

/// Waits for something that must come about. The limit only keeps a failure from hanging.
async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    let waited = tokio::time::timeout(Duration::from_secs(90), wait).await;
    waited.unwrap_or_else(|_| panic!("gave up waiting until {what}"));
}
