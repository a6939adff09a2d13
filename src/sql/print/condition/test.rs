//! Tests of one cell.

use super::{Conditions, Row};
use crate::rule::{JsonPart, Operand, Predicate};
use crate::schema::{Column, ColumnType};
use crate::sql::common::Result;
use crate::sql::dialect::{Behaviour, Cell};
use crate::sql::text::{Sql, unsettled};

/// A cell that cannot be compared counts as whichever answer denies.
fn strictly(test: Sql, comparable: Option<Sql>, denies: bool) -> Sql {
    match comparable {
        Some(comparable) if denies => sql![test, " OR NOT ", comparable],
        Some(comparable) => sql![test, " AND ", comparable],
        None => test,
    }
}

/// The same for a test that is NULL where it cannot tell.
fn settled(test: Sql, denies: bool) -> Sql {
    sql!["COALESCE(", test, if denies { ", 1)" } else { ", 0)" }]
}

impl Conditions {
    /// True where the test's answer is `wanted`.
    pub(super) fn test(
        &mut self,
        column: &Column,
        predicate: &Predicate,
        row: Row<'_>,
        wanted: bool,
    ) -> Result<Sql> {
        let cell = row.column(column, self.dialect);
        let denies = row.denies(wanted);
        let mut test = self.passes((&cell, column), predicate, row, denies)?;
        // Here a row that is not found counts for the caller, so what is in doubt must be found.
        if row.related.negated && self.may_be_in_doubt(column, predicate) {
            test = sql![&cell, " IS NOT NULL AND ", settled(test, denies)];
        }
        Ok(match (predicate, predicate.operand()) {
            _ if wanted => test,
            (Predicate::IsNull, _) => sql![cell, " IS NOT NULL"],
            // These can be NULL though the cell is not.
            (Predicate::Inside(..), _) | (_, Some(Operand::Cell(..))) => {
                sql!["CASE WHEN ", test, " THEN 1 ELSE 0 END = 0"]
            }
            _ if column.nullable => sql![cell, " IS NULL OR NOT (", test, ")"],
            _ => sql!["NOT (", test, ")"],
        })
    }

    /// True where the cell passes. `denies` says that passing counts against the caller.
    fn passes(
        &mut self,
        (cell, column): Cell<'_>,
        predicate: &Predicate,
        row: Row<'_>,
        denies: bool,
    ) -> Result<Sql> {
        let spell = self.dialect.spell;
        let is_comparable = |value: &Sql| spell.is_comparable(cell, column, value);
        Ok(match (predicate, predicate.operand()) {
            (Predicate::Inside(part, inner), operand) => {
                let test = sql!["(", self.inside((cell, column), part, inner, row, denies)?, ")"];
                let test = strictly(test, spell.is_legible((cell, column), &part.keys), denies);
                match operand {
                    Some(Operand::Cell(steps, its)) => {
                        let other = row.back(*steps)?.column(its, self.dialect);
                        self.of_both(test, (cell, column), (&other, its), denies)
                    }
                    _ => test,
                }
            }
            (Predicate::Holds(operand) | Predicate::HoldsAny(operand), _) => {
                self.in_array((cell, column), operand, row, denies)?
            }
            (_, Some(Operand::Cell(steps, its))) => {
                let other = row.back(*steps)?.column(its, self.dialect);
                self.against_cell((cell, column), predicate, (&other, its), denies)?
            }
            // A flag that is kept as a number can hold 2. That grants nothing, but denies as true does.
            (Predicate::Equals(operand) | Predicate::In(operand), _)
                if self.is_numeric_flag(column) && denies =>
            {
                let test = self.among(&sql!["(", cell, " <> 0)"], column, operand)?;
                strictly(test, is_comparable(&sql!["0"]), denies)
            }
            // Likewise `'ADMIN'` grants nothing as `'admin'`, but is denied if it refers to that row.
            (Predicate::Equals(operand) | Predicate::In(operand), _) => match &column.loose_key {
                Some(key) if denies => self.refers_among(cell, key, operand)?,
                _ => self.among(cell, column, operand)?,
            },
            (Predicate::Compare(how, operand), _) => {
                let value = self.compared_value(column, operand, 0)?;
                let comparable = is_comparable(&value);
                strictly(spell.compares(cell, column, how.operator(), value), comparable, denies)
            }
            (Predicate::Matches(how, operand), _) => spell.matches(cell, column, *how, operand)?,
            (Predicate::Within(tree, roots), _) => {
                self.within((cell, column), (tree, roots), row.related)?
            }
            (Predicate::IsNull, _) => sql![cell, " IS NULL"],
        })
    }

