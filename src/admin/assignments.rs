//! Giving users groups, and taking them away.

use super::actor::Actor;
use super::edit::Edit;
use super::{Action, Admin, Stored};
use crate::Error;
use crate::policy::compiled::{Compiled, Group};
use crate::policy::library::Library;
use crate::policy::{DataAccess, Kind, Record, User};

impl Admin<'_> {
    /// Gives the user with this identifier a group, in place of any assignment of it they have.
    ///
    /// With no dates, an exclusive group also unlinks the others of its category.
    pub async fn assign(&self, user: &str, assignment: DataAccess) -> Result<Stored<User>, Error> {
        self.reassign(user, &assignment.group, |user, group, policy| {
            link(user, group, &assignment, policy);
        })
        .await
    }

    /// Ends every assignment of a group to the user with this identifier, if there is any.
    pub async fn unassign(&self, user: &str, group: &str) -> Result<Stored<User>, Error> {
        self.reassign(user, group, |user, group, policy| {
            unlink(user, policy, |other| other.name == group.name);
        })
        .await
    }

    /// It needs no revision, because the user is read and written under one lock.
    async fn reassign(
        &self,
        user: &str,
        group: &str,
        alter: impl Fn(&mut User, &Group, &Compiled),
    ) -> Result<Stored<User>, Error> {
        let draft = |actor: &Actor<'_>, stored: &Library| {
            let (old, revision) = actor.find(stored, Kind::User, user)?;
            let policy = actor.call.snapshot.view(old.tenant());
            let group = (policy.group(group))
                .ok_or_else(|| Error::NotFound(format!("{} `{group}`", Kind::Group)))?;
            let mut new = old.clone();
            if let Record::User(user) = &mut new {
                alter(user, group, policy);
            }
            Ok(Edit::Update { old, revision, new })
        };
        self.write(Action::Update, draft).await
    }

    /// Adds groups to a user's record as [`Admin::assign`] would, and stores nothing.
    #[cfg(feature = "admin")]
    pub(crate) fn link_groups(&self, user: &mut User, groups: &[String]) -> Result<(), Error> {
        let snapshot = self.db.call()?.snapshot;
        let policy = snapshot.view(user.tenant.as_deref());
        for identifier in groups {
            match policy.group(identifier) {
                Some(_) if user.groups.contains(identifier) => {}
                Some(group) => link(user, group, &DataAccess::new(identifier), policy),
                // Storing the record says that it is unknown.
                None => user.groups.push(identifier.clone()),
            }
        }
        Ok(())
    }
}

fn link(user: &mut User, group: &Group, assignment: &DataAccess, policy: &Compiled) {
    let lasting = assignment.valid_from.or(assignment.valid_until).is_none();
    let rivals = |other: &Group| lasting && group.exclusive && other.category == group.category;
    unlink(user, policy, |other| other.name == group.name || rivals(other));
    if lasting {
        user.groups.push(assignment.group.clone());
    } else {
        user.data_access.push(assignment.clone());
    }
}

fn unlink(user: &mut User, policy: &Compiled, goes: impl Fn(&Group) -> bool) {
    let stays = |identifier: &str| !policy.group(identifier).is_some_and(|it| goes(it));
    user.groups.retain(|group| stays(group));
    user.data_access.retain(|each| stays(&each.group));
}
