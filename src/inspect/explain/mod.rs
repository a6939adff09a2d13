//! Why a caller may or may not do something.

mod filled;
mod reasons;
mod row;

use std::fmt;

use serde::Serialize;

use super::grid::{grid, inert};
use super::matrix::fields;
use super::rows::predicate;
use super::subject::{Cast, Subject};
use crate::decide::Decision;
use crate::guard::Call;
use crate::policy::find_table;
use crate::schema::Table;
use crate::{Error, Guard, Id, Op, Principal};
use row::Row;

/// What a caller may do to a table or to one row, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// Reading.
    pub read: Verdict,
    /// Creating. For a row, it is about a new row with the same values, and with those
    /// that an insert fills in where the row has NULL.
    pub create: Verdict,
    /// Updating, as far as the row as it is decides that. The new values are checked too.
    pub update: Verdict,
    /// Deleting.
    pub delete: Verdict,
}

/// The answer for one operation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether it is allowed on the row. For a table, whether any row could be.
    pub allowed: bool,
    /// The groups, rules, tags, shares and memberships that decide it. Never empty.
    pub reasons: Vec<String>,
    /// The SQL that a row must meet, with the caller's values written in. `None` where the
    /// answer is the same for every row.
    pub condition: Option<String>,
    /// The fields that an allowed operation cannot see or set: in the row, or in some rows.
    pub withheld_fields: Vec<String>,
}

/// The users who may do something to a row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct WhoCan {
    /// By identifier, with the anonymous visitor last.
    pub allowed: Vec<Holder>,
}

/// One of [`WhoCan`]'s users.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Holder {
    /// Who.
    pub subject: Subject,
    /// What lets them.
    pub reasons: Vec<String>,
}

/// What `principal` may do to a table, named as a policy's `model` is. It sends no statement.
pub fn explain(guard: &Guard, principal: &Principal, table: &str) -> Result<Explanation, Error> {
    let call = guard.0.call_unelevated(principal)?;
    let table = find_table(call.schema(), table).map_err(Error::Invalid)?;
    let verdict = |op| on_table(&call, table, op);
    Ok(Explanation {
        read: verdict(Op::Read)?,
        create: verdict(Op::Create)?,
        update: verdict(Op::Update)?,
        delete: verdict(Op::Delete)?,
    })
}

/// What `principal` may do to one row. `key` has a value for each column of the primary key.
///
/// A missing row is [`Error::NotFound`], and a hidden one is explained.
pub async fn explain_row(
    guard: &Guard,
    principal: &Principal,
    table: &str,
    key: impl IntoIterator<Item: Into<Id>>,
) -> Result<Explanation, Error> {
    let key: Vec<Id> = key.into_iter().map(Into::into).collect();
    let call = guard.0.call_unelevated(principal)?;
    let row = Row::find(&call, table, &key).await?;
    Ok(Explanation {
        read: on_row(&call, &row, Op::Read).await?,
        create: on_row(&call, &row, Op::Create).await?,
        update: on_row(&call, &row, Op::Update).await?,
        delete: on_row(&call, &row, Op::Delete).await?,
    })
}

/// Who may do `op` to one row, among the users who have a record and the anonymous visitor.
///
/// Their requests have no scope, which could only narrow. It takes a few queries for each user.
pub async fn who_can(
    guard: &Guard,
    op: Op,
    table: &str,
    key: impl IntoIterator<Item: Into<Id>>,
) -> Result<WhoCan, Error> {
    let key: Vec<Id> = key.into_iter().map(Into::into).collect();
    let cast = Cast::new(guard, guard.0.store.snapshot()?);
    let row = Row::find(&cast.call(&Principal::anonymous()), table, &key).await?;
    let mut allowed = Vec::new();
    for subject in cast.subjects().into_iter().filter(|subject| !subject.is_group()) {
        let call = cast.call(&cast.principal(&subject));
        if let Some(decision) = decision(&call, &row, op).await?
            && row.meets(&call, std::slice::from_ref(&decision.rows)).await? == [true]
        {
            let (_, reasons) = reasons::for_row(&call, &row, op, &decision).await?;
            allowed.push(Holder { subject, reasons });
        }
    }
    Ok(WhoCan { allowed })
}

