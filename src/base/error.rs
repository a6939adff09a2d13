use std::fmt;

use sea_orm::{DbErr, SqlErr};

use super::diagnostic::Diagnostics;

/// Starts the text of the [`DbErr::Custom`] that carries an [`Error::Unsupported`].
const UNSUPPORTED: &str = "statement not supported: ";

/// The reason for denying a table that is not in the schema.
pub(crate) const UNKNOWN_TABLE: &str = "rowguard does not know it";

/// Starts the refusal of a name that is no column's.
pub(crate) const UNKNOWN_NAME: &str = "the unknown name";

/// What can go wrong in rowguard.
///
/// sea-orm's own calls return [`DbErr`]. Converting one with `?` or [`Error::from`] recovers
/// [`Error::Denied`] and [`Error::Unsupported`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller may not do this.
    #[error(transparent)]
    Denied(#[from] Denial),
    /// The row or record does not exist, or is hidden from the caller. It holds what was sought.
    #[error("{0} not found")]
    NotFound(String),
    /// The statement cannot be analysed, and was not sent. It holds the construct's name.
    #[error("{UNSUPPORTED}{0}")]
    Unsupported(String),
    /// A policy, or a change to one, is not valid.
    #[error(transparent)]
    Policy(#[from] Diagnostics),
    /// An argument or a setting is not valid.
    #[error("{0}")]
    Invalid(String),
    /// The record has changed since the revision that was given. It holds the record's name.
    #[error("{0} was changed by someone else: read it again")]
    Conflict(String),
    /// The database failed.
    #[error(transparent)]
    Database(DbErr),
}

impl Error {
    pub(crate) fn unsupported(construct: impl Into<String>) -> Self {
        Error::Unsupported(construct.into())
    }

    /// Whether a statement that failed to be planned for this could be planned under a newer schema.
    pub(crate) fn names_something_unknown(&self) -> bool {
        match self {
            Error::Denied(denial) => denial.reason == UNKNOWN_TABLE,
            Error::Unsupported(construct) => construct.contains(UNKNOWN_NAME),
            // A row has more values, or fewer, than its table has columns.
            other => matches!(other, Error::Invalid(_)),
        }
    }
}

/// What was denied, and why. It never holds a row's values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Denial {
    /// What was attempted: the name of an [`Op`](crate::Op), or of an administrative action.
    pub action: String,
    /// The table or the kind of record that it was attempted on.
    pub resource: String,
    /// The cause, or the `message` of the rule that refused.
    pub reason: String,
}

impl Denial {
    pub(crate) fn new(
        action: impl fmt::Display,
        resource: impl Into<String>,
        reason: impl Into<String>,
    ) -> Self {
        Denial { action: action.to_string(), resource: resource.into(), reason: reason.into() }
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {} `{}`: {}", self.action, self.resource, self.reason)
    }
}

impl std::error::Error for Denial {}

impl From<Error> for DbErr {
    fn from(error: Error) -> Self {
        match error {
            // `AccessDenied` has no field for a cause, so the reason rides behind the resource.
            Error::Denied(Denial { action, resource, reason }) => DbErr::AccessDenied {
                permission: action,
                resource: format!("{resource}: {reason}"),
            },
            Error::NotFound(what) => DbErr::RecordNotFound(what),
            Error::Database(error) => error,
            other => DbErr::Custom(other.to_string()),
        }
    }
}

impl From<DbErr> for Error {
    fn from(error: DbErr) -> Self {
        match error {
            DbErr::AccessDenied { permission, resource } => {
                let (resource, reason) =
                    resource.split_once(": ").unwrap_or((&resource, "access denied"));
                Denial::new(permission, resource, reason).into()
            }
            DbErr::Custom(text) => match text.strip_prefix(UNSUPPORTED) {
                Some(construct) => Error::unsupported(construct),
                None => Error::Database(DbErr::Custom(text)),
            },
            other => Error::Database(other),
        }
    }
}

/// Whether the database says that it has no table or column of some name.
pub(crate) fn names_something_gone(error: &DbErr) -> bool {
    const STATES: [&str; 4] = ["42703", "42P01", "42S22", "42S02"];
    // SQLite has one code for most errors.
    const WORDS: [&str; 3] = ["no such column", "no such table", "has no column named"];
    let (DbErr::Exec(cause) | DbErr::Query(cause)) = error else { return false };
    let text = cause.to_string();
    sql_state(error).is_some_and(|state| STATES.contains(&&*state))
        || text.contains("(code: 1)") && WORDS.iter().any(|words| text.contains(words))
}

/// Whether the database may be saying that a foreign key names no row. SQLite has the same words for
/// a row that others still refer to, and a server may speak another language.
pub(crate) fn names_no_row(error: &DbErr) -> bool {
    const STILL_USED: [&str; 2] = ["update or delete on table", "Cannot delete or update a parent"];
    matches!(error.sql_err(), Some(SqlErr::ForeignKeyConstraintViolation(text))
        if !STILL_USED.iter().any(|words| text.starts_with(words)))
}

/// The five characters by which a server names the kind of an error.
#[cfg(any(feature = "postgres", feature = "mysql"))]
pub(crate) fn sql_state(error: &DbErr) -> Option<String> {
    use sea_orm::RuntimeErr::SqlxError;
    let (DbErr::Exec(SqlxError(error)) | DbErr::Query(SqlxError(error))) = error else {
        return None;
    };
    Some(error.as_database_error()?.code()?.into_owned())
}

#[cfg(not(any(feature = "postgres", feature = "mysql")))]
pub(crate) fn sql_state(_: &DbErr) -> Option<String> {
    None
}
