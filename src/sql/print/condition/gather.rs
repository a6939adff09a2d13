//! A second way to write a condition, for finding a caller's rows among many.
//!
//! `owner = ? OR EXISTS (share)` can only be tried on each row in turn, and SQLite does that with
//! any `EXISTS`. That is right for a row that is already found, and slow for a page or a count of
//! a table that the caller sees little of. There the keys are gathered first, each branch through
//! its own index.

use super::{Conditions, Row};
use crate::rule::{Condition, Operand, Predicate, Related, WayKind};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, ColumnType, Table};
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::Behaviour;
use crate::sql::protect::{Extent, is_indexed};
use crate::sql::text::Sql;

/// A union of more branches than this is not worth planning.
const BRANCHES: usize = 16;

/// The operands of the ANDs (or else the ORs) at the top of a condition, without their labels.
pub(super) fn operands(condition: &Condition, conjunction: bool) -> Vec<&Condition> {
    match condition {
        Condition::From(_, inner) => operands(inner, conjunction),
        Condition::All(parts) | Condition::Any(parts)
            if matches!(condition, Condition::All(_)) == conjunction =>
        {
            parts.iter().flat_map(|part| operands(part, conjunction)).collect()
        }
        other => vec![other],
    }
}

/// Whether an index leads to the rows that meet `condition`.
fn is_findable(table: &Table, condition: &Condition) -> bool {
    operands(condition, true).into_iter().any(|part| match part {
        Condition::Test(_, predicate) if matches!(predicate.operand(), Some(Operand::Cell(..))) => {
            false
        }
        Condition::Test(
            column,
            Predicate::Equals(_) | Predicate::In(_) | Predicate::IsNull | Predicate::Within(..),
        ) => is_indexed(table, column),
        Condition::Related(related) if related.way.kind == WayKind::Ancestors => {
            let link = related.way.on.first();
            link.is_some_and(|(parent, _)| is_indexed(table, parent))
                && !related.condition.looks_back()
        }
        Condition::Related(related) => leads_back(table, related).is_some(),
        Condition::Any(branches) => branches.iter().all(|branch| is_findable(table, branch)),
        _ => false,
    })
}

/// The row's column and the related row's, if the related rows can be found and lead back by index.
///
/// Text is left out unless a link holds it: `IN` and `=` can take their collations from different sides.
pub(super) fn leads_back<'a>(
    table: &Table,
    related: &'a Related,
) -> Option<(&'a Column, &'a Column)> {
    let way = &related.way;
    let [(own, other)] = way.on.as_slice() else { return None };
    if way.kind == WayKind::Ancestors || way.converts(own, other) || related.condition.looks_back()
    {
        return None;
    }
    let exact = matches!(other.ty, ColumnType::Integer | ColumnType::Uuid) && !own.is_text()
        || other.native == EXACT_TEXT;
    (exact && is_indexed(table, own) && is_findable(&related.way.table, &related.condition))
        .then_some((own, other))
}

/// The key by which the branches of an OR can be put together.
pub(super) fn gathering_key(table: &Table) -> Option<&Column> {
    let key = table.single_key().filter(|key| !key.nullable && !table.traits.key_unenforced)?;
    matches!(key.ty, ColumnType::Integer | ColumnType::Uuid).then_some(key)
}

/// Whether `part` is an OR that is worth gathering.
pub(super) fn is_gathered(table: &Table, part: &Condition) -> bool {
    matches!(part, Condition::Any(_))
        && operands(part, false).len() <= BRANCHES
        && !part.tables().is_empty()
        && is_findable(table, part)
}

impl Conditions {
    /// The predicate in its gathering form, or `None` where that would be the same as the plain one.
    pub fn gathering(
        &mut self,
        table: &Table,
        condition: &Condition,
        row: Row<'_>,
        extent: Extent,
    ) -> Result<Option<Sql>> {
        let parts = operands(condition, true);
        let mut gathered = Vec::new();
        for part in &parts {
            gathered.push(deeper(|| self.gathering_part(table, part, row, extent))?);
        }
        if gathered.iter().all(Option::is_none) {
            return Ok(None);
        }
        let parts = parts
            .into_iter()
            .zip(gathered)
            .map(|(part, sql)| sql.map_or_else(|| self.predicate(part, row), Ok));
        Ok(Some(sql!["(", Sql::join(parts.collect::<Result<Vec<_>>>()?, ") AND ("), ")"]))
    }

