//! Warnings about the gaps in the wall between tenants.

use std::collections::{HashMap, HashSet, VecDeque};

use super::reach::{Reach, shares, wall};
use super::{Finding, Lint, Linter};
use crate::Op;
use crate::inspect::grid::quoted;
use crate::inspect::matrix::models;
use crate::policy::compiled::{Compiled, Model};
use crate::rule::{self, Condition, Way};
use crate::schema::{Column, TableId};

/// Whether a column has one of the usual names for a row's tenant.
pub(in crate::inspect) fn is_tenant_like(name: &str) -> bool {
    let name = name.to_lowercase().replace('_', "");
    name == "tenant"
        || name.strip_suffix("id").is_some_and(|owner| {
            ["tenant", "tenantuu", "org", "organization", "organisation", "workspace"]
                .contains(&owner)
        })
}

/// A foreign key, or a `Relation` record.
struct Key<'a> {
    parent: &'a Model,
    way: Way,
}

fn keys<'a>(policy: &'a Compiled, child: &Model) -> impl Iterator<Item = Key<'a>> {
    let ways = policy.relations().parents(&child.table).into_iter();
    ways.filter_map(|way| Some(Key { parent: policy.models.get(&way.table.id)?, way }))
}

impl Key<'_> {
    fn columns(&self) -> String {
        quoted(self.way.on.iter().map(|(own, _)| &own.name))
    }

    fn is_optional(&self) -> bool {
        !self.way.when.is_true() || self.way.on.iter().any(|(own, _)| own.nullable)
    }
}

pub(super) fn lint(linter: &mut Linter<'_>) {
    let (policy, owned) = (linter.policy, owned_tables(linter));
    // The tenants' own table is walled by its key, whose name says nothing about other tables.
    let wall_names = models(policy).filter_map(|model| {
        model.tenant_field.as_ref().filter(|column| model.table.single_key() != Some(column))
    });
    let wall_names = wall_names.map(|column| column.name.as_str()).collect();
    for model in models(policy) {
        // Nobody means to open a partition, and it has its parent's walls and warnings.
        let is_granted = Op::ALL.into_iter().any(|op| linter.is_open(model, op));
        if !is_granted && model.table.holds_anothers_rows() {
            continue;
        }
        let column = tenant_column(model, &wall_names).filter(|_| wall(policy, model).is_none());
        if let Some(column) = column {
            no_tenant_field(linter, model, column);
        }
        // One `tenant_field` would mend both.
        if column.is_none() || linter.accepts(&model.table, Lint::NoTenantField) {
            unwalled_child(linter, model, &owned);
        }
        unchecked_references(linter, model, &owned);
    }
}

/// The tables whose rows are some tenant's, each with the number of keys from it to a wall.
///
/// A table that accepts having no wall holds shared rows, so nothing is a tenant's through it.
fn owned_tables(linter: &Linter<'_>) -> HashMap<TableId, usize> {
    let policy = linter.policy;
    let mut children = HashMap::<_, Vec<_>>::new();
    for child in models(policy).filter(|it| !linter.accepts(&it.table, Lint::UnwalledChild)) {
        for key in keys(policy, child) {
            children.entry(key.parent.table.id).or_default().push(child.table.id);
        }
    }
    let walled = models(policy).filter(|model| wall(policy, model).is_some());
    let mut pending: VecDeque<_> = walled.map(|model| (model.table.id, 0)).collect();
    let mut owned = HashMap::new();
    while let Some((table, steps)) = pending.pop_front() {
        owned.entry(table).or_insert_with(|| {
            let below = children.remove(&table).unwrap_or_default();
            pending.extend(below.into_iter().map(|child| (child, steps + 1)));
            steps
        });
    }
    owned
}

fn tenant_column<'a>(model: &'a Model, wall_names: &HashSet<&str>) -> Option<&'a Column> {
    let is_wall =
        |column: &Column| is_tenant_like(&column.name) || wall_names.contains(&*column.name);
    let is_used = |column| {
        [&model.scope_field, &model.owner_field].iter().any(|field| field.as_ref() == Some(column))
    };
    model.table.columns.iter().find(|column| is_wall(column) && !is_used(column)).map(|it| &**it)
}

fn no_tenant_field(linter: &mut Linter<'_>, model: &Model, column: &Column) {
    let (table, column) = (model.table.label(), &column.name);
    let message = format!(
        "table `{table}` has a column `{column}` but no `tenant_field`, so all tenants share its rows"
    );
    let finding = Finding::new(Lint::NoTenantField, format!("`{table}.{column}`"), message)
        .hint(format!("give its `Model` record `tenant_field: {column}`"));
    linter.warn(finding.about(&model.table).at(linter.model_place(model)));
}

