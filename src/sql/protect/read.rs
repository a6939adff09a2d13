//! The tables that are read, each narrowed to the rows and cells that the caller may see.
//!
//! Swapping a table for a filtered subquery is always right. Where it is equally right, the
//! condition goes in `ON` or `WHERE` instead, as a person would write it; that keeps the table's
//! key and its indexes in reach.

use super::Protector;
use super::page::Lead;
use crate::base::error::UNKNOWN_NAME;
use crate::decide::Mask;
use crate::rule::Condition;
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Binding, ColumnId, Kind, SelectUse, Usage};
use crate::sql::syntax::{
    Conjunct, Constraint, Factor, Filter, Form, JoinKind, Joined, NameId, RelationId, Search,
    Source,
};
use crate::{Error, Op};

/// How one relation is narrowed.
#[derive(Default)]
pub(in crate::sql) struct Access<'a> {
    /// What a row must meet to be seen, unless every row is.
    pub rows: Option<Condition>,
    /// Of the hidden columns that the statement uses.
    pub masks: Vec<Mask>,
    /// The table has hidden columns, used or not.
    pub hides_columns: bool,
    /// It may have gained one that the schema lacks, so the database's own `*` is not to be used.
    pub lists_columns: bool,
    pub placement: Placement,
    /// Present where its select must find its rows among many.
    pub lead: Option<Lead<'a>>,
    /// Present where its select groups by its key, which a subquery does not have. These are the
    /// positions of the columns that are grouped by; the others that are used must be added.
    pub grouped_by: Option<Vec<usize>>,
    /// The searches that its subquery must do, to reach the table's index.
    pub searches: Vec<&'a Search>,
    /// The searches, by their first name, that every row of its select must be found by.
    pub required_searches: Vec<NameId>,
}

/// Where a table's condition goes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::sql) enum Placement {
    #[default]
    Where,
    /// In the `ON` of the join that adds it.
    On,
    /// In a subquery that stands for the table, along with its stand-ins.
    Subquery,
}

/// What the joins around a factor allow.
#[derive(Clone, Copy)]
struct Position<'a> {
    placement: Placement,
    /// It is inside a join that has an alias, whose columns are fixed by what its tables give.
    aliased_join: bool,
    filter: Option<&'a Filter>,
}

