//! PostgreSQL's functions and operators.

use sea_orm::DatabaseConnection;

use super::rows;
use crate::Error;
use crate::schema::{Gives, Origin, Routine, Routines};

/// The extensions whose immutable functions read no table of the application's.
const EXTENSIONS: &str = "btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn \
    ltree pg_trgm pgcrypto postgis seg unaccent uuid-ossp vector";

/// One row for each name, namespace and origin. An object below 16384 came with the server.
///
/// A function that returns nothing is there for its effect, whatever it is declared as. An aggregate
/// is always marked immutable, so an application's is judged by its parts.
/// `gives` is a JSON list of columns, empty for a scalar, or `?`.
const ROUTINES: &str = "
    WITH callable AS (
        SELECT tableoid AS class, oid, proname AS name, pronamespace AS namespace, oid AS code
        FROM pg_catalog.pg_proc
        WHERE prokind <> 'p' AND NOT 'pg_catalog.internal'::pg_catalog.regtype = ANY (proargtypes)
        UNION ALL
        SELECT tableoid, oid, oprname, oprnamespace, oprcode::oid FROM pg_catalog.pg_operator),
    described AS (
        SELECT c.name, n.nspname AS namespace,
            CASE WHEN c.oid < 16384 THEN n.nspname = 'pg_catalog' ELSE EXISTS (
                SELECT FROM pg_catalog.pg_depend d
                JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
                WHERE d.classid = c.class AND d.objid = c.oid AND d.deptype = 'e'
                    AND e.extname::text = ANY (pg_catalog.string_to_array($1, ' '))) END AS known,
            p.provolatile = 'i' AND y.typname <> 'void' AS immutable,
            p.pronargs > 0 AND p.pronargs - p.pronargdefaults < 2 AS unary,
            p.prokind = 'a' AND EXISTS (
                SELECT FROM pg_catalog.pg_aggregate a
                JOIN pg_catalog.pg_proc s ON s.oid IN (a.aggtransfn, a.aggfinalfn, a.aggcombinefn,
                    a.aggmtransfn, a.aggminvtransfn, a.aggmfinalfn)
                WHERE a.aggfnoid = p.oid AND s.provolatile <> 'i') AS has_other_parts,
            CASE WHEN p.proargmodes && '{o,b,t}' AND (y.typtype NOT IN ('c', 'p') OR y.typname = 'record')
                THEN (SELECT pg_catalog.json_agg(name)::text
                    FROM unnest(p.proargnames, p.proargmodes) AS argument (name, mode)
                    WHERE mode IN ('o', 'b', 't'))
                WHEN y.typtype IN ('c', 'p') THEN '?' ELSE '[]' END AS gives
        FROM callable c
        JOIN pg_catalog.pg_namespace n ON n.oid = c.namespace
        JOIN pg_catalog.pg_proc p ON p.oid = c.code
        JOIN pg_catalog.pg_type y ON y.oid = p.prorettype)
    SELECT name::text, namespace::text, (namespace = ANY (pg_catalog.current_schemas(true)))::text,
        known::text, pg_catalog.bool_and(immutable AND (known OR NOT has_other_parts))::text,
        pg_catalog.bool_or(unary)::text,
        CASE WHEN pg_catalog.min(gives) = pg_catalog.max(gives) THEN pg_catalog.min(gives) END
    FROM described
    GROUP BY name, namespace, known";

pub(super) async fn read(db: &DatabaseConnection, version: u32) -> Result<Routines, Error> {
    let mut routines = Routines { complete: true, version, ..Routines::default() };
    for [name, namespace, visible, known, immutable, unary, gives] in
        rows(db, ROUTINES, &[EXTENSIONS]).await?
    {
        routines.by_name.entry(name).or_default().push(Routine {
            namespace,
            visible: visible == "true",
            origin: if known == "true" { Origin::Known } else { Origin::Application },
            immutable: immutable == "true",
            unary: unary == "true",
            gives: match serde_json::from_str::<Vec<String>>(&gives) {
                Ok(columns) if columns.is_empty() => Gives::Scalar,
                Ok(columns) => Gives::Columns(columns),
                Err(_) => Gives::Unknown,
            },
        });
    }
    Ok(routines)
}
