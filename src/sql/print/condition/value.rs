//! A cell against the values of an operand.

use super::Conditions;
use crate::rule::{Operand, Size};
use crate::schema::Column;
use crate::sql::common::Result;
use crate::sql::dialect::Among;
use crate::sql::text::{Param, Pick, Sql, unsettled};

impl Conditions {
    /// The operand's one value, in the column's type, for storing there.
    pub fn value(&self, column: &Column, operand: &Operand) -> Result<Sql> {
        let spell = self.dialect.spell;
        Ok(spell.stored_param(Param::of(operand, Pick::Nth(0), spell.wire(column))?, column))
    }

    pub(super) fn compared_value(
        &self,
        column: &Column,
        operand: &Operand,
        n: usize,
    ) -> Result<Sql> {
        let spell = self.dialect.spell;
        Ok(spell.compared_param(Param::of(operand, Pick::Nth(n), spell.wire(column))?, column))
    }

    pub(super) fn among(&self, cell: &Sql, column: &Column, operand: &Operand) -> Result<Sql> {
        let among = self.values(column, operand)?;
        Ok(among.map_or_else(|| sql!["1 = 0"], |it| self.dialect.spell.equals(cell, column, &it)))
    }

    /// The test that the cell refers to the row of `key` that one of the values would.
    pub(super) fn refers_among(&self, cell: &Sql, key: &Column, operand: &Operand) -> Result<Sql> {
        let as_key = |text: &Sql| self.dialect.spell.as_key(text, key);
        let among = self.values(key, operand)?;
        Ok(among.map_or_else(|| sql!["1 = 0"], |it| sql![as_key(cell), it.map(as_key).test()]))
    }

    /// `None` where there are none.
    pub(super) fn values(&self, column: &Column, operand: &Operand) -> Result<Option<Among>> {
        let spell = self.dialect.spell;
        let size = match operand {
            Operand::Fixed(values) => match self.dialect.list_size(values.len()) {
                Size::UpTo(_) => Size::UpTo(values.len()),
                other => other,
            },
            Operand::Slot(_, size) => *size,
            Operand::Clock(_) => Size::UpTo(1),
            Operand::Caller(_) | Operand::Cell(..) => return Err(unsettled()),
        };
        Ok(match size {
            Size::Empty => None,
            Size::Packed => Some(Among::Selected(spell.unpacked(column, operand)?)),
            Size::UpTo(count) => {
                let mut values = Vec::new();
                for n in 0..count {
                    values.push(self.compared_value(column, operand, n)?);
                    if let Some(wire) = spell.other_wire(column) {
                        values.push(sql![Param::of(operand, Pick::Nth(n), wire)?]);
                    }
                }
                Some(Among::Listed(values))
            }
        })
    }
}
