//! Listing, reading, creating, updating and deleting records.

use serde::Serialize;

use super::actor::Actor;
use super::edit::Edit;
use super::{Action, Admin, Listing, Managed, Page};
use crate::Error;
use crate::policy::{Group, Kind, Record, RecordKey, builtin};
use crate::store::change::Records;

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
        let unstated = built_in.iter().filter(|group| stored.get(&group.key()).is_none());
        let all = stored.of_kind(R::KIND).chain(unstated.map(|group| (group, BUILT_IN)));
        let mut all: Vec<_> = all.filter(|(record, _)| actor.lists(record)).collect();
        all.sort_by_cached_key(|(record, _)| record.key());
        page.of(all, |(record, revision)| actor.present(record.clone(), revision))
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
        self.write(Action::Create, |actor, stored| actor.creating(stored, record.into())).await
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
        let mut new: Record = record.into();
        self.write(Action::Update, move |actor, stored| {
            let key = new.key();
            let tenant = key.tenant.as_deref().or(actor.home());
            let (old, current) = actor.find_in(stored, tenant, key.kind, &key.identifier)?;
            if key.tenant.is_some() && old.key() != key {
                return Err(Error::NotFound(key.to_string()));
            }
            actor.claim(&old, current, revision)?;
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
        let draft = |actor: &Actor<'_>, stored: &Records| {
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
        draft: impl FnOnce(&Actor<'_>, &Records) -> Result<Edit, Error>,
    ) -> Result<Stored<R>, Error> {
        let (actor, record, revision) = self.edit(action, R::RESOURCE, draft).await?;
        actor.present(record, revision)
    }

    async fn read<R: Managed>(&self, action: Action) -> Result<(Actor<'_>, Records), Error> {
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
        stored: &Records,
        kind: Kind,
        identifier: &str,
    ) -> Result<(Record, i64), Error> {
        self.find_in(stored, self.home(), kind, identifier)
    }

    /// Another tenant's record is not found, in the same words as one that does not exist.
    fn find_in(
        &self,
        stored: &Records,
        tenant: Option<&str>,
        kind: Kind,
        identifier: &str,
    ) -> Result<(Record, i64), Error> {
        tenant.iter().try_for_each(|tenant| self.find_tenant(tenant).map(drop))?;
        let shared = RecordKey::new(kind, None, identifier);
        let found = stored.get(&RecordKey::new(kind, tenant, identifier)).or(stored.get(&shared));
        let built_in = || built_in_groups().into_iter().find(|group| group.key() == shared);
        found
            .map(|(record, revision)| (record.clone(), revision))
            .or_else(|| Some((built_in()?, BUILT_IN)))
            .filter(|(record, _)| self.lists(record))
            .ok_or_else(|| Error::NotFound(shared.to_string()))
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
        record.tenant().iter().try_for_each(|tenant| self.find_tenant(tenant).map(drop))?;
        match record {
            _ if self.owns(record) => Ok(()),
            Record::Tenant(_) => Err(self.deny("only the `system` tier can change tenants")),
            _ => Err(self.deny("only the `system` tier can change what belongs to no tenant")),
        }
    }

    fn creating(&self, stored: &Records, mut new: Record) -> Result<Edit, Error> {
        adopt(&mut new, self.home());
        self.check_owner(&new)?;
        let key = new.key();
        // A user's identifier is unique across tenants, so these words must fit any tenant's.
        if stored.get(&key).is_some() || built_in_groups().iter().any(|it| it.key() == key) {
            return Err(taken(&key));
        }
        Ok(Edit::Create { new })
    }
}

pub(super) fn taken(key: &RecordKey) -> Error {
    Error::Invalid(format!("the identifier `{}` is not available", key.identifier))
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
        Record::FieldLock(record) => &mut record.tenant,
        Record::Tag(record) => &mut record.tenant,
        Record::User(record) => &mut record.tenant,
        _ => return,
    };
    if own.is_none() {
        *own = tenant.map(str::to_owned);
    }
}
