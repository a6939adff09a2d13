//! What a trial has found, by table and cause.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use chrono::{DateTime, Utc};
use futures_util::TryStreamExt;
use rowguard_entity::audit::{Column, Entity};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};
use serde::Serialize;

use super::grid::{counted, inert, quoted};
use crate::{Error, Guard, Op, TrialCause, TrialFinding};

/// How many of an entry's statements are printed.
const SHOWN: usize = 3;

/// The findings of every process that has run this database [on trial](crate::Trial).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TrialReport {
    /// By table, then by cause.
    pub entries: Vec<TrialEntry>,
}

/// The findings that have one table, cause, operation and reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TrialEntry {
    /// `None` for statements that cannot be analysed.
    pub table: Option<String>,
    /// What the policy would have done.
    pub cause: TrialCause,
    /// What was attempted.
    pub op: Option<Op>,
    /// Why.
    pub reason: String,
    /// How many statements it befell.
    pub count: u64,
    /// When it last did.
    pub last_seen: DateTime<Utc>,
    /// The groups that their callers held.
    pub groups: BTreeSet<String>,
    /// What would allow them: one for each kind of caller that needs its own.
    pub grants: BTreeSet<String>,
    /// Each text, without its values, and how often it came.
    pub statements: BTreeMap<String, u64>,
}

/// Groups what trials have recorded in `rowguard_audit`. `guard` need not be on trial itself.
pub async fn report(guard: &Guard) -> Result<TrialReport, Error> {
    guard.0.store.require_tables().await?;
    guard.flush_trial().await?;
    let mut rows =
        Entity::find().filter(Column::Kind.eq(TrialFinding::KIND)).stream(&guard.0.db).await?;
    let mut entries = BTreeMap::new();
    while let Some(row) = rows.try_next().await? {
        let finding = serde_json::from_str(&row.event).map_err(|error| {
            Error::Invalid(format!("event {} of `rowguard_audit` cannot be read: {error}", row.id))
        })?;
        let TrialFinding { table, cause, op, reason, statement, groups, grant, count } = finding;
        let entry = entries.entry((table.clone(), cause, op, reason.clone()));
        let entry = entry.or_insert_with(|| TrialEntry {
            table,
            cause,
            op,
            reason,
            count: 0,
            last_seen: row.occurred_at,
            groups: BTreeSet::new(),
            grants: BTreeSet::new(),
            statements: BTreeMap::new(),
        });
        entry.count = entry.count.saturating_add(count);
        entry.last_seen = entry.last_seen.max(row.occurred_at);
        entry.groups.extend(groups);
        entry.grants.extend(grant);
        if !statement.is_empty() {
            let seen = entry.statements.entry(statement).or_default();
            *seen = seen.saturating_add(count);
        }
    }
    Ok(TrialReport { entries: entries.into_values().collect() })
}

/// Deletes what trials have recorded, so that the next report tells only of the policy as it is now.
pub async fn clear_report(guard: &Guard) -> Result<(), Error> {
    guard.0.store.require_tables().await?;
    guard.flush_trial().await?;
    Entity::delete_many().filter(Column::Kind.eq(TrialFinding::KIND)).exec(&guard.0.db).await?;
    Ok(())
}

impl fmt::Display for TrialReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return f.write_str("there are no findings");
        }
        for entries in self.entries.chunk_by(|one, other| one.table == other.table) {
            let table = entries.first().and_then(|it| it.table.as_deref());
            writeln!(f, "{}", inert(table.unwrap_or("(no table)")))?;
            entries.iter().try_for_each(|entry| entry.write(f))?;
            writeln!(f)?;
        }
        let count = |causes: &[TrialCause]| {
            let entries = self.entries.iter().filter(|it| causes.contains(&it.cause));
            entries.fold(0_u64, |sum, it| sum.saturating_add(it.count))
        };
        write!(
            f,
            "{}, {}; rows were hidden in {} of {}",
            counted(count(&[TrialCause::Denied]), "denial"),
            counted(count(&[TrialCause::Refused]), "refusal"),
            count(&[TrialCause::RowsHidden]),
            counted(count(&[TrialCause::RowsHidden, TrialCause::SameRows]), "sample"),
        )
    }
}

impl TrialEntry {
    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let op = self.op.map(|op| format!("{op}, ")).unwrap_or_default();
        writeln!(f, "{:>7}  {op}{}: {}", self.count, self.cause, inert(&self.reason))?;
        if self.cause == TrialCause::SameRows {
            return Ok(());
        }
        let mut line = |label: &str, text: &str| writeln!(f, "{:9}{label:<10}{}", "", inert(text));
        if !self.groups.is_empty() {
            line("groups", &quoted(&self.groups))?;
        }
        self.grants.iter().try_for_each(|grant| line("allow by", grant))?;
        let mut statements: Vec<_> = self.statements.iter().collect();
        statements.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        for (text, count) in statements.iter().take(SHOWN) {
            line(&format!("{count} of"), text)?;
        }
        if statements.len() > SHOWN {
            line(
                "",
                &format!("and {}", counted((statements.len() - SHOWN) as u64, "other statement")),
            )?;
        }
        line("last", &self.last_seen.format("%Y-%m-%d %H:%M:%S UTC").to_string())
    }
}
