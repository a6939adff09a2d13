//! The table that a write changes.
//!
//! It cannot be swapped for a subquery, so each use of one of its hidden columns gets the stand-in.

use std::sync::Arc;

use super::Protector;
use super::check::{Checked, shares_rows};
use crate::decide::{Links, Mask};
use crate::rule::Condition;
use crate::schema::{Column, ColumnType, SystemKind, Table, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::resolve::{ColumnId, Image, Kind, Usage, WriteUse};
use crate::sql::syntax::{JoinKind, RelationId, Resolution, Returning, Selection};
use crate::{Error, Op};

pub(in crate::sql) struct Target<'a> {
    pub op: Op,
    pub id: RelationId,
    pub table: &'a Arc<Table>,
    /// What its rows can be found again by. Empty where there is nothing.
    pub key: Vec<Arc<Column>>,
    pub finding: Finding,
    pub links: Links,
    pub returning: Option<&'a Returning>,
    /// The rows that `RETURNING` uses, beside the usual one.
    pub images: Vec<(RelationId, Image)>,
    /// The write is inside a query, and so must be one statement.
    nested: bool,
}

/// How well a target's key finds a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    /// The database keeps it unique.
    Unique,
    /// It is where the row is stored, which changes with each write.
    Place,
    /// Nothing keeps it unique, so a write goes on only if it finds one row for each.
    Loose,
}

impl Target<'_> {
    pub(super) fn old_row(&self, op: Op) -> Checked<'_> {
        Checked { op, table: self.table, noun: "the row" }
    }

    pub(super) fn new_row(&self, op: Op) -> Checked<'_> {
        Checked { op, table: self.table, noun: "the new row" }
    }

    /// Whether `condition` reads other rows of this very table. Inside the statement, SQLite and
    /// MySQL would show it the table half changed.
    pub(super) fn is_read_by(&self, condition: &Condition) -> bool {
        self.is_among(condition.tables())
    }

    pub(super) fn is_among<'t>(&self, tables: impl IntoIterator<Item = &'t Arc<Table>>) -> bool {
        tables.into_iter().any(|table| shares_rows(table, self.table))
    }

    pub fn returns(&self, image: Image) -> bool {
        self.images.iter().any(|(_, used)| *used == image)
    }

    /// Refuses a check that could not undo the write. A delete is checked before it is sent.
    pub(super) fn must_be_checkable(&self) -> Result<()> {
        let lasting = self.table.traits.non_transactional && self.op != Op::Delete;
        refuse(lasting, "a checked write to a table whose engine cannot roll back")
    }

    /// Whether something else does the write, in which a check may not run or see the real row.
    pub fn is_replaced(&self) -> bool {
        self.table.traits.replaced.contains(self.op)
    }

    /// Whether a trigger can change the answer by what it does to other rows.
    pub(super) fn triggers_reach(&self, condition: &Condition) -> bool {
        let traits = &self.table.traits;
        traits.triggers_write
            && (!condition.tables().is_empty()
                || condition.own_columns().iter().any(|it| traits.derived.contains(&it.name)))
    }

    /// Whether SQLite's `_rowid_` or PostgreSQL's `xmax` can be read.
    pub(super) fn has_system_columns(&self) -> bool {
        self.table.kind == TableKind::Table
            && !self.table.traits.no_system_columns
            && !self.table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(ROWID))
    }
}

const ROWID: &str = "_rowid_";

