//! One statement's way to the database: plan, bind, run, and once more if the schema has changed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, Statement, StreamTrait, Value};

use super::density::Density;
use super::reply::{Reply, number};
use super::session::RowStream;
use super::{Call, Guarded};
use crate::Error;
use crate::base::error::names_something_gone;
use crate::schema::Schema;
use crate::sql::{self, Plan, Read, Steps, Want};
use crate::store::Hint;

/// How many changes to the schema one statement follows.
const RELOADS: usize = 3;
/// How long it waits for the schema to be read.
const PATIENCE: Duration = Duration::from_secs(10);

/// A statement, and the way in which it was given.
#[derive(Clone, Copy)]
pub(super) struct Order<'s> {
    pub statement: &'s Statement,
    pub want: Want,
    pub fetch: Fetch,
}

/// Which of sea-orm's methods was called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fetch {
    Count,
    Unprepared,
    One,
    All,
    /// The same from an insert's `exec` on MariaDB, which takes the last row's key for the last id.
    LastId,
}

enum Prepared<'a> {
    Planned(Call<'a>, Arc<Plan>),
    /// A setting, or what a trial of the whole guard could not plan.
    Verbatim(Statement),
}

/// Sends one statement as it is, on the pool or in its turn in the transaction.
macro_rules! send {
    ($self:ident, $method:ident, $statement:expr) => {
        match $self.transaction {
            None => $self.pool.$method($statement).await?,
            Some(open) => {
                let _turn = open.turn().await?;
                open.inner.$method($statement).await?
            }
        }
    };
}

impl<'s> Order<'s> {
    pub fn given(self) -> &'s [Value] {
        self.statement.values.as_ref().map_or(&[], |values| &values.0)
    }
}

impl<'a> Guarded<'a> {
    pub(super) async fn send(self, order: Order<'_>) -> Result<Reply, Error> {
        let mut reloads = 0..RELOADS;
        loop {
            let (call, plan) = match self.prepare(order).await? {
                Prepared::Planned(call, plan) => (call, plan),
                Prepared::Verbatim(it) => {
                    return Ok(Box::pin(self.verbatim(it, order.fetch)).await?);
                }
            };
            let result = match call.trial {
                None => self.run(&call, &plan, order).await,
                Some(_) => Box::pin(self.run_on_trial(&call, &plan, order)).await,
            };
            if !matches!(&result, Err(Error::Database(error)) if names_something_gone(error)) {
                return result;
            }
            let is_newer = Box::pin(self.reload_on(Hint::Missing, call.schema())).await;
            if !(is_newer && self.can_repeat(&plan, call.schema()) && reloads.next().is_some()) {
                return result;
            }
        }
    }

    /// Whether a statement that the database has failed left nothing behind.
    fn can_repeat(self, plan: &Plan, schema: &Schema) -> bool {
        let is_aborted = self.in_transaction() && self.backend() == DbBackend::Postgres;
        !is_aborted
            && match plan.steps {
                Steps::Read(_) => true,
                // It may have failed to read a model that it had saved.
                Steps::ReadBack { .. } => false,
                // A trigger can write to any table.
                _ => !schema.tables().iter().any(|table| table.traits.non_transactional),
            }
    }

