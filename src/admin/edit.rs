//! The one path by which a record changes: lock, admit, draft, validate, limit, commit.

use std::collections::BTreeSet;

use uuid::Uuid;

use super::actor::{Actor, Reach, is_elevated};
use super::records::taken;
use super::{Action, Admin, Resource, limits};
use crate::policy::{AccessGroupTemplate, Kind, Record, RecordKey, User};
use crate::store::change::{Change, Records, ValidChange};
use crate::{Diagnostics, Error, Id};

/// What a call wants done to one record.
#[allow(clippy::large_enum_variant)]
pub(super) enum Edit {
    Create { new: Record },
    Update { old: Record, revision: i64, new: Record },
    Delete { old: Record },
}

impl Edit {
    pub fn old(&self) -> Option<&Record> {
        match self {
            Edit::Create { .. } => None,
            Edit::Update { old, .. } | Edit::Delete { old } => Some(old),
        }
    }

    pub fn written(&self) -> Option<&Record> {
        match self {
            Edit::Create { new } | Edit::Update { new, .. } => Some(new),
            Edit::Delete { .. } => None,
        }
    }

    /// The record as it will be or, if it is deleted, as it was.
    pub fn subject(&self) -> &Record {
        match self {
            Edit::Create { new } | Edit::Update { new, .. } => new,
            Edit::Delete { old } => old,
        }
    }
}

