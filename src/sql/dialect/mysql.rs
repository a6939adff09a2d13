//! MySQL, and all that MariaDB has in common with it.

use std::sync::Arc;

use sea_orm::sea_query::{MysqlQueryBuilder, QueryBuilder};
use sea_orm::{DbBackend, Value};
use sqlparser::dialect::MySqlDialect;

use super::spelling::{Among, Inserted, Key, Spelling, hexadecimal, like, number, one, pattern};
use super::{Behaviour, Dialect, Naming, Syntax, Vocabulary, functions};
use crate::rule::{Operand, TextMatch};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{self, Column, ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::{Driver, Param, Pick, Placeholders, Setting, Sql, Wire};

pub(super) static MYSQL: Dialect = FAMILY;

pub(super) const FAMILY: Dialect = Dialect {
    kind: schema::Dialect::MySql,
    driver: Driver {
        backend: DbBackend::MySql,
        placeholders: Placeholders::Positional,
        most_params: 65_535,
        literal,
    },
    grammar: &MySqlDialect {},
    syntax: &[
        Syntax::BackslashEscapes,
        Syntax::BareJoins,
        Syntax::BitStrings,
        Syntax::CharacterSets,
        Syntax::DateLiterals,
        Syntax::Dual,
        Syntax::ExecutableComments,
        Syntax::Intervals,
        Syntax::WordOperators,
        Syntax::JoinedWrites,
        Syntax::OnDuplicateKey,
    ],
    naming: &[
        Naming::AliasesAfterGrouping,
        Naming::DropsUnaryPlus,
        Naming::HavingSeesListedColumns,
        Naming::ItemsNamedByText,
        Naming::LooksPastQualifier,
        Naming::MergedColumnsFirst,
        Naming::RightJoinSwapsSides,
        Naming::ConstantsNamedByValue,
        Naming::ValuesSeeNewRow,
    ],
    behaviour: &[
        Behaviour::AssignsInOrder,
        Behaviour::CaseDropsEnumOrder,
        Behaviour::CountsChangedRowsTwice,
        Behaviour::DefaultIsAValue,
        Behaviour::EmptyRows,
        Behaviour::IntegerBooleans,
        Behaviour::LimitsWrites,
        Behaviour::LocksEachQueryAlone,
        Behaviour::TriggersSpareReadTables,
    ],
    words: Vocabulary {
        functions: &[functions::MYSQL_FAMILY, functions::MYSQL],
        grammar: &[],
        set_functions: &[],
        operators: "",
        keywords: "current_role current_user utc_date utc_time utc_timestamp",
        keyword_arguments: &[("timestampadd", 0), ("timestampdiff", 0), ("get_format", 0)],
        placeholders: &['?'],
        longest_name: usize::MAX,
        values_columns: Some(("column_", 0)),
        catalogs: super::Catalogs::MYSQL,
        settings: super::Settings::MYSQL,
    },
    spell: &MySql::Itself,
    precautions: |_| Sql::default(),
    fence: |_| None,
};

/// The longest text that a packed list can carry, since it needs a column of fixed size.
const PACKED_TEXT: usize = 512;
/// The most keys that get a parameter each. More are written out in hexadecimal.
const BOUND_KEYS: usize = 64;
/// An item's name is cut short after this many characters.
const LONGEST_ITEM_NAME: usize = 255;

const SHAPES: [&str; 4] = ["geom", "point", "linestring", "polygon"];

#[derive(PartialEq, Eq)]
pub(super) enum MySql {
    Itself,
    MariaDb,
}

/// The usual collations ignore case, accents and trailing spaces: `ann` would own `Ann`'s rows.
pub(super) fn bytes(text: &Sql) -> Sql {
    sql!["CAST(CONVERT(", text, " USING utf8mb4) AS BINARY)"]
}

/// Under `PAD_CHAR_TO_FULL_LENGTH` a `CHAR` is read with spaces that were never stored.
pub(super) fn unpadded(cell: &Sql, column: &Column) -> Sql {
    if column.native.starts_with("char(") { sql!["RTRIM(", cell, ")"] } else { cell.clone() }
}

/// The cell, in the form in which it is compared. A year would take 20 for 2020.
pub(super) fn exact(cell: &Sql, column: &Column) -> Sql {
    match column.ty {
        _ if column.is_text() => bytes(&unpadded(cell, column)),
        ColumnType::Integer if column.native.starts_with("year") => sql![cell, " + 0"],
        _ => cell.clone(),
    }
}

/// A long number would be compared with a float as two floats.
fn converted(value: &Sql, column: &Column) -> Sql {
    let ty = match column.ty {
        ColumnType::Integer if column.native.contains("unsigned") => "UNSIGNED",
        ColumnType::Integer => "SIGNED",
        ColumnType::Decimal => "DECIMAL(65, 30)",
        _ => return sql!["(", value, ")"],
    };
    sql!["CAST((", value, ") AS ", ty, ")"]
}

/// A value as the column stores it where the `sql_mode` is not strict. Elsewhere one that this
/// changes is an error.
fn fitted(value: Sql, column: &Column) -> Sql {
    let (name, size) = column.native.split_once(['(', ' ']).unwrap_or((&column.native, ""));
    let bits = match name {
        "char" | "varchar" => {
            return sql!["LEFT(", value, ", ", size.split(')').next(), ")"];
        }
        "tinyint" => 8,
        "smallint" => 16,
        "mediumint" => 24,
        "int" => 32,
        _ => return value,
    };
    let least: i64 = if column.native.contains("unsigned") { 0 } else { -(1 << (bits - 1)) };
    sql!["LEAST(GREATEST(", value, format!(", {least}), {})", least + (1 << bits) - 1)]
}

fn literal(value: &Value) -> String {
    match value {
        Value::String(Some(text)) => format!("_utf8mb4 {}", hexadecimal(text)),
        Value::Uuid(Some(id)) => hexadecimal(id),
        other => MysqlQueryBuilder.value_to_string(other),
    }
}

/// A `TIMESTAMP` is shown in the session's zone, and rowguard's moments are in UTC.
fn in_session_zone(moment: Sql) -> Sql {
    sql!["CONVERT_TZ(", moment, ", '+00:00', @@time_zone)"]
}

/// A `FLOAT` is widened to be compared, after which it equals hardly any decimal fraction.
fn is_single(column: &Column) -> bool {
    column.ty == ColumnType::Float && column.native.starts_with("float")
}

pub(super) fn holds_bytes(column: &Column) -> bool {
    column.native.contains("binary") || column.native.contains("blob")
}

impl Spelling for MySql {
    fn wire(&self, column: &Column) -> Wire {
        match column.ty {
            ColumnType::Date => Wire::Date,
            ColumnType::Uuid if !holds_bytes(column) => Wire::Text,
            _ => Wire::Native,
        }
    }

    fn compared_param(&self, param: Param, column: &Column) -> Sql {
        match column.ty {
            _ if is_single(column) => sql!["CAST(", param, " AS FLOAT)"],
            ColumnType::TimestampTz => in_session_zone(sql![param]),
            _ => sql![param],
        }
    }

    fn equals(&self, cell: &Sql, column: &Column, among: &Among) -> Sql {
        if column.native == EXACT_TEXT {
            return sql![cell, among.test()];
        }
        // The first half can use an index, and the second decides. A character that the column
        // cannot hold would be an error.
        let indexed = match among {
            _ if !column.is_text() => None,
            Among::Selected(_) => None,
            _ if column.charset.is_some() => Some(among.map(|it| self.as_key(it, column)).test()),
            _ => Some(among.test()),
        };
        let indexed = indexed.filter(|_| !column.padded).map(|test| sql![cell, test, " AND "]);
        sql![indexed, exact(cell, column), among.test()]
    }

    fn compares(&self, cell: &Sql, column: &Column, operator: &str, value: Sql) -> Sql {
        sql![exact(cell, column), operator, value]
    }

    fn as_key(&self, text: &Sql, key: &Column) -> Sql {
        let mut text = sql!["CONVERT(", text, " USING utf8mb4)"];
        if let Some(charset) = &key.charset {
            text = sql!["CONVERT(", text, " USING ", charset, ")"];
        }
        sql![text, key.collation.as_ref().map(|name| format!(" COLLATE {name}"))]
    }

    fn linked(&self, cell: Sql, column: &Column) -> Sql {
        let recoded = column.charset.as_ref().is_some_and(|it| !it.starts_with("utf8"));
        if recoded || column.padded { exact(&cell, column) } else { cell }
    }

    fn among_selected(&self, cell: Sql, column: &Column, keys: Sql) -> Sql {
        sql![self.linked(cell, column), " IN (", keys, ")"]
    }

    fn matches(&self, cell: &Sql, column: &Column, how: TextMatch, text: &Operand) -> Result<Sql> {
        let unicode = sql!["CONVERT(", unpadded(cell, column), " USING utf8mb4)"];
        Ok(like(&unicode, how, &sql![pattern(text, how)?], bytes))
    }

    fn unchanged(&self, cell: &Sql, column: &Column, value: &Sql) -> Sql {
        if holds_bytes(column) {
            sql![cell, " <=> CAST((", value, ") AS BINARY)"]
        } else if column.is_text() || column.ty == ColumnType::Json {
            sql![bytes(&unpadded(cell, column)), " <=> ", bytes(&sql!["(", value, ")"])]
        } else {
            sql![cell, " <=> (", value, ") AND ", cell, " <=> ", converted(value, column)]
        }
    }

    fn as_stored(&self, value: &Sql, column: &Column) -> Sql {
        fitted(converted(value, column), column)
    }

    fn new_key(&self, value: &Sql, column: &Column) -> Sql {
        let value = sql!["(", value, ")"];
        if column.is_text() { fitted(value, column) } else { value }
    }

    fn unpacked(&self, column: &Column, list: &Operand) -> Result<Sql> {
        let text = format!("VARCHAR({PACKED_TEXT}) CHARACTER SET utf8mb4");
        let item = sql!["rowguard_list.value"];
        let (ty, item) = match column.ty {
            ColumnType::Integer | ColumnType::Boolean => ("BIGINT", item),
            ColumnType::Float if is_single(column) => ("FLOAT", item),
            ColumnType::Float => ("DOUBLE", item),
            ColumnType::Decimal => ("DECIMAL(65, 30)", item),
            ColumnType::Date => ("DATE", item),
            ColumnType::Time => ("TIME(6)", item),
            ColumnType::Timestamp => ("DATETIME(6)", item),
            ColumnType::TimestampTz => ("DATETIME(6)", in_session_zone(item)),
            ColumnType::Uuid if holds_bytes(column) => {
                ("CHAR(36)", sql!["UNHEX(REPLACE(", item, ", '-', ''))"])
            }
            ColumnType::Uuid => ("CHAR(36)", self.as_text(item)),
            _ => (text.as_str(), sql!["CAST(", item, " AS BINARY)"]),
        };
        let list = Param::of(list, Pick::Packed(PACKED_TEXT), Wire::Text)?;
        let columns = sql!["COLUMNS (value ", ty, " PATH '$')"];
        Ok(sql![
            "SELECT ",
            item,
            " AS value FROM JSON_TABLE(",
            list,
            ", '$[*]' ",
            columns,
            ") AS rowguard_list"
        ])
    }

    fn stand_in(&self, column: &Column, value: &Scalar) -> Result<Sql> {
        let ty = match (&column.ty, value) {
            (_, Scalar::Integer(_)) if column.native.contains("unsigned") => "UNSIGNED",
            (ColumnType::Date, _) => "DATE",
            (ColumnType::Time, _) => "TIME",
            (ColumnType::Timestamp | ColumnType::TimestampTz, _) => "DATETIME",
            _ => return number(value).map_or_else(|| Ok(sql![one(value, self.wire(column))?]), Ok),
        };
        Ok(sql!["CAST(", one(value, Wire::Text)?, " AS ", ty, ")"])
    }

    fn empty_value(&self, column: &Column) -> String {
        match column.ty {
            ColumnType::Bytes => "X''",
            _ if column.native.starts_with("bit") => "0",
            _ if column.native == "inet4" => "'0.0.0.0'",
            _ if column.native == "inet6" => "'::'",
            _ if SHAPES.iter().any(|it| column.native.contains(it)) => "POINT(0, 0)",
            _ => "''",
        }
        .to_owned()
    }

    fn raise(&self, marker: &str) -> String {
        format!("EXP(LENGTH('{marker}') + 710 + RAND())")
    }

    fn as_text(&self, value: Sql) -> Sql {
        sql!["CAST(", value, " AS CHAR)"]
    }

    fn key_text(&self, value: Sql, column: &Column) -> Sql {
        match column.ty {
            _ if holds_bytes(column) => sql!["HEX(", value, ")"],
            ColumnType::Integer if column.native.contains("zerofill") => {
                self.as_text(sql![value, " + 0"])
            }
            _ if column.padded => self.as_text(unpadded(&value, column)),
            _ => self.as_text(value),
        }
    }

    fn imprint(&self, cell: Sql) -> Sql {
        self.as_text(sql!["COALESCE(HEX(CAST(", cell, " AS BINARY)), '-')"])
    }

    fn is_findable(&self, column: &Column) -> bool {
        !["bit", "float"].iter().any(|name| column.native.starts_with(name))
    }

    /// A list of constants, because MariaDB scans and locks the whole table for a subquery here.
    fn among_keys(&self, cells: &[Sql], key: &[Arc<Column>], keys: &[Key]) -> Sql {
        let bound = keys.len() <= BOUND_KEYS;
        let count = if bound { keys.len().next_power_of_two() } else { keys.len() };
        let rows = keys.iter().chain(keys.last().into_iter().cycle()).take(count).map(|texts| {
            let parts = key.iter().zip(texts).map(|(column, text)| key_value(column, text, bound));
            sql!["(", Sql::list(parts), ")"]
        });
        sql!["(", Sql::list(cells), ") IN (", Sql::list(rows), ")"]
    }

    fn derives_unions(&self) -> bool {
        true
    }

    fn lock_for_delete(&self, _row: &str) -> String {
        self.lock().to_owned()
    }

    fn latest(&self) -> Option<&'static str> {
        Some(" LOCK IN SHARE MODE")
    }

    fn inserted(&self, _table: &str, _row: &str) -> Option<Inserted> {
        None
    }

    fn any_depth(&self) -> Option<Param> {
        (*self == MySql::MariaDb).then_some(Param::Setting(Setting::AnyDepth))
    }

    /// MariaDB would reuse one row's answer for the next.
    fn uncached(&self) -> Option<Param> {
        (*self == MySql::MariaDb).then_some(Param::Setting(Setting::Without("subquery_cache")))
    }

    /// A name holds only characters of up to three bytes.
    fn item_name(&self, text: String) -> String {
        let letters = text.chars().map(|letter| if letter.len_utf8() > 3 { '?' } else { letter });
        letters.take(LONGEST_ITEM_NAME).collect::<String>().trim_end().to_owned()
    }
}

fn key_value(column: &Column, text: &str, bound: bool) -> Sql {
    let value = match (text.parse::<i64>(), text.parse::<u64>()) {
        (Ok(number), _) if column.ty == ColumnType::Integer && bound => {
            return sql![Param::fixed(number)];
        }
        (Ok(number), _) if column.ty == ColumnType::Integer => return sql![number.to_string()],
        (_, Ok(number)) if column.ty == ColumnType::Integer => return sql![number.to_string()],
        // As text it would be compared as a float, and find its neighbours too.
        _ if column.ty == ColumnType::Decimal && is_decimal(text) => return sql![text],
        _ if bound => sql![Param::fixed(text)],
        _ => sql!["_utf8mb4 ", hexadecimal(text)],
    };
    if holds_bytes(column) { sql!["UNHEX(", value, ")"] } else { value }
}

fn is_decimal(text: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    text.strip_prefix('-').unwrap_or(text).splitn(2, '.').all(digits)
}
