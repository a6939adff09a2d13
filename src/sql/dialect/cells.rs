//! One cell against another, in each database.

use super::mysql::{self, MySql};
use super::postgres::{self, Postgres};
use super::spelling::{Among, Spelling, folded, foldings};
use super::sqlite::{self, Sqlite};
use crate::rule::TextMatch;
use crate::schema::{Column, ColumnType};
use crate::sql::text::Sql;

/// A cell, and its column.
pub(in crate::sql) type Cell<'a> = (&'a Sql, &'a Column);

/// The plainest spelling of an integer.
const INTEGER: &str = "^(0|-?[1-9][0-9]{0,18})$";
const UUID: &str = "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$";

/// The columns are of types that a rule may compare. Each test is NULL if either cell is.
pub(in crate::sql) trait Cells {
    /// An index on `searched` serves the test, where any can.
    fn relates(&self, searched: Cell<'_>, operator: &str, other: Cell<'_>) -> Sql;

    /// A text under a function that folds its case, in the form in which its parts are exact.
    fn spelt_out(&self, text: Cell<'_>, fold: Option<&str>) -> Sql;

    /// The function that gives where in its first argument the second starts.
    fn position(&self) -> &'static str {
        "INSTR"
    }

    /// The test that the database can tell whether two texts differ only in case.
    fn folds_rightly(&self, _text: &Sql, _part: &Sql, _how: TextMatch) -> Option<Sql> {
        None
    }

    fn matches_cell(&self, text: Cell<'_>, how: TextMatch, part: Cell<'_>) -> Sql {
        let tests = foldings(how).iter().map(|fold| {
            let (text, part) = (self.spelt_out(text, *fold), self.spelt_out(part, *fold));
            let at = sql![self.position(), "(", &text, ", ", &part, ")"];
            match how {
                TextMatch::IsAnyCase => sql![text, " = ", part],
                TextMatch::Contains | TextMatch::ContainsAnyCase => sql![at, " > 0"],
                TextMatch::StartsWith => sql![at, " = 1"],
                TextMatch::EndsWith => {
                    let start = sql!["LENGTH(", &text, ") - LENGTH(", &part, ") + 1"];
                    let end = sql!["SUBSTR(", text, ", ", start, ") = ", &part];
                    sql![at, " > 0 AND (LENGTH(", part, ") = 0 OR ", end, ")"]
                }
            }
        });
        Sql::join(tests, " AND ")
    }
}

/// The text of a UUID that is kept as 16 bytes.
fn hyphenated(bytes: &Sql) -> Sql {
    let digits = &sql!["HEX(", bytes, ")"];
    let groups = [(1, 8), (9, 4), (13, 4), (17, 4), (21, 12)];
    let groups = groups.map(|(at, length)| sql!["SUBSTR(", digits, format!(", {at}, {length})")]);
    sql!["LOWER(CONCAT(", Sql::join(groups, ", '-', "), "))"]
}

impl Cells for Sqlite {
    fn relates(&self, (cell, column): Cell<'_>, operator: &str, (value, its): Cell<'_>) -> Sql {
        use ColumnType::{Integer, Uuid};
        let text = |cell: &Sql, column: &Column| match column.ty {
            Uuid => {
                let text = hyphenated(cell);
                sql!["CASE typeof(", cell, ") WHEN 'blob' THEN ", text, " ELSE ", cell, " END"]
            }
            _ => sql!["(", cell, " || '')"],
        };
        match (&column.ty, &its.ty) {
            (Uuid, Uuid | ColumnType::Text) | (Integer, ColumnType::Text) => {
                let value = text(value, its);
                let found = match column.ty {
                    Uuid => sql![cell, " IN (", &value, ", unhex(", &value, ", '-'))"],
                    _ => sql![cell, " = CAST(", &value, " AS INTEGER)"],
                };
                sql![found, " AND ", text(cell, column), " COLLATE BINARY = ", value]
            }
            (ColumnType::Text, Integer | Uuid) => {
                sql![sqlite::compared(cell, column), operator, text(value, its)]
            }
            _ => sql![sqlite::compared(cell, column), operator, sqlite::compared(value, its)],
        }
    }

    /// As text it would end at a NUL.
    fn spelt_out(&self, (text, _): Cell<'_>, fold: Option<&str>) -> Sql {
        sql!["CAST(", folded(text, fold), " AS BLOB)"]
    }

