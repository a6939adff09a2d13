//! MariaDB's and MySQL's catalog, from `information_schema`.
//!
//! Its views are matched up here and not joined in SQL, where names would be compared without
//! regard to case and the tables `a` and `A` would share their columns.

use std::collections::BTreeMap;

use sea_orm::DatabaseConnection;

use super::{Catalog, Draft, Flavor, mysql_triggers, on_change, rows};
use crate::Error;
use crate::schema::{Column, ColumnType, Dialect, Routines, SystemColumn, SystemKind, TableKind};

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
    SELECT table_schema, table_name, index_name, column_name, CAST(non_unique AS CHAR)
    FROM information_schema.statistics WHERE table_schema IN (?) ORDER BY seq_in_index";

const FOREIGN_KEYS: &str = "
    SELECT table_schema, table_name, constraint_name, referenced_table_schema,
        referenced_table_name, column_name, referenced_column_name
    FROM information_schema.key_column_usage
    WHERE table_schema IN (?) AND referenced_table_name IS NOT NULL ORDER BY ordinal_position";

const ACTIONS: &str = "
    SELECT constraint_schema, table_name, constraint_name, delete_rule, update_rule
    FROM information_schema.referential_constraints WHERE constraint_schema IN (?)";

/// A bare name finds those of the default database, unless a built-in function has it.
const STORED_FUNCTIONS: &str = "
    SELECT routine_name FROM information_schema.routines
    WHERE routine_schema = DATABASE() AND routine_type = 'FUNCTION'";

/// Only MariaDB lists them.
const BUILT_IN_FUNCTIONS: &str = "SELECT `function` FROM information_schema.sql_functions";

pub(super) async fn read(
    db: &DatabaseConnection,
    named: &[&str],
    flavor: Flavor,
) -> Result<Catalog, Error> {
    let current = rows(db, SESSION, &[]).await?.pop();
    let [namespace, version, mode, lower_case] = current
        .filter(|[name, _, _, _]| !name.is_empty())
        .ok_or_else(|| Error::Invalid("the connection has no default database".into()))?;
    let mariadb = version.to_ascii_lowercase().contains("mariadb");
    let dialect = if mariadb && flavor == Flavor::Own { Dialect::MariaDb } else { Dialect::MySql };
    let mut catalog = Catalog::new(dialect, namespace.clone());
    catalog.server.ansi_quotes = mode.contains("ANSI_QUOTES");
    catalog.server.plain_backslashes = mode.contains("NO_BACKSLASH_ESCAPES");
    catalog.server.folds_tables = lower_case != "0";
    catalog.server.routines = routines(db).await?.into();
    let mut databases = [named, &[&namespace]].concat();
    databases.sort_unstable();
    databases.dedup();

    for [database, name, kind, transactions] in about(db, TABLES, &databases).await? {
        let view = kind == "VIEW";
        let mut table = Draft::new(name, if view { TableKind::View } else { TableKind::Table });
        table.discoverable = catalog.address(Some(&database), "").0.is_none();
        table.traits.non_transactional = !view && transactions != "YES";
        table.traits.assigns_at_once = mode.contains("SIMULTANEOUS_ASSIGNMENT");
        table.traits.versioned = kind == "SYSTEM VERSIONED";
        // Unless it declares its own, under these names or others.
        let period = ["row_start", "row_end"].into_iter().filter(|_| table.traits.versioned);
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
            nullable: nullable == "YES",
            computed: table.kind == TableKind::View
                || !expression.is_empty()
                || extra.contains("on update"),
            invisible: extra.contains("invisible"),
            auto_increment: extra.contains("auto_increment"),
            loose_collation: !(collation.is_empty()
                || collation.ends_with("_nopad_bin")
                || collation.ends_with("_0900_bin")),
            charset: collation
                .split_once('_')
                .map(|it| it.0.to_owned())
                .filter(|it| it != "utf8mb4"),
            padded: ty == "char" && mode.contains("PAD_CHAR_TO_FULL_LENGTH"),
            collation: (!collation.is_empty()).then_some(collation),
            ..Column::new(name, column_type(&ty, &declared), declared.to_lowercase())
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

    // Each key of a system-versioned table ends in its row end, which all current rows share.
    let row_ends = columns.iter().filter(|[.., expression]| expression == "ROW END");
    let row_ends: Vec<_> =
        row_ends.map(|[database, table, name, ..]| [database, table, name]).collect();
    for [database, table, index, column, repeats] in about(db, INDEXES, &databases).await? {
        if row_ends.contains(&[&database, &table, &column]) {
            continue;
        }
        let Some(table) = catalog.table(&database, &table) else { continue };
        if index == "PRIMARY" {
            table.key.push(column.clone());
        }
        table.unique.extend((repeats == "0").then(|| index.clone()));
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
    mysql_triggers::read(db, &mut catalog, &databases, &version).await?;
    Ok(catalog)
}

async fn routines(db: &DatabaseConnection) -> Result<Routines, Error> {
    let mut stored = rows(db, STORED_FUNCTIONS, &[]).await?;
    if !stored.is_empty() {
        let built_in = rows(db, BUILT_IN_FUNCTIONS, &[]).await.unwrap_or_default();
        stored.retain(|[name]| !built_in.iter().any(|[other]| other.eq_ignore_ascii_case(name)));
    }
    Ok(Routines::of_application(stored.into_iter().map(|[name]| name)))
}

/// Runs a query whose one `?` stands for the list of `databases`.
pub(super) async fn about<const N: usize>(
    db: &DatabaseConnection,
    query: &str,
    databases: &[&str],
) -> Result<Vec<[String; N]>, Error> {
    rows(db, &query.replace('?', &vec!["?"; databases.len()].join(", ")), databases).await
}

fn column_type(name: &str, declared: &str) -> ColumnType {
    match name {
        "tinyint" if declared.starts_with("tinyint(1)") => ColumnType::Boolean,
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "year" => ColumnType::Integer,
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
