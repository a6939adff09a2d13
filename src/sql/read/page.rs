//! Recognises a select whose rows are the first of one table, in the order of one column.

use sqlparser::ast::{Expr, GroupByExpr, Ident, LimitClause, OrderByExpr, OrderBySort, Select};

use super::select::{Item, Setting, implied_name};
use crate::schema::Dialect;
use crate::sql::policy::page::Page;
use crate::sql::rewriter::{Gathering, Result, Rewriter};
use crate::sql::syntax::names;

impl Rewriter<'_> {
    /// The page that `select` reads, and the folded name of the column that orders it.
    pub(super) fn page(
        &mut self,
        select: &Select,
        setting: Setting<'_>,
    ) -> Result<Option<(String, Page)>> {
        let possible = self.dialect == Dialect::Postgres
            && setting.outermost
            && matches!(self.gathering, Gathering::Allowed | Gathering::Used(..))
            && matches!(select.from.as_slice(), [only] if only.joins.is_empty())
            && matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
            && select.distinct.is_none()
            && select.having.is_none();
        let (
            true,
            [OrderByExpr { expr: first, options, .. }],
            Some(LimitClause::LimitOffset { limit: Some(limit @ Expr::Value(_)), offset, .. }),
        ) = (possible, setting.order, setting.limit)
        else {
            return Ok(None);
        };
        let offset = offset.as_ref().map(|offset| &offset.value);
        let constant = offset.is_none_or(|offset| matches!(offset, Expr::Value(_)));
        let Some(column) = self.ordering(select, first).filter(|_| constant) else {
            return Ok(None);
        };

        let unsteady = self.seen.subqueries + self.seen.unstable_calls;
        // This copy is written before its table is known, so the select's own must also pass.
        let filter = select.selection.as_ref().map(|filter| self.expr(filter)).transpose()?;
        if self.seen.subqueries + self.seen.unstable_calls > unsteady {
            return Ok(None);
        }
        let mut count = |number| Result::Ok(sql!["CAST(", self.expr(number)?, " AS bigint)"]);
        let (limit, offset) = (count(limit)?, offset.map(count).transpose()?);
        // A number that the planner cannot see lets it keep one plan, which halves the time. The sum
        // must not overflow, and a NULL means no limit.
        let rows = match offset {
            None => sql!["(SELECT ", limit, ")"],
            Some(offset) => sql!["(SELECT LEAST(", limit, " + 0.0 + ", offset, ", 1e18))"],
        };
        let direction = if options.sort == Some(OrderBySort::Desc) { " DESC" } else { "" };
        Ok(Some((column, Page { filter, direction, rows })))
    }

    /// The table's column that `first` names, if the list has one row for each of the table's.
    fn ordering(&self, select: &Select, first: &Expr) -> Option<String> {
        let key = |name: &Ident| names::column_key(name, self.dialect);
        let column = key(plain_column(first)?);
        for item in &select.projection {
            if let Item::Value(expr, alias) = Item::of(item).ok()? {
                let name = implied_name(expr, self.dialect)?;
                // A bare name in `ORDER BY` means an item of that name before it means a column.
                let taken = key(alias.unwrap_or(name)) == column;
                if taken && plain_column(expr).is_none_or(|own| key(own) != column) {
                    return None;
                }
            }
        }
        Some(column)
    }
}

fn plain_column(expr: &Expr) -> Option<&Ident> {
    match expr {
        Expr::Identifier(name) => Some(name),
        Expr::CompoundIdentifier(parts) => parts.last(),
        _ => None,
    }
}
