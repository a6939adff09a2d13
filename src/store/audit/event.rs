use std::fmt;

use chrono::{DateTime, Utc};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Denial, Id, Op};

/// A denial, a refusal, an elevation, a policy change or a trial's finding. It never holds a row's values.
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
    /// A statement ran as it was written, because its table is [on trial](crate::Trial).
    Trial(Box<TrialFinding>),
}

/// What the policy would have done to a statement, had it been enforced.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrialFinding {
    /// `None` for a statement that cannot be analysed.
    pub table: Option<String>,
    /// What it would have done.
    pub cause: TrialCause,
    /// What was attempted.
    pub op: Option<Op>,
    /// Why.
    pub reason: String,
    /// Its text, with `?` for each value.
    pub statement: String,
    /// The caller's groups.
    pub groups: Vec<String>,
    /// What would allow it, where `reason` does not say.
    pub grant: Option<String>,
    /// How many statements it stands for. A sink is told of each one.
    pub count: u64,
}

/// The kinds of [`TrialFinding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TrialCause {
    /// The statement would have been denied.
    Denied,
    /// It could not have been analysed or checked, and would not have been sent.
    Refused,
    /// It reads a field that would have been hidden.
    FieldHidden,
    /// It was sampled, and would have read or written fewer rows, or others.
    RowsHidden,
    /// It was sampled, and would have read or written the same rows.
    SameRows,
}

impl TrialFinding {
    pub(crate) const KIND: &str = "trial";

    pub(crate) fn new(cause: TrialCause, reason: String) -> TrialFinding {
        let (table, op, statement, groups, grant) = Default::default();
        TrialFinding { table, cause, op, reason, statement, groups, grant, count: 1 }
    }
}

impl fmt::Display for TrialCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            TrialCause::Denied => "denied",
            TrialCause::Refused => "refused",
            TrialCause::FieldHidden => "field hidden",
            TrialCause::RowsHidden => "rows hidden",
            TrialCause::SameRows => "same rows",
        })
    }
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
            AuditKind::Trial(_) => TrialFinding::KIND,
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
