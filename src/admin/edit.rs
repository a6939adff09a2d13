//! The one path by which a record changes: lock, admit, draft, validate, limit, commit.

use std::collections::BTreeSet;

use super::actor::{Actor, Reach, is_elevated};
use super::records::taken;
use super::{Action, Admin, Resource, limits};
use crate::Error;
use crate::base::limits::DIAGNOSTICS;
use crate::policy::library::Library;
use crate::policy::{AccessGroupTemplate, Conflict, Kind, Record, RecordKey, User};
use crate::store::change::{Change, Invalid, ValidChange};
use crate::store::{Attempts, Hint};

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
        draft: impl Fn(&Actor<'_>, &Library) -> Result<Edit, Error>,
    ) -> Result<(Actor<'a>, Record, i64), Error> {
        self.outside_a_transaction()?;
        // Asked first so that nobody without the right can make others wait for the lock.
        self.actor(action, resource)?;
        let mut attempts = Attempts::default();
        let store = &self.db.guard.0.store;
        let mut schema = Some(store.schema());
        loop {
            let result = async {
                let change = store.change().await?;
                // Taking the lock put every earlier change in force, and with it any revocation.
                let actor = self.actor(action, resource)?;
                let (record, revision) = actor.call.reported(actor.apply(change, &draft).await)?;
                Ok((actor, record, revision))
            };
            let result = result.await;
            // The record, or the policy, may name a table or a column that is newer than this process.
            let may_be_behind = match &result {
                Err(Error::Denied(_)) => store.snapshot().is_ok_and(|it| it.fits().is_err()),
                other => matches!(other, Err(Error::Policy(_))),
            };
            if let Some(seen) = schema.take_if(|_| may_be_behind)
                && self.db.reload_on(Hint::Unknown, &seen).await
            {
                continue;
            }
            let Some(pause) = attempts.after(result.as_ref().err()) else { return result };
            drop(result);
            pause.await;
        }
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
        draft: impl Fn(&Actor<'_>, &Library) -> Result<Edit, Error>,
    ) -> Result<(Record, i64), Error> {
        if !is_elevated(&self.call) && change.before().is_err() {
            return Err(self.deny("the stored policy does not load, so nobody's rights are known"));
        }
        let stored = change.stored();
        let mut edit = draft(self, &stored)?;
        self.stage(&mut edit, &stored, &mut change)?;
        let change = change.validate().map_err(|invalid| match invalid {
            Invalid::Conflicts(conflicts) => self.explain(conflicts, &edit, &stored),
            Invalid::Other(Error::Policy(_)) if self.reach != Reach::All => {
                self.explain(Vec::new(), &edit, &stored)
            }
            Invalid::Other(other) => other,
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
        stored: &Library,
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
        if let Some((kind, name)) = stored.ambiguous_in(new)
            && !matches!(new, Record::User(User { active: false, .. }))
        {
            return Err(Error::Invalid(format!(
                "{} names {kind} `{name}` of the policy files, and would then mean the run-time one: delete that first",
                new.key()
            )));
        }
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
    fn explain(&self, mut told: Vec<Conflict>, edit: &Edit, stored: &Library) -> Error {
        let key = edit.subject().key();
        told.retain(|Conflict { record, .. }| {
            self.reach == Reach::All
                || *record == key
                || stored.record(record).is_some_and(|record| self.sees(&record))
        });
        let users: BTreeSet<_> = told.iter().map(|each| each.record.to_string()).collect();
        match (edit, users.first()) {
            _ if told.is_empty() => {
                Error::Invalid(format!("{key} conflicts with the rest of the policy"))
            }
            (Edit::Delete { .. }, Some(first)) => Error::Invalid(match users.len() - 1 {
                0 => format!("{key} is still used by {first}"),
                more => format!("{key} is still used by {first} and {more} more"),
            }),
            _ => Error::Policy(told.into_iter().take(DIAGNOSTICS).map(|it| it.cause).collect()),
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
    let found = change.changes().find(|(key, ..)| is_named(key));
    match (edit, found.map(|(key, old, new)| (key, old, new.record(key)))) {
        (Edit::Create { new }, Some((_, None, Some(normal)))) => *new = normal,
        (Edit::Create { .. }, _) => return Err(taken(&drafted)),
        (Edit::Update { .. }, Some((key, ..))) if *key != drafted => {
            return Err(Error::Invalid(format!(
                "{drafted} is shared, and cannot name a tenant's group"
            )));
        }
        (Edit::Update { new, .. }, Some((.., Some(normal)))) => *new = normal,
        (_, found) => return Ok(found.is_some()),
    }
    Ok(true)
}

/// Keeps a template's name in step in the groups that were made from it.
fn rename_copies(template: &AccessGroupTemplate, stored: &Library, change: &mut Change<'_>) {
    let (identifier, name) = (&template.identifier, template.name.as_ref());
    for (key, entry) in stored.able_to_name(Kind::Group, template.tenant.as_deref()) {
        let Some(Record::Group(mut group)) = entry.record(key) else { continue };
        let own = RecordKey::new(Kind::AccessGroupTemplate, group.tenant.as_deref(), identifier);
        let is_meant = group.tenant == template.tenant
            || (template.tenant.is_none() && stored.live(&own).is_none());
        if group.template.as_ref() == Some(identifier) && is_meant {
            group.template_name = Some(name.unwrap_or(identifier).clone());
            let group = Record::from(group);
            if stored.ambiguous_in(&group).is_none() {
                change.put(group);
            }
        }
    }
}

/// Validation would tell of the same clash, but perhaps by naming another tenant's user.
fn check_id(user: &User, stored: &Library) -> Result<(), Error> {
    if stored.with_id(Kind::User, &user.id).iter().any(|other| *other != user.identifier) {
        return Err(Error::Invalid(format!("the id `{}` is not available", user.id)));
    }
    Ok(())
}
