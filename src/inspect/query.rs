//! Runs a statement whose kind and columns are not known beforehand.

use std::fmt;

use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};
use serde::Serialize;
use sqlparser::dialect::{self, MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::cell::{Cell, cells};
use super::grid::{counted, grid};
use crate::guard::Call;
use crate::schema::Dialect;
use crate::sql::{KeyLists, Rows, Steps, Want};
use crate::{Error, Guarded, GuardedConnection};

/// What a statement gave. It displays as a table.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct QueryOutput {
    /// The columns' names, repeated ones included. Empty for a write with no `RETURNING`.
    pub columns: Vec<String>,
    /// The rows that a read found or a write returned.
    pub rows: Vec<Vec<Cell>>,
    /// How many rows were written. It is 0 for a `SELECT`.
    pub rows_affected: u64,
}

/// What a statement does, and whether it gives rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Select,
    Write,
    WriteReturning,
}

/// Runs one statement, once, as the connection's caller. It is guarded like any other.
pub async fn query(db: &GuardedConnection, sql: &str) -> Result<QueryOutput, Error> {
    let guarded = Guarded::from(db);
    let (kind, mut output) = run(guarded, sql).await?;
    if kind != Kind::Write && output.rows.is_empty() {
        // The statement has run, so failing to name its columns is not its failure.
        if let Ok(statement) = guarded.call().and_then(|call| giving_rows(&call, sql)) {
            output.columns = describe(&guarded.guard.0.db, &statement).await.unwrap_or_default();
        }
    }
    Ok(output)
}

/// Like [`query`], but an empty result has no column names.
pub(super) async fn run(db: Guarded<'_>, sql: &str) -> Result<(Kind, QueryOutput), Error> {
    let statement = Statement::from_string(db.get_database_backend(), sql);
    let (call, plan) = db.plan(&statement, Want::AsWritten).await?;
    let kind = match &call.reported(plan)?.steps {
        Steps::Read(_) => Kind::Select,
        Steps::Staged(write) if write.giving_rows().is_some() => Kind::WriteReturning,
        Steps::Single(write) if write.rows == Rows::Callers => kind(sql, call.guard.dialect),
        Steps::ReadBack { .. } => Kind::WriteReturning,
        Steps::Single(_) | Steps::PreChecked { .. } | Steps::Staged(_) => Kind::Write,
    };
    if kind == Kind::Write {
        let rows_affected = db.execute_raw(statement).await?.rows_affected();
        return Ok((kind, QueryOutput { rows_affected, ..QueryOutput::default() }));
    }
    let found = db.query_all_raw(statement).await?;
    let output = QueryOutput {
        columns: found.first().map(|row| row.column_names()).unwrap_or_default(),
        rows: found.iter().map(cells).collect::<Result<_, _>>()?,
        rows_affected: if kind == Kind::Select { 0 } else { found.len() as u64 },
    };
    Ok((kind, output))
}

/// Goes by the keywords outside all parentheses, of a statement that is known to parse.
fn kind(sql: &str, dialect: Dialect) -> Kind {
    let grammar: &dyn dialect::Dialect = match dialect {
        Dialect::Sqlite => &SQLiteDialect {},
        Dialect::Postgres => &PostgreSqlDialect {},
        Dialect::MariaDb | Dialect::MySql => &MySqlDialect {},
    };
    let mut tokens = Tokenizer::new(grammar, sql).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let (mut depth, mut is_name) = (0, false);
    let mut keywords = tokens.iter().filter_map(|token| {
        depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
        match (std::mem::replace(&mut is_name, *token == Token::Period), token) {
            (false, Token::Word(word)) if depth == 0 => Some(word.keyword),
            _ => None,
        }
    });
    use Keyword::{DELETE, INSERT, REPLACE, RETURNING, SELECT, UPDATE};
    match keywords.find(|word| [SELECT, INSERT, REPLACE, UPDATE, DELETE].contains(word)) {
        None | Some(SELECT) => Kind::Select,
        Some(_) if keywords.any(|word| word == RETURNING) => Kind::WriteReturning,
        Some(_) => Kind::Write,
    }
}

/// The statement of the plan whose rows the caller gets.
fn giving_rows(call: &Call<'_>, sql: &str) -> Result<Statement, Error> {
    let template = match &call.plan(sql, Want::AsWritten)?.steps {
        Steps::Read(read) => read.statement.clone(),
        Steps::Single(write) | Steps::PreChecked { exact: write, .. } => write.statement.clone(),
        Steps::ReadBack { select, .. } => select.clone(),
        Steps::Staged(write) => {
            write.with_keys(&write.giving_rows().cloned().unwrap_or_default(), KeyLists::of(&[]))?
        }
    };
    template.bind(&call.bindings(&[]))
}

/// The names of a statement's columns. It is prepared and never run.
#[allow(unused, reason = "with no driver there is nobody to ask")]
async fn describe(db: &DatabaseConnection, statement: &Statement) -> Option<Vec<String>> {
    // The driver keeps a prepared statement by its text, and this one's parameters have no types.
    let sql = format!("/* columns */ {}", statement.sql);
    macro_rules! names {
        ($pool:expr) => {{
            use sea_orm::sqlx::{AssertSqlSafe, Column, Executor, SqlSafeStr, Statement};
            let prepared = $pool.prepare(AssertSqlSafe(sql).into_sql_str()).await.ok()?;
            Some(prepared.columns().iter().map(|column| column.name().to_owned()).collect())
        }};
    }
    match statement.db_backend {
        #[cfg(feature = "sqlite")]
        sea_orm::DbBackend::Sqlite => names!(db.get_sqlite_connection_pool()),
        #[cfg(feature = "postgres")]
        sea_orm::DbBackend::Postgres => names!(db.get_postgres_connection_pool()),
        #[cfg(feature = "mysql")]
        sea_orm::DbBackend::MySql => names!(db.get_mysql_connection_pool()),
        _ => None,
    }
}

impl fmt::Display for QueryOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.columns.is_empty() {
            let rows = self.rows.iter().map(|row| row.iter().map(Cell::to_string));
            writeln!(f, "{}", grid(&self.columns, rows))?;
        }
        match self.rows_affected {
            0 if !self.columns.is_empty() => {
                write!(f, "({})", counted(self.rows.len() as u64, "row"))
            }
            count => write!(f, "{} affected", counted(count, "row")),
        }
    }
}
