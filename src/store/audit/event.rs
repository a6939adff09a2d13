use std::fmt;

use chrono::{DateTime, Utc};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use crate::{Denial, Id};

/// A denial, a refusal, an elevation or a policy change. It never holds a row's values.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AuditEvent {
    /// When it happened, by the guard's clock.
    pub time: DateTime<Utc>,
    /// The caller's id. `None` for an anonymous caller, a job without one, and `sync`.
    pub actor: Option<Id>,
    /// The id of the caller's tenant or, for a policy change, of the tenant that owns what changed.
    pub tenant: Option<Id>,
    /// What happened.
    #[serde(flatten)]
    pub kind: AuditKind,
}

/// What an [`AuditEvent`] is about.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum AuditKind {
    /// The caller was denied.
    #[serde(serialize_with = "serialize_denial")]
    Denied(Denial),
    /// A statement could not be analysed, and was not sent.
    #[non_exhaustive]
    Unsupported {
        /// The construct's name.
        construct: String,
    },
    /// Checks were lifted.
    #[non_exhaustive]
    Elevated {
        /// The reason, if one was given.
        reason: Option<String>,
        /// Where in the source, as `file:line:column`.
        call_site: String,
        /// The tables it was limited to, or `None` for all.
        tables: Option<Vec<String>>,
    },
    /// A record was created, changed or deleted.
    #[non_exhaustive]
    PolicyChanged {
        /// The record's kind and name.
        record: String,
        /// What was done to it.
        action: ChangeAction,
        /// The record as it was.
        before: Option<serde_json::Value>,
        /// The record as it is.
        after: Option<serde_json::Value>,
    },
}

/// What a policy change did to a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChangeAction {
    /// It did not exist before.
    Created,
    /// It was replaced.
    Updated,
    /// It no longer exists.
    Deleted,
}

impl AuditKind {
    /// The word for it in JSON and in `rowguard_audit.kind`.
    pub fn as_str(&self) -> &'static str {
        match self {
            AuditKind::Denied(_) => "denied",
            AuditKind::Unsupported { .. } => "unsupported",
            AuditKind::Elevated { .. } => "elevated",
            AuditKind::PolicyChanged { .. } => "policy_changed",
        }
    }

    pub(crate) fn changed(
        record: impl fmt::Display,
        before: Option<serde_json::Value>,
        after: Option<serde_json::Value>,
    ) -> Self {
        let action = match (&before, &after) {
            (None, _) => ChangeAction::Created,
            (_, None) => ChangeAction::Deleted,
            _ => ChangeAction::Updated,
        };
        AuditKind::PolicyChanged { record: record.to_string(), action, before, after }
    }
}

impl fmt::Display for ChangeAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            ChangeAction::Created => "created",
            ChangeAction::Updated => "updated",
            ChangeAction::Deleted => "deleted",
        })
    }
}

fn serialize_denial<S: Serializer>(denial: &Denial, serializer: S) -> Result<S::Ok, S::Error> {
    let mut fields = serializer.serialize_struct("Denial", 3)?;
    fields.serialize_field("action", &denial.action)?;
    fields.serialize_field("resource", &denial.resource)?;
    fields.serialize_field("reason", &denial.reason)?;
    fields.end()
}
