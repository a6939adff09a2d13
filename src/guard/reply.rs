//! What a write gives back.

use sea_orm::{
    DbBackend, DbErr, ExecResult, MockDatabase, MockDatabaseTrait, MockExecResult, QueryResult,
    Statement,
};

use crate::Error;

/// Whether the caller asked for a count or for rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Asked {
    Count,
    Rows,
}

pub(super) enum Reply {
    /// The driver's own result.
    Done(ExecResult),
    /// The same facts, gathered from the rows that the write returned to be checked.
    Counted {
        rows_affected: u64,
        last_insert_id: u64,
    },
    Rows(Vec<QueryResult>),
}

impl Reply {
    pub const NOTHING: Reply = Reply::Counted { rows_affected: 0, last_insert_id: 0 };

    /// How many rows were written, or returned.
    pub fn count(&self) -> u64 {
        match self {
            Reply::Done(result) => result.rows_affected(),
            Reply::Counted { rows_affected, .. } => *rows_affected,
            Reply::Rows(rows) => rows.len() as u64,
        }
    }

    pub fn into_rows(self) -> Vec<QueryResult> {
        match self {
            Reply::Rows(rows) => rows,
            Reply::Done(_) | Reply::Counted { .. } => Vec::new(),
        }
    }

    /// sea-orm gives a statement's rows or its count, never both, and has no constructor for an
    /// `ExecResult`. Its mock database is the one public way to make one from numbers.
    pub fn into_result(self, backend: DbBackend) -> Result<ExecResult, DbErr> {
        let counts = match self {
            Reply::Done(result) => return Ok(result),
            Reply::Counted { rows_affected, last_insert_id } => {
                MockExecResult { last_insert_id, rows_affected }
            }
            Reply::Rows(rows) => {
                MockExecResult { last_insert_id: 0, rows_affected: rows.len() as u64 }
            }
        };
        MockDatabase::new(backend)
            .append_exec_results([counts])
            .execute(0, Statement::from_string(backend, ""))
    }
}

/// `count` values of a row that rowguard selected for itself, from position `first`.
pub(super) fn texts(row: &QueryResult, first: usize, count: usize) -> Result<Vec<String>, Error> {
    (first..first + count).map(|position| text(row, position)).collect()
}

pub(super) fn text(row: &QueryResult, position: usize) -> Result<String, Error> {
    let text: Option<String> = row.try_get_by_index(position)?;
    text.ok_or_else(|| {
        Error::unsupported(
            "a checked write to a row whose key is NULL, or is not returned by its trigger",
        )
    })
}

pub(super) fn number<T: std::str::FromStr>(row: &QueryResult, position: usize) -> Result<T, Error> {
    text(row, position)?.parse().map_err(|_| unexpected())
}

pub(super) fn unexpected() -> Error {
    Error::Database(DbErr::Type("the database gave an unexpected answer to a check".into()))
}
