//! What the REST routes read from a request.

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::header::IF_MATCH;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde::de::DeserializeOwned;

use super::keys::DistinctKeys;
use crate::web::admin::input::{body, invalid};
use crate::web::problem::Problem;

/// A JSON body. No HTML form can send one, and no other site's script can without a preflight.
pub(super) struct Body<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let bytes = body(request, "application/json").await?;
        let refuse = |cause: String| invalid(format!("the body is not valid: {cause}"));
        let mut reader = serde_json::Deserializer::from_slice(&bytes);
        let value = serde_path_to_error::deserialize(&mut reader);
        let value = value.map_err(|error| refuse(error.to_string()))?;
        reader.end().map_err(|error| refuse(error.to_string()))?;
        serde_json::from_slice::<DistinctKeys>(&bytes)
            .map_err(|error| refuse(error.to_string()))?;
        Ok(Body(value))
    }
}

/// The last `N` parameters of the path. Any before them belong to the application's prefix.
pub(super) struct Params<const N: usize>(pub [String; N]);

impl<S: Send + Sync, const N: usize> FromRequestParts<S> for Params<N> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let all = RawPathParams::from_request_parts(parts, state).await;
        let all = all.map_err(|_| invalid("the path is not UTF-8"))?;
        let mut values: Vec<_> = all.iter().map(|(_, value)| value.to_owned()).collect();
        let own = values.split_off(values.len().saturating_sub(N));
        own.try_into().map(Params).map_err(|_| Problem::not_found())
    }
}

/// The revisions that a client is willing to overwrite.
pub(super) enum IfMatch {
    Any,
    OneOf(Vec<i64>),
}

impl IfMatch {
    pub fn of(headers: &HeaderMap) -> Result<IfMatch, Problem> {
        let values = headers.get_all(IF_MATCH).iter();
        let tags = values.flat_map(|value| value.to_str().unwrap_or_default().split(','));
        match tags.map(str::trim).collect::<Vec<_>>().as_slice() {
            [] => Err(Problem::new(
                StatusCode::PRECONDITION_REQUIRED,
                "send the record's `ETag` in the header `If-Match`",
            )),
            ["*"] => Ok(IfMatch::Any),
            tags => {
                let revisions = tags.iter().filter_map(|tag| revision(tag).transpose());
                revisions.collect::<Result<_, _>>().map(IfMatch::OneOf)
            }
        }
    }

    /// The revision to name in a change to a record that was read at `current`.
    pub fn against(&self, current: i64) -> i64 {
        // The administration API then finds the conflict, after it has checked the caller.
        const NEVER: i64 = -1;
        match self {
            IfMatch::OneOf(revisions) if !revisions.contains(&current) => NEVER,
            _ => current,
        }
    }
}

/// `None` for a tag that is well formed but matches nothing, as a weak one never does.
fn revision(tag: &str) -> Result<Option<i64>, Problem> {
    let strong = tag.strip_prefix("W/").unwrap_or(tag);
    let text = strong.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let text = text.ok_or_else(|| {
        invalid(format!("`If-Match` holds `{tag}`, which is not an `ETag` in double quotes"))
    })?;
    Ok(text.parse().ok().filter(|_| strong == tag))
}
