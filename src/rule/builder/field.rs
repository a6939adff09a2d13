//! The left side of a lookup: a path, and the column at its end.

use std::marker::PhantomData;

use sea_orm::sea_query::TableRef;
use sea_orm::{ColumnTrait, EntityName, EntityTrait, Identity, RelationTrait};

use super::{Rule, Shape, Term, Terms};
use crate::Op;
use crate::rule::step;
use crate::rule::syntax::{ANCESTRY, quoted, spelled};

/// The way from a row of `E` to its related rows. [`Rule::via`] starts one.
///
/// A sea-orm relation does not carry its target's type, so a relation or column that does not
/// belong to the table reached so far compiles, and gives a rule that does not load. So does a
/// relation with an `on_condition`, which a rule cannot follow.
#[derive(Clone, Debug)]
#[must_use]
pub struct Path<E> {
    names: Vec<String>,
    table: TableRef,
    entity: PhantomData<fn() -> E>,
}

/// A column of `E` or of a related row, waiting for a lookup. [`Rule::column`] makes one.
///
/// A column of the row or of a parent is also a value, for another column's lookup: `F(...)`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Field<E> {
    keyword: String,
    entity: PhantomData<fn() -> E>,
}

impl<E: EntityTrait> Path<E> {
    pub(super) fn start() -> Self {
        Path { names: Vec::new(), table: E::default().table_ref(), entity: PhantomData }
    }

    /// Follows one more relation.
    pub fn via(&self, relation: impl RelationTrait) -> Self {
        let def = relation.def();
        let target = def.to_tbl.sea_orm_table().to_string();
        let name = if def.on_condition.is_some() {
            refused(&format!("relation {} has an on_condition", relation.name()))
        } else if !self.is_at(&def.from_tbl) {
            refused(&format!("relation {} starts at another table", relation.name()))
        } else if def.is_owner {
            spelled(&step::by(&target, &joined(&def.to_col)))
        } else if def.from_col.arity() == 1 {
            spelled(&joined(&def.from_col))
        } else {
            spelled(&step::via(&target, &joined(&def.from_col)))
        };
        self.step(name, def.to_tbl)
    }

    /// Follows the step that a [`Relation`](crate::policy::Relation) record calls `name`, by its `name`
    /// or its `reverse`, to rows of `target`.
    pub fn related(&self, name: &str, target: impl EntityTrait) -> Self {
        self.step(spelled(name), target.table_ref())
    }

    /// Goes on to the row itself and to every row above it in its tree.
    pub fn self_or_ancestor(&self) -> Self {
        self.step(ANCESTRY.to_owned(), self.table.clone())
    }

    fn step(&self, name: String, table: TableRef) -> Self {
        let names = self.names.iter().cloned().chain([name]).collect();
        Path { names, table, entity: PhantomData }
    }

    /// Starts a test of a column of the related rows.
    pub fn column<C: ColumnTrait>(&self, column: C) -> Field<E> {
        let name = column.as_str();
        if !self.is_at(&C::EntityName::default().table_ref()) {
            self.field(&refused(&format!("column {name} is of another table")))
        } else if C::iter().any(|other| other.as_str().strip_suffix("_id") == Some(name)) {
            // Beside `status_id`, a bare `status` could also be that foreign key.
            self.field(&quoted(name))
        } else {
            self.field(&spelled(name))
        }
    }

    /// The caller may do `op` to some related row.
    pub fn can(&self, op: Op) -> Rule<E> {
        self.field("can").eq(op.as_str())
    }

    /// There is a related row.
    pub fn exists(&self) -> Rule<E> {
        self.field("isnull").eq(false)
    }

    fn field(&self, last: &str) -> Field<E> {
        let names: Vec<_> = self.names.iter().map(String::as_str).chain([last]).collect();
        Field { keyword: names.join("__"), entity: PhantomData }
    }

    fn is_at(&self, table: &TableRef) -> bool {
        matches!((&self.table, table), (TableRef::Table(a, _), TableRef::Table(b, _)) if a == b)
    }
}

impl<E> From<Field<E>> for Term {
    fn from(field: Field<E>) -> Term {
        Term(format!("F({})", quoted(&field.keyword)))
    }
}

impl<E> Field<E> {
    pub(super) fn attribute(name: &str) -> Self {
        Field { keyword: format!("user.{}", spelled(name)), entity: PhantomData }
    }

    /// What lies under `key`, where this is JSON.
    pub fn key(self, key: &str) -> Self {
        Field { keyword: format!("{}__{}", self.keyword, quoted(key)), ..self }
    }

    /// Equal to `value`.
    pub fn eq(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("", value.into())
    }

    /// Different from `value`, as NULL is from every value.
    pub fn ne(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__neq", value.into())
    }

    /// Greater than `value`.
    pub fn gt(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__gt", value.into())
    }

    /// Greater than or equal to `value`.
    pub fn gte(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__gte", value.into())
    }

    /// Less than `value`.
    pub fn lt(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__lt", value.into())
    }

    /// Less than or equal to `value`.
    pub fn lte(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__lte", value.into())
    }

    /// Equal to one of `values`: a list, or a variable that holds one.
    pub fn is_in(self, values: impl Into<Terms>) -> Rule<E> {
        self.lookup("__in", values.into().0)
    }

    /// Equal to none of `values`: a list, or a variable that holds one.
    pub fn is_not_in(self, values: impl Into<Terms>) -> Rule<E> {
        self.lookup("__nin", values.into().0)
    }

    /// NULL.
    pub fn is_null(self) -> Rule<E> {
        self.lookup("__isnull", true.into())
    }

    /// Not NULL.
    pub fn is_not_null(self) -> Rule<E> {
        self.lookup("__isnotnull", true.into())
    }

    /// Contains `text`, in the same case.
    pub fn contains(self, text: impl Into<Term>) -> Rule<E> {
        self.lookup("__contains", text.into())
    }

    /// Contains `text`, in any case.
    pub fn icontains(self, text: impl Into<Term>) -> Rule<E> {
        self.lookup("__icontains", text.into())
    }

    /// Equal to `text`, in any case.
    pub fn iexact(self, text: impl Into<Term>) -> Rule<E> {
        self.lookup("__iexact", text.into())
    }

    /// An array or a JSON list that holds `value`.
    pub fn has(self, value: impl Into<Term>) -> Rule<E> {
        self.lookup("__has", value.into())
    }

    /// An array or a JSON list that holds one of `values`: a list, or a variable that holds one.
    pub fn has_any(self, values: impl Into<Terms>) -> Rule<E> {
        self.lookup("__has_any", values.into().0)
    }

    /// Starts with `text`.
    pub fn starts_with(self, text: impl Into<Term>) -> Rule<E> {
        self.lookup("__startswith", text.into())
    }

    /// Ends with `text`.
    pub fn ends_with(self, text: impl Into<Term>) -> Rule<E> {
        self.lookup("__endswith", text.into())
    }

    /// Holds the key of one of the tree's rows `roots`, or of a row below one.
    pub fn child_of(self, roots: impl Into<Terms>) -> Rule<E> {
        self.lookup("__child_of", roots.into().0)
    }

    fn lookup(self, lookup: &str, value: Term) -> Rule<E> {
        Rule::new(Shape::Q(format!("{}{lookup}={value}", self.keyword)))
    }
}

/// A name that no table has. The rule fails to load, with `reason` in its error.
pub(super) fn refused(reason: &str) -> String {
    quoted(&format!("<{reason}>"))
}

fn joined(columns: &Identity) -> String {
    columns.iter().map(ToString::to_string).collect::<Vec<_>>().join("_")
}
