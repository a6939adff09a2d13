//! Giving users groups, and taking them away.

use super::actor::Actor;
use super::edit::Edit;
use super::{Action, Admin, Stored};
use crate::Error;
use crate::policy::compiled::{Compiled, Group};
use crate::policy::{DataAccess, Kind, Record, User};
use crate::store::change::Records;

impl Admin<'_> {
    /// Gives the user with this identifier a group, in place of any assignment of it they have.
    ///
    /// With no dates, an exclusive group also unlinks the others of its category.
    pub async fn assign(&self, user: &str, assignment: DataAccess) -> Result<Stored<User>, Error> {
        self.reassign(user, &assignment.group.clone(), move |user, group, policy| {
            let lasting = assignment.valid_from.or(assignment.valid_until).is_none();
            let rivals =
                |other: &Group| lasting && group.exclusive && other.category == group.category;
            unlink(user, policy, |other| other.name == group.name || rivals(other));
            if lasting {
                user.groups.push(assignment.group);
            } else {
                user.data_access.push(assignment);
            }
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
        alter: impl FnOnce(&mut User, &Group, &Compiled),
    ) -> Result<Stored<User>, Error> {
        let draft = |actor: &Actor<'_>, stored: &Records| {
            let (old, revision) = actor.find(stored, Kind::User, user)?;
            let group = (actor.policy().group(old.tenant(), group))
                .ok_or_else(|| Error::NotFound(format!("{} `{group}`", Kind::Group)))?;
            let mut new = old.clone();
            if let Record::User(user) = &mut new {
                alter(user, group, actor.policy());
            }
            Ok(Edit::Update { old, revision, new })
        };
        self.write(Action::Update, draft).await
    }
}

fn unlink(user: &mut User, policy: &Compiled, goes: impl Fn(&Group) -> bool) {
    let tenant = user.tenant.as_deref();
    let stays = |identifier: &str| !policy.group(tenant, identifier).is_some_and(|it| goes(it));
    user.groups.retain(|group| stays(group));
    user.data_access.retain(|each| stays(&each.group));
}
