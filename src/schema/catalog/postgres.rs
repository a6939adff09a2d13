//! PostgreSQL's catalog, from `pg_catalog`.

use std::collections::HashMap;

use sea_orm::DatabaseConnection;

use super::{Catalog, Draft, postgres_routines, postgres_triggers, rows, views};
use crate::Error;
use crate::schema::{Column, ColumnType, Dialect, OnChange, SystemColumn, SystemKind, TableKind};

/// Starts each query: the tables and views in the schemas that the role can use.
const WITH_TABLES: &str = "
    WITH RECURSIVE t AS (
        SELECT c.oid, n.nspname::text AS namespace, c.relname::text AS name, c.relkind,
            c.relhassubclass
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_'
            AND n.nspname <> 'information_schema'
            AND pg_catalog.has_schema_privilege(n.oid, 'USAGE'))";

/// The last column says whether two rows can share a key: in an heir, until the commit, or in a
/// partition that lacks its index.
const TABLES: &str = "
    SELECT namespace, name, relkind::text,
        (relkind = 'r' AND relhassubclass OR EXISTS (SELECT FROM pg_catalog.pg_constraint c
            WHERE c.conrelid = t.oid AND c.contype = 'p' AND c.condeferred)
        OR EXISTS (SELECT FROM pg_catalog.pg_index i
            WHERE i.indrelid = t.oid AND i.indisprimary AND NOT i.indisvalid))::text
    FROM t";

/// A cast to `native` must keep its value whole. So a domain gives way to its base type, whose
/// cast applies no length and no check; and `format_type` is told that there is no length, for
/// which it writes `bpchar` and `"bit"`, since `character` and `bit` mean a length of one.
const COLUMNS: &str = ",
    domains AS (
        SELECT oid, typbasetype AS base, typnotnull AS not_null
        FROM pg_catalog.pg_type WHERE typtype = 'd'
        UNION ALL
        SELECT d.oid, y.typbasetype, d.not_null OR y.typnotnull
        FROM domains d JOIN pg_catalog.pg_type y ON y.oid = d.base AND y.typtype = 'd'),
    bases AS (
        SELECT d.* FROM domains d JOIN pg_catalog.pg_type y ON y.oid = d.base AND y.typtype <> 'd')
    SELECT t.namespace, t.name, a.attname::text, y.oid::text,
        CASE y.typtype WHEN 'b' THEN y.typname::text WHEN 'e' THEN 'enum' END,
        pg_catalog.format_type(y.oid, -1),
        (a.attnotnull AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint c WHERE c.conrelid = t.oid
                AND c.contype = 'n' AND c.conkey[1] = a.attnum AND NOT c.convalidated)
            OR coalesce(b.not_null, false))::text,
        (a.attgenerated <> '')::text,
        (a.attidentity <> '' OR pg_catalog.pg_get_expr(d.adbin, d.adrelid) LIKE 'nextval(%')::text,
        l.collisdeterministic::text,
        pg_catalog.quote_ident(ln.nspname) || '.' || pg_catalog.quote_ident(nullif(l.collname, 'default')),
        substring(pg_catalog.format_type(a.atttypid, a.atttypmod) FROM '[(]([A-Za-z0-9,]+)[)]$'),
        e.oid::text, CASE e.typtype WHEN 'b' THEN e.typname::text WHEN 'e' THEN 'enum' END,
        pg_catalog.format_type(e.oid, -1)
    FROM t
    JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
    LEFT JOIN bases b ON b.oid = a.atttypid
    JOIN pg_catalog.pg_type y ON y.oid = coalesce(b.base, a.atttypid)
    LEFT JOIN bases eb ON eb.oid = y.typelem
    LEFT JOIN pg_catalog.pg_type e ON e.oid = coalesce(eb.base, y.typelem) AND y.typname ~ '^_'
    LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum
    LEFT JOIN pg_catalog.pg_collation l ON l.oid = a.attcollation
    LEFT JOIN pg_catalog.pg_namespace ln ON ln.oid = l.collnamespace
    ORDER BY t.oid, a.attnum";

const GENERATED: &str = "
    SELECT t.namespace, t.name, a.attname::text, pg_catalog.pg_get_expr(d.adbin, d.adrelid)
    FROM t JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attgenerated <> ''
    JOIN pg_catalog.pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum";

const LABELS: &str =
    "SELECT enumtypid::text, enumlabel::text FROM pg_catalog.pg_enum ORDER BY enumsortorder";

