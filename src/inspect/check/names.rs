//! Warnings about the names in a group's rights, which reach more or less than they seem to.

use std::collections::HashSet;

use super::{Finding, Lint, Linter};
use crate::base::hint::meant;
use crate::inspect::grid::some_of;
use crate::inspect::matrix::models;
use crate::policy::compiled::{Group, Model};
use crate::policy::{
    ACTIONS, ADMINISTRATION, AccessRights, Kind, Mechanism, Policy, Record, find_table,
};

const EVERY: &str = "*";

pub(super) fn lint(linter: &mut Linter<'_>, written: &Policy) {
    models(linter.policy).for_each(|model| wildcard(linter, model));
    features(linter, written);
}

/// Whoever writes `*` thinks of the application's tables, and not of an extension's or a login service's.
fn wildcard(linter: &mut Linter<'_>, model: &Model) {
    let Some(schema) = &model.table.namespace else { return };
    if model.table.holds_anothers_rows() || !model.mechanisms.contains(&Mechanism::Groups) {
        return;
    }
    let by_methods =
        |group: &Group| group.rights.get(EVERY).is_some_and(|it| !it.methods.is_empty());
    let groups = linter.views.iter().flat_map(|view| {
        view.groups().filter(|group| group.name.tenant.as_deref() == view.tenant_name())
    });
    let unnamed = groups.filter(|group| group.rights.get(&model.resource).is_none());
    let groups: Vec<_> =
        unnamed.filter(|it| by_methods(it) || it.features.contains(EVERY)).collect();
    let Some(first) = groups.first() else { return };

    let (table, names) =
        (model.table.label(), some_of(groups.iter().map(|it| &it.name.identifier)));
    let message = format!("`*` grants `{table}`, which is in the schema `{schema}`, to {names}");
    let place = linter.group_place(first).map(|place| match by_methods(first) {
        true => place.at("access_rights").key(EVERY),
        false => place.key("features"),
    });
    let hint = format!(
        "name it in `access_rights`: the entry `{}: {{}}` shuts it off from `*`",
        model.resource
    );
    let finding = Finding::new(Lint::WildcardSchema, format!("`{table}`, to {names}"), message);
    linter.warn(finding.about(&model.table).at(place).hint(hint));
}

/// An application may have any feature, so only one that is nearly a resource's own is suspect.
fn features(linter: &mut Linter<'_>, written: &Policy) {
    let resources = models(linter.policy).map(|model| model.resource.as_str());
    let resources: Vec<_> = resources.chain(ADMINISTRATION).collect();
    // Once features are declared, an unknown one is an error and the others are meant.
    let are_declared = written.records().any(|record| record.kind() == Kind::Feature);
    // Tenants have copies of one group or template.
    let mut seen = HashSet::new();
    for (record, place) in written.records().zip(written.places()) {
        let (owner, features, entries) = match record {
            Record::Group(it) => {
                (&it.identifier, it.features.as_deref(), it.access_rights.as_ref())
            }
            Record::AccessGroupTemplate(it) => {
                (&it.identifier, Some(&*it.features), Some(&it.access_rights))
            }
            _ => continue,
        };
        let mut listed: Vec<_> = place.each("features", features.unwrap_or_default()).collect();
        for (name, entry) in entries.into_iter().flatten() {
            let place = place.at("access_rights");
            listed.extend(place.at(name).each("features", &entry.features));
            if seen.insert((owner, name))
                && let Some(resource) = misspelt_entry(linter, name, entry, &resources)
            {
                let message = format!("`{owner}` holds features on `{name}`, which is no resource");
                let subject = format!("the entry `{name}` of `{owner}`, for `{resource}`");
                let finding = Finding::new(Lint::MisspeltFeature, subject, message);
                let hint = format!("did you mean `{resource}`?");
                linter.warn(finding.at(Some(place.key(name))).hint(hint));
            }
        }
        for (place, feature) in listed.into_iter().filter(|_| !are_declared) {
            if seen.insert((owner, feature))
                && let Some(standard) = misspelt_feature(linter, feature, &resources)
            {
                let message = format!("the feature `{feature}` of `{owner}` grants nothing");
                let subject = format!("`{feature}` of `{owner}`, for `{standard}`");
                let hint = format!(
                    "did you mean `{standard}`? If it is the application's own, declare the features"
                );
                let finding = Finding::new(Lint::MisspeltFeature, subject, message);
                linter.warn(finding.at(Some(place)).hint(hint));
            }
        }
    }
}

/// An entry that holds only features may have any name. This is the resource that it nearly names.
fn misspelt_entry<'r>(
    linter: &Linter<'_>,
    name: &str,
    entry: &AccessRights,
    resources: &[&'r str],
) -> Option<&'r str> {
    if entry.features.is_empty() || resources.contains(&name) {
        return None;
    }
    let close = meant(name, resources).first().copied();
    close.filter(|_| find_table(&linter.policy.schema, name).is_err())
}

/// The `<resource>.<action>` that `feature` nearly is.
fn misspelt_feature(linter: &Linter<'_>, feature: &str, resources: &[&str]) -> Option<String> {
    let (resource, action) = feature.rsplit_once('.')?;
    let actions = ACTIONS.map(|(action, _)| action);
    let action = *meant(action, &actions).last()?;
    let resource = match resources.contains(&resource) {
        true => resource,
        // Unlike an entry, a feature does not find a resource by its table's name.
        false => match find_table(&linter.policy.schema, resource) {
            Ok(table) => &linter.policy.models.get(&table.id)?.resource,
            Err(_) => *meant(resource, resources).first()?,
        },
    };
    Some(format!("{resource}.{action}")).filter(|standard| standard != feature)
}