fn unwalled_child<'a>(linter: &mut Linter<'a>, child: &'a Model, owned: &HashMap<TableId, usize>) {
    let policy = linter.policy;
    let steps = |key: &Key<'_>| owned.get(&key.parent.table.id).copied();
    let upward = keys(policy, child).filter(|key| key.parent.table != child.table);
    let upward = upward.filter(|key| steps(key).is_some());
    let Some(key) = upward.min_by_key(|key| (steps(key), key.is_optional())) else { return };
    let is_confined = |model| linter.views.iter().all(|view| Reach::new(view).is_confined(model));
    if is_confined(child) {
        return;
    }
    let (table, parent) = (child.table.label(), key.parent.table.label());
    let whose = if steps(&key) == Some(0) { "is walled" } else { "is under a walled table" };
    let message = format!(
        "table `{table}` is granted and has no wall, so all tenants share its rows, though its parent `{parent}` {whose}"
    );
    let subject = format!("`{table}`, a child of `{parent}`");
    let mut finding = Finding::new(Lint::UnwalledChild, subject, message);
    if shares(policy, key.parent) {
        finding = finding.hint(
            "give it a `tenant_field`: every tenant reads its parent's shared rows".to_owned(),
        );
    } else if let Some(rule) = rule_along(linter, child, &key) {
        let also = if is_confined(key.parent) { "" } else { ", once its parent has a wall" };
        finding =
            finding.hint(format!("give it a `tenant_field`, or the global rule `{rule}`{also}"));
    }
    linter.warn(finding.about(&child.table).at(linter.model_place(child)));
}

/// A rule that lets a row through where its parent may be read, if one is simple to write.
fn rule_along(linter: &Linter<'_>, child: &Model, key: &Key<'_>) -> Option<String> {
    let columns = key.way.on.iter().map(|(own, _)| own.name.as_str());
    let names = (linter.relation_names(child))
        .chain(columns.flat_map(|name| [name.strip_suffix("_id").unwrap_or(name), name]))
        .chain([key.parent.table.name.as_str()]);
    names.map(|name| format!("Q({name}__can=\"read\")")).find(|text| {
        let compiled = rule::compile(text, &child.table, linter.policy.world());
        matches!(compiled, Ok(Condition::Related(related)) if related.way.is_like(&key.way))
    })
}

fn unchecked_references<'a>(
    linter: &mut Linter<'a>,
    child: &'a Model,
    owned: &HashMap<TableId, usize>,
) {
    let policy = linter.policy;
    if policy.lineage(child).any(|model| model.check_references) {
        return;
    }
    let writes = [Op::Create, Op::Update].into_iter().filter(|op| linter.is_open(child, *op));
    let writes: Vec<_> = writes.collect();
    let crossing = keys(policy, child).filter(|key| {
        owned.contains_key(&key.parent.table.id)
            && !is_held_by_its_columns(policy, child, key)
            && !writes.iter().all(|op| is_held_by_a_rule(policy, child, key, *op))
    });
    let mut crossing: Vec<_> = crossing.map(|key| key.columns()).collect();
    // A polymorphic key has a relation for each kind of parent.
    crossing.sort();
    crossing.dedup();
    if !crossing.is_empty() {
        let (table, columns) = (child.table.label(), crossing.join(", "));
        let message = format!("a write to `{table}` can point {columns} at another tenant's row");
        let finding =
            Finding::new(Lint::UncheckedReference, format!("`{table}`: {columns}"), message);
        linter.warn(finding.about(&child.table).at(linter.model_place(child)));
    }
}

/// Whether the key pairs the two tables' tenants, or is the row's owner or project, which the guard
/// checks in any case.
fn is_held_by_its_columns(policy: &Compiled, child: &Model, key: &Key<'_>) -> bool {
    let (own_wall, their_wall) = (wall(policy, child), wall(policy, key.parent));
    let is_whole = |column: &Column| matches!(&*key.way.on, [(own, _)] if **own == *column);
    let is_project = child.project.as_ref().is_some_and(|path| match path.steps.first() {
        Some(first) => first.is_like(&key.way),
        None => is_whole(&path.column),
    });
    let mut pairs = key.way.on.iter().map(|(own, theirs)| (Some(&**own), Some(&**theirs)));
    is_project
        || own_wall.into_iter().chain(child.owner_field.as_deref()).any(is_whole)
        || pairs.any(|pair| pair == (own_wall, their_wall))
}

/// Whether a global rule keeps the key of a written row to the writer's own.
fn is_held_by_a_rule(policy: &Compiled, child: &Model, key: &Key<'_>, op: Op) -> bool {
    let rules = policy.lineage(child).flat_map(|model| policy.rules(model.table.id));
    let mut rules = rules.filter(|rule| {
        rule.groups.is_empty() && rule.ops.contains(op) && (op == Op::Create || rule.check_new_row)
    });
    rules.any(|rule| Reach::new(policy).holds(&rule.condition, child, &key.way))
}
