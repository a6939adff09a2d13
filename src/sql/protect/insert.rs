//! `INSERT` and `REPLACE`.

use std::sync::Arc;

use super::Protector;
use super::change::{Comparison, all_of, led_by};
use super::check::{Check, Verification};
use super::key::Finding;
use super::new_rows::{InTheWay, Judged, KeySource, in_the_way};
use super::source::{Cell, Source};
use super::target::Target;
use super::upsert::OnConflict;
use crate::Op;
use crate::rule::Condition;
use crate::schema::{Column, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Binding, Image, Kind, WriteUse};
use crate::sql::syntax::{Insert, Item, Verb};

pub(in crate::sql) struct InsertPlan<'a> {
    pub target: Target<'a>,
    pub insert: &'a Insert,
    pub verb: Verb,
    pub source: Source<'a>,
    pub conflict: Option<OnConflict<'a>>,
    pub strategy: InsertStrategy,
    /// The key that the database reports could be a hidden row's.
    pub hides_last_id: bool,
}

impl InsertPlan<'_> {
    pub fn observes(&self) -> bool {
        matches!(&self.strategy, InsertStrategy::Staged(stages) if stages.observes)
    }

    /// Whether the rows that it updates are checked only by an earlier statement.
    pub fn judges_beforehand(&self) -> bool {
        let InsertStrategy::Staged(stages) = &self.strategy else { return false };
        stages.observes || stages.in_the_way.as_ref().is_some_and(|it| it.judged == Judged::Solely)
    }
}

pub(in crate::sql) enum InsertStrategy {
    /// One statement, whose `RETURNING` checks each row.
    Inline(Vec<Check>),
    /// The same for an upsert, whose `RETURNING` tells its rows apart by their `old`.
    InlineUpsert {
        inserted: Vec<Check>,
        updated: Vec<Check>,
    },
    /// A check in `RETURNING` hands SQLite's driver a row for each one inserted, which costs nearly
    /// as much as the insert. So the rows are first checked on their way in, which is right if
    /// these columns' values are of these storage classes. If one fails, the inline form decides.
    PreChecked {
        demanded: Condition,
        classes: Vec<(Arc<Column>, &'static str)>,
        exact: Vec<Check>,
    },
    Staged(Box<Stages>),
}

/// What a staged insert does.
pub(in crate::sql) struct Stages {
    pub keys: KeySource,
    /// What the keys of the inserted rows must meet.
    pub referring: Option<Verification>,
    /// Of the updated rows. One that was not found in the way beforehand counts as changed.
    pub compared: Vec<Comparison>,
    pub inserted: Option<Verification>,
    pub updated: Option<Verification>,
    /// What a row that was skipped must meet to come back as the model that was to be saved.
    pub readable: Option<Verification>,
    pub in_the_way: Option<InTheWay>,
    /// The table is on trial, so a row that fails is only noted.
    pub observes: bool,
}

/// What the choice of a strategy goes by.
#[derive(Clone, Copy)]
pub(super) struct Facts<'f, 'a> {
    pub target: &'f Target<'a>,
    pub verb: Verb,
    pub source: &'f Source<'a>,
    pub conflict: Option<&'f OnConflict<'a>>,
    /// What every inserted row must meet.
    pub demanded: &'f Condition,
    /// What its keys must.
    pub referred: &'f Condition,
    pub returns_too_soon: bool,
    pub observes: bool,
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn insert(
        &mut self,
        write: &WriteUse<'a>,
        insert: &'a Insert,
    ) -> Result<InsertPlan<'a>> {
        let target = self.target(write);
        let demanded = self.decider.decide(target.table, Op::Create)?.rows;
        let references = self.decider.references(target.table);
        self.note_references(&target, &references);
        // It would skip a row whose parent is missing, and a hidden parent could be told from that.
        refuse(
            insert.verb == Verb::InsertIgnore
                && !target.table.foreign_keys.is_empty()
                && references.iter().any(|it| it.may_be_hidden),
            "`INSERT IGNORE` under `check_references`: use `ON DUPLICATE KEY UPDATE`",
        )?;
        let verb = match insert.verb {
            Verb::Insert(or) => Verb::Insert(self.resolution(&target, or)?),
            Verb::InsertIgnore => Verb::InsertIgnore,
            Verb::Replace => self.may_replace(&target).map(|()| Verb::Replace)?,
        };
        let source = self.source(&target, insert)?;
        let mut conflict = insert
            .conflict
            .as_ref()
            .map(|it| self.on_conflict(&target, it, &insert.rows))
            .transpose()?;
        if target.returning.is_some() {
            // A row that the caller may create but not read comes back as its key and stand-ins.
            let visible = self.decider.permitted_rows(target.table, Op::Read);
            let updates = conflict.as_ref().and_then(OnConflict::update).is_some();
            self.hide_returned(write, &if updates { visible } else { visible.given(&demanded) })?;
        }
        let returns_too_soon = self.returns_too_soon(write, &target);
        let facts = Facts {
            target: &target,
            verb,
            source: &source,
            conflict: None,
            demanded: &demanded,
            referred: &all_of(&references),
            returns_too_soon,
            observes: false,
        };
        let strategy = match self.observing(facts, &mut conflict) {
            Some(strategy) => strategy,
            None => self.insert_strategy(Facts { conflict: conflict.as_ref(), ..facts })?,
        };
        let hides_last_id = !matches!(strategy, InsertStrategy::Staged(_))
            && self.may_report_hidden_key(Facts { conflict: conflict.as_ref(), ..facts });
        Ok(InsertPlan { target, insert, verb, source, conflict, strategy, hides_last_id })
    }

