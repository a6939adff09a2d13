//! A guess at whether a select already knows its rows. It only chooses between two forms of a
//! condition that give the same answer.

use sqlparser::ast::{BinaryOperator, Expr, Ident, InTarget};

use crate::schema::{Dialect, Table};
use crate::sql::policy::gather::is_indexed;
use crate::sql::syntax::names;

/// A column that a `WHERE` holds to a few values, with its qualifier.
pub(in crate::sql) struct Pin<'a>(Option<&'a Ident>, &'a Ident);

/// The columns that `condition` compares for equality. `nested` says that a second column may be
/// one of an outer query, and so a constant.
pub(super) fn pins(condition: Option<&Expr>, nested: bool) -> Vec<Pin<'_>> {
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

/// Whether an index leads to the rows of the table called `key`, or another table is pinned and
/// so likely to lead the join.
pub(super) fn is_pinned(pins: &[Pin<'_>], table: &Table, key: &str, dialect: Dialect) -> bool {
    pins.iter().any(|Pin(qualifier, name)| {
        let name = names::column_key(name, dialect);
        let own = table.columns.iter().find(|column| dialect.fold_column(&column.name) == name);
        qualifier.is_some_and(|other| names::table_key(other, dialect) != key)
            || own.is_none_or(|column| is_indexed(table, column))
    })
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
