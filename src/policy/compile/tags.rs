//! Tags and their tree.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::catalog::Entry;
use super::graph;
use super::tenancy::Names;
use crate::policy::compiled::Name;
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Kind, Tag};

/// Ends a scope that takes in a tag's descendants.
const DESCENDANTS: &str = "/*";

pub(super) struct Tags {
    pub names: Arc<Names>,
    children: HashMap<Name, Vec<Name>>,
    /// The shared ones, where these are a tenant's. It may hang its own under them.
    below: Option<Arc<Tags>>,
}

impl Tags {
    pub fn new(records: &[Entry<'_, Tag>], below: Option<&Arc<Tags>>, report: &mut Report) -> Tags {
        let own: Vec<_> = records
            .iter()
            .map(|(_, tag)| Name::new(tag.tenant.as_deref(), &tag.identifier))
            .collect();
        let sources = records.iter().map(|(place, _)| place.source);
        let names =
            Names::new(Kind::Tag, own.iter().cloned().zip(sources), below.map(|it| &it.names));
        let mut children = HashMap::<_, Vec<_>>::new();
        let mut parents = BTreeMap::new();
        let mut places = HashMap::new();
        for ((place, tag), name) in records.iter().zip(&own) {
            let tenant = tag.tenant.as_deref();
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
                report.clash(
                    &place.at("parent"),
                    format!("a tag is its own ancestor: {cycle}"),
                    None,
                );
            }
        }
        Tags { names: Arc::new(names), children, below: below.cloned() }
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
            let root = scope.strip_suffix(DESCENDANTS);
            match self.names.resolve(tenant, root.unwrap_or(scope), &place, report) {
                Some(tag) if root.is_some() => pending.push(tag),
                Some(tag) => drop(tags.insert(tag.clone())),
                // No row has it. Left out, it could leave the list empty, which lifts the limit.
                None => drop(tags.insert(Name::new(tenant, root.unwrap_or(scope)))),
            }
        }
        let mut reached = HashSet::new();
        while let Some(tag) = pending.pop() {
            if reached.insert(tag) {
                let layers = std::iter::once(self).chain(self.below.as_deref());
                pending.extend(layers.filter_map(|it| it.children.get(tag)).flatten());
            }
        }
        tags.extend(reached.into_iter().cloned());
        tags
    }
}