    pub(super) fn insert_strategy(&self, facts: Facts<'_, 'a>) -> Result<InsertStrategy> {
        let Facts { target, verb, conflict, referred, .. } = facts;
        let demanded = &led_by([referred], facts.demanded);
        let has = |behaviour| self.dialect.has(behaviour);
        let update = conflict.and_then(OnConflict::update);
        let after = update.map_or(&Condition::Constant(true), |update| &update.after);
        let changes = update.map(|it| &it.changes).filter(|it| !it.is_empty());
        let checked = !demanded.is_true() || !after.is_true();
        if checked || update.is_some_and(|it| !it.row.is_empty() || !it.fields.is_empty()) {
            target.must_be_checkable()?;
        }
        // Inserted and updated rows meet different conditions, and a skipped one must not be shown.
        let mixed = conflict.is_some_and(OnConflict::is_mixed);
        let changed_later = |op| target.table.traits.changed_later.contains(op);
        let by_image = mixed
            && target.returns(Image::Old)
            && after.tables().is_empty()
            && changes.is_none()
            && !target.is_shown_stale(after, &[])
            && !changed_later(Op::Update);

        let thwarts = !facts.observes
            && target.is_thwarted_by_reads(self.dialect)
            && update.is_some_and(|it| it.row.iter().any(|check| !check.holds.tables().is_empty()));
        // Inside the statement, an earlier row could open the one that a later row meets.
        let opens = !has(Behaviour::StatementSnapshot)
            && facts.source.rows.len() > 1
            && update.is_some_and(|it| it.row.iter().any(|check| target.is_read_by(&check.holds)));
        // A row that a partial index leaves out is in nobody's way, and a denial would tell of it.
        let spares = update.is_some_and(|it| it.spares) && !target.table.traits.partly_unique;
        let judged = match (opens, spares) {
            _ if facts.observes && update.is_some() => Judged::Updated,
            (false, _) => Judged::None,
            (true, false) => Judged::Updated,
            (true, true) => Judged::All,
        };
        let if_possible = (target.triggers_reach(demanded)
            || checked && target.may_defer()
            || facts.returns_too_soon
            || thwarts
            || opens)
            && has(Behaviour::ReturnsFromInsert);

        let is_tried = self.decider.is_on_trial(target.table);
        let hides_skipped = target.returning.is_some_and(|it| it.for_models || !is_tried);

        let staged = facts.observes
            || self.may_report_hidden_key(facts)
                && (has(Behaviour::ReturnsFromInsert) || target.key.iter().all(|it| facts.source.foresees(it)))
                && target.table.kind == TableKind::Table
                && self.can_stage(target)
            || target.links.concern_new_rows()
            || if_possible && self.can_stage(target)
            || checked && target.is_replaced()
            || target.is_shown_stale(demanded, &facts.source.columns)
            || mixed && checked && !by_image
            || mixed && hides_skipped && has(Behaviour::ReturningShowsSkippedRows)
            || target.is_read_by(demanded) && !(has(Behaviour::StatementSnapshot) && target.finding != Finding::Unique)
            || checked && changed_later(Op::Create)
            || checked && !has(Behaviour::ReturnsFromInsert)
            // `IGNORE` turns errors into warnings, and a check's would be among them.
            || checked && verb == Verb::InsertIgnore
            || checked && has(Behaviour::ReturningSkipsNulls) && !self.returns_a_column(target);
        let (inserted, updated) = (target.new_row(Op::Create), target.new_row(Op::Update));
        Ok(if staged {
            self.must_be_stageable(target)?;
            [demanded, after].into_iter().try_for_each(|it| target.must_be_told_apart(it))?;
            refuse(
                mixed && target.returns(Image::Old),
                "`old` in an upsert that is checked in stages",
            )?;
            let updated = update.and_then(|it| updated.verification_of(after, &it.disturbed));
            let vouches = updated.as_ref().is_some_and(|it| !it.watched.is_empty());
            let shows_skipped = matches!(conflict, Some(OnConflict::Touch(_)))
                && target.returning.is_some_and(|it| it.for_models);
            let readable =
                shows_skipped.then(|| self.decider.permitted_rows(target.table, Op::Read));
            InsertStrategy::Staged(Box::new(Stages {
                keys: self.key_source(target, verb, facts.source, conflict)?,
                observes: facts.observes,
                readable: readable
                    .map(|rows| Verification::of(target.old_row(Op::Read).checks(&rows))),
                referring: target.referring().verification(referred),
                inserted: inserted.verification(facts.demanded),
                updated,
                in_the_way: in_the_way(target, facts.source, thwarts, judged)
                    .filter(|it| vouches || changes.is_some() || it.judged != Judged::None),
                compared: update.map(|it| it.comparisons(target)).unwrap_or_default(),
            }))
        } else if by_image {
            InsertStrategy::InlineUpsert {
                inserted: inserted.checks(demanded),
                updated: updated.checks(after),
            }
        } else if let Some(classes) = self.storage_classes(Facts { demanded, ..facts }) {
            InsertStrategy::PreChecked {
                demanded: demanded.clone(),
                classes,
                exact: inserted.checks(demanded),
            }
        } else {
            InsertStrategy::Inline(inserted.checks(demanded))
        })
    }

