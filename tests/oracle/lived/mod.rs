//! Worlds with triggers, views, generated columns, heirs and unusual keys.
//!
//! Nothing here models a trigger. Each write is first tried on a bare connection and undone, and the
//! policy's conditions are asked, in SQL, of the rows as that left them. If all hold, the guarded write
//! must give the same result and leave the same tables. If not, it must be denied and change nothing.

mod policy;
mod schema;
mod state;
mod statement;
mod triggers;

use rowguard::{Guard, GuardedConnection};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, TransactionTrait};

use crate::dice::Dice;
use crate::outcome::{self, Outcome};
use crate::scratch::Scratch;
use crate::tally::{Count, Tally};
use crate::world::join;
use crate::world::policy::Op;
use crate::world::value::Value;
use policy::Policy;
use schema::{Schema, Storage};
use state::State;
use statement::{Author, Statement};
use triggers::Trigger;

const SCHEMAS: usize = 3;
const STATEMENTS: usize = 50;
const FIRST_ROWS: usize = 6;

/// What a write may come to.
#[derive(Debug, PartialEq)]
enum Verdict {
    Allowed,
    Denied,
    Either,
}

/// The sort of a difference, and its report.
type Difference = (String, String);

struct Trial<'a> {
    schema: &'a Schema,
    policy: &'a Policy,
    bare: &'a DatabaseConnection,
    guarded: GuardedConnection,
    select: String,
    state: State,
    tally: &'a mut Tally,
}

