//! Tags and their tree.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::catalog::Entry;
use super::graph;
use super::tenancy::{self, Names, Tenants};
use crate::policy::compiled::Name;
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Kind, Tag};

/// Ends a scope that takes in a tag's descendants.
const DESCENDANTS: &str = "/*";

pub(super) struct Tags {
    pub names: Names,
    children: HashMap<Name, Vec<Name>>,
}

impl Tags {
    pub fn new(records: &[Entry<'_, Tag>], tenants: &Tenants, report: &mut Report) -> Tags {
        let own: Vec<_> = records
            .iter()
            .map(|(_, tag)| Name::new(tag.tenant.as_deref(), &tag.identifier))
            .collect();
        let names = Names::new(Kind::Tag, own.iter().cloned());
        let mut children = HashMap::<_, Vec<_>>::new();
        let mut parents = BTreeMap::new();
        let mut places = HashMap::new();
        for ((place, tag), name) in records.iter().zip(&own) {
            let tenant = tag.tenant.as_deref();
            tenancy::tenant(tenants, tenant, place, report);
            names.check_unshadowed(name, place, report);
            if tag.identifier.ends_with(DESCENDANTS) {
                report.error(&place.at("identifier"), "a tag's identifier cannot end in `/*`");
            }
            if let Some(parent) = &tag.parent
                && let Some(parent) = names.resolve(tenant, parent, &place.at("parent"), report)
            {
                children.entry(parent.clone()).or_default().push(name.clone());
                parents.insert(name, vec![parent]);
                places.insert(name, place);
            }
        }
        for cycle in graph::sort(&parents).cycles {
            if let Some(place) = cycle.first().and_then(|name| places.get(name)) {
                let cycle = graph::describe(&cycle, |name| format!("`{}`", name.identifier));
                report.error(&place.at("parent"), format!("a tag is its own ancestor: {cycle}"));
            }
        }
        Tags { names, children }
    }

    /// The tags that the `tag_scopes` of a group of `tenant` stand for.
    pub fn scopes(
        &self,
        scopes: &[String],
        tenant: Option<&str>,
        group: &Place<'_>,
        report: &mut Report,
    ) -> BTreeSet<Name> {
        let mut tags = BTreeSet::new();
        let mut pending = Vec::new();
        for (place, scope) in group.each("tag_scopes", scopes) {
            match scope.strip_suffix(DESCENDANTS) {
                Some(root) => pending.extend(self.names.resolve(tenant, root, &place, report)),
                None => tags.extend(self.names.resolve(tenant, scope, &place, report).cloned()),
            }
        }
        let mut reached = HashSet::new();
        while let Some(tag) = pending.pop() {
            // A tenant may hang a tag under a shared one, and that must not affect other tenants.
            let usable = tag.tenant.is_none() || tag.tenant.as_deref() == tenant;
            if usable && reached.insert(tag) {
                pending.extend(self.children.get(tag).into_iter().flatten());
            }
        }
        tags.extend(reached.into_iter().cloned());
        tags
    }
}