    pub(super) async fn stream(self, statement: Statement) -> Result<RowStream<'a>, DbErr> {
        let order = Order { statement: &statement, want: Want::AsWritten, fetch: Fetch::All };
        let seen = self.guard.0.store.schema();
        let read = match self.prepare(order).await? {
            Prepared::Verbatim(statement) => statement,
            Prepared::Planned(call, plan) => {
                let Steps::Read(read) = &plan.steps else {
                    // No row of a write is shown before all of them have passed.
                    let rows = self.send(order).await?.into_rows();
                    return Ok(stream::iter(rows.into_iter().map(Ok)).boxed());
                };
                call.note_forecast(&plan, order);
                call.form_of(&plan, read).0.bind(&call.bindings(order.given()))?
            }
        };
        let rows = match self.transaction {
            None => self.pool.stream_raw(read).await?.boxed(),
            Some(open) => {
                let _turn = open.turn().await?;
                open.inner.stream_raw(read).await?.boxed()
            }
        };
        // The stream holds a connection, so the schema is read behind it, for the next statement.
        let store = &self.guard.0.store;
        let watch = move |error: &DbErr| {
            if names_something_gone(error) {
                let (store, seen) = (store.clone(), seen.clone());
                tokio::spawn(async move { store.reload_on(Hint::Missing, &seen, PATIENCE).await });
            }
        };
        Ok(rows.inspect_err(watch).boxed())
    }

    async fn prepare(self, order: Order<'_>) -> Result<Prepared<'a>, Error> {
        if !self.guard.0.allowed.settings.is_empty()
            && let Some(Ok(setting)) = self.setting(&order.statement.sql)
            && self.in_transaction()
        {
            return Ok(Prepared::Verbatim(Statement::from_string(self.backend(), setting)));
        }
        let is_whole = self.guard.trial().is_some_and(crate::Trial::is_whole);
        match self.plan(order.statement, order.want).await {
            Ok((call, Ok(plan))) if is_whole && self.may_be_in_raw_transaction() => {
                call.note_forecast(&plan, order);
                Ok(Prepared::Verbatim(order.statement.clone()))
            }
            Ok((call, Ok(plan))) => Ok(Prepared::Planned(call, plan)),
            Ok((call, Err(error))) => {
                let error = self.refusal(order.statement, error);
                if !is_whole {
                    return call.reported(Err(error));
                }
                call.note_failure(&error, &order.statement.sql);
                self.before_bare(&order.statement.sql);
                Ok(Prepared::Verbatim(order.statement.clone()))
            }
            // That the policy is stale has been audited.
            Err(_) if is_whole => Ok(Prepared::Verbatim(order.statement.clone())),
            Err(error) => Err(error),
        }
    }

    /// The plan that a statement is to run by, under a schema that was read again if need be.
    pub(crate) async fn plan(
        self,
        statement: &Statement,
        want: Want,
    ) -> Result<(Call<'a>, Result<Arc<Plan>, Error>), Error> {
        let mut reloads = 0..RELOADS;
        loop {
            let call = self.call()?.on_trial();
            let plan = call.plan_bound(statement, want);
            let policy = call.caller.policy();
            let hint = match &plan {
                Err(error) if error.names_something_unknown() => Some(Hint::Unknown),
                _ if call.guard.store.reloads.leaves_open(policy.doubt) => Some(Hint::Misfit),
                // What the policy names may have come back.
                Err(Error::Denied(_)) if !policy.misfits.is_empty() => Some(Hint::Unknown),
                _ => None,
            };
            match hint.filter(|_| reloads.next().is_some()) {
                Some(hint) if Box::pin(self.reload_on(hint, call.schema())).await => {}
                _ => return Ok((call, plan)),
            }
        }
    }

    /// Whether there is a newer schema than `seen`, after a look if one is due.
    pub(crate) async fn reload_on(self, hint: Hint, seen: &Arc<Schema>) -> bool {
        // A transaction may have the pool's last connection, and holds its locks while it waits.
        let patience = if self.in_transaction() { PATIENCE / 10 } else { PATIENCE };
        self.guard.0.store.reload_on(hint, seen, patience).await
    }

    /// What to send for a statement that changes a setting. `None` where it is no such statement.
    pub(super) fn setting(self, text: &str) -> Option<Result<String, Error>> {
        let guard = &self.guard.0;
        sql::is_setting(text, guard.dialect)
            .then(|| sql::setting(text, &guard.store.schema(), &guard.allowed))
    }

    /// Why a statement that could not be planned is not sent.
    pub(super) fn refusal(self, statement: &Statement, error: Error) -> Error {
        match self.setting(&statement.sql) {
            None => error,
            Some(Err(error)) => error,
            Some(Ok(_)) => Error::unsupported("a setting outside a transaction"),
        }
    }

    pub(super) async fn run(
        self,
        call: &Call<'_>,
        plan: &Arc<Plan>,
        order: Order<'_>,
    ) -> Result<Reply, Error> {
        let Steps::Read(read) = &plan.steps else {
            // Boxed, so that the futures of reads stay small.
            return call.reported(Box::pin(self.write(call, plan, order)).await);
        };
        let (template, is_unsampled) = call.form_of(plan, read);
        let started = is_unsampled.then(Instant::now);
        // The caller's values are bound even where the application gave none.
        let fetch = if order.fetch == Fetch::Unprepared { Fetch::Count } else { order.fetch };
        let reply = self.verbatim(template.bind(&call.bindings(order.given()))?, fetch).await?;
        if let Some(started) = started.filter(|_| fetch != Fetch::Count) {
            self.sample_if_slow(call, plan, read, started.elapsed()).await?;
        }
        Ok(reply)
    }

    /// Nothing that is sent here is guarded.
    pub(super) async fn verbatim(self, statement: Statement, fetch: Fetch) -> Result<Reply, DbErr> {
        Ok(match fetch {
            Fetch::Count => Reply::Done(send!(self, execute_raw, statement)),
            Fetch::Unprepared => Reply::Done(send!(self, execute_unprepared, &statement.sql)),
            Fetch::One => Reply::Rows(Vec::from_iter(send!(self, query_one_raw, statement))),
            Fetch::All | Fetch::LastId => Reply::Rows(send!(self, query_all_raw, statement)),
        })
    }

    /// After a slow read that gathered keys, samples the table for the next one.
    async fn sample_if_slow(
        self,
        call: &Call<'_>,
        plan: &Arc<Plan>,
        read: &Read,
        took: Duration,
    ) -> Result<(), Error> {
        let Some(dense) = read.dense.as_ref().filter(|it| took > Density::slow(it.extent)) else {
            return Ok(());
        };
        let sample = dense.sample.bind(&call.bindings(&[]))?;
        let share = match Box::pin(self.query_unguarded(sample)).await {
            Ok(rows) => rows.first().and_then(|row| number(row, 0).ok()),
            // It may have ended the transaction, which the caller must know.
            Err(error) if self.in_transaction() => return Err(error.into()),
            Err(_) => None,
        };
        let density = Density::of(share.unwrap_or(0.0), dense.extent);
        call.guard.densities.note(plan, call.caller.id(), density);
        Ok(())
    }
}

impl Call<'_> {
    /// The form of a read that suits the caller, and whether a sample could show another to.
    fn form_of<'r>(&self, plan: &Arc<Plan>, read: &'r Read) -> (&'r sql::Template, bool) {
        let Some(dense) = &read.dense else { return (&read.statement, false) };
        match self.guard.densities.of(plan, self.caller.id()) {
            Some(Density::Dense) => (&dense.statement, false),
            known => (&read.statement, known.is_none()),
        }
    }
}
