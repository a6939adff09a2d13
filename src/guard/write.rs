//! Sends a planned write, so that a refused one leaves nothing behind.

use sea_orm::{ConnectionTrait, DatabaseTransaction, DbBackend, DbErr};

use super::reply::{Asked, Reply, number, unexpected};
use super::send::{Fetch, Order};
use super::{Call, Guarded, staged};
use crate::Error;
use crate::base::error::names_no_row;
use crate::sql::{Bindings, Outcome, Plan, Rows, Single, Steps, Want};

/// A write, ready to be sent on one connection or another.
#[derive(Clone, Copy)]
pub(super) struct Write<'a> {
    pub call: &'a Call<'a>,
    pub plan: &'a Plan,
    pub order: Order<'a>,
}

impl Guarded<'_> {
    pub(super) async fn write(
        self,
        call: &Call<'_>,
        plan: &Plan,
        order: Order<'_>,
    ) -> Result<Reply, Error> {
        let write = Write { call, plan, order };
        let is_atomic = match &plan.steps {
            // A refusal comes before anything is sent.
            Steps::Staged(staged) => staged::new_tags(call, staged).map(|_| true)?,
            // A failed check aborts PostgreSQL's whole transaction, and with it the caller's earlier work.
            _ => {
                self.in_transaction()
                    && self.backend() == DbBackend::Postgres
                    && !plan.refusals.is_empty()
            }
        };
        let result = match self.transaction {
            _ if is_atomic => {
                let atomic = self.atomic().await?;
                let result = write.within(atomic.db()).await;
                atomic.finish(result).await
            }
            None => write.inline(self.pool).await,
            Some(open) => {
                let _turn = open.turn().await?;
                write.inline(open.inner).await
            }
        };
        result.map_err(|error| write.explained(error))
    }
}

impl Write<'_> {
    fn asked(self) -> Asked {
        match self.order.fetch {
            Fetch::Count | Fetch::Unprepared => Asked::Count,
            Fetch::One | Fetch::All | Fetch::LastId => Asked::Rows,
        }
    }

    /// The denial that a check has raised, or else the error that a bare connection would give.
    pub fn explained(self, error: Error) -> Error {
        let Error::Database(cause) = error else { return error };
        if let Some(denial) = self.plan.raised(&cause.to_string()) {
            return denial.clone().into();
        }
        if let Some(denial) = self.plan.dangling.as_ref().filter(|_| names_no_row(&cause)) {
            return denial.clone().into();
        }
        // Its variant tells how the statement was sent, and a bare connection saves a model by `execute`.
        let executes = self.asked() == Asked::Count || self.order.want == Want::Models;
        Error::Database(match cause {
            DbErr::Exec(cause) | DbErr::Query(cause) if executes => DbErr::Exec(cause),
            DbErr::Exec(cause) | DbErr::Query(cause) => DbErr::Query(cause),
            other => other,
        })
    }

    /// Sends it in a transaction or a savepoint, which the caller undoes if it fails.
    pub async fn within(self, db: &DatabaseTransaction) -> Result<Reply, Error> {
        let Write { call, plan, order } = self;
        let Steps::Staged(write) = &plan.steps else { return self.inline(db).await };
        let run = staged::Run {
            db,
            plan,
            write,
            bindings: call.bindings(order.given()),
            tags: &staged::new_tags(call, write)?,
            asked: self.asked(),
            saves: (order.want == Want::Models).then_some(order.fetch),
            observed: &call.observed,
        };
        run.write().await
    }

    /// Sends a write whose checks are inside it.
    async fn inline(self, db: &impl ConnectionTrait) -> Result<Reply, Error> {
        let bindings = self.call.bindings(self.order.given());
        match &self.plan.steps {
            Steps::Single(write) => self.single(db, write, bindings).await,
            Steps::PreChecked { quick, exact } => {
                match db.execute_raw(quick.bind(&bindings)?).await {
                    Err(error) if Plan::is_undecided(&error.to_string()) => {
                        self.single(db, exact, bindings).await
                    }
                    result => Ok(Reply::Done(result?)),
                }
            }
            Steps::ReadBack { update, select } => {
                let select = select.bind(&bindings)?;
                let done = db.execute_raw(update.bind(&bindings)?).await?;
                if self.asked() == Asked::Count || done.rows_affected() == 0 {
                    return Ok(Reply::Done(done));
                }
                // No rows would tell sea-orm that nothing was updated.
                let gone = "the row was updated, and has since been deleted or hidden";
                match db.query_all_raw(select).await? {
                    rows if rows.is_empty() => Err(DbErr::RecordNotFound(gone.into()).into()),
                    rows => Ok(Reply::Rows(rows)),
                }
            }
            Steps::Read(_) | Steps::Staged(_) => Err(unexpected()),
        }
    }

    /// Rows are always read to the end: a check may fail on the last.
    async fn single(
        self,
        db: &impl ConnectionTrait,
        write: &Single,
        bindings: Bindings<'_>,
    ) -> Result<Reply, Error> {
        let statement = write.statement.bind(&bindings)?;
        Ok(match (write.rows, self.asked()) {
            (Rows::Callers, _) if self.order.fetch == Fetch::LastId => {
                let mut rows = db.query_all_raw(statement).await?;
                let outcomes = vec![Outcome::Inserted; rows.len()];
                let reported = self.plan.numbering.reported(&outcomes, bindings.given);
                rows.truncate(reported.map_or(0, |at| at + 1));
                Reply::Rows(rows)
            }
            (Rows::Callers, Asked::Rows) => Reply::Rows(db.query_all_raw(statement).await?),
            (Rows::Callers | Rows::Checks, _) if self.plan.numbering.withheld => {
                let rows_affected = db.execute_raw(statement).await?.rows_affected();
                Reply::Counted { rows_affected, last_insert_id: 0 }
            }
            (Rows::Callers | Rows::Checks, _) => Reply::Done(db.execute_raw(statement).await?),
            (Rows::Counted, _) => {
                let rows = db.query_all_raw(statement).await?;
                let outcomes = vec![Outcome::Inserted; rows.len()];
                let reported = self.plan.numbering.reported(&outcomes, bindings.given);
                let last_insert_id =
                    reported.and_then(|at| number(rows.get(at)?, 1).ok()).unwrap_or(0);
                Reply::Counted { rows_affected: rows.len() as u64, last_insert_id }
            }
        })
    }
}
