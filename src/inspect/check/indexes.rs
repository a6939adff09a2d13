//! Warns of columns that conditions choose rows by, and that no index leads to.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Finding, Lint, Linter};
use crate::Op;
use crate::inspect::matrix::models;
use crate::policy::Kind;
use crate::policy::place::Place;
use crate::rule::{Condition, Predicate};
use crate::schema::{Column, ColumnType, Dialect, Table, TableId, TableKind};
use crate::sql;

/// The longest name that PostgreSQL and MySQL both take, in bytes.
const NAME_BYTES: usize = 63;

/// A column, and the first thing that was found to search it.
struct Searched<'a> {
    table: &'a Table,
    column: &'a Column,
    by: String,
    place: Option<Place<'a>>,
}

pub(super) fn lint(linter: &mut Linter<'_>) {
    let mut searched = BTreeMap::<(TableId, &str), Searched<'_>>::new();
    for model in models(linter.policy) {
        let mut sources = Vec::new();
        for (key, column) in
            [("tenant_field", &model.tenant_field), ("scope_field", &model.scope_field)]
        {
            let columns = Vec::from_iter(column.iter().map(|column| (&*model.table, &**column)));
            sources.push((
                format!("`{key}`"),
                linter.model_place(model).map(|it| it.at(key)),
                columns,
            ));
        }
        // Any other rule is asked only about rows that have been found already.
        let own = linter.views.iter().flat_map(|view| &view.own.rules);
        let own = own.filter(|(table, _)| *table == model.table.id).map(|(_, rule)| rule);
        for rule in linter
            .policy
            .rules(model.table.id)
            .chain(own)
            .filter(|rule| rule.ops.contains(Op::Read))
        {
            let mut columns = Vec::new();
            collect(&rule.condition, &model.table, &mut columns);
            let place = linter.place(Kind::RecordRule, rule.tenant.as_deref(), &rule.identifier);
            sources.push((
                format!("rule `{}`", rule.identifier),
                place.map(|it| it.at("rule")),
                columns,
            ));
        }
        for (by, place, columns) in sources {
            for (table, column) in columns {
                let first = || Searched { table, column, by: by.clone(), place: place.clone() };
                searched.entry((table.id, &column.name)).or_insert_with(first);
            }
        }
    }
    for Searched { table, column, by, place } in searched.values() {
        // An index serves its later columns too, where the earlier ones are searched as well.
        let is_searched = |each: &&Arc<Column>| searched.contains_key(&(table.id, &*each.name));
        let serves = |index: &Vec<Arc<Column>>| {
            index.iter().take_while(is_searched).any(|each| **each == **column)
        };
        if table.kind == TableKind::Table && !table.indexes.iter().any(serves) {
            let message =
                format!("{by} searches `{}.{}`, which has no index", table.label(), column.name);
            let hint = create_index(table, column, linter.policy.schema.dialect);
            let subject = format!("`{}.{}`, by {by}", table.label(), column.name);
            let finding = Finding::new(Lint::MissingIndex, subject, message);
            linter.warn(finding.about(table).at(place.clone()).hint(hint));
        }
    }
}

/// The columns on which an index can help to find the rows that meet `condition`.
fn collect<'a>(
    condition: &'a Condition,
    table: &'a Table,
    found: &mut Vec<(&'a Table, &'a Column)>,
) {
    match condition {
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter().for_each(|part| collect(part, table, found))
        }
        Condition::From(_, inner) => collect(inner, table, found),
        Condition::Test(_, Predicate::IsNull | Predicate::Matches(..)) => {}
        Condition::Test(_, predicate) if predicate.is_of_items() => {}
        Condition::Test(column, _)
            if matches!(column.ty, ColumnType::Boolean | ColumnType::Json) => {}
        Condition::Test(column, predicate) => {
            found.push((table, column));
            if let Predicate::Within(tree, _) = predicate {
                found.push((&tree.table, &tree.parent));
            }
        }
        Condition::Related(related) => {
            for (own, theirs) in &related.way.on {
                found.extend([(table, &**own), (&*related.way.table, &**theirs)]);
            }
            collect(&related.condition, &related.way.table, found);
        }
        // "No related row" is still looked up by the join, once for each row.
        Condition::Not(inner) => inner.walk(&mut |node| {
            if let Condition::Related(related) = node {
                let way = &related.way;
                found.extend(way.on.iter().map(|(_, theirs)| (&*way.table, &**theirs)));
            }
        }),
        Condition::Constant(_) | Condition::Can(_) | Condition::Caller(_) | Condition::Back(..) => {
        }
    }
}

fn create_index(table: &Table, column: &Column, dialect: Dialect) -> String {
    let mut name = format!("{}_{}", table.name, column.name);
    name.truncate(name.floor_char_boundary(NAME_BYTES - "_idx".len()));
    let is_unbounded = column.native.ends_with("text") || column.native.ends_with("blob");
    format!(
        "CREATE INDEX {} ON {} ({}{});",
        dialect.quote(&format!("{name}_idx")),
        sql::table_name(table, dialect),
        dialect.quote(&column.name),
        if dialect.is_mysql() && is_unbounded { "(191)" } else { "" },
    )
}
