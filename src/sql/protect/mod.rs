//! Decides where each condition, stand-in and check goes, and how each write is run. It writes no
//! SQL.

mod apart;
mod assign;
mod change;
mod check;
mod delete;
mod insert;
mod key;
mod new_rows;
mod observe;
mod page;
mod read;
mod search;
mod source;
mod target;
mod triggers;
mod update;
mod upsert;

use std::collections::HashMap;
use std::sync::Arc;

pub(super) use assign::{Assigned, Stored};
pub(super) use change::{Compared, Comparison};
pub(super) use check::{Check, Subject, Verification, shares_rows};
pub(super) use delete::{DeletePlan, DeleteStrategy};
pub(super) use insert::{InsertPlan, InsertStrategy, Stages};
pub(crate) use key::Finding;
pub(crate) use new_rows::Judged;
pub(super) use new_rows::{InTheWay, KeySource, Outcomes};
pub(crate) use page::Extent;
pub(super) use page::{Lead, is_indexed};
pub(super) use read::{Access, Placement};
pub(super) use source::{Cell, Source};
pub(super) use target::Target;
pub(crate) use update::Returns;
pub(super) use update::{Order, Sorting, UpdatePlan, UpdateStrategy};
pub(super) use upsert::OnConflict;

use super::common::{Result, refuse};
use super::dialect::{Behaviour, Dialect, Hazards};
use super::resolve::{Resolved, Role, SelectUse, WriteUse};
use super::syntax::{Action, Distinct, Item, NameId, Piece, RelationId, Statement, Within};
use crate::decide::{Decider, Mask};
use crate::rule::{Condition, Predicate};
use crate::schema::Table;
use crate::{Denial, Op};
use apart::Apart;

pub(super) struct Protected<'a> {
    /// For each relation.
    access: Vec<Access<'a>>,
    pub writes: Vec<WritePlan<'a>>,
    /// The searches of a whole full-text table, by their first name, and the columns that each must
    /// leave out.
    pub narrowed_searches: HashMap<NameId, Vec<String>>,
    /// Present where a write checks its keys.
    pub dangling: Option<Denial>,
    pub hazards: Hazards,
    /// A `*` over a table of `USING` or of a natural join must be written out.
    pub spreads_joined: bool,
}

pub(super) enum WritePlan<'a> {
    Insert(Box<InsertPlan<'a>>),
    Update(UpdatePlan<'a>),
    Delete(DeletePlan<'a>),
}

struct Protector<'r, 'a> {
    resolved: &'r Resolved<'a>,
    decider: Decider<'r>,
    dialect: &'static Dialect,
    apart: Apart,
    out: Protected<'a>,
}

/// Denies a statement that uses a table without the right to.
pub(super) fn gate(tables: &[(&Arc<Table>, Op)], decider: Decider<'_>) -> Result<()> {
    for (table, op) in tables {
        decider.permitted(table, *op)?;
    }
    Ok(())
}

pub(super) fn protect<'a>(
    resolved: &Resolved<'a>,
    decider: Decider<'_>,
    dialect: &'static Dialect,
) -> Result<Protected<'a>> {
    let out = Protected {
        access: std::iter::repeat_with(Access::default).take(resolved.relations.len()).collect(),
        writes: Vec::new(),
        narrowed_searches: HashMap::new(),
        dangling: None,
        hazards: Hazards::default(),
        spreads_joined: false,
    };
    let apart = match dialect.has(Behaviour::GroupsSeeRejectedRow) {
        true => Apart::of(resolved),
        false => Apart::None,
    };
    let mut protector = Protector { resolved, decider, dialect, apart, out };
    // Of several faults, a write that is not granted is the one to report.
    protector.statement().or_else(|error| {
        let targets: Vec<_> = resolved.writes.iter().map(|it| (it.table, it.write.op())).collect();
        gate(&targets, decider).and(Err(error))
    })?;
    Ok(protector.out)
}

impl<'a> Protected<'a> {
    pub fn access(&self, relation: RelationId) -> &Access<'a> {
        &self.access[relation.0]
    }

    pub fn write(&self, target: RelationId) -> Option<&WritePlan<'a>> {
        self.writes.iter().find(|plan| plan.target().id == target)
    }
}

impl<'a> WritePlan<'a> {
    pub fn target(&self) -> &Target<'a> {
        match self {
            WritePlan::Insert(plan) => &plan.target,
            WritePlan::Update(plan) => &plan.target,
            WritePlan::Delete(plan) => &plan.target,
        }
    }
}

