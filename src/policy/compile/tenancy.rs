//! Tenants, and what a reference means within one.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::catalog::{Entry, canonical, check_name};
use crate::policy::compiled::{self, Name};
use crate::policy::place::Place;
use crate::policy::report::{Report, noun};
use crate::policy::{Kind, Tenant};

pub(super) type Tenants = BTreeMap<String, compiled::Tenant>;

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
        let tenant = compiled::Tenant { id: id.clone(), partner: partner.clone() };
        if tenants.insert(identifier.clone(), tenant).is_none() && !ids.insert(canonical(id)) {
            report.error(&place.at("id"), format!("another tenant has the id `{id}`"));
        }
    }
    tenants
}

/// The tenant that a record's `tenant` names. It is an error if there is none.
pub(super) fn tenant<'t>(
    tenants: &'t Tenants,
    identifier: Option<&str>,
    record: &Place<'_>,
    report: &mut Report,
) -> Option<&'t compiled::Tenant> {
    let identifier = identifier?;
    let found = tenants.get(identifier);
    if found.is_none() {
        let known = tenants.keys().map(String::as_str);
        report.dangling(&record.at("tenant"), Kind::Tenant, identifier, known);
    }
    found
}

/// Of `names`, the identifiers that a record of `tenant` can use. A hint must name no other.
pub(super) fn visible<'n>(
    names: impl IntoIterator<Item = &'n Name>,
    tenant: Option<&str>,
) -> impl Iterator<Item = &'n str> {
    let usable = move |name: &&Name| name.tenant.is_none() || name.tenant.as_deref() == tenant;
    names.into_iter().filter(usable).map(|name| name.identifier.as_str())
}

/// The records of one kind that exist, by identifier and then by tenant.
pub(super) struct Names {
    kind: Kind,
    names: HashMap<String, HashMap<Option<String>, Name>>,
}

impl Names {
    pub fn new(kind: Kind, all: impl IntoIterator<Item = Name>) -> Names {
        let mut names = HashMap::<_, HashMap<_, _>>::new();
        for name in all {
            names.entry(name.identifier.clone()).or_default().insert(name.tenant.clone(), name);
        }
        Names { kind, names }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Name> {
        self.names.values().flat_map(HashMap::values)
    }

    /// The tenant's own, else the shared one, and never another tenant's.
    pub fn find(&self, tenant: Option<&str>, identifier: &str) -> Option<&Name> {
        let owners = self.names.get(identifier)?;
        owners.get(&tenant.map(str::to_owned)).or_else(|| owners.get(&None))
    }

    pub fn resolve(
        &self,
        tenant: Option<&str>,
        identifier: &str,
        place: &Place<'_>,
        report: &mut Report,
    ) -> Option<&Name> {
        let found = self.find(tenant, identifier);
        if found.is_none() {
            report.dangling(place, self.kind, identifier, visible(self.iter(), tenant));
        }
        found
    }

    /// Resolves the reference of a record that, with no `tenant`, takes that of what it names.
    pub fn adopt(
        &self,
        tenant: &mut Option<String>,
        identifier: &str,
        place: &Place<'_>,
        report: &mut Report,
    ) -> Option<&Name> {
        if tenant.is_none()
            && let Some(owners) = self.names.get(identifier)
            && !owners.contains_key(&None)
        {
            if owners.len() > 1 {
                let message = format!("several tenants have a {} `{identifier}`", noun(self.kind));
                report.hinted(place, message, "say which with `tenant`");
                return None;
            }
            *tenant = owners.keys().next().cloned().flatten();
        }
        self.resolve(tenant.as_deref(), identifier, place, report)
    }

    /// A tenant's record with a shared one's identifier would take over the references to it.
    pub fn check_unshadowed(&self, name: &Name, record: &Place<'_>, report: &mut Report) {
        if name.tenant.is_some() && self.find(None, &name.identifier).is_some() {
            let message = format!("there is a shared {} `{}`", noun(self.kind), name.identifier);
            report.hinted(&record.at("identifier"), message, "choose another identifier");
        }
    }
}
