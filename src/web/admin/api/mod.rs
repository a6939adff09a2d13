//! The REST routes. One list of endpoints makes both the router and the OpenAPI document.

mod endpoint;
mod extract;
mod keys;
mod openapi;
mod projects;
mod records;
mod schemas;

use axum::http::StatusCode;
use axum::{Json, Router};

use crate::policy::{AccessGroupTemplate, Group, Tag, User};
use crate::web::problem::Problem;
use crate::{Error, GuardedConnection, Permissions};
use endpoint::{Endpoint, Verb};

fn endpoints() -> Vec<Endpoint> {
    let own = vec![
        Endpoint::new(Verb::Get, "/me/permissions", permissions)
            .about("getOwnPermissions", "The caller's groups, features and merged rights")
            .gives(StatusCode::OK, "Permissions"),
        Endpoint::new(Verb::Get, "/openapi.json", async || Json(document()))
            .about("getOpenApi", "This document")
            .gives(StatusCode::OK, "OpenApi"),
    ];
    let parts = [
        records::endpoints::<Group>(),
        records::endpoints::<AccessGroupTemplate>(),
        records::endpoints::<Tag>(),
        records::endpoints::<User>(),
        records::assignments(),
        projects::endpoints(),
        own,
    ];
    parts.into_iter().flatten().collect()
}

pub(super) fn router() -> Router {
    let mut router = Router::new();
    for Endpoint { path, handler, .. } in endpoints() {
        if let Some(bare) = path.strip_suffix('/') {
            router = router.route(bare, handler.clone());
        }
        router = router.route(&path, handler);
    }
    router.method_not_allowed_fallback(async || {
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
    })
}

pub(super) fn document() -> serde_json::Value {
    openapi::document(&endpoints())
}

async fn permissions(db: GuardedConnection) -> Result<Json<Permissions>, Error> {
    db.permissions().map(Json)
}
