//! PostgreSQL.

use std::sync::Arc;

use sea_orm::sea_query::{PostgresQueryBuilder, QueryBuilder};
use sea_orm::{DbBackend, Value};
use serde_json::Value as Json;
use sqlparser::dialect::PostgreSqlDialect;

use super::spelling::{
    Among, Inserted, Key, Spelling, hexadecimal, like, one, pattern, usual_wire,
};
use super::{Behaviour, Dialect, Naming, SetColumns, Syntax, Vocabulary, functions};
use crate::rule::{Operand, TextMatch};
use crate::schema::{self, Column, ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::{Driver, Param, Pick, Placeholders, Sql, Wire};

pub(super) static POSTGRES: Dialect = Dialect {
    kind: schema::Dialect::Postgres,
    driver: Driver {
        backend: DbBackend::Postgres,
        placeholders: Placeholders::Numbered,
        most_params: 65_535,
        literal,
    },
    grammar: &PostgreSqlDialect {},
    syntax: &[
        Syntax::Arrays,
        Syntax::BitStrings,
        Syntax::CastOperator,
        Syntax::DeleteUsing,
        Syntax::EscapeStrings,
        Syntax::FoldedNames,
        Syntax::Intervals,
        Syntax::IsNullSuffix,
        Syntax::NamedArguments,
        Syntax::SearchAndCycle,
        Syntax::SymbolOperators,
        Syntax::TableStatement,
        Syntax::TypedLiterals,
        Syntax::WritesInWith,
    ],
    naming: &[
        Naming::JoinAliasHidesTables,
        Naming::MergedColumnsFirst,
        Naming::ReturningSeesOtherTables,
        Naming::SystemColumnsAcrossCommas,
        Naming::WholeRows,
    ],
    behaviour: &[
        Behaviour::AntiJoinsTakeOuterTests,
        Behaviour::ChecksInDeleteReturning,
        Behaviour::GroupsByKeyOfTablesOnly,
        Behaviour::KeyArrays,
        Behaviour::OneWritePerRow,
        Behaviour::RereadsOnlyLockedRow,
        Behaviour::ReturnsFromDelete,
        Behaviour::ReturnsFromInsert,
        Behaviour::ReturnsFromUpdate,
        Behaviour::RowsHavePlaces,
        Behaviour::SelectsBeforeWriting,
        Behaviour::ShortRows,
        Behaviour::StatementSnapshot,
        Behaviour::UntypedLiterals,
    ],
    words: Vocabulary {
        functions: &[functions::POSTGRES, functions::POSTGRES_EXTENSIONS],
        grammar: functions::POSTGRES_GRAMMAR,
        set_functions: &[("unnest", SetColumns::Elements)],
        operators: "<% <<% %> %>> <-> <<-> <->> <<<-> <->>> <#> <=> <+> -|- <<= >>=",
        keywords: "current_role current_schema",
        keyword_arguments: &[("normalize", 1)],
        placeholders: &['$'],
        longest_name: 63,
        values_columns: Some(("column", 1)),
        catalogs: super::Catalogs::POSTGRES,
        settings: super::Settings::POSTGRES,
    },
    spell: &Postgres,
    precautions: |_| Sql::default(),
    fence: |_| None,
};

/// The types that have no equality.
const UNGROUPABLE: [&str; 9] =
    ["xml", "point", "line", "lseg", "box", "path", "polygon", "circle", "json[]"];

pub(super) struct Postgres;

/// Plain text, whatever `citext` or a collation would take for equal.
pub(super) fn plain_text(cell: &Sql, column: &Column) -> Sql {
    sql!["CAST(", cell, " AS text)", column.loose_collation.then_some(" COLLATE \"default\"")]
}

/// `modifiers` are the kind of shape and its reference system, which a function may insist on.
fn empty_shape(modifiers: &str) -> String {
    let (kind, system) = modifiers.split_once(',').unwrap_or((modifiers, "0"));
    let kind = kind.trim_end_matches(['Z', 'M']);
    let is_any = ["", "Geometry", "Point"].contains(&kind);
    let shape = if is_any { "POINT(0 0)".to_owned() } else { format!("{kind} EMPTY") };
    format!("'SRID={system};{shape}'")
}

fn literal(value: &Value) -> String {
    match value {
        Value::String(Some(text)) => {
            format!(
                "convert_from(decode({}, 'hex'), 'UTF8')",
                hexadecimal(text).trim_start_matches('X')
            )
        }
        other => PostgresQueryBuilder.value_to_string(other),
    }
}

/// The type in which the column is compared.
fn compared_type(column: &Column) -> &str {
    match column.ty {
        ColumnType::Boolean => "boolean",
        ColumnType::Integer => "bigint",
        ColumnType::Decimal => "numeric",
        ColumnType::Text | ColumnType::Enum(_) => "text",
        ColumnType::Uuid => "uuid",
        _ => &column.native,
    }
}

impl Spelling for Postgres {
    fn wire(&self, column: &Column) -> Wire {
        usual_wire(column)
    }

    fn stored_param(&self, param: Param, column: &Column) -> Sql {
        sql!["CAST(", self.compared_param(param, column), " AS ", &column.native, ")"]
    }

    fn compared_param(&self, param: Param, column: &Column) -> Sql {
        sql!["CAST(", param, " AS ", compared_type(column), ")"]
    }

    fn equals(&self, cell: &Sql, column: &Column, among: &Among) -> Sql {
        let test = among.test();
        match column.ty {
            ColumnType::Enum(_) => sql!["CAST(", cell, " AS text)", test],
            // The first half can use an index, and the second decides.
            _ if column.loose_collation => {
                sql![cell, &test, " AND ", plain_text(cell, column), test]
            }
            _ => sql![cell, test],
        }
    }

    fn compares(&self, cell: &Sql, column: &Column, operator: &str, value: Sql) -> Sql {
        let unicode = |text: Sql| sql!["pg_catalog.convert_to(", text, ", 'UTF8')"];
        let text = sql!["CAST(", cell, " AS text)"];
        match column.charset {
            _ if !column.is_text() => sql![cell, operator, value],
            Some(_) => sql![unicode(text), operator, unicode(value)],
            None => sql![text, " COLLATE \"C\"", operator, value],
        }
    }

    fn as_key(&self, text: &Sql, key: &Column) -> Sql {
        let collation = key.collation.as_deref().unwrap_or("\"default\"");
        sql!["CAST(", text, " AS ", &key.native, ") COLLATE ", collation]
    }

    fn referring(&self, cell: Sql, column: &Column, key: &Column) -> Sql {
        let texts = column.ty == ColumnType::Text && key.ty == ColumnType::Text;
        let converts =
            column.native != key.native && (key.loose_collation || key.native == "bpchar");
        match texts && (converts || column.collation != key.collation) {
            true => self.as_key(&cell, key),
            false => cell,
        }
    }

    fn linked(&self, cell: Sql, column: &Column) -> Sql {
        let collated = column.is_text() && column.collation.is_some();
        if collated { sql![cell, " COLLATE \"default\""] } else { cell }
    }

    fn matches(&self, cell: &Sql, column: &Column, how: TextMatch, text: &Operand) -> Result<Sql> {
        let pattern = sql!["CAST(", pattern(text, how)?, " AS text)"];
        Ok(like(&plain_text(cell, column), how, &pattern, Sql::clone))
    }

    fn unchanged(&self, cell: &Sql, column: &Column, value: &Sql) -> Sql {
        let stored = self.new_key(value, column);
        let (old, new) = match column.ty {
            ColumnType::Json => {
                (sql!["CAST(", cell, " AS jsonb)"], sql!["CAST(", stored, " AS jsonb)"])
            }
            // Not every type has `=`, and `citext`'s ignores case.
            ColumnType::Other | ColumnType::Text => {
                (plain_text(cell, column), sql!["CAST(", stored, " AS text)"])
            }
            _ => (cell.clone(), stored),
        };
        sql![old, " IS NOT DISTINCT FROM ", new]
    }

    fn as_stored(&self, value: &Sql, _column: &Column) -> Sql {
        sql!["(", value, ")"]
    }

    fn unpacked(&self, column: &Column, list: &Operand) -> Result<Sql> {
        Ok(sql![
            format!("SELECT CAST(rowguard_list.value AS {}) AS value", compared_type(column)),
            " FROM json_array_elements_text(CAST(CAST(",
            Param::of(list, Pick::Packed(usize::MAX), Wire::Text)?,
            " AS text) AS json)) AS rowguard_list (value)",
        ])
    }

    fn stand_in(&self, column: &Column, value: &Scalar) -> Result<Sql> {
        // In quotes it takes the type of the `CASE`, where a cast could break a domain's check.
        if matches!(value, Scalar::Integer(_) | Scalar::Boolean(_)) {
            return Ok(sql![format!("'{value}'")]);
        }
        let zone = (column.ty == ColumnType::TimestampTz).then_some(" || 'Z'");
        let text = sql!["CAST(", one(value, Wire::Text)?, " AS text)", zone];
        Ok(sql!["CAST(", text, " AS ", &column.native, ")"])
    }

    fn empty_value(&self, column: &Column) -> String {
        let length = column.modifiers.parse().unwrap_or(1_usize);
        // An extension's type may be in a schema of its own.
        match column.native.rsplit('.').next().unwrap_or_default().trim_matches('"') {
            array if array.ends_with("[]") || array.ends_with("multirange") => "'{}'",
            range if range.ends_with("range") => "'empty'",
            "interval" | "money" | "oid" | "cube" | "seg" | "xid8" => "'0'",
            "inet" | "cidr" => "'0.0.0.0'",
            "macaddr" | "macaddr8" => "'00:00:00:00:00:00'",
            "point" => "'(0,0)'",
            "box" | "lseg" | "path" | "polygon" => "'((0,0),(0,0))'",
            "circle" => "'<(0,0),0>'",
            "line" => "'{1,0,0}'",
            "timetz" | "time with time zone" => "'00:00+00'",
            "bit" => return format!("'{}'", "0".repeat(length)),
            "vector" | "halfvec" => return format!("'[{}]'", vec!["0"; length].join(",")),
            "sparsevec" => return format!("'{{}}/{length}'"),
            "geometry" | "geography" => return empty_shape(&column.modifiers),
            "bit varying" | "bytea" | "char" | "hstore" | "ltree" | "name" | "tsquery"
            | "tsvector" | "xml" => "''",
            _ => "NULL",
        }
        .to_owned()
    }

    fn groupable(&self, cell: Sql, column: &Column) -> Option<Sql> {
        match column.native.as_str() {
            "json" => Some(sql!["CAST(", cell, " AS jsonb)"]),
            other => (!UNGROUPABLE.contains(&other)).then_some(cell),
        }
    }

    fn raise(&self, marker: &str) -> String {
        format!("CAST('{marker}' || random() AS integer)")
    }

    fn key_text(&self, value: Sql, _column: &Column) -> Sql {
        self.as_text(value)
    }

    fn imprint(&self, cell: Sql) -> Sql {
        sql!["pg_catalog.quote_nullable(", self.as_text(cell), ")"]
    }

    fn new_key(&self, value: &Sql, column: &Column) -> Sql {
        sql!["CAST((", value, ") AS ", &column.native, ")"]
    }

    fn among_keys(&self, cells: &[Sql], key: &[Arc<Column>], keys: &[Key]) -> Sql {
        let parts = key.iter().enumerate().map(|(position, column)| {
            format!("CAST(rowguard_keys.value ->> {position} AS {})", column.native)
        });
        sql![
            sql!["(", Sql::list(cells), ") IN (SELECT ", Sql::list(parts)],
            " FROM json_array_elements(CAST(CAST(",
            Param::fixed(Json::from(keys).to_string()),
            " AS text) AS json)) AS rowguard_keys (value))"
        ]
    }

    fn key_param(&self, param: Param, column: &Column) -> Sql {
        match column.ty {
            ColumnType::Enum(_) => sql!["CAST(", param, " AS ", &column.native, ")"],
            _ => sql![param],
        }
    }

    /// A plain list becomes a chain of `OR`s, which a long one overflows the stack with.
    fn row_list(&self) -> &'static str {
        "VALUES "
    }

    fn among_selected(&self, cell: Sql, column: &Column, keys: Sql) -> Sql {
        let cell = if column.loose_collation { self.linked(cell, column) } else { cell };
        sql![cell, " = ANY (ARRAY(", keys, "))"]
    }

    fn lock_for_delete(&self, row: &str) -> String {
        format!(" FOR UPDATE OF {row}")
    }

    fn lock_for_update(&self, row: &str) -> String {
        format!(" FOR NO KEY UPDATE OF {row}")
    }

    /// An updated row still carries the lock that the upsert took on it.
    fn inserted(&self, _table: &str, row: &str) -> Option<Inserted> {
        Some(Inserted { prelude: None, test: sql![row, ".xmax = 0"] })
    }

    /// The newest transaction id that the session holds is that of the write's own savepoint. A row
    /// that is no older is the write's, unless another transaction has committed it.
    fn just_written(&self, row: &str) -> Option<Sql> {
        let own = "(SELECT min(age(transactionid)) FROM pg_catalog.pg_locks \
            WHERE pid = pg_backend_pid() AND locktype = 'transactionid' AND mode = 'ExclusiveLock')";
        let top = "txid_current()";
        let id =
            format!("{top} + ((CAST(CAST({row}.xmin AS text) AS bigint) - {top}) & 4294967295)");
        Some(sql![format!(
            "CASE WHEN age({row}.xmin) <= {own} THEN CASE \
            WHEN {id} < txid_snapshot_xmax(txid_current_snapshot()) \
            THEN txid_status({id}) = 'in progress' ELSE TRUE END END"
        )])
    }

    fn followed(&self, places: &[Key]) -> Option<Sql> {
        let table = "CAST(CAST(CAST(value ->> 0 AS oid) AS regclass) AS text)";
        Some(sql![
            format!(
                "SELECT value ->> 0, CAST(currtid2({table}, CAST(value ->> 1 AS tid)) AS text)"
            ),
            " FROM json_array_elements(CAST(CAST(",
            Param::fixed(Json::from(places).to_string()),
            " AS text) AS json))"
        ])
    }

    fn cast_name(&self, ty: &str) -> Option<String> {
        let zoned = ty.to_lowercase().ends_with("with time zone");
        let name = ty.split(['(', '[']).next()?.rsplit('.').next()?.trim();
        if let Some(quoted) = name.strip_prefix('"') {
            return Some(quoted.trim_end_matches('"').to_owned());
        }
        let name = name.to_ascii_lowercase();
        let internal = match name.as_str() {
            "smallint" => "int2",
            "int" | "integer" => "int4",
            "bigint" => "int8",
            "real" => "float4",
            "float" | "double precision" => "float8",
            "decimal" | "dec" => "numeric",
            "boolean" => "bool",
            "char" | "character" => "bpchar",
            "char varying" | "character varying" => "varchar",
            "bit varying" => "varbit",
            other if zoned && other.starts_with("timestamp") => "timestamptz",
            _ if zoned => "timetz",
            other => other.split(' ').next()?,
        };
        Some(internal.to_owned())
    }
}
