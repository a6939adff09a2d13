//! A [`Condition`] as an SQL predicate.
//!
//! The predicate is true exactly where the condition holds. Elsewhere it may be false or NULL, so
//! it is never put under `NOT`: negations are pushed down to the tests, which know about NULL.

mod gather;
mod mask;
mod page;
mod value;

pub(super) use page::Paged;

use crate::base::limits;
use crate::rule::{Condition, Operand, Predicate, Related, Tree};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, ColumnType, RESERVED_PREFIX, Table};
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::{Behaviour, Dialect, Hazards};
use crate::sql::protect::shares_rows;
use crate::sql::text::{KeyList, Param, Sql, too_large, unsettled};

/// SQLite refuses a tree of operators more than 1,000 deep, so long chains are bracketed in runs.
const RUN: usize = 64;

pub(super) struct Conditions {
    dialect: &'static Dialect,
    aliases: usize,
    /// About how many bytes have been written, which stops a rewrite that would never fit.
    spent: usize,
    /// `NOT EXISTS` is written in a way that the planner cannot turn into a join.
    avoids_anti_joins: bool,
}

/// The row that a condition is asked about.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// Its alias or its table's name, ready to write.
    pub name: &'a str,
    /// A value to test in place of one column's own.
    pub replaced: Option<(&'a Column, &'a Sql)>,
    pub related: Reading<'a>,
}

/// How related rows are read.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading<'a> {
    /// As they are now. A plain select in MySQL would see the transaction's old snapshot.
    pub latest: bool,
    /// Leaving out the rows of this table that the statement wrote.
    pub unwritten: Option<&'a Table>,
    /// Under an odd number of `NOT EXISTS`, so that a row which matches counts against the caller.
    pub negated: bool,
}

impl<'a> Row<'a> {
    pub fn named(name: &'a str) -> Self {
        Row { name, replaced: None, related: Reading::default() }
    }

    /// For a select that checks a write.
    pub fn latest(name: &'a str) -> Self {
        Row { related: Reading { latest: true, ..Reading::default() }, ..Row::named(name) }
    }

    /// Always qualified, because SQLite reads an unknown bare `"name"` as a string.
    pub fn column(&self, column: &Column, dialect: &Dialect) -> Sql {
        match self.replaced {
            Some((replaced, value)) if replaced.name == column.name => {
                dialect.spell.as_stored(value, column)
            }
            _ => sql![self.name, ".", dialect.quote(&column.name)],
        }
    }
}

impl Conditions {
    pub fn new(dialect: &'static Dialect) -> Self {
        Conditions { dialect, aliases: 0, spent: 0, avoids_anti_joins: false }
    }

    /// For the tables of a caller's statement.
    pub fn among_hazards(dialect: &'static Dialect, has: Hazards) -> Self {
        let avoids_anti_joins = has.outer_join && dialect.has(Behaviour::AntiJoinsTakeOuterTests);
        Conditions { avoids_anti_joins, ..Conditions::new(dialect) }
    }

