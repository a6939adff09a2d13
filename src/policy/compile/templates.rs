//! Templates, and what groups copy from them.

use std::collections::HashMap;

use super::catalog::Entry;
use super::resources::Resources;
use super::rights;
use super::tenancy::{self, Names, Tenants};
use crate::policy::compiled::Name;
use crate::policy::report::Report;
use crate::policy::{AccessGroupTemplate, Group, Kind};

/// Writes into each group what it takes from its template, so that the stored group no longer
/// follows the template's rights.
pub(super) fn apply(
    templates: &[Entry<'_, AccessGroupTemplate>],
    groups: &mut [Entry<'_, Group>],
    tenants: &Tenants,
    resources: &Resources<'_>,
    report: &mut Report,
) {
    let mut all = Vec::new();
    let mut valid = HashMap::new();
    for (place, template) in templates {
        let name = Name::new(template.tenant.as_deref(), &template.identifier);
        let before = report.found();
        tenancy::tenant(tenants, template.tenant.as_deref(), place, report);
        rights::compile(&template.features, &template.access_rights, resources, place, report);
        // A faulty one is not copied, or its errors would be told again for every group.
        if report.found() == before {
            valid.insert(name.clone(), template);
        }
        all.push(name);
    }
    let names = Names::new(Kind::AccessGroupTemplate, all);

    for (place, group) in groups {
        let (Some(identifier), tenant) = (&group.template, group.tenant.as_deref()) else {
            continue;
        };
        // A group that has its copy outlives the template.
        let has_copy = group.template_name.is_some()
            && group.features.is_some()
            && group.access_rights.is_some();
        let name = if has_copy {
            names.find(tenant, identifier)
        } else {
            names.resolve(tenant, identifier, &place.at("template"), report)
        };
        let Some(template) = name.and_then(|name| valid.get(name)) else { continue };
        group.features.get_or_insert_with(|| template.features.clone());
        group.access_rights.get_or_insert_with(|| template.access_rights.clone());
        group.template_name = Some(template.name.as_ref().unwrap_or(&template.identifier).clone());
    }
}
