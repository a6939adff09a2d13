//! Proving that every row which meets one condition meets another.
//!
//! Tests are opaque, apart from lists of values, and a test and its negation are unrelated. So a
//! proof is always sound, and what cannot be proved is taken to be false.

use std::collections::BTreeSet;

use crate::rule::{Condition, Operand, Predicate, Way};
use crate::schema::{Column, Scalar};

/// The steps that one proof may take.
const STEPS: usize = 1_000_000;
/// How many times a proof may split into cases, one inside another.
const CASES: usize = 12;

/// A condition with its negations pushed down to the tests, and its labels left out.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Formula {
    Test { holds: bool, test: String },
    Related { holds: bool, join: String, inner: Box<Formula> },
    All(BTreeSet<Formula>),
    Any(BTreeSet<Formula>),
}

/// What a slot stands for in a comparison.
pub(super) enum Meaning<'a> {
    Values(&'a [Scalar]),
    /// The same as any other slot of this name, whoever's it is.
    Name(String),
}

impl Formula {
    pub const FALSE: Formula = Formula::Any(BTreeSet::new());

    pub fn of<'a>(condition: &Condition, slot: &impl Fn(usize) -> Meaning<'a>) -> Formula {
        lower(condition, true, slot)
    }

    pub fn any(parts: impl IntoIterator<Item = Formula>) -> Formula {
        combine(parts, false)
    }

    pub fn implies(&self, other: &Formula) -> bool {
        Proof { steps: STEPS }.implies(self, other, CASES)
    }
}

fn combine(parts: impl IntoIterator<Item = Formula>, all: bool) -> Formula {
    let mut kept = BTreeSet::new();
    for part in parts {
        match part {
            Formula::All(inner) if all => kept.extend(inner),
            Formula::Any(inner) if !all => kept.extend(inner),
            Formula::All(ref inner) | Formula::Any(ref inner) if inner.is_empty() => return part,
            part => drop(kept.insert(part)),
        }
    }
    match kept.len() {
        1 => kept.pop_first().unwrap_or(Formula::FALSE),
        _ if all => Formula::All(kept),
        _ => Formula::Any(kept),
    }
}

fn lower<'a>(condition: &Condition, holds: bool, slot: &impl Fn(usize) -> Meaning<'a>) -> Formula {
    let each = |part| lower(part, holds, slot);
    match condition {
        Condition::Constant(value) => combine([], *value == holds),
        Condition::All(parts) => combine(parts.iter().map(each), holds),
        Condition::Any(parts) => combine(parts.iter().map(each), !holds),
        Condition::Not(inner) => lower(inner, !holds, slot),
        Condition::From(_, inner) => each(inner),
        Condition::Can(op) => Formula::Test { holds, test: format!("can {op}") },
        Condition::Caller(question) => Formula::Test { holds, test: format!("{question:?}") },
        Condition::Test(column, predicate) => {
            let tests = tests(column, predicate, slot).into_iter();
            combine(tests.map(|test| Formula::Test { holds, test }), !holds)
        }
        Condition::Related(related) => {
            let Way { kind, table, on, when, declared: _ } = &related.way;
            let on: Vec<_> = on.iter().map(|(own, its)| (&own.name, &its.name)).collect();
            let join = format!("{:?}", (kind, table.id, on, lower(when, true, slot)));
            step(&join, &related.condition, holds, slot)
        }
        Condition::Back(steps, inner) => step(&format!("back {steps}"), inner, holds, slot),
    }
}

fn step<'a>(
    join: &str,
    inner: &Condition,
    holds: bool,
    slot: &impl Fn(usize) -> Meaning<'a>,
) -> Formula {
    let ways = ways(lower(inner, true, slot)).into_iter();
    let related = |inner| Formula::Related { holds, join: join.to_owned(), inner };
    combine(ways.map(Box::new).map(related), !holds)
}

