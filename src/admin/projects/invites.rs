//! Making, listing and revoking invites.

use std::collections::BTreeSet;

use chrono::{DateTime, Datelike, SubsecRound, TimeDelta, Utc};
use rowguard_entity::invite::{Column, Model as Row};
use serde_json::json;

use super::invite::{hash, random};
use super::project::Project;
use super::work::{Target, Work};
use super::{Invite, InviteStatus, InviteToken, IssuedInvite, NewInvite};
use crate::admin::{Action, Admin, Listing, Page};
use crate::policy::Flags;
use crate::store::invites::{self, Ending};
use crate::{Error, Id};

const LIFETIME: TimeDelta = TimeDelta::days(7);
/// The longest address that SMTP carries.
const EMAIL_BYTES: usize = 254;
/// The last year that every database stores.
const LAST_YEAR: i32 = 9999;

impl<'a> Admin<'a> {
    /// Makes an invite. In each of its projects the caller needs `can_invite_members` and every
    /// flag that it gives. Sending the token is left to the application.
    pub async fn invite(&self, invite: NewInvite) -> Result<IssuedInvite, Error> {
        let invite = &invite;
        let call = |mut work: Work<'a>| async move { (work.invite(invite.clone()).await, work) };
        self.transact(Action::Create, Target::Invites, call).await
    }

    /// A project's invites, open or not, the newest first. It needs `can_invite_members` there.
    pub async fn invites(
        &self,
        project: impl Into<Id>,
        page: Page,
    ) -> Result<Listing<Invite>, Error> {
        let project = project.into();
        let work = self.begin(Action::List, Target::Invites).await?;
        let result = work.invites(&project, page).await;
        work.finish(result).await
    }

    /// Revokes the invite with this id. Its inviter may, and so may anyone who has
    /// `can_invite_members` in all its projects.
    pub async fn revoke_invite(&self, id: &str) -> Result<(), Error> {
        let call = |mut work: Work<'a>| async move { (work.revoke(id).await, work) };
        self.transact(Action::Delete, Target::Invites, call).await
    }
}

