//! A guess at whether a select already knows its rows, and how many it needs. It only chooses
//! between forms of a condition that give the same answer.

use sqlparser::ast::{BinaryOperator, Expr, Ident, InTarget, OrderByExpr, Select};

use crate::schema::{Dialect, Table};
use crate::sql::policy::gather::{Extent, is_indexed};
use crate::sql::syntax::names;

/// What a select says about finding the rows of its first table.
pub(in crate::sql) struct Search<'a> {
    pins: Vec<Pin<'a>>,
    /// The first column of its order, if it has a limit.
    paged_by: Option<Pin<'a>>,
    joined: bool,
}

/// A column with its qualifier.
struct Pin<'a>(Option<&'a Ident>, &'a Ident);

impl<'a> Search<'a> {
    /// `paged_by` is its order, if it has a limit.
    pub(super) fn new(select: &'a Select, paged_by: &'a [OrderByExpr], nested: bool) -> Self {
        let alone = matches!(select.from.as_slice(), [only] if only.joins.is_empty());
        Search {
            pins: pins(select.selection.as_ref(), nested),
            paged_by: paged_by.first().and_then(|first| column(&first.expr)),
            joined: !alone,
        }
    }

    /// How much it goes through of the table called `key`. `None` where an index leads to those
    /// rows, or another table is pinned and so likely to lead the join.
    pub(super) fn extent(&self, table: &Table, key: &str, dialect: Dialect) -> Option<Extent> {
        let indexed = |Pin(qualifier, name): &Pin<'_>| {
            let name = names::column_key(name, dialect);
            let own = table.columns.iter().find(|column| dialect.fold_column(&column.name) == name);
            own.filter(|_| qualifier.is_none_or(|own| names::table_key(own, dialect) == key))
                .map(|column| is_indexed(table, column))
        };
        let paged = self.paged_by.as_ref().and_then(indexed) == Some(true);
        let unpinned = self.pins.iter().all(|pin| indexed(pin) == Some(false));
        unpinned.then_some(Extent { paged, joined: self.joined })
    }
}

/// The columns that `condition` compares for equality. `nested` says that a second column may be
/// one of an outer query, and so a constant.
fn pins(condition: Option<&Expr>, nested: bool) -> Vec<Pin<'_>> {
    let mut pins = Vec::new();
    let mut parts = Vec::from_iter(condition);
    while let Some(part) = parts.pop() {
        match part {
            Expr::Nested(inner) => parts.push(inner),
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                parts.extend([&**left, right])
            }
            Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => {
                let sides = [column(left), column(right)];
                if nested || sides.iter().any(Option::is_none) {
                    pins.extend(sides.into_iter().flatten());
                }
            }
            Expr::In { expr, target: InTarget::List(_), negated: false, .. } => {
                pins.extend(column(expr))
            }
            Expr::AnyOp { left, compare_op: BinaryOperator::Eq, .. } => pins.extend(column(left)),
            _ => {}
        }
    }
    pins
}

fn column(expr: &Expr) -> Option<Pin<'_>> {
    match expr {
        Expr::Identifier(name) => Some(Pin(None, name)),
        Expr::CompoundIdentifier(parts) => Some(Pin(parts.iter().nth_back(1), parts.last()?)),
        // A row of columns leads with its first.
        Expr::Tuple(items) => {
            items.first().filter(|first| !matches!(first, Expr::Tuple(_))).and_then(column)
        }
        _ => None,
    }
}
