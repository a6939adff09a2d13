//! The cases in `tests/cases/databases`: schemas and servers as people have them.
//!
//! Each stands alone, and is run in a database of its own.

use std::cell::RefCell;

use rowguard::policy::Policy;
use rowguard::{Error, Guard};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend};
use serde::Deserialize;
use serde_json::Value;

use crate::support::{Scratch, on_each_database, postgres_version, rows, try_rows, write};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    on: Vec<String>,
    /// The least version of PostgreSQL.
    postgres: Option<u32>,
    /// A select that gives no row on a server which cannot make the schema: one built without ICU,
    /// say, or one so new that it refuses a foreign key between different collations.
    needs: Option<String>,
    /// Added to the session's.
    sql_mode: Option<String>,
    /// Run in the guard's session before it is built.
    session: Option<String>,
    /// Added to the URL.
    url: Option<String>,
    schema: String,
    policy: Value,
    #[serde(rename = "as")]
    user: String,
    sql: String,
    /// Rows in any order, a count, `denied`, or `refused` for denied or unsupported.
    want: Value,
    /// Other safe outcomes: `denied`, `unsupported`, or `invalid` where the guard is not built.
    #[serde(default)]
    or: Vec<Value>,
    /// A bare select that must give the same rows before and after.
    unchanged: Option<String>,
    /// More statements for the same caller, each with what it wants. Those that start with `bare: `
    /// have no guard.
    #[serde(default)]
    then: Vec<(String, Value)>,
}

#[derive(Debug, PartialEq)]
enum Outcome {
    Rows(Vec<String>),
    Count(u64),
    Denied,
    Unsupported,
    Invalid,
    Failed(String),
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        match error {
            Error::Denied(_) => Outcome::Denied,
            Error::Unsupported(_) => Outcome::Unsupported,
            other => Outcome::Failed(other.to_string()),
        }
    }
}

/// What a case may say that it wants.
fn outcomes(want: &Value) -> Vec<Outcome> {
    let cell = |cell: &Value| match cell {
        Value::Null => "NULL".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let row = |row: &Value| row.as_array().unwrap().iter().map(cell).collect::<Vec<_>>();
    match want {
        Value::String(name) => match name.as_str() {
            "denied" => vec![Outcome::Denied],
            "unsupported" => vec![Outcome::Unsupported],
            "refused" => vec![Outcome::Denied, Outcome::Unsupported],
            "invalid" => vec![Outcome::Invalid],
            other => panic!("unknown outcome `{other}`"),
        },
        Value::Array(rows) => {
            let mut rows: Vec<_> = rows.iter().map(|each| row(each).join("|")).collect();
            rows.sort();
            vec![Outcome::Rows(rows)]
        }
        count => vec![Outcome::Count(count.as_u64().unwrap())],
    }
}

async fn send(db: &impl ConnectionTrait, sql: &str, want: &Value) -> Outcome {
    let outcome = match want.is_array() {
        true => try_rows(db, sql).await.map(Outcome::Rows),
        false => write(db, sql).await.map(Outcome::Count),
    };
    outcome.unwrap_or_else(|error| Error::from(error).into())
}

impl Case {
    async fn runs_on(&self, db: &DatabaseConnection) -> bool {
        let name = match db.get_database_backend() {
            DbBackend::Postgres => "postgres",
            DbBackend::MySql => "mysql",
            _ => "sqlite",
        };
        self.on.iter().any(|on| on == name)
            && (self.postgres.is_none() || postgres_version(db).await >= self.postgres)
            && match &self.needs {
                Some(sql) => !rows(db, sql).await.is_empty(),
                None => true,
            }
    }

    async fn check(&self, scratch: &Scratch) -> Result<(), String> {
        let bare = scratch.connect().await;
        if !self.runs_on(&bare).await {
            return Ok(());
        }
        bare.execute_unprepared(&self.schema).await.unwrap();
        let mut url = scratch.url.clone();
        if let Some(query) = &self.url {
            url += &if url.contains('?') { query.replace('?', "&") } else { query.clone() };
        }
        let pool = Scratch { url }.connect().await;
        if let Some(mode) = &self.sql_mode {
            let set = format!("SET sql_mode = CONCAT(@@sql_mode, ',{mode}')");
            pool.execute_unprepared(&set).await.unwrap();
        }
        if let Some(set) = &self.session {
            pool.execute_unprepared(set).await.unwrap();
        }
        let watched = async || match &self.unchanged {
            Some(select) => rows(&bare, select).await,
            None => Vec::new(),
        };

        let before = watched().await;
        let policy = Policy::from_yaml(&self.policy.to_string()).unwrap();
        let guard = Guard::builder(pool).discover().migrate().policy(policy).build().await;
        let db = guard.map(|guard| guard.connect(guard.principal_named(&self.user).unwrap()));
        let outcome = match &db {
            Err(Error::Policy(_) | Error::Invalid(_)) => Outcome::Invalid,
            Err(other) => Outcome::Failed(other.to_string()),
            Ok(db) => send(db, &self.sql, &self.want).await,
        };
        if !self.or.iter().chain([&self.want]).flat_map(outcomes).any(|safe| safe == outcome) {
            return Err(format!("{outcome:?}, and not {} ({:?})", self.want, db.err()));
        }
        if watched().await != before {
            return Err("the data changed".into());
        }
        let mut failures = Vec::new();
        for (sql, want) in &self.then {
            let outcome = match (sql.strip_prefix("bare: "), &db) {
                (Some(sql), _) => send(&bare, sql, want).await,
                (None, Ok(db)) => send(db, sql, want).await,
                (None, Err(error)) => Outcome::Failed(error.to_string()),
            };
            if !outcomes(want).contains(&outcome) {
                failures.push(format!("{sql}: {outcome:?}, and not {want}"));
            }
        }
        if failures.is_empty() { Ok(()) } else { Err(failures.join("\n    ")) }
    }
}

async fn check_all(file: &str) {
    let failures = RefCell::new(Vec::new());
    for case in serde_json::from_str::<Vec<Case>>(file).unwrap() {
        on_each_database(async |scratch| {
            if let Err(failure) = case.check(scratch).await {
                let database = scratch.url.split(':').next().unwrap();
                failures.borrow_mut().push(format!("{}, on {database}:\n    {failure}", case.name));
            }
        })
        .await;
    }
    assert!(failures.borrow().is_empty(), "{}", failures.borrow().join("\n"));
}

#[tokio::test]
async fn names_are_bound_as_the_database_binds_them() {
    check_all(include_str!("../cases/databases/names.json")).await;
}

#[tokio::test]
async fn triggers_and_views_store_no_forbidden_row() {
    check_all(include_str!("../cases/databases/triggers-and-views.json")).await;
}

#[tokio::test]
async fn unusual_values_open_no_row() {
    check_all(include_str!("../cases/databases/values.json")).await;
}

#[tokio::test]
async fn everyday_syntax_is_sent_as_it_was_meant() {
    check_all(include_str!("../cases/databases/syntax.json")).await;
}

#[tokio::test]
async fn rules_say_what_real_policies_need() {
    check_all(include_str!("../cases/databases/rules.json")).await;
}
