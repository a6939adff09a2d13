//! Rules written in Rust. They print as rule text, so they are stored and checked like any other.

mod field;
mod term;

use std::fmt;
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Not};

use sea_orm::{ColumnTrait, EntityTrait};

pub use field::{Field, Path};
pub use term::{Term, Terms, Today, Var};

use crate::Op;

/// A rule about the rows of the entity `E`.
///
/// Combine rules with `&`, `|` and `!`. A rule converts to its text, which a policy checks against
/// the schema when it loads. Rules about different entities cannot be combined:
///
/// ```compile_fail,E0308
#[doc = include_str!("entities.txt")]
/// use rowguard::rule::Rule;
///
/// let rule = Rule::column(lead::Column::Id).eq(1) | Rule::column(team::Column::Id).eq(1);
/// # }
/// ```
#[must_use]
pub struct Rule<E> {
    shape: Shape,
    entity: PhantomData<fn() -> E>,
}

/// Rule text, by its outermost operator. Text and not a tree, so that printing never recurses.
#[derive(Clone)]
enum Shape {
    /// The keywords of one `Q`.
    Q(String),
    Not(String),
    And(String),
    Or(String),
}

impl<E: EntityTrait> Rule<E> {
    /// Starts a test of one of the row's own columns.
    pub fn column<C: ColumnTrait<EntityName = E>>(column: C) -> Field<E> {
        Path::start().column(column)
    }

    /// Starts a path to related rows.
    ///
    /// ```
    #[doc = include_str!("entities.txt")]
    /// use rowguard::rule::{Rule, Var};
    ///
    /// let rule = Rule::<lead::Entity>::via(lead::Relation::Team)
    ///     .via(team::Relation::Member)
    ///     .column(member::Column::UserId)
    ///     .eq(Var::UserId);
    /// assert_eq!(rule.to_string(), "Q(team_id__member_by_team_id__user_id=uid)");
    /// # }
    /// ```
    pub fn via(relation: E::Relation) -> Path<E> {
        Path::start().via(relation)
    }

    /// The caller may do `op` to the row itself.
    pub fn can(op: Op) -> Self {
        Path::start().can(op)
    }

    /// Holds for every row: `Q()`.
    pub fn always() -> Self {
        Rule::new(Shape::Q(String::new()))
    }

    /// All of `tests` hold, and those that pass through the same to-many relation hold for the
    /// same related row. With `&`, each could be met by a different one.
    ///
    /// Each test must be a plain lookup. One made with `&`, `|` or `!` gives a rule that does not
    /// load.
    ///
    /// ```
    #[doc = include_str!("entities.txt")]
    /// use rowguard::rule::{Rule, Var};
    ///
    /// let members = Rule::<team::Entity>::via(team::Relation::Member);
    /// let leads_the_team = Rule::same_row([
    ///     members.column(member::Column::UserId).eq(Var::UserId),
    ///     members.column(member::Column::Role).eq("lead"),
    /// ]);
    /// assert_eq!(
    ///     leads_the_team.to_string(),
    ///     r#"Q(member_by_team_id__user_id=uid, member_by_team_id__role="lead")"#,
    /// );
    /// # }
    /// ```
    pub fn same_row(tests: impl IntoIterator<Item = Self>) -> Self {
        let keywords = tests.into_iter().map(|test| match test.shape {
            Shape::Q(keywords) => keywords,
            _ => format!("{}=True", field::refused("same_row takes only plain lookups")),
        });
        let keywords: Vec<_> = keywords.filter(|each| !each.is_empty()).collect();
        Rule::new(Shape::Q(keywords.join(", ")))
    }
}

impl<E> Rule<E> {
    fn new(shape: Shape) -> Self {
        Rule { shape, entity: PhantomData }
    }

    /// The text as an operand of `&`.
    fn into_factor(self) -> String {
        match self.shape {
            Shape::Or(text) => format!("({text})"),
            _ => self.into(),
        }
    }
}

impl<E> BitAnd for Rule<E> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        let mut text = self.into_factor();
        text.extend([" & ", &other.into_factor()]);
        Rule::new(Shape::And(text))
    }
}

impl<E> BitOr for Rule<E> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        let mut text = String::from(self);
        text.extend([" | ", &String::from(other)]);
        Rule::new(Shape::Or(text))
    }
}

impl<E> Not for Rule<E> {
    type Output = Self;

    fn not(self) -> Self {
        Rule::new(Shape::Not(match self.shape {
            Shape::And(text) | Shape::Or(text) => format!("~({text})"),
            _ => format!("~{self}"),
        }))
    }
}

impl<E> From<Rule<E>> for String {
    fn from(rule: Rule<E>) -> String {
        match rule.shape {
            Shape::Q(_) => rule.to_string(),
            Shape::Not(text) | Shape::And(text) | Shape::Or(text) => text,
        }
    }
}

impl<E> fmt::Display for Rule<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.shape {
            Shape::Q(keywords) => write!(f, "Q({keywords})"),
            Shape::Not(text) | Shape::And(text) | Shape::Or(text) => f.write_str(text),
        }
    }
}

impl<E> fmt::Debug for Rule<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rule({self})")
    }
}

impl<E> Clone for Rule<E> {
    fn clone(&self) -> Self {
        Rule::new(self.shape.clone())
    }
}
