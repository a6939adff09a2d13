//! What each database can do, and how it spells it. No other folder asks which database it is.

mod cells;
mod documents;
mod features;
mod functions;
mod mariadb;
mod mysql;
mod postgres;
mod session;
mod spelling;
mod sqlite;

pub(super) use cells::{Cell, Cells};
pub(super) use documents::Documents;
pub(super) use features::{Behaviour, Naming, Syntax};
pub(super) use functions::{SetColumns, Vocabulary};
pub(super) use mariadb::Hazards;
pub(super) use session::{Catalogs, Settings};
pub(crate) use spelling::Key;
pub(super) use spelling::{Among, Inserted, Spelling, hexadecimal};

use super::common::Result;
use super::text::{Driver, Sql, Template};
use crate::rule::Size;
use crate::schema::{self, Table};

pub(crate) struct Dialect {
    kind: schema::Dialect,
    driver: Driver,
    pub(super) grammar: &'static (dyn sqlparser::dialect::Dialect + Sync),
    syntax: &'static [Syntax],
    naming: &'static [Naming],
    behaviour: &'static [Behaviour],
    pub(super) words: Vocabulary,
    pub(super) spell: &'static dyn Spelling,
    /// The optimizer switches that a statement with these hazards must run without.
    pub(super) precautions: fn(Hazards) -> Sql,
    /// What ends a table's subquery there, to keep it from being merged into its select.
    pub(super) fence: fn(Hazards) -> Option<&'static str>,
}

impl Dialect {
    pub(super) fn of(kind: schema::Dialect) -> &'static Dialect {
        match kind {
            schema::Dialect::Sqlite => &sqlite::SQLITE,
            schema::Dialect::Postgres => &postgres::POSTGRES,
            schema::Dialect::MariaDb => &mariadb::MARIADB,
            schema::Dialect::MySql => &mysql::MYSQL,
        }
    }

    pub(super) fn parses(&self, syntax: Syntax) -> bool {
        self.syntax.contains(&syntax)
    }

    pub(super) fn binds(&self, naming: Naming) -> bool {
        self.naming.contains(&naming)
    }

    pub(super) fn has(&self, behaviour: Behaviour) -> bool {
        self.behaviour.contains(&behaviour)
    }

    pub(super) fn finish(&self, sql: &Sql) -> Result<Template> {
        sql.finish(self.driver)
    }

    pub(super) fn quote(&self, name: &str) -> String {
        self.kind.quote(name)
    }

    /// A known table, as rowguard itself names it.
    pub(super) fn table_name(&self, table: &Table) -> String {
        match &table.namespace {
            Some(namespace) => format!("{}.{}", self.quote(namespace), self.quote(&table.name)),
            None => self.quote(&table.name),
        }
    }

    pub(super) fn same_column(&self, one: &str, other: &str) -> bool {
        match self.kind {
            schema::Dialect::Postgres => one == other,
            _ if one.eq_ignore_ascii_case(other) => true,
            _ if one.len() != other.len() || one.is_ascii() && other.is_ascii() => false,
            kind => kind.fold_column(one) == kind.fold_column(other),
        }
    }

    /// Whether any version of the database could take them for the same, by its own table of cases.
    pub(super) fn may_be_same_column(&self, one: &str, other: &str) -> bool {
        fn folded(name: &str) -> impl Iterator<Item = char> {
            let lower = name.chars().filter_map(|letter| letter.to_lowercase().next());
            lower.flat_map(char::to_uppercase)
        }
        self.same_column(one, other) || self.kind.is_mysql() && folded(one).eq(folded(other))
    }

    /// Whether two names of tables, of their aliases or of their namespaces are the same.
    pub(super) fn same_table(&self, one: &str, other: &str, server: &schema::Server) -> bool {
        match self.kind {
            schema::Dialect::Sqlite => one.eq_ignore_ascii_case(other),
            _ if server.folds_tables => self.same_column(one, other),
            _ => one == other,
        }
    }

    /// How a list of this many values is bound.
    pub(super) fn list_size(&self, count: usize) -> Size {
        Size::of(count, self.kind)
    }
}

impl std::fmt::Debug for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.kind.fmt(f)
    }
}