fn on_table(call: &Call<'_>, table: &Table, op: Op) -> Result<Verdict, Error> {
    let decision = match call.decider().admitted(table, op) {
        Ok(decision) => decision,
        Err(denial) => return Ok(Verdict { reasons: vec![denial.reason], ..Verdict::default() }),
    };
    let allowed = !decision.rows.is_false();
    let varies = decision.rows.constant().is_none();
    let withheld = fields(call.decider(), table, op)
        .into_iter()
        .filter(|(_, rows)| allowed && !rows.is_true());
    let withheld_fields: Vec<_> = withheld.map(|(name, _)| name).collect();
    let mut reasons = reasons::for_table(call, table, op, &decision);
    if allowed {
        reasons.extend(reasons::for_fields(call, table, op, &withheld_fields));
    }
    Ok(Verdict {
        allowed,
        reasons,
        condition: varies
            .then(|| predicate(call, table, &decision.rows))
            .transpose()?
            .map(|sql| sql.to_string()),
        withheld_fields,
    })
}

async fn on_row(call: &Call<'_>, row: &Row, op: Op) -> Result<Verdict, Error> {
    let general = on_table(call, &row.table, op)?;
    let Some(decision) = decision(call, row, op).await? else { return Ok(general) };
    let (allowed, mut reasons) = reasons::for_row(call, row, op, &decision).await?;
    let (names, conditions): (Vec<_>, Vec<_>) =
        fields(call.decider(), &row.table, op).into_iter().filter(|_| allowed).unzip();
    let reached = names.into_iter().zip(row.meets(call, &conditions).await?);
    let withheld_fields: Vec<_> = reached.filter(|(_, it)| !it).map(|(name, _)| name).collect();
    if allowed {
        reasons.extend(reasons::for_fields(call, &row.table, op, &withheld_fields));
    }
    Ok(Verdict { allowed, reasons, withheld_fields, ..general })
}

/// `None` where the operation is denied whatever the row.
async fn decision(call: &Call<'_>, row: &Row, op: Op) -> Result<Option<Decision>, Error> {
    let Ok(mut decision) = call.decider().admitted(&row.table, op) else { return Ok(None) };
    if op == Op::Create {
        decision.rows = filled::as_inserted(call, row, decision.rows).await?;
    }
    Ok(Some(decision))
}

impl Explanation {
    /// The answer for `op`.
    pub fn of(&self, op: Op) -> &Verdict {
        match op {
            Op::Read => &self.read,
            Op::Create => &self.create,
            Op::Update => &self.update,
            Op::Delete => &self.delete,
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Op::ALL.map(|op| format!("{op}: {}", self.of(op))).join("\n"))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.allowed { "allowed" } else { "denied" })?;
        self.reasons.iter().try_for_each(|reason| write!(f, "\n  {}", inert(reason)))?;
        if !self.withheld_fields.is_empty() {
            write!(f, "\n  withheld fields: {}", inert(&self.withheld_fields.join(", ")))?;
        }
        self.condition.iter().try_for_each(|sql| write!(f, "\n  where {}", inert(sql)))
    }
}

impl fmt::Display for WhoCan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.allowed.is_empty() {
            return f.write_str("nobody");
        }
        let rows = self.allowed.iter().flat_map(|Holder { subject, reasons }| {
            let names =
                std::iter::once(subject.to_string()).chain(std::iter::repeat(String::new()));
            names.zip(reasons).map(|(name, reason)| [name, reason.clone()])
        });
        f.write_str(&grid(&["who", "why"], rows))
    }
}
