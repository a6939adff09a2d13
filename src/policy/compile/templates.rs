//! Templates, and what groups copy from them.

use std::collections::HashMap;
use std::sync::Arc;

use super::catalog::Entry;
use super::resources::Resources;
use super::rights::Interner;
use super::tenancy::Names;
use crate::policy::compiled::Name;
use crate::policy::place::Source;
use crate::policy::report::Report;
use crate::policy::{AccessGroupTemplate, Group, Kind};

pub(super) struct Templates {
    names: Arc<Names>,
    /// A faulty one is not copied, or its errors would be told again for every group.
    valid: HashMap<Name, AccessGroupTemplate>,
    /// The shared ones, where these are a tenant's.
    below: Option<Arc<Templates>>,
}

impl Templates {
    pub fn new(
        records: &[Entry<'_, AccessGroupTemplate>],
        below: Option<&Arc<Templates>>,
        resources: &Resources,
        interner: &Interner,
        report: &mut Report,
    ) -> Templates {
        let (mut all, mut valid) = (Vec::new(), HashMap::new());
        for (place, template) in records {
            let name = Name::new(template.tenant.as_deref(), &template.identifier);
            let before = report.found();
            interner.holdings(
                &template.features,
                &template.access_rights,
                resources,
                place,
                report,
            );
            if report.found() == before {
                valid.insert(name.clone(), (**template).clone());
            }
            all.push(name);
        }
        // A tenant's copy always stands for the original.
        let all = all.into_iter().map(|name| (name, Source::Given));
        let names = Names::new(Kind::AccessGroupTemplate, all, below.map(|it| &it.names));
        Templates { names: Arc::new(names), valid, below: below.cloned() }
    }

    /// Writes into each group what it takes from its template, so that the stored group no longer
    /// follows the template's rights.
    pub fn apply(&self, groups: &mut [Entry<'_, Group>], report: &mut Report) {
        for (place, group) in groups {
            let (Some(identifier), tenant) = (&group.template, group.tenant.as_deref()) else {
                continue;
            };
            // A group that has its copy outlives the template.
            let has_copy = group.template_name.is_some()
                && group.features.is_some()
                && group.access_rights.is_some();
            let name = match has_copy {
                true => self.names.find(tenant, identifier, place),
                false => self.names.resolve(tenant, identifier, &place.at("template"), report),
            };
            let mut layers = std::iter::once(self).chain(self.below.as_deref());
            if let Some(template) = name.and_then(|name| layers.find_map(|it| it.valid.get(name))) {
                copy(template, group);
            }
        }
    }
}

pub(super) fn copy(template: &AccessGroupTemplate, group: &mut Group) {
    group.features.get_or_insert_with(|| template.features.clone());
    group.access_rights.get_or_insert_with(|| template.access_rights.clone());
    group.template_name = Some(template.name.as_ref().unwrap_or(&template.identifier).clone());
}
