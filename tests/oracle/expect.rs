//! What a statement should do, from the pruned copy and the model.

use sea_orm::{DbBackend, DbErr, TransactionTrait};

use crate::model::access::Access;
use crate::model::write::{Cause, Facts, Verdict, judge};
use crate::outcome::{self, Outcome, settled};
use crate::stage::{Site, Stage};
use crate::statement::text::{Numbering, tables_read};
use crate::statement::{Action, Change, Conflict, Input, Returned, Statement, Write};
use crate::world::policy::Op;
use crate::world::schema::Data;
use crate::world::value::Value;

pub fn reads_unreadable(access: &Access, statement: &Statement) -> bool {
    tables_read(&statement.text).into_iter().any(|table| !access.may(Op::Read, table))
}

fn lone_queries(write: &Write) -> Vec<&String> {
    let mut inputs = Vec::new();
    if let Action::Insert(insert) = &write.action {
        inputs.extend(insert.values.iter().flatten());
        if let Some(Conflict::Update { changes, .. }) = &insert.conflict {
            inputs.extend(changes.iter().filter_map(|(_, change)| {
                if let Change::To(input) = change { Some(input) } else { None }
            }));
        }
    }
    let given = inputs
        .into_iter()
        .filter_map(|input| if let Input::Query(sql) = input { Some(sql) } else { None });
    let returned = write
        .returning
        .iter()
        .filter_map(|item| if let Returned::Query(sql) = item { Some(sql) } else { None });
    given.chain(returned).collect()
}

async fn rows(site: &Site, text: &str) -> Result<Vec<Vec<Value>>, String> {
    let rows = outcome::query(&site.db, site.render(text, Numbering::InOrder)).await;
    rows.map(|rows| rows.cells).map_err(|error: DbErr| Outcome::from(error).sort())
}

/// What the bare database gives. MariaDB can give something else, or crash, when a prepared statement
/// runs again, and is then no oracle for it.
pub async fn repeatable<T: PartialEq>(
    stage: &Stage,
    run: impl AsyncFn() -> T,
) -> Result<T, String> {
    let first = run().await;
    if stage.backend == DbBackend::MySql && run().await != first {
        return Err("the database gives another result the second time".into());
    }
    Ok(first)
}

/// Tries a write on the pruned copy. An error says why the statement does not count.
pub async fn facts(stage: &Stage, statement: &Statement, write: &Write) -> Result<Facts, String> {
    let (site, mut facts) = (&stage.pruned, Facts::default());
    let attempt = async |prefix: &str| {
        let transaction = site.db.begin().await.unwrap();
        let mut sql = site.render(&statement.text, statement.numbering);
        sql.sql.insert_str(0, prefix);
        let bare = outcome::write(&transaction, sql, !write.returning.is_empty()).await;
        let mut updated = None;
        if bare.succeeded() && matches!(write.action, Action::Update { .. }) {
            updated =
                Some(outcome::dump(&transaction, &stage.world.tables[write.table]).await.unwrap());
        }
        transaction.rollback().await.unwrap();
        (bare, updated)
    };
    let (bare, updated) = repeatable(stage, async || attempt("").await).await?;
    if stage.backend == DbBackend::MySql && updated.is_some() && statement.text.contains("ORDER BY")
    {
        let (_, unjoined) = attempt("SET STATEMENT optimizer_switch = 'semijoin=off' FOR ").await;
        if unjoined != updated {
            return Err("the database stores other values when it joins".into());
        }
    }
    facts.updated = updated;
    if matches!(bare, Outcome::Failed(_)) {
        return Err(bare.sort());
    }
    let source = match &write.action {
        Action::Insert(insert) => insert.select.as_ref(),
        Action::Update { matches, .. } | Action::Delete { matches } => Some(matches),
    };
    if let Some(source) = source {
        facts.rows = rows(site, source).await?;
    }
    for sql in lone_queries(write) {
        facts
            .scalars
            .insert(sql.clone(), rows(site, &format!("SELECT {sql}")).await?.remove(0).remove(0));
    }
    let count = match bare {
        Outcome::Count(count) => count as usize,
        Outcome::Rows(rows) => rows.cells.len(),
        _ => facts.rows.len(),
    };
    if count != facts.rows.len() && !matches!(write.action, Action::Insert(_)) {
        return Err("the database matches other rows than its own SELECT".into());
    }
    Ok(facts)
}

pub fn verdict(
    stage: &Stage,
    access: &Access,
    data: &Data,
    statement: &Statement,
    write: &Write,
    facts: &Facts,
) -> Verdict {
    let mut verdict = judge(access, stage.backend, data, write, facts);
    verdict.must_deny.extend(reads_unreadable(access, statement).then_some(Cause::Right));
    verdict
}

impl Verdict {
    pub fn admits(&self, outcome: &Outcome) -> bool {
        match outcome {
            Outcome::Count(count) => {
                self.can_succeed() && (self.count..=self.count + self.overcount).contains(count)
            }
            Outcome::Rows(rows) => self.can_succeed() && pairs_off(&rows.cells, &self.returned),
            Outcome::Denied(_) => !self.must_deny.is_empty() || !self.may_deny.is_empty(),
            Outcome::Violation(_) => self.must_fail || self.may_fail,
            Outcome::Refused(_) | Outcome::Failed(_) => false,
        }
    }

    pub fn summary(&self) -> String {
        let Verdict { must_deny, may_deny, must_fail, may_fail, count, returned, .. } = self;
        format!(
            "denied for {must_deny:?}, perhaps for {may_deny:?}; breaks a key: {must_fail}, \
             perhaps: {may_fail}; count {count}; returns {returned:?}"
        )
    }
}

/// Whether each row is one of the forms of its own expected row.
fn pairs_off(rows: &[Vec<Value>], expected: &[Vec<Vec<Value>>]) -> bool {
    let Some((row, rest)) = rows.split_first() else { return expected.is_empty() };
    (0..expected.len()).any(|at| {
        !expected[..at].contains(&expected[at])
            && settled(expected[at].clone()).contains(row)
            && pairs_off(rest, &[&expected[..at], &expected[at + 1..]].concat())
    })
}
