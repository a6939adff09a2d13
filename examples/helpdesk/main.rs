//! A helpdesk for two tenants, with the console and a background job.
//!
//! `cargo run --example helpdesk --all-features`, then open the address that it prints.
//!
//! | Variable | Default |
//! | --- | --- |
//! | `PORT` | 3000; 0 takes any free port |
//! | `DATABASE_URL` | a SQLite file that is deleted on exit |
//!
//! The sign-in is a demo that asks for no password, so the service listens on loopback only.

mod database;
mod demo_sign_in;
mod entities;
mod job;
mod pages;
#[cfg(test)]
mod tests;
mod tickets;

use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::time::Duration;

use axum::Router;
use axum::routing::{get, post};
use rowguard::web::{AdminRouter, Require};
use rowguard::{DatabaseAudit, Guard};
use tokio::net::TcpListener;

type Failure = Box<dyn std::error::Error>;

/// How long open requests, and then the job, are given to end.
const GRACE: Duration = Duration::from_secs(5);

/// The handlers have no state: the only connection that they can reach is their caller's.
fn app(guard: &Guard) -> Router {
    Router::new()
        .route("/", get(pages::front))
        .route("/style.css", get(pages::style))
        .route("/demo-sign-in", post(demo_sign_in::choose))
        .route("/tickets", get(tickets::list).post(tickets::open))
        .route("/tickets/{id}", get(tickets::show))
        .route("/tickets/{id}/solve", post(tickets::solve))
        .route("/report", get(tickets::report).route_layer(Require::feature("reports.view")))
        .nest("/access", AdminRouter::new().home("/").build())
        .layer(demo_sign_in::layer(guard))
}

async fn run() -> Result<(), Failure> {
    let port = std::env::var("PORT").unwrap_or_else(|_| "3000".into());
    let port: u16 = port.parse().map_err(|_| format!("`PORT` is `{port}`, not a port"))?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let listener = listener.map_err(|error| format!("cannot listen on port `{port}`: {error}"))?;

    let folder = tempfile::tempdir()?;
    let url = std::env::var("DATABASE_URL")
        .unwrap_or_else(|_| format!("sqlite://{}/helpdesk.db?mode=rwc", folder.path().display()));
    let connection = database::open(&url).await?;
    let audit = DatabaseAudit::new(connection.clone());
    let guard = database::guard(connection.clone()).audit(audit.clone()).build().await?;
    job::start(&guard, Duration::from_secs(30))?;

    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    println!("The helpdesk is at http://{}/ (Ctrl-C stops it)", listener.local_addr()?);
    let server = axum::serve(listener, app(&guard));
    let server = server.with_graceful_shutdown(async { drop(stopped.await) });
    let server = tokio::spawn(server.into_future());

    tokio::signal::ctrl_c().await?;
    drop(stop);
    // A browser can hold a connection open without ever sending a request on it.
    drop(tokio::time::timeout(GRACE, server).await);
    let running = guard.jobs().shutdown(GRACE).await;
    audit.flush().await;
    connection.close().await?;
    println!("Stopped, with {running} jobs still running.");
    Ok(())
}

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr)
        .init();
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
