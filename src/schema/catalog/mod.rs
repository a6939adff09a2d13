//! What a database says about its own tables, by name and not yet linked.

mod mysql;
mod mysql_views;
mod postgres;
mod sqlite;

use std::collections::BTreeMap;

use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, QueryResult, Statement, Value};

use super::{Column, Dialect, OnChange, Server, TableKind, Traits};
use crate::Error;

/// A table's namespace (`None` for the default one) and name, folded so that equal means the same.
pub(super) type Address = (Option<String>, String);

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
    pub ancestors: Vec<Address>,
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
    pub async fn read(db: &DatabaseConnection, namespaces: &[&str]) -> Result<Catalog, Error> {
        // sea-orm panics when it is asked for the backend of a connection that has none.
        db.ping().await?;
        match db.get_database_backend() {
            DbBackend::Sqlite => sqlite::read(db).await,
            DbBackend::Postgres => postgres::read(db).await,
            DbBackend::MySql => mysql::read(db, namespaces).await,
            other => Err(Error::Invalid(format!("the database `{other:?}` is not supported"))),
        }
    }

    fn new(dialect: Dialect, namespace: String) -> Catalog {
        Catalog { dialect, namespace, server: Server::default(), tables: BTreeMap::new() }
    }

    pub fn address(&self, namespace: Option<&str>, name: &str) -> Address {
        let fold = |name| self.dialect.fold_table(name);
        let namespace = self
            .server
            .namespace_of(namespace, name)
            .filter(|other| fold(other) != fold(&self.namespace));
        (namespace.map(str::to_owned), fold(name))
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
            ancestors: Vec::new(),
            traits: Traits::default(),
        }
    }

    /// Notes what a generated column is computed from. A word that only looks like a column's name
    /// counts too, which can only lead to more checks.
    fn generated(&mut self, column: &str, expression: &str) {
        let expression = expression.to_lowercase();
        let in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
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
