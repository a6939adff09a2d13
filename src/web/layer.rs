//! Names each request's caller, and hands handlers that caller's connection.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::extract::FromRequestParts;
use axum::http::header::{VARY, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderValue, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::{BoxFuture, ready};
use tower_layer::Layer;
use tower_service::Service;

use super::scope::{SCOPE_HEADER, narrow};
use crate::{Denial, Error, Guard, GuardedConnection, Principal};

type Authenticate =
    dyn Fn(&Parts) -> BoxFuture<'static, Result<Option<Principal>, Response>> + Send + Sync;

/// A tower layer that makes each request's user the caller.
///
/// Behind it, [`GuardedConnection`] is an extractor, and an [ambient](Guard::ambient) connection
/// has the request's caller. A request with no user is [anonymous](Principal::anonymous).
/// [`SCOPE_HEADER`] narrows the request to one scope.
#[derive(Clone)]
pub struct GuardLayer {
    guard: Guard,
    authenticate: Arc<Authenticate>,
    challenge: HeaderValue,
}

impl GuardLayer {
    /// Takes the user from the request, usually from an extension that the application's own
    /// authentication layer has put there. That layer must be outside this one.
    pub fn new(
        guard: Guard,
        authenticate: impl Fn(&Parts) -> Option<Principal> + Send + Sync + 'static,
    ) -> Self {
        GuardLayer::with(guard, Arc::new(move |parts| Box::pin(ready(Ok(authenticate(parts))))))
    }

    /// [`new`](Self::new), for authentication that waits or can fail. It is given a copy of the
    /// request's head, on which any extractor can run. An error becomes the response.
    ///
    /// ```
    /// # use axum::http::{StatusCode, request::Parts};
    /// # use rowguard::{Guard, Principal, web::GuardLayer};
    /// # async fn user_of(_: &[u8]) -> Option<i64> { None }
    /// # fn example(guard: Guard) -> GuardLayer {
    /// GuardLayer::new_async(guard, |request: Parts| async move {
    ///     let Some(token) = request.headers.get("authorization") else { return Ok(None) };
    ///     let id = user_of(token.as_bytes()).await.ok_or(StatusCode::UNAUTHORIZED)?;
    ///     Ok::<_, StatusCode>(Some(Principal::user(id)))
    /// })
    /// # }
    /// ```
    pub fn new_async<F, E>(
        guard: Guard,
        authenticate: impl Fn(Parts) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Option<Principal>, E>> + Send + 'static,
        E: IntoResponse,
    {
        GuardLayer::with(
            guard,
            Arc::new(move |parts| {
                let outcome = authenticate(parts.clone());
                Box::pin(async move { outcome.await.map_err(IntoResponse::into_response) })
            }),
        )
    }

    /// Sets the `WWW-Authenticate` header of a 401 that has none. The default is `Bearer`.
    #[must_use]
    pub fn challenge(self, challenge: HeaderValue) -> Self {
        GuardLayer { challenge, ..self }
    }

    fn with(guard: Guard, authenticate: Arc<Authenticate>) -> Self {
        GuardLayer { guard, authenticate, challenge: HeaderValue::from_static("Bearer") }
    }

    async fn serve<S, B>(&self, mut inner: S, request: Request<B>) -> Result<Response, S::Error>
    where
        S: Service<Request<B>, Response: IntoResponse>,
    {
        let (mut parts, body) = request.into_parts();
        let user = match (self.authenticate)(&parts).await {
            Ok(user) => user.unwrap_or_else(Principal::anonymous),
            Err(response) => return Ok(response),
        };
        let caller = match narrow(&self.guard, user, &parts.headers) {
            Ok(caller) => caller,
            Err(error) => return Ok(error.into_response()),
        };
        parts.extensions.insert(Connection(self.guard.connect(&caller)));
        // `call` and `into_response` run in the scope too: the second tells 401 from 403 by it.
        let request = Request::from_parts(parts, body);
        caller
            .scope(async move { inner.call(request).await.map(IntoResponse::into_response) })
            .await
    }
}

impl<S> Layer<S> for GuardLayer {
    type Service = GuardService<S>;

    fn layer(&self, inner: S) -> GuardService<S> {
        GuardService { layer: self.clone(), inner }
    }
}

impl fmt::Debug for GuardLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GuardLayer").field("guard", &self.guard).finish_non_exhaustive()
    }
}

/// The service that [`GuardLayer`] makes.
#[derive(Clone, Debug)]
pub struct GuardService<S> {
    layer: GuardLayer,
    inner: S,
}

impl<S, B> Service<Request<B>> for GuardService<S>
where
    S: Service<Request<B>, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        // The service that was polled is the one that is ready, so the clone stays behind.
        let clone = self.clone();
        let GuardService { layer, inner } = std::mem::replace(self, clone);
        Box::pin(async move {
            let mut response = layer.serve(inner, request).await?;
            if response.status() == StatusCode::UNAUTHORIZED {
                response.headers_mut().entry(WWW_AUTHENTICATE).or_insert(layer.challenge);
            }
            response.headers_mut().append(VARY, HeaderValue::from_name(SCOPE_HEADER));
            Ok(response)
        })
    }
}

/// Private, so that only the layer can put one on a request.
#[derive(Clone)]
struct Connection(GuardedConnection);

pub(super) fn connection(extensions: &Extensions) -> Result<&GuardedConnection, Error> {
    extensions.get().map(|Connection(db)| db).ok_or_else(|| {
        tracing::error!("a route that needs a caller is not behind a `GuardLayer`");
        Denial::new("use", "this route", "it is not behind a `GuardLayer`").into()
    })
}

/// The connection of the request's caller. Without a [`GuardLayer`], the request is denied.
impl<S: Sync> FromRequestParts<S> for GuardedConnection {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        connection(&parts.extensions).cloned()
    }
}
