//! Keeps MariaDB 10.11's optimizer away from what it gets wrong.
//!
//! A table with hidden fields is read through a subquery, in which a stand-in is a constant. Merged
//! into the select around it, that constant can turn up where an outer join should leave NULL. Each
//! switch costs time, so it is turned off only for the shapes in which generated statements showed
//! a wrong result or an error.

use std::collections::BTreeSet;

use sqlparser::ast::{Distinct, GroupByExpr, Select};

use super::select::{Item, implied_name};
use crate::decide::Mask;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::param::{Param, Setting};
use crate::sql::rewriter::Rewriter;
use crate::sql::syntax::names;

/// What a statement has held so far.
#[derive(Default)]
pub(in crate::sql) struct Hazards {
    pub is_write: bool,
    /// A table that has become a subquery.
    pub wrapped: bool,
    /// One with hidden fields.
    pub masks: bool,
    /// One whose fields are hidden row by row. Merged, it can give other rows on a second run.
    pub row_masks: bool,
    pub outer_join: bool,
    /// `MIN` or `MAX`.
    pub extreme: bool,
    pub window: bool,
}

impl Hazards {
    pub fn note_wrapped(&mut self, masks: &[Mask]) {
        self.wrapped = true;
        self.masks |= !masks.is_empty();
        self.row_masks |= masks.iter().any(|mask| !mask.visible.tables().is_empty());
    }
}

impl Rewriter<'_> {
    /// The switches to turn off, now that a table or a whole `select` has been written. It adds no text.
    pub(super) fn precautions(&self, select: Option<&Select>) -> Sql {
        let Hazards { is_write, wrapped, masks, row_masks, outer_join, extreme, window } =
            self.seen.hazards;
        if self.dialect != Dialect::MariaDb {
            return Sql::default();
        }
        let grouped = select.filter(|select| {
            select.distinct == Some(Distinct::Distinct)
                || !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
        });
        let nested = self.seen.subqueries > 0;
        // A merged column that is listed twice gets one name for both.
        let misnamed = grouped.is_some_and(|select| self.repeats_a_column(select));
        let nullable = outer_join && (extreme || grouped.is_some());
        let unmerged = row_masks || masks && (nullable || window) || wrapped && misnamed;
        let switches = [
            ("derived_merge", unmerged),
            // The second run of a prepared statement loses an outer column.
            ("semijoin", unmerged || wrapped && is_write || window && nested),
            ("materialization", masks && outer_join && nested),
        ];
        let off = switches.into_iter().filter(|(_, off)| *off);
        Sql::join(off.map(|(name, _)| Param::Setting(Setting::Without(name))), "")
    }

    fn repeats_a_column(&self, select: &Select) -> bool {
        let mut listed = BTreeSet::new();
        let mut columns = select.projection.iter().filter_map(|item| match Item::of(item) {
            Ok(Item::Value(expr, _)) => {
                let name = implied_name(expr, self.dialect)?;
                Some(names::column_key(name, self.dialect))
            }
            _ => None,
        });
        columns.any(|name| !listed.insert(name))
    }
}
