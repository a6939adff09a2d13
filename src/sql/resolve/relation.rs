//! Something that has columns: a table, a subquery, a function, or a row of a write.

use std::borrow::Cow;
use std::sync::Arc;

use crate::schema::{SystemKind, Table};
use crate::sql::syntax::{CteId, Ident};

#[derive(Default)]
pub(in crate::sql) struct Relation<'a> {
    pub kind: Kind<'a>,
    /// What the statement calls it.
    pub name: Option<&'a str>,
    /// That name, ready to write. `None` where it is to be sent under one of rowguard's.
    pub sent_as: Option<Cow<'a, str>>,
    /// A table's are its columns in their order, and then its system columns.
    pub fields: Vec<Field<'a>>,
    /// It may have columns beyond those.
    pub open: bool,
    /// Its row is used as one value.
    pub whole: bool,
    /// It is in a natural join, which looks at every column that it has by now.
    pub natural: bool,
    /// A name in double quotes that is a string, unless it has gained such a column.
    pub string_or_column: Option<&'a str>,
}

#[derive(Clone, Copy, Default)]
pub(in crate::sql) enum Kind<'a> {
    /// A subquery, or a join that its alias hides.
    #[default]
    Derived,
    /// The alias of a join whose tables can be named too.
    Join,
    Cte(CteId),
    /// A function that is built in.
    BuiltIn,
    /// A function of the application's.
    Function,
    /// A catalog, in this namespace.
    Catalog(&'static str),
    Read(&'a Arc<Table>),
    /// The table that is written, with its rows as they were.
    Target(&'a Arc<Table>),
    /// The same in `RETURNING`.
    Returned(&'a Arc<Table>, Image),
    /// The values that an insert proposes, which are the caller's own.
    Proposed(&'a Arc<Table>),
    /// The table's columns where they are named and not read.
    Mentioned(&'a Arc<Table>),
}

/// Which version of a written row `RETURNING` shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Image {
    /// The one that it shows unless it is told otherwise.
    Usual,
    Old,
    New,
}

#[derive(Clone)]
pub(in crate::sql) struct Field<'a> {
    pub name: Cow<'a, str>,
    pub presence: Presence,
    pub usage: Usage,
    /// What SQLite's join in brackets calls it.
    pub(super) numbered: Option<Cow<'a, str>>,
    /// It may be a subquery's NULL constant.
    pub untyped: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Presence {
    /// `*` lists it.
    Listed,
    /// It is there unless its function gives a composite type.
    Likely,
    /// Only its name reaches it.
    Invisible,
    /// Its name reaches it where no column has that name.
    System,
}

/// The most that a statement asks of a column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::sql) enum Usage {
    Unused,
    /// It is returned, sorted by or searched, just as it is.
    Shown,
    Read,
    /// The database finds it by its bare name, so it must be there under that name.
    ByName,
}

impl<'a> Relation<'a> {
    pub(super) fn of_table(kind: Kind<'a>) -> Self {
        let mut relation = Relation { kind, ..Relation::default() };
        let Some(table) = relation.table() else { return relation };
        let own = table.columns.iter().map(|column| {
            Field::new(
                &*column.name,
                if column.invisible { Presence::Invisible } else { Presence::Listed },
            )
        });
        let system = table.traits.system_columns.iter().map(|column| {
            let period = column.kind == SystemKind::Period;
            Field::new(&*column.name, if period { Presence::Invisible } else { Presence::System })
        });
        relation.fields = own.chain(system).collect();
        relation
    }

    /// Gives it the statement's name for it.
    pub(super) fn call(&mut self, name: &'a Ident) {
        (self.name, self.sent_as) = (Some(&*name.name), Some(Cow::Borrowed(&*name.text)));
    }

    pub fn table(&self) -> Option<&'a Arc<Table>> {
        match self.kind {
            Kind::Read(table)
            | Kind::Target(table)
            | Kind::Returned(table, _)
            | Kind::Proposed(table)
            | Kind::Mentioned(table) => Some(table),
            Kind::Derived
            | Kind::Join
            | Kind::Cte(_)
            | Kind::BuiltIn
            | Kind::Function
            | Kind::Catalog(_) => None,
        }
    }

    /// What the system column at this position of `fields` is.
    pub fn system_kind(&self, position: usize) -> Option<&'a SystemKind> {
        let table = self.table()?;
        Some(&table.traits.system_columns.get(position.checked_sub(table.columns.len())?)?.kind)
    }

    /// The fields that the statement uses, with their positions.
    pub fn used(&self) -> impl Iterator<Item = (usize, &Field<'a>)> {
        self.fields.iter().enumerate().filter(|(_, field)| field.usage != Usage::Unused)
    }

    pub fn is_used(&self) -> bool {
        self.whole || self.used().next().is_some()
    }

    /// Notes that every column which `*` lists is read.
    pub(super) fn use_all(&mut self) {
        for field in self.fields.iter_mut().filter(|field| field.is_listed()) {
            field.usage = field.usage.max(Usage::Read);
        }
    }
}

impl<'a> Field<'a> {
    pub(super) fn new(name: impl Into<Cow<'a, str>>, presence: Presence) -> Self {
        Field { name: name.into(), presence, usage: Usage::Unused, numbered: None, untyped: false }
    }

    /// The name that `*` gives it.
    pub fn listed_as(&self) -> &Cow<'a, str> {
        self.numbered.as_ref().unwrap_or(&self.name)
    }

    pub fn is_listed(&self) -> bool {
        matches!(self.presence, Presence::Listed | Presence::Likely)
    }
}
