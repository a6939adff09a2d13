//! Gathers only the keys that a page needs, on PostgreSQL.
//!
//! An index that ends in the key gives the rows of one tag in order. Merging those of each tag, and
//! of each other branch of an OR, fills a page without reading the rest. Every key that is gathered
//! meets its branch, so a mistake here could shorten a page but never add to it.

use super::gather::{gathering_key, is_gathered, leads_back, operands};
use super::{Conditions, Row};
use crate::rule::{Condition, Operand, Predicate, Size};
use crate::schema::links::{EXACT_TEXT, Link};
use crate::schema::{Column, ColumnType, Table};
use crate::sql::common::Result;
use crate::sql::text::Sql;

/// The most values of a list that get a search each.
const SEARCHES: usize = 16;

/// A select of one table, in the order of its key and up to a limit.
pub(in crate::sql::print) struct Paged<'a> {
    pub table: &'a Table,
    /// The table as the select writes it in `FROM`, so that its `WHERE` can be repeated.
    pub from: &'a Sql,
    pub row: Row<'a>,
    pub filter: Option<Sql>,
    pub descending: bool,
    pub limit: Sql,
    pub offset: Option<Sql>,
}

/// Where one branch finds its keys.
struct Origin<'a> {
    table: &'a Table,
    key: &'a Column,
    parts: Vec<&'a Condition>,
}

/// A list among the tests that lead an index.
struct Listed<'a> {
    test: &'a Condition,
    column: &'a Column,
    operand: &'a Operand,
    count: usize,
}

impl Conditions {
    /// The predicate in its paging form, or `None` where that would gain nothing.
    pub fn paging(&mut self, paged: Paged<'_>, condition: &Condition) -> Result<Option<Sql>> {
        let (Paged { table, from, row, filter, descending, limit, offset }, dialect) =
            (paged, self.dialect);
        let Some(key) = gathering_key(table) else { return Ok(None) };
        let mut rest = operands(condition, true);
        let gains = |branch: &Condition| Origin::of(table, key, branch).gains(table);
        let chosen = rest.iter().position(|part| {
            let is_link = matches!(part, Condition::Related(_));
            (is_link || is_gathered(table, part)) && operands(part, false).into_iter().any(gains)
        });
        let Some(chosen) = chosen.map(|at| rest.remove(at)) else { return Ok(None) };
        let rest = rest.into_iter().map(|part| self.predicate(part, row));
        let rest: Vec<_> = rest.collect::<Result<_>>()?;

        let mut searches = Vec::new();
        for branch in operands(chosen, false) {
            let origin = Origin::of(table, key, branch);
            match origin.ordered() {
                Some(Some(list)) => {
                    for n in 0..list.count {
                        searches.push(self.search(&origin, &list, n)?);
                    }
                }
                _ => searches.push(self.branch(table, key, branch)?),
            }
        }
        let (all, each) = (self.alias(), self.alias());
        let order = if descending { " ORDER BY 1 DESC" } else { " ORDER BY 1" };
        let searches = searches.into_iter().map(|search| sql!["(", search, order, ")"]);
        // The unknown limit has the planner merge them lazily, and keeps the test below out of each.
        let merged = sql![
            "SELECT DISTINCT * FROM (",
            Sql::join(searches, " UNION ALL "),
            format!(") AS {all}{order} LIMIT (SELECT CAST(NULL AS bigint))"),
        ];
        // A key counts towards the page only if its row is there and meets all else. As a scalar
        // subquery this is tried key by key, where the planner might turn an `EXISTS` round.
        let same = sql![row.column(key, dialect), format!(" = {each}.rowguard_key")];
        let tests = [same].into_iter().chain(rest.iter().chain(&filter).cloned());
        // A number that the planner cannot see lets it keep one plan, which halves the time. The sum
        // must not overflow, and a NULL means no limit.
        let count = |number| sql!["CAST(", number, " AS bigint)"];
        let rows = match offset {
            None => sql!["(SELECT ", count(limit), ")"],
            Some(offset) => {
                sql!["(SELECT LEAST(", count(limit), " + 0.0 + ", count(offset), ", 1e18))"]
            }
        };
        let among = sql![
            row.column(key, dialect),
            format!(" = ANY (ARRAY(SELECT {each}.rowguard_key FROM ("),
            merged,
            format!(") AS {each} (rowguard_key) WHERE (SELECT TRUE FROM "),
            sql![from, Sql::clause("WHERE", tests)],
            sql![")", order, " LIMIT ", rows, "))"],
        ];
        Ok(Some(sql!["(", Sql::join(rest.into_iter().chain([among]), ") AND ("), ")"]))
    }

