//! The administration API over HTTP. Every decision about a caller is [`crate::admin`]'s.

mod api;
mod console;
mod input;
mod origin;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};

use crate::base::limits::REQUEST_BYTES;

/// Builds the REST routes and the console. It needs the feature `admin`.
///
/// Mount it under any prefix, behind a [`GuardLayer`](super::GuardLayer). The console is at
/// `console/` under that prefix, and `openapi.json` describes the rest.
///
/// ```
/// use axum::Router;
/// use rowguard::web::{AdminRouter, GuardLayer};
///
/// fn app(sign_in: GuardLayer) -> Router {
///     Router::new().nest("/access", AdminRouter::new().home("/").build()).layer(sign_in)
/// }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct AdminRouter {
    console: bool,
    home: Option<String>,
    body_limit: usize,
    trusted_origins: Vec<String>,
}

impl AdminRouter {
    /// The REST routes and the console, for requests from the application's own origin.
    pub fn new() -> Self {
        AdminRouter {
            console: true,
            home: None,
            body_limit: REQUEST_BYTES,
            trusted_origins: Vec::new(),
        }
    }

    /// Serves the REST routes alone.
    pub fn without_console(self) -> Self {
        AdminRouter { console: false, ..self }
    }

    /// Gives the console a link back to the application.
    pub fn home(self, url: impl Into<String>) -> Self {
        AdminRouter { home: Some(url.into()), ..self }
    }

    /// Sets the most bytes in a request's body. The default is 1 MiB.
    pub fn body_limit(self, bytes: usize) -> Self {
        AdminRouter { body_limit: bytes, ..self }
    }

    /// Lets pages of another origin, such as `https://app.example.com`, make changes. Answering
    /// their CORS preflights is left to the application.
    pub fn trusted_origin(mut self, origin: impl Into<String>) -> Self {
        self.trusted_origins.push(origin.into());
        self
    }

    /// The router, for an application with any state.
    pub fn build<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        self.routes().with_state(())
    }

    /// The OpenAPI 3.1 document that is served at `openapi.json`.
    pub fn openapi() -> serde_json::Value {
        api::document()
    }

    fn routes(self) -> Router {
        let settings = Arc::new(self);
        let protected = |router: Router| {
            router
                .route_layer(DefaultBodyLimit::max(settings.body_limit))
                .route_layer(from_fn_with_state(settings.clone(), protect))
        };
        let api = protected(api::router());
        match settings.console {
            true => api.merge(console::dress(protected(console::router()), settings.clone())),
            false => api,
        }
    }
}

impl Default for AdminRouter {
    fn default() -> Self {
        AdminRouter::new()
    }
}

/// Refuses other sites' changes, and keeps answers out of caches.
async fn protect(
    State(settings): State<Arc<AdminRouter>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match origin::check(&request, &settings.trusted_origins) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
