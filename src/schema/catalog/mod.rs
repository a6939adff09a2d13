//! What a database says about its own tables, by name and not yet linked.

mod mysql;
mod mysql_triggers;
mod postgres;
mod postgres_routines;
mod postgres_triggers;
mod settings;
mod sqlite;
mod views;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, QueryResult, Statement, Value};

use super::server::Address;
use super::{Column, ColumnType, Dialect, OnChange, Server, TableKind, Traits};
use crate::Error;

pub(crate) use settings::check_settings;

/// What a server is taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flavor {
    Own,
    /// MariaDB counts as MySQL, so that one server can test both.
    MySql,
}

pub(super) struct Catalog {
    pub dialect: Dialect,
    pub namespace: String,
    pub server: Server,
    pub tables: BTreeMap<Address, Draft>,
}

pub(super) struct Draft {
    pub name: String,
    pub kind: TableKind,
    /// Discovery finds it. Any other table is known only if an entity names it.
    pub discoverable: bool,
    pub columns: Vec<Column>,
    pub key: Vec<String>,
    /// By a name that is unique within the table.
    pub foreign_keys: BTreeMap<String, Reference>,
    /// Each index's columns by its name. An expression is an empty name.
    pub indexes: BTreeMap<String, Vec<String>>,
    /// Those of them that are unique.
    pub unique: BTreeSet<String>,
    pub ancestors: Vec<Address>,
    pub bases: Vec<Address>,
    /// The collations that SQLite's primary key gives its columns, where those have none.
    pub key_collations: BTreeMap<String, String>,
    pub traits: Traits,
}

/// A foreign key.
pub(super) struct Reference {
    pub parent: Address,
    /// This table's column and the parent's. An empty parent column stands for its primary key's.
    pub columns: Vec<(String, String)>,
    pub on_delete: OnChange,
    pub on_update: OnChange,
}

impl Catalog {
    /// `namespaces` are those that entities name. MySQL's other databases are read only if named.
    pub async fn read(
        db: &DatabaseConnection,
        namespaces: &[&str],
        flavor: Flavor,
    ) -> Result<Catalog, Error> {
        check_settings(db).await?;
        match db.get_database_backend() {
            DbBackend::Sqlite => sqlite::read(db).await,
            DbBackend::Postgres => postgres::read(db).await,
            DbBackend::MySql => mysql::read(db, namespaces, flavor).await,
            other => Err(Error::Invalid(format!("the database `{other:?}` is not supported"))),
        }
    }

    fn new(dialect: Dialect, namespace: String) -> Catalog {
        Catalog { dialect, namespace, server: Server::default(), tables: BTreeMap::new() }
    }

    pub fn address(&self, namespace: Option<&str>, name: &str) -> Address {
        self.server.address(self.dialect, &self.namespace, namespace, name)
    }

    /// Tells each column that refers to a key by more than one spelling about that key.
    pub fn note_loose_keys(&mut self) {
        let mut found = Vec::new();
        for (address, table) in &self.tables {
            for reference in table.foreign_keys.values() {
                let Some(parent) = self.tables.get(&reference.parent) else { continue };
                for (at, (own, theirs)) in reference.columns.iter().enumerate() {
                    let named = parent.key.get(at).filter(|_| theirs.is_empty()).unwrap_or(theirs);
                    let both =
                        table.position(own, self.dialect).zip(parent.position(named, self.dialect));
                    let Some((own, key)) = both else { continue };
                    let mut key = parent.columns[key].clone();
                    key.collation =
                        key.collation.or_else(|| parent.key_collations.get(&key.name).cloned());
                    if refers_loosely(&table.columns[own], &key) {
                        found.push((address.clone(), own, key));
                    }
                }
            }
        }
        for (address, at, key) in found {
            if let Some(column) =
                self.tables.get_mut(&address).and_then(|it| it.columns.get_mut(at))
            {
                column.loose_key = Some(Arc::new(key));
            }
        }
    }

    fn add(&mut self, namespace: &str, table: Draft) {
        self.tables.insert(self.address(Some(namespace), &table.name), table);
    }