    /// Selects a branch's keys for the `n`th value of its list.
    fn search(&mut self, origin: &Origin<'_>, list: &Listed<'_>, n: usize) -> Result<Sql> {
        let (alias, dialect) = (self.alias(), self.dialect);
        let row = Row::named(&alias);
        let value = self.compared_value(list.column, list.operand, n)?;
        let mut tests = vec![sql![row.column(list.column, dialect), " = ", value]];
        for part in origin.parts.iter().filter(|part| !std::ptr::eq(list.test, **part)) {
            tests.push(self.predicate(part, row)?);
        }
        let from = format!(" FROM {} AS {alias}", dialect.table_name(origin.table));
        Ok(sql!["SELECT ", row.column(origin.key, dialect), from, Sql::clause("WHERE", tests)])
    }
}

impl<'a> Origin<'a> {
    fn of(table: &'a Table, key: &'a Column, branch: &'a Condition) -> Self {
        if let Condition::Related(related) = branch
            && let Some((own, other)) = leads_back(table, related)
            && own == key
        {
            let parts = operands(&related.condition, true);
            return Origin { table: &related.way.table, key: other, parts };
        }
        Origin { table, key, parts: operands(branch, true) }
    }

    /// Whether it can be many rows, and stop early. A user's own rows and shares are mostly so few
    /// that merging costs more than it saves.
    fn gains(&self, paged: &Table) -> bool {
        self.table != paged
            && self.table.name != Link::Share.table_name()
            && self.ordered().is_some()
    }

    /// `Some` where an index gives the keys in order: for each value of this list, if there is one.
    fn ordered(&self) -> Option<Option<Listed<'a>>> {
        let tests: Vec<_> = self.parts.iter().copied().filter_map(Listed::of).collect();
        let test = |column: &Column| tests.iter().position(|test| test.column == column);
        let leading = |index: &Vec<std::sync::Arc<Column>>| {
            let before = index.get(..index.iter().position(|column| **column == *self.key)?)?;
            let tested: Option<Vec<_>> = before.iter().map(|column| test(column)).collect();
            tested.filter(|tested| !tested.is_empty())
        };
        // A link table has an index on its two texts and then its key.
        let texts: Vec<_> =
            (0..tests.len()).filter(|at| tests.get(*at).is_some_and(Listed::is_a_links)).collect();
        let leading = self.table.indexes.iter().find_map(leading);
        let leading = leading.or((texts.len() == 2).then_some(texts))?;
        let mut lists = (tests.into_iter().enumerate())
            .filter(|(at, test)| leading.contains(at) && test.count > 1)
            .map(|(_, test)| test);
        let list = lists.next();
        lists.next().is_none().then_some(list)
    }
}

impl<'a> Listed<'a> {
    /// A test for a few values, of a column that a plain `=` compares exactly.
    fn of(test: &'a Condition) -> Option<Self> {
        let Condition::Test(column, Predicate::Equals(operand) | Predicate::In(operand)) = test
        else {
            return None;
        };
        let count = match operand {
            Operand::Fixed(values) => values.len(),
            Operand::Slot(_, Size::UpTo(count)) => *count,
            _ => return None,
        };
        let plain = matches!(column.ty, ColumnType::Integer | ColumnType::Uuid);
        let listed = Listed { test, column, operand, count };
        ((plain || listed.is_a_links()) && (1..=SEARCHES).contains(&count)).then_some(listed)
    }

    fn is_a_links(&self) -> bool {
        self.column.native == EXACT_TEXT
    }
}
