//! Runs a staged write: lock or learn the rows, write, see to their links, verify, return.
//!
//! It runs inside a transaction or a savepoint, which any error here undoes.

mod insert;
mod verify;

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use sea_orm::{ConnectionTrait, DatabaseTransaction, QueryResult, Statement};

use super::Call;
use super::reply::{Asked, Reply, number, texts, unexpected};
use super::send::Fetch;
use crate::policy::compiled::Name;
use crate::principal::named_tags;
use crate::schema::{Scalar, TableKind};
use crate::sql::{
    Bindings, Finding, Key, KeyLists, Lock, Plan, Returns, Sql, Staged, Step, Template, Verify,
};
use crate::store::links;
use crate::{Denial, Error, Op};
use verify::Imprints;

pub(super) struct Run<'a> {
    pub db: &'a DatabaseTransaction,
    pub plan: &'a Plan,
    pub write: &'a Staged,
    pub bindings: Bindings<'a>,
    /// For each inserted row.
    pub tags: &'a [Name],
    pub asked: Asked,
    /// Present where sea-orm is saving models on MariaDB, and expects what a bare connection would give.
    pub saves: Option<Fetch>,
    /// Where an insert on trial leaves the denial that it would have met.
    pub observed: &'a OnceLock<Denial>,
}

/// The tags that an insert's rows get. A refusal comes before anything is sent.
pub(super) fn new_tags(call: &Call<'_>, write: &Staged) -> Result<Vec<Name>, Denial> {
    match &write.links.tagging {
        Some(tagging) if write.step.op() == Op::Create => {
            tagging.of_new_rows(call.caller.policy(), &named_tags())
        }
        _ => Ok(Vec::new()),
    }
}

