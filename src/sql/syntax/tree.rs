//! A statement as rowguard understands it. Later stages keep what they learn in tables of their
//! own, under the ids that are given out here.

use super::expr::Expr;
use super::ident::Ident;
use crate::Op;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::sql) struct NameId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::sql) struct RelationId(pub usize);

/// Of a select list, a `RETURNING` list or `VALUES`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) struct ListId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) struct CteId(pub usize);

pub(in crate::sql) struct Tree {
    pub statement: Statement,
    pub names: Vec<Name>,
    pub ids: Ids,
    pub holds: Holds,
    pub aggregates: Vec<Aggregate>,
}

/// The names in the arguments of one call of an aggregate.
pub(in crate::sql) struct Aggregate {
    /// Those that are in no subquery of the arguments.
    pub direct: Vec<NameId>,
    pub all: std::ops::Range<usize>,
}

/// How many ids of each kind there are.
#[derive(Default)]
pub(in crate::sql) struct Ids {
    pub relations: usize,
    pub lists: usize,
    pub ctes: usize,
}

/// What is anywhere in a statement.
#[derive(Clone, Copy, Default)]
pub(in crate::sql) struct Holds {
    pub subquery: bool,
    pub outer_join: bool,
    /// `MIN` or `MAX`.
    pub extreme: bool,
    pub window: bool,
    pub row_lock: bool,
    /// A function that is merely allowed.
    pub calls_application: bool,
    /// MariaDB's `LAST_VALUE(a, b)`, which is no window function.
    pub last_argument: bool,
    /// `(a, b) IN (SELECT ...)`.
    pub row_in_subquery: bool,
    pub match_operator: bool,
}

pub(in crate::sql) enum Statement {
    Read(Box<Query>),
    Write(Option<With>, Box<Write>),
}

pub(in crate::sql) struct Name {
    /// Its table's name, and before that the table's namespace.
    pub qualifier: Vec<Ident>,
    pub part: Part,
    pub within: Within,
}

/// The end of a name.
pub(in crate::sql) enum Part {
    Column(Ident),
    /// A literal, unless a column has its name.
    Literal(Ident),
    /// The column in MySQL's `VALUES(column)`.
    Proposed(Ident),
    /// A `*` that stands for each column.
    Columns,
    /// A `*` that stands for the row as one value.
    Row,
    /// Nothing, as in `FOR UPDATE OF t`.
    Relation,
}

/// What a name stands directly in, where that changes what it can mean.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::sql) enum Within {
    #[default]
    Expression,
    Aggregate,
    /// The `PARTITION BY` or `ORDER BY` of a window.
    Window,
    /// It is a whole key of that `ORDER BY`.
    WindowKey,
    /// It is a whole key of `GROUP BY`, or of one of its sets.
    GroupKey,
}

pub(in crate::sql) struct Query {
    pub with: Option<With>,
    pub body: Body,
    pub order: Vec<SortKey>,
    pub limit: Limit,
    pub locks: Vec<RowLock>,
}

pub(in crate::sql) enum Body {
    Select(Box<Select>),
    /// A query in brackets.
    Nested(Box<Query>),
    /// The first operand, and each of the others after its operator.
    Compound(Box<Body>, Vec<(String, Body)>),
    Values(Values),
    Write(Box<Write>),
}

pub(in crate::sql) struct With {
    pub recursive: bool,
    pub ctes: Vec<Cte>,
}

pub(in crate::sql) struct Cte {
    pub id: CteId,
    pub alias: Alias,
    /// `MATERIALIZED ` or the like.
    pub hint: &'static str,
    pub query: Query,
    /// The ids of all in that query.
    pub relations: std::ops::Range<usize>,
    /// `SEARCH` and `CYCLE`, as they are sent, and the columns that they add.
    pub traversal: String,
    pub added: Vec<Ident>,
}

pub(in crate::sql) struct Values {
    pub id: ListId,
    pub names: Vec<String>,
    /// `(` or `ROW(`.
    pub opening: &'static str,
    pub rows: Vec<Vec<Expr>>,
}

