//! Checks written rows as they are finally stored.

use std::collections::HashMap;

use sea_orm::{ConnectionTrait, DbErr};

use super::Run;
use crate::Error;
use crate::base::error::sql_state;
use crate::guard::reply::{number, texts, unexpected};
use crate::sql::{Concern, Key, KeyLists, Sql, Verify};

/// For each row, some texts that change if what a check reads of it does.
pub(super) type Imprints = HashMap<Key, Vec<String>>;

const TRY: &str = "SAVEPOINT rowguard_trial";
const UNDO: &str = "ROLLBACK TO SAVEPOINT rowguard_trial; RELEASE SAVEPOINT rowguard_trial";

/// Whether a trigger has objected to the data, and was not stopped by a timeout, a deadlock, a lack of
/// resources or a fault of the server's.
fn is_objection(error: &DbErr) -> bool {
    const STOPPED: [&str; 10] = ["08", "25", "40", "53", "54", "55", "57", "58", "HV", "XX"];
    sql_state(error).is_some_and(|code| !STOPPED.iter().any(|class| code.starts_with(class)))
}

impl Run<'_> {
    pub(super) async fn verify(
        &self,
        verify: Option<&Verify>,
        lists: KeyLists<'_>,
    ) -> Result<(), Error> {
        let Some(Verify(statement)) = verify.filter(|_| !lists.subject.is_empty()) else {
            return Ok(());
        };
        self.verify_now(statement, lists).await?;

        // The triggers that wait for the commit are tried and undone, so that they still wait. One
        // that objects needs the rest of the transaction, and what it will do then cannot be known.
        for deferred in &self.write.deferred {
            self.db.execute_unprepared(TRY).await?;
            let ran = match self.db.execute_unprepared(deferred).await {
                Ok(_) => true,
                Err(error) if is_objection(&error) => false,
                Err(error) => return Err(error.into()),
            };
            if ran {
                let (subject, written) =
                    (self.followed(lists.subject).await?, self.followed(lists.written).await?);
                self.verify_now(statement, KeyLists { subject: &subject, written: &written })
                    .await?;
            }
            self.db.execute_unprepared(UNDO).await?;
            if ran {
                break;
            }
        }
        Ok(())
    }

    async fn verify_now(&self, statement: &Sql, lists: KeyLists<'_>) -> Result<(), Error> {
        let row =
            self.db.query_one_raw(self.keyed(statement, lists)?).await?.ok_or_else(unexpected)?;
        self.judge(number(&row, 1)?)?;
        // A row that is not where it was expected has not been checked.
        if number::<usize>(&row, 0)? == lists.subject.len() { Ok(()) } else { Err(self.lost()) }
    }

    /// The keys that these rows have now.
    pub(super) async fn followed(&self, keys: &[Key]) -> Result<Vec<Key>, Error> {
        match self.write.followed(keys) {
            Some(select) => self.keys(self.query(&select?).await?),
            None => Ok(keys.to_vec()),
        }
    }

    /// What the checks of other rows can read of these.
    pub(super) async fn imprints(&self, keys: &[Key]) -> Result<Imprints, Error> {
        self.texts_by_key(self.write.imprints.as_ref(), keys).await
    }

    /// What [`compare`](Self::compare) needs to know of these rows.
    pub(super) async fn states(&self, keys: &[Key]) -> Result<Imprints, Error> {
        self.texts_by_key(self.write.comparisons.states.as_ref(), keys).await
    }

    /// Runs the checks that depend on what each updated row was. `before` has those states, by the
    /// keys that the rows have now.
    pub(super) async fn compare(
        &self,
        before: &Imprints,
        lists: KeyLists<'_>,
    ) -> Result<(), Error> {
        let checks = &self.write.comparisons.checks;
        let reads_both = checks.iter().any(|(it, _)| matches!(it, Concern::Changed(_)));
        let after =
            self.states(if reads_both && !before.is_empty() { lists.subject } else { &[] }).await?;
        for (concern, verify) in checks {
            let is_concerned = |key: &&Key| {
                let [before, after] = [before, &after].map(|all| all.get(*key).map(Vec::as_slice));
                concern.includes(before, after)
            };
            let subject: Vec<_> = lists.subject.iter().filter(is_concerned).cloned().collect();
            self.verify(Some(verify), KeyLists { subject: &subject, ..lists }).await?;
        }
        Ok(())
    }

    async fn texts_by_key(&self, select: Option<&Sql>, keys: &[Key]) -> Result<Imprints, Error> {
        let Some(select) = select.filter(|_| !keys.is_empty()) else {
            return Ok(Imprints::new());
        };
        let rows = self.db.query_all_raw(self.keyed(select, KeyLists::of(keys))?).await?;
        let first = self.write.key.len();
        let width = rows.first().map_or(0, |row| row.column_names().len().saturating_sub(first));
        rows.iter().map(|row| Ok((self.key(row, 0)?, texts(row, first, width)?))).collect()
    }

    /// Those of the written rows that are not known to be, to other rows' checks, as they were.
    pub(super) async fn changed(
        &self,
        written: &[Key],
        before: &Imprints,
    ) -> Result<Vec<Key>, Error> {
        let after = self.imprints(if before.is_empty() { &[] } else { written }).await?;
        let is_same = |key: &Key| before.get(key).is_some_and(|it| after.get(key) == Some(it));
        Ok(written.iter().filter(|key| !is_same(key)).cloned().collect())
    }
}