    /// Where an insert skips its last row and generates no key, MySQL reports that of the row in the way.
    fn may_report_hidden_key(&self, Facts { target, source, conflict, .. }: Facts<'_, 'a>) -> bool {
        matches!(conflict, Some(OnConflict::Touch(_)))
            && source.rows.len() != 1
            && (target.table.kind == TableKind::View
                || source.columns.iter().any(|it| it.auto_increment))
            && !self.decider.permitted_rows(target.table, Op::Read).is_true()
    }

    /// Whether a check has a column of the row to ride on, if there is a `RETURNING` at all.
    fn returns_a_column(&self, target: &Target<'_>) -> bool {
        target.returning.is_none_or(|returning| {
            returning.list.items.iter().any(|item| match item {
                Item::Columns(_) => true,
                Item::Value(expr, _) => expr.name().is_some_and(|name| {
                    matches!(self.resolved.binding(name), Binding::Column(column)
                        if matches!(self.resolved.relation(column.relation).kind, Kind::Returned(..)))
                }),
            })
        })
    }

    /// Those that the checked columns' values must have to be stored as they are. `None` where the
    /// rows are not worth checking on their way in, or cannot be.
    fn storage_classes(&self, facts: Facts<'_, 'a>) -> Option<Vec<(Arc<Column>, &'static str)>> {
        let Facts { target, source, conflict, demanded, .. } = facts;
        let constant = |cell: &Cell<'_>| match cell {
            Cell::Given(value) => value.is_constant(),
            Cell::Filled(_) | Cell::FilledIfNull(..) => true,
        };
        let read = demanded.own_columns();
        let possible = self.dialect.has(Behaviour::FavoursInsertFromSelect)
            && source.rows.len() > 1
            && source.rows.iter().flatten().all(constant)
            && conflict.is_none()
            && target.returning.is_none()
            && target.table.kind == TableKind::Table
            && !demanded.is_true()
            && demanded.tables().is_empty()
            && read.iter().all(|column| source.columns.contains(column));
        let columns = source.columns.iter().filter(|column| read.contains(column));
        let class = |column: &Arc<Column>| {
            Some((column.clone(), self.dialect.spell.unconverted_class(column)?))
        };
        possible.then(|| columns.map(class).collect())?
    }
}
