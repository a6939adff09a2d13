//! Tenants, and what a reference means within one.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use rowguard_entity::Origin;

use super::builtin;
use super::catalog::{Entry, check_name};
use crate::policy::compiled::Name;
use crate::policy::place::{Place, Source};
use crate::policy::report::{Report, noun};
use crate::policy::{Kind, Record, Tenant};

/// Their identifiers.
pub(super) type Tenants = BTreeSet<String>;

pub(super) fn tenants(records: &[Entry<'_, Tenant>], report: &mut Report) -> Tenants {
    let mut ids = HashSet::new();
    let mut tenants = Tenants::new();
    for (place, record) in records {
        let Tenant { identifier, id, partner, .. } = &**record;
        if identifier.contains(':') {
            let message = format!("a tenant's identifier cannot have a `:`, as `{identifier}` has");
            report.error(&place.at("identifier"), message);
        }
        if id.to_string() != *identifier {
            check_name(&id.to_string(), &place.at("id"), report);
        }
        partner.iter().for_each(|partner| check_name(partner, &place.at("partner"), report));
        if tenants.insert(identifier.clone()) && !ids.insert(id.canonical()) {
            report.error(&place.at("id"), format!("another tenant has the id `{id}`"));
        }
    }
    tenants
}

/// Checks a record's `tenant`.
pub(super) fn check_known(
    tenants: &Tenants,
    identifier: Option<&str>,
    record: &Place<'_>,
    report: &mut Report,
) {
    if let Some(identifier) = identifier.filter(|it| !tenants.contains(*it)) {
        let known = tenants.iter().map(String::as_str);
        report.dangling(&record.at("tenant"), Kind::Tenant, identifier, known);
    }
}

/// Which of two records with one identifier a reference means: the tenant's own, else the shared.
///
/// There are two only where the files have come to use a name that was taken at run time. Each
/// reference then keeps to the one that was made as it was, so that nobody gains the other.
pub(in crate::policy) fn meant<T>(
    own: Option<T>,
    shared: Option<T>,
    reference: Origin,
    origin: impl Fn(&T) -> Origin,
) -> Option<T> {
    match (own, shared) {
        (Some(own), Some(shared)) if origin(&own) != reference && origin(&shared) == reference => {
            Some(shared)
        }
        (own, shared) => own.or(shared),
    }
}

/// The records of one kind that exist, by identifier and then by tenant.
pub(super) struct Names {
    kind: Kind,
    names: HashMap<String, HashMap<Option<String>, (Name, Source)>>,
    /// The shared ones, where `names` are one tenant's.
    below: Option<Arc<Names>>,
}

impl Names {
    pub fn new(
        kind: Kind,
        all: impl IntoIterator<Item = (Name, Source)>,
        below: Option<&Arc<Names>>,
    ) -> Names {
        let mut names = HashMap::<_, HashMap<_, _>>::new();
        for (name, source) in all {
            let owners = names.entry(name.identifier.clone()).or_default();
            owners.insert(name.tenant.clone(), (name, source));
        }
        Names { kind, names, below: below.cloned() }
    }

    /// Where it does not matter how they were made.
    pub fn unowned(kind: Kind, all: impl IntoIterator<Item = Name>) -> Names {
        Names::new(kind, all.into_iter().map(|name| (name, Source::Given)), None)
    }

    /// Those among `records`, of every tenant, and the built-in ones.
    pub fn of_records<'r>(
        kind: Kind,
        records: impl Iterator<Item = (&'r Place<'r>, &'r Record)>,
    ) -> Names {
        let built_in = builtin::groups().into_iter().filter(|_| kind == Kind::Group);
        let built_in = built_in.map(|it| (Name::new(None, &it.identifier), Source::Given));
        let stated = records.filter(|(_, record)| record.kind() == kind).map(|(place, record)| {
            (Name::new(record.tenant(), &record.key().identifier), place.source)
        });
        Names::new(kind, built_in.chain(stated), None)
    }

    /// Without those below.
    pub fn own(&self) -> impl Iterator<Item = &Name> {
        self.names.values().flat_map(HashMap::values).map(|(name, _)| name)
    }

    fn of(&self, tenant: Option<&str>, identifier: &str) -> Option<&(Name, Source)> {
        let holder = self.below.as_deref().filter(|_| tenant.is_none()).unwrap_or(self);
        holder.names.get(identifier)?.get(&tenant.map(str::to_owned))
    }

    fn lookup(
        &self,
        tenant: Option<&str>,
        identifier: &str,
        from: &Place<'_>,
    ) -> Option<&(Name, Source)> {
        let (own, shared) = (self.of(tenant, identifier), self.of(None, identifier));
        meant(own, shared, from.source.author(), |(_, source)| source.origin())
    }

    /// Never another tenant's.
    pub fn find(&self, tenant: Option<&str>, identifier: &str, from: &Place<'_>) -> Option<&Name> {
        self.lookup(tenant, identifier, from).map(|(name, _)| name)
    }

    pub fn resolve(
        &self,
        tenant: Option<&str>,
        identifier: &str,
        place: &Place<'_>,
        report: &mut Report,
    ) -> Option<&Name> {
        let Some((name, source)) = self.lookup(tenant, identifier, place) else {
            // A hint must name no other tenant's.
            let all = self.own().chain(self.below.iter().flat_map(|below| below.own()));
            let usable = all.filter(|it| it.tenant.is_none() || it.tenant.as_deref() == tenant);
            report.dangling(place, self.kind, identifier, usable.map(|it| &*it.identifier));
            return None;
        };
        if *source == Source::Retired && place.source != Source::Retired {
            report_retired(self.kind, identifier, place, report);
        }
        Some(name)
    }

    /// Gives a record with no `tenant` that of what it names. False where several have such a one.
    pub fn adopt(
        &self,
        tenant: &mut Option<String>,
        identifier: &str,
        place: &Place<'_>,
        report: &mut Report,
    ) -> bool {
        if tenant.is_none()
            && let Some(owners) = self.names.get(identifier)
            && !owners.contains_key(&None)
        {
            // The files mean their own before any that was made at run time.
            let in_files = owners.values().any(|(_, source)| *source != Source::RunTime);
            let mut owners =
                owners.iter().filter(|(_, (_, it))| !in_files || *it != Source::RunTime);
            let first = owners.next().and_then(|(owner, _)| owner.clone());
            if owners.next().is_some() {
                let message = format!("several tenants have a {} `{identifier}`", noun(self.kind));
                report.hinted(place, message, "say which with `tenant`");
                return false;
            }
            *tenant = first;
        }
        true
    }

    /// A tenant's record with a shared one's identifier would take over the references to it.
    pub fn check_unshadowed(&self, name: &Name, record: &Place<'_>, report: &mut Report) {
        if name.tenant.is_some() && self.of(None, &name.identifier).is_some() {
            let message = format!("there is a shared {} `{}`", noun(self.kind), name.identifier);
            report.clash(&record.at("identifier"), message, Some("choose another identifier"));
        }
    }
}

pub(super) fn report_retired(kind: Kind, identifier: &str, place: &Place<'_>, report: &mut Report) {
    report.clash(
        place,
        format!("the policy files no longer have the {} `{identifier}`", noun(kind)),
        None,
    );
}
