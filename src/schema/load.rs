//! Builds a [`Schema`] from the live catalog and the registered entities.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sea_orm::DatabaseConnection;

use super::catalog::{Catalog, Draft, Flavor, Reference};
use super::entity::{EntityInfo, Named};
use super::server::Address;
use super::{
    Column, Dialect, ForeignKey, History, OnChange, RESERVED_PREFIX, Schema, Table, TableId,
    TableKind, Traits,
};
use crate::Error;

/// How often a schema that is changing is read before it is given up for now.
const READINGS: usize = 5;

/// Which tables a guard knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Known {
    /// Those of the registered entities.
    Entities,
    /// Those, and every table and view that the connection finds.
    Everything,
}

/// All that decides what is read from a database.
#[derive(Clone)]
pub(crate) struct Reader {
    pub entities: Vec<EntityInfo>,
    pub known: Known,
    pub flavor: Flavor,
}

/// What to do about a table or a column that an entity names and the database lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Absence {
    Fails,
    /// A deployment can drop one under a process whose entities are older.
    Passes,
}

impl Reader {
    pub async fn read(&self, db: &DatabaseConnection) -> Result<Schema, Error> {
        self.load(db, Absence::Fails).await
    }

    /// `None` where it is still `old`.
    pub async fn read_again(
        &self,
        db: &DatabaseConnection,
        old: &Schema,
    ) -> Result<Option<Schema>, Error> {
        let mut new = self.load(db, Absence::Passes).await?;
        // A reading is several queries, and a migration between two could leave a table without its
        // triggers. So a change counts once it has been read twice.
        for _ in 0..READINGS {
            if new.is_like(old) {
                return Ok(None);
            }
            let earlier = std::mem::replace(&mut new, self.load(db, Absence::Passes).await?);
            if new.is_like(&earlier) {
                return Ok(Some(Schema { history: History::between(old, &new), ..new }));
            }
        }
        Err(Error::Invalid("the schema kept changing while it was read".into()))
    }

    /// The catalog is read even for registered entities, because they can leave out columns, which
    /// `*` would return, and say nothing of triggers or engines.
    async fn load(&self, db: &DatabaseConnection, absence: Absence) -> Result<Schema, Error> {
        let Reader { entities, known, flavor } = self;
        let namespaces: Vec<_> =
            entities.iter().filter_map(|entity| entity.table.namespace.as_deref()).collect();
        let mut catalog = Catalog::read(db, &namespaces, *flavor).await?;
        // A view that is broken has no columns.
        catalog.tables.retain(|_, table| !is_reserved(&table.name) && !table.columns.is_empty());

        let mut registered = BTreeSet::new();
        for entity in entities {
            let address = address(&catalog, &entity.table);
            if absence == Absence::Fails || catalog.tables.contains_key(&address) {
                register(&mut catalog, entity, absence)?;
            }
            registered.insert(address);
        }
        catalog.note_loose_keys();
        catalog.tables.retain(|address, table| {
            registered.contains(address) || (*known == Known::Everything && table.discoverable)
        });
        Ok(link(&catalog, entities))
    }
}

fn is_reserved(name: &str) -> bool {
    let name = name.to_lowercase();
    name.starts_with(RESERVED_PREFIX) || name.starts_with("sqlite_") || name == "seaql_migrations"
}

fn address(catalog: &Catalog, table: &Named) -> Address {
    catalog.address(table.namespace.as_deref(), &table.name)
}

/// Checks an entity against its table, and adds what only the entity knows.
fn register(catalog: &mut Catalog, entity: &EntityInfo, absence: Absence) -> Result<(), Error> {
    let (address, label) = (address(catalog, &entity.table), entity.table.label());
    let dialect = catalog.dialect;
    let table = catalog.tables.get_mut(&address).ok_or_else(|| {
        Error::Invalid(match is_reserved(&entity.table.name) {
            true => format!("the table name `{label}` is reserved, and cannot be registered"),
            false => format!("the database has no table `{label}`, which an entity names"),
        })
    })?;
    for field in &entity.columns {
        let name = dialect.fold_column(field.name);
        let column = table.columns.iter_mut().find(|each| dialect.fold_column(&each.name) == name);
        if column.is_none() && absence == Absence::Passes {
            continue;
        }
        let column = column.ok_or_else(|| {
            let name = field.name;
            Error::Invalid(format!(
                "table `{label}` has no column `{name}`, which its entity names"
            ))
        })?;
        if let Some(ty) = field.refined(&column.ty, dialect) {
            column.ty = ty;
        }
        // A catalog calls a view's columns nullable, and NULL as a stand-in would not decode.
        if table.kind == TableKind::View {
            column.nullable &= field.nullable;
        }
    }
    if table.key.is_empty() {
        table.key.clone_from(&entity.key);
        table.traits.key_unenforced = true;
    }
    Ok(())
}

