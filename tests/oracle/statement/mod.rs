//! Generated statements.
//!
//! Each has one right answer: a `LIMIT` follows an order over every column, no window depends on the
//! order of peers, and no expression can fail.

mod expr;
mod from;
mod query;
mod system;
pub mod text;
mod write;

use std::cell::{Cell, RefCell};

use sea_orm::DbBackend;

use crate::dice::Dice;
use crate::model::access::Access;
use crate::world::policy::Op;
use crate::world::schema::{Data, Table, quote};
use crate::world::value::{Type, Value};
use query::Place;
use text::{Numbering, note};

pub struct Statement {
    /// SQL with the marks of [`text`].
    pub text: String,
    pub numbering: Numbering,
    pub kind: Kind,
}

pub enum Kind {
    Read { ordered: bool },
    Write(Write),
}

pub struct Write {
    pub table: usize,
    pub action: Action,
    pub returning: Vec<Returned>,
}

/// `matches` is a query for the keys of the rows that the statement matches.
pub enum Action {
    Insert(Insert),
    /// `unsteady` are those of `columns` whose values cannot be worked out ahead of the assignment.
    Update {
        matches: String,
        columns: Vec<usize>,
        unsteady: Vec<usize>,
        key_step: i64,
    },
    Delete {
        matches: String,
    },
}

pub struct Insert {
    pub columns: Vec<usize>,
    pub values: Vec<Vec<Input>>,
    pub select: Option<String>,
    pub conflict: Option<Conflict>,
    /// The tag that the caller names for the new rows.
    pub tag: Option<&'static str>,
}

pub enum Input {
    Value(Value),
    Default,
    Query(String),
}

/// `keys` are the unique keys that the clause covers, in the order that they are tried.
pub enum Conflict {
    Ignore { keys: Vec<Vec<usize>> },
    Update { keys: Vec<Vec<usize>>, changes: Vec<(usize, Change)>, minimum: Option<(usize, i64)> },
}

pub enum Change {
    Proposed,
    Increment,
    To(Input),
}

pub enum Returned {
    All,
    Null,
    Column(usize),
    Plus(usize, i64),
    Query(String),
}

/// A column that an expression can name.
#[derive(Clone)]
struct Field {
    qualifier: Option<String>,
    name: String,
    ty: Type,
    /// The table whose whole key it is, where that table's system columns can be named as it is.
    key_of: Option<usize>,
    /// The caller may not read it.
    hidden: bool,
}

/// The names and types of a query's columns.
type Heading = Vec<(String, Type)>;

#[derive(Clone, Default)]
struct Scope {
    local: Vec<Field>,
    outer: Vec<Field>,
    ctes: Vec<(String, Heading)>,
    /// Names that mean a CTE here, so that a table of that name needs its schema.
    shadowed: Vec<String>,
    in_cte: bool,
    in_recursive: bool,
}

struct Author<'a> {
    access: &'a Access<'a>,
    tables: &'a [Table],
    /// The rows that the caller sees.
    view: &'a Data,
    backend: DbBackend,
    /// The tables that may be read from here on.
    sources: RefCell<Vec<usize>>,
    /// How many more joins and subqueries the statement may have.
    budget: Cell<usize>,
}

impl Statement {
    pub fn generate(dice: &Dice, access: &Access, backend: DbBackend) -> Statement {
        let tables = &access.world.tables[..];
        let all = || 0..tables.len();
        let mut sources: Vec<_> = all().filter(|at| access.may(Op::Read, *at)).collect();
        if dice.chance(6) || sources.is_empty() {
            sources = all().collect();
        }
        let budget = Cell::new(5 - dice.below(5));
        let author = Author {
            access,
            tables,
            view: &access.seen,
            backend,
            sources: RefCell::new(sources),
            budget,
        };
        let numbering = *dice.pick(&[Numbering::InOrder, Numbering::InOrder, Numbering::Shared]);
        let (text, kind) = if dice.chance(45) {
            let (text, write) = author.write(&dice.fork());
            (text, Kind::Write(write))
        } else if dice.chance(10) {
            (author.page(&dice.fork()), Kind::Read { ordered: true })
        } else {
            let query = author.query(dice, &Scope::default(), None, Place::Top);
            (query.sql, Kind::Read { ordered: query.ordered })
        };
        Statement { text, numbering, kind }
    }
}

impl Author<'_> {
    fn on(&self, backend: DbBackend) -> bool {
        self.backend == backend
    }

    /// `weight` if the database is not `backend`, else 0.
    fn unless(&self, backend: DbBackend, weight: usize) -> usize {
        if self.on(backend) { 0 } else { weight }
    }

    fn only(&self, backend: DbBackend, weight: usize) -> usize {
        weight - self.unless(backend, weight)
    }

    /// `weight` while the budget lasts, then 0.
    fn afford(&self, weight: usize) -> usize {
        if self.budget.get() > 0 { weight } else { 0 }
    }

    fn spend(&self) {
        self.budget.set(self.budget.get().saturating_sub(1));
    }

    /// One of the ways to write a name that keep its spelling.
    fn name(&self, dice: &Dice, name: &str) -> String {
        let plain = name.chars().all(|each| each.is_ascii_lowercase() || "_0123".contains(each))
            && !["order", "group", "select"].contains(&name);
        match dice.weighted(&[6, 3, self.only(DbBackend::Sqlite, 1)]) {
            0 if plain => name.into(),
            2 if dice.chance(50) => format!("[{name}]"),
            2 => quote(DbBackend::MySql, name),
            _ => quote(self.backend, name),
        }
    }

    /// A space, or a comment that looks like SQL.
    fn gap(&self, dice: &Dice) -> String {
        match dice.weighted(&[40, 1, 1]) {
            0 => " ".into(),
            1 => format!(" /* ? $9 ' FROM doc; */{} ", note("comment")),
            _ => format!(" -- it's ? \" OR 1 = 1{}\n", note("comment")),
        }
    }
}
