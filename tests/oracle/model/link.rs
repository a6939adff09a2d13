//! Which rows a step leads to.

use sea_orm::DbBackend;

use crate::world::World;
use crate::world::link::Link;
use crate::world::rule::Step;
use crate::world::schema::{Data, Row};
use crate::world::value::Value;

/// The key that a row holds, unless a part of it is NULL or the row does not meet `when`.
pub fn reference(link: &Link, row: &Row) -> Option<Vec<Value>> {
    let key: Vec<_> = link.columns.iter().map(|(from, _)| row.cells[*from].clone()).collect();
    let applies = link.when().is_none_or(|(at, values)| values.contains(&row.cells[*at]));
    (applies && !key.contains(&Value::Null)).then_some(key)
}

fn refers(world: &World, link: &Link, child: &Row, parent: &Row) -> bool {
    let same = |(part, to): (&Value, usize)| match (part, &parent.cells[to]) {
        (Value::Int(number), Value::Text(text)) | (Value::Text(text), Value::Int(number)) => {
            number.to_string() == *text
        }
        // By the parent's collation.
        (Value::Text(text), Value::Text(other)) if world.backend == DbBackend::MySql => {
            text.eq_ignore_ascii_case(other)
        }
        (part, other) => part == other,
    };
    reference(link, child).is_some_and(|key| key.iter().zip(link.to()).all(same))
}

pub fn parents<'a>(world: &World, data: &'a Data, link: &Link, row: &Row) -> Vec<&'a Row> {
    data[link.parent].iter().filter(|parent| refers(world, link, row, parent)).collect()
}

/// Every row above this one. In a cycle, it is among them.
pub fn ancestors<'a>(world: &World, data: &'a Data, link: &Link, row: &Row) -> Vec<&'a Row> {
    let (mut found, mut next) = (Vec::new(), parents(world, data, link, row));
    while let Some(row) = next.pop() {
        if !found.contains(&row) {
            found.push(row);
            next.extend(parents(world, data, link, row));
        }
    }
    found
}

pub fn follow<'a>(world: &World, data: &'a Data, step: &Step, row: &'a Row) -> Vec<&'a Row> {
    match step {
        Step::Parent(link) => parents(world, data, link, row),
        Step::Children(link) => {
            data[link.child].iter().filter(|child| refers(world, link, child, row)).collect()
        }
        Step::Ancestors(link) => [vec![row], ancestors(world, data, link, row)].concat(),
    }
}
