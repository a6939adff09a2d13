//! Comparisons that mean the same on every database: text byte for byte, moments as moments.

use super::condition::Conditions;
use crate::rule::{Comparison, Operand, Size, TextMatch};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, ColumnType, Dialect};
use crate::sql::Sql;
use crate::sql::param::{PACKED_TEXT, Param, Pick, Wire, holds_bytes, unsettled};
use crate::sql::rewriter::Result;

/// MySQL's usual collations ignore case, accents and trailing spaces: `ann` would own `Ann`'s rows.
fn mysql_bytes(text: &Sql) -> Sql {
    sql!["CAST(CONVERT(", text, " USING utf8mb4) AS BINARY)"]
}

/// MySQL shows a `TIMESTAMP` in the session's zone, and rowguard's moments are in UTC.
fn in_session_zone(moment: Sql) -> Sql {
    sql!["CONVERT_TZ(", moment, ", '+00:00', @@time_zone)"]
}

/// Under `PAD_CHAR_TO_FULL_LENGTH` a `CHAR` is read with spaces that were never stored.
fn unpadded(cell: &Sql, column: &Column) -> Sql {
    if column.native.starts_with("char(") { sql!["RTRIM(", cell, ")"] } else { cell.clone() }
}

/// Plain text, whatever `citext` or a collation would take for equal.
fn postgres_text(cell: &Sql, column: &Column) -> Sql {
    sql!["CAST(", cell, " AS text)", column.loose_collation.then_some(" COLLATE \"default\"")]
}

fn is_text(column: &Column) -> bool {
    matches!(column.ty, ColumnType::Text | ColumnType::Enum(_))
}

/// MySQL widens a `FLOAT` to compare it, after which it equals hardly any decimal fraction.
fn is_single(column: &Column) -> bool {
    column.ty == ColumnType::Float && column.native.starts_with("float")
}

pub(in crate::sql) fn is_moment(column: &Column) -> bool {
    matches!(
        column.ty,
        ColumnType::Date | ColumnType::Time | ColumnType::Timestamp | ColumnType::TimestampTz
    )
}

/// A value that is about to be stored, in a form that compares as the stored one will.
pub(super) fn as_stored(value: &Sql, column: &Column, dialect: Dialect) -> Sql {
    // MySQL would compare a long number with a float as two floats.
    let ty = match column.ty {
        // Without its affinity, which would convert what it is compared with.
        _ if dialect == Dialect::Sqlite => return sql!["+(", value, ")"],
        ColumnType::Integer if dialect.is_mysql() && column.native.contains("unsigned") => {
            "UNSIGNED"
        }
        ColumnType::Integer if dialect.is_mysql() => "SIGNED",
        ColumnType::Decimal if dialect.is_mysql() => "DECIMAL(65, 30)",
        _ => return sql!["(", value, ")"],
    };
    sql!["CAST((", value, ") AS ", ty, ")"]
}

/// The type in which PostgreSQL compares the column.
fn postgres_type(column: &Column) -> &str {
    match column.ty {
        ColumnType::Boolean => "boolean",
        ColumnType::Integer => "bigint",
        ColumnType::Decimal => "numeric",
        ColumnType::Text | ColumnType::Enum(_) => "text",
        ColumnType::Uuid => "uuid",
        _ => &column.native,
    }
}

impl Conditions {
    /// The operand's one value, in the column's type, for storing there.
    pub fn value(&self, column: &Column, operand: &Operand) -> Result<Sql> {
        let param = Param::of(operand, Pick::Nth(0), Wire::of(column, self.dialect))?;
        Ok(match self.dialect {
            Dialect::Postgres => sql![
                "CAST(CAST(",
                param,
                " AS ",
                postgres_type(column),
                ") AS ",
                &column.native,
                ")"
            ],
            _ => sql![param],
        })
    }

