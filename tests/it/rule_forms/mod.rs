//! Relations, other columns, JSON, lists, ancestors, unrelated tables and tests of the caller.

mod cells;
mod documents;
mod names;
mod others;
mod relations;

use rowguard::policy::Policy;
use rowguard::{Guard, Op, Principal, PrincipalBuilder};
use sea_orm::DatabaseConnection;
use serde_json::json;

use crate::support::*;

type Cases<'a> = &'a [(&'a str, &'a [i32])];

/// A table with the integer columns `id` and `n`, whose ids count from 1.
#[derive(Clone, Copy)]
struct Tried<'a> {
    raw: &'a DatabaseConnection,
    table: &'a str,
    /// Those on which the answer depends. Empty where it depends on the id too.
    columns: &'a [&'a str],
    /// YAML.
    relations: &'a str,
}

/// Has no attribute `absent`, and no company.
fn caller() -> PrincipalBuilder {
    Principal::builder(10)
        .attribute("email", "A_n@É.test")
        .attribute("mfa", true)
        .attribute("level", 3)
        .attribute("ten", "10")
        .attribute("blank", "")
        .attribute("teams", json!(["red", "blue"]))
        .attribute("mixed", json!([11, "ten", false]))
        .attribute("many", json!(Vec::from_iter(11..700)))
        .attribute("plan", json!({ "name": "pro", "seats": 5 }))
}

impl Tried<'_> {
    fn rules(&self) -> Rules<'_> {
        Rules { raw: self.raw, table: self.table, caller: caller() }
    }

    /// Each rule matches its rows, and its negation all the others.
    async fn split(&self, cases: Cases<'_>) {
        self.check(self.rules().with_negations(cases).await).await;
    }

    async fn give(&self, cases: Cases<'_>) {
        self.check(cases.iter().map(|(rule, rows)| (rule.to_string(), rows.to_vec())).collect())
            .await;
    }

    /// Neither a rule nor its negation matches any row.
    async fn unknown(&self, rules: &[&str]) {
        let both = rules.iter().flat_map(|rule| [rule.to_string(), format!("~{rule}")]);
        self.check(both.map(|rule| (rule, Vec::new())).collect()).await;
    }

    /// As a filter, and as the check of each kind of write.
    async fn check(&self, cases: Vec<(String, Vec<i32>)>) {
        let (table, policy) = (self.table, || Policy::from_yaml(self.relations).unwrap());
        self.rules().check(policy(), &cases).await;

        let last = ids(self.raw, table).await.len() as i32;
        let writers = self.rules().callers(policy(), &cases, &[Op::Create, Op::Update]).await;
        let mut wrong = Vec::new();
        for ((rule, expected), db) in cases.iter().zip(writers) {
            let mut tried = vec![format!("UPDATE {table} SET n = 1 WHERE id = {{}}")];
            if !self.columns.is_empty() {
                let columns = self.columns.join(", ");
                tried.push(format!(
                    "INSERT INTO {table} (id, {columns}) SELECT 99, {columns} FROM {table} WHERE id = {{}}"
                ));
                let copied = self.columns.iter().map(|it| {
                    format!("{it} = (SELECT {it} FROM {table} AS other WHERE other.id = {{}})")
                });
                let copied = copied.collect::<Vec<_>>().join(", ");
                let onto = |id| format!("UPDATE {table} SET n = 1, {copied} WHERE id = {id}");
                tried.extend(expected.first().map(onto));
            }
            for sql in tried {
                let mut found = Vec::new();
                for id in 1..=last {
                    let done = succeeds(&db, &sql.replace("{}", &id.to_string())).await;
                    found.extend(done.then_some(id));
                }
                if found != *expected {
                    wrong.push(format!("{rule}: {found:?}, not {expected:?}, by {sql}"));
                }
            }
        }
        assert!(wrong.is_empty(), "{:?}\n{}", self.raw, wrong.join("\n"));
    }

    /// Each rule fails to load, with an error that has its text.
    async fn refuses(&self, cases: &[(&str, &str)]) {
        for (rule, text) in cases {
            let rule = json!({ "data_type": "RecordRule", "identifier": "r", "model": self.table, "rule": rule });
            let error = load_error(self.raw, &format!("{}\n- {rule}", self.relations)).await;
            assert!(error.contains(text), "{rule}: {error}");
        }
    }
}

/// A record that changes nothing, for where there are no relations.
const NO_RELATIONS: &str = "- {data_type: Group, identifier: idle}";

async fn load_error(raw: &DatabaseConnection, policy: &str) -> String {
    let builder = Guard::builder(raw.clone()).discover().policy(Policy::from_yaml(policy).unwrap());
    builder.build().await.err().unwrap_or_else(|| panic!("{policy} loads")).to_string()
}
