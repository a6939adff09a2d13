//! A guess at whether a select already knows its rows, and how many it needs. It only chooses
//! between forms of a condition that give the same answer.

use std::sync::Arc;

use super::Protector;
use super::read::Placement;
use crate::schema::links::EXACT_TEXT;
use crate::schema::{Column, Table};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Role, SelectUse};
use crate::sql::syntax::{Conjunct, Distinct, Expr, Factor, Item, NameId, Side, Source, Statement};

/// How a select goes through its first table.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    /// It follows an index, and stops at a limit.
    pub paged: bool,
    /// Other tables are joined to it.
    pub joined: bool,
}

/// The first table of a select, where no index leads to its rows.
pub(in crate::sql) struct Lead<'a> {
    pub extent: Extent,
    pub page: Option<Page<'a>>,
}

/// A select of one table, in the order of its key and up to a limit.
pub(in crate::sql) struct Page<'a> {
    /// Its own `WHERE`, which gives the same answer for a row each time.
    pub filter: Option<&'a Expr>,
    pub descending: bool,
    pub limit: &'a Expr,
    pub offset: Option<&'a Expr>,
}

pub(in crate::sql) fn is_indexed(table: &Table, column: &Column) -> bool {
    let leads = |index: &Vec<Arc<Column>>| index.first().is_some_and(|first| **first == *column);
    column.native == EXACT_TEXT || leads(&table.key) || table.indexes.iter().any(leads)
}

impl<'a> Protector<'_, 'a> {
    pub(super) fn find_lead(&mut self, used: &SelectUse<'a>) {
        let (resolved, select) = (self.resolved, used.select);
        // A locked row is checked again when it has changed, which gathered keys would not show.
        let only_reads = matches!(resolved.tree.statement, Statement::Read(_))
            && resolved.writes.is_empty()
            && !resolved.tree.holds.row_lock;
        let first = select.from.first().and_then(|joined| joined.leaves().first().copied());
        let Some(first) = first.filter(|it| only_reads && self.out.access(it.id).rows.is_some())
        else {
            return;
        };
        // Whether a column has an index, if it is one of that table's.
        let indexed = |name: NameId| {
            let column = resolved.column_named(name).filter(|it| it.relation == first.id)?;
            Some(is_indexed(resolved.relation(first.id).table()?, resolved.column(column)?))
        };
        // Another table that is pinned is likely to lead the join.
        let conjuncts = select.filter.iter().flat_map(|filter| &filter.conjuncts);
        if !conjuncts.flat_map(|it| pins(it, used.nested)).all(|pin| indexed(pin) == Some(false)) {
            return;
        }
        let order = used.query.filter(|query| query.limit.has_limit && select.groups.is_empty());
        let order = order.and_then(|query| query.order.first()?.expr.name());
        let extent = Extent {
            paged: order.and_then(indexed) == Some(true),
            joined: !matches!(select.from.as_slice(), [only] if only.joins.is_empty()),
        };
        let page = self.page(used, first).filter(|_| !extent.joined);
        self.out.access[first.id.0].lead = Some(Lead { extent, page });
    }

    fn page(&self, used: &SelectUse<'a>, table: &Factor) -> Option<Page<'a>> {
        let (select, query) = (used.select, used.query?);
        let filter = select.filter.as_ref().map(|filter| &filter.expr);
        let row_for_row = select.groups.is_empty()
            && matches!(select.distinct, Distinct::No)
            && select.having.is_none()
            && select.list.items.iter().all(|item| match item {
                Item::Value(expr, _) => expr.is_deterministic(),
                Item::Columns(_) => true,
            });
        let possible = self.dialect.has(Behaviour::KeyArrays)
            && used.role == Role::Result
            && row_for_row
            && filter.is_none_or(Expr::is_deterministic)
            && self.out.access(table.id).placement != Placement::Subquery
            && matches!(&table.source, Source::Named(named) if named.hints.pieces.is_empty());
        let ([order], Some((limit, offset)), true) =
            (query.order.as_slice(), query.limit.page, possible)
        else {
            return None;
        };
        let column = self.resolved.column(self.resolved.column_named(order.expr.name()?)?);
        if column? != self.resolved.relation(table.id).table()?.single_key()? {
            return None;
        }
        let constant =
            |at: usize| query.limit.parts.get(at)?.1.as_ref().filter(|it| it.is_constant());
        let offset = offset.map_or(Some(None), |at| constant(at).map(Some))?;
        Some(Page { filter, descending: order.descending, limit: constant(limit)?, offset })
    }
}

/// The columns that are compared for equality. `nested` says that a second column may be one of an
/// outer query, and so a constant.
fn pins(conjunct: &Conjunct, nested: bool) -> impl Iterator<Item = NameId> + use<> {
    let column = |side: Side| match side {
        Side::Name(name) | Side::Row(name) => Some(name),
        Side::Constant | Side::Other => None,
    };
    let columns = match conjunct {
        Conjunct::Equal(sides) if nested || sides.map(column).contains(&None) => sides.map(column),
        Conjunct::Among(name) => [Some(*name), None],
        _ => [None, None],
    };
    columns.into_iter().flatten()
}
