//! PostgreSQL's catalog, from `pg_catalog`.

use std::collections::HashMap;

use sea_orm::DatabaseConnection;

use super::{Catalog, Draft, rows};
use crate::schema::{Column, ColumnType, Dialect, OnChange, SystemColumn, SystemKind, TableKind};
use crate::{Error, Op, Ops};

/// Starts each query: the tables and views in the schemas that the role can use.
const WITH_TABLES: &str = "
    WITH RECURSIVE t AS (
        SELECT c.oid, n.nspname::text AS namespace, c.relname::text AS name, c.relkind,
            c.relhassubclass
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_'
            AND n.nspname <> 'information_schema'
            AND pg_catalog.has_schema_privilege(n.oid, 'USAGE'))";

/// The last column says whether two rows can share a key: in an heir, or until the commit.
const TABLES: &str = "
    SELECT namespace, name, relkind::text,
        (relkind = 'r' AND relhassubclass OR EXISTS (SELECT FROM pg_catalog.pg_constraint c
            WHERE c.conrelid = t.oid AND c.contype = 'p' AND c.condeferred))::text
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
        (a.attnotnull OR coalesce(b.not_null, false))::text,
        (a.attgenerated <> '')::text,
        (a.attidentity <> '' OR pg_catalog.pg_get_expr(d.adbin, d.adrelid) LIKE 'nextval(%')::text,
        (SELECT c.collisdeterministic FROM pg_catalog.pg_collation c
            WHERE c.oid = a.attcollation)::text
    FROM t
    JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
    LEFT JOIN bases b ON b.oid = a.atttypid
    JOIN pg_catalog.pg_type y ON y.oid = coalesce(b.base, a.atttypid)
    LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum
    ORDER BY t.oid, a.attnum";

const GENERATED: &str = "
    SELECT t.namespace, t.name, a.attname::text, pg_catalog.pg_get_expr(d.adbin, d.adrelid)
    FROM t JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attgenerated <> ''
    JOIN pg_catalog.pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum";

const LABELS: &str =
    "SELECT enumtypid::text, enumlabel::text FROM pg_catalog.pg_enum ORDER BY enumsortorder";

const INDEXES: &str = "
    SELECT t.namespace, t.name, i.indexrelid::text, i.indisprimary::text, a.attname::text
    FROM t JOIN pg_catalog.pg_index i ON i.indrelid = t.oid AND (i.indisvalid OR i.indisprimary)
    CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY AS k(attnum, place)
    LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = t.oid AND a.attnum = k.attnum
    WHERE k.place <= i.indnkeyatts ORDER BY i.indexrelid, k.place";

/// A key to a partitioned table is repeated for each partition, with a `conparentid`. A temporal key
/// is left out: its periods overlap and are not equal, so a path could not follow it.
const FOREIGN_KEYS: &str = "
    SELECT t.namespace, t.name, c.conname::text, p.namespace, p.name, own.attname::text,
        theirs.attname::text, c.confdeltype::text, c.confupdtype::text
    FROM pg_catalog.pg_constraint c
    JOIN t ON t.oid = c.conrelid JOIN t p ON p.oid = c.confrelid
    CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY AS k(own, theirs, place)
    JOIN pg_catalog.pg_attribute own ON own.attrelid = t.oid AND own.attnum = k.own
    JOIN pg_catalog.pg_attribute theirs ON theirs.attrelid = p.oid AND theirs.attnum = k.theirs
    WHERE c.contype = 'f' AND c.conparentid = 0
        AND pg_catalog.to_jsonb(c) ->> 'conperiod' IS DISTINCT FROM 'true'
    ORDER BY c.oid, k.place";

/// Pairs each table with those that a write to it may reach: itself, its partitions and heirs, and
/// what a view is made from. `routes` marks a way through a table with heirs, and `moves` one
/// through a partitioned table, where an update can be a delete and an insert.
const REACHED: &str = ",
    below AS (
        SELECT inhparent AS oid, inhrelid AS under FROM pg_catalog.pg_inherits
        UNION
        SELECT r.ev_class, d.refobjid
        FROM pg_catalog.pg_rewrite r JOIN pg_catalog.pg_class v ON v.oid = r.ev_class
        JOIN pg_catalog.pg_depend d ON d.objid = r.oid AND d.refobjid <> r.ev_class
            AND d.classid = r.tableoid AND d.refclassid = v.tableoid
        WHERE v.relkind = 'v' AND r.ev_type = '1'),
    reached AS (
        SELECT oid, oid AS under, relkind = 'r' AND relhassubclass AS routes, relkind = 'p' AS moves
        FROM t
        UNION
        SELECT r.oid, c.oid, r.routes OR c.relkind = 'r' AND c.relhassubclass,
            r.moves OR c.relkind = 'p'
        FROM reached r JOIN below b ON b.oid = r.under JOIN pg_catalog.pg_class c ON c.oid = b.under)";

