//! Hidden cells: the stand-in, in the column's own type so that a plain model still decodes.

use chrono::{NaiveDateTime, NaiveTime};

use super::condition::{Conditions, Row};
use crate::decide::Mask;
use crate::rule::Operand;
use crate::schema::{Column, ColumnType, Dialect, Scalar};
use crate::sql::Sql;
use crate::sql::param::{Param, Pick, Wire};
use crate::sql::rewriter::Result;

impl Conditions {
    /// The cell as the caller sees it. The real column stays in the `CASE` even where it never
    /// shows, because that is what gives a NULL its type.
    pub fn masked(&mut self, mask: &Mask, row: Row<'_>) -> Result<Sql> {
        let column = &*mask.column;
        let stand_in = match &mask.stand_in {
            Some(value) => self.stand_in(column, value)?,
            None if column.nullable => sql!["NULL"],
            None => match zero(&column.ty) {
                Some(value) => self.stand_in(column, &value)?,
                None => sql![self.other_zero(column)],
            },
        };
        self.masks_by_subquery |= !mask.visible.tables().is_empty();
        let visible = self.predicate(&mask.visible, row)?;
        let cell = sql![
            "CASE WHEN ",
            visible,
            " THEN ",
            row.column(column, self.dialect),
            " ELSE ",
            stand_in,
            " END"
        ];
        // A `CASE` has no affinity in SQLite, so `salary = '100'` would stop matching.
        Ok(match (self.dialect, &column.ty) {
            (Dialect::Sqlite, ColumnType::Integer) => sql!["CAST(", cell, " AS INTEGER)"],
            (Dialect::Sqlite, ColumnType::Float) => sql!["CAST(", cell, " AS REAL)"],
            (Dialect::Sqlite, ColumnType::Decimal) => sql!["CAST(", cell, " AS NUMERIC)"],
            (Dialect::Sqlite, ColumnType::Text | ColumnType::Enum(_)) => {
                sql!["CAST(", cell, " AS TEXT)"]
            }
            _ => cell,
        })
    }

    fn stand_in(&self, column: &Column, value: &Scalar) -> Result<Sql> {
        let operand = Operand::one(value.clone());
        let text = || Param::of(&operand, Pick::Nth(0), Wire::Text);
        let mysql_type = match (&column.ty, value) {
            // A value is part of a plan's text only where it is a number or a flag. PostgreSQL
            // gives a quoted one the type of the `CASE`, where a cast could break a domain's check.
            (_, Scalar::Integer(_) | Scalar::Boolean(_)) if self.dialect == Dialect::Postgres => {
                return Ok(sql![format!("'{value}'")]);
            }
            _ if self.dialect == Dialect::Postgres => {
                let zone = (column.ty == ColumnType::TimestampTz).then_some(" || 'Z'");
                return Ok(sql![
                    "CAST(CAST(",
                    text()?,
                    " AS text)",
                    zone,
                    " AS ",
                    &column.native,
                    ")"
                ]);
            }
            (_, Scalar::Integer(_))
                if self.dialect.is_mysql() && column.native.contains("unsigned") =>
            {
                "UNSIGNED"
            }
            (_, Scalar::Integer(number)) => return Ok(sql![number.to_string()]),
            (_, Scalar::Boolean(flag)) => return Ok(sql![if *flag { "1" } else { "0" }]),
            _ if self.dialect == Dialect::Sqlite => return self.value(column, &operand),
            (ColumnType::Date, _) => "DATE",
            (ColumnType::Time, _) => "TIME",
            (ColumnType::Timestamp | ColumnType::TimestampTz, _) => "DATETIME",
            _ => return self.value(column, &operand),
        };
        Ok(sql!["CAST(", text()?, " AS ", mysql_type, ")"])
    }

    /// For bytes, and the types that rowguard has no values of.
    fn other_zero(&self, column: &Column) -> &'static str {
        if self.dialect != Dialect::Postgres {
            let numeric = ["bit", "year"].iter().any(|name| column.native.starts_with(name));
            return match column.ty {
                ColumnType::Bytes => "X''",
                _ if numeric => "0",
                _ => "''",
            };
        }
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
}

fn zero(ty: &ColumnType) -> Option<Scalar> {
    let epoch = NaiveDateTime::default();
    Some(match ty {
        ColumnType::Boolean => Scalar::Boolean(false),
        ColumnType::Integer => Scalar::Integer(0),
        ColumnType::Float => Scalar::Float(0.0),
        ColumnType::Decimal => Scalar::Decimal(0.into()),
        ColumnType::Text => Scalar::Text(String::new()),
        ColumnType::Enum(labels) => Scalar::Text(labels.first()?.clone()),
        ColumnType::Json => Scalar::Text("{}".into()),
        ColumnType::Uuid => Scalar::Uuid(uuid::Uuid::nil()),
        ColumnType::Date => Scalar::Date(epoch.date()),
        ColumnType::Time => Scalar::Time(NaiveTime::MIN),
        ColumnType::Timestamp | ColumnType::TimestampTz => Scalar::Timestamp(epoch),
        ColumnType::Bytes | ColumnType::Other => return None,
    })
}
