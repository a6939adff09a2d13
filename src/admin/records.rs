//! Listing, reading, creating, updating and deleting records.

use serde::Serialize;

use super::actor::{Actor, Reach};
use super::edit::Edit;
use super::{Action, Admin, Listing, Managed, Page};
use crate::Error;
use crate::policy::library::Library;
use crate::policy::place::Source;
use crate::policy::{Group, Kind, Record, RecordKey, builtin};

/// The revision of a built-in group that no record restates.
pub(super) const BUILT_IN: i64 = 0;

/// A record as the store has it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stored<R> {
    /// The record, in its stored form: models by their table's name, and templates copied.
    pub record: R,
    /// What an update or a delete must name. It is 0 for a built-in group that is not restated.
    pub revision: i64,
    /// Whether it is outside the caller's tenant, as a shared record is for a tenant's
    /// administrator, so that they can use it but not change it.
    pub read_only: bool,
}

impl Admin<'_> {
    /// The records of one type that the caller sees, by tenant and then by identifier.
    pub async fn list<R: Managed>(&self, page: Page) -> Result<Listing<Stored<R>>, Error> {
        let (actor, stored) = self.read::<R>(Action::List).await?;
        let built_in = if R::KIND == Kind::Group { built_in_groups() } else { Vec::new() };
        let built_in: Vec<_> = built_in.iter().map(Record::key).collect();
        let mut keys = actor.listed(&stored, R::KIND);
        keys.extend(&built_in);
        keys.sort();
        keys.dedup();
        page.of(keys, |key| {
            let unreadable = || Error::Invalid(format!("stored {key} cannot be read"));
            let (record, revision) = stated_or_built_in(&stored, key).ok_or_else(unreadable)?;
            actor.present(record, revision)
        })
    }

    /// The record with this identifier: the tenant's own, else the shared one.
    pub async fn get<R: Managed>(&self, identifier: &str) -> Result<Stored<R>, Error> {
        let (actor, stored) = self.read::<R>(Action::View).await?;
        let (record, revision) = actor.find(&stored, R::KIND, identifier)?;
        actor.present(record, revision)
    }

    /// Adds a record. One that names no tenant belongs to the caller's; for the system tier and
    /// under elevation it is shared.
    pub async fn create<R: Managed>(&self, record: R) -> Result<Stored<R>, Error> {
        self.write(Action::Create, |actor, stored| actor.creating(stored, record.clone().into()))
            .await
    }

    /// Adds `group` with a copy of a template's `features` and `access_rights` in place of its
    /// own. It keeps the template's identifier, and its name as that changes.
    pub async fn create_from_template(
        &self,
        template: &str,
        mut group: Group,
    ) -> Result<Stored<Group>, Error> {
        (group.features, group.access_rights) = (None, None);
        self.create(group.template(template)).await
    }

    /// Replaces the record with the same identifier and tenant. It is [`Error::Conflict`] if
    /// that has changed since `revision`.
    pub async fn update<R: Managed>(&self, record: R, revision: i64) -> Result<Stored<R>, Error> {
        self.write(Action::Update, move |actor, stored| {
            let mut new: Record = record.clone().into();
            let key = new.key();
            let tenant = key.tenant.as_deref().or(actor.home());
            let (old, current) = actor.find_in(stored, tenant, key.kind, &key.identifier)?;
            if key.tenant.is_some() && old.key() != key {
                return Err(Error::NotFound(key.to_string()));
            }
            actor.claim(&old, current, revision)?;
            if stored.live(&old.key()).is_some_and(|it| it.source() == Source::Retired) {
                return Err(Error::Invalid(format!(
                    "the policy files no longer have {}",
                    old.key()
                )));
            }
            // Only those who could have made a tenantless user can turn one into that.
            if key.kind != Kind::User || !actor.owns_shared() || actor.chosen.is_some() {
                adopt(&mut new, old.tenant());
            }
            Ok(Edit::Update { old, revision, new })
        })
        .await
    }

    /// Deletes a record, unless another refers to it. It is [`Error::Conflict`] if the record has
    /// changed since `revision`.
    pub async fn delete<R: Managed>(&self, identifier: &str, revision: i64) -> Result<(), Error> {
        let draft = |actor: &Actor<'_>, stored: &Library| {
            let (old, current) = actor.find(stored, R::KIND, identifier)?;
            actor.claim(&old, current, revision)?;
            if current == BUILT_IN {
                return Err(Error::Invalid(format!("{} is built in", old.key())));
            }
            Ok(Edit::Delete { old })
        };
        self.edit(Action::Delete, R::RESOURCE, draft).await.map(drop)
    }

    pub(super) async fn write<R: Managed>(
        &self,
        action: Action,
        draft: impl Fn(&Actor<'_>, &Library) -> Result<Edit, Error>,
    ) -> Result<Stored<R>, Error> {
        let (actor, record, revision) = self.edit(action, R::RESOURCE, draft).await?;
        actor.present(record, revision)
    }

    async fn read<R: Managed>(&self, action: Action) -> Result<(Actor<'_>, Library), Error> {
        self.outside_a_transaction()?;
        self.actor(action, R::RESOURCE)?;
        let stored = self.db.guard.0.store.stored().await?;
        // Reading may have brought news of the caller.
        Ok((self.actor(action, R::RESOURCE)?, stored))
    }
}

