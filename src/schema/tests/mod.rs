//! Loads schemas from real databases. A server is used where its variable holds its URL.

mod catalogs;
mod entities;

use std::fmt::Write;
use std::sync::Arc;

use sea_orm::{DatabaseConnection, DbBackend};

use super::{Column, EntityInfo, Flavor, Known, Reader, Schema};
use crate::Error;
use crate::scratch::{Scratch, on_server};

async fn load(
    db: &DatabaseConnection,
    entities: &[EntityInfo],
    known: Known,
) -> Result<Schema, Error> {
    Reader { entities: entities.to_vec(), known, flavor: Flavor::Own }.read(db).await
}

/// Runs `test` on an empty database and a pool of one, on which loading must not wait for itself.
async fn on(backend: DbBackend, test: impl AsyncFn(&DatabaseConnection)) {
    let test = async |scratch: &Scratch| test(&scratch.connect().await).await;
    match backend {
        DbBackend::Postgres => on_server("ROWGUARD_TEST_POSTGRES", test).await,
        DbBackend::MySql => on_server("ROWGUARD_TEST_MYSQL", test).await,
        _ if cfg!(feature = "sqlite") => test(&Scratch { url: "sqlite::memory:".into() }).await,
        _ => {}
    }
}

fn names(columns: &[Arc<Column>]) -> String {
    columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
}

fn describe(schema: &Schema) -> String {
    let flags = |flags: &[(bool, &str)]| -> String {
        flags.iter().filter(|(set, _)| *set).map(|(_, name)| format!(", {name}")).collect()
    };
    let mut text = format!("{:?}\n", schema.dialect);
    for table in schema.tables() {
        assert_eq!(schema.find(table.namespace.as_deref(), &table.name), Some(table));
        let traits = flags(&[
            (table.traits.non_transactional, "non-transactional"),
            (table.traits.no_system_columns, "no system columns"),
            (table.traits.replaces_on_conflict, "replaces"),
        ]);
        let key = names(&table.key);
        writeln!(text, "{}: {:?}, key ({key}){traits}", table.label(), table.kind).unwrap();
        for column in &table.columns {
            let Column { name, ty, native, nullable, computed, auto_increment, .. } = &**column;
            let flags = flags(&[
                (!nullable, "not null"),
                (*computed, "computed"),
                (*auto_increment, "auto"),
            ]);
            writeln!(text, "    {name}: {ty:?} `{native}`{flags}").unwrap();
        }
        for key in &table.foreign_keys {
            let (own, theirs): (Vec<_>, Vec<_>) = key.columns.iter().cloned().unzip();
            let (own, theirs) = (names(&own), names(&theirs));
            let parent = schema.table(key.parent).unwrap().label();
            let actions = (key.on_delete, key.on_update);
            writeln!(text, "    ({own}) -> {parent} ({theirs}) {actions:?}").unwrap();
        }
        let mut indexes: Vec<_> = table.indexes.iter().map(|index| names(index)).collect();
        indexes.sort();
        indexes.iter().for_each(|index| writeln!(text, "    index ({index})").unwrap());
        table.traits.triggers.iter().for_each(|name| writeln!(text, "    trigger {name}").unwrap());
    }
    text
}
