//! Warns of record rules that apply to nothing.

use super::linter::held;
use super::{Finding, Lint, Linter};
use crate::Op;
use crate::inspect::matrix::models;
use crate::policy::compiled::{Compiled, Model, Name, RecordRule};

pub(super) fn lint(linter: &mut Linter<'_>) {
    for view in linter.views.clone() {
        for (model, rule) in own_rules(view) {
            let Some((cause, hint)) = why_idle(linter, view, model, rule) else { continue };
            let name = &rule.identifier;
            let message = format!("rule `{name}` applies to nothing: {cause}");
            let finding = Finding::new(Lint::IdleRule, format!("`{name}`: {cause}"), message);
            linter.warn(finding.about(&model.table).at(linter.rule_place(rule)).hint(hint.into()));
        }
    }
}

/// The rules that a view adds: its tenant's, or the shared ones where it has none.
fn own_rules(view: &Compiled) -> impl Iterator<Item = (&Model, &RecordRule)> {
    let models = models(view);
    let all = models.flat_map(|model| view.rules(model.table.id).map(move |rule| (model, rule)));
    all.filter(|(_, rule)| rule.tenant.as_deref() == view.tenant_name())
}

/// The cause, and a hint.
fn why_idle(
    linter: &Linter<'_>,
    view: &Compiled,
    model: &Model,
    rule: &RecordRule,
) -> Option<(String, &'static str)> {
    if rule.ops.is_empty() {
        let hint = "a rule holds for the operations whose `_perm` is true, which is the default";
        return Some(("all four of its operations are turned off".to_owned(), hint));
    }
    // It narrows the table's heirs too.
    let heirs = view.schema.heirs(model.table.id).iter().filter_map(|heir| view.models.get(heir));
    let is_granted = |op: &Op| heirs.clone().chain([model]).any(|it| linter.is_open(it, *op));
    let granted: Vec<_> = rule.ops.iter().filter(is_granted).collect();
    if granted.is_empty() {
        let ops: Vec<_> = rule.ops.iter().map(Op::as_str).collect();
        let what = if ops.len() == Op::ALL.len() { "use".to_owned() } else { ops.join(" or ") };
        let hint = "a rule only narrows what is granted: give a group access to the table";
        return Some((format!("no group may {what} `{}`", model.table.label()), hint));
    }
    if rule.condition.is_true() {
        return None;
    }
    let cases = rule.groups.iter().flat_map(|group| granted.iter().map(move |op| (group, *op)));
    let lifters = cases.map(|(group, op)| lifter(view, model, group, op));
    let lifter = *lifters.collect::<Option<Vec<_>>>()?.first()?;
    let cause = format!("its groups also have rule `{}`, which every row meets", lifter.identifier);
    Some((cause, "the rules of a user's groups are ORed, those of implied groups included"))
}

/// A rule that every holder of `group` has for `op`, and that every row meets.
fn lifter<'a>(view: &'a Compiled, model: &Model, group: &Name, op: Op) -> Option<&'a RecordRule> {
    let groups = held(view, &[view.named(group)?]);
    view.rules(model.table.id).find(|rule| {
        rule.condition.is_true()
            && rule.ops.contains(op)
            && groups.iter().any(|group| rule.groups.contains(&group.name))
    })
}
