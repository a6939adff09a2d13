//! What can be named from one place in a statement.

use super::bound::ColumnId;
use crate::sql::syntax::{Cte, CteId, ListId, RelationId};

/// What a `FROM`, or part of one, lets a name refer to.
#[derive(Clone, Default)]
pub(super) struct Namespace {
    /// Those that can qualify a name.
    pub relations: Vec<RelationId>,
    /// The columns that a bare name can mean, in the order of `*`.
    pub entries: Vec<Entry>,
    /// The relations inside SQLite's joins in brackets, twice if that is inside another.
    pub bracketed: Vec<RelationId>,
    /// The columns of `USING`, each with the first relation of the factor before its join.
    pub using: Vec<(RelationId, ColumnId)>,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub column: ColumnId,
    /// It is a column of `USING`, and stands for that of either side.
    pub merged: bool,
}

/// Frames, from the innermost outwards.
#[derive(Clone, Copy)]
pub(super) struct Scope<'s, 'a>(Option<(Frame<'s, 'a>, &'s Scope<'s, 'a>)>);

#[derive(Clone, Copy)]
pub(super) enum Frame<'s, 'a> {
    /// The tables of one query. Its list is there where the clause may see it.
    Tables(&'s Namespace, Option<(ListId, Clause)>),
    With(&'a [Cte]),
    /// The start of a common table expression whose outer names depend on where it is used.
    InPlace(CteId),
}

/// Where in its select a name stands, or the subquery that holds it does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    List,
    Where,
    Group,
    Having,
    Order,
    /// The order of a set operation, which has only its columns' names to go by.
    OrderOfResult,
}

impl<'s, 'a> Scope<'s, 'a> {
    pub const ROOT: Scope<'static, 'static> = Scope(None);

    pub fn with(&'s self, frame: Frame<'s, 'a>) -> Self {
        Scope(Some((frame, self)))
    }

    pub fn over(&'s self, tables: &'s Namespace) -> Self {
        self.with(Frame::Tables(tables, None))
    }

    /// Each frame, with the scope that starts at it.
    pub fn frames(&'s self) -> impl Iterator<Item = (Frame<'s, 'a>, &'s Scope<'s, 'a>)> {
        let scopes = std::iter::successors(Some(self), |scope| Some(scope.0?.1));
        scopes.filter_map(|scope| Some((scope.0?.0, scope)))
    }

    pub fn namespaces(&'s self) -> impl Iterator<Item = &'s Namespace> {
        self.frames().filter_map(|(frame, _)| match frame {
            Frame::Tables(tables, _) => Some(tables),
            Frame::With(_) | Frame::InPlace(_) => None,
        })
    }

    pub fn relations(&'s self) -> impl Iterator<Item = RelationId> {
        self.namespaces().flat_map(|tables| tables.relations.iter().copied())
    }
}

impl Namespace {
    /// Such a join passes on the `rowid` of its own tables, but not of those in a join inside it.
    pub fn shows_system_columns(&self, relation: RelationId) -> bool {
        self.bracketed.iter().filter(|id| **id == relation).nth(1).is_none()
    }

    pub fn append(&mut self, mut other: Namespace) {
        self.bracketed.extend(&other.bracketed);
        self.using.append(&mut other.using);
        self.relations.append(&mut other.relations);
        self.entries.append(&mut other.entries);
    }
}