const INDEXES: &str = "
    SELECT t.namespace, t.name, i.indexrelid::text, i.indisprimary::text, i.indisunique::text,
        a.attname::text
    FROM t JOIN pg_catalog.pg_index i ON i.indrelid = t.oid AND (i.indisvalid OR i.indisprimary)
    CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY AS k(attnum, place)
    LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attnum = k.attnum
    WHERE k.place <= i.indnkeyatts ORDER BY i.indexrelid, k.place";

/// A key to a partitioned table is repeated for each partition, with a `conparentid`.
const FOREIGN_KEYS: &str = "
    SELECT t.namespace, t.name, c.conname::text, p.namespace, p.name, own.attname::text,
        theirs.attname::text, c.confdeltype::text, c.confupdtype::text
    FROM pg_catalog.pg_constraint c
    JOIN t ON t.oid = c.conrelid JOIN t p ON p.oid = c.confrelid
    CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY AS k(own, theirs, place)
    JOIN pg_catalog.pg_attribute own ON own.attrelid = t.oid AND own.attnum = k.own
    JOIN pg_catalog.pg_attribute theirs ON theirs.attrelid = p.oid AND theirs.attnum = k.theirs
    WHERE c.contype = 'f' AND c.conparentid = 0
    ORDER BY c.oid, k.place";

const VIEWS: &str =
    "SELECT namespace, name, pg_catalog.pg_get_viewdef(oid) FROM t WHERE relkind = 'v'";

/// The periods of temporal keys, which are the last columns of their indexes.
const PERIODS: &str = "
    SELECT t.namespace, t.name, a.attname::text
    FROM pg_catalog.pg_constraint c
    JOIN t ON t.oid = c.conrelid
    JOIN pg_catalog.pg_attribute a
        ON a.attrelid = t.oid AND a.attnum = c.conkey[pg_catalog.cardinality(c.conkey)]
    WHERE c.contype IN ('p', 'u') AND pg_catalog.to_jsonb(c) ->> 'conperiod' = 'true'";

const ANCESTORS: &str = ",
    lineage AS (
        SELECT inhrelid AS heir, inhparent AS ancestor FROM pg_catalog.pg_inherits
        UNION
        SELECT l.heir, i.inhparent
        FROM lineage l JOIN pg_catalog.pg_inherits i ON i.inhrelid = l.ancestor)
    SELECT t.namespace, t.name, a.namespace, a.name
    FROM lineage l JOIN t ON t.oid = l.heir JOIN t a ON a.oid = l.ancestor ORDER BY a.oid";

const SESSION: &str = "
    SELECT pg_catalog.current_schema()::text,
        (pg_catalog.current_setting('server_version_num')::int / 10000)::text,
        pg_catalog.current_setting('server_encoding')";

/// Any kind of relation hides one of its name further along the path, known to the guard or not.
const SEARCH_PATH: &str = "
    SELECT c.relname::text, n.nspname::text
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname <> pg_catalog.current_schema() AND c.relpersistence <> 't'
        AND pg_catalog.pg_table_is_visible(c.oid)";

const SYSTEM_COLUMNS: [&str; 6] = ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"];

