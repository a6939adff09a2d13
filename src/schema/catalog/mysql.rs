//! MariaDB's and MySQL's catalog, from `information_schema`.
//!
//! Its views are matched up here and not joined in SQL, where names would be compared without
//! regard to case and the tables `a` and `A` would share their columns.

use std::collections::BTreeMap;

use sea_orm::DatabaseConnection;

use super::{Catalog, Draft, mysql_views, on_change, rows};
use crate::Error;
use crate::schema::{Column, ColumnType, Dialect, SystemColumn, SystemKind, TableKind};

const SESSION: &str =
    "SELECT DATABASE(), VERSION(), @@sql_mode, CAST(@@lower_case_table_names AS CHAR)";

const TABLES: &str = "
    SELECT t.table_schema, t.table_name, t.table_type, e.transactions
    FROM information_schema.tables t LEFT JOIN information_schema.engines e ON e.engine = t.engine
    WHERE t.table_schema IN (?) AND t.table_type IN ('BASE TABLE', 'SYSTEM VERSIONED', 'VIEW')";

const COLUMNS: &str = "
    SELECT table_schema, table_name, column_name, data_type, column_type, is_nullable, collation_name, extra,
        generation_expression
    FROM information_schema.columns WHERE table_schema IN (?) ORDER BY ordinal_position";

/// Where a table has no primary key, its first unique key that cannot be NULL counts as one.
const ROW_IDS: &str = "
    SELECT table_schema, table_name, column_name, data_type
    FROM information_schema.columns WHERE table_schema IN (?) AND column_key = 'PRI'";

const CHECKS: &str = "
    SELECT constraint_schema, table_name, check_clause
    FROM information_schema.check_constraints WHERE constraint_schema IN (?)";

const INDEXES: &str = "
    SELECT table_schema, table_name, index_name, column_name
    FROM information_schema.statistics WHERE table_schema IN (?) ORDER BY seq_in_index";

const FOREIGN_KEYS: &str = "
    SELECT table_schema, table_name, constraint_name, referenced_table_schema,
        referenced_table_name, column_name, referenced_column_name
    FROM information_schema.key_column_usage
    WHERE table_schema IN (?) AND referenced_table_name IS NOT NULL ORDER BY ordinal_position";

const ACTIONS: &str = "
    SELECT constraint_schema, table_name, constraint_name, delete_rule, update_rule
    FROM information_schema.referential_constraints WHERE constraint_schema IN (?)";

const TRIGGERS: &str = "
    SELECT event_object_schema, event_object_table, trigger_name
    FROM information_schema.triggers WHERE event_object_schema IN (?) ORDER BY trigger_name";

const VIEWS: &str = "
    SELECT table_schema, table_name, view_definition
    FROM information_schema.views WHERE table_schema IN (?) AND is_updatable = 'YES'";

