//! The form in which a record is stored: its model by the table's name, its tenant written in, and
//! its template's rights copied.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::tables::Tables;
use super::templates;
use super::tenancy::Names;
use crate::Diagnostics;
use crate::policy::compiled::Name;
use crate::policy::library::Library;
use crate::policy::place::{Place, Source};
use crate::policy::report::Report;
use crate::policy::{
    FieldLock, FieldRule, Kind, ModelAccess, Record, RecordKey, RecordRule, builtin,
};
use crate::schema::Schema;

/// Puts a record that is to join `library` in that form. Whatever else is wrong with it is found
/// when it is compiled there.
pub(crate) fn normalise(
    record: &mut Record,
    library: &Library,
    schema: &Arc<Schema>,
) -> Result<(), Diagnostics> {
    let (written, mut report) = (record.clone(), Report::default());
    let place = Place::new(&written, None);
    let named = unowned_references(record);
    if !named.is_empty() {
        let shared = builtin::groups().map(|it| Name::new(None, &it.identifier));
        let stored =
            library.of_kind(Kind::Group).filter(|(key, _)| named.contains(&key.identifier));
        let stored = stored.map(|(key, _)| Name::new(key.tenant.as_deref(), &key.identifier));
        let groups = Names::unowned(Kind::Group, stored.chain(shared));
        adopt(record, &groups, &place, &mut report);
    }
    match record {
        Record::ModelAccess(ModelAccess { model, .. })
        | Record::RecordRule(RecordRule { model, .. })
        | Record::FieldRule(FieldRule { model, .. })
        | Record::FieldLock(FieldLock { model, .. }) => {
            if let [table] = Tables::new(schema).matching(model) {
                *model = table.label();
            }
        }
        Record::Group(group) => {
            let find = |tenant| {
                let key =
                    RecordKey::new(Kind::AccessGroupTemplate, tenant, group.template.as_ref()?);
                library.record(&key)
            };
            if let Some(Record::AccessGroupTemplate(template)) =
                find(group.tenant.as_deref()).or_else(|| find(None))
            {
                templates::copy(&template, group);
            }
        }
        _ => {}
    }
    report.finish().map(drop)
}

/// The groups that a record with no tenant would take one from.
fn unowned_references(record: &Record) -> &[String] {
    match record {
        Record::ModelAccess(it) if it.tenant.is_none() => std::slice::from_ref(&it.group),
        other if other.tenant().is_none() => other.bound_groups(),
        _ => &[],
    }
}

/// Gives an access or a rule that names no tenant that of its groups. False where that is unclear.
pub(super) fn adopt(
    record: &mut Record,
    groups: &Names,
    place: &Place<'_>,
    report: &mut Report,
) -> bool {
    match record {
        // One that is stored has its tenant already, and a group that it has lost lends it none.
        _ if place.source != Source::Given => true,
        Record::ModelAccess(access) => {
            groups.adopt(&mut access.tenant, &access.group, &place.at("group"), report)
        }
        Record::RecordRule(RecordRule { tenant: own @ None, groups: named, .. })
        | Record::FieldRule(FieldRule { tenant: own @ None, groups: named, .. }) => {
            let mut tenants = BTreeSet::new();
            for (place, group) in place.each("groups", named) {
                let mut tenant = None;
                if !groups.adopt(&mut tenant, group, &place, report) {
                    return false;
                }
                tenants.extend(groups.find(tenant.as_deref(), group, &place).map(|_| tenant));
            }
            // Taking one group's tenant would lift the rule from the others' members elsewhere.
            if tenants.len() > 1 {
                let message = "the rule's groups are neither all shared nor all of one tenant";
                let hint = "say whose rule it is with `tenant`, or write a rule for each";
                report.hinted(&place.at("groups"), message, hint);
                return false;
            }
            *own = tenants.pop_first().flatten();
            true
        }
        _ => true,
    }
}

/// An access or a rule of the files that took the tenant of a run-time group stays with that tenant,
/// though another may have made a group of that name since.
pub(super) fn keep_tenants(records: &mut [Record], stored: &Library) {
    let in_files =
        records.iter().filter(|it| it.kind() == Kind::Group).map(|it| it.key().identifier);
    let in_files: BTreeSet<_> = in_files.chain(builtin::groups().map(|it| it.identifier)).collect();
    // Also one that was deleted at run time, which the files still have.
    let synced = stored.entries().filter(|(key, entry)| {
        matches!(key.kind, Kind::ModelAccess | Kind::RecordRule | Kind::FieldRule)
            && key.tenant.is_some()
            && entry.file_digest.is_some()
    });
    let mut tenants = HashMap::<_, Vec<_>>::new();
    synced.for_each(|(key, _)| {
        tenants.entry((key.kind, &key.identifier)).or_default().push(&key.tenant)
    });
    for record in records.iter_mut().filter(|_| !tenants.is_empty()) {
        let key = record.key();
        let Some([tenant]) = tenants.get(&(key.kind, &key.identifier)).map(Vec::as_slice) else {
            continue;
        };
        let is_theirs = |group: &String| {
            let shared = stored.live(&RecordKey::new(Kind::Group, None, group));
            !in_files.contains(group) && shared.is_none_or(|it| it.source() != Source::RunTime)
        };
        let named = unowned_references(record);
        if !named.is_empty() && named.iter().all(is_theirs) {
            match record {
                Record::ModelAccess(it) => it.tenant.clone_from(tenant),
                Record::RecordRule(it) => it.tenant.clone_from(tenant),
                Record::FieldRule(it) => it.tenant.clone_from(tenant),
                _ => {}
            }
        }
    }
}
