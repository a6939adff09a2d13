//! What a write must do: its outcome, its count, what it returns and the data that it leaves.
//!
//! The pruned copy says which rows a statement matches and what its expressions come to. Everything
//! else is worked out here. Where the specification allows two outcomes, so does the verdict.

use std::collections::HashMap;

use sea_orm::DbBackend;

use super::access::Access;
use crate::statement::{Action, Change, Conflict, Input, Insert, Returned, Write};
use crate::world::policy::{Op, RecordRule, Tier};
use crate::world::schema::{Data, FIRST_SERIAL, Role, Row, Table, Value, collide, is_consistent};

/// What the pruned copy says about a write.
#[derive(Default)]
pub struct Facts {
    /// The keys that an update or a delete matches, or the rows of an insert's `SELECT`.
    pub rows: Vec<Vec<Value>>,
    /// The target after an update. `None` where the update broke a unique key.
    pub updated: Option<Vec<Vec<Value>>>,
    /// The value of each uncorrelated subquery.
    pub scalars: HashMap<String, Value>,
}

/// Why a write is denied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Right,
    Unwritable,
    NewRow,
    /// Whether the new row passes depends on the statement's own rows.
    OwnChanges,
    Field,
    Forged,
    Tags,
    Conflict,
    /// The row in an upsert's way may not be updated, though its `WHERE` would spare it.
    Spared,
}

#[derive(Debug, Default)]
pub struct Verdict {
    pub must_deny: Vec<Cause>,
    pub may_deny: Vec<Cause>,
    /// A unique or a foreign key is broken.
    pub must_fail: bool,
    /// One is broken on the way, in some order of the rows.
    pub may_fail: bool,
    pub count: u64,
    /// How much higher the count may be. MariaDB can take a NULL that is set to NULL for a change.
    pub overcount: u64,
    /// For each row, the forms in which it may come back.
    pub returned: Vec<Vec<Vec<Value>>>,
    pub data: Data,
    /// The result depends on the order of the rows, so the statement says nothing.
    pub unordered: bool,
    /// A column or a tag was filled in, or a tag followed its row.
    pub filled: bool,
    /// The caller could not read a written row, or could not read or create a proposed one.
    pub out_of_view: bool,
}

impl Verdict {
    pub fn can_succeed(&self) -> bool {
        self.must_deny.is_empty() && !self.must_fail
    }

    /// Whether it settles if the write succeeds.
    pub fn is_definite(&self) -> bool {
        !self.can_succeed() || self.may_deny.is_empty() && !self.may_fail
    }
}

struct Judge<'a> {
    access: &'a Access<'a>,
    backend: DbBackend,
    facts: &'a Facts,
    before: &'a Data,
    at: usize,
    table: &'a Table,
    /// Each row before and after.
    touched: Vec<(Option<Row>, Option<Row>)>,
    verdict: Verdict,
}

pub fn judge(
    access: &Access,
    backend: DbBackend,
    before: &Data,
    write: &Write,
    facts: &Facts,
) -> Verdict {
    let verdict = Verdict { data: before.clone(), ..Verdict::default() };
    let (at, table) = (write.table, &access.world.tables[write.table]);
    let mut judge =
        Judge { access, backend, facts, before, at, table, touched: Vec::new(), verdict };
    match &write.action {
        Action::Insert(insert) => judge.insert(insert),
        Action::Update { columns, unsteady, key_step, .. } => {
            judge.update(columns, unsteady, *key_step)
        }
        Action::Delete { .. } => judge.delete(),
    }
    judge.verdict.must_fail |= !is_consistent(&access.world.tables, &judge.verdict.data);
    let mut untouched = judge.verdict.data.clone();
    untouched[at].retain(|row| judge.touched.iter().all(|(_, new)| new.as_ref() != Some(row)));
    for (old, new) in std::mem::take(&mut judge.touched) {
        if let Some(new) = &new {
            judge.check_new_row(old.as_ref(), new, &untouched);
        }
        if !write.returning.is_empty() {
            judge.give_back(&write.returning, old.as_ref(), new.as_ref());
        }
    }
    judge.verdict
}