pub(in crate::sql) struct Select {
    pub distinct: Distinct,
    /// Each with a space after it.
    pub modifiers: String,
    pub list: List,
    pub from: Vec<Joined>,
    pub filter: Option<Filter>,
    pub groups: Vec<Expr>,
    pub rollup: bool,
    pub having: Option<Expr>,
    /// Each is `name AS (...)`.
    pub windows: Vec<Expr>,
}

pub(in crate::sql) enum Distinct {
    No,
    Rows,
    On(Vec<Expr>),
}

pub(in crate::sql) struct List {
    pub id: ListId,
    pub items: Vec<Item>,
}

pub(in crate::sql) enum Item {
    Value(Expr, Label),
    /// `*` or `t.*`.
    Columns(NameId),
}

/// What the database calls an item.
pub(in crate::sql) enum Label {
    Alias(Ident),
    /// The name of the column, or the function, that it is.
    Implied(String),
    /// Its text. As a subquery's column it may have a name instead.
    Text(String, Option<String>),
    /// The name of the first column of the subquery that it is.
    Subquery(ListId),
}

pub(in crate::sql) struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    /// All that follows the expression.
    pub options: String,
}

/// `LIMIT`, `OFFSET` and `FETCH`.
#[derive(Default)]
pub(in crate::sql) struct Limit {
    /// Each number, with the text on either side.
    pub parts: Vec<(&'static str, Option<Expr>, &'static str)>,
    /// The positions of the count and the offset among those, if it is `LIMIT n [OFFSET m]`.
    pub page: Option<(usize, Option<usize>)>,
    pub has_limit: bool,
}

pub(in crate::sql) struct RowLock {
    pub strength: &'static str,
    pub of: Vec<NameId>,
    pub wait: Option<&'static str>,
}

/// A `WHERE`, and the parts of it that must all hold.
pub(in crate::sql) struct Filter {
    pub expr: Expr,
    pub conjuncts: Vec<Conjunct>,
}

