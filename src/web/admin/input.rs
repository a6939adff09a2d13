//! Reads a request's parts, with rejections in the same form as every other error.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Query, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::GuardedConnection;
use crate::admin::Admin;
use crate::web::problem::Problem;

/// The query string.
pub(super) struct Options<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Options<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let Query(options) = Query::try_from_uri(&parts.uri).map_err(|rejection| {
            let text = rejection.body_text();
            let cause = text.split_once(": ").map_or(text.as_str(), |(_, cause)| cause);
            invalid(format!("the query is not valid: {cause}"))
        })?;
        Ok(Options(options))
    }
}

/// The body, which must be of `media_type` and within the limit.
pub(super) async fn body(request: Request, media_type: &str) -> Result<Bytes, Problem> {
    let stated = request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let stated = stated.and_then(|text| text.split(';').next()).unwrap_or_default();
    if !stated.trim().eq_ignore_ascii_case(media_type) {
        let message = format!("the `Content-Type` must be `{media_type}`");
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
    }
    Bytes::from_request(request, &()).await.map_err(|rejection| match rejection.status() {
        status @ StatusCode::PAYLOAD_TOO_LARGE => Problem::new(status, "the body is too large"),
        _ => invalid("the body could not be read"),
    })
}

/// The administration API, in the tenant that the request chose, if it did.
pub(super) fn admin_in<'a>(db: &'a GuardedConnection, tenant: Option<&str>) -> Admin<'a> {
    tenant.map_or_else(|| db.admin(), |tenant| db.admin().in_tenant(tenant))
}

/// Text as one part of a path, or as a value in a query.
pub(super) fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

pub(super) fn invalid(message: impl Into<String>) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, message)
}
