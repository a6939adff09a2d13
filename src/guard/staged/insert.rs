//! The rows of a staged insert: how they are learnt, linked and counted.

use std::collections::{HashMap, HashSet};

use sea_orm::{ConnectionTrait, ExecResult};

use super::verify::Imprints;
use super::{Run, distinct};
use crate::Error;
use crate::guard::reply::{Asked, Reply, number, text, unexpected};
use crate::policy::compiled::PROJECT_MODEL;
use crate::schema::links::Link;
use crate::sql::{Finder, Key, KeyLists, Obstacles, Outcome, Proposed, Template, Verify};
use crate::store::links;

/// Each row that an insert has written, in its order.
type Written = Vec<(Outcome, Key)>;

fn keys(rows: &Written, wanted: fn(Outcome) -> bool) -> Vec<Key> {
    distinct(rows.iter().filter(|(outcome, _)| wanted(*outcome)).map(|(_, key)| key.clone()))
}

fn may_be_new(outcome: Outcome) -> bool {
    matches!(outcome, Outcome::Inserted | Outcome::Either)
}

impl Run<'_> {
    /// The verdict of each row that an upsert may update.
    pub(super) async fn in_the_way(
        &self,
        rows: Option<&Obstacles>,
    ) -> Result<HashMap<Key, usize>, Error> {
        let Some(Obstacles { statement, .. }) = rows else { return Ok(HashMap::new()) };
        let rows = self.query(statement).await?;
        rows.iter().map(|row| Ok((self.key(row, 1)?, number(row, 0)?))).collect()
    }

    /// Sends the insert. It gives the statement's count too, unless that is the count of its rows.
    pub(super) async fn inserted_rows(
        &self,
        insert: &Template,
        finder: &Finder,
        proposed: Option<Proposed>,
    ) -> Result<(Written, Option<Reply>), Error> {
        let least = proposed.map(|it| it.rows(self.bindings.given.len()));
        let send =
            async || Ok::<_, Error>(self.db.execute_raw(insert.bind(&self.bindings)?).await?);
        let list = async |listed: &Template| self.keys(self.query(listed).await?);
        let counted = |done: ExecResult| (done.rows_affected(), Reply::Done(done));
        let (keys, (count, done)): (Vec<Key>, _) = match finder {
            Finder::Returning => {
                let outcome = |row| Outcome::parse(&text(row, 0)?).ok_or_else(unexpected);
                let rows = self.query(insert).await?;
                let rows = rows.iter().map(|row| Ok((outcome(row)?, self.key(row, 1)?)));
                let mut rows: Written = rows.collect::<Result<_, Error>>()?;
                rows.retain(|(outcome, _)| *outcome != Outcome::Skipped);
                let found = || distinct(rows.iter().map(|(_, key)| key)).len();
                let whole = least.is_none_or(|least| found() >= least);
                return if whole { Ok((rows, None)) } else { Err(self.lost()) };
            }
            Finder::Generated(step) => {
                let step: u64 = number(self.query(step).await?.first().ok_or_else(unexpected)?, 0)?;
                let done = send().await?;
                let key = |n: u64| {
                    vec![done.last_insert_id().saturating_add(n.saturating_mul(step)).to_string()]
                };
                ((0..done.rows_affected()).map(key).collect(), counted(done))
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
        let (found, inserted) = (keys.len() as u64, count.max(least.unwrap_or(0) as u64));
        let returns = self.asked == Asked::Rows
            && self.write.returning.is_some()
            && !matches!(done, Reply::Rows(_));
        let whole = match least {
            Some(_) if self.write.links.concern_new_rows() => found == inserted && found == count,
            Some(_) if !returns => found >= inserted,
            _ => found == inserted,
        };
        let rows = keys.into_iter().map(|key| (Outcome::Inserted, key)).collect();
        if whole { Ok((rows, Some(done))) } else { Err(self.lost()) }
    }

    /// Links and verifies the rows, and gives them back if they are wanted.
    pub(super) async fn insert(
        &self,
        rows: &Written,
        [inserted, updated]: [Option<&Verify>; 2],
        before: &Imprints,
    ) -> Result<Option<Reply>, Error> {
        let all = self.followed(&keys(rows, |_| true)).await?;
        let new = self.followed(&keys(rows, may_be_new)).await?;
        let old = self.followed(&keys(rows, |outcome| outcome != Outcome::Inserted)).await?;

        self.link_new_rows(&new).await?;
        let written = &self.changed(&all, before).await?;
        self.verify(inserted, KeyLists { subject: &new, written }).await?;
        self.verify(updated, KeyLists { subject: &old, written }).await?;
        Ok(self.returned(&all).await?.map(Reply::Rows))
    }

    /// As the drivers count: MySQL counts a changed row twice, and its history too, and names its first new key.
    pub(super) fn counted(&self, rows: &Written) -> Reply {
        let mysql = self.write.counts_changed_rows_twice();
        let count = |(outcome, _): &(Outcome, Key)| match outcome {
            Outcome::Updated | Outcome::Unchanged if self.write.table.traits.versioned => 3,
            Outcome::Updated if mysql => 2,
            _ => 1,
        };
        let mut new = rows.iter().filter(|(outcome, _)| may_be_new(*outcome));
        let named = if mysql { new.next().or(rows.first()) } else { new.next_back() };
        let mut parts = self.write.key.iter().zip(named.into_iter().flat_map(|(_, key)| key));
        let generated = parts.find(|(column, _)| column.auto_increment);
        let last_insert_id = generated.and_then(|(_, text)| text.parse().ok()).unwrap_or(0);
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
