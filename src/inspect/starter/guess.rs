//! What a column's name says about the table that it refers to. `stem` is that name less its `_id`.

use std::sync::Arc;

use crate::rule::Likeness;
use crate::schema::{Column, Schema, Table};

/// Whether it is the table's own key, as `film.film_id` is.
pub(super) fn is_own_key(table: &Table, column: &Arc<Column>, stem: &str) -> bool {
    table.single_key() == Some(column) && is_called(&table.name, stem)
}

/// The column that says which table is meant, as `owner_type` does beside `owner_id`.
pub(super) fn discriminator<'t>(table: &'t Table, stem: &str) -> Option<&'t Arc<Column>> {
    let named = |ending| table.column(&format!("{stem}_{ending}"));
    ["type", "kind", "model"].into_iter().find_map(named)
}

/// The table and its key, where one is likelier than all others.
pub(super) fn parent<'s>(
    child: &'s Arc<Table>,
    column: &Column,
    stem: &str,
    schema: &'s Schema,
) -> Option<(&'s Arc<Table>, &'s Arc<Column>)> {
    let keyed = |table: &'s Arc<Table>| {
        let key = table.single_key().filter(|key| Likeness::can_refer(column, key))?;
        (table != child || key.name != column.name).then_some((table, key))
    };
    if stem == "parent" {
        return keyed(child);
    }
    let tables = schema.tables().iter().filter(|table| !table.holds_anothers_rows());
    let ranked = tables.filter_map(|table| Some((distance(child, stem, table)?, keyed(table)?)));
    // A text `stripe_customer_id` is another system's key, and not that of `customer`.
    let ranked =
        ranked.filter(|(_, (table, key))| key.ty == column.ty || is_called(&table.name, stem));
    let mut ranked: Vec<_> = ranked.collect();
    ranked.sort_by_key(|(distance, _)| *distance);
    match ranked.as_slice() {
        [(best, _), (next, _), ..] if best == next => None,
        all => all.first().map(|(_, found)| *found),
    }
}

/// How far the table's name is from the stem, by the words of each that must be left out.
fn distance(child: &Table, stem: &str, table: &Table) -> Option<impl Ord + Copy + use<>> {
    let pairs = endings(stem).flat_map(|stem| endings(&table.name).map(move |name| (stem, name)));
    let mut alike = pairs.filter(|((_, stem), (_, name))| is_called(name, stem));
    let ((of_stem, _), (of_name, _)) = alike.next()?;
    // In `shop_order`, `item_id` is likelier to mean `shop_item` than `menu_item`.
    let is_apart = of_name > 0 && child.name.split('_').next() != table.name.split('_').next();
    Some((of_stem, of_name > 0, is_apart, table.namespace != child.namespace))
}

/// The name less none, one and more of its first words, each with how many.
fn endings(name: &str) -> impl Iterator<Item = (usize, &str)> {
    std::iter::successors(Some(name), |rest| Some(rest.split_once('_')?.1)).enumerate()
}

/// Whether `name` is `noun`, or its plural.
fn is_called(name: &str, noun: &str) -> bool {
    let (name, noun) = (name.to_lowercase(), noun.to_lowercase());
    matches!(name.strip_prefix(&noun), Some("" | "s" | "es"))
        || noun.strip_suffix('y').is_some_and(|root| name.strip_prefix(root) == Some("ies"))
        || (name.as_str(), noun.as_str()) == ("people", "person")
}