impl<'a> Protector<'_, 'a> {
    fn statement(&mut self) -> Result<()> {
        let resolved = self.resolved;
        self.narrow_tables()?;
        resolved.selects.iter().try_for_each(|select| self.place_tables_of(select))?;
        resolved.writes.iter().try_for_each(|write| self.write(write))?;
        resolved.searches.iter().try_for_each(|search| self.search(search))?;
        self.note_hazards()
    }

    fn write(&mut self, write: &WriteUse<'a>) -> Result<()> {
        let plan = match &write.write.action {
            Action::Insert(insert) => WritePlan::Insert(Box::new(self.insert(write, insert)?)),
            Action::Update(update) => WritePlan::Update(self.update(write, update)?),
            Action::Delete(selection) => WritePlan::Delete(self.delete(write, selection)?),
        };
        self.out.writes.push(plan);
        Ok(())
    }

    fn note_hazards(&mut self) -> Result<()> {
        let (tree, selects) = (self.resolved.tree, &self.resolved.selects);
        let by_subquery = |masks: &[Mask]| masks.iter().any(|it| it.visible.searches());
        let wrapped = || self.out.access.iter().filter(|it| it.placement == Placement::Subquery);
        let grouped = || {
            let all = selects.iter();
            all.filter(|it| {
                !it.select.groups.is_empty() || matches!(it.select.distinct, Distinct::Rows)
            })
        };
        let hazards = Hazards {
            is_write: matches!(tree.statement, Statement::Write(..)),
            wrapped: wrapped().next().is_some(),
            masks: wrapped().any(|access| !access.masks.is_empty()),
            row_masks: wrapped()
                .flat_map(|it| &it.masks)
                .any(|it| self.needs_subquery(&it.visible)),
            outer_join: tree.holds.outer_join,
            extreme: tree.holds.extreme,
            extreme_of_null: tree.holds.extreme && self.aggregates_a_null_constant(),
            window: tree.holds.window,
            subquery: tree.holds.subquery,
            grouped: grouped().next().is_some(),
            repeats_a_column: wrapped().next().is_some()
                && (grouped().any(|it| self.repeats_a_column(it))
                    || tree.holds.outer_join && selects.iter().any(|it| self.sorts_namesakes(it))),
            folds_case: tree.holds.subquery
                && self.resolved.writes.iter().any(|it| self.folds_case(it)),
            kept_apart: !matches!(self.apart, Apart::None),
        };
        self.out.hazards = hazards;
        self.out.spreads_joined = self.dialect.has(Behaviour::StarSharesJoinColumns)
            && self.added_conditions().next().is_some();
        let fragile = self.dialect.has(Behaviour::RowInSubqueryIsFragile)
            && tree.holds.row_in_subquery
            && self.out.access.iter().any(|access| by_subquery(&access.masks));
        refuse(fragile, "`(a, b) IN (SELECT ...)` beside a field that is hidden row by row")
    }

    /// Only in a select list does the aggregate's type show, and not in a NULL that is just returned.
    fn aggregates_a_null_constant(&self) -> bool {
        let is_lone = |item: &Item| {
            let Item::Value(expr, _) = item else { return false };
            let [Piece::Text(call), Piece::Name(_), Piece::Text(end)] = &expr.pieces[..] else {
                return false;
            };
            end.trim() == ")" && call.matches('(').count() == 1
        };
        let items = self.resolved.selects.iter().flat_map(|it| {
            let returned = it.role == Role::Result && it.query.is_some();
            it.select.list.items.iter().filter(move |item| !(returned && is_lone(item)))
        });
        let aggregated = |id: &NameId| self.resolved.name(*id).within == Within::Aggregate;
        let names = items.flat_map(Item::names).filter(aggregated);
        let mut columns = names.filter_map(|id| self.resolved.column_named(id));
        columns.any(|column| self.resolved.field(column).untyped)
    }

    fn folds_case(&self, write: &WriteUse<'_>) -> bool {
        let mut found = false;
        let masks = self.decider.masks(write.table).into_iter().map(|mask| mask.visible);
        let rows = self.decider.admitted_rows(write.table, write.write.op());
        Condition::All(masks.chain([rows]).collect()).walk(&mut |node| {
            let Condition::Test(_, predicate) = node else { return };
            found |= matches!(predicate.proper(), Predicate::Matches(how, _) if how.ignores_case());
        });
        found
    }

    fn sorts_namesakes(&self, select: &SelectUse<'_>) -> bool {
        let mut listed = std::collections::HashSet::new();
        let mut columns = self.resolved.listed_columns(select.select.list.id).flatten();
        select.query.is_some_and(|query| !query.order.is_empty())
            && select.select.list.items.iter().any(|item| matches!(item, Item::Columns(_)))
            && columns.any(|column| !listed.insert(self.resolved.field(column).name.to_lowercase()))
    }

    fn repeats_a_column(&self, select: &SelectUse<'_>) -> bool {
        let mut listed = std::collections::HashSet::new();
        let mut names = select.select.list.items.iter().filter_map(|item| match item {
            Item::Value(expr, _) => self.resolved.name(expr.name()?).ident(),
            Item::Columns(_) => None,
        });
        names.any(|ident| !listed.insert(ident.name.to_lowercase()))
    }
}
