//! Trial mode. A statement runs with the checks lifted from the tables on trial, and what the policy
//! would have done is found out beside it:
//!
//! - what it denies outright, by planning the statement under it;
//! - which rows of an insert or an upsert it refuses, by checks beside it, since a rehearsal would use up keys;
//! - which other writes it refuses, by rehearsing them under it and rolling back;
//! - which reads lose rows, by running a sample of them both ways.

mod note;
mod rows;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::reply::Reply;
use super::send::{Fetch, Order};
use super::write::Write;
use super::{Call, Guarded};
use crate::base::error::sql_state;
use crate::sql::{self, Plan, Steps, Usage, Use};
use crate::{Error, Op};

impl Guarded<'_> {
    /// `call` and `plan` have the checks lifted.
    pub(super) async fn run_on_trial(
        self,
        call: &Call<'_>,
        plan: &Arc<Plan>,
        order: Order<'_>,
    ) -> Result<Reply, Error> {
        let enforcing = call.enforcing();
        let enforced = call.note_forecast(plan, order);
        let mut rehearsed = None;
        if let Some(enforced) = &enforced
            && let Some(usage) = enforced.usage.as_deref().filter(|it| it.repeatable)
        {
            let tried = Write { call: &enforcing, plan: enforced, order };
            match enforced.steps {
                Steps::Read(_) => self.compare(Write { call, plan, order }, tried, usage).await?,
                _ => rehearsed = self.rehearse(call, tried, usage).await?,
            }
        }
        let reply = self.run(call, plan, order).await?;
        if let Some(denial) = call.observed.get().filter(|_| enforced.is_some()) {
            call.note_denial(denial, &order.statement.sql);
        }
        if let Some((target, count)) = rehearsed {
            call.note_sample(target, count < reply.count(), &order.statement.sql);
        }
        Ok(reply)
    }

    /// Runs a write under the policy, and undoes it. If it was a sample and passed, gives its count.
    async fn rehearse<'u>(
        self,
        call: &Call<'_>,
        write: Write<'_>,
        usage: &'u Usage,
    ) -> Result<Option<(&'u Use, u64)>, Error> {
        let changes = |it: &&Use| matches!(it.op, Op::Update | Op::Delete) && call.tries(it);
        let Some(target) = usage.uses.iter().find(changes) else { return Ok(None) };
        let inserts = usage.uses.iter().any(|it| it.op == Op::Create);
        let samples = !inserts && call.is_narrowed(target) && is_sampled(call, usage);
        if inserts || !samples && write.plan.refusals.is_empty() {
            return Ok(None);
        }
        let atomic = self.atomic().await?;
        let result = write.within(atomic.db()).await.map_err(|error| write.explained(error));
        atomic.undo().await;
        match result {
            Ok(reply) => Ok(samples.then(|| (target, reply.count()))),
            Err(Error::Database(error)) => self.unless_ended(error).map(|()| None),
            Err(error) => {
                call.note_failure(&error, &write.order.statement.sql);
                Ok(None)
            }
        }
    }

    /// On a sample, finds out whether a read gives other rows under the policy.
    async fn compare(
        self,
        bare: Write<'_>,
        enforced: Write<'_>,
        usage: &Usage,
    ) -> Result<(), Error> {
        let Write { call, order, .. } = bare;
        let narrowed = || usage.uses.iter().filter(|it| call.tries(it) && call.is_narrowed(it));
        let gives_rows = matches!(order.fetch, Fetch::One | Fetch::All);
        if !gives_rows || narrowed().next().is_none() || !is_sampled(call, usage) {
            return Ok(());
        }
        let hidden: Vec<_> = usage.uses.iter().flat_map(|it| &it.hidden).collect();
        let result = match self.transaction {
            None => rows::differ(self.pool, bare, enforced, &hidden).await,
            // On PostgreSQL a failure would abort the application's transaction.
            Some(_) => {
                let atomic = self.atomic().await?;
                let result = rows::differ(atomic.db(), bare, enforced, &hidden).await;
                atomic.finish(result).await
            }
        };
        match result {
            Ok(Some(differ)) => {
                narrowed().for_each(|it| call.note_sample(it, differ, &order.statement.sql))
            }
            Err(Error::Database(error)) => self.unless_ended(error)?,
            Ok(None) | Err(_) => {}
        }
        Ok(())
    }

    /// The statement itself will meet any other error again.
    fn unless_ended(self, error: sea_orm::DbErr) -> Result<(), Error> {
        let ended =
            self.in_transaction() && sql_state(&error).is_some_and(|it| it.starts_with("40"));
        if ended { Err(error.into()) } else { Ok(()) }
    }

    /// Notes that a trial of the whole guard is about to send `text` as it is.
    pub(super) fn before_bare(self, text: &str) {
        let text = sql::outline(text, &self.guard.0.store.schema()).to_ascii_uppercase();
        let begins = text.split("; ").any(|it| it.starts_with("BEGIN") || it.starts_with("START "));
        if begins
            && !text.contains("COMMIT")
            && !self.in_transaction()
            && !self.guard.0.has_raw_transactions.swap(true, Ordering::Relaxed)
        {
            tracing::warn!(
                "a statement began a transaction, so the trial no longer checks rows outside `begin()`"
            );
        }
    }

    /// Whether a transaction of rowguard's own could end one that a statement has begun.
    pub(super) fn may_be_in_raw_transaction(self) -> bool {
        !self.in_transaction() && self.guard.0.has_raw_transactions.load(Ordering::Relaxed)
    }
}

/// At random, so that no pattern of requests is always missed.
fn is_sampled(call: &Call<'_>, usage: &Usage) -> bool {
    let one_in = call.trial.map_or(0, |trial| u64::from(trial.one_in));
    one_in > 0
        && (!usage.sampled.swap(true, Ordering::Relaxed)
            || RandomState::new().hash_one(()).is_multiple_of(one_in))
}