impl Work<'_> {
    async fn invite(&mut self, new: NewInvite) -> Result<IssuedInvite, Error> {
        check_email(&new.email)?;
        let expires_at = expiry(new.expires_at, self.now)?;
        let defaults = self.call.caller.policy().roles.get(&new.role).cloned();
        let defaults =
            defaults.ok_or_else(|| Error::Invalid(format!("unknown role `{}`", new.role)))?;
        let stored = self.call.caller.profile.as_ref().is_some_and(|it| it.identifier.is_some());
        let inviter_stored = stored && self.granter.id.is_some();
        // At acceptance, memberships are all that is known of a user who has no record.
        self.granter.holds_all &= stored || self.granter.id.is_none();

        // In the order in which stored invites list them, so that locks are taken in one order.
        let mut wanted = new.projects;
        wanted.sort_by_cached_key(|(id, _)| id.to_string());
        let (mut projects, mut tenants, mut seen) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for (id, choices) in &wanted {
            let (project, flags) = (self.project(id).await?, choices.over(&defaults));
            self.require(&project, flags.iter())?;
            if !seen.insert(project.id()) {
                return Err(Error::Invalid(format!("the invite names project `{id}` twice")));
            }
            tenants.insert(project.tenant(&self.granter));
            projects.push((project.key, flags));
        }
        let tenant = match (tenants.pop_first(), tenants.is_empty()) {
            (Some(tenant), true) => tenant,
            (None, _) => return Err(Error::Invalid("an invite needs a project".into())),
            _ => return Err(Error::Invalid("an invite's projects must be of one tenant".into())),
        };

        let token = InviteToken(random::<32>()?);
        let row = Row {
            id: random::<16>()?,
            token_hash: hash(token.as_str()),
            email: new.email,
            role: new.role,
            inviter: self.granter.id.as_ref().map(Id::to_string),
            inviter_stored,
            tenant: tenant.as_ref().map(Id::to_string),
            created_at: self.now,
            expires_at,
            accepted_at: None,
            accepted_by: None,
            revoked_at: None,
        };
        invites::insert(self.db(), &row, &projects).await?;
        let projects = projects.into_iter().map(|(key, flags)| (key.to_string().into(), flags));
        let invite = Invite::new(&row, projects, self.now);
        self.audit(tenant, name(&row), None, Some(json!(invite)));
        Ok(IssuedInvite { invite, token })
    }

    async fn invites(&self, project: &Id, page: Page) -> Result<Listing<Invite>, Error> {
        let project = self.project(project).await?;
        self.require(&project, [])?;
        let mut all = invites::of_project(self.db(), &project.key).await?;
        all.retain(|(row, _)| project.admits(&self.granter, tenant(row).as_ref()));
        page.of(all, |(row, flags)| Ok(Invite::new(&row, [(project.id(), flags)], self.now)))
    }

    async fn revoke(&mut self, id: &str) -> Result<(), Error> {
        let not_found = || Error::NotFound(format!("invite `{id}`"));
        let row = invites::lock(self.db(), Column::Id, id).await?.ok_or_else(not_found)?;
        let projects = self.projects_of(&row).await?;
        let is_own =
            self.granter.id == row.inviter.as_ref().map(Id::from) || self.granter.id.is_none();
        let manages = |(project, _): &(Project, Flags)| {
            self.granter.lacks(project, []).is_none()
                && project.admits(&self.granter, tenant(&row).as_ref())
        };
        if !is_own && !projects.iter().any(manages) {
            return Err(not_found());
        }
        if !is_own && !projects.iter().all(manages) {
            return Err(self.deny("it needs `can_invite_members` in all of the invite's projects"));
        }
        match (row.accepted_at, row.revoked_at) {
            (Some(_), _) => Err(Error::Invalid(format!("invite `{id}` has been accepted"))),
            (_, Some(_)) => Ok(()),
            _ => self.end(&row, &projects, Ending::Revoked).await,
        }
    }

    /// Those of an invite's projects that still exist, locked, with what it gives in each.
    pub async fn projects_of(&self, invite: &Row) -> Result<Vec<(Project, Flags)>, Error> {
        let mut projects = Vec::new();
        for (id, flags) in invites::projects(self.db(), &invite.id).await? {
            projects.extend(Project::lock(self.db(), &self.call, &id).await?.map(|it| (it, flags)));
        }
        Ok(projects)
    }

    pub async fn end(
        &mut self,
        row: &Row,
        projects: &[(Project, Flags)],
        ending: Ending<'_>,
    ) -> Result<(), Error> {
        let status = match ending {
            Ending::AcceptedBy(_) => InviteStatus::Accepted,
            Ending::Revoked => InviteStatus::Revoked,
        };
        invites::end(self.db(), &row.id, ending, self.now).await?;
        let projects = projects.iter().map(|(project, flags)| (project.id(), flags.clone()));
        let old = Invite::new(row, projects, self.now);
        let (before, after) = (json!(old), json!(Invite { status, ..old }));
        self.audit(tenant(row), name(row), Some(before), Some(after));
        Ok(())
    }
}

pub(super) fn tenant(invite: &Row) -> Option<Id> {
    invite.tenant.as_ref().map(Id::from)
}

fn name(invite: &Row) -> String {
    format!("Invite `{}`", invite.id)
}

/// Whether it can be delivered is the application's to find out.
fn check_email(email: &str) -> Result<(), Error> {
    if email.len() > EMAIL_BYTES {
        return Err(Error::Invalid(format!("an e-mail address has at most {EMAIL_BYTES} bytes")));
    }
    let parts = email.rsplit_once('@').filter(|(name, host)| !name.is_empty() && !host.is_empty());
    if parts.is_none() || email.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err(Error::Invalid(format!("`{}` is not an e-mail address", email.escape_debug())));
    }
    Ok(())
}

fn expiry(wanted: Option<DateTime<Utc>>, now: DateTime<Utc>) -> Result<DateTime<Utc>, Error> {
    let time = wanted.or(now.checked_add_signed(LIFETIME)).unwrap_or(now).trunc_subsecs(6);
    if time <= now || time.year() > LAST_YEAR {
        let message = format!("an invite expires between now and {LAST_YEAR}, not at `{time}`");
        return Err(Error::Invalid(message));
    }
    Ok(time)
}