    pub(super) fn among(&self, cell: &Sql, column: &Column, operand: &Operand) -> Result<Sql> {
        let size = match operand {
            Operand::Fixed(values) => match Size::of(values.len(), self.dialect) {
                Size::UpTo(_) => Size::UpTo(values.len()),
                other => other,
            },
            Operand::Slot(_, size) => *size,
            Operand::Clock(_) => Size::UpTo(1),
            Operand::Caller(_) => return Err(unsettled()),
        };
        let test = match size {
            Size::Empty => return Ok(sql!["1 = 0"]),
            Size::Packed => sql![" IN (", self.unpacked(column, operand)?, ")"],
            Size::UpTo(count) => {
                let mut values = Vec::new();
                for n in 0..count {
                    values.push(self.compared_value(column, operand, n)?);
                    // sqlx stores a UUID as 16 bytes, and most other programs as text.
                    if self.dialect == Dialect::Sqlite && column.ty == ColumnType::Uuid {
                        values.push(sql![Param::of(operand, Pick::Nth(n), Wire::Text)?]);
                    }
                }
                if values.len() == 1 {
                    sql![" = ", values.pop()]
                } else {
                    sql![" IN (", Sql::list(values), ")"]
                }
            }
        };
        let plain = sql![self.compared(cell, column), &test];
        if column.loose_collation && self.dialect == Dialect::Postgres {
            return Ok(sql![plain, " AND ", postgres_text(cell, column), test]);
        }
        if self.dialect.is_mysql() && is_text(column) && column.native != EXACT_TEXT {
            // The first half can use an index, and the second decides.
            return Ok(match size {
                Size::Packed => sql![mysql_bytes(&unpadded(cell, column)), test],
                _ => sql![plain, " AND ", mysql_bytes(&unpadded(cell, column)), test],
            });
        }
        Ok(plain)
    }

    pub(super) fn compare(
        &self,
        cell: &Sql,
        column: &Column,
        how: Comparison,
        operand: &Operand,
    ) -> Result<Sql> {
        let operator = match how {
            Comparison::Greater => " > ",
            Comparison::GreaterOrEqual => " >= ",
            Comparison::Less => " < ",
            Comparison::LessOrEqual => " <= ",
        };
        let cell = match self.dialect {
            Dialect::Postgres if is_text(column) => sql!["CAST(", cell, " AS text) COLLATE \"C\""],
            dialect if dialect.is_mysql() && is_text(column) => {
                mysql_bytes(&unpadded(cell, column))
            }
            _ => self.compared(cell, column),
        };
        Ok(sql![cell, operator, self.compared_value(column, operand, 0)?])
    }

    pub(super) fn matches(
        &self,
        cell: &Sql,
        column: &Column,
        how: TextMatch,
        operand: &Operand,
    ) -> Result<Sql> {
        if self.dialect == Dialect::Sqlite {
            // `GLOB` stops reading at a NUL, so what follows one is unknown.
            let whole =
                sql!["CASE WHEN instr(CAST(", cell, " AS BLOB), X'00') = 0 THEN ", cell, " END"];
            let text = if how == TextMatch::StartsWith { cell } else { &whole };
            return Ok(sql![text, " GLOB ", Param::of(operand, Pick::Glob(how), Wire::Text)?]);
        }
        let pattern = sql![Param::of(operand, Pick::Like(how), Wire::Text)?];
        let fold = |text: Sql| {
            if how == TextMatch::ContainsAnyCase { sql!["LOWER(", text, ")"] } else { text }
        };
        let (text, pattern) = if self.dialect == Dialect::Postgres {
            (fold(postgres_text(cell, column)), fold(sql!["CAST(", pattern, " AS text)"]))
        } else {
            (
                mysql_bytes(&fold(sql!["CONVERT(", unpadded(cell, column), " USING utf8mb4)"])),
                fold(pattern),
            )
        };
        Ok(sql![text, " LIKE ", pattern, " ESCAPE '!'"])
    }

    /// True where storing `value` would leave the cell as it is.
    pub fn unchanged(&self, cell: &Sql, column: &Column, value: &Sql) -> Sql {
        match self.dialect {
            Dialect::Postgres => {
                let stored = sql!["CAST((", value, ") AS ", &column.native, ")"];
                let through = match column.ty {
                    ColumnType::Json => "jsonb",
                    // Not every type has `=`, and `citext`'s ignores case.
                    ColumnType::Other | ColumnType::Text => {
                        return sql![
                            postgres_text(cell, column),
                            " IS NOT DISTINCT FROM CAST(",
                            stored,
                            " AS text)"
                        ];
                    }
                    _ => return sql![cell, " IS NOT DISTINCT FROM ", stored],
                };
                sql![
                    "CAST(",
                    cell,
                    " AS ",
                    through,
                    ") IS NOT DISTINCT FROM CAST(",
                    stored,
                    " AS ",
                    through,
                    ")"
                ]
            }
            // The `+` drops the value's affinity, under which `'007'` would equal a cast 7.
            Dialect::Sqlite if is_moment(column) => {
                sql![cell, " IS +(", value, ") OR julianday(", cell, ") = julianday(", value, ")"]
            }
            Dialect::Sqlite => sql![cell, " COLLATE BINARY IS +(", value, ")"],
            _ if holds_bytes(column) => sql![cell, " <=> CAST((", value, ") AS BINARY)"],
            _ if is_text(column) || column.ty == ColumnType::Json => {
                sql![
                    mysql_bytes(&unpadded(cell, column)),
                    " <=> ",
                    mysql_bytes(&sql!["(", value, ")"])
                ]
            }
            _ => sql![
                cell,
                " <=> (",
                value,
                ") AND ",
                cell,
                " <=> ",
                as_stored(value, column, self.dialect)
            ],
        }
    }

