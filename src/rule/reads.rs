//! The columns that a condition reads, and of which rows.

use std::sync::Arc;

use super::{Condition, Operand, Predicate, WayKind};
use crate::schema::{Column, Table};

/// The row of which a column is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Whose<'a> {
    /// The one that the condition is about.
    Own,
    Related(&'a Table),
    /// One of the tree that `child_of` searches.
    Node(&'a Table),
    /// One from which steps led to the condition's own, where that is only part of a rule.
    Earlier,
}

impl Condition {
    /// Every column that the answer depends on.
    pub fn reads(&self) -> Vec<(Whose<'_>, &Arc<Column>)> {
        let mut reader = Reader { rows: vec![Whose::Own], found: Vec::new() };
        reader.read(self);
        reader.found
    }

    /// Those of the row itself.
    pub fn own_columns(&self) -> Vec<&Arc<Column>> {
        let own = self.reads().into_iter().filter(|(whose, _)| *whose == Whose::Own);
        own.map(|(_, column)| column).collect()
    }

    /// Whether it has no meaning without the steps that led to its row.
    pub fn looks_back(&self) -> bool {
        self.reads().iter().any(|(whose, _)| *whose == Whose::Earlier)
    }
}

struct Reader<'a> {
    /// The row after each step so far.
    rows: Vec<Whose<'a>>,
    found: Vec<(Whose<'a>, &'a Arc<Column>)>,
}

impl<'a> Reader<'a> {
    fn back(&self, steps: usize) -> Whose<'a> {
        self.rows.iter().rev().nth(steps).copied().unwrap_or(Whose::Earlier)
    }

    fn at(&mut self, row: Whose<'a>, condition: &'a Condition) {
        self.rows.push(row);
        self.read(condition);
        self.rows.pop();
    }

    fn read(&mut self, condition: &'a Condition) {
        let here = self.back(0);
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| self.read(part));
            }
            Condition::Not(inner) | Condition::From(_, inner) => self.read(inner),
            Condition::Back(steps, inner) => self.at(self.back(*steps), inner),
            Condition::Test(column, predicate) => {
                self.found.push((here, column));
                if let Some(Operand::Cell(steps, other)) = predicate.operand() {
                    self.found.push((self.back(*steps), other));
                }
                if let Predicate::Within(tree, _) = predicate {
                    let node = Whose::Node(&tree.table);
                    self.found.extend([(node, &tree.key), (node, &tree.parent)]);
                    self.at(node, &tree.among);
                }
            }
            Condition::Related(related) => {
                let (way, there) = (&related.way, Whose::Related(&related.way.table));
                for (own, other) in &way.on {
                    self.found.extend([(here, own), (there, other)]);
                    self.found.extend((way.kind == WayKind::Ancestors).then_some((there, own)));
                }
                self.at(if way.leads_to_parent() { here } else { there }, &way.when);
                self.at(there, &related.condition);
            }
            Condition::Constant(_) | Condition::Can(_) | Condition::Caller(_) => {}
        }
    }
}