    fn gathering_part(
        &mut self,
        table: &Table,
        part: &Condition,
        row: Row<'_>,
        extent: Extent,
    ) -> Result<Option<Sql>> {
        let dialect = self.dialect;
        let (column, keys) = match part {
            Condition::Related(related) => {
                // PostgreSQL turns a lone `EXISTS` round by itself. An array is quicker still, but in
                // a join it hides how many rows there are, unless it holds their own keys.
                let gains = |(own, _): &(&Column, _)| {
                    !dialect.has(Behaviour::KeyArrays)
                        || !extent.joined
                        || table.single_key().is_some_and(|key| **key == **own)
                };
                match leads_back(table, related).filter(gains) {
                    Some((own, other)) => {
                        (own, self.select(&related.way.table, other, &related.condition)?)
                    }
                    None => return Ok(None),
                }
            }
            Condition::Any(_) => {
                let branches = operands(part, false);
                let Some(key) = gathering_key(table).filter(|_| is_gathered(table, part)) else {
                    return Ok(None);
                };
                // SQLite takes each branch through its own index, where the order does not matter.
                if dialect.has(Behaviour::OrUsesIndexes) && !extent.paged {
                    let branches = branches.into_iter().map(|it| self.quickest(table, it, row));
                    let branches: Vec<_> = branches.collect::<Result<_>>()?;
                    return Ok(Some(sql!["(", Sql::join(branches, ") OR ("), ")"]));
                }
                let selects: Result<Vec<_>> =
                    branches.into_iter().map(|branch| self.branch(table, key, branch)).collect();
                let union = Sql::join(selects?, " UNION ALL ");
                (
                    key,
                    if dialect.spell.derives_unions() {
                        sql!["SELECT * FROM (", union, ") AS ", self.alias()]
                    } else {
                        union
                    },
                )
            }
            _ => return Ok(None),
        };
        Ok(Some(dialect.spell.among_selected(row.column(column, dialect), column, keys)))
    }

    /// Selects the keys of the rows that meet one branch of an OR.
    pub(super) fn branch(
        &mut self,
        table: &Table,
        key: &Column,
        branch: &Condition,
    ) -> Result<Sql> {
        if let Condition::Related(related) = branch
            && let Some((own, other)) = leads_back(table, related)
            && own == key
        {
            return self.select(&related.way.table, other, &related.condition);
        }
        self.select(table, key, branch)
    }

    /// The predicate for finding all the rows that meet `condition`.
    fn quickest(&mut self, table: &Table, condition: &Condition, row: Row<'_>) -> Result<Sql> {
        let gathering = self.gathering(table, condition, row, Extent::default())?;
        gathering.map_or_else(|| self.predicate(condition, row), Ok)
    }

    fn select(&mut self, table: &Table, column: &Column, condition: &Condition) -> Result<Sql> {
        let alias = self.alias();
        let row = Row::named(&alias);
        let filter = self.quickest(table, condition, row)?;
        let from = sql![" FROM ", self.dialect.table_name(table), " AS ", &alias];
        Ok(sql!["SELECT ", row.column(column, self.dialect), from, " WHERE ", filter])
    }

    /// A select that gives, as text, how many in a hundred of the table's first rows meet `condition`.
    pub fn sample(&mut self, table: &Table, condition: &Condition) -> Result<Sql> {
        const ROWS: usize = 500;
        let alias = self.alias();
        let rows = sql![
            "(SELECT * FROM ",
            self.dialect.table_name(table),
            format!(" LIMIT {ROWS}) AS {alias}")
        ];
        let met = sql![
            "AVG(CASE WHEN ",
            self.predicate(condition, Row::named(&alias))?,
            " THEN 100 ELSE 0 END)"
        ];
        Ok(sql![
            "SELECT ",
            self.dialect.spell.as_text(sql!["COALESCE(", met, ", 0)"]),
            " FROM ",
            rows
        ])
    }
}