/// Turns the names in keys and indexes into columns and table ids.
fn link(catalog: &Catalog, entities: &[EntityInfo]) -> Schema {
    let dialect = catalog.dialect;
    let tables = catalog.tables.iter().enumerate();
    let mut tables: BTreeMap<_, _> = tables
        .map(|(id, (address, draft))| (address, table(TableId(id), address, draft, dialect)))
        .collect();

    for (child, draft) in &catalog.tables {
        let known =
            |all: &[Address]| all.iter().filter_map(|it| Some(tables.get(it)?.id)).collect();
        let related = (known(&draft.ancestors), known(&draft.bases));
        if let Some(table) = tables.get_mut(child) {
            (table.traits.ancestors, table.traits.bases) = related;
        }
        for reference in draft.foreign_keys.values() {
            add_key(&mut tables, child, reference, dialect, true);
        }
    }
    for relation in entities.iter().flat_map(|entity| &entity.relations) {
        let reference =
            Reference::new(address(catalog, &relation.parent), relation.columns.clone());
        add_key(&mut tables, &address(catalog, &relation.child), &reference, dialect, false);
    }
    let tables = tables.into_values().map(Arc::new).collect();
    Schema::new(dialect, catalog.namespace.clone(), catalog.server.clone(), tables)
}

fn table(id: TableId, (namespace, _): &Address, draft: &Draft, dialect: Dialect) -> Table {
    let columns: Vec<_> = draft.columns.iter().cloned().map(Arc::new).collect();
    let named = |name: &String| find(&columns, name, dialect);
    // Part of a key does not identify a row, so a key with a column that no model has is no key.
    let visible = |name| named(name).filter(|column| !column.invisible);
    let key: Vec<_> = draft.key.iter().map(visible).collect::<Option<_>>().unwrap_or_default();
    let mut indexes: Vec<Vec<_>> = Vec::new();
    for index in draft.indexes.values() {
        let leading: Vec<_> = index.iter().map_while(named).collect();
        if !leading.is_empty() && !indexes.contains(&leading) {
            indexes.push(leading);
        }
    }
    let unique = draft.unique.iter().filter_map(|index| draft.indexes.get(index));
    let unique_keys = unique.filter(|index| index.iter().all(|it| !it.is_empty())).cloned();
    Table {
        id,
        namespace: namespace.clone(),
        name: draft.name.clone(),
        kind: draft.kind,
        columns,
        key,
        foreign_keys: Vec::new(),
        indexes,
        traits: Traits { unique_keys: unique_keys.collect(), ..draft.traits.clone() },
    }
}

/// Adds a foreign key to `child`, unless it is there or one of its tables or columns is unknown.
fn add_key(
    tables: &mut BTreeMap<&Address, Table>,
    child: &Address,
    reference: &Reference,
    dialect: Dialect,
    in_database: bool,
) {
    let both = tables.get(child).zip(tables.get(&reference.parent));
    let key = both.and_then(|(child, parent)| foreign_key(child, parent, reference, dialect));
    let (Some(key), Some(child)) = (key, tables.get_mut(child)) else { return };
    let same = |other: &&mut ForeignKey| {
        other.parent == key.parent
            && other.columns.len() == key.columns.len()
            && key.columns.iter().all(|pair| other.columns.contains(pair))
    };
    match child.foreign_keys.iter_mut().find(same) {
        None => child.foreign_keys.push(ForeignKey { in_database, ..key }),
        // A database can hold one key twice, with different actions.
        Some(other) => {
            let either = |a, b| if a == OnChange::Nothing { b } else { a };
            other.on_delete = either(other.on_delete, key.on_delete);
            other.on_update = either(other.on_update, key.on_update);
        }
    }
}

fn foreign_key(
    child: &Table,
    parent: &Table,
    reference: &Reference,
    dialect: Dialect,
) -> Option<ForeignKey> {
    let whole_key = parent.key.len() == reference.columns.len();
    let columns = reference.columns.iter().enumerate().map(|(place, (own, theirs))| {
        let theirs = match theirs.as_str() {
            "" => parent.key.get(place).filter(|_| whole_key).cloned(),
            name => find(&parent.columns, name, dialect),
        };
        find(&child.columns, own, dialect).zip(theirs)
    });
    Some(ForeignKey {
        parent: parent.id,
        columns: columns.collect::<Option<_>>()?,
        on_delete: reference.on_delete,
        on_update: reference.on_update,
        in_database: true,
    })
}

fn find(columns: &[Arc<Column>], name: &str, dialect: Dialect) -> Option<Arc<Column>> {
    let name = dialect.fold_column(name);
    columns.iter().find(|column| dialect.fold_column(&column.name) == name).cloned()
}