impl<'a> Protector<'_, 'a> {
    /// Asks what the caller may see of each table that is read.
    pub(super) fn narrow_tables(&mut self) -> Result<()> {
        let tables =
            self.resolved.relations.iter().enumerate().filter_map(|(id, it)| match it.kind {
                Kind::Read(table) => Some((RelationId(id), table)),
                _ => None,
            });
        for (id, table) in tables.clone() {
            let rows = self.decider.visible_for(table, Op::Read)?;
            self.out.access[id.0].rows = (!rows.is_true()).then_some(rows);
            self.out.access[id.0].lists_columns = self.decider.may_hide_new_columns(table);
        }
        tables.into_iter().try_for_each(|(id, table)| self.hide(id, self.decider.masks(table)))
    }

    /// Keeps those of `masks` that the statement uses.
    pub(super) fn hide(&mut self, id: RelationId, mut masks: Vec<Mask>) -> Result<()> {
        let relation = self.resolved.relation(id);
        let Some(table) = relation.table().filter(|_| !masks.is_empty()) else { return Ok(()) };
        // It may be a value, so it is not repeated.
        if relation.string_or_column.is_some() {
            return Err(Error::unsupported(format!(
                "{UNKNOWN_NAME} in double quotes: a string goes in single quotes"
            )));
        }
        self.refuse_virtual_columns(id)?;
        let used: Vec<_> = relation.used().filter_map(|(at, _)| table.columns.get(at)).collect();
        masks.retain(|mask| used.iter().any(|column| column.name == mask.column.name));
        let access = &mut self.out.access[id.0];
        (access.masks, access.hides_columns) = (masks, true);
        Ok(())
    }

    pub(super) fn place_tables_of(&mut self, select: &SelectUse<'a>) -> Result<()> {
        let placement =
            if self.apart.includes(select) { Placement::Subquery } else { Placement::Where };
        self.place(&select.select.from, select.select.filter.as_ref(), placement)?;
        self.find_lead(select);
        if self.dialect.has(Behaviour::GroupsByKeyOfTablesOnly) && !select.select.groups.is_empty()
        {
            for factor in select.select.from.iter().flat_map(Joined::leaves) {
                self.out.access[factor.id.0].grouped_by = self.grouped_by_key(factor.id, select);
            }
        }
        Ok(())
    }

    pub(super) fn place(
        &mut self,
        tables: &'a [Joined],
        filter: Option<&'a Filter>,
        placement: Placement,
    ) -> Result<()> {
        // Such a join fills the tables before it with NULLs, in SQLite even across a comma.
        let mut joins = tables.iter().flat_map(|table| &table.joins);
        let fills = joins.any(|join| matches!(join.kind, JoinKind::Right | JoinKind::Full));
        let placement = if fills { Placement::Subquery } else { placement };
        let position = Position { placement, aliased_join: false, filter };
        tables.iter().try_for_each(|joined| self.place_joined(joined, position))
    }

    fn place_joined(&mut self, joined: &'a Joined, position: Position<'a>) -> Result<()> {
        self.place_factor(&joined.first, position)?;
        for join in &joined.joins {
            let placement = match (&join.constraint, join.kind) {
                _ if position.placement == Placement::Subquery => Placement::Subquery,
                (Constraint::On(_), _) => Placement::On,
                (_, JoinKind::Inner) => Placement::Where,
                // In `WHERE`, the condition would drop the left row that a left join must keep.
                _ => Placement::Subquery,
            };
            self.place_factor(&join.factor, Position { placement, ..position })?;
        }
        Ok(())
    }

    fn place_factor(&mut self, factor: &'a Factor, position: Position<'a>) -> Result<()> {
        if let Source::Nested(inner) = &factor.source {
            let aliased_join = position.aliased_join || factor.alias.is_some();
            let position = Position { placement: Placement::Subquery, aliased_join, ..position };
            return deeper(|| self.place_joined(inner, position));
        }
        let (relation, access) =
            (self.resolved.relation(factor.id), &mut self.out.access[factor.id.0]);
        if !matches!(relation.kind, Kind::Read(_)) {
            return Ok(());
        }
        // Under `AS t (a, b)` a condition's columns would be other columns.
        let renamed = factor.alias.as_ref().map_or(0, |alias| alias.columns.len());
        let wrapped = !access.masks.is_empty()
            || access.hides_columns && relation.natural
            || access.rows.is_some() && (renamed > 0 || position.placement == Placement::Subquery);
        access.placement = match position.placement {
            _ if wrapped => Placement::Subquery,
            // It has no condition.
            Placement::Subquery => Placement::Where,
            other => other,
        };
        if !wrapped {
            return Ok(());
        }
        let searches =
            position.filter.iter().flat_map(|filter| &filter.conjuncts).filter_map(|it| match it {
                Conjunct::Search(name) => Some(*name),
                _ => None,
            });
        access.required_searches = searches.collect();
        // The subquery carries it under another name, or `*` would list it.
        let lost = relation.used().find(|(_, field)| {
            !field.is_listed() && (field.usage == Usage::ByName || position.aliased_join)
        });
        if let Some((_, field)) = lost {
            return Err(Error::unsupported(format!(
                "`{}` here: qualify it, outside any join that has an alias",
                field.name
            )));
        }
        let width = relation.table().map_or(0, |table| table.columns.len());
        refuse(renamed > width, "more aliases than the table has columns")
    }

    /// The positions of the columns that a select groups by, if they take in the key of a table
    /// that has become a subquery.
    fn grouped_by_key(&self, id: RelationId, select: &SelectUse<'a>) -> Option<Vec<usize>> {
        let (resolved, relation) = (self.resolved, self.resolved.relation(id));
        let table =
            relation.table().filter(|_| self.out.access(id).placement == Placement::Subquery)?;
        let (mut grouped, mut merged) = (Vec::new(), Vec::new());
        for key in &select.select.groups {
            let column = match key.form {
                Form::Name(name) if *resolved.binding(name) == Binding::Bare => {
                    merged.extend(resolved.name(name).ident().map(|ident| &ident.name));
                    None
                }
                Form::Name(name) => resolved.column_named(name),
                Form::Integer(number) => number
                    .checked_sub(1)
                    .and_then(|at| resolved.listed_columns(select.select.list.id).nth(at)?),
                _ => None,
            };
            grouped.extend(column.filter(|it| it.relation == id).map(|it| it.position));
        }
        let is_grouped = |position: usize| {
            let field = resolved.field(ColumnId { relation: id, position });
            grouped.contains(&position)
                || field.usage == Usage::ByName && merged.iter().any(|name| **name == field.name)
        };
        let mut key = table.key.iter().map(|part| table.columns.iter().position(|it| it == part));
        (!table.key.is_empty() && key.all(|at| at.is_some_and(is_grouped))).then_some(grouped)
    }
}
