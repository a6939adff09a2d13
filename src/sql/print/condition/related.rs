//! Conditions on other rows.

use std::sync::Arc;

use super::{Conditions, Reading, Row};
use crate::rule::{Condition, Operand, Related, Tree, Way, WayKind, Whose};
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, Table};
use crate::sql::common::Result;
use crate::sql::dialect::Behaviour;
use crate::sql::protect::shares_rows;
use crate::sql::text::{KeyList, Param, Sql, unsettled};

/// One search down a tree.
struct Descent<'a> {
    tree: &'a Tree,
    /// The alias of each row that it passes.
    node: &'a str,
    reading: Reading<'a>,
    /// What the rows at which it starts must meet.
    roots: Option<Sql>,
    /// What every row must meet.
    all: Vec<Sql>,
}

impl Conditions {
    /// True where whether there is such a row is `wanted`.
    pub(super) fn related(&mut self, related: &Related, row: Row<'_>, wanted: bool) -> Result<Sql> {
        let Related { way, condition } = related;
        if way.kind == WayKind::Ancestors {
            return self.ancestors(way, condition, row, wanted);
        }
        if !way.when.is_true() || way.on.is_empty() != (way.kind == WayKind::Unrelated) {
            return Err(unsettled());
        }
        let (dialect, alias) = (self.dialect, self.alias());
        let inner = row.step(&alias);
        let joins = way.on.iter().map(|(own, other)| {
            let (here, there) = (row.column(own, dialect), inner.column(other, dialect));
            match way.kind {
                _ if other.native == EXACT_TEXT => {
                    sql![there, " = ", dialect.spell.linked(here, own)]
                }
                _ if way.converts(own, other) => {
                    dialect.spell.relates((&there, other), " = ", (&here, own))
                }
                // Only text and periods depend on which side is the key.
                WayKind::Children if own.is_text() || other.is_text() || own.period => {
                    self.refers((here, own), (there, other))
                }
                _ => self.refers((there, other), (here, own)),
            }
        });
        let mut tests: Vec<_> = joins.collect();
        tests.extend(self.filter(condition, inner)?);
        tests.extend(unwritten(&way.table, inner).filter(|_| way.kind != WayKind::Reference));
        let (tests, lock) = (Sql::clause("WHERE", tests), self.share_lock(row.related));
        let table = sql![self.uncached(way, condition), dialect.table_name(&way.table)];
        Ok(self.exists(sql![table, " AS ", &alias, tests, lock], wanted))
    }

    /// The setting for a step that compares an earlier row's text otherwise than by its collation.
    fn uncached(&self, way: &Way, inner: &Condition) -> Option<Param> {
        let setting = self.dialect.spell.uncached()?;
        let is_stricter = |(own, other): &(Arc<Column>, Arc<Column>)| {
            own.loose_collation && (own.collation != other.collation || way.converts(own, other))
        };
        let is_earlier = |(whose, column): &(Whose<'_>, &Arc<Column>)| {
            *whose == Whose::Earlier && column.loose_collation
        };
        (way.on.iter().any(is_stricter) || inner.reads().iter().any(is_earlier)).then_some(setting)
    }

    /// The test that a cell refers to a key's, as a foreign key would have it.
    fn refers(&self, (key_cell, key): (Sql, &Column), (cell, column): (Sql, &Column)) -> Sql {
        let operator = if key.period { " && " } else { " = " };
        sql![key_cell, operator, self.dialect.spell.referring(cell, column, key)]
    }

    /// The test that the cell holds the key of one of the `roots`, or of a row below one.
    pub(super) fn within(
        &mut self,
        (cell, column): (&Sql, &Column),
        (tree, roots): (&Tree, &Operand),
        reading: Reading<'_>,
    ) -> Result<Sql> {
        let (found, node) = (self.alias(), self.alias());
        let row = Row { related: reading, ..Row::named(&node) };
        let roots = Some(self.among(&row.column(&tree.key, self.dialect), &tree.key, roots)?);
        let all = Vec::from_iter(self.filter(&tree.among, row)?);
        let keys = self.keys(&found, Descent { tree, node: &node, reading, roots, all });
        Ok(sql![self.as_key_of(tree, cell, column), " IN (", keys, ")"])
    }