/// Before version 15, a partition's copy of its parent's trigger counts as internal.
const TRIGGERS: &str = "
    SELECT t.namespace, t.name, g.tgname::text, g.tgtype::text, r.routes::text, r.moves::text,
        (t.relkind <> 'v' OR r.under = t.oid)::text
    FROM t JOIN reached r USING (oid)
    JOIN pg_catalog.pg_trigger g ON g.tgrelid = r.under AND (NOT g.tgisinternal OR g.tgconstraint = 0)
    ORDER BY g.tgname";

/// A table's rules apply to writes through a view of it, but not to those through its parent.
const RULES: &str = "
    SELECT t.namespace, t.name, w.ev_type::text, w.is_instead::text
    FROM t JOIN reached r ON r.oid = t.oid AND (t.relkind = 'v' OR r.under = t.oid)
    JOIN pg_catalog.pg_rewrite w ON w.ev_class = r.under AND w.ev_enabled <> 'D'";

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
        (pg_catalog.current_setting('server_version_num')::int >= 180000)::text";

/// Any kind of relation hides one of its name further along the path, known to the guard or not.
const SEARCH_PATH: &str = "
    SELECT c.relname::text, n.nspname::text
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname <> pg_catalog.current_schema() AND c.relpersistence <> 't'
        AND pg_catalog.pg_table_is_visible(c.oid)";

const SYSTEM_COLUMNS: [&str; 6] = ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"];

pub(super) async fn read(db: &DatabaseConnection) -> Result<Catalog, Error> {
    let current = rows(db, SESSION, &[]).await?.pop();
    let [namespace, from_18] = current.filter(|[name, _]| !name.is_empty()).ok_or_else(|| {
        Error::Invalid("the connection's `search_path` names no schema that exists".into())
    })?;
    let mut catalog = Catalog::new(Dialect::Postgres, namespace);
    catalog.server.returns_old_and_new = from_18 == "true";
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
    for [namespace, table, name, oid, ty, native, not_null, generated, serial, deterministic] in
        about_tables(db, COLUMNS).await?
    {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        table.columns.push(Column {
            name,
            ty: column_type(&ty, labels.get(&oid).map_or(&[], Vec::as_slice)),
            native,
            nullable: not_null != "true",
            computed: generated == "true" || table.kind == TableKind::View,
            auto_increment: serial == "true",
            loose_collation: deterministic == "false" || ty == "citext",
            invisible: false,
        });
    }

    for [namespace, table, column, expression] in about_tables(db, GENERATED).await? {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        table.generated(&column, &expression);
    }
    for [namespace, table, index, primary, column] in about_tables(db, INDEXES).await? {
        let Some(table) = catalog.table(&namespace, &table) else { continue };
        if primary == "true" {
            table.key.push(column.clone());
        }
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
    for [namespace, table, name, bits, routes, moves, own] in
        about_tables(db, &format!("{REACHED} {TRIGGERS}")).await?
    {
        let Some(Draft { traits, .. }) = catalog.table(&namespace, &table) else { continue };
        let (events, runs_after) = trigger_kind(bits.parse().unwrap_or(EVERY_EVENT));
        if runs_after || routes == "true" {
            let moved = (moves == "true").then_some(Op::Update).into_iter().collect();
            traits.changed_later = traits.changed_later | events | moved;
        }
        if own == "true" && traits.triggers.last() != Some(&name) {
            traits.triggers.push(name);
        }
    }
    for [namespace, table, event, instead] in
        about_tables(db, &format!("{REACHED} {RULES}")).await?
    {
        let Some(Draft { traits, .. }) = catalog.table(&namespace, &table) else { continue };
        let ops = if instead == "true" { &mut traits.replaced } else { &mut traits.changed_later };
        let events = [("2", Op::Update), ("3", Op::Create), ("4", Op::Delete)];
        *ops = *ops | events.into_iter().filter(|it| it.0 == event).map(|it| it.1).collect();
    }
    Ok(catalog)
}

async fn about_tables<const N: usize>(
    db: &DatabaseConnection,
    query: &str,
) -> Result<Vec<[String; N]>, Error> {
    rows(db, &format!("{WITH_TABLES} {query}"), &[]).await
}

const EVERY_EVENT: u16 = 4 | 8 | 16;

/// The writes that fire a trigger of this `tgtype`, and whether it runs after them.
fn trigger_kind(bits: u16) -> (Ops, bool) {
    const BEFORE_OR_INSTEAD: u16 = 2 | 64;
    let events = [(4, Op::Create), (8, Op::Delete), (16, Op::Update)].into_iter();
    let events = events.filter(|(bit, _)| bits & bit != 0).map(|(_, op)| op);
    (events.collect(), bits & BEFORE_OR_INSTEAD == 0)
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