pub(super) async fn read(db: &DatabaseConnection) -> Result<Catalog, Error> {
    let current = rows(db, SESSION, &[]).await?.pop();
    let [namespace, version, encoding] =
        current.filter(|[name, _, _]| !name.is_empty()).ok_or_else(|| {
            Error::Invalid("the connection's `search_path` names no schema that exists".into())
        })?;
    let mut catalog = Catalog::new(Dialect::Postgres, namespace);
    let version = version.parse().unwrap_or(0);
    catalog.server.returns_old_and_new = version >= 18;
    catalog.server.routines = postgres_routines::read(db, version).await?.into();
    let found = rows(db, SEARCH_PATH, &[]).await?.into_iter();
    catalog.server.search_path = found.map(|[table, namespace]| (table, namespace)).collect();

    for [namespace, name, kind, unenforced] in about_tables(db, TABLES).await? {
        let stored = matches!(kind.as_str(), "r" | "p");
        let mut table = Draft::new(name, if stored { TableKind::Table } else { TableKind::View });
        table.traits.no_system_columns = kind != "r";
        let system = SYSTEM_COLUMNS.into_iter().filter(|_| kind != "v");
        table.traits.system_columns =
            system.map(|name| SystemColumn::new(name, SystemKind::Storage)).collect();
        table.traits.key_unenforced = unenforced == "true";
        catalog.add(&namespace, table);
    }

    for [namespace, table, its_namespace, ancestor] in about_tables(db, ANCESTORS).await? {
        let ancestor = catalog.address(Some(&its_namespace), &ancestor);
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        table.ancestors.push(ancestor);
    }

    let mut labels: HashMap<String, Vec<String>> = HashMap::new();
    for [ty, label] in rows(db, LABELS, &[]).await? {
        labels.entry(ty).or_default().push(label);
    }
    for [
        namespace,
        table,
        name,
        oid,
        ty,
        native,
        not_null,
        generated,
        serial,
        deterministic,
        collation,
        modifiers,
        element_oid,
        element_ty,
        element_native,
    ] in about_tables(db, COLUMNS).await?
    {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        let typed = |oid: &str, ty: &str, native: String| {
            let labels = labels.get(oid).map_or(&[][..], Vec::as_slice);
            Column {
                nullable: true,
                loose_collation: deterministic == "false" || ty == "citext",
                collation: (!collation.is_empty()).then(|| collation.clone()),
                // `SQL_ASCII` stores the driver's bytes as they come.
                charset: (encoding != "UTF8" && encoding != "SQL_ASCII").then(|| encoding.clone()),
                ..Column::new(&name, column_type(ty, labels), native)
            }
        };
        let is_array = !element_oid.is_empty();
        table.columns.push(Column {
            modifiers,
            nullable: not_null != "true",
            computed: generated == "true" || table.kind == TableKind::View,
            auto_increment: serial == "true",
            element: is_array.then(|| typed(&element_oid, &element_ty, element_native).into()),
            ..typed(&oid, &ty, native)
        });
    }

    for [namespace, table, column, expression] in about_tables(db, GENERATED).await? {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        table.generated(&column, &expression);
    }
    for [namespace, table, index, primary, unique, column] in about_tables(db, INDEXES).await? {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        if primary == "true" {
            table.key.push(column.clone());
        }
        table.unique.extend((unique == "true").then(|| index.clone()));
        table.indexes.entry(index).or_default().push(column);
    }
    for [namespace, table, name, parent_namespace, parent, own, theirs, on_delete, on_update] in
        about_tables(db, FOREIGN_KEYS).await?
    {
        let parent = catalog.address(Some(&parent_namespace), &parent);
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        let key = table.reference(name, parent);
        key.columns.push((own, theirs));
        (key.on_delete, key.on_update) = (on_change(&on_delete), on_change(&on_update));
    }
    for [namespace, table, period] in about_tables(db, PERIODS).await? {
        let columns = catalog.table(&namespace, &table).into_iter().flat_map(|it| &mut it.columns);
        columns.filter(|column| column.name == period).for_each(|column| column.period = true);
    }
    postgres_triggers::read(db, &mut catalog).await?;
    let definitions = about_tables(db, VIEWS).await?;
    views::trace(&mut catalog, definitions, |_, _, _| {});
    Ok(catalog)
}

pub(super) async fn about_tables<const N: usize>(
    db: &DatabaseConnection,
    query: &str,
) -> Result<Vec<[String; N]>, Error> {
    rows(db, &format!("{WITH_TABLES} {query}"), &[]).await
}

fn on_change(code: &str) -> OnChange {
    match code {
        "c" => OnChange::Cascade,
        "n" | "d" => OnChange::Reset,
        _ => OnChange::Nothing,
    }
}

/// `name` and `"char"` are not text here: a cast to either cuts its value short.
fn column_type(name: &str, labels: &[String]) -> ColumnType {
    match name {
        "bool" => ColumnType::Boolean,
        "int2" | "int4" | "int8" => ColumnType::Integer,
        "float4" | "float8" => ColumnType::Float,
        "numeric" => ColumnType::Decimal,
        "text" | "varchar" | "bpchar" | "citext" => ColumnType::Text,
        "enum" => ColumnType::Enum(labels.into()),
        "uuid" => ColumnType::Uuid,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time,
        "timestamp" => ColumnType::Timestamp,
        "timestamptz" => ColumnType::TimestampTz,
        "json" | "jsonb" => ColumnType::Json,
        "bytea" => ColumnType::Bytes,
        _ => ColumnType::Other,
    }
}
