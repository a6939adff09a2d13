//! Loads schemas from real databases. A server is used where its variable holds its URL.

mod catalogs;
mod entities;

use std::fmt::Write;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::FutureExt;
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend};

use super::{Column, Schema};

/// A pool of one connection, on which loading must not wait for itself.
async fn connect(url: &str) -> DatabaseConnection {
    let mut options = ConnectOptions::new(url);
    options.max_connections(1);
    Database::connect(options).await.unwrap()
}

/// Runs `test` on an empty database, which is dropped whether or not the test passes.
async fn on(backend: DbBackend, test: impl AsyncFnOnce(&DatabaseConnection)) {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let variable = match backend {
        DbBackend::Postgres => "ROWGUARD_TEST_POSTGRES",
        DbBackend::MySql => "ROWGUARD_TEST_MYSQL",
        _ if cfg!(feature = "sqlite") => return test(&connect("sqlite::memory:").await).await,
        _ => return,
    };
    let Some(url) = std::env::var(variable).ok().filter(|url| !url.is_empty()) else { return };
    let name = format!("schema_{}_{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
    let server = connect(&url).await;
    server.execute_unprepared(&format!("CREATE DATABASE {name}")).await.unwrap();

    let (path, query) = url.split_at(url.find('?').unwrap_or(url.len()));
    let host = path.splitn(4, '/').take(3).collect::<Vec<_>>().join("/");
    let db = connect(&format!("{host}/{name}{query}")).await;
    let outcome = AssertUnwindSafe(test(&db)).catch_unwind().await;
    db.close().await.unwrap();
    server.execute_unprepared(&format!("DROP DATABASE {name}")).await.unwrap();
    outcome.unwrap_or_else(|panic| resume_unwind(panic));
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
            let Column { name, ty, native, nullable, computed, auto_increment } = &**column;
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