    /// Its functions fold only ASCII, and another letter has no ASCII letter for a case.
    fn folds_rightly(&self, text: &Sql, part: &Sql, how: TextMatch) -> Option<Sql> {
        let is_ascii = |it: &Sql| sql!["length(", it, ") = length(CAST(", it, " AS BLOB))"];
        how.ignores_case().then(|| sql!["(", is_ascii(text), " OR ", is_ascii(part), ")"])
    }
}

impl Cells for Postgres {
    fn relates(&self, (cell, column): Cell<'_>, operator: &str, (value, its): Cell<'_>) -> Sql {
        use ColumnType::{Integer, Text, TimestampTz, Uuid};
        // This has no collation of its own, and so is compared as a parameter would be.
        let text = match its.collation {
            Some(_) => sql!["pg_catalog.textin(pg_catalog.textout(CAST(", value, " AS text)))"],
            None => sql!["CAST(", value, " AS text)"],
        };
        let parsed = |form, ty| {
            sql!["CASE WHEN ", &text, format!(" ~ '{form}' THEN CAST("), &text, " AS ", ty, ") END"]
        };
        let value = match (&column.ty, &its.ty) {
            _ if column.is_text() => text.clone(),
            (Integer, Text) => {
                let number = parsed(INTEGER, "numeric");
                let fits = format!(" BETWEEN {} AND {}", i64::MIN, i64::MAX);
                sql!["CAST(CASE WHEN ", &number, fits, " THEN ", &number, " END AS bigint)"]
            }
            (Uuid, Text) => parsed(UUID, "uuid"),
            (TimestampTz, TimestampTz) => value.clone(),
            (TimestampTz, _) => sql!["(CAST(", value, " AS timestamp) AT TIME ZONE 'UTC')"],
            (_, TimestampTz) => sql!["(", value, " AT TIME ZONE 'UTC')"],
            _ => value.clone(),
        };
        match operator {
            " = " => self.equals(cell, column, &Among::Listed(vec![value])),
            _ => self.compares(cell, column, operator, value),
        }
    }

    fn spelt_out(&self, (text, column): Cell<'_>, fold: Option<&str>) -> Sql {
        sql!["(", folded(&postgres::plain_text(text, column), fold), " COLLATE \"C\")"]
    }

    fn position(&self) -> &'static str {
        "pg_catalog.strpos"
    }
}

impl Cells for MySql {
    fn relates(&self, (cell, column): Cell<'_>, operator: &str, (value, its): Cell<'_>) -> Sql {
        use ColumnType::{Integer, Text, TimestampTz, Uuid};
        let text = |cell: &Sql, column: &Column| match column.ty {
            Uuid if mysql::holds_bytes(column) => hyphenated(cell),
            Integer => sql![cell, " + 0"],
            _ => mysql::unpadded(cell, column),
        };
        let in_utc = |cell: &Sql, column: &Column| match column.ty {
            TimestampTz => sql!["CONVERT_TZ(", cell, ", @@time_zone, '+00:00')"],
            _ => mysql::exact(cell, column),
        };
        let is_same = (&column.ty, &column.native) == (&its.ty, &its.native);
        if !column.is_text() && !its.is_text() && (column.ty != Uuid || is_same) {
            return match column.ty == TimestampTz && its.ty == TimestampTz {
                true => sql![cell, operator, value],
                false => sql![in_utc(cell, column), operator, in_utc(value, its)],
            };
        }
        // Converting a text that is no number is an error in a write.
        let bytes = mysql::bytes(&text(value, its));
        let parsed = |form, value| {
            sql!["CASE WHEN ", &bytes, format!(" REGEXP '{form}' THEN "), value, " END"]
        };
        let indexed = match column.ty {
            Text if operator != " = " || column.padded => None,
            // A character that the column cannot hold would be an error too.
            Text if column.charset.is_none() || !its.is_text() => {
                Some(self.as_key(&text(value, its), column))
            }
            Integer => Some(parsed(INTEGER, sql!["CAST(", value, " AS DECIMAL(20))"])),
            Uuid if mysql::holds_bytes(column) => {
                Some(parsed(UUID, sql!["UNHEX(REPLACE(", &bytes, ", '-', ''))"]))
            }
            Uuid => Some(parsed(UUID, self.as_text(bytes.clone()))),
            _ => None,
        };
        let indexed = indexed.map(|value| sql![cell, " = ", value, " AND "]);
        sql![indexed, mysql::bytes(&text(cell, column)), operator, &bytes]
    }

    fn spelt_out(&self, (text, column): Cell<'_>, fold: Option<&str>) -> Sql {
        let unicode = sql!["CONVERT(", mysql::unpadded(text, column), " USING utf8mb4)"];
        mysql::bytes(&folded(&unicode, fold))
    }
}