impl Judge<'_> {
    fn require(&mut self, holds: bool, cause: Cause) {
        self.verdict.must_deny.extend((!holds).then_some(cause));
    }

    fn prefer(&mut self, holds: bool, cause: Cause) {
        self.verdict.may_deny.extend((!holds).then_some(cause));
    }

    fn allows(&self, op: Op, row: &Row) -> bool {
        self.access.allows(op, self.before, self.at, row)
    }

    fn matched(&self) -> Vec<(usize, Row)> {
        let rows = self.before[self.at].iter().cloned().enumerate();
        rows.filter(|(_, row)| self.facts.rows.contains(&self.table.key_of(&row.cells))).collect()
    }

    fn input(&self, input: &Input, column: usize) -> Value {
        match input {
            Input::Value(value) => value.clone(),
            Input::Default => self.table.columns[column].default.clone(),
            Input::Query(sql) => self.facts.scalars[sql].clone(),
        }
    }

    /// MariaDB checks a table's key to itself row by row.
    fn note_children(&mut self, row: &Row) {
        if let Some(link) = self.table.find(Role::Parent(self.at)) {
            let id = &row.cells[self.table.id()];
            self.verdict.may_fail |= self.backend == DbBackend::MySql
                && self.before[self.at].iter().any(|child| child.cells[link] == *id);
        }
    }

    fn delete(&mut self) {
        self.require(self.access.may(Op::Delete, self.at), Cause::Right);
        for (index, row) in self.matched().into_iter().rev() {
            self.require(self.allows(Op::Delete, &row), Cause::Unwritable);
            self.note_children(&row);
            self.verdict.data[self.at].remove(index);
            self.verdict.count += 1;
            self.touched.push((Some(row), None));
        }
    }

    fn update(&mut self, columns: &[usize], unsteady: &[usize], key_step: i64) {
        self.require(self.access.may(Op::Update, self.at), Cause::Right);
        self.set_unsteadily(unsteady);
        let matched = self.matched();
        for (_, old) in &matched {
            self.require(self.allows(Op::Update, old), Cause::Unwritable);
            self.verdict.count += 1;
        }
        let Some(updated) = &self.facts.updated else {
            self.verdict.must_fail = true;
            return self.prefer(false, Cause::Conflict);
        };
        if matched.is_empty() {
            self.set_in_no_row(columns.iter().copied());
        }
        for (index, old) in matched {
            let mut moved = old.cells.clone();
            moved[self.table.id()] = moved[self.table.id()].plus(key_step);
            let key = self.table.key_of(&moved);
            let new = updated.iter().find(|cells| self.table.key_of(cells) == key).unwrap();
            if key_step != 0 {
                self.note_children(&old);
                self.verdict.filled |= self.table.taggable;
            }
            self.change(index, columns.iter().map(|at| (*at, new[*at].clone())).collect());
        }
    }

    /// Naming a field that cannot be written may be an error even if no row is changed.
    fn set_in_no_row(&mut self, mut columns: impl Iterator<Item = usize>) {
        self.prefer(columns.all(|at| self.access.has_field(Op::Update, self.at, at)), Cause::Field);
    }

    /// A value that cannot be worked out beforehand is not known to leave its field as it is. So
    /// where the field may not change in some row, or in any that there could be, that may be an error.
    fn set_unsteadily(&mut self, columns: &[usize]) {
        let (access, at) = (self.access, self.at);
        for &column in columns {
            let lock = access.world.policy.models[at].lock.as_ref();
            let free = access.has_field(Op::Update, at, column)
                && lock.is_none_or(|(field, _)| *field != column)
                && !matches!(self.table.columns[column].role, Role::Tenant | Role::Owner);
            self.prefer(free, Cause::Field);
        }
    }

    fn change(&mut self, index: usize, values: Vec<(usize, Value)>) {
        let (access, at) = (self.access, self.at);
        let old = self.before[at][index].clone();
        let mut new = old.clone();
        for (column, value) in values {
            if access.is_hidden(at, &old, column) {
                // A stand-in is either refused or not saved.
                self.require(value == access.stand_in(at, column), Cause::Field);
                self.prefer(false, Cause::Field);
                continue;
            }
            let locked =
                access.world.policy.models[at].lock.as_ref().is_some_and(|(field, when)| {
                    *field == column && access.may_meet(when, self.before, at, &old)
                });
            let writable = access.has_field(Op::Update, at, column) && !locked;
            let fixed = match self.table.columns[column].role {
                Role::Tenant => access.caller.tier != Tier::System,
                role => role == Role::Owner,
            };
            if value != old.cells[column] {
                self.require(writable, Cause::Field);
                self.require(!fixed, Cause::Forged);
                new.cells[column] = value;
            }
        }
        // Moving a row to another project must not uncover its personal information.
        if self
            .table
            .find(Role::Project)
            .is_some_and(|project| old.cells[project] != new.cells[project])
        {
            for column in (0..old.cells.len()).filter(|column| access.is_private(at, &old, *column))
            {
                self.require(access.is_hidden(at, &new, column), Cause::Field);
                self.prefer(false, Cause::Field);
            }
        }
        self.verdict.data[at][index] = new.clone();
        self.touched.push((Some(old), Some(new)));
    }

    fn insert(&mut self, insert: &Insert) {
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
        let seen = self.access.masked(self.at, old).cells;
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

    /// The row must pass among the rows as they are left, and also without the statement's own rows.
    /// For an update, that can mean with them as they were or with them gone.
    fn check_new_row(&mut self, old: Option<&Row>, new: &Row, untouched: &Data) {
        let (access, at) = (self.access, self.at);
        let passes = |data: &Data| {
            let holds =
                |rule: &RecordRule| !rule.check_new_row || access.meets(&rule.rule, data, at, new);
            match old {
                None => access.allows(Op::Create, data, at, new),
                Some(_) => {
                    access.reaches(Op::Update, at, new)
                        && access.passes_rules(Op::Update, at, holds)
                }
            }
        };
        let [after, before, without] = [&self.verdict.data, self.before, untouched].map(passes);
        self.require(after, if before { Cause::OwnChanges } else { Cause::NewRow });
        self.require(before || without || !after, Cause::OwnChanges);
        self.prefer(before && without, Cause::OwnChanges);
        let readable =
            [self.before, &self.verdict.data].map(|data| access.allows(Op::Read, data, at, new));
        self.verdict.out_of_view |= readable.contains(&false);
    }

    fn give_back(&mut self, returning: &[Returned], old: Option<&Row>, new: Option<&Row>) {
        let (access, at) = (self.access, self.at);
        let row = new.or(old).unwrap();
        let shown = access.masked(at, row);
        let key_only =
            access.replace(at, row, |column| self.table.columns[column].role != Role::Key);
        let readable =
            [self.before, &self.verdict.data].map(|data| access.allows(Op::Read, data, at, row));
        let forms = match (old, new, readable) {
            (_, None, _) | (.., [true, true]) => vec![shown],
            (None, _, [false, false]) => vec![key_only],
            // The caller could read it before the statement or after it, but not both.
            _ => vec![shown, key_only],
        };
        let cells = |row: &Row, item: &Returned| match item {
            Returned::Null => vec![Value::Null],
            Returned::All => row.cells.clone(),
            Returned::Column(at) => vec![row.cells[*at].clone()],
            Returned::Plus(at, step) => vec![row.cells[*at].plus(*step)],
            Returned::Query(sql) => vec![self.facts.scalars[sql].clone()],
        };
        let form = |row: &Row| returning.iter().flat_map(|item| cells(row, item)).collect();
        let forms = forms.iter().map(form).collect();
        self.verdict.returned.push(forms);
    }
}
