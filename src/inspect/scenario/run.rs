//! Runs a scenario's cases, each from the same rows.

use std::collections::BTreeSet;

use sea_orm::TransactionTrait;
use serde_json::Value as Json;

use super::file::{Case, Outcome, Question, Reached, Scenario};
use super::{CaseReport, stage};
use crate::base::error::UNKNOWN_TABLE;
use crate::inspect::cell::Cell;
use crate::inspect::query::{self, Kind};
use crate::inspect::rows::{self, Key};
use crate::policy::compiled::RowFact;
use crate::schema::Table;
use crate::sql::{Steps, Want};
use crate::{Error, Guard, Guarded, Op, with_tags};

/// The most keys or rows that one failure lists.
const LISTED: usize = 20;

pub(super) async fn scenario(
    guard: &Guard,
    scenario: &Scenario,
    unsynced: Option<&[RowFact]>,
) -> Result<Vec<CaseReport>, Error> {
    let guard = stage::understudy(guard, &scenario.snapshot).await?;
    // An error on the way drops it, which rolls it back too.
    let transaction = guard.ambient().begin().await?;
    let db = Guarded::from(&transaction);
    let (call, filling) = (db.call()?, db.atomic().await?);
    let filled = stage::fill(&call, filling.db(), scenario, unsynced).await;
    filling.finish(filled).await?;

    let mut reports = Vec::new();
    for case in &scenario.cases {
        let own = transaction.begin().await?;
        let failures = case.principal.scope(failures(Guarded::from(&own), case)).await?;
        own.rollback().await?;
        reports.push(CaseReport {
            name: case.name.clone(),
            position: case.written.position(),
            failures,
        });
    }
    transaction.rollback().await?;
    Ok(reports)
}

async fn failures(db: Guarded<'_>, case: &Case) -> Result<Vec<String>, Error> {
    match &case.question {
        Question::Statement { sql, tags, expected } => {
            Ok(Vec::from_iter(with_tags(tags, statement(db, sql, expected)).await))
        }
        Question::Table { table, among, expected } => {
            let mut failures = Vec::new();
            for (op, expected) in expected {
                let failure = operation(db, table, *op, among.as_ref(), expected).await?;
                failures.extend(failure.map(|failure| format!("{op}: {failure}")));
            }
            Ok(failures)
        }
    }
}

async fn operation(
    db: Guarded<'_>,
    table: &Table,
    op: Op,
    among: Option<&BTreeSet<Key>>,
    expected: &Reached,
) -> Result<Option<String>, Error> {
    let call = db.call()?;
    let (condition, expected) = match (call.decider().permitted(table, op), expected) {
        (Ok(decision), Reached::Rows(expected)) => (decision.rows, expected),
        (Ok(decision), Reached::Denied) => {
            return Ok(Some(format!(
                "expected a denial, but it is granted by {}",
                decision.granted_by.join("; ")
            )));
        }
        (Err(denial), Reached::Rows(expected)) if !expected.is_empty() => {
            return Ok(Some(format!("it is denied: {}", denial.reason)));
        }
        (Err(_), _) => return Ok(None),
    };
    let select = rows::select_keys(&call, table, &condition)?;
    let reading = db.atomic().await?;
    let found = rows::keys(reading.db(), table, select).await;
    let mut found = reading.finish(found).await?;
    found.retain(|key| among.is_none_or(|own| own.contains(key)));

    let shown =
        |key: &Key| if key.len() == 1 { key.concat() } else { format!("[{}]", key.join(", ")) };
    Ok(mismatch(
        expected.difference(&found).map(shown).collect(),
        found.difference(expected).map(shown).collect(),
    ))
}

