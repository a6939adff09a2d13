//! Who may do what to each table.

use std::fmt;

use serde::Serialize;

use super::grid::grid;
use super::subject::{Cast, Subject};
use crate::decide::Decider;
use crate::guard::Call;
use crate::policy::Mechanism;
use crate::policy::compiled::{Compiled, Model};
use crate::rule::Condition;
use crate::schema::Table;
use crate::{Error, Guard, Op, Principal};

/// The effective access of some subjects. What is not listed is denied.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Matrix {
    /// By subject, and then by table.
    pub entries: Vec<MatrixEntry>,
}

/// What one subject may do to one table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MatrixEntry {
    /// Who.
    pub subject: Subject,
    /// The table's name.
    pub table: String,
    /// The rows that they may read.
    pub read: Reach,
    /// The rows that they may create.
    pub create: Reach,
    /// The rows that they may update.
    pub update: Reach,
    /// The rows that they may delete.
    pub delete: Reach,
    /// The fields that are hidden from them, in some rows or in all.
    pub hidden_fields: Vec<String>,
}

/// How many of a table's rows something applies to, by the policy and whatever the table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    /// No row.
    None,
    /// Those that meet a condition.
    Some,
    /// Every row.
    All,
}

/// The access of every group, of every user who has a record, and of the anonymous visitor.
pub fn matrix(guard: &Guard) -> Result<Matrix, Error> {
    let cast = Cast::new(guard, guard.0.store.snapshot()?);
    let each = |subject| entries(&cast.call(&cast.principal(subject)), subject);
    Ok(Matrix { entries: cast.subjects().iter().flat_map(each).collect() })
}

/// The access of one caller.
pub fn matrix_of(guard: &Guard, principal: &Principal) -> Result<Matrix, Error> {
    let call = guard.0.call_unelevated(principal)?;
    Ok(Matrix { entries: entries(&call, &Subject::calling(&call, principal)) })
}

fn entries(call: &Call<'_>, subject: &Subject) -> Vec<MatrixEntry> {
    let decider = call.decider();
    let access = |model: &Model| {
        let table = &model.table;
        let reach = Op::ALL.map(|op| permitted(decider, subject, model, op).0);
        let [read, create, update, delete] = reach;
        let masks = if read == Reach::None { Vec::new() } else { decider.masks(table) };
        (reach != [Reach::None; 4]).then(|| MatrixEntry {
            subject: subject.clone(),
            table: table.label(),
            read,
            create,
            update,
            delete,
            hidden_fields: masks.iter().map(|mask| mask.column.name.clone()).collect(),
        })
    };
    models(decider.policy()).filter_map(access).collect()
}

/// In the order of their tables' names.
pub(super) fn models(policy: &Compiled) -> impl Iterator<Item = &Model> {
    policy.schema.tables().iter().filter_map(|table| policy.models.get(&table.id))
}

/// The rows to which a subject may do `op`.
pub(super) fn permitted(
    decider: Decider<'_>,
    subject: &Subject,
    model: &Model,
    op: Op,
) -> (Reach, Condition) {
    let applies = !subject.is_group() || model.mechanisms.contains(&Mechanism::Groups);
    match decider.admitted(&model.table, op).ok().filter(|_| applies) {
        None => (Reach::None, Condition::FALSE),
        // A group has no tenant or company for a condition to match, but its members do.
        Some(decision) if subject.is_group() => {
            (Reach::of(&decision.rows).max(Reach::Some), decision.rows)
        }
        Some(decision) => (Reach::of(&decision.rows), decision.rows),
    }
}

/// For each field, the rows in which `op` reaches it. A delete reaches whole rows.
pub(super) fn fields(decider: Decider<'_>, table: &Table, op: Op) -> Vec<(String, Condition)> {
    let reached = |column| match op {
        Op::Read => Some(decider.mask(table, column).visible),
        Op::Create => Some(Condition::Constant(decider.settable(table, column))),
        Op::Update => {
            let rule = decider.mutability(table, column);
            Some(Condition::all([rule.visible, rule.changeable]))
        }
        Op::Delete => None,
    };
    table
        .columns
        .iter()
        .filter_map(|column| Some((column.name.clone(), reached(column)?)))
        .collect()
}

impl Reach {
    pub(super) fn of(condition: &Condition) -> Reach {
        match condition.constant() {
            Some(true) => Reach::All,
            Some(false) => Reach::None,
            None => Reach::Some,
        }
    }
}

impl fmt::Display for Reach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Reach::None => "none",
            Reach::Some => "some",
            Reach::All => "all",
        })
    }
}

impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return f.write_str("everything is denied");
        }
        let rows = self.entries.iter().map(|each| {
            let reach = [each.read, each.create, each.update, each.delete].map(|it| it.to_string());
            let place = [each.subject.to_string(), each.table.clone()];
            place.into_iter().chain(reach).chain([each.hidden_fields.join(", ")])
        });
        f.write_str(&grid(
            &["who", "table", "read", "create", "update", "delete", "hidden fields"],
            rows,
        ))
    }
}