    /// A cell, or a value, in the form in which it is compared.
    fn compared(&self, cell: &Sql, column: &Column) -> Sql {
        match (self.dialect, &column.ty) {
            (Dialect::Postgres, ColumnType::Enum(_)) => sql!["CAST(", cell, " AS text)"],
            (Dialect::Sqlite, _) if is_text(column) && column.native != EXACT_TEXT => {
                sql![cell, " COLLATE BINARY"]
            }
            (Dialect::Sqlite, ColumnType::Decimal) => sql!["CAST(", cell, " AS REAL)"],
            // SQLite keeps moments as text, in whatever format each writer chose.
            (Dialect::Sqlite, _) if is_moment(column) => sql!["julianday(", cell, ")"],
            _ => cell.clone(),
        }
    }

    pub(super) fn compared_value(
        &self,
        column: &Column,
        operand: &Operand,
        n: usize,
    ) -> Result<Sql> {
        let param = Param::of(operand, Pick::Nth(n), Wire::of(column, self.dialect))?;
        Ok(match self.dialect {
            Dialect::Postgres => sql!["CAST(", param, " AS ", postgres_type(column), ")"],
            Dialect::Sqlite if is_moment(column) => sql!["julianday(", param, ")"],
            dialect if dialect.is_mysql() && is_single(column) => {
                sql!["CAST(", param, " AS FLOAT)"]
            }
            dialect if dialect.is_mysql() && column.ty == ColumnType::TimestampTz => {
                in_session_zone(sql![param])
            }
            _ => sql![param],
        })
    }

    /// Selects the values of a list that is bound as one JSON array.
    fn unpacked(&self, column: &Column, operand: &Operand) -> Result<Sql> {
        let longest = if self.dialect.is_mysql() { PACKED_TEXT } else { usize::MAX };
        let list = Param::of(operand, Pick::Packed(longest), Wire::Text)?;
        let item = "rowguard_list.value";
        Ok(match self.dialect {
            Dialect::Postgres => sql![
                format!("SELECT CAST({item} AS {})", postgres_type(column)),
                " FROM json_array_elements_text(CAST(CAST(",
                list,
                " AS text) AS json)) AS rowguard_list (value)",
            ],
            Dialect::Sqlite => {
                let from = sql![" FROM json_each(", list, ") AS rowguard_list"];
                match column.ty {
                    ColumnType::Uuid => sql![
                        "SELECT ",
                        item,
                        &from,
                        format!(" UNION ALL SELECT unhex({item}, '-')"),
                        from
                    ],
                    ColumnType::Float => sql![format!("SELECT CAST({item} AS REAL)"), from],
                    _ => sql!["SELECT ", self.compared(&sql![item], column), from],
                }
            }
            Dialect::MariaDb | Dialect::MySql => {
                let text = format!("VARCHAR({PACKED_TEXT}) CHARACTER SET utf8mb4");
                let (ty, item) = match column.ty {
                    ColumnType::Integer | ColumnType::Boolean => ("BIGINT", item.to_owned()),
                    ColumnType::Float if is_single(column) => ("FLOAT", item.to_owned()),
                    ColumnType::Float => ("DOUBLE", item.to_owned()),
                    ColumnType::Decimal => ("DECIMAL(65, 30)", item.to_owned()),
                    ColumnType::Date => ("DATE", item.to_owned()),
                    ColumnType::Time => ("TIME(6)", item.to_owned()),
                    ColumnType::Timestamp => ("DATETIME(6)", item.to_owned()),
                    ColumnType::TimestampTz => {
                        ("DATETIME(6)", format!("CONVERT_TZ({item}, '+00:00', @@time_zone)"))
                    }
                    ColumnType::Uuid if holds_bytes(column) => {
                        ("CHAR(36)", format!("UNHEX(REPLACE({item}, '-', ''))"))
                    }
                    ColumnType::Uuid => ("CHAR(36)", format!("CAST({item} AS CHAR)")),
                    _ => (text.as_str(), format!("CAST({item} AS BINARY)")),
                };
                sql![
                    "SELECT ",
                    item,
                    " FROM JSON_TABLE(",
                    list,
                    ", '$[*]' COLUMNS (value ",
                    ty,
                    " PATH '$')) AS rowguard_list"
                ]
            }
        })
    }
}
