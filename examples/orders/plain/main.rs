//! A shop, in `plain/` as it was written and in `guarded/` as `docs/adopting.md` leaves it.
//!
//! `cargo run --features axum --example orders_plain`, or `orders_guarded`.

#[path = "../entities.rs"]
mod entities;
mod routes;

type Failure = Box<dyn std::error::Error>;

/// The service, on a database of its own.
pub async fn app() -> Result<axum::Router, Failure> {
    let db = entities::database().await?;
    Ok(routes::router(db))
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("The shop is at http://{}/purchases", listener.local_addr()?);
    Ok(axum::serve(listener, app().await?).await?)
}