/// The tests of which a row must pass one: one for each value of a list.
fn tests<'a>(
    column: &Column,
    predicate: &Predicate,
    slot: &impl Fn(usize) -> Meaning<'a>,
) -> Vec<String> {
    let part = match predicate {
        Predicate::Inside(part, _) => Some(part),
        _ => None,
    };
    let how = match predicate.proper() {
        Predicate::Holds(_) | Predicate::HoldsAny(_) => "holds".to_owned(),
        inside @ Predicate::Inside(..) => format!("{inside:?}"),
        Predicate::IsNull => "is null".to_owned(),
        Predicate::Equals(_) | Predicate::In(_) => "is".to_owned(),
        Predicate::Compare(how, _) => format!("{how:?}"),
        Predicate::Matches(how, _) => format!("{how:?}"),
        Predicate::Within(tree, _) => {
            format!(
                "within {:?}",
                (tree.table.id, &tree.parent.name, lower(&tree.among, true, slot))
            )
        }
    };
    let test =
        |operand: &dyn std::fmt::Debug| format!("{:?} {part:?} {how} {operand:?}", column.name);
    match predicate.operand() {
        Some(Operand::Fixed(values)) => values.iter().map(|value| test(value)).collect(),
        Some(Operand::Slot(at, _)) => match slot(*at) {
            Meaning::Values(values) => values.iter().map(|value| test(value)).collect(),
            Meaning::Name(name) => vec![test(&name)],
        },
        other => vec![test(&other)],
    }
}

/// Splits what a related row must meet, so that having either of two tags is one test for each.
fn ways(inner: Formula) -> Vec<Formula> {
    match inner {
        Formula::Any(ways) => ways.into_iter().collect(),
        Formula::All(ref parts) => {
            cases(parts).map_or_else(|| vec![inner.clone()], Iterator::collect)
        }
        inner => vec![inner],
    }
}

/// A conjunction once for each choice of its first disjunction, if it has one.
fn cases(parts: &BTreeSet<Formula>) -> Option<impl Iterator<Item = Formula>> {
    let (split, choices) = parts.iter().find_map(|part| match part {
        Formula::Any(choices) => Some((part, choices)),
        _ => None,
    })?;
    let rest = parts.iter().filter(move |part| !std::ptr::eq(*part, split));
    Some(choices.iter().map(move |choice| combine(rest.clone().chain([choice]).cloned(), true)))
}

struct Proof {
    steps: usize,
}

impl Proof {
    fn implies(&mut self, a: &Formula, b: &Formula, splits: usize) -> bool {
        let Some(steps) = self.steps.checked_sub(1) else { return false };
        self.steps = steps;
        match (a, b) {
            _ if a == b => true,
            (_, Formula::Any(ways)) if ways.contains(a) => true,
            (Formula::All(parts), _) if parts.contains(b) => true,
            (Formula::Any(ways), _) => ways.iter().all(|way| self.implies(way, b, splits)),
            (_, Formula::All(parts)) => parts.iter().all(|part| self.implies(a, part, splits)),
            (Formula::All(parts), _) => {
                parts.iter().any(|part| self.implies(part, b, 0))
                    || self.implies_one(a, b, 0)
                    || splits > 0
                        && cases(parts)
                            .is_some_and(|mut all| all.all(|it| self.implies(&it, b, splits - 1)))
            }
            (_, Formula::Any(_)) => self.implies_one(a, b, splits),
            (
                Formula::Related { holds: true, join, inner },
                Formula::Related { holds: true, join: same, inner: wider },
            ) => join == same && self.implies(inner, wider, splits),
            _ => false,
        }
    }

    fn implies_one(&mut self, a: &Formula, b: &Formula, splits: usize) -> bool {
        matches!(b, Formula::Any(ways) if ways.iter().any(|way| self.implies(a, way, splits)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const TESTS: u8 = 5;

    fn formulas() -> impl Strategy<Value = Formula> {
        let test = (0..TESTS).prop_map(|n| Formula::Test { holds: true, test: n.to_string() });
        test.prop_recursive(3, 16, 3, |part| {
            (prop::collection::vec(part, 0..4), any::<bool>())
                .prop_map(|(parts, all)| combine(parts, all))
        })
    }

    /// `row` has a bit for each test.
    fn meets(row: u8, formula: &Formula) -> bool {
        match formula {
            Formula::Test { test, .. } => row >> test.parse::<u8>().unwrap() & 1 == 1,
            Formula::Related { inner, .. } => meets(row, inner),
            Formula::All(parts) => parts.iter().all(|part| meets(row, part)),
            Formula::Any(parts) => parts.iter().any(|part| meets(row, part)),
        }
    }

    proptest! {
        #[test]
        fn a_proof_agrees_with_the_truth_table(a in formulas(), b in formulas()) {
            let follows = (0..1 << TESTS).all(|row| !meets(row, &a) || meets(row, &b));
            prop_assert_eq!(a.implies(&b), follows);
        }
    }
}