    /// A row has such an ancestor if its parent is one, or lies below one.
    fn ancestors(
        &mut self,
        way: &Way,
        sought: &Condition,
        row: Row<'_>,
        wanted: bool,
    ) -> Result<Sql> {
        let [(parent, key)] = way.on.as_slice() else { return Err(unsettled()) };
        let (table, among) = (way.table.clone(), Box::new(Condition::TRUE));
        let tree = &Tree { table, key: key.clone(), parent: parent.clone(), among };
        let (dialect, found, node) = (self.dialect, self.alias(), self.alias());
        let (cell, each) = (row.column(parent, dialect), row.step(&node));
        let mut all = Vec::from_iter(self.filter(&way.when, each)?);
        all.extend(unwritten(&way.table, each));
        all.extend(key.nullable.then(|| sql![each.column(key, dialect), " IS NOT NULL"]));
        let mut descent = Descent { tree, node: &node, reading: row.related, roots: None, all };
        if !sought.looks_back() {
            descent.roots = self.filter(sought, each)?;
            let keys = self.keys(&found, descent);
            let test = sql![self.as_key_of(tree, &cell, parent), " IN (", keys, ")"];
            return Ok(if wanted { test } else { sql![cell, " IS NULL OR NOT (", test, ")"] });
        }
        // No recursive query in MariaDB sees the row outside it, so this one starts at every row.
        let (pairs, top) = (self.alias(), self.alias());
        let above = row.step(&top);
        let from = sql![
            sql![
                self.uncached(way, sought),
                "(",
                self.descend(&found, descent, true),
                ") AS ",
                &pairs
            ],
            sql![" JOIN ", dialect.table_name(&way.table), " AS ", &top],
            sql![" ON ", above.column(key, dialect), " = ", &pairs, ".root"]
        ];
        let starts = self.refers((sql![&pairs, ".id"], key), (cell, parent));
        let tests = Sql::clause("WHERE", [starts].into_iter().chain(self.filter(sought, above)?));
        Ok(self.exists(sql![from, tests, self.share_lock(row.related)], wanted))
    }

    fn as_key_of(&self, tree: &Tree, cell: &Sql, column: &Column) -> Sql {
        match column.collation == tree.key.collation || !tree.key.is_text() {
            true => cell.clone(),
            false => self.dialect.spell.as_key(cell, &tree.key),
        }
    }

    fn keys(&mut self, found: &str, descent: Descent<'_>) -> Sql {
        let keys = self.descend(found, descent, false);
        match self.dialect.has(Behaviour::RecursionInValuesIsFragile) {
            true => sql!["SELECT * FROM (", keys, ") AS ", self.alias()],
            false => keys,
        }
    }

    /// Selects as `id` the keys of the roots and of all rows below them, and if `paired`, the key of
    /// the root with each. `UNION` ends a cycle.
    fn descend(&self, found: &str, descent: Descent<'_>, paired: bool) -> Sql {
        let (Descent { tree, node, reading, roots, all }, dialect) = (descent, self.dialect);
        let key = Row::named(node).column(&tree.key, dialect);
        let parent = Row::named(node).column(&tree.parent, dialect);
        let nodes = |root: Sql| {
            let root = paired.then(|| sql![", ", root]);
            sql!["SELECT ", &key, root, " FROM ", dialect.table_name(&tree.table), " AS ", node]
        };
        let roots = Sql::clause("WHERE", roots.into_iter().chain(all.iter().cloned()));
        let roots = sql![nodes(key.clone()), roots];
        let on = self.refers((sql![found, ".id"], &tree.key), (parent, &tree.parent));
        let below = sql![nodes(sql![found, ".root"]), " JOIN ", found, " ON ", on];
        let below = sql![below, Sql::clause("WHERE", all)];
        let members = match self.share_lock(reading) {
            Some(lock) => sql!["(", roots, lock, ") UNION (", below, lock, ")"],
            None => sql![roots, " UNION ", below],
        };
        let (names, listed) = match paired {
            true => ("id, root", format!("{found}.id, {found}.root")),
            false => ("id", format!("{found}.id")),
        };
        sql![
            dialect.spell.any_depth(),
            format!("WITH RECURSIVE {found} ({names}) AS ("),
            members,
            format!(") SELECT {listed} FROM {found}")
        ]
    }

    fn share_lock(&self, reading: Reading<'_>) -> Option<&'static str> {
        self.dialect.spell.latest().filter(|_| reading.latest)
    }
}

/// The test that `row` of `table` is not one that the statement wrote, where those are left out.
fn unwritten(table: &Table, row: Row<'_>) -> Option<Sql> {
    let keys = Param::Keys { row: row.name.into(), list: KeyList::Written };
    row.related.unwritten.filter(|it| shares_rows(table, it)).map(|_| sql!["NOT (", keys, ")"])
}
