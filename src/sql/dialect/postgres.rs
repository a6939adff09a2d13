//! PostgreSQL.

use std::sync::Arc;

use sea_orm::DbBackend;
use serde_json::Value as Json;
use sqlparser::dialect::PostgreSqlDialect;

use super::spelling::{Inserted, Key, Spelling, folded, one, usual_wire};
use super::{Behaviour, Dialect, Naming, SetColumns, Syntax, Vocabulary, functions};
use crate::rule::{Operand, TextMatch};
use crate::schema::{self, Column, ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::{Driver, Param, Pick, Placeholders, Sql, Wire};

pub(super) static POSTGRES: Dialect = Dialect {
    kind: schema::Dialect::Postgres,
    driver: Driver { backend: DbBackend::Postgres, placeholders: Placeholders::Numbered },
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
        Behaviour::ChecksInDeleteReturning,
        Behaviour::GroupsByKeyOfTablesOnly,
        Behaviour::KeyArrays,
        Behaviour::OneWritePerRow,
        Behaviour::RereadsOnlyLockedRow,
        Behaviour::ReturnsFromDelete,
        Behaviour::ReturnsFromInsert,
        Behaviour::ReturnsFromUpdate,
        Behaviour::SelectsBeforeWriting,
        Behaviour::ShortRows,
        Behaviour::StatementSnapshot,
        Behaviour::UntypedLiterals,
    ],
    words: Vocabulary {
        functions: &[functions::EVERYWHERE, functions::SERVERS, functions::POSTGRES],
        set_functions: &[
            (
                "generate_series generate_subscripts json_object_keys jsonb_object_keys \
                 jsonb_path_query regexp_matches regexp_split_to_table string_to_table",
                SetColumns::Scalar,
            ),
            (
                "json_array_elements json_array_elements_text jsonb_array_elements \
                 jsonb_array_elements_text",
                SetColumns::Named("value", ""),
            ),
            (
                "json_each json_each_text jsonb_each jsonb_each_text",
                SetColumns::Named("key value", ""),
            ),
            ("unnest", SetColumns::Elements),
        ],
        // Those of `pg_trgm`, `pgvector` and the JSON types.
        operators: "<% <<% %> %>> <-> <<-> <->> <<<-> <->>> <#> <=> <+> -|- <<= >>=",
        keywords: "current_role current_schema",
        keyword_arguments: &[("normalize", 1)],
        builtin_prefix: "pg_catalog.",
        placeholders: &['$'],
        longest_name: 63,
        values_columns: Some(("column", 1)),
    },
    spell: &Postgres,
    precautions: |_| Sql::default(),
    fence: |_| None,
};

/// The types that have no equality.
const UNGROUPABLE: [&str; 9] =
    ["xml", "point", "line", "lseg", "box", "path", "polygon", "circle", "json[]"];

struct Postgres;

/// Plain text, whatever `citext` or a collation would take for equal.
fn plain_text(cell: &Sql, column: &Column) -> Sql {
    sql!["CAST(", cell, " AS text)", column.loose_collation.then_some(" COLLATE \"default\"")]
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

    fn equals(&self, cell: &Sql, column: &Column, test: Sql, _packed: bool) -> Sql {
        match column.ty {
            ColumnType::Enum(_) => sql!["CAST(", cell, " AS text)", test],
            // The first half can use an index, and the second decides.
            _ if column.loose_collation => {
                sql![cell, &test, " AND ", plain_text(cell, column), test]
            }
            _ => sql![cell, test],
        }
    }

    fn ordered(&self, cell: &Sql, column: &Column) -> Sql {
        if column.is_text() { sql!["CAST(", cell, " AS text) COLLATE \"C\""] } else { cell.clone() }
    }

    fn matches(&self, cell: &Sql, column: &Column, how: TextMatch, text: &Operand) -> Result<Sql> {
        let pattern = sql!["CAST(", Param::of(text, Pick::Like(how), Wire::Text)?, " AS text)"];
        let text = folded(plain_text(cell, column), how);
        Ok(sql![text, " LIKE ", folded(pattern, how), " ESCAPE '!'"])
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
            format!("SELECT CAST(rowguard_list.value AS {})", compared_type(column)),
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

    fn empty_value(&self, column: &Column) -> &'static str {
        match column.native.trim_matches('"') {
            array if array.ends_with("[]") || array.ends_with("multirange") => "'{}'",
            range if range.ends_with("range") => "'empty'",
            "interval" | "money" | "bit" | "oid" => "'0'",
            "inet" | "cidr" => "'0.0.0.0'",
            "macaddr" | "macaddr8" => "'00:00:00:00:00:00'",
            "point" => "'(0,0)'",
            "timetz" | "time with time zone" => "'00:00+00'",
            _ => "''",
        }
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

    fn among_selected(&self, cell: Sql, _column: &Column, keys: Sql) -> Sql {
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
