//! The forms of rules and policies that a run must meet, and where it has met them.

use std::collections::BTreeSet;

use sea_orm::DbBackend;

use crate::model::access::Access;
use crate::model::link::{ancestors, parents, reference};
use crate::model::write::{Cause, Verdict};
use crate::statement::text::tables_read;
use crate::statement::{Action, Kind, Statement};
use crate::world::World;
use crate::world::policy::{Op, Tier};
use crate::world::rule::{Lookup, Operand, Rule, Step};
use crate::world::schema::{Role, Row};
use crate::world::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    Relation,
    F,
    JsonKey,
    Has,
    IExact,
    NowOffset,
    CallerTest,
    Ancestors,
    Exists,
    /// The caller sees a row that has no tenant.
    SharedRows,
    /// A field rule hides a cell of a row that the caller sees.
    FieldRule,
    /// A write is denied for a key, and nothing else.
    CheckReferences,
    /// An update is denied because it would reveal a field.
    Reveal,
    DanglingKey,
    When,
    Reverse,
    TextAndIntegerKey,
    FOfParent,
    FInPath,
    FInExists,
    HasAny,
    Array,
    Cycle,
}

impl Form {
    pub fn all(backend: DbBackend) -> impl Iterator<Item = Form> {
        use Form::*;
        let of_rules =
            [Relation, F, JsonKey, Has, IExact, NowOffset, CallerTest, Ancestors, Exists];
        let of_models = [SharedRows, FieldRule, CheckReferences, Reveal];
        let of_relations = [DanglingKey, When, Reverse, TextAndIntegerKey];
        let others = [FOfParent, FInPath, FInExists, HasAny, Cycle];
        let array = (backend == DbBackend::Postgres).then_some(Array);
        of_rules.into_iter().chain(of_models).chain(of_relations).chain(others).chain(array)
    }
}

/// Those whose condition holds.
fn present<const N: usize>(forms: [(Form, bool); N]) -> impl Iterator<Item = Form> {
    forms.into_iter().filter_map(|(form, holds)| holds.then_some(form))
}

fn of_step(world: &World, step: &Step) -> impl Iterator<Item = Form> + use<> {
    let (link, data) = (step.link(), &world.data);
    let (relation, rows) = (link.relation(), &data[link.child]);
    let dangles =
        |row| reference(link, row).is_some() && parents(world, data, link, row).is_empty();
    let in_cycle = |row| ancestors(world, data, link, row).contains(&row);
    let ty = |table: usize, column: usize| world.tables[table].columns[column].ty;
    let is_mixed = |(from, to): &(usize, usize)| ty(link.child, *from) != ty(link.parent, *to);
    let (up, down) = (matches!(step, Step::Ancestors(_)), matches!(step, Step::Children(_)));
    present([
        (Form::Relation, relation.is_some()),
        (Form::DanglingKey, !down && rows.iter().any(dangles)),
        (Form::When, link.when().is_some()),
        (Form::Reverse, down && relation.is_some_and(|it| it.reverse.is_some())),
        (Form::TextAndIntegerKey, link.columns.iter().any(is_mixed)),
        (Form::Ancestors, up),
        (Form::Cycle, up && rows.iter().any(in_cycle)),
    ])
}

pub fn of_rule(world: &World, rule: &Rule, table: usize) -> BTreeSet<Form> {
    let has_f = |rule: &Rule| rule.operands().any(|it| matches!(it, Operand::Field(..)));
    let mut forms = BTreeSet::new();
    for (table, part) in rule.parts(table) {
        forms.extend(part.steps().iter().flat_map(|step| of_step(world, step)));
        match part {
            Rule::Caller(..) => forms.extend([Form::CallerTest]),
            Rule::Exists(..) => forms.extend(present([
                (Form::Exists, true),
                (Form::FInExists, part.parts(table).into_iter().any(|(_, inner)| has_f(inner))),
            ])),
            Rule::Q(path, tests) => {
                let columns = &world.tables[path.last().map_or(table, Step::table)].columns;
                let uses = |lookup| tests.iter().any(|test| test.comparison.lookup == lookup);
                let takes = |wanted: fn(&Operand) -> bool| part.operands().any(wanted);
                forms.extend(present([
                    (Form::F, has_f(part)),
                    (Form::FInPath, has_f(part) && !path.is_empty()),
                    (
                        Form::FOfParent,
                        takes(|it| matches!(it, Operand::Field(up, _) if !up.is_empty())),
                    ),
                    (Form::NowOffset, takes(|it| matches!(it, Operand::Now(by) if !by.is_empty()))),
                    (Form::JsonKey, tests.iter().any(|test| !test.comparison.keys.is_empty())),
                    (Form::Has, uses(Lookup::Has) || uses(Lookup::HasAny)),
                    (Form::HasAny, uses(Lookup::HasAny)),
                    (Form::IExact, uses(Lookup::IExact)),
                    (
                        Form::Array,
                        tests.iter().any(|test| columns[test.column].ty.item().is_some()),
                    ),
                ]));
            }
            _ => {}
        }
    }
    forms
}

/// The forms in what binds the caller on the statement's tables.
pub fn binding(
    access: &Access,
    statement: &Statement,
    verdict: Option<&Verdict>,
) -> BTreeSet<Form> {
    let mut uses =
        Vec::from_iter(tables_read(&statement.text).into_iter().map(|at| (Op::Read, at)));
    if let Kind::Write(write) = &statement.kind {
        let ops = match write.action {
            Action::Insert(_) => &[Op::Create][..],
            Action::Update { .. } => &[Op::Read, Op::Update],
            Action::Delete { .. } => &[Op::Read, Op::Delete],
        };
        uses.extend(ops.iter().map(|op| (*op, write.table)));
    }
    let (world, mut forms) = (access.world, BTreeSet::new());
    for (op, table) in uses.into_iter().filter(|(op, table)| access.may(*op, *table)) {
        forms.extend(access.rules(op, table).flat_map(|rule| of_rule(world, &rule.rule, table)));
        let tenant = world.tables[table].find(Role::Tenant);
        let is_shared = |row: &Row| tenant.is_some_and(|at| row.cells[at] == Value::Null);
        let shares = access.caller.tier != Tier::System && access.seen[table].iter().any(is_shared);
        let columns = 0..world.tables[table].columns.len();
        let rules = columns.flat_map(|at| access.field_rules(table, at));
        forms.extend(rules.flat_map(|rule| of_rule(world, &rule.rule, table)));
        let hides = access.misses_cells(table);
        forms.extend(present([(Form::SharedRows, shares), (Form::FieldRule, hides)]));
    }
    let causes = verdict.map_or(&[][..], |verdict| &verdict.must_deny);
    let only = |cause| !causes.is_empty() && causes.iter().all(|it| *it == cause);
    forms.extend(present([
        (Form::CheckReferences, only(Cause::Reference)),
        (Form::Reveal, only(Cause::Reveals)),
    ]));
    forms
}