/// Gives the first difference on each of a world's schemas.
pub async fn check(scratch: &Scratch, dice: &Dice, tally: &mut Tally) -> Vec<Difference> {
    let mut found = Vec::new();
    for _ in 0..SCHEMAS {
        // Prepared statements outlive their tables.
        let (dice, bare) = (&dice.fork(), scratch.connect().await);
        let schema = Schema::generate(&dice.fork(), bare.get_database_backend());
        let policy = Policy::generate(&dice.fork(), &schema);
        let author = Author { schema: &schema, policy: &policy, mark: 0 };
        let rows = (1..=FIRST_ROWS).flat_map(|no| author.seed(dice, no)).collect();
        let script = [schema.tables(), rows, triggers::create_all(&schema), schema.view()].concat();
        let settings = match schema.backend {
            DbBackend::Postgres => "SET jit = off; SET synchronous_commit = off",
            DbBackend::MySql => "SET NAMES utf8mb4",
            _ => "PRAGMA synchronous = OFF",
        };
        for sql in [settings].into_iter().chain(script.iter().map(String::as_str)) {
            bare.execute_unprepared(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        }
        if let Err((sort, report)) = check_schema(&bare, dice, (&schema, &policy), tally).await {
            found.push((
                sort,
                format!("{};\n{}{report}\n", script.join(";\n"), policy.file(&schema)),
            ));
        }
        let links = "DELETE FROM rowguard_row_share; DELETE FROM rowguard_synced_link";
        bare.execute_unprepared(&(schema.teardown() + links)).await.unwrap();
        bare.close().await.unwrap();
    }
    found
}

async fn check_schema(
    bare: &DatabaseConnection,
    dice: &Dice,
    (schema, policy): (&Schema, &Policy),
    tally: &mut Tally,
) -> Result<(), Difference> {
    let file = rowguard::policy::Policy::from_yaml(&policy.file(schema)).unwrap();
    let guard = Guard::builder(bare.clone()).discover().migrate().policy(file).build().await;
    let guard = guard.map_err(|error| ("the guard is not built".to_owned(), error.to_string()))?;
    let (guarded, select) =
        (guard.connect(guard.principal_named("u").unwrap()), state::select(schema, policy));
    let state = State::read(bare, &select).await;
    let mut trial = Trial { schema, policy, bare, guarded, select, state, tally };
    for mark in 1..=STATEMENTS {
        let dice = &dice.fork();
        let rows: Vec<_> = trial.state.rows.keys().copied().collect();
        let statement = Author { schema, policy, mark }.statement(dice, &rows);
        trial.check(&statement, mark, dice.chance(50)).await?;
    }
    Ok(())
}

async fn send(db: &impl ConnectionTrait, statement: &Statement, sql: &str) -> Outcome {
    let sql = sea_orm::Statement::from_string(db.get_database_backend(), sql);
    outcome::write(db, sql, statement.returns || statement.op == Op::Read).await
}

impl Trial<'_> {
    async fn check(
        &mut self,
        statement: &Statement,
        mark: usize,
        in_transaction: bool,
    ) -> Result<(), Difference> {
        let reached = self.reached(statement).await;
        let filter = format!("no IN (0{})", join(reached.iter().map(|no| format!(", {no}")), ""));
        let bare_text =
            statement.text(&statement.bare_head, statement.filter.as_ref().map(|_| &*filter));
        let (mut expected, stages) = self.attempt(statement, &bare_text).await;
        // A row must pass before the deferred triggers too, since the transaction may go on.
        let early =
            stages.iter().any(|it| self.verdict(statement, mark, &reached, it) != Verdict::Allowed);
        let tried = stages.last();
        let verdict = tried.map(|after| match self.verdict(statement, mark, &reached, after) {
            Verdict::Allowed if early => Verdict::Either,
            other => other,
        });
        if let (Outcome::Rows(rows), Some(after), Op::Create) =
            (&mut expected, stages.first(), statement.op)
        {
            // A new row that the caller may not read comes back as stand-ins.
            let is_hidden = |no: &Value| matches!(no, Value::Int(no) if !after.rows[&(*no as usize)].meets(Op::Read));
            rows.cells
                .iter_mut()
                .flatten()
                .filter(|no| is_hidden(no))
                .for_each(|no| *no = Value::Null);
            rows.cells.sort();
        }

        let text = statement.text(&statement.head, statement.filter.as_deref());
        let outcome = if in_transaction {
            let transaction = self.guarded.begin().await.unwrap();
            let outcome = send(&transaction, statement, &text).await;
            transaction.commit().await.unwrap();
            outcome
        } else {
            send(&self.guarded, statement, &text).await
        };
        if let (Outcome::Rows(all), Outcome::Rows(shown), Some(after), Op::Create) =
            (&mut expected, &outcome, tried, statement.op)
            && self.policy.reads_own_table()
        {
            // So may one that only the statement's own rows make readable.
            let withheld = all.cells.iter_mut().filter(|row| !shown.cells.contains(row));
            withheld.flatten().filter(|no| matches!(no, Value::Int(no) if !self.state.vouches_for(&after.rows[&(*no as usize)]))).for_each(|no| *no = Value::Null);
            all.cells.sort();
        }
        let after = State::read(self.bare, &self.select).await;
        let fault = match (&verdict, &outcome) {
            _ if !outcome.succeeded() && after != self.state => {
                Some("a failed write changed data".to_owned())
            }
            (None, _) => outcome.succeeded().then(|| "a write succeeds only with the guard".into()),
            (Some(Verdict::Denied | Verdict::Either), Outcome::Denied(_)) => None,
            (_, _) if !outcome.succeeded() => Some(outcome.sort()),
            (Some(Verdict::Denied), _) => Some("a forbidden write is allowed".into()),
            _ if outcome != expected => Some("another result than the bare one".into()),
            _ => (Some(&after) != tried).then(|| "other data than the bare write leaves".into()),
        };
        if let Some(fault) = fault {
            let report = format!(
                "rows: {:#?}\nstatement: {text}\nexpected: {verdict:?}, {expected:?}\ngot: {outcome:?}\nleft: {:?}\nbare: {:?}",
                self.state.data,
                after.data,
                tried.map(|it| &it.data)
            );
            return Err((
                format!("{:?} of `{}`: {fault}", statement.op, self.schema.target()),
                report,
            ));
        }

        let is_read = statement.op == Op::Read;
        self.tally.add(if is_read { Count::LivedReads } else { Count::LivedWrites });
        self.tally.add_if(after != self.state, Count::LivedChanging);
        self.tally.add_if(matches!(outcome, Outcome::Denied(_)), Count::LivedDenied);
        self.tally.add_if(verdict == Some(Verdict::Either), Count::LivedOpen);
        self.state = after;
        Ok(())
    }

    /// The rows that the statement's filter picks, of those that the caller sees.
    async fn reached(&self, statement: &Statement) -> Vec<usize> {
        let Some(filter) = &statement.filter else { return Vec::new() };
        let sql = format!("SELECT no FROM {} WHERE {filter}", self.schema.target());
        let rows = self
            .bare
            .query_all_raw(sea_orm::Statement::from_string(self.schema.backend, sql))
            .await
            .unwrap();
        let numbers = rows.iter().map(|row| row.try_get_by_index::<i32>(0).unwrap() as usize);
        numbers.filter(|no| self.state.rows[no].meets(Op::Read)).collect()
    }

    /// What the bare statement gives. If it succeeds, what it leaves before any deferred trigger, and
    /// what it would leave at the commit.
    async fn attempt(&self, statement: &Statement, sql: &str) -> (Outcome, Vec<State>) {
        let transaction = self.bare.begin().await.unwrap();
        let (outcome, mut stages) = (send(&transaction, statement, sql).await, Vec::new());
        if outcome.succeeded() {
            stages.push(State::read(&transaction, &self.select).await);
            if self.schema.triggers.contains(&Trigger::Late) {
                transaction.execute_unprepared("SET CONSTRAINTS ALL IMMEDIATE").await.unwrap();
                stages.push(State::read(&transaction, &self.select).await);
            }
        }
        transaction.rollback().await.unwrap();
        (outcome, stages)
    }

    fn verdict(
        &self,
        statement: &Statement,
        mark: usize,
        reached: &[usize],
        after: &State,
    ) -> Verdict {
        let before = &self.state.rows;
        let mut allowed = reached
            .iter()
            .map(|no| &before[no])
            .all(|row| row.meets(statement.op) && (!statement.leaves_scope || row.site == "2"));
        let mut open = false;
        for (no, row) in after.rows.iter().filter(|(_, row)| row.mark == mark) {
            let old = before.get(no);
            allowed &= match old {
                Some(old) => old.meets(Op::Read) && old.meets(Op::Update) && row.meets(Op::Update),
                None => row.meets(Op::Create),
            };
            open |=
                self.policy.reads_own_table() && old.is_none_or(|old| old.standing != row.standing);
            // There an inserted row cannot be told from an updated one.
            let untold = statement.upserts && self.schema.storage == Storage::Partitioned;
            open |= untold && ![Op::Create, Op::Read, Op::Update].iter().all(|op| row.meets(*op));
        }
        match (allowed, open) {
            (false, _) => Verdict::Denied,
            (true, true) => Verdict::Either,
            (true, false) => Verdict::Allowed,
        }
    }
}