pub(in crate::sql) enum Conjunct {
    Equal([Side; 2]),
    /// The column is one of a list's values.
    Among(NameId),
    /// The search that starts with this name finds the row.
    Search(NameId),
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Side {
    Name(NameId),
    /// A row of values that starts with this name.
    Row(NameId),
    Constant,
    Other,
}

/// A factor, and those that are joined to it.
pub(in crate::sql) struct Joined {
    pub first: Factor,
    pub joins: Vec<Join>,
}

pub(in crate::sql) struct Join {
    pub keyword: &'static str,
    pub kind: JoinKind,
    pub factor: Factor,
    pub constraint: Constraint,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

pub(in crate::sql) enum Constraint {
    None,
    On(Expr),
    Using(Vec<Ident>),
    Natural,
}

pub(in crate::sql) struct Factor {
    pub id: RelationId,
    pub source: Source,
    pub alias: Option<Alias>,
}

pub(in crate::sql) struct Alias {
    pub name: Ident,
    pub columns: Vec<Ident>,
    /// One for each column, where a function's result needs them.
    pub types: Vec<String>,
}

pub(in crate::sql) enum Source {
    Named(Named),
    Dual,
    Function(Function),
    Derived {
        lateral: bool,
        query: Box<Query>,
    },
    /// A join in brackets.
    Nested(Box<Joined>),
}

/// A table or a common table expression.
pub(in crate::sql) struct Named {
    pub parts: Vec<Ident>,
    /// `ONLY `, or nothing.
    pub only: &'static str,
    /// Index hints and sampling, which follow the alias.
    pub hints: Expr,
}

pub(in crate::sql) struct Function {
    pub namespace: Option<String>,
    pub name: String,
    /// It is no application's.
    pub pure: bool,
    /// From `LATERAL` to `WITH ORDINALITY`.
    pub call: Expr,
    pub arguments: usize,
    pub ordinality: bool,
}

pub(in crate::sql) struct Write {
    pub target: RelationId,
    pub action: Action,
    pub returning: Option<Returning>,
}

pub(in crate::sql) enum Action {
    Insert(Box<Insert>),
    Update(Update),
    Delete(Selection),
}

pub(in crate::sql) struct Returning {
    pub list: List,
    /// sea-orm asked for it on MariaDB, where a bare connection would read the rows back.
    pub for_models: bool,
}

pub(in crate::sql) struct Insert {
    pub table: Factor,
    pub verb: Verb,
    pub columns: Vec<NameId>,
    /// `OVERRIDING ... VALUE `, or nothing.
    pub overriding: &'static str,
    pub rows: Rows,
    pub conflict: Option<Conflict>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Verb {
    Insert(Option<Resolution>),
    InsertIgnore,
    Replace,
}

/// SQLite's `OR ...`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Resolution {
    Abort,
    Fail,
    Ignore,
    Replace,
}

pub(in crate::sql) enum Rows {
    Values(Vec<Vec<Expr>>),
    Query(Box<Query>),
}

pub(in crate::sql) struct Conflict {
    /// From `ON CONFLICT` to the action. It names an index, and is never evaluated.
    pub head: Expr,
    /// The name of the row that was proposed.
    pub proposed: Option<Ident>,
    /// None, for `DO NOTHING`.
    pub assignments: Vec<Assignment>,
    pub only_if: Option<Expr>,
}

pub(in crate::sql) struct Update {
    pub or: Option<Resolution>,
    pub selection: Selection,
    pub assignments: Vec<Assignment>,
}

pub(in crate::sql) struct Assignment {
    pub column: NameId,
    /// The subscripts of `SET marks[1] = ...`.
    pub part: Option<Expr>,
    pub value: Expr,
}

/// All that picks the rows of an update or a delete.
pub(in crate::sql) struct Selection {
    /// The target, and in MySQL the tables beside it.
    pub tables: Vec<Joined>,
    /// Those of `FROM` or `USING`.
    pub others: Vec<Joined>,
    pub filter: Option<Filter>,
    pub order: Vec<SortKey>,
    pub limit: Option<Expr>,
}

impl Name {
    pub fn ident(&self) -> Option<&Ident> {
        match &self.part {
            Part::Column(ident) | Part::Literal(ident) | Part::Proposed(ident) => Some(ident),
            Part::Columns | Part::Row | Part::Relation => None,
        }
    }
}

impl Item {
    pub fn names(&self) -> impl Iterator<Item = NameId> + use<> {
        match self {
            Item::Value(expr, _) => expr.names.clone().map(NameId),
            Item::Columns(name) => (name.0..name.0 + 1).map(NameId),
        }
    }
}

impl Body {
    /// The list that names its columns. A write may have none.
    pub fn first_list(&self) -> Option<ListId> {
        let mut body = self;
        loop {
            body = match body {
                Body::Select(select) => return Some(select.list.id),
                Body::Values(values) => return Some(values.id),
                Body::Write(write) => return write.returning.as_ref().map(|it| it.list.id),
                Body::Nested(query) => &query.body,
                Body::Compound(first, _) => first,
            };
        }
    }
}

impl Joined {
    /// Its factors, with those of its joins in brackets in place of these.
    pub fn leaves(&self) -> Vec<&Factor> {
        let factors = std::iter::once(&self.first).chain(self.joins.iter().map(|it| &it.factor));
        let leaves = factors.flat_map(|factor| match &factor.source {
            Source::Nested(inner) => inner.leaves(),
            _ => vec![factor],
        });
        leaves.collect()
    }
}

impl Write {
    pub fn op(&self) -> Op {
        match self.action {
            Action::Insert(_) => Op::Create,
            Action::Update(_) => Op::Update,
            Action::Delete(_) => Op::Delete,
        }
    }

    pub fn target_factor(&self) -> Option<&Factor> {
        match &self.action {
            Action::Insert(insert) => Some(&insert.table),
            Action::Update(Update { selection, .. }) | Action::Delete(selection) => {
                selection.tables.iter().flat_map(Joined::leaves).find(|it| it.id == self.target)
            }
        }
    }
}

impl Selection {
    pub fn has_other_tables(&self) -> bool {
        !self.others.is_empty()
            || !matches!(self.tables.as_slice(), [only] if only.leaves().len() == 1)
    }

    pub fn is_limited(&self) -> bool {
        !self.order.is_empty() || self.limit.is_some()
    }
}
