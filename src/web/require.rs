//! Route guards.

use std::sync::Arc;
use std::task::{Context, Poll};

use axum::http::Request;
use axum::response::{IntoResponse, Response};
use futures_util::future::{BoxFuture, ready};
use tower_layer::Layer;
use tower_service::Service;

use super::layer::connection;
use crate::{Denial, Error, GuardedConnection, Permissions};

/// A tower layer that denies a route to callers who lack a group or a feature.
///
/// It goes inside a [`GuardLayer`](super::GuardLayer), and denies everyone without one. A
/// superuser always passes. Rows need no route guard: use it for what no table stands behind.
///
/// ```
/// use axum::{Router, routing::get};
/// use rowguard::web::Require;
///
/// let reports: Router = Router::new()
///     .route("/reports", get(|| async { "..." }))
///     .route_layer(Require::feature("reports.view"));
/// ```
#[derive(Clone, Debug)]
pub struct Require(Arc<Need>);

#[derive(Debug)]
enum Need {
    AnyGroup(Vec<String>),
    Feature(String),
    FeatureOn { feature: String, resource: String },
}

impl Require {
    /// The caller holds this group, directly or by implication.
    pub fn group(identifier: impl Into<String>) -> Self {
        Require::any_group([identifier])
    }

    /// The caller holds one of these groups. An empty list lets nobody in.
    pub fn any_group(identifiers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Require(Arc::new(Need::AnyGroup(identifiers.into_iter().map(Into::into).collect())))
    }

    /// The caller holds this feature everywhere.
    pub fn feature(feature: impl Into<String>) -> Self {
        Require(Arc::new(Need::Feature(feature.into())))
    }

    /// The caller holds this feature everywhere or on this resource.
    pub fn feature_on(feature: impl Into<String>, resource: impl Into<String>) -> Self {
        Require(Arc::new(Need::FeatureOn { feature: feature.into(), resource: resource.into() }))
    }

    fn check(&self, db: &GuardedConnection) -> Result<(), Error> {
        if self.0.is_met(&db.permissions()?) {
            return Ok(());
        }
        let denial = Denial::new("use", "this route", self.0.reason());
        db.guard().0.call(db.principal().as_ref())?.reported(Err(denial.into()))
    }
}

impl Need {
    fn is_met(&self, held: &Permissions) -> bool {
        match self {
            Need::AnyGroup(groups) => !groups.is_empty() && held.visible_to(groups),
            Need::Feature(feature) => held.has_feature(feature),
            Need::FeatureOn { feature, resource } => held.has_feature_on(feature, resource),
        }
    }

    fn reason(&self) -> String {
        match self {
            Need::AnyGroup(groups) if groups.is_empty() => "no group may".to_owned(),
            Need::AnyGroup(groups) => format!("it needs the group `{}`", groups.join("` or `")),
            Need::Feature(feature) => format!("it needs the feature `{feature}`"),
            Need::FeatureOn { feature, resource } => {
                format!("it needs the feature `{feature}` on `{resource}`")
            }
        }
    }
}

impl<S> Layer<S> for Require {
    type Service = RequireService<S>;

    fn layer(&self, inner: S) -> RequireService<S> {
        RequireService { require: self.clone(), inner }
    }
}

/// The service that [`Require`] makes.
#[derive(Clone, Debug)]
pub struct RequireService<S> {
    require: Require,
    inner: S,
}

impl<S, B> Service<Request<B>> for RequireService<S>
where
    S: Service<Request<B>, Response: IntoResponse, Error: Send + 'static, Future: Send + 'static>,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        match connection(request.extensions()).and_then(|db| self.require.check(db)) {
            Ok(()) => {
                let response = self.inner.call(request);
                Box::pin(async move { response.await.map(IntoResponse::into_response) })
            }
            Err(error) => Box::pin(ready(Ok(error.into_response()))),
        }
    }
}
