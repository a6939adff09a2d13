//! One caller at one moment: their rights, and what is elevated around them.

use std::sync::{Arc, OnceLock};

use chrono::{DateTime, Utc};
use sea_orm::{Statement, Value};

use super::cache::Lookup;
use super::handle::Inner;
use crate::decide::Decider;
use crate::policy::Snapshot;
use crate::principal::{Caller, Lift, Lifted};
use crate::schema::Schema;
use crate::sql::{self, Batch, Bindings, Plan, Request, Want};
use crate::{AuditEvent, AuditKind, Denial, Error, Id, Principal, Trial};

pub(crate) struct Call<'g> {
    pub guard: &'g Inner,
    pub snapshot: Arc<Snapshot>,
    pub caller: Arc<Caller>,
    pub lifted: Lifted,
    /// Present where the checks are lifted from the tables on trial. That is for statements alone.
    pub trial: Option<&'g Trial>,
    /// What the policy would have said of a row that was inserted on trial.
    pub(super) observed: OnceLock<Denial>,
    now: OnceLock<DateTime<Utc>>,
}

impl Inner {
    /// The call that the running code is making. Without `principal`, it is the ambient caller's.
    pub fn call(&self, principal: Option<&Principal>) -> Result<Call<'_>, Error> {
        let mut call = match principal {
            Some(principal) => self.call_unelevated(principal)?,
            None => self.call_unelevated(Principal::current().as_ref().unwrap_or(&self.nobody))?,
        };
        call.lifted = Lifted::current(self.number, |lift| call.audit(elevated(lift)));
        Ok(call)
    }

    pub fn call_unelevated(&self, principal: &Principal) -> Result<Call<'_>, Error> {
        let snapshot = self.store.snapshot().inspect_err(|denial| {
            self.emit(principal.id().cloned(), None, AuditKind::Denied(denial.clone()));
        })?;
        let (clock, user) = (&*self.clock, principal.plain_user());
        let kept = user.and_then(|id| self.callers.get(id));
        let caller = kept.filter(|it| it.still_holds(&snapshot, clock)).unwrap_or_else(|| {
            self.forget_older(&snapshot.policy);
            let caller = principal.resolve(&snapshot, clock);
            if user.is_some() {
                self.callers.keep(&caller);
            }
            caller
        });
        Ok(Call::unelevated(self, snapshot, caller))
    }

    fn emit(&self, actor: Option<Id>, tenant: Option<Id>, kind: AuditKind) {
        self.audit.emit(AuditEvent { time: self.clock.now(), actor, tenant, kind });
    }
}

impl<'g> Call<'g> {
    pub fn unelevated(guard: &'g Inner, snapshot: Arc<Snapshot>, caller: Arc<Caller>) -> Self {
        let (observed, now) = Default::default();
        Call { guard, snapshot, caller, lifted: Lifted::Nothing, trial: None, observed, now }
    }

    pub(super) fn on_trial(self) -> Self {
        Call { trial: self.guard.trial.as_ref(), ..self }
    }

    /// The same call, were no table on trial.
    pub(super) fn enforcing(&self) -> Self {
        let call = Call::unelevated(self.guard, self.snapshot.clone(), self.caller.clone());
        Call { lifted: self.lifted.clone(), ..call }
    }

    /// The one that the caller's policy was compiled under, and the only one that its tables are in.
    pub fn schema(&self) -> &Arc<Schema> {
        &self.caller.policy().schema
    }

    pub fn decider(&self) -> Decider<'_> {
        let Call { caller, lifted, guard, trial, .. } = self;
        Decider { shape: &caller.shape, lifted, licenses: &guard.licenses, trial: *trial }
    }

    pub fn plan(&self, statement: &str, want: Want) -> Result<Arc<Plan>, Error> {
        self.cached(statement, want, None)
    }

    /// The plan for a statement with its values, which a batch of any size shares.
    pub fn plan_bound(&self, statement: &Statement, want: Want) -> Result<Arc<Plan>, Error> {
        let values = statement.values.as_ref().map_or(0, |values| values.0.len());
        // Whatever is wrong with a batch is found again, and reported, from its whole text.
        if let Some(Batch { statement, width }) = &Batch::of(&statement.sql, values, self.schema())
            && let Ok(plan) = self.cached(statement, want, Some(*width))
        {
            return Ok(plan);
        }
        self.plan(&statement.sql, want)
    }

    fn cached(
        &self,
        statement: &str,
        want: Want,
        batch: Option<usize>,
    ) -> Result<Arc<Plan>, Error> {
        let request = Request { statement, want, batch, tells_usage: self.guard.trial.is_some() };
        let (shape, on_trial) = (self.caller.digest, self.trial.is_some());
        let lookup = Lookup { request, shape, lifted: &self.lifted, on_trial };
        self.guard
            .cache
            .get_or_plan(lookup, || sql::plan(request, self.decider(), &self.guard.allowed))
    }

    pub fn bindings<'a>(&'a self, given: &'a [Value]) -> Bindings<'a> {
        let (caller, clock) = (&self.caller, &*self.guard.clock);
        Bindings { given, caller, clock, now: &self.now, earlier: None }
    }

    /// Audits a denial or a refusal on its way to the caller.
    pub fn reported<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        match &result {
            Err(Error::Denied(denial)) => self.audit(AuditKind::Denied(denial.clone())),
            Err(Error::Unsupported(construct)) => {
                self.audit(AuditKind::Unsupported { construct: construct.clone() })
            }
            _ => {}
        }
        result
    }

    pub(super) fn audit(&self, kind: AuditKind) {
        let tenant = self.caller.profile.as_ref().and_then(|user| user.tenant.clone());
        self.guard.emit(self.caller.id().cloned(), tenant, kind);
    }
}

fn elevated(lift: &Lift) -> AuditKind {
    let tables = match &lift.lifted {
        Lifted::Everything => None,
        Lifted::Tables(tables) => Some(tables.iter().cloned().collect()),
        Lifted::Nothing => Some(Vec::new()),
    };
    AuditKind::Elevated { reason: lift.reason.clone(), call_site: lift.site.to_string(), tables }
}
