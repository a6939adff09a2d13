//! SQLite.

use std::sync::Arc;

use sea_orm::sea_query::{QueryBuilder, SqliteQueryBuilder};
use sea_orm::{DbBackend, Value};
use serde_json::Value as Json;
use sqlparser::dialect::SQLiteDialect;

use super::spelling::{Among, Inserted, Key, Spelling, hexadecimal, number, one, usual_wire};
use super::{Behaviour, Dialect, Naming, SetColumns, Syntax, Vocabulary, functions};
use crate::rule::{Operand, TextMatch};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{self, Column, ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::{Driver, Param, Pick, Placeholders, Sql, Wire};

pub(super) static SQLITE: Dialect = Dialect {
    kind: schema::Dialect::Sqlite,
    driver: Driver {
        backend: DbBackend::Sqlite,
        placeholders: Placeholders::Positional,
        most_params: 32_766,
        literal,
    },
    grammar: &SQLiteDialect {},
    syntax: &[
        Syntax::BooleanNames,
        Syntax::BracketedNames,
        Syntax::ConflictResolution,
        Syntax::IsNullSuffix,
        Syntax::MatchOperator,
    ],
    naming: &[
        Naming::AliasesOutsideList,
        Naming::CollateKeepsName,
        Naming::CompoundOrderSeesTables,
        Naming::CtesExpandInPlace,
        Naming::FlatFrom,
        Naming::ItemsNamedByText,
        Naming::LooksPastQualifier,
        Naming::NumbersRepeatedColumns,
        Naming::RepeatedAliases,
        Naming::ResultsUseDeclaredNames,
        Naming::ReturningKnowsNoAlias,
        Naming::SystemColumnsAcrossCommas,
        Naming::SystemColumnsInJoins,
        Naming::UnknownNameIsString,
    ],
    behaviour: &[
        Behaviour::ChecksInDeleteReturning,
        Behaviour::FavoursInsertFromSelect,
        Behaviour::IntegerBooleans,
        Behaviour::OrUsesIndexes,
        Behaviour::ReturnsFromDelete,
        Behaviour::ReturnsFromInsert,
        Behaviour::ReturnsFromUpdate,
        Behaviour::RowsSkipGeneratedColumns,
        Behaviour::SelectsBeforeWriting,
        Behaviour::TextMoments,
    ],
    words: Vocabulary {
        functions: &[functions::SQLITE],
        grammar: &[],
        set_functions: &[(
            "json_each json_tree",
            SetColumns::Named("key value type atom id parent fullkey path", "json root rowid"),
        )],
        operators: "",
        keywords: "",
        keyword_arguments: &[],
        placeholders: &['?', '$'],
        longest_name: usize::MAX,
        values_columns: Some(("column", 1)),
        catalogs: super::Catalogs::SQLITE,
        settings: super::Settings::SQLITE,
    },
    spell: &Sqlite,
    precautions: |_| Sql::default(),
    fence: |_| None,
};

pub(super) struct Sqlite;

/// A cell, or a value, in the form in which it is compared.
pub(super) fn compared(cell: &Sql, column: &Column) -> Sql {
    match column.ty {
        _ if column.is_text() && column.native != EXACT_TEXT => sql![cell, " COLLATE BINARY"],
        ColumnType::Untyped => sql![cell, " COLLATE BINARY"],
        ColumnType::Decimal => sql!["CAST(", cell, " AS REAL)"],
        // Moments are kept as text, in whatever format each writer chose.
        _ if column.is_moment() => sql!["julianday(", cell, ")"],
        _ => cell.clone(),
    }
}

/// The value that a key's text stands for.
fn key_value(column: &Column, text: &Sql) -> Sql {
    match column.ty {
        _ if is_blob(column) => sql!["COALESCE(unhex(", text, "), ", text, ")"],
        ColumnType::Integer => sql!["+CAST(", text, " AS INTEGER)"],
        ColumnType::Untyped => sql!["(", text, " ->> '$')"],
        _ => text.clone(),
    }
}

fn literal(value: &Value) -> String {
    match value {
        Value::String(Some(text)) => format!("({} || '')", hexadecimal(text)),
        Value::Uuid(Some(id)) => hexadecimal(id),
        Value::Bool(Some(flag)) => u8::from(*flag).to_string(),
        other => SqliteQueryBuilder.value_to_string(other),
    }
}

fn is_blob(column: &Column) -> bool {
    matches!(column.ty, ColumnType::Uuid | ColumnType::Bytes)
}

impl Spelling for Sqlite {
    fn wire(&self, column: &Column) -> Wire {
        if column.ty == ColumnType::Decimal { Wire::Real } else { usual_wire(column) }
    }

    fn compared_param(&self, param: Param, column: &Column) -> Sql {
        if column.is_moment() { sql!["julianday(", param, ")"] } else { sql![param] }
    }

    /// sqlx stores a UUID as 16 bytes, and most other programs as text. With no type to convert
    /// it, a number may be text too.
    fn other_wire(&self, column: &Column) -> Option<Wire> {
        matches!(column.ty, ColumnType::Uuid | ColumnType::Untyped).then_some(Wire::Text)
    }

    fn equals(&self, cell: &Sql, column: &Column, among: &Among) -> Sql {
        sql![compared(cell, column), among.test()]
    }

    fn compares(&self, cell: &Sql, column: &Column, operator: &str, value: Sql) -> Sql {
        sql![compared(cell, column), operator, value]
    }

    /// A text that is no number, such as the `''` of an import or a flag's `'f'`, stays text and is
    /// greater than any number.
    fn is_comparable(&self, cell: &Sql, column: &Column, value: &Sql) -> Option<Sql> {
        let converts = || {
            ["int", "real", "floa", "doub", "num", "dec"]
                .iter()
                .any(|it| column.native.contains(it))
        };
        let kind = |of: &Sql| sql!["nullif(replace(typeof(", of, "), 'real', 'integer'), 'null')"];
        match column.ty {
            ColumnType::Untyped => Some(sql![kind(cell), " = ", kind(value)]),
            ColumnType::Boolean => Some(sql![cell, " < ''"]),
            ColumnType::Integer | ColumnType::Float | ColumnType::Decimal => {
                (converts() && !column.auto_increment).then(|| sql![cell, " < ''"])
            }
            _ => None,
        }
    }

    fn as_key(&self, text: &Sql, key: &Column) -> Sql {
        let affinity = if key.ty == ColumnType::Integer { "NUMERIC" } else { "TEXT" };
        sql![
            "CAST(",
            text,
            " AS ",
            affinity,
            ") COLLATE ",
            key.collation.as_deref().unwrap_or("BINARY")
        ]
    }

    /// The key stands on the left, and so gives its collation, unless only its index has that.
    /// The `+` lets it give its affinity.
    fn referring(&self, cell: Sql, column: &Column, key: &Column) -> Sql {
        let own =
            column.loose_key.as_ref().filter(|it| it.name == key.name && key.collation.is_none());
        let collate =
            own.and_then(|it| it.collation.as_ref()).map(|name| format!(" COLLATE {name}"));
        sql![(key.is_text() && !column.is_text()).then_some("+"), cell, collate]
    }

    fn matches(&self, cell: &Sql, _: &Column, how: TextMatch, text: &Operand) -> Result<Sql> {
        // `GLOB` stops reading at a NUL, so what follows one is unknown.
        let whole =
            sql!["CASE WHEN instr(CAST(", cell, " AS BLOB), X'00') = 0 THEN ", cell, " END"];
        let subject = if how == TextMatch::StartsWith { cell } else { &whole };
        Ok(sql![subject, " GLOB ", Param::of(text, Pick::Glob(how), Wire::Text)?])
    }

    /// The `+` drops the value's affinity, under which `'007'` would equal a cast 7.
    fn unchanged(&self, cell: &Sql, column: &Column, value: &Sql) -> Sql {
        if column.is_moment() {
            sql![cell, " IS +(", value, ") OR julianday(", cell, ") = julianday(", value, ")"]
        } else {
            sql![cell, " COLLATE BINARY IS +(", value, ")"]
        }
    }

    /// Without its affinity, which would convert what it is compared with.
    fn as_stored(&self, value: &Sql, _column: &Column) -> Sql {
        sql!["+(", value, ")"]
    }

    fn unpacked(&self, column: &Column, list: &Operand) -> Result<Sql> {
        let list = Param::of(list, Pick::Packed(usize::MAX), Wire::Text)?;
        let (item, from) =
            ("rowguard_list.value", sql![" FROM json_each(", list, ") AS rowguard_list"]);
        Ok(match column.ty {
            ColumnType::Uuid => {
                sql!["SELECT ", item, &from, format!(" UNION ALL SELECT unhex({item}, '-')"), from]
            }
            ColumnType::Float => sql![format!("SELECT CAST({item} AS REAL)"), from],
            ColumnType::Untyped => {
                let forms = [
                    (item.to_owned(), String::new()),
                    (format!("{item} || ''"), String::new()),
                    (format!("unhex({item}, '-')"), format!(" WHERE length({item}) = 36")),
                    (format!("{item} + 0"), format!(" WHERE {item} = CAST({item} AS REAL) || ''")),
                ];
                let selects = forms.map(|(form, filter)| sql!["SELECT ", form, &from, filter]);
                Sql::join(selects, " UNION ALL ")
            }
            _ => sql!["SELECT ", compared(&sql![item], column), " AS value", from],
        })
    }

    fn stand_in(&self, column: &Column, value: &Scalar) -> Result<Sql> {
        number(value).map_or_else(|| Ok(sql![one(value, self.wire(column))?]), Ok)
    }

    /// A `CASE` has no affinity and no collation, so `salary = '100'` would stop matching.
    fn like_column(&self, case: Sql, column: &Column) -> Sql {
        let collate = column.collation.as_ref().map(|name| format!(" COLLATE {name}"));
        let affinity = match column.ty {
            ColumnType::Integer => "INTEGER",
            ColumnType::Float => "REAL",
            ColumnType::Decimal => "NUMERIC",
            ColumnType::Text | ColumnType::Enum(_) => "TEXT",
            _ => return sql![case, collate],
        };
        sql!["CAST(", case, " AS ", affinity, ")", collate]
    }

    fn raise(&self, marker: &str) -> String {
        format!("json_extract('0', '{marker}' || random())")
    }

    /// Any column can hold any type, and the text of `'3x'` must not find row 3. So a value that
    /// would not come back as itself has no text, and its write is refused.
    fn key_text(&self, value: Sql, column: &Column) -> Sql {
        let text = if is_blob(column) {
            let hex = sql![" WHEN 'blob' THEN hex(", &value, ")"];
            sql!["CASE typeof(", &value, ")", hex, " ELSE ", &value, " || '' END"]
        } else if column.ty == ColumnType::Untyped {
            sql!["json_quote(", &value, ")"]
        } else {
            sql!["(", &value, " || '')"]
        };
        sql!["CASE WHEN ", value, " IS ", key_value(column, &text), " THEN ", text, " END"]
    }

    fn imprint(&self, cell: Sql) -> Sql {
        sql!["typeof(", &cell, ") || hex(", &cell, ") || quote(", cell, ")"]
    }

    fn among_keys(&self, cells: &[Sql], key: &[Arc<Column>], keys: &[Key]) -> Sql {
        let parts = key.iter().enumerate().map(|(position, column)| {
            key_value(column, &sql![format!("rowguard_keys.value ->> {position}")])
        });
        let list = Param::fixed(Json::from(keys).to_string());
        let from = sql![" FROM json_each(", list, ") AS rowguard_keys"];
        let among = sql![") IN (SELECT ", Sql::list(parts), from, ")"];
        // A key can be stricter than its columns' collations. The first test finds the index.
        let exact = key.iter().any(|column| column.ty != ColumnType::Integer).then(|| {
            let cells = cells.iter().map(|cell| sql![cell, " COLLATE BINARY"]);
            sql![" AND (", Sql::list(cells), &among]
        });
        sql!["(", Sql::list(cells), among, exact]
    }

    fn row_list(&self) -> &'static str {
        "VALUES "
    }

    fn among_selected(&self, cell: Sql, column: &Column, keys: Sql) -> Sql {
        sql![cell, (column.ty == ColumnType::Text).then_some(" COLLATE BINARY"), " IN (", keys, ")"]
    }

    fn lock_for_delete(&self, _row: &str) -> String {
        String::new()
    }

    fn lock(&self) -> &'static str {
        ""
    }

    /// A transaction that has read cannot wait for the write lock, so it is taken first.
    fn before_staging(&self, table: &str) -> Option<Sql> {
        Some(sql!["DELETE FROM ", table, " WHERE 1 = 0"])
    }

    /// The last inserted rowid may be left from an earlier statement, so that one is ruled out.
    fn inserted(&self, table: &str, row: &str) -> Option<Inserted> {
        let last = "_rowid_ = last_insert_rowid()";
        Some(Inserted {
            prelude: Some(sql!["SELECT CAST(_rowid_ AS TEXT) FROM ", table, " WHERE ", last]),
            test: sql![row, ".", last, " AND ", row, "._rowid_ IS NOT ", Param::Earlier],
        })
    }

    /// It is the one that the column's affinity leaves alone, and that its rules compare with.
    fn unconverted_class(&self, column: &Column) -> Option<&'static str> {
        use ColumnType::{Boolean, Integer, Uuid};
        let declared = |parts: &[&str]| parts.iter().any(|part| column.native.contains(part));
        let textual = !declared(&["int"]) && declared(&["char", "clob", "text"]);
        match column.ty {
            _ if column.computed => None,
            Integer | Boolean
                if declared(&["int"]) || column.native.starts_with("bool") && !textual =>
            {
                Some("integer")
            }
            _ if textual && (column.is_text() || column.is_moment()) => Some("text"),
            Uuid => Some("blob"),
            _ => None,
        }
    }
}