    /// A name that nothing else in the statement has.
    pub fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("{RESERVED_PREFIX}{}", self.aliases)
    }

    /// The predicate, or `None` for a condition that every row meets.
    pub fn filter(&mut self, condition: &Condition, row: Row<'_>) -> Result<Option<Sql>> {
        (!condition.is_true()).then(|| self.predicate(condition, row)).transpose()
    }

    /// The result needs brackets before it is combined with another.
    pub fn predicate(&mut self, condition: &Condition, row: Row<'_>) -> Result<Sql> {
        self.answer(condition, row, true)
    }

    /// True where the condition's answer is `wanted`.
    fn answer(&mut self, condition: &Condition, row: Row<'_>, wanted: bool) -> Result<Sql> {
        self.spent += 32;
        if self.spent > limits::REWRITTEN_BYTES / 4 {
            return Err(too_large());
        }
        deeper(|| match condition {
            // Not `TRUE`: to SQLite that is a column, if one has the name.
            Condition::Constant(value) => {
                Ok(sql![if *value == wanted { "1 = 1" } else { "1 = 0" }])
            }
            Condition::All(parts) => {
                self.chain(parts, row, wanted, if wanted { " AND " } else { " OR " })
            }
            Condition::Any(parts) => {
                self.chain(parts, row, wanted, if wanted { " OR " } else { " AND " })
            }
            Condition::Not(inner) => self.answer(inner, row, !wanted),
            Condition::From(_, inner) => self.answer(inner, row, wanted),
            Condition::Test(column, predicate) => self.test(column, predicate, row, wanted),
            Condition::Related(related) => {
                let negated = row.related.negated == wanted;
                let row = Row { related: Reading { negated, ..row.related }, ..row };
                let exists = self.exists(related, row)?;
                Ok(match wanted {
                    true => exists,
                    false if self.avoids_anti_joins => sql![exists, " IS FALSE"],
                    false => sql!["NOT ", exists],
                })
            }
            Condition::Can(_) => Err(unsettled()),
        })
    }

    fn chain(
        &mut self,
        parts: &[Condition],
        row: Row<'_>,
        wanted: bool,
        operator: &str,
    ) -> Result<Sql> {
        let bracket = |part| sql!["(", part, ")"];
        let parts = parts.iter().map(|part| self.answer(part, row, wanted).map(bracket));
        let mut parts: Vec<_> = parts.collect::<Result<_>>()?;
        while parts.len() > RUN {
            parts = parts.chunks(RUN).map(|run| bracket(Sql::join(run, operator))).collect();
        }
        if parts.is_empty() {
            return Err(unsettled());
        }
        Ok(Sql::join(parts, operator))
    }

    fn test(
        &mut self,
        column: &Column,
        predicate: &Predicate,
        row: Row<'_>,
        wanted: bool,
    ) -> Result<Sql> {
        let cell = row.column(column, self.dialect);
        // A cell that cannot be compared counts as whichever answer denies.
        let strictly =
            |test: Sql, value: &Sql| match self.dialect.spell.is_comparable(&cell, column, value) {
                Some(comparable) if row.related.negated == wanted => {
                    sql![test, " OR NOT ", comparable]
                }
                Some(comparable) => sql![test, " AND ", comparable],
                None => test,
            };
        let test = match predicate {
            Predicate::IsNull => {
                return Ok(sql![cell, if wanted { " IS NULL" } else { " IS NOT NULL" }]);
            }
            // A flag that is kept as a number can hold 2. That grants nothing, but denies as true does.
            Predicate::Equals(operand) | Predicate::In(operand)
                if column.ty == ColumnType::Boolean
                    && self.dialect.has(Behaviour::IntegerBooleans)
                    && row.related.negated == wanted =>
            {
                let test = self.among(&sql!["(", &cell, " <> 0)"], column, operand)?;
                strictly(test, &sql!["0"])
            }
            // Likewise `'ADMIN'` grants nothing as `'admin'`, but is denied if it refers to that row.
            Predicate::Equals(operand) | Predicate::In(operand) => match &column.loose_key {
                Some(key) if row.related.negated == wanted => {
                    self.refers_among(&cell, key, operand)?
                }
                _ => self.among(&cell, column, operand)?,
            },
            Predicate::Compare(how, operand) => {
                let value = self.compared_value(column, operand, 0)?;
                strictly(self.compare(&cell, column, *how, value.clone()), &value)
            }
            Predicate::Matches(how, operand) => {
                self.dialect.spell.matches(&cell, column, *how, operand)?
            }
            Predicate::Within(tree, roots) => {
                let cell = match column.collation == tree.key.collation || !tree.key.is_text() {
                    true => cell.clone(),
                    false => self.dialect.spell.as_key(&cell, &tree.key),
                };
                sql![cell, " IN (", self.subtree(tree, roots, row.related)?, ")"]
            }
        };
        Ok(match (wanted, column.nullable) {
            (true, _) => test,
            (false, false) => sql!["NOT (", test, ")"],
            (false, true) => sql![cell, " IS NULL OR NOT (", test, ")"],
        })
    }

    fn exists(&mut self, related: &Related, row: Row<'_>) -> Result<Sql> {
        let dialect = self.dialect;
        let alias = self.alias();
        let inner = Row { name: &alias, replaced: None, related: row.related };
        let joins = related.on.iter().map(|(own, other)| {
            let (here, there) = (row.column(own, dialect), inner.column(other, dialect));
            match other.native == EXACT_TEXT {
                true => sql![there, " = ", dialect.spell.linked(here, own)],
                // Only text and periods depend on which side is the key.
                false
                    if (own.is_text() || other.is_text() || own.period)
                        && related.leads_to_children() =>
                {
                    self.refers((here, own), (there, other))
                }
                false => self.refers((there, other), (here, own)),
            }
        });
        let mut conditions: Vec<_> = joins.collect();
        if conditions.is_empty() {
            return Err(unsettled());
        }
        conditions.extend(self.filter(&related.condition, inner)?);
        if row.related.unwritten.is_some_and(|written| shares_rows(&related.table, written)) {
            conditions.push(sql![
                "NOT (",
                Param::Keys { row: alias.as_str().into(), list: KeyList::Written },
                ")"
            ]);
        }
        let table = dialect.table_name(&related.table);
        let lock = self.share_lock(row.related);
        Ok(sql![
            "EXISTS (SELECT 1 FROM ",
            table,
            " AS ",
            &alias,
            Sql::clause("WHERE", conditions),
            lock,
            ")"
        ])
    }

    /// The test that a cell refers to a key's, as a foreign key would have it.
    fn refers(&self, (key_cell, key): (Sql, &Column), (cell, column): (Sql, &Column)) -> Sql {
        let operator = if key.period { " && " } else { " = " };
        sql![key_cell, operator, self.dialect.spell.referring(cell, column, key)]
    }

    /// Selects the keys of the roots and of all rows below them. `UNION` ends a cycle.
    fn subtree(&mut self, tree: &Tree, roots: &Operand, reading: Reading<'_>) -> Result<Sql> {
        let dialect = self.dialect;
        let (found, node) = (self.alias(), self.alias());
        let key = Row::named(&node).column(&tree.key, dialect);
        let parent = Row::named(&node).column(&tree.parent, dialect);
        let nodes = sql!["SELECT ", &key, " FROM ", dialect.table_name(&tree.table), " AS ", &node];
        let row = Row { related: reading, ..Row::named(&node) };
        let roots = [Some(self.among(&key, &tree.key, roots)?), self.filter(&tree.among, row)?];
        let roots = sql![&nodes, Sql::clause("WHERE", roots.into_iter().flatten())];
        let on = self.refers((sql![&found, ".id"], &tree.key), (parent, &tree.parent));
        let among = Sql::clause("WHERE", self.filter(&tree.among, row)?);
        let below = sql![&nodes, " JOIN ", &found, " ON ", on, among];
        let members = match self.share_lock(reading) {
            Some(lock) => sql!["(", roots, lock, ") UNION (", below, lock, ")"],
            None => sql![roots, " UNION ", below],
        };
        Ok(sql![
            dialect.spell.any_depth(),
            "WITH RECURSIVE ",
            &found,
            " (id) AS (",
            members,
            ") SELECT ",
            &found,
            ".id FROM ",
            &found
        ])
    }

    fn share_lock(&self, reading: Reading<'_>) -> Option<&'static str> {
        self.dialect.spell.latest().filter(|_| reading.latest)
    }
}
