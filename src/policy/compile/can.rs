//! Refuses rules whose `can` lookups lead back to themselves, or bring in too much.

use std::collections::{BTreeMap, HashMap};

use super::graph;
use crate::base::limits::{CAN_DEPTH, CAN_NODES};
use crate::rule::Condition;
use crate::schema::{Schema, TableId};
use crate::{Op, Ops};

type Decision = (TableId, Op);
/// A decision, and one that it needs.
pub(super) type Edge = (Decision, Decision);

/// The size of a condition.
#[derive(Clone, Copy)]
struct Extent {
    nodes: usize,
    depth: usize,
}

/// What a decision takes besides its rules: its walls and its mechanisms.
const BARE: Extent = Extent { nodes: 8, depth: 8 };

/// Which decisions each decision needs.
#[derive(Clone, Default)]
pub(super) struct CanGraph {
    edges: BTreeMap<Decision, Vec<Decision>>,
    /// Each decision's own rules, with their `can` lookups not spelt out.
    own: HashMap<Decision, Extent>,
}

/// The edges that are at fault, and what is wrong.
pub(super) struct Flaw {
    pub edges: Vec<Edge>,
    pub message: String,
    pub hint: Option<&'static str>,
}

impl CanGraph {
    /// Returns the rule's edges. A table's rules bind its heirs too.
    pub fn add(
        &mut self,
        schema: &Schema,
        table: TableId,
        ops: Ops,
        rule: &Condition,
    ) -> Vec<Edge> {
        let (needs, extent) = needs(table, rule);
        let bound = schema.heirs(table).iter().chain([&table]);
        let mut added = Vec::new();
        for decision in bound.flat_map(|table| ops.iter().map(|op| (*table, op))) {
            let own = self.own.entry(decision).or_insert(BARE);
            own.nodes += extent.nodes;
            own.depth = own.depth.max(BARE.depth + extent.depth);
            for needed in &needs {
                self.edges.entry(decision).or_default().push(*needed);
                added.push((decision, *needed));
            }
        }
        added
    }

    pub fn flaws(&self, schema: &Schema) -> Vec<Flaw> {
        let show = |(table, op): &Decision| {
            format!(
                "{op} `{}`",
                schema.table(*table).map(|table| table.label()).unwrap_or_default()
            )
        };
        let sorted = graph::sort(&self.edges);
        let too_large = sorted.cycles.is_empty().then(|| self.too_large(&sorted.order)).flatten();
        let too_large = too_large.map(|edge| Flaw {
            edges: vec![edge],
            message: format!("`can` makes the condition to {} too large", show(&edge.0)),
            hint: Some("delegate through fewer tables, or by one path to each"),
        });
        let cycles = sorted.cycles.iter().map(|cycle| Flaw {
            edges: cycle.iter().copied().zip(cycle.iter().copied().cycle().skip(1)).collect(),
            message: format!("`can` leads back to itself: {}", graph::describe(cycle, show)),
            hint: None,
        });
        too_large.into_iter().chain(cycles).collect()
    }

    /// The first edge to pass a limit. Every `can` is replaced by the whole condition that it asks
    /// about, so two paths to one table double it.
    fn too_large(&self, order: &[Decision]) -> Option<Edge> {
        let mut whole = HashMap::new();
        for decision in order {
            let (mut nodes, mut depth) = (0, 0);
            for needed in self.edges.get(decision).into_iter().flatten() {
                let extent: &Extent = whole.get(needed).unwrap_or(&BARE);
                (nodes, depth) = (nodes + extent.nodes, extent.depth.max(depth));
                if nodes > CAN_NODES || depth > CAN_DEPTH {
                    return Some((*decision, *needed));
                }
            }
            let own = self.own.get(decision).unwrap_or(&BARE);
            whole.insert(*decision, Extent { nodes: own.nodes + nodes, depth: own.depth + depth });
        }
        None
    }
}

/// The decisions that a condition on `table` asks for, and its own size.
fn needs(table: TableId, condition: &Condition) -> (Vec<Decision>, Extent) {
    let mut needs = Vec::new();
    let mut extent = Extent { nodes: 0, depth: 0 };
    let mut pending = vec![(table, condition, 1)];
    while let Some((table, condition, depth)) = pending.pop() {
        extent = Extent { nodes: extent.nodes + 1, depth: extent.depth.max(depth) };
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                pending.extend(parts.iter().map(|part| (table, part, depth + 1)));
            }
            Condition::Not(inner) | Condition::From(_, inner) | Condition::Back(_, inner) => {
                pending.push((table, inner, depth + 1))
            }
            Condition::Related(related) => {
                pending.push((related.way.table.id, &related.condition, depth + 1))
            }
            Condition::Can(op @ (Op::Update | Op::Delete)) => {
                needs.extend([(table, *op), (table, Op::Read)]);
            }
            Condition::Can(op) => needs.push((table, *op)),
            Condition::Constant(_) | Condition::Test(..) | Condition::Caller(_) => {}
        }
    }
    (needs, extent)
}
