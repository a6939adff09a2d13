//! Warnings about what a table is, and what the database does behind the guard.

use super::{Lint, Linter};
use crate::Op;
use crate::inspect::grid::quoted;
use crate::policy::compiled::Model;
use crate::policy::{ADMINISTRATION, Mechanism};
use crate::schema::{Column, OnChange, TableKind};

/// Whether a column has one of the usual names for a row's tenant.
pub(in crate::inspect) fn is_tenant_like(name: &str) -> bool {
    let name = name.to_lowercase().replace('_', "");
    name == "tenant"
        || name.strip_suffix("id").is_some_and(|owner| {
            ["tenant", "tenantuu", "org", "organization", "organisation", "workspace"]
                .contains(&owner)
        })
}

pub(super) fn lint(linter: &mut Linter<'_>, model: &Model) {
    let (table, place) = (model.table.label(), linter.model_place(model));
    let is_granted = Op::ALL.into_iter().any(|op| is_open(linter, model, op));
    // Nobody means to open a partition, and it has its parent's walls and warnings.
    if !is_granted && model.table.holds_anothers_rows() {
        return;
    }
    if !is_granted && place.is_none() {
        let message =
            format!("table `{table}` has no policy, so it is denied to all but a superuser");
        let hint =
            "grant a group access to it, or give it a `Model` record to say that this is meant";
        linter.warn(Lint::NoPolicy, None, message, hint);
    }
    if ADMINISTRATION.contains(&model.resource.as_str()) {
        let resource = &model.resource;
        let message = format!(
            "table `{table}` shares the resource name `{resource}` with the administration API, so rights on one are rights on the other"
        );
        let hint =
            format!("give its `Model` record another name, such as `resource: app_{resource}`");
        linter.warn(
            Lint::ReservedResource,
            place.as_ref().map(|it| it.at("resource")),
            message,
            hint,
        );
    }
    tenant_column(linter, model);
    cascades(linter, model);

    let triggers = &model.table.traits.triggers;
    if !triggers.is_empty()
        && [Op::Create, Op::Update, Op::Delete].into_iter().any(|op| is_open(linter, model, op))
    {
        let message = format!(
            "writes to `{table}` fire triggers that the guard cannot see into: {}",
            quoted(triggers)
        );
        let hint = "make sure that they touch only rows which the writer may touch";
        linter.warn(Lint::Trigger, place.clone(), message, hint);
    }
    if model.table.kind == TableKind::View && is_granted {
        let message =
            format!("`{table}` is a view, so the rules of the tables behind it do not apply to it");
        linter.warn(Lint::View, place, message, "give the view rules and hidden fields of its own");
    }
}

/// Whether the policy can let someone below a superuser do `op`.
fn is_open(linter: &Linter<'_>, model: &Model, op: Op) -> bool {
    !model.mechanisms.contains(&Mechanism::Groups)
        || linter
            .views
            .iter()
            .flat_map(|view| view.all_grants(model.table.id))
            .any(|grant| grant.ops.contains(op))
}

fn tenant_column(linter: &mut Linter<'_>, model: &Model) {
    if model.tenant_field.is_some() {
        return;
    }
    let mut walls = linter
        .policy
        .models
        .values()
        .filter_map(|other| {
            // The tenants' own table is walled by its key, whose name says nothing about other tables.
            other.tenant_field.as_ref().filter(|column| other.table.single_key() != Some(column))
        })
        .map(|column| column.name.as_str())
        .collect::<Vec<_>>();
    walls.sort_unstable();
    let is_wall = |column: &Column| {
        is_tenant_like(&column.name) || walls.binary_search(&&*column.name).is_ok()
    };
    let is_used = |column| {
        [&model.scope_field, &model.owner_field].iter().any(|field| field.as_ref() == Some(column))
    };
    if let Some(column) =
        model.table.columns.iter().find(|column| is_wall(column) && !is_used(column))
    {
        let (table, column) = (model.table.label(), &column.name);
        let message = format!(
            "table `{table}` has a column `{column}` but no `tenant_field`, so all tenants share its rows"
        );
        let hint = format!("give its `Model` record `tenant_field: {column}`");
        linter.warn(Lint::NoTenantField, linter.model_place(model), message, hint);
    }
}

fn cascades(linter: &mut Linter<'_>, child: &Model) {
    for key in &child.table.foreign_keys {
        let Some(parent) = linter.policy.models.get(&key.parent) else { continue };
        let (cause, effect) = match (key.on_delete, key.on_update) {
            (OnChange::Cascade, _) if is_open(linter, parent, Op::Delete) => {
                ("deleting a row", "deletes")
            }
            (OnChange::Reset, _) if is_open(linter, parent, Op::Delete) => {
                ("deleting a row", "changes")
            }
            (_, OnChange::Cascade | OnChange::Reset) if is_open(linter, parent, Op::Update) => {
                ("changing a key", "changes")
            }
            _ => continue,
        };
        let (from, to) = (parent.table.label(), child.table.label());
        let columns = quoted(key.columns.iter().map(|(own, _)| &own.name));
        let message = format!(
            "{cause} of `{from}` cascades: it {effect} rows of `{to}` unchecked, through {columns}"
        );
        let hint =
            "make the foreign key `RESTRICT`, unless the parent's rights should cover its children";
        linter.warn(Lint::Cascade, linter.model_place(child), message, hint);
    }
}
