//! The table that a write changes.
//!
//! It cannot be swapped for a subquery, so each use of one of its hidden columns gets the stand-in.

use std::sync::Arc;

use super::Protector;
use super::check::{Checked, shares_rows};
use super::key::Finding;
use crate::decide::{Links, Mask};
use crate::rule::Condition;
use crate::schema::{Column, Table, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::resolve::{Image, Kind, Usage, WriteUse};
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

    /// Whether `condition` may read the written rows through an heir of the table, or a view of it.
    pub(super) fn is_mirrored_in(&self, condition: &Condition) -> bool {
        let own = &self.table.traits;
        let sources = || own.ancestors.iter().chain(&own.bases).chain([&self.table.id]);
        condition.tables().into_iter().any(|read| {
            let mut its = read.traits.ancestors.iter().chain(&read.traits.bases);
            read != self.table && its.any(|it| sources().any(|source| source == it))
        })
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

    /// Narrows the tables beside the target of an update or a delete, and hides the target's fields.
    pub(super) fn protect_selection(
        &mut self,
        write: &WriteUse<'a>,
        selection: &'a Selection,
    ) -> Result<()> {
        self.place(&selection.tables, selection.filter.as_ref(), super::Placement::Where)?;
        self.place(&selection.others, selection.filter.as_ref(), super::Placement::Where)?;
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