impl<'a> Admin<'a> {
    /// Returns the edit's subject as it is stored, with its revision.
    pub(super) async fn edit(
        &self,
        action: Action,
        resource: Resource,
        draft: impl FnOnce(&Actor<'_>, &Records) -> Result<Edit, Error>,
    ) -> Result<(Actor<'a>, Record, i64), Error> {
        self.outside_a_transaction()?;
        // Asked first so that nobody without the right can make others wait for the lock.
        self.actor(action, resource)?;
        let change = self.db.guard.0.store.change().await?;
        // Taking the lock put every earlier change in force, and with it any revocation.
        let actor = self.actor(action, resource)?;
        let (record, revision) = actor.call.reported(actor.apply(change, draft).await)?;
        Ok((actor, record, revision))
    }

    /// Waiting for a second connection or for the write lock could wait for the transaction.
    pub(super) fn outside_a_transaction(&self) -> Result<(), Error> {
        if self.db.in_transaction() {
            let message = "records are administered on a connection, not in a transaction";
            return Err(Error::Invalid(message.into()));
        }
        Ok(())
    }
}

impl Actor<'_> {
    async fn apply(
        &self,
        mut change: Change<'_>,
        draft: impl FnOnce(&Actor<'_>, &Records) -> Result<Edit, Error>,
    ) -> Result<(Record, i64), Error> {
        if !is_elevated(&self.call) && change.before().is_err() {
            return Err(self.deny("the stored policy does not load, so nobody's rights are known"));
        }
        let stored = change.stored();
        let mut edit = draft(self, &stored)?;
        self.stage(&mut edit, &stored, &mut change)?;
        let change = change.validate().map_err(|error| match error {
            Error::Policy(diagnostics) => self.explain(diagnostics, &edit, &stored),
            other => other,
        })?;
        let changed = normalise(&mut edit, &change)?;
        limits::check(self, &edit, &change).await?;
        let latest = change.commit(self.profile()).await?;
        Ok(match edit {
            Edit::Update { old, revision, .. } if !changed => (old, revision),
            edit => (edit.subject().clone(), latest),
        })
    }

    fn stage(
        &self,
        edit: &mut Edit,
        stored: &Records,
        change: &mut Change<'_>,
    ) -> Result<(), Error> {
        let (old, new) = match edit {
            Edit::Create { new } => (None, new),
            Edit::Update { old, new, .. } => (Some(&*old), new),
            Edit::Delete { old } => {
                change.delete(old.key());
                return Ok(());
            }
        };
        self.check_owner(new)?;
        match (old, &mut *new) {
            (Some(Record::Group(old)), Record::Group(new)) if old.template == new.template => {
                new.template_name.clone_from(&old.template_name);
            }
            // With a name of its own, a group could claim a template that was never there.
            (_, Record::Group(new)) => new.template_name = None,
            (_, Record::AccessGroupTemplate(template)) => rename_copies(template, stored, change),
            (_, Record::User(user)) => check_id(user, stored)?,
            _ => {}
        }
        change.put(new.clone());
        Ok(())
    }

    /// The cause of a change's being invalid, told without naming what the caller cannot see.
    fn explain(&self, diagnostics: Diagnostics, edit: &Edit, stored: &Records) -> Error {
        let key = edit.subject().key();
        let all = Kind::ALL.iter().flat_map(|kind| stored.of_kind(*kind)).map(|(record, _)| record);
        let seen = all.filter(|record| self.sees(record)).chain(edit.written());
        let seen: BTreeSet<_> = seen.map(|record| record.key().to_string()).collect();
        let told: Diagnostics = (diagnostics.into_iter())
            .filter(|it| {
                self.reach == Reach::All || it.record().is_some_and(|it| seen.contains(it))
            })
            .collect();
        let users: BTreeSet<_> = told.iter().filter_map(|each| each.record()).collect();
        match (edit, users.first()) {
            _ if told.is_empty() => {
                Error::Invalid(format!("{key} conflicts with the rest of the policy"))
            }
            (Edit::Delete { .. }, Some(first)) => Error::Invalid(match users.len() - 1 {
                0 => format!("{key} is still used by {first}"),
                more => format!("{key} is still used by {first} and {more} more"),
            }),
            _ => Error::Policy(told),
        }
    }
}

/// Replaces the edit's record with its stored form, and says whether the store's would change.
///
/// A rule or an access with no tenant takes its group's, which gives it another key than the one
/// that was looked up.
fn normalise(edit: &mut Edit, change: &ValidChange<'_>) -> Result<bool, Error> {
    let drafted = edit.subject().key();
    let is_named =
        |key: &RecordKey| key.kind == drafted.kind && key.identifier == drafted.identifier;
    match (edit, change.changes().find(|(key, ..)| is_named(key))) {
        (Edit::Create { new }, Some((_, None, Some(normal)))) => new.clone_from(normal),
        (Edit::Create { .. }, _) => return Err(taken(&drafted)),
        (Edit::Update { .. }, Some((key, ..))) if *key != drafted => {
            return Err(Error::Invalid(format!(
                "{drafted} is shared, and cannot name a tenant's group"
            )));
        }
        (Edit::Update { new, .. }, Some((.., Some(normal)))) => new.clone_from(normal),
        (_, found) => return Ok(found.is_some()),
    }
    Ok(true)
}

/// Keeps a template's name in step in the groups that were made from it.
fn rename_copies(template: &AccessGroupTemplate, stored: &Records, change: &mut Change<'_>) {
    let (identifier, name) = (&template.identifier, template.name.as_ref());
    for (record, _) in stored.of_kind(Kind::Group) {
        let Record::Group(group) = record else { continue };
        let own = RecordKey::new(Kind::AccessGroupTemplate, group.tenant.as_deref(), identifier);
        let is_meant = group.tenant == template.tenant
            || (template.tenant.is_none() && stored.get(&own).is_none());
        if group.template.as_ref() == Some(identifier) && is_meant {
            let mut group = group.clone();
            group.template_name = Some(name.unwrap_or(identifier).clone());
            change.put(group);
        }
    }
}

/// Validation would tell of the same clash, but perhaps by naming another tenant's user.
fn check_id(user: &User, stored: &Records) -> Result<(), Error> {
    let canonical = |id: &Id| id.to_string().parse::<Uuid>().map_or_else(|_| id.clone(), Id::from);
    let id = canonical(&user.id);
    let clashes = |(other, _): (&Record, i64)| {
        matches!(other, Record::User(other)
            if other.identifier != user.identifier && canonical(&other.id) == id)
    };
    if stored.of_kind(Kind::User).any(clashes) {
        return Err(Error::Invalid(format!("the id `{}` is not available", user.id)));
    }
    Ok(())
}
