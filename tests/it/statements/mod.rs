//! Raw and built SQL. A guarded read must give what the same SQL gives once the hidden rows are
//! deleted and the hidden cells are NULL.

mod builders;
mod evasions;
mod keys;
mod names;
mod reads;
mod refusals;
mod sessions;
mod writes;

use rowguard::{GuardBuilder, GuardedConnection};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, Statement, TransactionTrait};

use crate::support::{Scratch, World, row_text};

const SCHEMA: &str = "
CREATE TABLE team (id INTEGER PRIMARY KEY, org INTEGER, name VARCHAR(20) UNIQUE);
CREATE TABLE doc (id {serial}, org INTEGER, team_id INTEGER, title VARCHAR(20), size INTEGER DEFAULT 3);
CREATE TABLE person (id INTEGER PRIMARY KEY, org INTEGER, team_id INTEGER, desk INTEGER, salary INTEGER);
CREATE TABLE flag (team_id INTEGER);
CREATE TABLE vault (id INTEGER PRIMARY KEY, amount INTEGER);
CREATE INDEX doc_org ON doc (org);
INSERT INTO team VALUES (1, 1, 'a'), (2, 1, 'b%'), (3, 2, 'x');
INSERT INTO doc VALUES (1, 1, 1, 'one', 10), (2, 1, 3, 'it''s', 20), (3, 2, 2, 'hidden', 99), (4, 1, NULL, NULL, 5), (5, NULL, 1, 'loose', 70);
INSERT INTO person VALUES (1, 1, 1, 7, 100), (2, 1, 1, 8, 900), (3, 2, 2, 9, 500);
INSERT INTO flag VALUES (1), (3), (NULL);
INSERT INTO vault VALUES (1, 42);
";

const POLICY: &str = r#"
- data_type: Group
  identifier: staff
  name: Staff
  access_rights:
    team: {methods: [GET, POST, PATCH, DELETE]}
    doc: {methods: [GET, POST, PATCH, DELETE]}
    flag: {methods: [GET, POST, PATCH, DELETE]}
    person: {methods: [GET, POST, PATCH, DELETE], attribute_access: {salary: none}}
- {data_type: RecordRule, identifier: teams, name: Own, model: team, rule: Q(org=cid)}
- {data_type: RecordRule, identifier: docs, name: Own, model: doc, rule: Q(org=cid)}
- {data_type: RecordRule, identifier: people, name: Own, model: person, rule: Q(org=cid)}
- {data_type: RecordRule, identifier: flags, name: Low, model: flag, rule: Q(team_id__lt=3)}
- {data_type: User, identifier: user, id: 1, groups: [staff], companies: [1]}
"#;

/// Leaves what the user sees.
const PRUNE: [&str; 5] = [
    "DELETE FROM team WHERE id = 3",
    "DELETE FROM doc WHERE id IN (3, 5)",
    "DELETE FROM person WHERE id = 3",
    "DELETE FROM flag WHERE team_id = 3 OR team_id IS NULL",
    "UPDATE person SET salary = NULL",
];

const P: &[DbBackend] = &[DbBackend::Postgres];
const M: &[DbBackend] = &[DbBackend::MySql];
const S: &[DbBackend] = &[DbBackend::Sqlite];
const PM: &[DbBackend] = &[DbBackend::Postgres, DbBackend::MySql];
const PS: &[DbBackend] = &[DbBackend::Postgres, DbBackend::Sqlite];
const MS: &[DbBackend] = &[DbBackend::MySql, DbBackend::Sqlite];
const ALL: &[DbBackend] = &[DbBackend::Postgres, DbBackend::MySql, DbBackend::Sqlite];

struct Bench {
    world: World,
    db: GuardedConnection,
    failures: Vec<String>,
}

/// What a statement gave: its column names and sorted rows, or its count, and the data it left.
#[derive(Debug, PartialEq)]
struct Outcome {
    answer: Vec<String>,
    left: Vec<Vec<String>>,
}

#[derive(Clone, Copy)]
enum Ask {
    Rows,
    Count,
}

impl Bench {
    async fn new(scratch: &Scratch) -> Bench {
        Bench::with(scratch, |builder| builder).await
    }

    async fn with(scratch: &Scratch, adjust: fn(GuardBuilder) -> GuardBuilder) -> Bench {
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, adjust).await;
        Bench { db: world.user("user"), world, failures: Vec::new() }
    }

    fn text(&self, sql: &str) -> Statement {
        Statement::from_string(self.world.backend(), sql)
    }

    /// The statement must be valid: the bare database has to accept it.
    async fn compare(&mut self, statement: Statement, ask: Ask) {
        let pruned = self.world.raw.begin().await.unwrap();
        for prune in PRUNE {
            pruned.execute_unprepared(prune).await.unwrap();
        }
        let expected = outcome(&pruned, &statement, ask).await;
        pruned.rollback().await.unwrap();

        let guarded = self.db.begin().await.unwrap();
        let found = outcome(&guarded, &statement, ask).await;
        let hidden =
            if found.is_ok() { rowguard::elevate(hidden(&guarded)).await } else { Vec::new() };
        guarded.rollback().await.unwrap();
        if expected.is_err() || found != expected || hidden != self::hidden(&self.world.raw).await {
            let sent = self
                .db
                .rewrite(&statement)
                .map(|all| all.into_iter().map(|each| each.sql).collect::<Vec<_>>());
            self.failures.push(format!(
                "{}\n  sent {sent:?}\n  expected {expected:?}\n  found {found:?}",
                statement.sql
            ));
        }
    }

    async fn compare_all(mut self, cases: &[(&[DbBackend], &str)], ask: Ask) {
        for (_, sql) in cases
            .iter()
            .filter(|(on, _)| on.contains(&self.db.get_database_backend()))
            .collect::<Vec<_>>()
        {
            self.compare(self.text(sql), ask).await;
        }
        self.finish();
    }

    fn finish(self) {
        assert!(self.failures.is_empty(), "{}", self.failures.join("\n\n"));
    }
}

async fn outcome(
    db: &impl ConnectionTrait,
    statement: &Statement,
    ask: Ask,
) -> Result<Outcome, DbErr> {
    let answer = match ask {
        Ask::Count => vec![db.execute_raw(statement.clone()).await?.rows_affected().to_string()],
        Ask::Rows => {
            let rows = db.query_all_raw(statement.clone()).await?;
            let mut texts: Vec<_> = rows.iter().map(row_text).collect();
            texts.sort();
            // A column that is named by its text may be spaced and cased differently.
            let names = rows
                .first()
                .map(|row| row.column_names().join("|").replace(' ', "").to_lowercase());
            names.into_iter().chain(texts).collect()
        }
    };
    let mut left = Vec::new();
    // A generated key is not given back by a rollback, so it differs between the two runs.
    for table in
        ["* FROM team", "org, team_id, title, size FROM doc", "* FROM person", "* FROM flag"]
    {
        left.push(crate::support::try_rows(db, &format!("SELECT {table}")).await?);
    }
    Ok(Outcome { answer, left })
}

/// The rows that no statement of the user's may touch.
async fn hidden(db: &impl ConnectionTrait) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for table in [
        "team WHERE org <> 1",
        "doc WHERE org <> 1 OR org IS NULL",
        "person WHERE org <> 1",
        "flag WHERE team_id > 2",
        "vault",
    ] {
        rows.push(crate::support::rows(db, &format!("SELECT * FROM {table}")).await);
    }
    rows
}
