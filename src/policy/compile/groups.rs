//! Groups: what each holds, and which others it implies.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::catalog::Entry;
use super::models::Models;
use super::resources::Resources;
use super::tags::Tags;
use super::tenancy::{self, Names, Tenants};
use super::{builtin, graph, rights};
use crate::base::limits::IMPLIED_GROUPS;
use crate::policy::compiled::{self, Features, Grant, Name};
use crate::policy::report::Report;
use crate::policy::{Group, Kind};

fn name(group: &Group) -> Name {
    Name::new(group.tenant.as_deref(), &group.identifier)
}

pub(super) fn names(records: &[Entry<'_, Group>]) -> Names {
    let stated = records.iter().map(|(_, group)| name(group));
    Names::new(Kind::Group, builtin::groups().iter().map(name).chain(stated))
}

/// What a group's record can refer to.
pub(super) struct Context<'a> {
    pub names: &'a Names,
    pub tenants: &'a Tenants,
    pub tags: &'a Tags,
    pub resources: &'a Resources<'a>,
}

/// Also adds each group's grants to the models.
pub(super) fn compile(
    records: &[Entry<'_, Group>],
    context: &Context<'_>,
    models: &mut Models,
    report: &mut Report,
) -> BTreeMap<Name, Arc<compiled::Group>> {
    let builtin = builtin::groups();
    let mut groups: BTreeMap<_, _> =
        builtin.iter().map(|each| (name(each), bare(each, None))).collect();
    let mut implied = implied(records, context.names, report);
    for (place, record) in records {
        let (name, tenant) = (name(record), record.tenant.as_deref());
        tenancy::tenant(context.tenants, tenant, place, report);
        context.names.check_unshadowed(&name, place, report);
        let holdings = rights::compile(
            record.features.as_deref().unwrap_or_default(),
            record.access_rights.as_ref().unwrap_or(&BTreeMap::new()),
            context.resources,
            place,
            report,
        );
        for (table, grant) in holdings.grants {
            if let Some(model) = models.get_mut(&table) {
                let grant = Grant { tenant: record.tenant.clone(), ..grant };
                model.grants.insert(name.clone(), vec![grant]);
            }
        }
        let scopes = record.tag_scopes.as_ref();
        let group = compiled::Group {
            implied: implied.remove(&name).unwrap_or_default(),
            features: holdings.features,
            rights: holdings.rights,
            tag_scopes: scopes.map(|scopes| context.tags.scopes(scopes, tenant, place, report)),
            ..bare(record, builtin.iter().find(|each| each.identifier == record.identifier))
        };
        groups.insert(name, group);
    }
    groups.into_iter().map(|(name, group)| (name, Arc::new(group))).collect()
}

/// A group that holds nothing. What it leaves unsaid comes from the built-in that it restates.
fn bare(record: &Group, builtin: Option<&Group>) -> compiled::Group {
    let builtin = builtin.unwrap_or(record);
    let category = record.category.as_ref().or(builtin.category.as_ref()).cloned();
    compiled::Group {
        name: name(record),
        title: record.name.as_ref().or(builtin.name.as_ref()).unwrap_or(&record.identifier).clone(),
        exclusive: category.is_some() && record.exclusive.or(builtin.exclusive).unwrap_or(true),
        category,
        implied: BTreeSet::new(),
        features: Features::default(),
        rights: BTreeMap::new(),
        tag_scopes: None,
    }
}

/// For each group, every group that it implies, directly or not.
fn implied(
    records: &[Entry<'_, Group>],
    names: &Names,
    report: &mut Report,
) -> HashMap<Name, BTreeSet<Name>> {
    let mut edges = BTreeMap::new();
    let mut places = HashMap::new();
    for (place, group) in records {
        let tenant = group.tenant.as_deref();
        let Some(name) = names.find(tenant, &group.identifier) else { continue };
        let direct = (place.each("implied_groups", &group.implied_groups))
            .filter_map(|(place, implied)| names.resolve(tenant, implied, &place, report));
        edges.insert(name, direct.collect::<Vec<_>>());
        places.insert(name, place);
    }

    let sorted = graph::sort(&edges);
    for cycle in &sorted.cycles {
        if let Some(place) = cycle.first().and_then(|name| places.get(name)) {
            let cycle = graph::describe(cycle, |name| format!("`{}`", name.identifier));
            report.error(&place.at("implied_groups"), format!("a group implies itself: {cycle}"));
        }
    }

    let rank: HashMap<_, _> =
        sorted.order.iter().zip(0_usize..).map(|(name, at)| (*name, at)).collect();
    let mut closed = HashMap::<Name, BTreeSet<Name>>::new();
    let mut pairs = 0;
    for name in sorted.order {
        // Taking the highest first skips those that another already brings.
        let mut direct = edges.remove(name).unwrap_or_default();
        direct.sort_by_key(|each| std::cmp::Reverse(rank.get(each)));
        let mut all = BTreeSet::new();
        for each in direct {
            if all.insert(each.clone()) {
                all.append(&mut closed.get(each).cloned().unwrap_or_default());
            }
        }
        pairs += all.len();
        if let Some(place) = places.get(name).filter(|_| pairs > IMPLIED_GROUPS) {
            let message = format!("the groups imply more than {IMPLIED_GROUPS} others in all");
            report.error(&place.at("implied_groups"), message);
            break;
        }
        closed.insert(name.clone(), all);
    }
    closed
}
