//! A [`Condition`] as an SQL predicate.
//!
//! The predicate is true exactly where the condition holds. Elsewhere it may be false or NULL, so
//! it is never put under `NOT`: negations are pushed down to the tests, which know about NULL.

mod gather;
mod mask;
mod page;
mod related;
mod test;
mod value;

pub(super) use page::Paged;

use crate::base::limits;
use crate::rule::Condition;
use crate::schema::{Column, RESERVED_PREFIX, Table};
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::{Behaviour, Dialect, Hazards};
use crate::sql::text::{Sql, too_large, unsettled};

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
    /// Values to test in place of some columns' own.
    pub replaced: &'a [(&'a Column, &'a Sql)],
    pub related: Reading<'a>,
    /// The row from which a step led to it.
    pub before: Option<&'a Row<'a>>,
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
        Row { name, replaced: &[], related: Reading::default(), before: None }
    }

    /// For a select that checks a write.
    pub fn latest(name: &'a str) -> Self {
        Row { related: Reading { latest: true, ..Reading::default() }, ..Row::named(name) }
    }

    /// Always qualified, because SQLite reads an unknown bare `"name"` as a string.
    pub fn column(&self, column: &Column, dialect: &Dialect) -> Sql {
        match self.replaced.iter().find(|(replaced, _)| replaced.name == column.name) {
            Some((_, value)) => dialect.spell.as_stored(value, column),
            None => sql![self.name, ".", dialect.quote(&column.name)],
        }
    }

    /// The row called `name`, to which a step leads from this one.
    fn step(&'a self, name: &'a str) -> Row<'a> {
        Row { related: self.related, before: Some(self), ..Row::named(name) }
    }

    fn back(&self, steps: usize) -> Result<Row<'a>> {
        (0..steps).try_fold(*self, |row, _| row.before.copied()).ok_or_else(unsettled)
    }

    /// Whether a test that is true here counts against the caller, where `wanted` is the answer sought.
    fn denies(&self, wanted: bool) -> bool {
        self.related.negated == wanted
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
                let related_rows = Reading { negated: row.denies(wanted), ..row.related };
                self.related(related, Row { related: related_rows, ..row }, wanted)
            }
            Condition::Back(steps, inner) => {
                let earlier = Row { related: row.related, before: Some(&row), ..row.back(*steps)? };
                self.answer(inner, earlier, wanted)
            }
            Condition::Can(_) | Condition::Caller(_) => Err(unsettled()),
        })
    }

    /// True where whether there is a row in what follows `FROM` is `wanted`.
    fn exists(&self, from: Sql, wanted: bool) -> Sql {
        let exists = sql!["EXISTS (SELECT 1 FROM ", from, ")"];
        match wanted {
            true => exists,
            false if self.avoids_anti_joins => sql![exists, " IS FALSE"],
            false => sql!["NOT ", exists],
        }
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
}