pub(super) fn rowid() -> Arc<Column> {
    Arc::new(Column { auto_increment: true, ..Column::new(ROWID, ColumnType::Integer, "integer") })
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn target(&self, write: &WriteUse<'a>) -> Target<'a> {
        let images =
            write.returned.iter().filter_map(|id| match self.resolved.relation(*id).kind {
                Kind::Returned(_, image)
                    if image != Image::Usual && self.resolved.relation(*id).is_used() =>
                {
                    Some((*id, image))
                }
                _ => None,
            });
        let mut target = Target {
            op: write.write.op(),
            id: write.write.target,
            table: write.table,
            key: Vec::new(),
            finding: Finding::Loose,
            links: self.decider.links(write.table, write.write.op()),
            returning: write.write.returning.as_ref(),
            images: images.collect(),
            nested: write.nested,
        };
        (target.key, target.finding) = self.row_key(&target);
        target
    }

    /// The best of what there is. Links need the primary key itself, and need it unique.
    fn row_key(&self, target: &Target<'_>) -> (Vec<Arc<Column>>, Finding) {
        let (table, traits) = (target.table, &target.table.traits);
        let is_usable = |key: &[Arc<Column>]| {
            !key.is_empty() && key.iter().all(|column| self.dialect.spell.is_findable(column))
        };
        let has_rowid = || {
            traits.system_columns.iter().any(|column| column.name == ROWID)
                && (target.has_system_columns() || traits.module.is_some())
        };
        if is_usable(&table.key) && !traits.key_unenforced {
            (table.key.clone(), Finding::Unique)
        } else if !target.links.held.is_empty() {
            (Vec::new(), Finding::Loose)
        } else if has_rowid() {
            (vec![rowid()], Finding::Unique)
        } else if table.kind == TableKind::Table && self.dialect.has(Behaviour::RowsHavePlaces) {
            let part = |(name, ty)| Arc::new(Column::new(name, ColumnType::Other, ty));
            ([("tableoid", "oid"), ("ctid", "tid")].map(part).into(), Finding::Place)
        } else {
            let shown = [&traits.shown_key].into_iter().chain(&traits.unique_keys);
            let mut keys = [table.key.clone()]
                .into_iter()
                .chain(shown.filter_map(|it| table.columns_named(it)));
            (keys.find(|key| is_usable(key)).unwrap_or_default(), Finding::Loose)
        }
    }

    /// Whether it is SQLite's `rowid`, in a table that has no column for it.
    pub(super) fn is_rowid(&self, id: ColumnId) -> bool {
        let relation = self.resolved.relation(id.relation);
        let mut system = relation.table().into_iter().flat_map(|it| &it.traits.system_columns);
        relation.system_kind(id.position) == Some(&SystemKind::Storage)
            && system.any(|column| column.name == ROWID)
    }

    /// Narrows the tables beside the target of an update or a delete, and hides the target's fields.
    pub(super) fn protect_selection(
        &mut self,
        write: &WriteUse<'a>,
        selection: &'a Selection,
    ) -> Result<()> {
        self.place(&selection.tables, selection.filter.as_ref())?;
        self.place(&selection.others, selection.filter.as_ref())?;
        self.hide_in_place(write.write.target, self.decider.masks(write.table))?;
        self.hide_returned(write, &Condition::TRUE)
    }

    /// `visible` is what a returned row must meet to show more than its key.
    pub(super) fn hide_returned(
        &mut self,
        write: &WriteUse<'a>,
        visible: &Condition,
    ) -> Result<()> {
        let table = write.table;
        for id in write.returned.iter().filter(|id| {
            let relation = self.resolved.relation(**id);
            relation.is_used() || relation.string_or_column.is_some()
        }) {
            let masks = table.columns.iter().map(|column| {
                let mask = self.decider.mask(table, column);
                let row = (!table.key.contains(column)).then(|| visible.clone());
                Mask { visible: Condition::all(row.into_iter().chain([mask.visible])), ..mask }
            });
            self.hide_in_place(*id, masks.filter(|mask| !mask.visible.is_true()).collect())?;
        }
        Ok(())
    }

    /// Refuses each use of the row that has no place for a stand-in.
    pub(super) fn hide_in_place(&mut self, id: RelationId, masks: Vec<Mask>) -> Result<()> {
        self.hide(id, masks)?;
        let (relation, access) = (self.resolved.relation(id), self.out.access(id));
        if !access.hides_columns {
            return Ok(());
        }
        refuse(
            relation.whole,
            "the whole row of a written table with hidden fields, as one value",
        )?;
        refuse(relation.natural, "a natural join to a written table with hidden fields")?;
        let by_name = relation.used().find(|(_, field)| {
            field.usage == Usage::ByName
                && access.masks.iter().any(|it| it.column.name == field.name)
        });
        by_name.map_or(Ok(()), |(_, field)| {
            Err(Error::unsupported(format!(
                "`{}`, a hidden field of the written table, in `USING` or where it must be qualified",
                field.name
            )))
        })
    }

    /// Whether rows must be judged again once they are locked. When PostgreSQL has waited for a
    /// row, it takes that row as it is now but its related rows as they were, and so could write a
    /// version that was never the caller's. Where stages are not possible, that is left as row
    /// security leaves it.
    pub(super) fn rechecks(&self, target: &Target<'_>, reads_other_rows: bool) -> bool {
        self.dialect.has(Behaviour::RereadsOnlyLockedRow)
            && reads_other_rows
            && target.finding == Finding::Unique
            && !self.has_nested_writes()
    }

    /// Whether rowguard's own subqueries read the target.
    pub(super) fn is_read_again(&self, target: &Target<'_>) -> bool {
        self.resolved.relations.iter().zip(&self.out.access).any(|(relation, access)| {
            let wrapped = access.placement == super::Placement::Subquery;
            let mut conditions =
                access.rows.iter().chain(access.masks.iter().map(|it| &it.visible));
            matches!(relation.kind, Kind::Read(table) if wrapped && table == target.table)
                || conditions.any(|condition| target.is_read_by(condition))
        })
    }

    fn has_nested_writes(&self) -> bool {
        self.resolved.writes.iter().any(|write| write.nested)
    }

    /// For a write that is sound as one statement, but would then miss or thwart a trigger.
    pub(super) fn can_stage(&self, target: &Target<'_>) -> bool {
        !target.key.is_empty() && !self.has_nested_writes()
    }

    /// Whether a condition inside the statement could make one of its triggers fail.
    pub(super) fn thwarts_triggers(&self, target: &Target<'_>) -> bool {
        target.table.traits.triggers_write && self.dialect.has(Behaviour::TriggersSpareReadTables)
    }

    /// Whether a condition on a table that is read, or on a hidden field, reads another table.
    pub(super) fn adds_reads(&self) -> bool {
        self.out.access.iter().any(|access| {
            let mut all = access.rows.iter().chain(access.masks.iter().map(|it| &it.visible));
            all.any(|condition| !condition.tables().is_empty())
        })
    }

    /// Whether what `RETURNING` may show of a row depends on what happens after it.
    pub(super) fn returns_too_soon(&self, write: &WriteUse<'_>, target: &Target<'_>) -> bool {
        let later = target.table.traits.changed_later.contains(target.op) || target.is_replaced();
        let mut masks = write.returned.iter().flat_map(|id| &self.out.access(*id).masks);
        masks.any(|mask| {
            mask.visible.constant().is_none() && (later || target.triggers_reach(&mask.visible))
        })
    }

    pub(super) fn must_be_stageable(&self, target: &Target<'_>) -> Result<()> {
        refuse(
            target.key.is_empty(),
            match target.table.kind {
                TableKind::Table => {
                    "this write to a table with no primary key, whose rows could not be checked"
                }
                TableKind::View => {
                    "this write to a view with no known key, whose rows could not be checked: register its entity"
                }
            },
        )?;
        refuse(target.nested, "a write in `WITH` that must be checked in stages")?;
        refuse(
            self.has_nested_writes(),
            "a write in `WITH` before a write that is checked in stages",
        )
    }

    /// SQLite's `OR ...`. Replacing deletes whatever row is in the way, seen or not.
    pub(super) fn resolution(
        &self,
        target: &Target<'_>,
        asked: Option<Resolution>,
    ) -> Result<Option<Resolution>> {
        let replaces = self.dialect.parses(Syntax::ConflictResolution)
            && target.table.traits.replaces_on_conflict;
        match asked {
            Some(Resolution::Replace) => self.may_replace(target).map(|()| asked),
            None if replaces && self.may_replace(target).is_err() => Ok(Some(Resolution::Abort)),
            _ => Ok(asked),
        }
    }

    pub(super) fn may_replace(&self, target: &Target<'_>) -> Result<()> {
        let any_row = self.decider.permitted(target.table, Op::Delete)?.rows.is_true();
        refuse(
            !any_row || !target.links.held.is_empty(),
            "`REPLACE`, unless the caller may delete every row and the table has no tags, shares or members",
        )
    }
}

/// Whether a join can give rows in which the target is all NULLs.
pub(super) fn may_be_absent(selection: &Selection, target: RelationId) -> bool {
    selection.tables.iter().any(|joined| {
        joined.first.id != target || joined.joins.iter().any(|join| join.kind == JoinKind::Right)
    }) && selection.has_other_tables()
}
