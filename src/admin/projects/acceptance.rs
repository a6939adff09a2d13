//! Accepting an invite.

use rowguard_entity::invite::{Column, Model as Row};

use super::invite::hash;
use super::invites::tenant;
use super::project::{Granter, signed_in};
use super::work::{Target, Work};
use super::{Invite, InviteStatus, Member};
use crate::admin::actor::Reach;
use crate::admin::{Action, Admin};
use crate::policy::{Flags, Level};
use crate::store::invites::{self, Ending};
use crate::store::{Attempts, batch};
use crate::{Denial, Error, Id};

/// Why an invite was not accepted. Nothing has changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InviteError {
    /// No invite has this token, or it is another tenant's.
    #[error("no invite has this token")]
    Unknown,
    /// Its time ran out.
    #[error("the invite has expired")]
    Expired,
    /// It was revoked.
    #[error("the invite has been revoked")]
    Revoked,
    /// It was used before.
    #[error("the invite has already been accepted")]
    Accepted,
    /// Its inviter is inactive or gone, or lacks a flag that it needs, or its projects are gone.
    #[error("the inviter can no longer give what the invite offers")]
    Unbacked,
    /// The caller is not a signed-in, active user, or the database failed.
    #[error(transparent)]
    Other(#[from] Error),
}

/// An unknown token is [`Error::NotFound`], and an invite that no longer works [`Error::Denied`].
impl From<InviteError> for Error {
    fn from(error: InviteError) -> Self {
        match error {
            InviteError::Unknown => Error::NotFound("invite".into()),
            InviteError::Other(error) => error,
            closed => denial(&closed),
        }
    }
}

impl From<sea_orm::DbErr> for InviteError {
    fn from(error: sea_orm::DbErr) -> Self {
        InviteError::Other(error.into())
    }
}

fn denial(cause: &InviteError) -> Error {
    Denial::new("accept", "invites", cause.to_string()).into()
}

impl Admin<'_> {
    /// Makes the signed-in caller a member of an invite's projects, and returns those memberships.
    /// A member keeps the flags that they have.
    ///
    /// The token is the proof, and the caller's address is not compared with the invite's.
    pub async fn accept_invite(&self, token: &str) -> Result<Vec<Member>, InviteError> {
        let mut attempts = Attempts::default();
        loop {
            let result = self.accept_once(token).await;
            let Err(InviteError::Other(error)) = &result else { return result };
            let Some(pause) = self.retry(&mut attempts, Some(error)) else { return result };
            pause.await;
        }
    }

    async fn accept_once(&self, token: &str) -> Result<Vec<Member>, InviteError> {
        let mut work = self.begin(Action::Update, Target::Invites).await?;
        match work.accept(token).await {
            Ok(members) => Ok(work.finish(Ok(members)).await?),
            Err(InviteError::Other(error)) => Ok(work.finish(Err(error)).await?),
            Err(cause) => {
                drop(work.finish::<()>(Err(denial(&cause))).await);
                Err(cause)
            }
        }
    }
}

impl Work<'_> {
    async fn accept(&mut self, token: &str) -> Result<Vec<Member>, InviteError> {
        let user = signed_in(&self.call).map_err(|reason| self.deny(reason))?.clone();
        batch::check_key("a user's id", &user.id.to_string()).map_err(Error::Invalid)?;
        // Whoever comes second waits here, and then reads that it was accepted.
        let row = invites::lock(self.db(), Column::TokenHash, &hash(token)).await?;
        let row = row.ok_or(InviteError::Unknown)?;
        let projects = self.projects_of(&row).await?;
        let inviter = self.inviter(&row);

        let admitted = |inviter: &Granter| {
            // The inviter or a project may have moved since, and the invite does not go along.
            let is_addressed = tenant(&row) == user.tenant
                || (row.tenant.is_none() && inviter.reach == Reach::All);
            is_addressed
                && projects.iter().all(|(project, _)| project.admits(inviter, user.tenant.as_ref()))
        };
        let is_admitted = inviter.as_ref().is_some_and(admitted) && !projects.is_empty();
        if !is_admitted && tenant(&row) != user.tenant {
            return Err(InviteError::Unknown);
        }
        match Invite::new(&row, [], self.call.guard.clock.now()).status {
            InviteStatus::Pending => {}
            InviteStatus::Accepted => return Err(InviteError::Accepted),
            InviteStatus::Revoked => return Err(InviteError::Revoked),
            InviteStatus::Expired => return Err(InviteError::Expired),
        }
        let backs = |inviter: &Granter| {
            projects.iter().all(|(project, flags)| inviter.lacks(project, flags.iter()).is_none())
        };
        if !is_admitted || !inviter.as_ref().is_some_and(backs) {
            return Err(InviteError::Unbacked);
        }

        self.end(&row, &projects, Ending::AcceptedBy(&user.id)).await?;
        let mut members = Vec::new();
        for (project, offered) in &projects {
            let held = project.member(&user.id).into_iter().flat_map(Flags::iter);
            let flags = held.chain(offered.iter()).collect();
            self.set_member(project, &user.id, Some(&flags)).await?;
            members.push(Member { project_id: project.id(), user_id: user.id.clone(), flags });
        }
        Ok(members)
    }

    /// An invite's maker as they are now. `None` where they can give nothing.
    fn inviter(&self, invite: &Row) -> Option<Granter> {
        let Some(id) = invite.inviter.as_ref().map(Id::from) else {
            return Some(Granter::elevated());
        };
        match self.call.snapshot.user(&id) {
            Some(user) if !user.active || user.level == Level::Blocked => None,
            Some(user) if invite.inviter_stored => {
                Some(Granter::user(&user, &self.call.snapshot.records))
            }
            None if invite.inviter_stored => None,
            _ => {
                let reach = Reach::Tenants(tenant(invite).into_iter().collect());
                Some(Granter { id: Some(id), tenant: tenant(invite), reach, holds_all: false })
            }
        }
    }
}
