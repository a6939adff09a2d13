//! What a write must do: its outcome, its count, what it returns and the data that it leaves.
//!
//! The pruned copy says which rows a statement matches and what its expressions come to. Everything
//! else is worked out here. Where the specification allows two outcomes, so does the verdict.

mod insert;

use std::collections::HashMap;

use sea_orm::DbBackend;

use super::access::Access;
use crate::statement::{Action, Input, Insert, Returned, Write};
use crate::world::link::Origin;
use crate::world::policy::{Op, RecordRule, Tier};
use crate::world::schema::{Data, Role, Row, Table, is_consistent};
use crate::world::value::Value;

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
    /// A field rule would come to show what it hid.
    Reveals,
    /// A key names a row that the caller may not read.
    Reference,
}

/// What the specification says of one thing that a write does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ruling {
    Allowed,
    Open,
    Denied,
}

/// The data around a write.
pub struct States<'a> {
    pub before: &'a Data,
    pub after: &'a Data,
    /// Without the rows that it wrote.
    pub untouched: &'a Data,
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
    let mut untouched = judge.verdict.data.clone();
    untouched[at].retain(|row| judge.touched.iter().all(|(_, new)| new.as_ref() != Some(row)));
    let (after, mut keyed) = (judge.verdict.data.clone(), judge.verdict.data.clone());
    let states = States { before, after: &after, untouched: &untouched };
    for (old, new) in std::mem::take(&mut judge.touched) {
        if let Some(new) = &new {
            judge.check_new_row(old.as_ref(), new, &untouched);
            if let Some(old) = &old {
                judge.check_field_rules(&write.action, (old, new), &states);
            }
            // A missing parent is then a denial, not a broken key.
            for column in judge.check_references(&write.action, old.as_ref(), new, &states) {
                let index = after[at].iter().position(|row| row == new).unwrap();
                keyed[at][index].cells[column] = Value::Null;
            }
        }
        if !write.returning.is_empty() {
            judge.give_back(&write.returning, old.as_ref(), new.as_ref());
        }
    }
    if !is_consistent(&access.world.tables, &keyed) {
        judge.verdict.must_fail = true;
        // A database need not say whether it is a key of these rows that broke, or one to them.
        let moves = matches!(write.action, Action::Update { key_step: 1.., .. });
        let checks = backend == DbBackend::Sqlite && access.checked_links(at).next().is_some();
        judge.prefer(!(moves && checks), Cause::Reference);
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

    fn apply(&mut self, ruling: Ruling, cause: Cause) {
        self.require(ruling != Ruling::Denied, cause);
        self.prefer(ruling != Ruling::Open, cause);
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
        let (access, before, at) = (self.access, self.before, self.at);
        let shows = |column| {
            access.field_rules(at, column).next().is_none()
                || before[at].iter().any(|row| access.passes_field_rules(before, at, row, column))
        };
        self.prefer(
            columns.all(|it| access.has_field(Op::Update, at, it) && shows(it)),
            Cause::Field,
        );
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
            if access.is_hidden(self.before, at, &old, column) {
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
                self.require(access.is_hidden(self.before, at, &new, column), Cause::Field);
                self.prefer(false, Cause::Field);
            }
        }
        self.verdict.data[at][index] = new.clone();
        self.touched.push((Some(old), Some(new)));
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

    fn check_field_rules(&mut self, action: &Action, rows: (&Row, &Row), states: &States) {
        for column in 0..self.table.columns.len() {
            let field = (self.at, column);
            let ruling = match action {
                Action::Insert(_) => self.access.may_upsert_beside(field, rows, states, &[]),
                Action::Update { unsteady, .. } if self.access.is_incomparable(self.at, column) => {
                    self.access.may_upsert_beside(field, rows, states, unsteady)
                }
                _ => self.access.may_update_beside(field, rows, states),
            };
            self.apply(ruling, Cause::Reveals);
        }
    }

    /// Gives the columns of the foreign keys for which the write is denied.
    fn check_references(
        &mut self,
        action: &Action,
        old: Option<&Row>,
        new: &Row,
        states: &States,
    ) -> Vec<usize> {
        // An upsert's row is compared with what it was only if `VALUES` give its unique key.
        let is_compared = match action {
            Action::Insert(Insert { select, columns, .. }) => {
                select.is_none()
                    && self.table.unique_keys().concat().iter().all(|at| columns.contains(at))
            }
            _ => true,
        };
        let (access, mut denied) = (self.access, Vec::new());
        for link in access.checked_links(self.at) {
            let is_kept = old.is_some_and(|old| {
                (0..old.cells.len()).all(|at| !link.reads(at) || old.cells[at] == new.cells[at])
            });
            let ruling = match (is_kept, is_compared) {
                (true, true) => Ruling::Allowed,
                (true, false) => access.may_refer(link, new, states).min(Ruling::Open),
                (false, _) => access.may_refer(link, new, states),
            };
            self.apply(ruling, Cause::Reference);
            if ruling == Ruling::Denied && link.origin == Origin::ForeignKey {
                denied.push(link.columns[0].0);
            }
        }
        denied
    }

    fn give_back(&mut self, returning: &[Returned], old: Option<&Row>, new: Option<&Row>) {
        let (access, at) = (self.access, self.at);
        let row = new.or(old).unwrap();
        // What a field rule reads of other rows can be from before the statement or after it.
        let mut shown = vec![access.masked(self.before, at, row)];
        shown.push(access.masked(&self.verdict.data, at, row));
        shown.dedup();
        let key_only =
            access.replace(at, row, |column| self.table.columns[column].role != Role::Key);
        let readable =
            [self.before, &self.verdict.data].map(|data| access.allows(Op::Read, data, at, row));
        let forms = match (old, new, readable) {
            (_, None, _) | (.., [true, true]) => shown,
            (None, _, [false, false]) => vec![key_only],
            // The caller could read it before the statement or after it, but not both.
            _ => [shown, vec![key_only]].concat(),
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
