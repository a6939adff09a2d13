//! The one tree that every mechanism lowers to.

use std::sync::Arc;

use super::{Operand, Predicate, Question, Size, Way};
use crate::Op;
use crate::schema::{Column, Table};

/// A yes-or-no question about one row of a table.
///
/// It has two values. A test of a NULL column is false, so its negation is true. What is unknown
/// about the caller is settled before any SQL is written, in whichever way does not grant.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Condition {
    Constant(bool),
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Test(Arc<Column>, Predicate),
    Related(Box<Related>),
    /// Asks about the row that lies this many steps back, and is itself a step.
    Back(usize, Box<Condition>),
    /// Asks about the caller alone. `decide` replaces it with the answer.
    Caller(Arc<Question>),
    /// The caller may do this to the row. `decide` replaces it with that operation's condition.
    Can(Op),
    /// Remembers where a part came from, for messages and explanations.
    From(Arc<Source>, Box<Condition>),
}

/// Some row at the end of `way` meets `condition`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Related {
    pub way: Way,
    pub condition: Condition,
}

/// Where a part of a condition came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    /// A phrase such as "rule `task_own` (Change own tasks only)".
    pub label: String,
    /// What to tell a caller whom this part refuses.
    pub message: Option<String>,
}

impl Condition {
    pub const TRUE: Condition = Condition::Constant(true);
    pub const FALSE: Condition = Condition::Constant(false);

    /// True where every part is, and so for no parts.
    pub fn all(parts: impl IntoIterator<Item = Condition>) -> Condition {
        Condition::combine(parts, true)
    }

    /// True where some part is, and so false for no parts.
    pub fn any(parts: impl IntoIterator<Item = Condition>) -> Condition {
        Condition::combine(parts, false)
    }

    /// `neutral` is the constant that changes nothing: true in an AND, false in an OR.
    fn combine(parts: impl IntoIterator<Item = Condition>, neutral: bool) -> Condition {
        let mut kept = Vec::new();
        for part in parts {
            match part {
                Condition::All(inner) if neutral => kept.extend(inner),
                Condition::Any(inner) if !neutral => kept.extend(inner),
                part => match part.constant() {
                    Some(value) if value == neutral => {}
                    // Kept whole, so that its source can say what settled the matter.
                    Some(_) => return part,
                    None => kept.push(part),
                },
            }
        }
        match kept.len() {
            0 | 1 => kept.pop().unwrap_or(Condition::Constant(neutral)),
            _ if neutral => Condition::All(kept),
            _ => Condition::Any(kept),
        }
    }

    pub fn negated(self) -> Condition {
        match (self.constant(), self) {
            (Some(value), _) => Condition::Constant(!value),
            (None, Condition::Not(inner)) => *inner,
            (None, other) => Condition::Not(Box::new(other)),
        }
    }

    pub fn test(column: &Arc<Column>, predicate: Predicate) -> Condition {
        match predicate.operand() {
            Some(Operand::Fixed(values)) if values.is_empty() => Condition::FALSE,
            Some(Operand::Slot(_, Size::Empty)) => Condition::FALSE,
            _ => Condition::Test(column.clone(), predicate),
        }
    }

    /// `self`, asked of the row that lies this many steps back.
    pub fn back(self, steps: usize) -> Condition {
        if self.constant().is_some() { self } else { Condition::Back(steps, Box::new(self)) }
    }

    pub fn labelled(self, label: impl Into<String>, message: Option<String>) -> Condition {
        Condition::From(Arc::new(Source { label: label.into(), message }), Box::new(self))
    }

    /// The answer, where it is the same for every row.
    pub fn constant(&self) -> Option<bool> {
        match self {
            Condition::Constant(value) => Some(*value),
            Condition::From(_, inner) => inner.constant(),
            _ => None,
        }
    }

    pub fn is_true(&self) -> bool {
        self.constant() == Some(true)
    }

    pub fn is_false(&self) -> bool {
        self.constant() == Some(false)
    }

    /// The parts that must all hold.
    pub fn conjuncts(&self) -> &[Condition] {
        match self {
            Condition::All(parts) => parts,
            other if other.is_true() => &[],
            other => std::slice::from_ref(other),
        }
    }

    /// What is left to check of a row that is known to meet `known`.
    pub fn given(&self, known: &Condition) -> Condition {
        let known = known.conjuncts();
        Condition::all(self.conjuncts().iter().filter(|part| !known.contains(part)).cloned())
    }

    /// Calls `visit` on this node and on every node below it, those about related rows included.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Condition)) {
        visit(self);
        match self {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| part.walk(visit));
            }
            Condition::Not(inner) | Condition::From(_, inner) | Condition::Back(_, inner) => {
                inner.walk(visit);
            }
            Condition::Related(related) => {
                related.way.when.walk(visit);
                related.condition.walk(visit);
            }
            Condition::Test(_, Predicate::Within(tree, _)) => tree.among.walk(visit),
            Condition::Constant(_)
            | Condition::Test(..)
            | Condition::Can(_)
            | Condition::Caller(_) => {}
        }
    }

    /// Where its outermost parts came from, in their order.
    pub fn sources(&self) -> Vec<&Source> {
        let (mut sources, mut parts) = (Vec::new(), vec![self]);
        while let Some(part) = parts.pop() {
            match part {
                Condition::From(source, _) => sources.push(&**source),
                Condition::Any(inner) | Condition::All(inner) => parts.extend(inner.iter().rev()),
                _ => {}
            }
        }
        sources
    }

    /// The tables whose other rows the answer depends on.
    pub fn tables(&self) -> Vec<&Arc<Table>> {
        let mut tables = Vec::new();
        self.walk(&mut |node| match node {
            Condition::Related(related) => tables.push(&related.way.table),
            Condition::Test(_, Predicate::Within(tree, _)) => tables.push(&tree.table),
            _ => {}
        });
        tables
    }

    /// Whether it searches a table, or the items of a list.
    pub fn searches(&self) -> bool {
        let mut lists = false;
        self.walk(&mut |node| {
            lists |= matches!(node, Condition::Test(_, it) if it.is_of_items());
        });
        lists || !self.tables().is_empty()
    }
}
