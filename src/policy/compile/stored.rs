//! Compiles parts of a [`Library`]: the shared records, one tenant's, or some users.

use std::sync::Arc;

use rowguard_entity::Origin;

use super::catalog::Catalog;
use super::{layer, tenancy, users};
use crate::Diagnostic;
use crate::policy::compiled::{Assignment, Compiled, Profile, Shared};
use crate::policy::library::{Entry, Library, TENANT_KINDS};
use crate::policy::place::{Place, Source};
use crate::policy::report::{Conflict, Report};
use crate::policy::{Failure, Kind, Record, RecordKey, Snapshot, User};
use crate::schema::Schema;

/// Records that have been read, and those that could not be.
#[derive(Default)]
struct Read {
    records: Vec<(Record, Source)>,
    unreadable: Vec<(RecordKey, String)>,
}

impl Read {
    fn new<'l>(entries: impl IntoIterator<Item = (&'l RecordKey, &'l Arc<Entry>)>) -> Read {
        let mut read = Read::default();
        for (key, entry) in entries {
            match entry.body.as_ref().map(|body| body.read(key)) {
                Some(Ok(record)) => read.records.push((record, entry.source())),
                Some(Err(why)) => read.unreadable.push((key.clone(), why)),
                None => {}
            }
        }
        read
    }

    fn places(&self) -> impl Iterator<Item = Place<'_>> {
        self.records.iter().map(|(record, source)| Place::stored(record, *source))
    }

    fn copies(&self) -> Vec<Record> {
        self.records.iter().map(|(record, _)| record.clone()).collect()
    }

    fn conflicts(&self, report: Report) -> Vec<Conflict> {
        let unreadable = self.unreadable.iter().map(|(key, why)| {
            let cause = Diagnostic::error(format!("it cannot be read: {why}"));
            Conflict { record: key.clone(), cause: cause.in_record(&key.to_string(), None) }
        });
        report.conflicts.into_iter().chain(unreadable).collect()
    }
}

/// A record that cannot be read fails the whole policy: it may be the one that narrows.
pub(in crate::policy) fn shared(
    library: &Library,
    schema: &Arc<Schema>,
) -> Result<(Arc<Shared>, Vec<Conflict>), Failure> {
    let kinds =
        [Kind::Model, Kind::Relation, Kind::Feature, Kind::Role].into_iter().chain(TENANT_KINDS);
    let read = Read::new(kinds.flat_map(|kind| library.of_tenant(kind, None)));
    if let Some((key, why)) = read.unreadable.first() {
        return Err(Failure::unreadable(key, why));
    }
    let (mut copies, mut report) = (read.copies(), Report::running());
    let mut all = Catalog::new(read.places().zip(&mut copies), &mut report);
    let shared = Arc::new(layer::shared(&mut all, schema, &mut report));
    Ok((shared, report.finish().map_err(Failure::Invalid)?))
}

/// A record that cannot be read shuts out the tenant's callers, and nobody else.
pub(in crate::policy) fn tenant(
    shared: &Arc<Shared>,
    library: &Library,
    tenant: &str,
) -> (Compiled, Vec<Conflict>) {
    let key = RecordKey::new(Kind::Tenant, None, tenant);
    let own = TENANT_KINDS.into_iter().flat_map(|kind| library.of_tenant(kind, Some(tenant)));
    let read = Read::new(own.chain(library.entry(&key).map(|entry| (&key, entry))));
    let (mut copies, mut report) = (read.copies(), Report::default());
    let tenant = library.tenant(tenant).cloned();
    for place in read.places().filter(|place| place.record_key() != key) {
        check_tenant(library, &key.identifier, &place, &mut report);
    }
    let mut all = Catalog::new(read.places().zip(&mut copies), &mut report);
    tenancy::tenants(&all.tenants, &mut report);
    let view = layer::tenant(shared, &mut all, &mut report);
    let unreadable = read.unreadable.first().map(|(key, _)| format!("stored {key} cannot be read"));
    let retired =
        tenant.as_ref().filter(|it| it.retired).map(|_| "the user's tenant is gone".into());
    let refusal = retired.or(unreadable);
    (Compiled { tenant, refusal, ..view }, read.conflicts(report))
}

/// Checks users, all of whom are of the tenant whose view `policy` is.
pub(in crate::policy) fn users<'l>(
    entries: impl IntoIterator<Item = (&'l RecordKey, &'l Arc<Entry>)>,
    policy: &Compiled,
    library: &Library,
) -> Vec<Conflict> {
    let (read, mut report) = (Read::new(entries), Report::default());
    let places: Vec<_> = read.places().collect();
    let users = places.iter().zip(&read.records).filter_map(|(place, (record, _))| match record {
        Record::User(user) => Some((place, user)),
        _ => None,
    });
    for (place, user) in users.clone() {
        user.tenant.iter().for_each(|tenant| check_tenant(library, tenant, place, &mut report));
    }
    users::check(users, policy, &mut report);
    read.conflicts(report)
}

fn check_tenant(library: &Library, tenant: &str, record: &Place<'_>, report: &mut Report) {
    let place = record.at("tenant");
    match library.tenant(tenant) {
        None => report.dangling(&place, Kind::Tenant, tenant, []),
        Some(found) if found.retired => {
            tenancy::report_retired(Kind::Tenant, tenant, &place, report)
        }
        Some(_) => {}
    }
}

/// A role that is gone gives no flags. A group that is gone is kept, and denies when it is looked up.
pub(in crate::policy) fn profile(user: User, origin: Origin, snapshot: &Snapshot) -> Profile {
    let tenant = user.tenant.as_ref().map(|it| snapshot.records.tenant(it));
    let lasting = user.groups.into_iter().map(|group| (group, None, None));
    let dated = user.data_access.into_iter().map(|it| (it.group, it.valid_from, it.valid_until));
    let assignment =
        |(group, valid_from, valid_until)| Assignment { group, valid_from, valid_until };
    Profile {
        id: user.id,
        identifier: Some(user.identifier),
        origin,
        orphaned: matches!(tenant, Some(None)),
        active: user.active,
        assignments: lasting.chain(dated).map(assignment).collect(),
        level: user.level,
        scopes: user.scopes,
        role: user.role.filter(|role| snapshot.policy.roles.contains_key(role)),
        tenant: tenant.flatten().map(|tenant| tenant.id.clone()),
        tier: user.tier,
        partner: user.partner,
        companies: user.companies,
        contact_id: user.contact_id,
        attributes: user.attributes,
    }
}
