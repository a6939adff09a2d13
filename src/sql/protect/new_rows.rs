//! How a staged insert learns which rows it wrote, and which were in its way.

use std::sync::Arc;

use super::Protector;
use super::key::Finding;
use super::source::{Cell, Source};
use super::target::Target;
use super::upsert::OnConflict;
use crate::schema::{Column, ColumnType, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::syntax::{Form, Resolution, Verb};
use crate::{Error, Op};

/// How the keys of a staged insert's rows are learnt.
#[derive(Clone, Copy)]
pub(in crate::sql) enum KeySource {
    Returning(Outcomes),
    /// They run on from the first generated key.
    Generated,
    /// Each row gives its own.
    Given,
    /// They are above the greatest that there was.
    Greater,
    /// They are those that were not there before.
    Unseen,
    /// The database marks each row with what wrote it.
    Stamped {
        /// Those that the insert returns may be all.
        returns: bool,
        /// Only the keys that it gives need be looked at.
        given: bool,
    },
}

/// What is known of whether each row was inserted or updated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Outcomes {
    AllInserted,
    /// The database can tell.
    Reported,
    /// It cannot, so each must pass as both.
    Unknown,
}

/// The rows that an upsert may update, which are found and locked before it.
pub(in crate::sql) struct InTheWay {
    /// The unique keys for which its rows give values.
    pub keys: Vec<Vec<Arc<Column>>>,
    pub judged: Judged,
}

/// Which of the rows in an upsert's way must pass as they were before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Judged {
    None,
    /// Those that it updates.
    Updated,
    /// All, since nothing tells which of them its `WHERE` looked at and spared.
    All,
    /// Those that it updates, and it may update no others: it has no check of its own, which would
    /// make a trigger fail.
    Solely,
}

impl Protector<'_, '_> {
    pub(super) fn key_source(
        &self,
        target: &Target<'_>,
        verb: Verb,
        source: &Source<'_>,
        conflict: Option<&OnConflict<'_>>,
    ) -> Result<KeySource> {
        let mixed = conflict.is_some_and(OnConflict::is_mixed);
        if target.is_replaced() {
            refuse(mixed, "a checked upsert whose row a trigger or a rule could store elsewhere")?;
            return self.replaced_keys(target, source);
        }
        if self.dialect.has(Behaviour::ReturnsFromInsert) {
            let replaces = (verb == Verb::Insert(Some(Resolution::Replace))
                || target.table.traits.replaces_on_conflict)
                && self.may_replace(target).is_ok();
            let untold = !self.dialect.has(Behaviour::ReturningShowsSkippedRows)
                && !target.has_system_columns();
            return Ok(KeySource::Returning(match mixed {
                false => Outcomes::AllInserted,
                // A new row can take over the rowid by which an old one would be told.
                true if replaces => Outcomes::Unknown,
                true if untold => {
                    refuse(
                        target.links.concern_new_rows(),
                        "an upsert into a partitioned or `WITHOUT ROWID` table with tags, shares or members",
                    )?;
                    Outcomes::Unknown
                }
                true => Outcomes::Reported,
            }));
        }
        let updates = conflict.and_then(OnConflict::update).is_some();
        refuse(updates, "a checked `ON DUPLICATE KEY` on MySQL, which has no `RETURNING`")?;
        match target.key.as_slice() {
            [key] if key.auto_increment && source.leaves_out(key) => {
                // One that is skipped can leave a gap among the keys.
                let construct =
                    "a checked `ON DUPLICATE KEY` of several rows with generated keys on MySQL";
                refuse(mixed && source.rows.len() > 1, construct).map(|()| KeySource::Generated)
            }
            key if is_given(source, key) => Ok(KeySource::Given),
            _ => Err(Error::unsupported(
                "a checked insert on MySQL whose keys are neither all given nor all generated",
            )),
        }
    }

    /// A trigger or a rule need not store the key that it is given, nor return the one it stores.
    fn replaced_keys(&self, target: &Target<'_>, source: &Source<'_>) -> Result<KeySource> {
        let generated = target.key.iter().all(|part| source.leaves_out(part));
        // There a trigger can neither change the row that is returned, nor count it.
        let mute = !self.dialect.has(Behaviour::StatementSnapshot);
        refuse(mute && source.rows.is_empty(), "a checked `INSERT ... SELECT` into a view")?;
        Ok(match target.key.as_slice() {
            key if target.table.kind == TableKind::Table => KeySource::Stamped {
                returns: !target.table.traits.mute.contains(Op::Create),
                given: target.finding != Finding::Place && is_given(source, key),
            },
            key if is_given(source, key) => KeySource::Given,
            _ if generated && !mute && !target.table.traits.mute.contains(Op::Create) => {
                KeySource::Returning(Outcomes::AllInserted)
            }
            [key] if generated && key.ty == ColumnType::Integer => KeySource::Greater,
            _ => KeySource::Unseen,
        })
    }
}

fn is_given(source: &Source<'_>, key: &[Arc<Column>]) -> bool {
    let is_null = |cell| matches!(cell, Some(Cell::Given(value)) if value.form == Form::Null);
    key.iter().all(|part| source.foresees(part) && !source.cells(part).any(is_null))
}

/// If `thwarts`, they are judged [solely](Judged::Solely) beforehand, provided that all are found.
pub(super) fn in_the_way(
    target: &Target<'_>,
    source: &Source<'_>,
    thwarts: bool,
    otherwise: Judged,
) -> Option<InTheWay> {
    let unique = target.table.traits.unique_keys.iter();
    let mut all: Vec<_> = unique.filter_map(|key| target.table.columns_named(key)).collect();
    all.extend(all.is_empty().then(|| target.key.clone()));
    let (keys, others): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|key| key.iter().all(|part| source.foresees(part)));
    let is_new = |part: &Arc<Column>| {
        source.leaves_out(part) && (part.auto_increment || part.nullable && !part.computed)
    };
    let all_found = others.iter().all(|key| key.iter().any(is_new));
    let judged = if thwarts && all_found { Judged::Solely } else { otherwise };
    (!keys.is_empty()).then_some(InTheWay { keys, judged })
}
