//! Several statements in one string. Each is guarded, and they stand or fall together.

use sea_orm::{DbBackend, Statement};

use super::Guarded;
use super::atomic::Level;
use super::reply::Reply;
use super::send::{Fetch, Order};
use crate::sql::{self, Want};
use crate::{Error, Trial};

fn order(statement: &Statement) -> Order<'_> {
    Order { statement, want: Want::AsWritten, fetch: Fetch::Unprepared }
}

impl Guarded<'_> {
    pub(super) async fn unprepared(self, text: &str) -> Result<Reply, Error> {
        let statement = |text| Statement::from_string(self.backend(), text);
        let has_break =
            text.trim_end_matches(|it: char| it == ';' || it.is_whitespace()).contains(';');
        // Whatever keeps it from being cut is found again, and reported, when it is planned whole.
        let parts =
            has_break.then(|| sql::split(text, &self.guard.0.store.schema()).ok()).flatten();
        match parts.as_deref() {
            None => self.send(order(&statement(text))).await,
            Some([only]) => self.send(order(&statement(only))).await,
            Some(parts) => {
                let parts: Vec<_> = parts.iter().map(|part| statement(part)).collect();
                Box::pin(self.script(statement(text), &parts)).await
            }
        }
    }

    /// Plans every part before any is sent, which also brings the schema up to date before a
    /// connection is held.
    async fn script(self, whole: Statement, parts: &[Statement]) -> Result<Reply, Error> {
        let is_tried = self.guard.trial().is_some_and(Trial::is_whole);
        // PostgreSQL's `SET LOCAL` ends with the string's own transaction.
        let takes_settings = self.in_transaction() || self.backend() == DbBackend::Postgres;
        let mut is_bare = is_tried && self.may_be_in_raw_transaction();
        for part in parts {
            if takes_settings && matches!(self.setting(&part.sql), Some(Ok(_))) {
                continue;
            }
            match self.plan(part, Want::AsWritten).await {
                Ok((_, Ok(_))) => continue,
                Ok((call, Err(error))) if is_tried => {
                    call.note_failure(&self.refusal(part, error), &part.sql)
                }
                Ok((call, Err(error))) => return call.reported(Err(self.refusal(part, error))),
                Err(error) if !is_tried => return Err(error),
                Err(_) => {}
            }
            // It may end a transaction, or be a piece of a trigger's body.
            is_bare = true;
            break;
        }
        if is_bare {
            self.before_bare(&whole.sql);
            return Ok(self.verbatim(whole, Fetch::Unprepared).await?);
        }
        let (atomic, level) = (self.atomic().await?, Level::of_parts());
        let result =
            Guarded { transaction: Some(level.within(&atomic)), ..self }.in_order(parts).await;
        atomic.finish(result).await
    }

    async fn in_order(self, parts: &[Statement]) -> Result<Reply, Error> {
        let (mut rows_affected, mut last_insert_id) = (0, None);
        for part in parts {
            let reply = self.send(order(part)).await?;
            rows_affected += reply.count();
            last_insert_id = match reply {
                Reply::Counted { last_insert_id, .. } => Some(last_insert_id),
                Reply::Done(done) if self.backend() == DbBackend::MySql => {
                    Some(done.last_insert_id())
                }
                _ => None,
            };
        }
        // sea-orm's own way to it panics at a negative `rowid`.
        if last_insert_id.is_none() && self.backend() == DbBackend::Sqlite {
            let select = Statement::from_string(self.backend(), "SELECT last_insert_rowid()");
            let id = self
                .query_unguarded(select)
                .await?
                .first()
                .map(|row| row.try_get_by_index::<i64>(0));
            last_insert_id = id.transpose()?.and_then(|id| id.try_into().ok());
        }
        Ok(Reply::Counted { rows_affected, last_insert_id: last_insert_id.unwrap_or(0) })
    }
}
