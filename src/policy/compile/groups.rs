//! Groups: what each holds, and which others it implies.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use rowguard_entity::Origin;

use super::catalog::Entry;
use super::resources::Resources;
use super::rights::Interner;
use super::tags::Tags;
use super::tenancy::Names;
use super::{builtin, graph};
use crate::base::digest::Digest;
use crate::base::limits::IMPLIED_GROUPS;
use crate::policy::compiled::{self, GroupState, Layer, Name};
use crate::policy::place::Source;
use crate::policy::report::Report;
use crate::policy::{Group, Kind};

fn name(group: &Group) -> Name {
    Name::new(group.tenant.as_deref(), &group.identifier)
}

/// The built-in groups are in the shared layer, which has none below it.
fn built_in<T>(below: Option<T>) -> Vec<Group> {
    if below.is_none() { builtin::groups().into() } else { Vec::new() }
}

pub(super) fn names(records: &[Entry<'_, Group>], below: Option<&Arc<Names>>) -> Names {
    let built_in = built_in(below).into_iter().map(|group| (name(&group), Source::Given));
    let stated = records.iter().map(|(place, group)| (name(group), place.source));
    Names::new(Kind::Group, built_in.chain(stated), below)
}

/// What a group's record can refer to.
pub(super) struct Context<'a> {
    pub names: &'a Names,
    pub tags: &'a Tags,
    pub resources: &'a Resources,
    pub interner: &'a Interner,
    pub below: Option<&'a Layer>,
}

/// By identifier.
pub(super) fn compile(
    records: &[Entry<'_, Group>],
    context: &Context<'_>,
    report: &mut Report,
) -> Box<[Arc<compiled::Group>]> {
    let builtin = built_in(context.below);
    let mut groups: BTreeMap<_, _> =
        builtin.iter().map(|each| (&each.identifier, bare(each, None))).collect();
    let mut implied = implied(records, context, report);
    for (place, record) in records {
        let (name, tenant) = (name(record), record.tenant.as_deref());
        context.names.check_unshadowed(&name, place, report);
        let holdings = context.interner.holdings(
            record.features.as_deref().unwrap_or_default(),
            record.access_rights.as_ref().unwrap_or(&BTreeMap::new()),
            context.resources,
            place,
            report,
        );
        let scopes = record.tag_scopes.as_ref();
        let tag_scopes = scopes.map(|scopes| context.tags.scopes(scopes, tenant, place, report));
        let implied = implied.remove(&name);
        let state = match (place.source, &implied) {
            (Source::Retired, _) => GroupState::Retired,
            (_, None) => GroupState::Broken,
            (_, Some(_)) => GroupState::Sound,
        };
        let group = compiled::Group {
            digest: Digest::of((holdings.digest, &tag_scopes, state, record.holders_only)),
            origin: place.source.origin(),
            implied: implied.into_iter().flatten().collect(),
            state,
            holdings,
            tag_scopes,
            ..bare(record, builtin.iter().find(|each| each.identifier == record.identifier))
        };
        groups.insert(&record.identifier, group);
    }
    groups.into_values().map(Arc::new).collect()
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
        holders_only: record.holders_only,
        origin: Origin::File,
        state: GroupState::Sound,
        implied: Box::default(),
        holdings: Arc::default(),
        tag_scopes: None,
        digest: Digest::default(),
    }
}

/// For each group, every group that it implies, directly or not. One for which that cannot be
/// known is left out.
fn implied(
    records: &[Entry<'_, Group>],
    context: &Context<'_>,
    report: &mut Report,
) -> HashMap<Name, BTreeSet<Name>> {
    let mut edges = BTreeMap::new();
    let (mut places, mut broken) = (HashMap::new(), HashSet::new());
    let own: Vec<_> = records.iter().map(|(_, group)| name(group)).collect();
    for ((place, group), name) in records.iter().zip(&own) {
        let tenant = group.tenant.as_deref();
        let direct: Vec<_> = (place.each("implied_groups", &group.implied_groups))
            .filter_map(|(place, implied)| context.names.resolve(tenant, implied, &place, report))
            .collect();
        if direct.len() < group.implied_groups.len() {
            broken.insert(name);
        }
        edges.insert(name, direct);
        places.insert(name, place);
    }

    let sorted = graph::sort(&edges);
    for cycle in &sorted.cycles {
        if let Some(place) = cycle.first().and_then(|name| places.get(name)) {
            let cycle = graph::describe(cycle, |name| format!("`{}`", name.identifier));
            let message = format!("a group implies itself: {cycle}");
            report.clash(&place.at("implied_groups"), message, None);
        }
    }

    let rank: HashMap<_, _> =
        sorted.order.iter().zip(0_usize..).map(|(name, at)| (*name, at)).collect();
    let mut closed = HashMap::<Name, BTreeSet<Name>>::new();
    let mut pairs = 0;
    for name in sorted.order {
        // Taking the highest first skips those that another already brings.
        let Some(mut direct) = edges.remove(name) else { continue };
        direct.sort_by_key(|each| std::cmp::Reverse(rank.get(each)));
        let mut all = BTreeSet::new();
        for each in direct {
            if !all.insert(each.clone()) {
                continue;
            }
            let below = context.below.filter(|_| each.tenant.is_none());
            match (closed.get(each), below.and_then(|it| it.group(&each.identifier))) {
                (Some(more), _) => all.extend(more.iter().cloned()),
                (None, Some(shared)) => all.extend(shared.implied.iter().cloned()),
                // It comes later in the order only in a cycle.
                (None, None) if places.contains_key(each) => drop(broken.insert(name)),
                (None, None) => {}
            }
        }
        pairs += all.len();
        if let Some(place) = places.get(name).filter(|_| pairs > IMPLIED_GROUPS) {
            let message = format!("the groups imply more than {IMPLIED_GROUPS} others in all");
            report.clash(&place.at("implied_groups"), message, None);
            break;
        }
        closed.insert(name.clone(), all);
    }
    closed.retain(|name, _| !broken.contains(name));
    closed
}
