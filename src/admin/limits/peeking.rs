//! A rule, a lock or a filter sees real values. One that tests a hidden field only narrows, yet
//! its author could read the field off which rows are left.

use std::collections::BTreeSet;

use super::grantor::Grantor;
use super::holder::Era;
use super::models;
use crate::Op;
use crate::decide::{Decider, TENANT_WALL};
use crate::policy::compiled::{Compiled, Model};
use crate::rule::{Condition, WayKind, Whose};
use crate::schema::Table;

/// `licenses` are those that the guard holds. The error is the reason for denying.
pub(super) fn check(
    grantor: &Grantor<'_>,
    tenant: Option<&str>,
    after: &Era,
    licenses: &BTreeSet<String>,
) -> Result<(), String> {
    let (was, is) = (grantor.era.snapshot.view(tenant), after.snapshot.view(tenant));
    let may = |table: &Table, op| grantor.now.decider().decide(table, op).is_ok();
    let caller = Decider { licenses, ..grantor.now.decider() };
    // What is said about a table also shows through its heirs.
    let bound =
        models(after).into_iter().flat_map(|used| is.lineage(used).map(move |it| (used, it)));
    for (used, model) in bound {
        // Whether an insert works is an answer too, but the new row itself is no secret.
        let is_stored = may(&used.table, Op::Read);
        if !is_stored && !may(&used.table, Op::Create) {
            continue;
        }
        let old = conditions(was, model);
        let mut new = conditions(is, model).into_iter().filter(|it| !old.contains(it));
        if let Some(name) = new.find_map(|it| hidden(&caller, &used.table, it, is_stored)) {
            return Err(format!("it would test `{name}`, which the caller cannot read"));
        }
    }
    Ok(())
}

fn conditions<'p>(policy: &'p Compiled, model: &Model) -> Vec<&'p Condition> {
    let table = model.table.id;
    let filters = policy.all_grants(table).filter_map(|grant| grant.filter.as_ref());
    filters.chain(policy.conditions(table)).collect()
}

/// A table or a field that a condition on `table` looks at, and the caller cannot in every row.
/// `is_stored` is false where the row is one that the caller supplies.
fn hidden(
    caller: &Decider<'_>,
    table: &Table,
    condition: &Condition,
    is_stored: bool,
) -> Option<String> {
    let unreadable = condition.tables().into_iter().find(|it| caller.decide(it, Op::Read).is_err());
    let mut unreadable = unreadable.map(|table| table.label());
    // With no key to follow, a rule can pick out any row of the table.
    condition.walk(&mut |node| {
        if let Condition::Related(related) = node
            && related.way.kind == WayKind::Unrelated
            && !reads_every_row(caller, &related.way.table)
        {
            unreadable.get_or_insert_with(|| related.way.table.label());
        }
    });
    unreadable.or_else(|| {
        condition.reads().into_iter().find_map(|(whose, column)| {
            let table = match whose {
                Whose::Related(table) | Whose::Node(table) => table,
                Whose::Own | Whose::Earlier => Some(table).filter(|_| is_stored)?,
            };
            let is_hidden = !caller.mask(table, column).visible.is_true();
            is_hidden.then(|| format!("{}.{}", table.label(), column.name))
        })
    })
}

/// Whether nothing but the tenant wall keeps rows of the table from the caller.
fn reads_every_row(caller: &Decider<'_>, table: &Table) -> bool {
    let is_wall = |part: &_| matches!(part, Condition::From(it, _) if it.label == TENANT_WALL);
    caller.permitted_rows(table, Op::Read).conjuncts().iter().all(is_wall)
}
