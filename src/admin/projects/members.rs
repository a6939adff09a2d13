//! Listing, adding, changing and removing a project's members.

use serde::Serialize;

use super::FlagChoices;
use super::project::Project;
use super::work::{Target, Work};
use crate::admin::{Action, Admin, Listing, Page};
use crate::policy::{Flag, Flags};
use crate::store::batch;
use crate::{Error, Id};

/// One user's membership of one project.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// The project's id.
    pub project_id: Id,
    /// The user's id.
    pub user_id: Id,
    /// What they may do there.
    pub flags: Flags,
}

/// Each of these needs `can_invite_members` in the project. A project that the caller is not in,
/// and a user of another tenant, are [`Error::NotFound`].
impl<'a> Admin<'a> {
    /// A project's members.
    pub async fn members(
        &self,
        project: impl Into<Id>,
        page: Page,
    ) -> Result<Listing<Member>, Error> {
        let project = project.into();
        let work = self.begin(Action::List, Target::Members).await?;
        let result = work.members(&project, page).await;
        work.finish(result).await
    }

    /// Adds the user with this id. Their role gives the flags that are not chosen, and the caller
    /// must hold all that result.
    pub async fn add_member(
        &self,
        project: impl Into<Id>,
        user: impl Into<Id>,
        flags: impl Into<FlagChoices>,
    ) -> Result<Member, Error> {
        let (project, user, flags) = (&project.into(), &user.into(), &flags.into());
        let call = |mut work: Work<'a>| async move {
            (work.add(project, user.clone(), flags).await, work)
        };
        self.transact(Action::Create, Target::Members, call).await
    }

    /// Changes the chosen flags of a member, and leaves the others. The caller must hold each
    /// that is given and, to take any, all of the member's.
    pub async fn change_member(
        &self,
        project: impl Into<Id>,
        user: impl Into<Id>,
        flags: impl Into<FlagChoices>,
    ) -> Result<Member, Error> {
        let (project, user, flags) = (&project.into(), &user.into(), &flags.into());
        let call = |mut work: Work<'a>| async move {
            (work.change(project, user.clone(), flags).await, work)
        };
        self.transact(Action::Update, Target::Members, call).await
    }

    /// Removes a member, all of whose flags the caller must hold. Anyone may remove themselves.
    pub async fn remove_member(
        &self,
        project: impl Into<Id>,
        user: impl Into<Id>,
    ) -> Result<(), Error> {
        let (project, user) = (&project.into(), &user.into());
        let call = |mut work: Work<'a>| async move { (work.remove(project, user).await, work) };
        self.transact(Action::Delete, Target::Members, call).await
    }
}

impl Work<'_> {
    async fn members(&self, project: &Id, page: Page) -> Result<Listing<Member>, Error> {
        let project = self.project(project).await?;
        self.require(&project, [])?;
        let shown = project.members.iter().filter(|(user, _)| self.shows(&project, user));
        page.of(shown.cloned().collect(), |(user_id, flags)| {
            Ok(Member { project_id: project.id(), user_id, flags })
        })
    }

    async fn add(&mut self, project: &Id, user: Id, flags: &FlagChoices) -> Result<Member, Error> {
        let project = self.project(project).await?;
        self.require(&project, [])?;
        let role = match self.call.snapshot.user(&user) {
            Some(found) if project.admits(&self.granter, found.tenant.as_ref()) => found.role,
            None if self.call.caller.vouches_for_ids() => None,
            _ => return Err(Error::NotFound(format!("user `{user}`"))),
        };
        batch::check_key("a user's id", &user.to_string()).map_err(Error::Invalid)?;
        if project.member(&user).is_some() {
            let message = format!("user `{user}` is already a member of project `{}`", project.key);
            return Err(Error::Invalid(message));
        }
        let defaults = role.and_then(|role| self.call.caller.policy().roles.get(&role));
        let flags = flags.over(defaults.unwrap_or(&Flags::default()));
        self.require(&project, flags.iter())?;
        self.set_member(&project, &user, Some(&flags)).await?;
        Ok(Member { project_id: project.id(), user_id: user, flags })
    }

    async fn change(
        &mut self,
        project: &Id,
        user: Id,
        flags: &FlagChoices,
    ) -> Result<Member, Error> {
        let project = self.project(project).await?;
        let old = self.member(&project, &user)?;
        let flags = flags.over(old);
        // Taking `can_read` comes to the same as removing them, so taking asks as much.
        let takes = old.iter().any(|flag| !flags.contains(flag));
        let changed =
            Flag::ALL.iter().copied().filter(|it| old.contains(*it) != flags.contains(*it));
        self.require(&project, changed.chain(old.iter().filter(|_| takes)))?;
        self.set_member(&project, &user, Some(&flags)).await?;
        Ok(Member { project_id: project.id(), user_id: user, flags })
    }

    async fn remove(&mut self, project: &Id, user: &Id) -> Result<(), Error> {
        let project = self.project(project).await?;
        if self.granter.id.as_ref() != Some(user) || project.member(user).is_none() {
            self.require(&project, self.member(&project, user)?.iter())?;
        }
        self.set_member(&project, user, None).await
    }

    /// Who is a member is told only to those who may list them.
    fn member<'p>(&self, project: &'p Project, user: &Id) -> Result<&'p Flags, Error> {
        self.require(project, [])?;
        (project.member(user).filter(|_| self.shows(project, user)))
            .ok_or_else(|| Error::NotFound(format!("member `{user}`")))
    }

    /// Files, and a user's move, can leave another tenant's user among the members.
    fn shows(&self, project: &Project, member: &Id) -> bool {
        self.call.snapshot.user(member).is_none_or(|user| {
            project.admits(&self.granter, user.tenant.as_ref())
                || user.tenant.as_ref().is_some_and(|tenant| self.granter.reach.has(tenant))
        })
    }
}
