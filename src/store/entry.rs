//! A record as it is stored.

use rowguard_entity::Origin;
use serde::Serialize;
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::batch;
use crate::Error;
use crate::policy::{Kind, Record, RecordKey};

/// One row of `rowguard_record`.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// `None` where the record was deleted.
    pub body: Option<Body>,
    pub origin: Origin,
    pub revision: i64,
    /// The [`digest`] of the files' version at the last sync, if they had one.
    pub file_digest: Option<String>,
    /// Whether the body was last changed at run time.
    pub edited: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Body {
    pub json: String,
    /// What `json` holds, or why it cannot be read.
    pub record: Result<Record, String>,
}

impl Entry {
    pub fn record(&self) -> Option<&Record> {
        self.body.as_ref()?.record.as_ref().ok()
    }

    pub fn json(&self) -> Option<&str> {
        Some(&self.body.as_ref()?.json)
    }

    /// What `old` becomes when the running application writes or deletes it.
    pub fn edit(old: Option<&Entry>, body: Option<Body>, revision: i64) -> Entry {
        let live = old.filter(|old| old.body.is_some());
        Entry {
            body,
            origin: live.map_or(Origin::Runtime, |old| old.origin),
            revision,
            file_digest: old.and_then(|old| old.file_digest.clone()),
            edited: true,
        }
    }
}

impl Body {
    pub fn read(key: &RecordKey, json: String) -> Body {
        let record = match serde_json::from_str::<Record>(&json) {
            Ok(record) if record.key() == *key => Ok(record),
            Ok(record) => Err(format!("it holds {}", record.key())),
            Err(error) => Err(error.to_string()),
        };
        Body { json, record }
    }

    /// Reads the record back, so that nothing is stored that another process could not load.
    pub fn new(record: &Record) -> Result<Body, Error> {
        let key = record.key();
        batch::check_key(format_args!("the identifier of {key}"), &key.identifier)
            .and(batch::check_key(
                format_args!("the tenant of {key}"),
                key.tenant.as_deref().unwrap_or_default(),
            ))
            .map_err(Error::Invalid)?;
        let body = Body::read(&key, canonical(record)?);
        match &body.record {
            Ok(_) => Ok(body),
            Err(reason) => Err(Error::Invalid(format!("{key} cannot be stored: {reason}"))),
        }
    }

    /// For the audit log, which shows a body that is not JSON as text.
    pub fn to_value(&self) -> Json {
        serde_json::from_str(&self.json).unwrap_or_else(|_| self.json.as_str().into())
    }
}

/// Whether records of this kind are kept as links, and not in `rowguard_record`.
pub(super) fn is_fact(kind: Kind) -> bool {
    matches!(kind, Kind::RowTag | Kind::RowShare | Kind::ProjectMember)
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
