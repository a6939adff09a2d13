//! Refuses a change that a browser sends for another site, with the user's cookies attached.

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{HOST, ORIGIN};

use crate::web::problem::Problem;

/// A page cannot set either header. A request with neither is not a browser's, and carries only
/// the credentials that its sender has.
pub(super) fn check(request: &Request, trusted: &[String]) -> Result<(), Problem> {
    let header = |name: &str| Some(request.headers().get(name)?.to_str().unwrap_or_default());
    let origin = header(ORIGIN.as_str());
    let is_trusted = |origin: &str| {
        trusted.iter().any(|each| each.trim_end_matches('/').eq_ignore_ascii_case(origin))
    };
    let is_own = |origin: &str| {
        let host = header(HOST.as_str()).or(request.uri().authority().map(|it| it.as_str()));
        let theirs = origin.split_once("://").map(|(_, host)| host);
        host.zip(theirs).is_some_and(|(host, theirs)| host.eq_ignore_ascii_case(theirs))
    };
    let allowed = match header("sec-fetch-site") {
        _ if request.method().is_safe() || origin.is_some_and(is_trusted) => true,
        // `same-site` is not enough: a sibling subdomain may be anyone's.
        Some(site) => matches!(site, "same-origin" | "none"),
        None => origin.is_none_or(is_own),
    };
    match allowed {
        true => Ok(()),
        false => Err(Problem::new(StatusCode::FORBIDDEN, "a change from another site is refused")),
    }
}
