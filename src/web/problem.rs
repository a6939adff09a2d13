//! Errors as responses.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use sea_orm::{DbErr, SqlErr};
use serde::Serialize;

use crate::{Diagnostics, Error, Principal};

/// What a client is told about a failure.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Problem {
    #[serde(serialize_with = "number")]
    pub status: StatusCode,
    pub message: String,
    #[serde(skip_serializing_if = "Diagnostics::is_empty")]
    pub diagnostics: Diagnostics,
}

impl Problem {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Problem { status, message: message.into(), diagnostics: Diagnostics::default() }
    }

    /// One answer for all that is missing or hidden, however it was sought.
    pub fn not_found() -> Self {
        Problem::new(StatusCode::NOT_FOUND, "not found")
    }

    pub fn internal(cause: &dyn std::fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal error")
    }

    /// A database's own text can quote a hidden row, so none of it is passed on.
    fn database(error: &DbErr) -> Self {
        let conflict = |message| Problem::new(StatusCode::CONFLICT, message);
        match (error, error.sql_err()) {
            (DbErr::RecordNotFound(_) | DbErr::RecordNotUpdated, _) => Problem::not_found(),
            (_, Some(SqlErr::UniqueConstraintViolation(_))) => conflict("a value is already taken"),
            (_, Some(SqlErr::ForeignKeyConstraintViolation(_))) => {
                conflict("a related row is missing, or still refers to this one")
            }
            _ => Problem::internal(error),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Denied(denial) => {
                let anonymous = Principal::current().is_some_and(|caller| caller.id().is_none());
                let status =
                    if anonymous { StatusCode::UNAUTHORIZED } else { StatusCode::FORBIDDEN };
                Problem::new(status, denial.to_string())
            }
            Error::NotFound(_) => Problem::not_found(),
            Error::Invalid(message) => Problem::new(StatusCode::BAD_REQUEST, message),
            Error::Policy(diagnostics) => {
                let first = diagnostics.iter().next().map(|first| first.message().to_owned());
                let message = first.unwrap_or_else(|| "the policy is not valid".into());
                Problem { status: StatusCode::BAD_REQUEST, message, diagnostics }
            }
            Error::Conflict(_) => Problem::new(StatusCode::CONFLICT, error.to_string()),
            Error::Database(error) => Problem::database(&error),
            Error::Unsupported(_) => Problem::internal(&error),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        // The console finds it among the extensions, and shows it as a page instead.
        (self.status, Extension(self.clone()), Json(self)).into_response()
    }
}

/// A JSON object with `status` and `message`.
///
/// | Error | Status |
/// | --- | --- |
/// | `Invalid`, `Policy` | 400 |
/// | `Denied` | 401 for an anonymous caller, else 403 |
/// | `NotFound`; sea-orm's `RecordNotFound` and `RecordNotUpdated` | 404 |
/// | `Conflict`; a unique or foreign key violation | 409 |
/// | anything else | 500, with the cause sent to `tracing` only |
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        Problem::from(self).into_response()
    }
}

fn number<S: serde::Serializer>(status: &StatusCode, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u16(status.as_u16())
}
