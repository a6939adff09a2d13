//! A rule, a lock or a filter sees real values. One that tests a hidden field only narrows, yet
//! its author could read the field off which rows are left.

use super::grantor::Grantor;
use super::holder::{Era, Holder};
use super::models;
use crate::Op;
use crate::policy::compiled::Model;
use crate::rule::Condition;
use crate::schema::Table;

/// The error is the reason for denying.
pub(super) fn check(grantor: &Grantor<'_>, after: &Era) -> Result<(), String> {
    for model in models(after).into_iter().filter(|model| reads(&grantor.now, &model.table)) {
        let old = grantor.era.policy().models.get(&model.table.id).map(conditions);
        let old = old.unwrap_or_default();
        let mut new = conditions(model).into_iter().filter(|condition| !old.contains(condition));
        if let Some(name) = new.find_map(|it| hidden(&grantor.now, &model.table, it)) {
            return Err(format!("it would test `{name}`, which the caller cannot read"));
        }
    }
    Ok(())
}

fn conditions(model: &Model) -> Vec<&Condition> {
    let filters = model.grants.values().flatten().filter_map(|grant| grant.filter.as_ref());
    let rules = model.rules.iter().map(|rule| &rule.condition);
    filters.chain(rules).chain(model.locks.iter().map(|lock| &lock.when)).collect()
}

fn reads(caller: &Holder, table: &Table) -> bool {
    caller.decider(table.id).decide(table, Op::Read).is_ok()
}

/// A table or a field that a condition on `table` looks at, and the caller cannot.
fn hidden(caller: &Holder, table: &Table, condition: &Condition) -> Option<String> {
    let field = |table: &Table, column| {
        let is_hidden = caller.decider(table.id).mask(table, column).visible.is_false();
        is_hidden.then(|| format!("{}.{}", table.label(), column.name))
    };
    match condition {
        Condition::Constant(_) | Condition::Can(_) => None,
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter().find_map(|part| hidden(caller, table, part))
        }
        Condition::Not(inner) | Condition::From(_, inner) => hidden(caller, table, inner),
        Condition::Test(column, _) => field(table, column),
        Condition::Related(related) if !reads(caller, &related.table) => {
            Some(related.table.label())
        }
        Condition::Related(related) => (related.on.iter())
            .find_map(|(own, its)| field(table, own).or_else(|| field(&related.table, its)))
            .or_else(|| hidden(caller, &related.table, &related.condition)),
    }
}
