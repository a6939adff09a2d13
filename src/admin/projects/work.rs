//! One call about projects: its transaction, its caller and its audit events.

use chrono::{DateTime, SubsecRound, Utc};
use sea_orm::DatabaseTransaction;
use serde_json::{Value as Json, json};
use tokio::time::Sleep;

use super::project::{Granter, Project};
use crate::admin::{Action, Admin};
use crate::guard::{Atomic, Call};
use crate::policy::compiled::PROJECT_MODEL;
use crate::policy::{Flag, Flags, Kind, RecordKey};
use crate::schema::links::Link;
use crate::store::{Attempts, audit, links};
use crate::{AuditEvent, AuditKind, Denial, Error, Id};

/// What a call acts on, as its denials name it.
#[derive(Clone, Copy)]
pub(super) enum Target {
    Members,
    Invites,
}

pub(super) struct Work<'a> {
    pub call: Call<'a>,
    pub granter: Granter,
    /// To the microsecond, which is what is stored.
    pub now: DateTime<Utc>,
    atomic: Atomic<'a>,
    action: Action,
    target: Target,
    events: Vec<AuditEvent>,
}

impl<'a> Admin<'a> {
    pub(super) async fn begin(&self, action: Action, target: Target) -> Result<Work<'a>, Error> {
        let call = self.db.call()?;
        let granter = Granter::caller(&call).map_err(|reason| denial(action, target, reason));
        let granter = call.reported(granter)?;
        let now = call.guard.clock.now().trunc_subsecs(6);
        let atomic = self.db.atomic().await?;
        Ok(Work { call, granter, now, atomic, action, target, events: Vec::new() })
    }

    /// Runs `call` in a transaction, and again if the database gives that up for another.
    pub(super) async fn transact<T, F>(
        &self,
        action: Action,
        target: Target,
        call: impl Fn(Work<'a>) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = (Result<T, Error>, Work<'a>)>,
    {
        let mut attempts = Attempts::default();
        loop {
            let (result, work) = call(self.begin(action, target).await?).await;
            let result = work.finish(result).await;
            let Some(pause) = self.retry(&mut attempts, result.as_ref().err()) else {
                return result;
            };
            pause.await;
        }
    }

    /// The application's transaction is not rowguard's to try again.
    pub(super) fn retry(&self, attempts: &mut Attempts, error: Option<&Error>) -> Option<Sleep> {
        attempts.after(error.filter(|_| !self.db.in_transaction()))
    }
}

impl Work<'_> {
    pub fn db(&self) -> &DatabaseTransaction {
        self.atomic.db()
    }

    pub fn deny(&self, reason: impl Into<String>) -> Error {
        denial(self.action, self.target, reason.into())
    }

    /// A project that the caller is not in is not found, exactly as one that does not exist.
    pub async fn project(&self, id: &Id) -> Result<Project, Error> {
        let project = Project::lock(self.db(), &self.call, id).await?;
        (project.filter(|project| self.granter.flags(project).is_some()))
            .ok_or_else(|| Error::NotFound(format!("project `{id}`")))
    }

    /// Checks that the caller holds `can_invite_members` and `flags` in a project.
    pub fn require(
        &self,
        project: &Project,
        flags: impl IntoIterator<Item = Flag>,
    ) -> Result<(), Error> {
        self.granter.lacks(project, flags).map_or(Ok(()), |flag| {
            Err(self.deny(format!("the caller lacks `{flag}` in project `{}`", project.key)))
        })
    }

    /// Writes a membership, or with no flags removes it.
    pub async fn set_member(
        &mut self,
        project: &Project,
        user: &Id,
        flags: Option<&Flags>,
    ) -> Result<(), Error> {
        let old = project.member(user);
        if old == flags {
            return Ok(());
        }
        let (key, user) = (std::slice::from_ref(&project.key), user.to_string());
        if let Some(flags) = flags {
            let mut values = links::flag_values(flags);
            values.push(("user_id", user.as_str().into()));
            links::attach(self.db(), Link::Member, PROJECT_MODEL, key, &values).await?;
        } else {
            let only = Some(("user_id", user.as_str()));
            links::detach(self.db(), Link::Member, PROJECT_MODEL, key, only).await?;
        }
        let (row, model) = (project.key.to_string(), PROJECT_MODEL);
        let describe =
            |flags| json!({ "model": model, "row": row, "user_id": user, "gives": flags });
        let record = RecordKey::new(Kind::ProjectMember, None, format!("{model}/{row}/{user}"));
        self.audit(project.tenant(&self.granter), record, old.map(describe), flags.map(describe));
        Ok(())
    }

    pub fn audit(
        &mut self,
        tenant: Option<Id>,
        record: impl std::fmt::Display,
        before: Option<Json>,
        after: Option<Json>,
    ) {
        let (time, actor) = (self.now, self.call.caller.id().cloned());
        let kind = AuditKind::changed(record, before, after);
        self.events.push(AuditEvent { time, actor, tenant, kind });
    }

    /// Keeps the work with its audit events if `result` is a success, and otherwise neither.
    pub async fn finish<T>(self, mut result: Result<T, Error>) -> Result<T, Error> {
        if result.is_ok()
            && let Err(error) = audit::write(self.db(), &self.events).await
        {
            result = Err(error.into());
        }
        let value = self.call.reported(self.atomic.finish(result).await)?;
        self.events.into_iter().for_each(|event| self.call.guard.audit.emit(event));
        Ok(value)
    }
}

fn denial(action: Action, target: Target, reason: String) -> Error {
    let resource = match target {
        Target::Members => "project_members",
        Target::Invites => "invites",
    };
    Denial::new(action, resource, reason).into()
}
