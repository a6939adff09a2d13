//! Rules written in Rust. They print as rule text, so they are stored and checked like any other.

mod field;
mod term;

use std::fmt;
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Not};

use sea_orm::{ColumnTrait, EntityTrait};

pub use field::{Field, Path};
pub use term::{Now, Term, Terms, Today, Var};

use super::syntax::quoted;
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
    /// A negation, or `Exists`.
    Unary(String),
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

    /// Starts a path with the step that a [`Relation`](crate::policy::Relation) record calls `name`.
    pub fn related(name: &str, target: impl EntityTrait) -> Path<E> {
        Path::start().related(name, target)
    }

    /// Starts a path to the row itself and to every row above it in its tree.
    pub fn self_or_ancestor() -> Path<E> {
        Path::start().self_or_ancestor()
    }

    /// Starts a test of the caller's attribute `name`, which is the same for every row.
    pub fn attribute(name: &str) -> Field<E> {
        Field::attribute(name)
    }

    /// Some row of the entity `T` meets `rule`. A [`Field`] of `E`, as a value in it, ties the two.
    ///
    /// ```
    #[doc = include_str!("entities.txt")]
    /// use rowguard::rule::Rule;
    ///
    /// let owner = Rule::column(lead::Column::OwnerId);
    /// let rule = Rule::<lead::Entity>::exists(Rule::column(member::Column::UserId).eq(owner));
    /// assert_eq!(rule.to_string(), r#"Exists("member", Q(user_id=F("owner_id")))"#);
    /// # }
    /// ```
    pub fn exists<T: EntityTrait>(rule: Rule<T>) -> Self {
        let entity = T::default();
        let names: Vec<_> = entity.schema_name().into_iter().chain([entity.table_name()]).collect();
        Rule::new(Shape::Unary(format!("Exists({}, {rule})", quoted(&names.join(".")))))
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
        Rule::new(Shape::Unary(match self.shape {
            Shape::And(text) | Shape::Or(text) => format!("~({text})"),
            _ => format!("~{self}"),
        }))
    }
}

impl<E> From<Rule<E>> for String {
    fn from(rule: Rule<E>) -> String {
        match rule.shape {
            Shape::Q(_) => rule.to_string(),
            Shape::Unary(text) | Shape::And(text) | Shape::Or(text) => text,
        }
    }
}

impl<E> fmt::Display for Rule<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.shape {
            Shape::Q(keywords) => write!(f, "Q({keywords})"),
            Shape::Unary(text) | Shape::And(text) | Shape::Or(text) => f.write_str(text),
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
