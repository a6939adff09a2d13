//! Which columns of a MariaDB or MySQL view are simply those of a table.
//!
//! An update through a view can change any other column of it, without naming it.

use sqlparser::ast::{Expr, SelectItem, SetExpr, Statement, TableFactor};
use sqlparser::dialect::MySqlDialect;
use sqlparser::parser::Parser;

use super::{Catalog, Draft};
use crate::schema::TableKind;

/// The names of the view's columns that change only when they are set. The definition is empty
/// for a user who may not see it.
pub(super) fn stored_columns(catalog: &Catalog, definition: &str) -> Vec<String> {
    let Some((table, shown)) = projection(catalog, definition) else { return Vec::new() };
    let stored = |source: &String| {
        shown.iter().filter(|(_, other)| other == source).count() == 1
            && table.columns.iter().any(|column| column.name == *source && !column.computed)
    };
    shown.iter().filter(|(_, source)| stored(source)).map(|(name, _)| name.clone()).collect()
}

/// The one table that the view reads, if it has no trigger, and the columns of it that the view
/// shows: the view's name for each, and the table's.
fn projection<'c>(
    catalog: &'c Catalog,
    definition: &str,
) -> Option<(&'c Draft, Vec<(String, String)>)> {
    let statements = Parser::parse_sql(&MySqlDialect {}, definition).ok()?;
    let [Statement::Query(query)] = statements.as_slice() else { return None };
    let SetExpr::Select(select) = &*query.body else { return None };
    let [from] = select.from.as_slice() else { return None };
    let TableFactor::Table { name, .. } = &from.relation else { return None };
    let [database, name] = name.0.as_slice() else { return None };
    let address = catalog.address(Some(&database.as_ident()?.value), &name.as_ident()?.value);
    let table = catalog.tables.get(&address).filter(|table| {
        from.joins.is_empty() && table.kind == TableKind::Table && table.traits.triggers.is_empty()
    })?;
    let shown = select.projection.iter().filter_map(|item| match item {
        SelectItem::ExprWithAlias { expr: Expr::CompoundIdentifier(source), alias } => {
            Some((alias.value.clone(), source.last()?.value.clone()))
        }
        _ => None,
    });
    Some((table, shown.collect()))
}
