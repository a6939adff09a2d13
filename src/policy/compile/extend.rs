//! Adds users and facts about rows to a policy that is already compiled.

use std::collections::HashMap;

use super::catalog::{self, Catalog};
use super::facts::Facts;
use super::tenancy::{self, Names, Tenants};
use super::{builtin, users};
use crate::policy::compiled::{Name, RowFact};
use crate::policy::library::Entry;
use crate::policy::{Failure, Kind, Policy, Record, RecordKey, Snapshot};
use crate::{Diagnostic, Diagnostics};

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
    let mut records: Vec<Record> = more.records().cloned().collect();
    let mut all = Catalog::new(more.places().zip(&mut records), &mut report);
    let tenants: Tenants = base.records.tenants().map(|it| it.identifier.clone()).collect();

    users::check_ids(&all.users, &mut report);
    let mut entries = HashMap::new();
    for (place, user) in &all.users {
        tenancy::check_known(&tenants, user.tenant.as_deref(), place, &mut report);
        users::check([(place, &**user)], base.view(user.tenant.as_deref()), &mut report);
        let record = Record::from((**user).clone());
        for replaced in base.records.with_id(Kind::User, &user.id) {
            let gone = || Entry::edit(None, None, 0);
            entries.entry(RecordKey::new(Kind::User, None, replaced)).or_insert_with(gone);
        }
        entries.insert(record.key(), Entry::unstored(record));
    }
    let kept = base.records.of_kind(Kind::User).filter(|(key, _)| !entries.contains_key(key));
    let known = kept.map(|(key, entry)| (key, &**entry)).chain(&entries);
    let known: Vec<_> = known.filter_map(|(key, entry)| entry.record(key)).collect();
    let users = known.iter().filter_map(|record| match record {
        Record::User(user) => Some((&*user.identifier, user)),
        _ => None,
    });

    let stored = |kind| {
        base.records.of_kind(kind).map(|(key, _)| Name::new(key.tenant.as_deref(), &key.identifier))
    };
    let built_in = builtin::groups().map(|it| Name::new(None, &it.identifier));
    let facts = Facts {
        policy: &base.policy,
        tenants: &tenants,
        tags: &Names::unowned(Kind::Tag, stored(Kind::Tag)),
        groups: &Names::unowned(Kind::Group, stored(Kind::Group).chain(built_in)),
        users: users.collect(),
        report: &mut report,
    }
    .compile(&mut all.facts);
    catalog::check_unique(more.places().zip(&records), &mut report);
    report.finish()?;
    match base.supposing(entries.into_iter().collect()) {
        Ok(snapshot) => Ok((snapshot, facts)),
        Err(Failure::Invalid(diagnostics)) => Err(diagnostics),
        Err(Failure::Unreadable(message)) => Err(Diagnostic::error(message).into()),
    }
}
