//! The rows of a staged insert: how they are learnt, linked and counted.

use std::collections::{HashMap, HashSet};

use sea_orm::{ConnectionTrait, DbErr};

use super::verify::Imprints;
use super::{Run, distinct};
use crate::Error;
use crate::guard::reply::{Asked, Reply, number, text, unexpected};
use crate::guard::send::Fetch;
use crate::policy::compiled::PROJECT_MODEL;
use crate::schema::links::Link;
use crate::sql::{Finder, Insertion, Judged, Key, KeyLists, Obstacles, Outcome, Skips, Template};
use crate::store::links;

/// Each row that an insert has written or skipped, in its order.
type Written = Vec<(Outcome, Key)>;

fn keys(rows: &Written, wanted: fn(Outcome) -> bool) -> Vec<Key> {
    distinct(rows.iter().filter(|(outcome, _)| wanted(*outcome)).map(|(_, key)| key.clone()))
}

fn outcomes(rows: &Written) -> Vec<Outcome> {
    rows.iter().map(|(outcome, _)| *outcome).collect()
}

fn may_be_new(outcome: Outcome) -> bool {
    matches!(outcome, Outcome::Inserted | Outcome::Either)
}

impl Run<'_> {
    pub(super) async fn insert(&self, insertion: &Insertion) -> Result<Reply, Error> {
        let Insertion { in_the_way, looks_around, .. } = insertion;
        let verdicts = self.in_the_way(in_the_way.as_ref()).await?;
        let judged = in_the_way.as_ref().map_or(Judged::None, |it| it.judged);
        let judge = |verdict| self.unless_observed(insertion, self.judge(verdict));
        if judged == Judged::All {
            judge(verdicts.values().copied().max().unwrap_or(0))?;
        }
        let found = Vec::from_iter(verdicts.keys().cloned());
        let (before, states) = (self.imprints(&found).await?, self.states(&found).await?);
        let (all, done) = self.inserted_rows(insertion).await?;
        let rows: Written = all.iter().filter(|(it, _)| *it != Outcome::Skipped).cloned().collect();
        // Only a row's last state is verified, and an earlier one could have opened other rows.
        if *looks_around && distinct(rows.iter().map(|(_, key)| key)).len() < rows.len() {
            return Err(Error::unsupported(
                "an upsert that writes one row twice and reads other rows",
            ));
        }
        for (_, key) in rows.iter().filter(|(outcome, _)| *outcome != Outcome::Inserted) {
            match verdicts.get(key) {
                Some(verdict) => judge(*verdict)?,
                None if judged == Judged::Solely => return Err(self.lost()),
                None => {}
            }
        }
        let mut shown = self.settle(&rows, insertion, &before, &states).await?;
        if matches!((self.saves, all.len()), (Some(Fetch::One), 1) | (Some(Fetch::LastId), 1..)) {
            shown = vec![self.reported(&all, insertion).await?.ok_or(DbErr::RecordNotInserted)?];
        }
        Ok(match (done, self.returned(&shown).await?) {
            (Some(none @ Reply::Rows(_)), _) => none,
            (done, rows) => rows.map(Reply::Rows).or(done).unwrap_or_else(|| self.counted(&all)),
        })
    }

    /// The key that sea-orm would have on a bare connection: the one that the server reports or, where it
    /// numbers no rows, the last that was given.
    async fn reported(&self, rows: &Written, insertion: &Insertion) -> Result<Option<Key>, Error> {
        let (numbering, outcomes) = (&self.plan.numbering, outcomes(rows));
        let written = || outcomes.iter().rposition(|it| *it != Outcome::Skipped);
        let at = match rows.last() {
            _ if numbering.applies() => numbering.reported(&outcomes, self.bindings.given),
            Some((Outcome::Skipped, key)) => {
                let key = KeyLists::of(std::slice::from_ref(key));
                match self.verify(insertion.readable.as_ref(), key).await {
                    Err(Error::Denied(_)) => written(),
                    other => other.map(|()| rows.len().checked_sub(1))?,
                }
            }
            _ => written(),
        };
        Ok(at.and_then(|at| rows.get(at)).map(|(_, key)| key.clone()))
    }

    /// On trial, a denial is only noted.
    fn unless_observed(
        &self,
        insertion: &Insertion,
        checked: Result<(), Error>,
    ) -> Result<(), Error> {
        match checked {
            Err(Error::Denied(denial)) if insertion.observes => {
                self.observed.get_or_init(|| denial);
                Ok(())
            }
            other => other,
        }
    }

    /// The verdict of each row that an upsert may update.
    async fn in_the_way(&self, rows: Option<&Obstacles>) -> Result<HashMap<Key, usize>, Error> {
        let Some(Obstacles { statement, .. }) = rows else { return Ok(HashMap::new()) };
        let rows = self.query(statement).await?;
        rows.iter().map(|row| Ok((self.key(row, 1)?, number(row, 0)?))).collect()
    }

    /// Sends the insert. It gives the statement's count too, unless that is the count of its rows.
    async fn inserted_rows(
        &self,
        insertion: &Insertion,
    ) -> Result<(Written, Option<Reply>), Error> {
        let Insertion { insert, finder, proposed, skips, .. } = insertion;
        let least = proposed.map(|it| it.rows(self.bindings.given.len()));
        let send = async || {
            let done = self.db.execute_raw(insert.bind(&self.bindings)?).await?;
            let Some(Skips { select, rows }) = skips else {
                return Ok((done.rows_affected(), done));
            };
            let skipped = number(self.query(select).await?.first().ok_or_else(unexpected)?, 0)?;
            Ok::<_, Error>((rows.checked_sub(skipped).ok_or_else(unexpected)?, done))
        };
        let list = async |listed: &Template| self.keys(self.query(listed).await?);
        let counted = |(count, done)| (count, Reply::Done(done));
        let (new, (count, done)): (Vec<Key>, _) = match finder {
            Finder::Returning => {
                let outcome = |row| Outcome::parse(&text(row, 0)?).ok_or_else(unexpected);
                let rows = self.query(insert).await?;
                let rows = rows.iter().map(|row| Ok((outcome(row)?, self.key(row, 1)?)));
                let rows: Written = rows.collect::<Result<_, Error>>()?;
                let found = || keys(&rows, |outcome| outcome != Outcome::Skipped).len();
                let whole = least.is_none_or(|least| found() >= least);
                return if whole { Ok((rows, None)) } else { Err(self.lost()) };
            }
            Finder::Generated(step) => {
                let step: u64 = number(self.query(step).await?.first().ok_or_else(unexpected)?, 0)?;
                let (count, done) = send().await?;
                let key = |n: u64| {
                    vec![done.last_insert_id().saturating_add(n.saturating_mul(step)).to_string()]
                };
                ((0..count).map(key).collect(), counted((count, done)))
            }
            Finder::Listed(listed) => {
                let before: HashSet<_> = list(listed).await?.into_iter().collect();
                let done = send().await?;
                (
                    list(listed).await?.into_iter().filter(|key| !before.contains(key)).collect(),
                    counted(done),
                )
            }
            Finder::Afterwards(listed) => {
                let done = send().await?;
                (list(listed).await?, counted(done))
            }
            Finder::ReturningOr(listed) => {
                let returned = self.followed(&list(insert).await?).await?;
                let count = returned.len();
                let whole = count > 0
                    && least == Some(count)
                    && self.stored(&returned).await?.len() == count;
                let done = match count {
                    // A row that a trigger has routed is not returned.
                    0 => Reply::Rows(Vec::new()),
                    _ => Reply::Counted { rows_affected: count as u64, last_insert_id: 0 },
                };
                (if whole { returned } else { list(listed).await? }, (count as u64, done))
            }
        };
        // More rows than were inserted are a trigger's own, or another writer's. Since they cannot be
        // told apart, all are checked, and none may be returned or tagged.
        let (found, inserted) = (new.len() as u64, count.max(least.unwrap_or(0) as u64));
        let returns = self.asked == Asked::Rows
            && self.write.returning.is_some()
            && !matches!(done, Reply::Rows(_));
        let whole = match least {
            Some(_) if self.write.links.concern_new_rows() => found == inserted && found == count,
            Some(_) if !returns => found >= inserted,
            _ => found == inserted,
        };
        if !whole && (!insertion.observes || self.write.links.concern_new_rows()) {
            return Err(self.lost());
        }
        let mut rows: Written = new.into_iter().map(|key| (Outcome::Inserted, key)).collect();
        // The driver's last id can be that of a row that was skipped, which may be hidden.
        let skipped = skips.as_ref().map_or(0, |it| it.rows.saturating_sub(count));
        rows.extend((0..skipped).map(|_| (Outcome::Skipped, Key::new())));
        Ok((rows, (skipped == 0).then_some(done)))
    }

    /// Links and verifies the rows, and gives the keys that they end up with.
    async fn settle(
        &self,
        rows: &Written,
        insertion: &Insertion,
        before: &Imprints,
        states: &Imprints,
    ) -> Result<Vec<Key>, Error> {
        let all = self.followed(&keys(rows, |_| true)).await?;
        let new = self.followed(&keys(rows, may_be_new)).await?;
        let old = self.followed(&keys(rows, |outcome| outcome != Outcome::Inserted)).await?;

        self.link_new_rows(&new).await?;
        let written = &self.changed(&all, before).await?;
        // Keys come first, so that a hidden row is refused just where a missing one would have been.
        let referring =
            self.verify(insertion.referring.as_ref(), KeyLists { subject: &new, written });
        self.unless_observed(insertion, referring.await)?;
        self.compare(states, KeyLists { subject: &old, written }).await?;
        for (verify, subject) in [(&insertion.inserted, &new), (&insertion.updated, &old)] {
            let checked = self.verify(verify.as_ref(), KeyLists { subject, written }).await;
            self.unless_observed(insertion, checked)?;
        }
        Ok(all)
    }

    /// As the drivers count: MySQL counts a skipped row, a changed one twice, and its history too.
    fn counted(&self, rows: &Written) -> Reply {
        let mysql = self.write.counts_changed_rows_twice();
        let count = |(outcome, _): &(Outcome, Key)| match outcome {
            Outcome::Updated | Outcome::Unchanged if self.write.table.traits.versioned => 3,
            Outcome::Updated if mysql => 2,
            _ => 1,
        };
        let reported = match mysql {
            true => self.plan.numbering.reported(&outcomes(rows), self.bindings.given),
            false => rows.iter().rposition(|(outcome, _)| may_be_new(*outcome)),
        };
        let generated = self.write.key.iter().position(|column| column.auto_increment);
        let number = |at: usize| rows.get(at)?.1.get(generated?)?.parse().ok();
        let last_insert_id = reported.and_then(number).unwrap_or(0);
        Reply::Counted { rows_affected: rows.iter().map(count).sum(), last_insert_id }
    }

    async fn link_new_rows(&self, keys: &[Key]) -> Result<(), Error> {
        let owed = &self.write.links;
        if !owed.concern_new_rows() {
            return Ok(());
        }
        let rows = self.scalars(keys)?;
        for (link, model) in &owed.stale {
            links::sweep(self.db, *link, model, &rows).await?;
        }
        if let Some(tagging) = &owed.tagging {
            for tag in self.tags {
                let values = [("tag", tag.key().into())];
                links::attach(self.db, Link::Tag, &tagging.table, &rows, &values).await?;
            }
        }
        if let Some((flags, founder)) = owed.founder.as_ref().zip(self.bindings.caller.id()) {
            let mut values = links::flag_values(flags);
            values.push(("user_id", founder.to_string().into()));
            links::attach(self.db, Link::Member, PROJECT_MODEL, &rows, &values).await?;
        }
        Ok(())
    }
}
