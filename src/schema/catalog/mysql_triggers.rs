//! MariaDB's and MySQL's triggers, and what a write to a view reaches.

use std::collections::BTreeSet;

use sea_orm::DatabaseConnection;

use super::mysql::about;
use super::views::{self, Projection};
use super::{Catalog, in_word, rows};
use crate::Error;
use crate::schema::server::Address;
use crate::schema::{Dialect, Routines, TableKind};

/// The body is empty for a user who may not see it.
const TRIGGERS: &str = "
    SELECT event_object_schema, event_object_table, trigger_name, action_statement
    FROM information_schema.triggers
    WHERE event_object_schema IN (?)
    ORDER BY trigger_name";

/// The definition is empty for a user who may not see it.
const VIEWS: &str = "
    SELECT table_schema, table_name, view_definition
    FROM information_schema.views
    WHERE table_schema IN (?)";

/// What the user holds in their own name, and where. An empty name stands for all.
const PRIVILEGES: &str = "
    SELECT privilege_type, place, name FROM (
        SELECT grantee, privilege_type, '' AS place, '' AS name
        FROM information_schema.user_privileges
        UNION ALL
        SELECT grantee, privilege_type, table_schema, '' FROM information_schema.schema_privileges
        UNION ALL
        SELECT grantee, privilege_type, table_schema, table_name
        FROM information_schema.table_privileges) AS held
    WHERE CAST(REPLACE(grantee, '''', SPACE(0)) AS BINARY) = CAST(CURRENT_USER() AS BINARY)";

/// With these, a privilege on every database can have exceptions.
const PARTIAL_REVOKES: &str = "SHOW GLOBAL VARIABLES LIKE 'partial_revokes'";

pub(super) async fn read(
    db: &DatabaseConnection,
    catalog: &mut Catalog,
    databases: &[&str],
    version: &str,
) -> Result<(), Error> {
    for [database, table, name, body] in about(db, TRIGGERS, databases).await? {
        let writes = may_write(&body, &catalog.server.routines);
        let Some(table) = catalog.table(&database, &table) else { continue };
        table.traits.triggers.push(name);
        table.traits.triggered = true;
        table.traits.triggers_write |= writes;
    }
    let shows_writers = shows_triggers_to_writers(catalog.dialect, version);
    let showing =
        if shows_writers { &["TRIGGER", "INSERT", "UPDATE", "DELETE"][..] } else { &["TRIGGER"] };
    let unproven = tables_without(db, catalog, showing).await?;
    // A user who may write to a table sees its triggers, but one who writes through a view may not.
    for address in unproven.iter().filter(|_| !shows_writers) {
        let Some(table) = catalog.tables.get_mut(address) else { continue };
        (table.traits.triggered, table.traits.triggers_write) = (true, true);
    }

    // Until its definition shows otherwise, a view may write to any table.
    let lasting = catalog.tables.values().any(|table| table.traits.non_transactional);
    for view in catalog.tables.values_mut().filter(|table| table.kind == TableKind::View) {
        (view.traits.triggered, view.traits.triggers_write) = (true, true);
        view.traits.non_transactional = lasting;
    }
    let definitions = about(db, VIEWS, databases).await?;
    views::trace(catalog, definitions, |catalog, view, projection| {
        follow_view(catalog, view, projection, &unproven)
    });
    Ok(())
}

/// A write that this misses is no danger: the server rejects one to a table that a check reads.
fn may_write(body: &str, routines: &Routines) -> bool {
    let body = body.to_lowercase();
    let mut words = body.split(|letter| !in_word(letter));
    body.is_empty()
        || words.any(|word| {
            ["call", "delete", "insert", "replace", "update"].contains(&word)
                || routines.named(None, word).next().is_some()
        })
}

fn shows_triggers_to_writers(dialect: Dialect, version: &str) -> bool {
    let numbers: Vec<u32> = version.split('.').map_while(|part| part.parse().ok()).collect();
    dialect == Dialect::MariaDb && numbers.as_slice() >= [10, 11].as_slice()
}

/// The tables on which the user is not seen to hold any of these privileges.
async fn tables_without(
    db: &DatabaseConnection,
    catalog: &Catalog,
    privileges: &[&str],
) -> Result<BTreeSet<Address>, Error> {
    let revokes = rows(db, PARTIAL_REVOKES, &[]).await?.iter().any(|[_, value]| value != "OFF");
    let mut held = rows(db, PRIVILEGES, &[]).await?;
    held.retain(|[privilege, _, _]| privileges.contains(&privilege.as_str()));
    let lacking = catalog.tables.iter().filter(|((namespace, _), table)| {
        let database = namespace.as_ref().unwrap_or(&catalog.namespace);
        table.kind == TableKind::Table
            && !held.iter().any(|[_, place, name]| match place.as_str() {
                "" => !revokes,
                _ => {
                    place.replace('\\', "") == *database && (name.is_empty() || *name == table.name)
                }
            })
    });
    Ok(lacking.map(|(address, _)| address.clone()).collect())
}

/// An update through a view can change, without naming it, any column but one that is stored in
/// the view's only table and shown once.
fn follow_view(
    catalog: &mut Catalog,
    view: &Address,
    projection: &Projection,
    unproven: &BTreeSet<Address>,
) {
    let tables = projection.tables.iter().map(|table| catalog.tables.get(table.as_ref()?));
    let Some(tables) = tables.collect::<Option<Vec<_>>>() else { return };
    let unseen = projection.tables.iter().flatten().any(|table| unproven.contains(table));
    let triggered = unseen || tables.iter().any(|table| table.traits.triggered);
    let writes = unseen || tables.iter().any(|table| table.traits.triggers_write);
    let versioned = tables.iter().any(|table| table.traits.versioned);
    let lasting = tables.iter().any(|table| table.traits.non_transactional);
    let is_stored = |at: usize| {
        let origin = projection.origin(catalog, at).filter(|_| tables.len() == 1);
        origin.is_some_and(|(table, column)| !table.columns[column].computed)
            && projection.twins(at).next().is_none()
    };
    let width = catalog.tables.get(view).map_or(0, |view| view.columns.len());
    let stored: Vec<_> = (0..width).map(is_stored).collect();
    let Some(view) = catalog.tables.get_mut(view) else { return };
    (view.traits.triggered, view.traits.triggers_write) = (triggered, writes);
    (view.traits.non_transactional, view.traits.versioned) = (lasting, versioned);
    view.columns.iter_mut().zip(stored).for_each(|(column, stored)| column.computed = !stored);
}