pub(super) async fn read(db: &DatabaseConnection, named: &[&str]) -> Result<Catalog, Error> {
    let current = rows(db, SESSION, &[]).await?.pop();
    let [namespace, version, mode, lower_case] = current
        .filter(|[name, _, _, _]| !name.is_empty())
        .ok_or_else(|| Error::Invalid("the connection has no default database".into()))?;
    let mariadb = version.to_ascii_lowercase().contains("mariadb");
    let dialect = if mariadb { Dialect::MariaDb } else { Dialect::MySql };
    let mut catalog = Catalog::new(dialect, namespace.clone());
    catalog.server.ansi_quotes = mode.contains("ANSI_QUOTES");
    catalog.server.folds_aliases = lower_case != "0";
    let mut databases = [named, &[&namespace]].concat();
    databases.sort_unstable();
    databases.dedup();

    for [database, name, kind, transactions] in about(db, TABLES, &databases).await? {
        let view = kind == "VIEW";
        let mut table = Draft::new(name, if view { TableKind::View } else { TableKind::Table });
        table.discoverable = database == namespace;
        table.traits.non_transactional = !view && transactions != "YES";
        table.traits.assigns_at_once = mode.contains("SIMULTANEOUS_ASSIGNMENT");
        // Unless it declares its own, under these names or others.
        let period = ["row_start", "row_end"].into_iter().filter(|_| kind == "SYSTEM VERSIONED");
        table.traits.system_columns =
            period.map(|name| SystemColumn::new(name, SystemKind::Period)).collect();
        catalog.add(&database, table);
    }

    let columns = about(db, COLUMNS, &databases).await?;
    for [database, table, name, ty, declared, nullable, collation, extra, expression] in
        columns.clone()
    {
        let extra = extra.to_ascii_lowercase();
        let Some(table) = catalog.table(&database, &table) else { continue };
        if expression == "ROW START" {
            table.traits.system_columns.clear();
        }
        table.columns.push(Column {
            name,
            ty: column_type(&ty, &declared),
            native: declared.to_lowercase(),
            nullable: nullable == "YES",
            computed: table.kind == TableKind::View
                || !expression.is_empty()
                || extra.contains("on update"),
            invisible: extra.contains("invisible"),
            auto_increment: extra.contains("auto_increment"),
            loose_collation: !(collation.is_empty()
                || collation.ends_with("_nopad_bin")
                || collation.ends_with("_0900_bin")),
        });
    }
    for [database, table, name, .., expression] in columns.iter().filter(|[.., it]| !it.is_empty())
    {
        let Some(table) = catalog.table(database, table) else { continue };
        table.generated(name, expression);
    }
    let mut keys = BTreeMap::<_, Vec<_>>::new();
    for [database, table, column, ty] in about(db, ROW_IDS, &databases).await? {
        keys.entry((database, table)).or_default().push((column, ty));
    }
    for ((database, table), key) in keys {
        if let (Some(table), [(column, ty)]) = (catalog.table(&database, &table), key.as_slice())
            && column_type(ty, "") == ColumnType::Integer
        {
            let alias = SystemColumn::new("_rowid", SystemKind::Alias(column.clone()));
            table.traits.system_columns.push(alias);
        }
    }
    // MariaDB's `JSON` is `longtext` with a check.
    let checks = if mariadb { about(db, CHECKS, &databases).await? } else { Vec::new() };
    for [database, table, clause] in checks {
        let Some(table) = catalog.table(&database, &table) else { continue };
        for column in table.columns.iter_mut().filter(|column| column.native == "longtext") {
            // The quotes follow the session's `sql_mode`.
            let quoted = [dialect, Dialect::Postgres].map(|style| style.quote(&column.name));
            if quoted.iter().any(|name| clause == format!("json_valid({name})")) {
                column.ty = ColumnType::Json;
            }
        }
    }

    for [database, table, index, column] in about(db, INDEXES, &databases).await? {
        let Some(table) = catalog.table(&database, &table) else { continue };
        if index == "PRIMARY" {
            table.key.push(column.clone());
        }
        table.indexes.entry(index).or_default().push(column);
    }
    for [database, table, name, parent_database, parent, own, theirs] in
        about(db, FOREIGN_KEYS, &databases).await?
    {
        let parent = catalog.address(Some(&parent_database), &parent);
        let Some(table) = catalog.table(&database, &table) else { continue };
        table.reference(name, parent).columns.push((own, theirs));
    }
    for [database, table, name, on_delete, on_update] in about(db, ACTIONS, &databases).await? {
        let table = catalog.table(&database, &table);
        let Some(key) = table.and_then(|table| table.foreign_keys.get_mut(&name)) else { continue };
        (key.on_delete, key.on_update) = (on_change(&on_delete), on_change(&on_update));
    }
    for [database, table, name] in about(db, TRIGGERS, &databases).await? {
        let Some(table) = catalog.table(&database, &table) else { continue };
        table.traits.triggers.push(name);
    }
    for [database, view, definition] in about(db, VIEWS, &databases).await? {
        let stored = mysql_views::stored_columns(&catalog, &definition);
        let Some(view) = catalog.table(&database, &view) else { continue };
        view.columns.iter_mut().for_each(|column| column.computed = !stored.contains(&column.name));
    }
    Ok(catalog)
}

/// Runs a query whose one `?` stands for the list of `databases`.
async fn about<const N: usize>(
    db: &DatabaseConnection,
    query: &str,
    databases: &[&str],
) -> Result<Vec<[String; N]>, Error> {
    rows(db, &query.replace('?', &vec!["?"; databases.len()].join(", ")), databases).await
}

fn column_type(name: &str, declared: &str) -> ColumnType {
    match name {
        "tinyint" if declared.starts_with("tinyint(1)") => ColumnType::Boolean,
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => ColumnType::Integer,
        "float" | "double" => ColumnType::Float,
        "decimal" => ColumnType::Decimal,
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => ColumnType::Text,
        "enum" => ColumnType::Enum(labels(declared).into()),
        "uuid" => ColumnType::Uuid,
        "binary" if declared == "binary(16)" => ColumnType::Uuid,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time,
        "datetime" => ColumnType::Timestamp,
        "timestamp" => ColumnType::TimestampTz,
        "json" => ColumnType::Json,
        "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
            ColumnType::Bytes
        }
        _ => ColumnType::Other,
    }
}

/// The labels of `enum('a','it''s')`.
fn labels(declared: &str) -> Vec<String> {
    let mut labels = Vec::new();
    let mut chars = declared.chars().peekable();
    while chars.any(|each| each == '\'') {
        let mut label = String::new();
        while let Some(each) = chars.next() {
            label.push(match each {
                '\'' if chars.next_if_eq(&'\'').is_none() => break,
                '\\' => match chars.next() {
                    Some('0') => '\0',
                    Some('n') => '\n',
                    Some('r') => '\r',
                    other => other.unwrap_or(each),
                },
                plain => plain,
            });
        }
        labels.push(label);
    }
    labels
}
