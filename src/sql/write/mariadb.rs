//! Spares MariaDB's commonest checked updates their stages, though it has no `UPDATE ... RETURNING`.

use sqlparser::ast::{BinaryOperator, Expr, Update};

use super::assign::{Assigned, Demands, disturbs};
use super::stage::Selection;
use super::target::Target;
use crate::rule::Condition;
use crate::schema::{ColumnType, Dialect, TableKind};
use crate::sql::rewriter::{Result, Rewriter};
use crate::sql::syntax::names;
use crate::sql::{Sql, Want};

impl Rewriter<'_> {
    /// Cells to assign to themselves at the end of `SET`, where the check of the new row can ride on
    /// the first. MariaDB assigns from left to right, so by then each holds what it will store.
    ///
    /// A subquery can make it update as it does a join, where every value sees the old row. So there
    /// must be none. And all that the check reads is assigned again, which would then undo it.
    pub(super) fn last_carriers(
        &mut self,
        target: &Target,
        rows: &Selection,
        assigned: &[Assigned],
        visible: &Condition,
        demands: &Demands,
    ) -> Result<Vec<Sql>> {
        use ColumnType::{Boolean, Date, Decimal, Enum, Integer, Text, Uuid};
        let (table, read) = (&target.table, demands.after.own_columns());
        let carriers = assigned.iter().map(|each| &each.column).filter(|it| read.contains(it));
        // Triggers and computed columns come later still, and other types can change in a `CASE`.
        let settled = self.dialect == Dialect::MariaDb
            && !demands.after.is_true()
            && !rows.has_other_tables()
            && self.seen.subqueries == 0
            && table.kind == TableKind::Table
            && !table.traits.assigns_at_once
            && table.traits.triggers.is_empty()
            && read.iter().all(|column| !column.computed)
            && carriers.clone().all(|column| {
                matches!(column.ty, Boolean | Date | Decimal | Enum(_) | Integer | Text | Uuid)
            });
        if !settled {
            return Ok(Vec::new());
        }
        let own = [
            self.conditions.predicate(visible, target.row())?,
            self.conditions.predicate(&demands.after, target.row())?,
            demands.before.verdict(),
        ];
        let values = assigned.iter().filter_map(|each| each.value.as_ref());
        let mut parts = own.iter().chain(values).chain(&rows.filters).chain([&rows.tail]);
        if parts.any(Sql::may_select) {
            return Ok(Vec::new());
        }
        Ok(carriers.map(|column| target.row().column(column, self.dialect)).collect())
    }

    /// Whether this is sea-orm saving a model that the caller will still see. A second, guarded
    /// select can then fetch it, as sea-orm's own does on a bare connection.
    pub(super) fn saves_a_model(
        &self,
        update: &Update,
        target: &Target,
        assigned: &[Assigned],
        visible: &Condition,
        after: &Condition,
    ) -> bool {
        let unchecked = visible.given(after);
        self.want == Want::Models
            && update.returning.is_none()
            && update.assignments.iter().all(|each| matches!(each.value, Expr::Value(_)))
            && !disturbs(target, assigned, &unchecked)
            && target.table.traits.triggers.is_empty()
            && target
                .key
                .iter()
                .all(|part| !part.computed && assigned.iter().all(|each| each.column != *part))
            && update.selection.as_ref().is_some_and(|filter| self.names_one_row(filter, target))
    }

    /// Whether `filter` is nothing but a value for each column of the key.
    fn names_one_row(&self, filter: &Expr, target: &Target) -> bool {
        let (mut parts, mut named) = (vec![filter], Vec::new());
        while let Some(part) = parts.pop() {
            match part {
                Expr::Nested(inner) => parts.push(inner),
                Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                    parts.extend([&**left, right]);
                }
                Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => match (&**left, &**right)
                {
                    (Expr::Identifier(name), Expr::Value(_)) => named.push(name),
                    (Expr::CompoundIdentifier(name), Expr::Value(_)) => named.extend(name.last()),
                    _ => return false,
                },
                _ => return false,
            }
        }
        let named: Vec<_> =
            named.iter().map(|name| names::column_key(name, self.dialect)).collect();
        named.len() == target.key.len()
            && target.key.iter().all(|part| named.contains(&self.dialect.fold_column(&part.name)))
    }
}

/// The end of a `SET` list, from [`Rewriter::last_carriers`].
pub(super) fn reassigned(carriers: &[Sql], assertion: Sql) -> Sql {
    let mut assertion = Some(assertion);
    let items = carriers.iter().map(|cell| match assertion.take() {
        Some(assertion) => sql![", ", cell, " = CASE WHEN ", assertion, " THEN ", cell, " END"],
        None => sql![", ", cell, " = ", cell],
    });
    Sql::join(items, "")
}
