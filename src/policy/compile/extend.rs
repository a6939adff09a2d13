//! Adds users and facts about rows to a policy that is already compiled.

use std::collections::HashMap;

use super::catalog::{self, Catalog};
use super::facts::Facts;
use super::tables::Tables;
use super::tenancy::Names;
use super::users;
use crate::Diagnostics;
use crate::policy::compiled::RowFact;
use crate::policy::{Kind, Policy, Record, Snapshot, User};

/// `base` with the users of `more`, and the facts of `more`. A user replaces any of their id or
/// identifier.
pub(crate) fn extend(
    base: &Snapshot,
    more: &Policy,
) -> Result<(Snapshot, Vec<RowFact>), Diagnostics> {
    let mut report = more.faults().clone();
    let allowed = [Kind::User, Kind::RowTag, Kind::RowShare, Kind::ProjectMember];
    for (place, record) in more.places().zip(more.records()) {
        if !allowed.contains(&record.kind()) {
            let message = format!("a `{}` record belongs in the policy", record.kind());
            let hint = "a scenario adds only `User`, `RowTag`, `RowShare` and `ProjectMember`";
            report.hinted(&place.at("data_type"), message, hint);
        }
    }
    let policy = &*base.policy;
    let mut records: Vec<Record> = more.records().cloned().collect();
    let mut all = Catalog::new(more.places().zip(&mut records), &mut report);

    let added = users::compile(&all.users, policy, &mut report);
    let mut snapshot = base.clone();
    snapshot.users.retain(|_, old| added.values().all(|new| new.identifier != old.identifier));
    snapshot.users.extend(added);

    // All that a fact asks about a user.
    let users = snapshot.users.values().filter_map(|profile| {
        let tenant = profile.tenant.as_ref().and_then(|id| policy.tenant_identifier(id));
        Some(User {
            id: profile.id.clone(),
            role: profile.role.clone(),
            tenant: tenant.map(str::to_owned),
            ..User::new(profile.identifier.as_ref()?)
        })
    });
    let users: Vec<_> = users.collect();
    let facts = Facts {
        policy,
        tables: &Tables::new(&policy.schema),
        tags: &Names::new(Kind::Tag, policy.tags.iter().cloned()),
        groups: &Names::new(Kind::Group, policy.groups.keys().cloned()),
        users: users.iter().map(|user| (&*user.identifier, user)).collect::<HashMap<_, _>>(),
        report: &mut report,
    }
    .compile(&mut all.facts);
    catalog::check_unique(more.places().zip(&records), &mut report);
    report.finish().map(|()| (snapshot, facts))
}
