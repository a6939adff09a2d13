//! Giving users groups, and taking them away.

use rowguard_entity::Origin;

use super::actor::Actor;
use super::edit::Edit;
use super::{Action, Admin, Stored};
use crate::Error;
use crate::policy::compiled::{Compiled, Group};
use crate::policy::library::Library;
use crate::policy::{DataAccess, Kind, Record, Snapshot, User};

impl Admin<'_> {
    /// Gives the user with this identifier a group, in place of any assignment of it they have.
    ///
    /// With no dates, an exclusive group also unlinks the others of its category.
    pub async fn assign(&self, user: &str, assignment: DataAccess) -> Result<Stored<User>, Error> {
        self.reassign(user, &assignment.group, |user, group, meant| {
            link(user, group, &assignment, meant);
        })
        .await
    }

    /// Ends every assignment of a group to the user with this identifier, if there is any.
    pub async fn unassign(&self, user: &str, group: &str) -> Result<Stored<User>, Error> {
        self.reassign(user, group, |user, group, meant| {
            unlink(user, meant, |other| other.name == group.name);
        })
        .await
    }

    /// It needs no revision, because the user is read and written under one lock.
    async fn reassign(
        &self,
        user: &str,
        group: &str,
        alter: impl Fn(&mut User, &Group, Meant<'_>),
    ) -> Result<Stored<User>, Error> {
        let draft = |actor: &Actor<'_>, stored: &Library| {
            let (old, revision) = actor.find(stored, Kind::User, user)?;
            let meant = Meant::by(&old, &actor.call.snapshot);
            let group = (meant.group(group))
                .ok_or_else(|| Error::NotFound(format!("{} `{group}`", Kind::Group)))?;
            let mut new = old.clone();
            if let Record::User(user) = &mut new {
                alter(user, group, meant);
            }
            Ok(Edit::Update { old, revision, new })
        };
        self.write(Action::Update, draft).await
    }

    /// Adds groups to a user's record as [`Admin::assign`] would, and stores nothing.
    #[cfg(feature = "admin")]
    pub(crate) fn link_groups(&self, user: &mut User, groups: &[String]) -> Result<(), Error> {
        let snapshot = self.db.call()?.snapshot;
        let meant = Meant::by(&user.clone().into(), &snapshot);
        for identifier in groups {
            match meant.group(identifier) {
                Some(_) if user.groups.contains(identifier) => {}
                Some(group) => link(user, group, &DataAccess::new(identifier), meant),
                // Storing the record says that it is unknown.
                None => user.groups.push(identifier.clone()),
            }
        }
        Ok(())
    }
}

/// The groups that one user's record means by their identifiers.
#[derive(Clone, Copy)]
struct Meant<'s> {
    policy: &'s Compiled,
    origin: Origin,
}

impl<'s> Meant<'s> {
    fn by(user: &Record, snapshot: &'s Snapshot) -> Self {
        let origin = snapshot.records.live(&user.key()).map_or(Origin::Runtime, |it| it.origin);
        Meant { policy: snapshot.view(user.tenant()), origin }
    }

    fn group(self, identifier: &str) -> Option<&'s Group> {
        self.policy.group_for(self.origin, identifier).map(|group| &**group)
    }
}

fn link(user: &mut User, group: &Group, assignment: &DataAccess, meant: Meant<'_>) {
    let lasting = assignment.valid_from.or(assignment.valid_until).is_none();
    let rivals = |other: &Group| lasting && group.exclusive && other.category == group.category;
    unlink(user, meant, |other| other.name == group.name || rivals(other));
    if lasting {
        user.groups.push(assignment.group.clone());
    } else {
        user.data_access.push(assignment.clone());
    }
}

fn unlink(user: &mut User, meant: Meant<'_>, goes: impl Fn(&Group) -> bool) {
    let stays = |identifier: &str| !meant.group(identifier).is_some_and(&goes);
    user.groups.retain(|group| stays(group));
    user.data_access.retain(|each| stays(&each.group));
}
