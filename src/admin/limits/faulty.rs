//! A user or a group with a conflict may hold nothing for now, so that adding to it would seem to give
//! nothing. It would all come to life when the files or the schema are put right.

use chrono::{DateTime, Utc};

use super::grantor::moments;
use super::holder::Era;
use super::users::revived;
use crate::admin::edit::Edit;
use crate::policy::compiled::{GroupState, Name};
use crate::policy::{DataAccess, FieldLock, FieldRule, Group, Record, RecordRule, Touched, User};

/// Such a record may be mended or lessened, and no more. The error is the reason for denying.
pub(super) fn check(
    edit: &Edit,
    before: &Era,
    after: &Era,
    now: DateTime<Utc>,
) -> Result<(), String> {
    let policy = after.snapshot.view(edit.subject().tenant());
    if !policy.misfits.is_empty() && !only_removes_a_user(edit) {
        return Err("the policy files no longer fit the schema: sync ones that do first".into());
    }
    let is_faulty = |name: &Name| {
        policy.named(name).is_some_and(|it| it.state == GroupState::Broken || !it.closed.is_empty())
    };
    let brings_a_fault =
        |identifier: &String| policy.group(identifier).is_some_and(|it| it.names().any(is_faulty));
    let adds = match (edit.old(), edit.written()) {
        (old, Some(Record::User(new))) => {
            let old = if let Some(Record::User(old)) = old { Some(old) } else { None };
            let is_denied =
                after.snapshot.user(&new.id).as_ref().map(revived).is_some_and(|user| {
                    moments([&user], now)
                        .into_iter()
                        .any(|at| after.user(&user, at).shape.refusal.is_some())
                });
            let had: Vec<_> = old.into_iter().flat_map(assignments).collect();
            is_denied && !old.is_some_and(|old| lessens(old, new))
                || assignments(new).any(|it| !had.contains(&it) && brings_a_fault(&it.group))
        }
        (old, Some(Record::Group(new))) => {
            let grants = |it: &Group| {
                (
                    it.features.clone(),
                    it.access_rights.clone(),
                    it.implied_groups.clone(),
                    it.tag_scopes.clone(),
                )
            };
            let is_unchanged =
                matches!(old, Some(Record::Group(old)) if grants(old) == grants(new));
            !is_unchanged && brings_a_fault(&new.identifier)
        }
        (_, Some(Record::ModelAccess(new))) => brings_a_fault(&new.group),
        (old, new) => {
            let mut tables = old.into_iter().chain(new).filter_map(|record| match record {
                Record::RecordRule(RecordRule { model, .. })
                | Record::FieldRule(FieldRule { model, .. })
                | Record::FieldLock(FieldLock { model, .. }) => {
                    policy.models.values().find(|it| it.table.label() == *model)
                }
                _ => None,
            });
            // A table's rules could be loosened unseen while a group has lost it.
            tables.any(|it| policy.groups().any(|group| group.closed.contains(&it.table.id)))
                && !mends(edit, before)
        }
    };
    match adds {
        true => {
            Err("it has a conflict with the policy, or a group of it has: mend that first".into())
        }
        false => Ok(()),
    }
}

fn only_removes_a_user(edit: &Edit) -> bool {
    match (edit.old(), edit.written()) {
        (Some(Record::User(old)), Some(Record::User(new))) => lessens(old, new),
        (old, new) => matches!((old, new), (Some(Record::User(_)), None)),
    }
}

/// Whether the record had a conflict of its own.
fn mends(edit: &Edit, before: &Era) -> bool {
    let key = edit.subject().key();
    before.snapshot.conflicts(&Touched::by([&key])).iter().any(|it| it.record == key)
}

fn assignments(user: &User) -> impl Iterator<Item = DataAccess> {
    user.groups.iter().map(DataAccess::new).chain(user.data_access.iter().cloned())
}

/// Ending an assignment could widen, but only deactivating is sure not to.
fn lessens(old: &User, new: &User) -> bool {
    *new == User { active: old.active && new.active, ..old.clone() }
}
