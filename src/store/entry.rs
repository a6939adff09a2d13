//! A record as it is stored.

use serde::Serialize;
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::batch;
use crate::Error;
use crate::policy::Record;
use crate::policy::library::Body;

/// Reads the record back, so that nothing is stored that another process could not load.
pub(super) fn body(record: &Record) -> Result<Body, Error> {
    let key = record.key();
    batch::check_key(format_args!("the identifier of {key}"), &key.identifier)
        .and(batch::check_key(
            format_args!("the tenant of {key}"),
            key.tenant.as_deref().unwrap_or_default(),
        ))
        .map_err(Error::Invalid)?;
    let body = Body::Json(canonical(record)?.into());
    match body.read(&key) {
        Ok(_) => Ok(body),
        Err(reason) => Err(Error::Invalid(format!("{key} cannot be stored: {reason}"))),
    }
}

/// For the audit log, which shows a body that is not JSON as text.
pub(super) fn to_value(json: &str) -> Json {
    serde_json::from_str(json).unwrap_or_else(|_| json.into())
}

pub(super) fn digest(value: &impl Serialize) -> Result<String, Error> {
    Ok(format!("{:x}", Sha256::digest(canonical(value)?)))
}

/// Keys are sorted because their order follows a feature of `serde_json`. Two builds that
/// disagreed on a digest would each take the file for changed, and undo a revocation.
fn canonical(value: &impl Serialize) -> Result<String, Error> {
    let mut json = serde_json::to_value(value)
        .map_err(|error| Error::Invalid(format!("a record cannot be stored: {error}")))?;
    json.sort_all_objects();
    Ok(json.to_string())
}
