//! The one tree that every mechanism lowers to.

use std::sync::Arc;

use crate::Op;
use crate::schema::{Column, ColumnType, Dialect, Scalar, Table};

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
    /// The caller may do this to the row. `decide` replaces it with that operation's condition.
    Can(Op),
    /// Remembers where a part came from, for messages and explanations.
    From(Arc<Source>, Box<Condition>),
}

/// Some row of `table` is joined to this one and meets `condition`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Related {
    pub table: Arc<Table>,
    /// Pairs of this row's column and the related row's.
    pub on: Vec<(Arc<Column>, Arc<Column>)>,
    pub condition: Condition,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Predicate {
    IsNull,
    /// Equal to the operand's one value.
    Equals(Operand),
    /// Equal to one of the operand's values.
    In(Operand),
    Compare(Comparison, Operand),
    Matches(TextMatch, Operand),
    /// The key of one of the operand's rows in the tree, or of a row below one.
    Within(Tree, Operand),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TextMatch {
    Contains,
    ContainsAnyCase,
    StartsWith,
    EndsWith,
}

/// A table whose rows point at their parents.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tree {
    pub table: Arc<Table>,
    pub key: Arc<Column>,
    pub parent: Arc<Column>,
    /// What a row must meet to be part of the tree.
    pub among: Box<Condition>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operand {
    /// Values from the policy, already in the column's type.
    Fixed(Arc<[Scalar]>),
    /// Read when the statement is sent.
    Clock(Moment),
    /// Something about the caller. `decide` replaces it with a slot, or settles the test.
    Caller(Variable),
    /// The position of a caller's values, and how many there are.
    Slot(usize, Size),
}

/// How many values a slot holds, rounded up so that callers with similar lists share a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Size {
    Empty,
    /// One parameter for each value, the last repeated to fill the number.
    UpTo(usize),
    /// Too many for a parameter each: all are bound as one JSON array.
    Packed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Now,
    /// Midnight of today's UTC date, moved by months and then by days.
    Today {
        months: i32,
        days: i64,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Variable {
    UserId,
    /// The first active company.
    CompanyId,
    CompanyIds,
    ContactId,
    TenantId,
    /// `user.<name>`.
    Attribute(String),
    /// The tenants that the caller's tier reaches.
    Tenants,
    /// The scopes that the caller holds.
    Scopes,
    RequestScope,
    /// The caller and their groups, as a share names them.
    Grantees,
}

/// A variable, in the form in which a condition uses it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Need {
    pub variable: Variable,
    pub ty: ColumnType,
    pub list: bool,
}

/// Where a part of a condition came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    /// A phrase such as "rule `task_own` (Change own tasks only)".
    pub label: String,
    /// What to tell a caller whom this part refuses.
    pub message: Option<String>,
}

impl Related {
    /// Whether the related rows are those whose foreign key refers to this row.
    pub fn leads_to_children(&self) -> bool {
        let flipped = || self.on.iter().map(|(own, other)| (other.clone(), own.clone()));
        self.table.foreign_keys.iter().any(|key| key.columns.iter().cloned().eq(flipped()))
    }
}

impl Need {
    /// What a test asks about the caller, if it asks anything.
    pub fn of(condition: &Condition) -> Option<Need> {
        let Condition::Test(column, predicate) = condition else { return None };
        let Operand::Caller(variable) = predicate.operand()? else { return None };
        Some(Need {
            variable: variable.clone(),
            ty: column.ty.clone(),
            list: predicate.takes_list(),
        })
    }
}

impl Size {
    pub fn of(count: usize, dialect: Dialect) -> Size {
        // PostgreSQL cannot estimate what a packed list matches, and plans badly for a broad one.
        let listed = if dialect == Dialect::Postgres { 512 } else { 32 };
        match count {
            0 => Size::Empty,
            _ if count <= listed => Size::UpTo(count.next_power_of_two()),
            _ => Size::Packed,
        }
    }
}

impl Operand {
    pub fn one(value: Scalar) -> Operand {
        Operand::Fixed(Arc::new([value]))
    }
}

impl Predicate {
    pub fn operand(&self) -> Option<&Operand> {
        match self {
            Predicate::IsNull => None,
            Predicate::Equals(operand)
            | Predicate::In(operand)
            | Predicate::Compare(_, operand)
            | Predicate::Matches(_, operand)
            | Predicate::Within(_, operand) => Some(operand),
        }
    }

    /// The same test against another operand.
    pub fn against(&self, operand: Operand) -> Predicate {
        match self {
            Predicate::IsNull => Predicate::IsNull,
            Predicate::Equals(_) => Predicate::Equals(operand),
            Predicate::In(_) => Predicate::In(operand),
            Predicate::Compare(how, _) => Predicate::Compare(*how, operand),
            Predicate::Matches(how, _) => Predicate::Matches(*how, operand),
            Predicate::Within(tree, _) => Predicate::Within(tree.clone(), operand),
        }
    }

    /// Whether the operand may hold several values.
    pub fn takes_list(&self) -> bool {
        matches!(self, Predicate::In(_) | Predicate::Within(..))
    }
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

    pub fn related(
        table: Arc<Table>,
        on: Vec<(Arc<Column>, Arc<Column>)>,
        condition: Condition,
    ) -> Condition {
        match condition.constant() {
            Some(false) => condition,
            _ => Condition::Related(Box::new(Related { table, on, condition })),
        }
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
            Condition::Not(inner) | Condition::From(_, inner) => inner.walk(visit),
            Condition::Related(related) => related.condition.walk(visit),
            Condition::Test(_, Predicate::Within(tree, _)) => tree.among.walk(visit),
            Condition::Constant(_) | Condition::Test(..) | Condition::Can(_) => {}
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

    /// The columns of the row itself that the answer depends on.
    pub fn own_columns(&self) -> Vec<&Arc<Column>> {
        match self {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().flat_map(Condition::own_columns).collect()
            }
            Condition::Not(inner) | Condition::From(_, inner) => inner.own_columns(),
            Condition::Related(related) => related.on.iter().map(|(own, _)| own).collect(),
            Condition::Test(column, _) => vec![column],
            Condition::Constant(_) | Condition::Can(_) => Vec::new(),
        }
    }

    /// The tables whose other rows the answer depends on.
    pub fn tables(&self) -> Vec<&Arc<Table>> {
        let mut tables = Vec::new();
        self.walk(&mut |node| match node {
            Condition::Related(related) => tables.push(&related.table),
            Condition::Test(_, Predicate::Within(tree, _)) => tables.push(&tree.table),
            _ => {}
        });
        tables
    }
}
