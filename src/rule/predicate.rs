//! What a test asks of one cell, and what it compares the cell with.

use std::sync::Arc;

use super::{Condition, Variable};
use crate::schema::{Column, ColumnType, Dialect, Scalar, Table};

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
    /// A list, of which an item is equal to the operand's one value.
    Holds(Operand),
    /// A list, of which an item is equal to one of the operand's values.
    HoldsAny(Operand),
    /// A JSON document, of which a part passes the test.
    Inside(JsonPart, Box<Predicate>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Comparison {
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TextMatch {
    Contains,
    ContainsAnyCase,
    StartsWith,
    EndsWith,
    /// The whole text. Two letters are the same if both their cases are.
    IsAnyCase,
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

/// What lies under some keys of a JSON document.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct JsonPart {
    /// None holds `"`, `\` or a control character.
    pub keys: Arc<[String]>,
    /// What it, or each item of it, is read as. A value of another kind counts as NULL.
    /// `None` in a test for NULL.
    pub kind: Option<JsonKind>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum JsonKind {
    /// A number, against whole ones. SQLite would compare those as floats if they were decimals.
    Integer,
    Decimal,
    Text,
    Boolean,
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
    /// A column of the row that lies this many steps back.
    Cell(usize, Arc<Column>),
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
    Now {
        minutes: i64,
    },
    /// Midnight of today's UTC date, moved by months and then by days.
    Today {
        months: i32,
        days: i64,
    },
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

impl Comparison {
    /// With a space on each side.
    pub fn operator(self) -> &'static str {
        match self {
            Comparison::Greater => " > ",
            Comparison::GreaterOrEqual => " >= ",
            Comparison::Less => " < ",
            Comparison::LessOrEqual => " <= ",
        }
    }
}

impl TextMatch {
    pub fn ignores_case(self) -> bool {
        matches!(self, TextMatch::ContainsAnyCase | TextMatch::IsAnyCase)
    }

    /// Whether two letters are one to [`TextMatch::IsAnyCase`].
    pub fn is_same_letter(one: char, other: char) -> bool {
        one.to_lowercase().eq(other.to_lowercase()) && one.to_uppercase().eq(other.to_uppercase())
    }
}

impl JsonKind {
    pub const ALL: [JsonKind; 4] =
        [JsonKind::Integer, JsonKind::Decimal, JsonKind::Text, JsonKind::Boolean];

    /// The kind of a value, which is one that JSON can hold.
    pub fn of(value: &Scalar) -> JsonKind {
        match value {
            Scalar::Integer(_) => JsonKind::Integer,
            Scalar::Decimal(_) | Scalar::Float(_) => JsonKind::Decimal,
            Scalar::Boolean(_) => JsonKind::Boolean,
            _ => JsonKind::Text,
        }
    }

    /// A column that holds what is read as this kind.
    pub fn column(self) -> Column {
        let (ty, native) = match self {
            JsonKind::Integer => (ColumnType::Integer, "bigint"),
            JsonKind::Decimal => (ColumnType::Decimal, "numeric"),
            JsonKind::Text => (ColumnType::Text, "text"),
            JsonKind::Boolean => (ColumnType::Boolean, "boolean"),
        };
        Column { nullable: true, ..Column::new("value", ty, native) }
    }
}

impl Predicate {
    /// The test itself, whether of a cell or of a part of one.
    pub fn proper(&self) -> &Predicate {
        match self {
            Predicate::Inside(_, inner) => inner,
            other => other,
        }
    }

    /// Whether it asks about the items of a list.
    pub fn is_of_items(&self) -> bool {
        matches!(self.proper(), Predicate::Holds(_) | Predicate::HoldsAny(_))
    }

    /// Whether the operand may hold several values.
    pub fn takes_list(&self) -> bool {
        matches!(self.proper(), Predicate::In(_) | Predicate::Within(..) | Predicate::HoldsAny(_))
    }

    /// The kinds of JSON value that it can be asked of.
    pub fn json_kinds(&self) -> &'static [JsonKind] {
        match self.proper() {
            Predicate::Matches(..) => &[JsonKind::Text],
            Predicate::Compare(..) => &[JsonKind::Integer, JsonKind::Decimal, JsonKind::Text],
            _ => &JsonKind::ALL,
        }
    }

    pub fn operand(&self) -> Option<&Operand> {
        match self {
            Predicate::IsNull => None,
            Predicate::Equals(operand)
            | Predicate::In(operand)
            | Predicate::Compare(_, operand)
            | Predicate::Matches(_, operand)
            | Predicate::Within(_, operand)
            | Predicate::Holds(operand)
            | Predicate::HoldsAny(operand) => Some(operand),
            Predicate::Inside(_, inner) => inner.operand(),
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
            Predicate::Holds(_) => Predicate::Holds(operand),
            Predicate::HoldsAny(_) => Predicate::HoldsAny(operand),
            Predicate::Inside(part, inner) => {
                Predicate::Inside(part.clone(), Box::new(inner.against(operand)))
            }
        }
    }
}
