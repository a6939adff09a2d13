//! Refuses rules whose `can` lookups lead back to themselves.

use std::collections::{BTreeMap, HashMap};

use super::graph;
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::rule::Condition;
use crate::schema::{Schema, TableId};
use crate::{Op, Ops};

type Decision = (TableId, Op);

/// Which decisions each decision needs.
#[derive(Default)]
pub(super) struct CanGraph<'a> {
    edges: BTreeMap<Decision, Vec<Decision>>,
    /// A rule that makes each edge.
    places: HashMap<(Decision, Decision), Place<'a>>,
}

impl<'a> CanGraph<'a> {
    pub fn add(&mut self, table: TableId, ops: Ops, rule: &Condition, place: &Place<'a>) {
        for needed in needs(table, rule) {
            for op in ops.iter() {
                self.edges.entry((table, op)).or_default().push(needed);
                self.places.entry(((table, op), needed)).or_insert_with(|| place.clone());
            }
        }
    }

    pub fn check(&self, schema: &Schema, report: &mut Report) {
        let show = |(table, op): &Decision| {
            format!(
                "{op} `{}`",
                schema.table(*table).map(|table| table.label()).unwrap_or_default()
            )
        };
        for cycle in graph::sort(&self.edges).cycles {
            let closing = cycle.last().copied().zip(cycle.first().copied());
            if let Some(place) = closing.and_then(|edge| self.places.get(&edge)) {
                let message =
                    format!("`can` leads back to itself: {}", graph::describe(&cycle, show));
                report.error(place, message);
            }
        }
    }
}

/// The decisions that a condition on `table` asks for.
fn needs(table: TableId, condition: &Condition) -> Vec<Decision> {
    let mut needs = Vec::new();
    let mut pending = vec![(table, condition)];
    while let Some((table, condition)) = pending.pop() {
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                pending.extend(parts.iter().map(|part| (table, part)));
            }
            Condition::Not(inner) | Condition::From(_, inner) => pending.push((table, inner)),
            Condition::Related(related) => pending.push((related.table.id, &related.condition)),
            Condition::Can(op @ (Op::Update | Op::Delete)) => {
                needs.extend([(table, *op), (table, Op::Read)]);
            }
            Condition::Can(op) => needs.push((table, *op)),
            Condition::Constant(_) | Condition::Test(..) => {}
        }
    }
    needs
}
