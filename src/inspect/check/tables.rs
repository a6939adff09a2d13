//! Warnings about what a table is, and what the database does behind the guard.

use super::{Finding, Lint, Linter};
use crate::Op;
use crate::inspect::grid::quoted;
use crate::policy::ADMINISTRATION;
use crate::policy::compiled::Model;
use crate::schema::{OnChange, TableKind};

pub(super) fn lint(linter: &mut Linter<'_>, model: &Model) {
    let (table, place) = (model.table.label(), linter.model_place(model));
    let is_granted = Op::ALL.into_iter().any(|op| linter.is_open(model, op));
    // Nobody means to open a partition, and it has its parent's warnings.
    if !is_granted && model.table.holds_anothers_rows() {
        return;
    }
    let finding = |lint, message| {
        Finding::new(lint, format!("`{table}`"), message).about(&model.table).at(place.clone())
    };
    if !is_granted && place.is_none() {
        let message =
            format!("table `{table}` has no policy, so it is denied to all but a superuser");
        linter.warn(finding(Lint::NoPolicy, message));
    }
    if ADMINISTRATION.contains(&model.resource.as_str()) {
        let resource = &model.resource;
        let message = format!(
            "table `{table}` shares the resource name `{resource}` with the administration API, so rights on one are rights on the other"
        );
        let hint =
            format!("give its `Model` record another name, such as `resource: app_{resource}`");
        let place = place.as_ref().map(|it| it.at("resource"));
        linter.warn(finding(Lint::ReservedResource, message).at(place).hint(hint));
    }
    cascades(linter, model);

    let triggers = &model.table.traits.triggers;
    if !triggers.is_empty()
        && [Op::Create, Op::Update, Op::Delete].into_iter().any(|op| linter.is_open(model, op))
    {
        let message = format!(
            "writes to `{table}` fire triggers that the guard cannot see into: {}",
            quoted(triggers)
        );
        linter.warn(finding(Lint::Trigger, message));
    }
    if model.table.kind == TableKind::View && is_granted {
        let message =
            format!("`{table}` is a view, so the rules of the tables behind it do not apply to it");
        linter.warn(finding(Lint::View, message));
    }
}

fn cascades(linter: &mut Linter<'_>, child: &Model) {
    for key in &child.table.foreign_keys {
        let Some(parent) = linter.policy.models.get(&key.parent) else { continue };
        let (cause, effect) = match (key.on_delete, key.on_update) {
            (OnChange::Cascade, _) if linter.is_open(parent, Op::Delete) => {
                ("deleting a row", "deletes")
            }
            (OnChange::Reset, _) if linter.is_open(parent, Op::Delete) => {
                ("deleting a row", "changes")
            }
            (_, OnChange::Cascade | OnChange::Reset) if linter.is_open(parent, Op::Update) => {
                ("changing a key", "changes")
            }
            _ => continue,
        };
        let (from, to) = (parent.table.label(), child.table.label());
        let columns = quoted(key.columns.iter().map(|(own, _)| &own.name));
        let message = format!(
            "{cause} of `{from}` cascades: it {effect} rows of `{to}` unchecked, through {columns}"
        );
        let finding = Finding::new(Lint::Cascade, format!("`{to}`, from `{from}`"), message);
        linter.warn(finding.about(&child.table).at(linter.model_place(child)));
    }
}