impl Run<'_> {
    pub async fn write(mut self) -> Result<Reply, Error> {
        for statement in &self.write.prelude {
            let rows = self.query(statement).await?;
            self.bindings.earlier = rows.first().map(|row| number(row, 0)).transpose()?;
        }
        match &self.write.step {
            Step::Insert(insertion) => self.insert(insertion).await,
            Step::Update { lock, update, updated, returns: Returns::NewKeys } => {
                self.update_to_unforeseen_keys(lock, update, updated.as_ref()).await
            }
            Step::Update { lock, update, updated, returns } => {
                self.update(lock, (update, *returns), updated.as_ref()).await
            }
            Step::Delete { lock, delete } => self.delete(lock, delete).await,
        }
    }

    async fn update(
        &self,
        lock: &Lock,
        (update, returns): (&Sql, Returns),
        updated: Option<&Verify>,
    ) -> Result<Reply, Error> {
        let width = self.write.key.len();
        let rows = self.lock(lock).await?;
        let moves: Result<Vec<_>, Error> =
            rows.iter().map(|row| Ok((self.key(row, 1)?, self.key(row, 1 + width)?))).collect();
        let (old, new): (Vec<_>, Vec<_>) = distinct(moves?).into_iter().unzip();
        if old.is_empty() {
            return self.change_nothing(update).await;
        }
        self.must_find_no_others(&old).await?;
        let (mut before, states) = (self.imprints(&old).await?, self.states(&old).await?);
        // A new key is only a forecast. It is believed if no other row had it before, and one has it after.
        let held: HashSet<_> = old.iter().collect();
        let taken = old != new && self.stored(&new).await?.iter().any(|key| !held.contains(key));
        let asked = if returns == Returns::Count { Asked::Count } else { self.asked };
        let (count, done) = self.change(update, &old, asked).await?;
        if old != new {
            let uncounted = self.write.table.traits.replaced.contains(Op::Update);
            if taken
                || count != old.len() as u64 && !uncounted
                || self.stored(&new).await?.len() != new.len()
            {
                return Err(self.lost());
            }
            for (link, model) in &self.write.links.held {
                let moves: Vec<_> =
                    self.scalars(&old)?.into_iter().zip(self.scalars(&new)?).collect();
                links::rekey(self.db, *link, model, &moves).await?;
            }
        }
        let new = self.followed(&new).await?;
        let by_new_key = |mut all: Imprints| -> Imprints {
            let moved = old.iter().zip(&new);
            moved.filter_map(|(old, new)| Some((new.clone(), all.remove(old)?))).collect()
        };
        if self.write.finding == Finding::Place {
            before = by_new_key(before);
        }
        let lists = KeyLists { subject: &new, written: &self.changed(&new, &before).await? };
        self.compare(&by_new_key(states), lists).await?;
        self.verify(updated, lists).await?;
        match (returns, done) {
            (Returns::Keys, Reply::Rows(rows)) => {
                let mut changed = self.followed(&self.keys(rows)?).await?;
                let judged: HashSet<_> = new.iter().collect();
                changed.retain(|key| judged.contains(key));
                Ok(Reply::Rows(self.returned(&changed).await?.unwrap_or_default()))
            }
            (_, done) => Ok(self.returned(&new).await?.map_or(done, Reply::Rows)),
        }
    }

    async fn update_to_unforeseen_keys(
        &self,
        lock: &Lock,
        update: &Sql,
        updated: Option<&Verify>,
    ) -> Result<Reply, Error> {
        let old = self.locked_keys(lock).await?;
        if old.is_empty() {
            return self.change_nothing(update).await;
        }
        let (rows_affected, done) = self.change(update, &old, Asked::Rows).await?;
        let new = self.keys(done.into_rows())?;
        // A trigger that skips a row may have written it under any key.
        if new.len() != old.len() {
            return Err(self.lost());
        }
        self.verify(updated, KeyLists { subject: &new, written: &new }).await?;
        let counted = Reply::Counted { rows_affected, last_insert_id: 0 };
        Ok(self.returned(&new).await?.map_or(counted, Reply::Rows))
    }

    async fn locked_keys(&self, lock: &Lock) -> Result<Vec<Key>, Error> {
        let keys: Result<Vec<_>, Error> =
            self.lock(lock).await?.iter().map(|row| self.key(row, 1)).collect();
        Ok(distinct(keys?))
    }

    /// A write that finds no row still fires the triggers of its statement.
    async fn change_nothing(&self, statement: &Sql) -> Result<Reply, Error> {
        if self.write.table.traits.triggered {
            self.change(statement, &[], Asked::Count).await?;
        }
        Ok(Reply::NOTHING)
    }

    async fn delete(&self, lock: &Lock, delete: &Sql) -> Result<Reply, Error> {
        let mut keys = self.locked_keys(lock).await?;
        if keys.is_empty() {
            return self.change_nothing(delete).await;
        }
        self.must_find_no_others(&keys).await?;
        let mut returned = self.returned(&keys).await?;
        let (_, done) = self.change(delete, &keys, Asked::Count).await?;
        // A row that a trigger has kept is not returned, and keeps its links.
        let traits = &self.write.table.traits;
        let may_keep = match traits.replaced.contains(Op::Delete) {
            // What stands in for a view's delete has the last word.
            true => self.write.table.kind == TableKind::Table,
            false => traits.intercepted.contains(Op::Delete),
        };
        if may_keep {
            keys = self.followed(&keys).await?;
            let kept: HashSet<_> = self.stored(&keys).await?.into_iter().collect();
            let mut order = keys.iter();
            returned.iter_mut().for_each(|rows| {
                rows.retain(|_| order.next().is_some_and(|key| !kept.contains(key)))
            });
            keys.retain(|key| !kept.contains(key));
        }
        for (link, model) in &self.write.links.held {
            links::detach(self.db, *link, model, &self.scalars(&keys)?, None).await?;
        }
        Ok(returned.map_or(done, Reply::Rows))
    }

    /// Where nothing keeps a key unique, a hidden row could have that of a visible one.
    async fn must_find_no_others(&self, keys: &[Key]) -> Result<(), Error> {
        let repeats =
            self.write.finding == Finding::Loose && self.stored(keys).await?.len() != keys.len();
        if repeats { Err(self.lost()) } else { Ok(()) }
    }

    /// Writes the locked rows, and says how many. If their keys find any more, those were never
    /// judged.
    async fn change(
        &self,
        statement: &Sql,
        keys: &[Key],
        asked: Asked,
    ) -> Result<(u64, Reply), Error> {
        let statement = self.keyed(statement, KeyLists::of(keys))?;
        let (count, reply) = match asked {
            Asked::Count => {
                let done = self.db.execute_raw(statement).await?;
                (done.rows_affected(), Reply::Done(done))
            }
            Asked::Rows => {
                let rows = self.db.query_all_raw(statement).await?;
                (rows.len() as u64, Reply::Rows(rows))
            }
        };
        if count > keys.len() as u64 { Err(self.lost()) } else { Ok((count, reply)) }
    }

    /// The locked rows, if every one has passed.
    async fn lock(&self, lock: &Lock) -> Result<Vec<QueryResult>, Error> {
        let mut rows = self.query(&lock.statement).await?;
        if let Some(again) = lock.again.as_ref().filter(|_| !rows.is_empty()) {
            let keys =
                distinct(rows.iter().map(|row| self.key(row, 1)).collect::<Result<Vec<_>, _>>()?);
            rows = self.db.query_all_raw(self.keyed(again, KeyLists::of(&keys))?).await?;
        }
        rows.iter().try_for_each(|row| self.judge(number(row, 0)?))?;
        Ok(rows)
    }

    fn judge(&self, verdict: usize) -> Result<(), Error> {
        match verdict {
            0 => Ok(()),
            _ => Err(self
                .plan
                .refusal(verdict)
                .map_or_else(unexpected, |denial| denial.clone().into())),
        }
    }

    /// The caller's `RETURNING`, in the order of `keys`. `None` where it is not wanted.
    async fn returned(&self, keys: &[Key]) -> Result<Option<Vec<QueryResult>>, Error> {
        let Some(returning) = self.write.returning.as_ref().filter(|_| self.asked == Asked::Rows)
        else {
            return Ok(None);
        };
        let rows = self.db.query_all_raw(self.keyed(returning, KeyLists::of(keys))?).await?;
        if rows.len() > keys.len() {
            return Err(self.lost());
        }
        if rows.len() < 2 {
            return Ok(Some(rows));
        }
        // sea-orm pairs the rows with the models that it sent, so they go back in the order written.
        let sorted = self.stored(keys).await?;
        let order: HashMap<_, _> = keys.iter().zip(0_usize..).collect();
        let mut rows: Vec<_> = sorted.iter().map(|key| order.get(key)).zip(rows).collect();
        rows.sort_by_key(|(position, _)| *position);
        Ok(Some(rows.into_iter().map(|(_, row)| row).collect()))
    }

    /// Those of `keys` that a row has, as it has them, in the database's order.
    async fn stored(&self, keys: &[Key]) -> Result<Vec<Key>, Error> {
        self.keys(
            self.db.query_all_raw(self.keyed(&self.write.sorted_keys, KeyLists::of(keys))?).await?,
        )
    }

    async fn query(&self, statement: &Template) -> Result<Vec<QueryResult>, Error> {
        Ok(self.db.query_all_raw(statement.bind(&self.bindings)?).await?)
    }

    fn keyed(&self, statement: &Sql, lists: KeyLists<'_>) -> Result<Statement, Error> {
        self.write.with_keys(statement, lists)?.bind(&self.bindings)
    }

    fn key(&self, row: &QueryResult, first: usize) -> Result<Key, Error> {
        texts(row, first, self.write.key.len())
    }

    fn keys(&self, rows: Vec<QueryResult>) -> Result<Vec<Key>, Error> {
        rows.iter().map(|row| self.key(row, 0)).collect()
    }

    /// One-column keys, as links hold them.
    fn scalars(&self, keys: &[Key]) -> Result<Vec<Scalar>, Error> {
        let scalar = |key: &Key| Scalar::from_text(key.first()?, &self.write.key.first()?.ty);
        let scalars: Option<Vec<_>> = keys.iter().map(scalar).collect();
        scalars.ok_or_else(|| {
            Error::unsupported("a key that tags, shares and members cannot refer to")
        })
    }

    fn lost(&self) -> Error {
        let reason = "a written row could not be found again to be checked";
        Denial::new(self.write.step.op(), self.write.table.label(), reason).into()
    }
}

/// In their order, each once.
fn distinct<T: Clone + Eq + std::hash::Hash>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = HashSet::new();
    items.into_iter().filter(|item| seen.insert(item.clone())).collect()
}
