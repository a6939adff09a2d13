//! Inserts and upserts.

use sea_orm::DbBackend;

use super::{Cause, Judge};
use crate::statement::{Change, Conflict, Input, Insert};
use crate::world::policy::{Op, Tier};
use crate::world::schema::{FIRST_SERIAL, Role, Row, collide};
use crate::world::value::Value;

impl Judge<'_> {
    pub(super) fn insert(&mut self, insert: &Insert) {
        let (access, at) = (self.access, self.at);
        self.require(access.may(Op::Create, at), Cause::Right);
        if let Some(Conflict::Update { changes, .. }) = &insert.conflict {
            self.require(access.may(Op::Update, at), Cause::Right);
            self.set_in_no_row(changes.iter().map(|(column, _)| *column));
            let unsteady = changes.iter().filter_map(|(at, change)| {
                matches!(change, Change::To(Input::Default | Input::Query(_))).then_some(*at)
            });
            self.set_unsteadily(&unsteady.collect::<Vec<_>>());
        }
        let given = |inputs: &Vec<Input>| {
            inputs.iter().zip(&insert.columns).map(|(input, at)| self.input(input, *at)).collect()
        };
        let rows: Vec<Vec<Value>> =
            insert.values.iter().map(given).chain(self.facts.rows.clone()).collect();
        let tags = self.new_tags(insert.tag);
        // These are errors for a row that is inserted, and may be for a statement that inserts none.
        self.prefer(tags.is_some(), Cause::Tags);
        self.prefer(
            insert.columns.iter().all(|column| access.has_field(Op::Create, at, *column)),
            Cause::Field,
        );
        for values in rows {
            self.note_duplicates(insert);
            let row =
                Row { cells: self.fill(insert, values), tags: tags.clone().unwrap_or_default() };
            let mut causes = self.objections(insert, &row);
            causes.extend(tags.is_none().then_some(Cause::Tags));
            if insert.conflict.as_ref().is_some_and(|conflict| self.resolve(conflict, &row)) {
                // A row that is only proposed need not meet the create condition. Its fields may
                // be checked all the same.
                self.verdict.may_deny.extend(causes);
                self.verdict.out_of_view |=
                    !self.allows(Op::Read, &row) || !self.allows(Op::Create, &row);
                continue;
            }
            self.verdict.must_deny.extend(causes);
            self.verdict.data[at].push(row.clone());
            self.verdict.count += 1;
            self.touched.push((None, Some(row)));
        }
    }

    /// Unique keys are checked row by row, so a later row cannot mend one. A select's order is open.
    fn note_duplicates(&mut self, insert: &Insert) {
        let rows = &self.verdict.data[self.at];
        let repeated = self.table.unique_keys().iter().any(|key| {
            (0..rows.len()).any(|at| rows[..at].iter().any(|it| collide(key, it, &rows[at])))
        });
        self.verdict.must_fail |= repeated && insert.select.is_none();
        self.verdict.may_fail |= repeated;
    }

    /// The tags of a new row. `None` where it cannot get one that the caller holds.
    fn new_tags(&mut self, named: Option<&'static str>) -> Option<Vec<&'static str>> {
        let tags = match (self.access.tag_scopes(Op::Create, self.at), named) {
            (None, _) => Vec::from_iter(named),
            (Some(scopes), Some(tag)) => vec![*scopes.get(tag)?],
            (Some(scopes), None) if scopes.len() == 1 => Vec::from_iter(scopes),
            (Some(_), None) => return None,
        };
        self.verdict.filled |= !tags.is_empty();
        Some(tags)
    }

    /// A new row's cells, as they would be stored.
    fn fill(&mut self, insert: &Insert, values: Vec<Value>) -> Vec<Value> {
        let caller = self.access.caller;
        let mut cells = Vec::new();
        for (at, column) in self.table.columns.iter().enumerate() {
            // In `VALUES`, a tenant or an owner of NULL counts as omitted, except from one who may
            // choose any tenant.
            let fillable = matches!(column.role, Role::Tenant | Role::Owner);
            let given = insert.columns.iter().position(|each| *each == at);
            let free = insert.select.is_some()
                || column.role == Role::Tenant && caller.tier == Tier::System;
            let given = given.filter(|index| !fillable || free || values[*index] != Value::Null);
            self.verdict.filled |= given.is_none() && fillable;
            cells.push(match (given, column.role) {
                (Some(index), _) => values[index].clone().stored_as(column.ty),
                (None, Role::Tenant) => caller.tenant.map_or(Value::Null, Value::Int),
                (None, Role::Owner) => caller.id.map_or(Value::Null, Value::Int),
                (None, Role::Key) => Value::Int(FIRST_SERIAL + self.verdict.count as i64),
                (None, _) => column.default.clone(),
            });
        }
        cells
    }

    /// What is wrong with the fields that an insert sets.
    fn objections(&mut self, insert: &Insert, row: &Row) -> Vec<Cause> {
        let (access, mut causes) = (self.access, Vec::new());
        for &at in &insert.columns {
            let (column, cell) = (&self.table.columns[at], &row.cells[at]);
            if !access.has_field(Op::Create, self.at, at) && *cell != column.default {
                causes.push(Cause::Field);
            }
            // Whether personal information may be entered by one who cannot read it is not specified.
            self.prefer(!access.is_private(self.at, row, at), Cause::Field);
            if column.role == Role::Owner
                && *cell != access.caller.id.map_or(Value::Null, Value::Int)
            {
                causes.push(Cause::Forged);
            }
        }
        causes
    }

    /// Applies an upsert's conflict clause to a proposed row, and says whether it did.
    fn resolve(&mut self, conflict: &Conflict, row: &Row) -> bool {
        let (Conflict::Ignore { keys } | Conflict::Update { keys, .. }) = conflict;
        let current = self.verdict.data[self.at].clone();
        let hit =
            |rows: &[Row], key: &Vec<usize>| rows.iter().position(|old| collide(key, old, row));
        let all_keys = self.table.unique_keys();
        for key in &all_keys {
            let (now, first) = (hit(&current, key), hit(&self.before[self.at], key));
            let touched = |index: usize| {
                self.touched.iter().any(|(_, new)| new.as_ref() == Some(&current[index]))
            };
            self.verdict.unordered |= now != first || now.is_some_and(touched);
            // A conflict on any key may be an error if its row cannot be updated.
            let ignores = matches!(conflict, Conflict::Ignore { .. });
            self.prefer(
                ignores || now.is_none_or(|index| self.can_update(&current[index])),
                Cause::Conflict,
            );
        }
        let Some(index) = keys.iter().find_map(|key| hit(&current, key)) else { return false };
        let Conflict::Update { changes, minimum, .. } = conflict else { return true };
        if self.verdict.unordered {
            return true;
        }
        let old = &current[index];
        let seen = self.access.masked(self.before, self.at, old).cells;
        let is_spared = minimum.is_some_and(|(at, least)| seen[at] < Value::Int(least));
        self.require(self.can_update(old), if is_spared { Cause::Spared } else { Cause::Conflict });
        // The check may also see the rows that the statement has written so far.
        let so_far = [Op::Read, Op::Update]
            .map(|op| self.access.allows(op, &self.verdict.data, self.at, old));
        self.prefer(so_far == [true; 2], Cause::OwnChanges);
        let value = |(at, change): &(usize, Change)| match change {
            Change::Proposed => (*at, row.cells[*at].clone()),
            Change::Increment => (*at, seen[*at].plus(1)),
            Change::To(input) => (*at, self.input(input, *at)),
        };
        if is_spared {
            return true;
        }
        self.change(index, changes.iter().map(value).collect());
        // MariaDB counts a changed row twice.
        let twice = self.backend == DbBackend::MySql && self.verdict.data[self.at][index] != *old;
        self.verdict.count += 1 + u64::from(twice);
        let null = changes.iter().any(|(at, _)| old.cells[*at] == Value::Null);
        self.verdict.overcount += u64::from(self.backend == DbBackend::MySql && null && !twice);
        true
    }

    fn can_update(&self, row: &Row) -> bool {
        self.allows(Op::Read, row) && self.allows(Op::Update, row)
    }
}