async fn statement(db: Guarded<'_>, sql: &str, expected: &Outcome) -> Option<String> {
    if let Some(table) = lasting_write(db, sql) {
        return Some(format!("it was not run, because `{table}` cannot roll back"));
    }
    let (output, rows, rows_affected) = match (query::run(db, sql).await, expected) {
        (Err(Error::Denied(denial)), Outcome::Denied) if denial.reason != UNKNOWN_TABLE => {
            return None;
        }
        // A misspelt statement must not pass for one that the policy denies.
        (Err(error), _) => return Some(format!("it failed: {error}")),
        (Ok(_), Outcome::Denied) => return Some("expected a denial, but it ran".to_owned()),
        // These two would hold whatever the policy allows.
        (Ok((Kind::Select, _)), Outcome::Done { rows_affected: Some(_), .. }) => {
            return Some("a `SELECT` affects no rows: expect `rows`".to_owned());
        }
        (Ok((Kind::Write, _)), Outcome::Done { rows: Some(_), .. }) => {
            return Some(
                "a write with no `RETURNING` gives no rows: expect `rows_affected`".to_owned(),
            );
        }
        (Ok((_, output)), Outcome::Done { rows, rows_affected }) => (output, rows, rows_affected),
    };
    if let Some(count) = rows_affected.filter(|count| *count != output.rows_affected) {
        return Some(format!(
            "expected `rows_affected` to be {count}, but it is {}",
            output.rows_affected
        ));
    }
    let (mut found, mut missing) = (output.rows, Vec::new());
    for row in rows.as_ref()? {
        let is_it = |cells: &Vec<Cell>| {
            cells.len() == row.len() && cells.iter().zip(row).all(|(a, b)| same(a, b))
        };
        match found.iter().position(is_it) {
            Some(at) => drop(found.remove(at)),
            None => missing.push(Json::from(row.clone()).to_string()),
        }
    }
    mismatch(missing, found.into_iter().map(|row| Cell::List(row).to_string()).collect())
}

/// A table that the statement may write to, and that would keep the write.
fn lasting_write(db: Guarded<'_>, sql: &str) -> Option<String> {
    let call = db.call().ok()?;
    let plan = call.plan(sql, Want::AsWritten).ok()?;
    let mut tables =
        call.schema().tables().iter().filter(|_| !matches!(plan.steps, Steps::Read(_)));
    tables
        .find(|table| table.traits.non_transactional && sql.contains(&table.name))
        .map(|table| table.label())
}

/// Equal as one scenario can state it for all three databases, which differ in their types.
fn same(cell: &Cell, expected: &Json) -> bool {
    let text = expected.as_str().map_or_else(|| expected.to_string(), str::to_owned);
    let trimmed = |digits: &str| match digits.contains('.') && !digits.contains(['e', 'E']) {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    match (cell, expected) {
        (Cell::Null, _) | (_, Json::Null) => *cell == Cell::Null && expected.is_null(),
        (Cell::Number(digits), Json::Bool(flag)) => digits == if *flag { "1" } else { "0" },
        (Cell::Boolean(flag), Json::Number(_)) => text == if *flag { "1" } else { "0" },
        (Cell::Number(digits), _) => trimmed(digits) == trimmed(&text),
        (Cell::Text(document), Json::Array(_) | Json::Object(_)) => {
            document.parse::<Json>().is_ok_and(|it| it == *expected)
        }
        (Cell::Json(document), _) => document == expected,
        _ => cell.to_string() == text,
    }
}

fn mismatch(missing: Vec<String>, unexpected: Vec<String>) -> Option<String> {
    let listed = |(what, items): (&str, Vec<String>)| {
        let more = items.len().saturating_sub(LISTED);
        let more = (more > 0).then(|| format!("and {more} more"));
        let items: Vec<_> = items.into_iter().take(LISTED).chain(more).collect();
        (!items.is_empty()).then(|| format!("{what} {}", items.join(", ")))
    };
    let parts: Vec<_> =
        [("missing", missing), ("unexpected", unexpected)].into_iter().filter_map(listed).collect();
    (!parts.is_empty()).then(|| parts.join("; "))
}