impl Actor<'_> {
    pub(super) fn find(
        &self,
        stored: &Library,
        kind: Kind,
        identifier: &str,
    ) -> Result<(Record, i64), Error> {
        self.find_in(stored, self.home(), kind, identifier)
    }

    /// Another tenant's record is not found, in the same words as one that does not exist.
    fn find_in(
        &self,
        stored: &Library,
        tenant: Option<&str>,
        kind: Kind,
        identifier: &str,
    ) -> Result<(Record, i64), Error> {
        tenant.iter().try_for_each(|tenant| self.check_reached(tenant))?;
        let shared = RecordKey::new(kind, None, identifier);
        let own = RecordKey::new(kind, tenant, identifier);
        stated_or_built_in(stored, if stored.live(&own).is_some() { &own } else { &shared })
            .filter(|(record, _)| self.lists(record))
            .ok_or_else(|| Error::NotFound(shared.to_string()))
    }

    /// The keys of the records of which [`lists`](Self::lists) holds. It looks at no others.
    fn listed<'l>(&'l self, stored: &'l Library, kind: Kind) -> Vec<&'l RecordKey> {
        let tenants = match (&self.chosen, &self.reach) {
            (None, Reach::All) => return stored.of_kind(kind).map(|(key, _)| key).collect(),
            (Some(chosen), _) => vec![chosen.as_str()],
            (None, reach) => reach.identifiers(stored),
        };
        if kind == Kind::Tenant {
            let keys = tenants.into_iter().map(|it| RecordKey::new(kind, None, it));
            return keys.filter_map(|key| stored.key(&key)).collect();
        }
        let shared = kind != Kind::User || self.chosen.is_none() && self.owns_shared();
        let owners = tenants.into_iter().map(Some).chain(shared.then_some(None));
        owners.flat_map(|owner| stored.of_tenant(kind, owner)).map(|(key, _)| key).collect()
    }

    /// Whether the caller sees a record, and it is of use in the tenant that they chose.
    fn lists(&self, record: &Record) -> bool {
        let in_tenant = |chosen: &str| match (record, record.tenant()) {
            (Record::Tenant(tenant), _) => tenant.identifier == chosen,
            (_, Some(tenant)) => tenant == chosen,
            (_, None) => record.kind() != Kind::User,
        };
        self.sees(record) && self.chosen.as_deref().is_none_or(in_tenant)
    }

    fn present<R: Managed>(&self, record: Record, revision: i64) -> Result<Stored<R>, Error> {
        let (read_only, key) = (!self.owns(&record), record.key());
        let record = R::from_record(record).ok_or_else(|| Error::NotFound(key.to_string()))?;
        Ok(Stored { record, revision, read_only })
    }

    fn claim(&self, record: &Record, current: i64, expected: i64) -> Result<(), Error> {
        self.check_owner(record)?;
        if current == expected { Ok(()) } else { Err(Error::Conflict(record.key().to_string())) }
    }

    pub(super) fn check_owner(&self, record: &Record) -> Result<(), Error> {
        record.tenant().iter().try_for_each(|tenant| self.check_reached(tenant))?;
        match record {
            _ if self.owns(record) => Ok(()),
            Record::Tenant(_) => Err(self.deny("only the `system` tier can change tenants")),
            _ => Err(self.deny("only the `system` tier can change what belongs to no tenant")),
        }
    }

    fn creating(&self, stored: &Library, mut new: Record) -> Result<Edit, Error> {
        adopt(&mut new, self.home());
        self.check_owner(&new)?;
        let key = new.key();
        // A user's identifier is unique across tenants, so these words must fit any tenant's.
        // A tenant must not inherit the users and groups of an earlier one of its name.
        let has_heritage = key.kind == Kind::Tenant && stored.has_records_of(&key.identifier);
        if stored.live(&key).is_some()
            || has_heritage
            || built_in_groups().iter().any(|it| it.key() == key)
        {
            return Err(taken(&key));
        }
        Ok(Edit::Create { new })
    }
}

pub(super) fn taken(key: &RecordKey) -> Error {
    Error::Invalid(format!("the identifier `{}` is not available", key.identifier))
}

fn stated_or_built_in(stored: &Library, key: &RecordKey) -> Option<(Record, i64)> {
    match stored.live(key) {
        Some(entry) => Some((entry.record(key)?, entry.revision)),
        None => Some((built_in_groups().into_iter().find(|it| it.key() == *key)?, BUILT_IN)),
    }
}

fn built_in_groups() -> Vec<Record> {
    builtin::groups().map(Record::from).into()
}

/// Gives a record that names no tenant to `tenant`.
fn adopt(record: &mut Record, tenant: Option<&str>) {
    let own = match record {
        Record::Group(record) => &mut record.tenant,
        Record::AccessGroupTemplate(record) => &mut record.tenant,
        Record::ModelAccess(record) => &mut record.tenant,
        Record::RecordRule(record) => &mut record.tenant,
        Record::FieldRule(record) => &mut record.tenant,
        Record::FieldLock(record) => &mut record.tenant,
        Record::Tag(record) => &mut record.tenant,
        Record::User(record) => &mut record.tenant,
        _ => return,
    };
    if own.is_none() {
        *own = tenant.map(str::to_owned);
    }
}