    /// Whether a test against values is NULL for some cells that are not: a moment that cannot be read,
    /// or a text with a NUL in it.
    fn may_be_in_doubt(&self, column: &Column, predicate: &Predicate) -> bool {
        self.dialect.has(Behaviour::TextMoments)
            && predicate.operand().is_some_and(|it| !matches!(it, Operand::Cell(..)))
            && (column.is_moment() || matches!(predicate, Predicate::Matches(..)))
    }

    fn is_numeric_flag(&self, column: &Column) -> bool {
        column.ty == ColumnType::Boolean && self.dialect.has(Behaviour::IntegerBooleans)
    }

    fn against_cell(
        &self,
        own: Cell<'_>,
        predicate: &Predicate,
        other: Cell<'_>,
        denies: bool,
    ) -> Result<Sql> {
        let spell = self.dialect.spell;
        let (operator, is_order) = match predicate {
            Predicate::Matches(how, _) => {
                let test = spell.matches_cell(own, *how, other);
                // What matches with only some letters folded matches with all.
                let doubt = spell.folds_rightly(own.0, other.0, *how).filter(|_| denies);
                return Ok(self.of_both(strictly(test, doubt, denies), own, other, denies));
            }
            Predicate::Equals(_) | Predicate::In(_) => (" = ", false),
            Predicate::Compare(how, _) => (how.operator(), true),
            _ => return Err(unsettled()),
        };
        let mut test = spell.relates(own, operator, other);
        if own.1.is_moment() && self.dialect.has(Behaviour::TextMoments) {
            test = settled(test, denies);
        }
        for ((cell, column), (value, its)) in [(own, other), (other, own)] {
            let comparable = match column.ty {
                _ if self.is_numeric_flag(column) => Some(sql![cell, " IN (0, 1)"]),
                ColumnType::Untyped if !is_order => None,
                _ => spell.is_comparable(cell, column, value),
            };
            test = strictly(sql!["(", test, ")"], comparable, denies);
            // Two spellings that refer to one row are denied as one.
            if let Some(key) = column.loose_key.as_ref().filter(|_| its.is_text()) {
                let same = sql![" OR ", spell.as_key(cell, key), " = ", spell.as_key(value, key)];
                test.push((denies && !is_order).then_some(same));
            }
        }
        Ok(self.of_both(test, own, other, denies))
    }

    /// NULL meets nothing, not even a cell that cannot be compared.
    fn of_both(&self, test: Sql, (own, _): Cell<'_>, (other, _): Cell<'_>, denies: bool) -> Sql {
        match denies && self.dialect.has(Behaviour::IntegerBooleans) {
            true => sql!["(", test, ") AND ", own, " IS NOT NULL AND ", other, " IS NOT NULL"],
            false => test,
        }
    }

    fn inside(
        &mut self,
        cell: Cell<'_>,
        JsonPart { keys, kind }: &JsonPart,
        predicate: &Predicate,
        row: Row<'_>,
        denies: bool,
    ) -> Result<Sql> {
        let spell = self.dialect.spell;
        let part = spell.part(cell, keys);
        let Some(kind) = *kind else {
            return Ok(sql!["COALESCE(", spell.type_of(&part), ", 'null') = 'null'"]);
        };
        let column = kind.column();
        let (Predicate::Holds(operand) | Predicate::HoldsAny(operand)) = predicate else {
            return self.passes((&spell.scalar(&part, kind), &column), predicate, row, denies);
        };
        let (from, item) = spell.items(&part, &self.alias());
        let (item, predicate) = (spell.scalar(&item, kind), Predicate::In(operand.clone()));
        // This also tells MariaDB that the subquery depends on the row.
        let is_list = sql![spell.type_of(&part), " = 'array'"];
        let tests = [is_list, self.passes((&item, &column), &predicate, row, denies)?];
        Ok(self.exists(sql![spell.uncached(), from, Sql::clause("WHERE", tests)], true))
    }

    /// Only PostgreSQL has arrays.
    fn in_array(
        &mut self,
        (cell, column): Cell<'_>,
        operand: &Operand,
        row: Row<'_>,
        denies: bool,
    ) -> Result<Sql> {
        let element = column.element.as_ref().ok_or_else(unsettled)?;
        if !matches!(operand, Operand::Cell(..))
            && let Some(values) = self.values(element, operand)?
            && let Some(test) = self.dialect.spell.overlaps(cell, column, &values)
        {
            return Ok(test);
        }
        let alias = self.alias();
        let items = sql!["pg_catalog.unnest(CAST(", cell, " AS ", &column.native, "))"];
        let (item, predicate) = (sql![&alias, ".value"], Predicate::In(operand.clone()));
        let test = self.passes((&item, element), &predicate, row, denies)?;
        Ok(sql!["EXISTS (SELECT 1 FROM ", items, " AS ", alias, " (value) WHERE ", test, ")"])
    }
}
