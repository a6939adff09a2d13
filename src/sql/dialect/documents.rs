//! What is inside a JSON document or an array, in each database.

use std::fmt::Write;

use super::Cell;
use super::mysql::MySql;
use super::postgres::Postgres;
use super::spelling::Among;
use super::sqlite::Sqlite;
use crate::rule::JsonKind;
use crate::schema::{Column, ColumnType};
use crate::sql::text::{Param, Sql};

/// A part is what lies under some keys of a cell, still as JSON. It is NULL if it is not there.
pub(in crate::sql) trait Documents {
    fn part(&self, cell: Cell<'_>, keys: &[String]) -> Sql;

    /// The test that `part` can be trusted. It is true for NULL.
    fn is_legible(&self, cell: Cell<'_>, keys: &[String]) -> Option<Sql>;

    /// The name of a part's type, in lower case.
    fn type_of(&self, part: &Sql) -> Sql;

    /// A part as a value of this kind, or NULL if it is of another.
    fn scalar(&self, part: &Sql, kind: JsonKind) -> Sql;

    /// What follows `FROM` to list the items of a part under `alias`, and one of them as a part.
    fn items(&self, part: &Sql, alias: &str) -> (Sql, Sql);

    /// The test that an array holds one of the values, if that needs no search of its items.
    fn overlaps(&self, _array: &Sql, _column: &Column, _values: &Among) -> Option<Sql> {
        None
    }
}

fn path(keys: &[String]) -> String {
    keys.iter().fold("$".to_owned(), |path, key| path + ".\"" + key + "\"")
}

fn case(subject: Sql, types: &str, value: Sql) -> Sql {
    sql!["CASE WHEN ", subject, " IN (", types, ") THEN ", value, " END"]
}

impl Documents for Sqlite {
    /// It is valid as text, or in its own binary form.
    fn part(&self, (cell, _): Cell<'_>, keys: &[String]) -> Sql {
        let part = sql![cell, " -> ", Param::fixed(path(keys))];
        sql!["CASE WHEN json_valid(", cell, ", 9) THEN ", part, " END"]
    }

    /// Its functions stop reading a key or a text at a NUL.
    fn is_legible(&self, (cell, _): Cell<'_>, _: &[String]) -> Option<Sql> {
        let whole = sql!["instr(replace(json(", cell, r"), '\\', '-'), '\u0000') = 0"];
        Some(sql![
            "CASE WHEN json_valid(",
            cell,
            ", 9) THEN ",
            whole,
            " ELSE ",
            cell,
            " IS NULL END"
        ])
    }

    fn type_of(&self, part: &Sql) -> Sql {
        sql!["json_type(", part, ")"]
    }

    fn scalar(&self, part: &Sql, kind: JsonKind) -> Sql {
        let types = match kind {
            JsonKind::Integer | JsonKind::Decimal => "'integer', 'real'",
            JsonKind::Text => "'text'",
            JsonKind::Boolean => "'true', 'false'",
        };
        case(self.type_of(part), types, sql!["(", part, ") ->> '$'"])
    }

    fn items(&self, part: &Sql, alias: &str) -> (Sql, Sql) {
        // Its `value` has lost the difference between `true` and 1.
        let item = format!(
            "CASE WHEN {alias}.type IN ('true', 'false') THEN {alias}.type \
            ELSE json_quote({alias}.atom) END"
        );
        (sql!["json_each(", part, ") AS ", alias], sql![item])
    }
}

/// What `json` stores and cannot read: a NUL, half of a surrogate pair, and a vast exponent.
const UNREADABLE: &str = concat!(
    r"(?i)\\u0000|\\ud[89ab]..(?!\\ud[c-f])|(?<!\\ud[89ab]..)\\ud[c-f]",
    r"|(^|[:,[])\s*-?[0-9.]+e[+-]?0*[1-9][0-9]{4}"
);

impl Documents for Postgres {
    fn part(&self, (cell, column): Cell<'_>, keys: &[String]) -> Sql {
        let steps = keys.iter().map(|key| sql![" -> CAST(", Param::fixed(key), " AS text)"]);
        let document = match self.is_legible((cell, column), keys) {
            Some(legible) => sql!["CASE WHEN ", legible, " THEN ", cell, " END"],
            None => cell.clone(),
        };
        sql!["(CAST(", document, " AS jsonb)", Sql::join(steps, ""), ")"]
    }

    fn is_legible(&self, (cell, column): Cell<'_>, _: &[String]) -> Option<Sql> {
        let text = |value| sql!["CAST(", Param::fixed(value), " AS text)"];
        let escapes = sql!["pg_catalog.replace(CAST(", cell, " AS text), ", text(r"\\"), ", '-')"];
        (column.native == "json")
            .then(|| sql!["COALESCE(", escapes, " !~ ", text(UNREADABLE), ", TRUE)"])
    }

    fn type_of(&self, part: &Sql) -> Sql {
        sql!["pg_catalog.jsonb_typeof(", part, ")"]
    }

    fn scalar(&self, part: &Sql, kind: JsonKind) -> Sql {
        let (types, ty) = match kind {
            JsonKind::Integer | JsonKind::Decimal => ("'number'", "numeric"),
            JsonKind::Text => ("'string'", "text"),
            JsonKind::Boolean => ("'boolean'", "boolean"),
        };
        case(self.type_of(part), types, sql!["CAST(", part, " #>> '{}' AS ", ty, ")"])
    }

    /// Asking for the items of anything else is an error.
    fn items(&self, part: &Sql, alias: &str) -> (Sql, Sql) {
        let list = case(self.type_of(part), "'array'", part.clone());
        let from = sql!["pg_catalog.jsonb_array_elements(", list, ") AS ", alias, " (value)"];
        (from, sql![alias, ".value"])
    }

    /// A GIN index serves it. A number that the array cannot hold would fail its cast.
    fn overlaps(&self, array: &Sql, column: &Column, values: &Among) -> Option<Sql> {
        let element = column.element.as_ref()?;
        let range = match (&element.ty, element.native.as_str()) {
            _ if column.native != format!("{}[]", element.native) => return None,
            (_, "smallint") => Some(i64::from(i16::MAX)),
            (_, "integer") => Some(i64::from(i32::MAX)),
            (_, "bigint" | "uuid") => None,
            (ColumnType::Text, "text" | "character varying") if element.collation.is_none() => None,
            _ => return None,
        };
        let rows = match values {
            Among::Listed(values) => sql!["VALUES (", Sql::join(values, "), ("), ")"],
            Among::Selected(select) => select.clone(),
        };
        let value = "rowguard_values.value";
        let value = range.map_or(value.to_owned(), |most| {
            format!("CASE WHEN {value} BETWEEN {} AND {most} THEN {value} END", -most - 1)
        });
        Some(sql![
            sql!["CAST(", array, " AS ", &column.native, ") OPERATOR(pg_catalog.&&) "],
            format!("ARRAY(SELECT CAST({value} AS {}) FROM (", element.native),
            sql![rows, ") AS rowguard_values (value))"],
        ])
    }
}

/// A path as programs that escape all but ASCII would spell it.
fn escaped(path: &str) -> String {
    path.encode_utf16().fold(String::new(), |mut text, unit| {
        match u8::try_from(unit).ok().filter(u8::is_ascii) {
            Some(byte) => text.push(byte.into()),
            // Writing to a `String` cannot fail.
            None => drop(write!(text, "\\u{unit:04x}")),
        }
        text
    })
}

/// A number that no `DECIMAL` holds would fail a write, or pass for zero. It becomes one on the same side
/// of every value that a rule can have.
fn decimal(number: &Sql) -> Sql {
    let float = sql!["CAST(", number, " AS DOUBLE)"];
    let bounded = sql!["SIGN(", &float, ") * LEAST(GREATEST(ABS(", &float, "), 1e-30), 1e34)"];
    let cast = |value: &Sql| sql!["CAST(", value, " AS DECIMAL(65, 30))"];
    let fits = sql!["ABS(", float, ") BETWEEN 1e-29 AND 1e34"];
    sql!["CASE WHEN ", fits, " THEN ", cast(number), " ELSE ", cast(&bounded), " END"]
}

impl Documents for MySql {
    /// MariaDB's `JSON_EXTRACT` finds a key only as it is spelt.
    fn part(&self, (cell, _): Cell<'_>, keys: &[String]) -> Sql {
        let (cell, path) = (sql!["CONVERT(", cell, " USING utf8mb4)"], path(keys));
        let at = |path| sql!["JSON_EXTRACT(", &cell, ", ", Param::fixed(path), ")"];
        let part = match *self == MySql::MariaDb && !path.is_ascii() {
            true => sql!["COALESCE(", at(escaped(&path)), ", ", at(path), ")"],
            false => at(path),
        };
        sql!["CASE WHEN JSON_VALID(", &cell, ") THEN ", part, " END"]
    }

    /// Its `JSON_EXISTS` finds a key in any spelling.
    fn is_legible(&self, (cell, column): Cell<'_>, keys: &[String]) -> Option<Sql> {
        let unicode = sql!["CONVERT(", cell, " USING utf8mb4)"];
        let valid = sql!["JSON_VALID(", &unicode, ")"];
        if *self != MySql::MariaDb || keys.is_empty() {
            return Some(sql!["COALESCE(", valid, ", 1)"]);
        }
        let exists = sql!["JSON_EXISTS(", unicode, ", ", Param::fixed(path(keys)), ")"];
        let found = sql![exists, " = 0 OR ", self.part((cell, column), keys), " IS NOT NULL"];
        Some(sql!["CASE WHEN ", &valid, " THEN ", found, " ELSE ", cell, " IS NULL END"])
    }

    fn type_of(&self, part: &Sql) -> Sql {
        sql!["LOWER(JSON_TYPE(", part, "))"]
    }

    fn scalar(&self, part: &Sql, kind: JsonKind) -> Sql {
        let text = sql!["JSON_UNQUOTE(", part, ")"];
        let (types, value) = match kind {
            JsonKind::Integer | JsonKind::Decimal => {
                ("'integer', 'unsigned integer', 'double', 'decimal'", decimal(&text))
            }
            JsonKind::Text => ("'string'", text),
            JsonKind::Boolean => ("'boolean'", sql![text, " = 'true'"]),
        };
        case(self.type_of(part), types, value)
    }

    fn items(&self, part: &Sql, alias: &str) -> (Sql, Sql) {
        let columns = ", '$[*]' COLUMNS (value JSON PATH '$')) AS ";
        (sql!["JSON_TABLE(", part, columns, alias], sql![alias, ".value"])
    }
}
