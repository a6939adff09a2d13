//! Hidden cells.

use chrono::{NaiveDateTime, NaiveTime};

use super::{Conditions, Row};
use crate::decide::Mask;
use crate::schema::{ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::Sql;

impl Conditions {
    /// The cell as the caller sees it. The real column stays in the `CASE` even where it never
    /// shows, because that is what gives a NULL its type.
    pub fn masked(&mut self, mask: &Mask, row: Row<'_>) -> Result<Sql> {
        let (column, spell) = (&*mask.column, self.dialect.spell);
        let stand_in = match &mask.stand_in {
            Some(value) => spell.stand_in(column, value)?,
            None if column.nullable => sql!["NULL"],
            None => match zero(&column.ty) {
                Some(value) => spell.stand_in(column, &value)?,
                None => sql![spell.empty_value(column)],
            },
        };
        let (visible, cell) =
            (self.predicate(&mask.visible, row)?, row.column(column, self.dialect));
        Ok(spell.like_column(
            sql!["CASE WHEN ", visible, " THEN ", cell, " ELSE ", stand_in, " END"],
            column,
        ))
    }
}

fn zero(ty: &ColumnType) -> Option<Scalar> {
    let epoch = NaiveDateTime::default();
    Some(match ty {
        ColumnType::Boolean => Scalar::Boolean(false),
        ColumnType::Integer => Scalar::Integer(0),
        ColumnType::Float => Scalar::Float(0.0),
        ColumnType::Decimal => Scalar::Decimal(0.into()),
        ColumnType::Text | ColumnType::Untyped => Scalar::Text(String::new()),
        ColumnType::Enum(labels) => Scalar::Text(labels.first()?.clone()),
        ColumnType::Json => Scalar::Text("{}".into()),
        ColumnType::Uuid => Scalar::Uuid(uuid::Uuid::nil()),
        ColumnType::Date => Scalar::Date(epoch.date()),
        ColumnType::Time => Scalar::Time(NaiveTime::MIN),
        ColumnType::Timestamp | ColumnType::TimestampTz => Scalar::Timestamp(epoch),
        ColumnType::Bytes | ColumnType::Other => return None,
    })
}
