//! Finds out what a caller reaches by running statements.

use chrono::{DateTime, Utc};
use rowguard::policy::{Group, ModelAccess, Policy, RecordRule};
use rowguard::{Error, Guard, GuardedConnection, Op, PrincipalBuilder};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, TransactionTrait};

use super::{rows, write};

pub const NONE: [i32; 0] = [];

/// The ids that the caller reads, sorted.
pub async fn ids(db: &impl ConnectionTrait, table: &str) -> Vec<i32> {
    let found = rows(db, &format!("SELECT id FROM {table}")).await;
    let mut ids: Vec<_> = found.iter().map(|id| id.parse().unwrap()).collect();
    ids.sort();
    ids
}

/// Whether a write changes one row, in a transaction that is rolled back. Only a denial or a count
/// of zero is a no.
pub async fn succeeds(db: &GuardedConnection, sql: &str) -> bool {
    let transaction = db.begin().await.unwrap();
    let done = write(&transaction, sql).await.map_err(Error::from);
    transaction.rollback().await.unwrap();
    match done {
        Ok(1) => true,
        Ok(0) | Err(Error::Denied(_)) => false,
        other => panic!("{sql}: {other:?}"),
    }
}

/// The ids from 1 to `last` for which `sql`, followed by `WHERE id = ...`, succeeds.
pub async fn writable(db: &GuardedConnection, sql: &str, last: i32) -> Vec<i32> {
    let mut ids = Vec::new();
    for id in 1..=last {
        ids.extend(succeeds(db, &format!("{sql} WHERE id = {id}")).await.then_some(id));
    }
    ids
}

/// An insert that sets `assignment` where the row's `id` is taken.
pub fn upsert(backend: DbBackend, insert: &str, assignment: &str) -> String {
    match backend {
        DbBackend::MySql => format!("{insert} ON DUPLICATE KEY UPDATE {assignment}"),
        _ => format!("{insert} ON CONFLICT (id) DO UPDATE SET {assignment}"),
    }
}

/// The one of three texts that is for this database: SQLite's, PostgreSQL's or MariaDB's.
pub fn per_database<T>(backend: DbBackend, [sqlite, postgres, mysql]: [T; 3]) -> T {
    match backend {
        DbBackend::Postgres => postgres,
        DbBackend::MySql => mysql,
        _ => sqlite,
    }
}

/// Tries rules on a table that has the integer columns `id` and `n`, at 2030-03-31 12:00 UTC.
pub struct Rules<'a> {
    pub raw: &'a DatabaseConnection,
    pub table: &'a str,
    pub caller: PrincipalBuilder,
}

impl Rules<'_> {
    /// Each rule matches its rows, and its negation all the others.
    pub async fn split(&self, cases: &[(&str, &[i32])]) {
        self.check(Policy::new(), &self.with_negations(cases).await).await;
    }

    pub async fn with_negations(&self, cases: &[(&str, &[i32])]) -> Vec<(String, Vec<i32>)> {
        let all = ids(self.raw, self.table).await;
        let both = cases.iter().flat_map(|(rule, rows)| {
            let others = all.iter().copied().filter(|id| !rows.contains(id)).collect();
            [(rule.to_string(), rows.to_vec()), (format!("~({rule})"), others)]
        });
        both.collect()
    }

    /// Each rule matches its rows.
    pub async fn give(&self, cases: &[(&str, &[i32])]) {
        let cases = cases.iter().map(|(rule, rows)| (rule.to_string(), rows.to_vec()));
        self.check(Policy::new(), &Vec::from_iter(cases)).await;
    }

    /// A connection for each rule, which binds it for `ops`.
    pub async fn callers(
        &self,
        mut policy: Policy,
        cases: &[(String, Vec<i32>)],
        ops: &[Op],
    ) -> Vec<GuardedConnection> {
        for (n, (rule, _)) in cases.iter().enumerate() {
            let name = format!("case_{n}");
            policy = policy
                .with(Group::new(&name))
                .with(ModelAccess::new(&name, self.table, &name).allow(Op::ALL))
                .with(RecordRule::new(&name, self.table, rule).groups([&name]).only(ops.to_vec()));
        }
        let now: DateTime<Utc> = "2030-03-31T12:00:00Z".parse().unwrap();
        let builder = Guard::builder(self.raw.clone()).discover().policy(policy).clock(move || now);
        let guard = builder.build().await.unwrap_or_else(|error| panic!("{error}"));
        let caller = |n| self.caller.clone().groups([format!("case_{n}")]).build();
        (0..cases.len()).map(|n| guard.connect(caller(n))).collect()
    }

    /// Each rule is tried on a select and on an update, beside the records of `policy`.
    pub async fn check(&self, policy: Policy, cases: &[(String, Vec<i32>)]) {
        let callers = self.callers(policy, cases, &Op::ALL).await;
        let mut wrong = Vec::new();
        for ((rule, expected), caller) in cases.iter().zip(callers) {
            let db = caller.begin().await.unwrap();
            let found = ids(&db, self.table).await;
            let updated = write(&db, &format!("UPDATE {} SET n = n + 1", self.table)).await;
            db.rollback().await.unwrap();
            if found != *expected || updated != Ok(expected.len() as u64) {
                wrong.push(format!("{rule:.120}: {found:?} and {updated:?}, not {expected:?}"));
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }
}
