//! What an invite is asked for with, and what is told of one.

use std::fmt;

use chrono::{DateTime, Utc};
use rowguard_entity::invite;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::FlagChoices;
use crate::policy::Flags;
use crate::{Error, Id};

/// An invite to be made, for at least one project.
#[derive(Clone, Debug)]
#[must_use]
pub struct NewInvite {
    pub(super) email: String,
    pub(super) role: String,
    pub(super) projects: Vec<(Id, FlagChoices)>,
    pub(super) expires_at: Option<DateTime<Utc>>,
}

/// An invite. It never holds the token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Invite {
    /// Names it, and is no secret.
    pub id: String,
    /// The address that it was made for.
    pub email: String,
    /// The role that gave its default flags.
    pub role: String,
    /// Who made it. `None` for elevated code.
    pub inviter: Option<Id>,
    /// What it gives in each project. A project's list shows only that project.
    pub permissions: Vec<InvitedProject>,
    /// When it was made.
    pub created_at: DateTime<Utc>,
    /// From when it no longer works.
    pub expires_at: DateTime<Utc>,
    /// Whether it is still open.
    pub status: InviteStatus,
}

/// What an invite gives in one project.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InvitedProject {
    /// The project's id.
    pub project_id: Id,
    /// The flags.
    pub flags: Flags,
}

/// Where an [`Invite`] stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InviteStatus {
    /// It can be accepted, if its inviter still may give it.
    Pending,
    /// It was used.
    Accepted,
    /// It was revoked.
    Revoked,
    /// Its time ran out.
    Expired,
}

/// A new invite with its token, which cannot be had again.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct IssuedInvite {
    /// The invite.
    #[serde(flatten)]
    pub invite: Invite,
    /// What the application sends to the address.
    pub token: InviteToken,
}

/// The secret that accepts an invite. It serializes as text, and `Debug` does not show it.
#[derive(Clone, Serialize)]
pub struct InviteToken(pub(super) String);

impl NewInvite {
    /// An invite that lasts seven days. `role` only supplies default flags.
    pub fn new(email: impl Into<String>, role: impl Into<String>) -> Self {
        NewInvite { email: email.into(), role: role.into(), projects: Vec::new(), expires_at: None }
    }

    /// Adds a project. The role gives the flags that are not chosen.
    pub fn project(mut self, id: impl Into<Id>, flags: impl Into<FlagChoices>) -> Self {
        self.projects.push((id.into(), flags.into()));
        self
    }

    /// Sets when it stops working, by the guard's clock.
    pub fn expires_at(mut self, time: DateTime<Utc>) -> Self {
        self.expires_at = Some(time);
        self
    }
}

impl Invite {
    pub(super) fn new(
        row: &invite::Model,
        projects: impl IntoIterator<Item = (Id, Flags)>,
        now: DateTime<Utc>,
    ) -> Invite {
        let status = match row {
            _ if row.accepted_at.is_some() => InviteStatus::Accepted,
            _ if row.revoked_at.is_some() => InviteStatus::Revoked,
            _ if row.expires_at <= now => InviteStatus::Expired,
            _ => InviteStatus::Pending,
        };
        let permissions = projects.into_iter();
        Invite {
            id: row.id.clone(),
            email: row.email.clone(),
            role: row.role.clone(),
            inviter: row.inviter.as_ref().map(Id::from),
            permissions: permissions
                .map(|(project_id, flags)| InvitedProject { project_id, flags })
                .collect(),
            created_at: row.created_at,
            expires_at: row.expires_at,
            status,
        }
    }
}

impl InviteToken {
    /// The secret itself: 64 hexadecimal digits.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for InviteToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("InviteToken(..)")
    }
}

/// A token has 256 random bits, so a fast hash with no salt is enough.
pub(super) fn hash(token: &str) -> String {
    format!("{:x}", Sha256::digest(token))
}

/// `BYTES` bytes from the operating system, in hexadecimal.
pub(super) fn random<const BYTES: usize>() -> Result<String, Error> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes)
        .map_err(|error| sea_orm::DbErr::Custom(format!("no random token can be made: {error}")))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}