    /// `None` for a table that was left out, or was created after the tables were listed.
    fn table(&mut self, namespace: &str, name: &str) -> Option<&mut Draft> {
        self.tables.get_mut(&self.address(Some(namespace), name))
    }
}

impl Draft {
    fn new(name: String, kind: TableKind) -> Draft {
        Draft {
            name,
            kind,
            discoverable: true,
            columns: Vec::new(),
            key: Vec::new(),
            foreign_keys: BTreeMap::new(),
            indexes: BTreeMap::new(),
            unique: BTreeSet::new(),
            ancestors: Vec::new(),
            bases: Vec::new(),
            key_collations: BTreeMap::new(),
            traits: Traits::default(),
        }
    }

    fn position(&self, column: &str, dialect: Dialect) -> Option<usize> {
        let name = dialect.fold_column(column);
        self.columns.iter().position(|each| dialect.fold_column(&each.name) == name)
    }

    /// Notes what a generated column is computed from. A word that only looks like a column's name
    /// counts too, which can only lead to more checks.
    fn generated(&mut self, column: &str, expression: &str) {
        let expression = expression.to_lowercase();
        let named = |name: &str| {
            name.contains(['"', '`'])
                || expression.match_indices(&name.to_lowercase()).any(|(at, found)| {
                    let (before, rest) = expression.split_at(at);
                    !before.ends_with(in_word) && !rest.split_at(found.len()).1.starts_with(in_word)
                })
        };
        let sources = self.columns.iter().filter(|each| each.name != column && named(&each.name));
        self.traits.generated_from.extend(sources.map(|it| (column.to_owned(), it.name.clone())));
    }

    /// The foreign key `name`, which starts with no columns.
    fn reference(&mut self, name: String, parent: Address) -> &mut Reference {
        self.foreign_keys.entry(name).or_insert_with(|| Reference::new(parent, Vec::new()))
    }
}

impl Reference {
    pub fn new(parent: Address, columns: Vec<(String, String)>) -> Reference {
        Reference { parent, columns, on_delete: OnChange::Nothing, on_update: OnChange::Nothing }
    }
}

fn in_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// The key ignores case or padding, or SQLite converts what refers to it.
fn refers_loosely(column: &Column, key: &Column) -> bool {
    let pads = key.native == "bpchar" && column.native != key.native;
    match (&column.ty, &key.ty) {
        (ColumnType::Untyped, ColumnType::Text | ColumnType::Integer)
        | (ColumnType::Text, ColumnType::Integer) => true,
        _ => column.is_text() && key.is_text() && (key.loose_collation || pads),
    }
}

/// Reads a referential action as standard SQL spells it.
fn on_change(action: &str) -> OnChange {
    match action {
        "CASCADE" => OnChange::Cascade,
        "SET NULL" | "SET DEFAULT" => OnChange::Reset,
        _ => OnChange::Nothing,
    }
}

/// The rows of a query whose `N` columns are all text. NULL is read as the empty string.
async fn rows<const N: usize>(
    db: &DatabaseConnection,
    sql: &str,
    values: &[&str],
) -> Result<Vec<[String; N]>, Error> {
    let values = values.iter().map(|value| Value::from(*value));
    let statement = Statement::from_sql_and_values(db.get_database_backend(), sql, values);
    let read = |row: &QueryResult| {
        let mut cells = std::array::from_fn(|_| String::new());
        for (index, cell) in cells.iter_mut().enumerate() {
            *cell = text(row, index)?;
        }
        Ok(cells)
    };
    db.query_all_raw(statement).await?.iter().map(read).collect()
}

fn text(row: &QueryResult, index: usize) -> Result<String, Error> {
    if let Ok(text) = row.try_get_by_index::<Option<String>>(index) {
        return Ok(text.unwrap_or_default());
    }
    // MySQL sends some columns of `information_schema` as blobs.
    String::from_utf8(row.try_get_by_index(index)?)
        .map_err(|_| Error::Invalid("the database's catalog holds text that is not utf-8".into()))
}
