//! A generated world: tables, rows, a policy and its callers.

pub mod policy;
pub mod rule;
pub mod schema;

use crate::dice::Dice;
use policy::{Caller, Policy};
use schema::{Data, Table};

pub const CALLERS: usize = 3;

#[derive(Clone, PartialEq)]
pub struct World {
    pub tables: Vec<Table>,
    pub data: Data,
    pub policy: Policy,
    pub callers: Vec<Caller>,
}

impl World {
    pub fn generate(dice: &Dice) -> World {
        let tables = schema::tables(&dice.fork());
        let data = schema::data(&dice.fork(), &tables);
        let policy = Policy::generate(&dice.fork(), &tables);
        let callers = (1..=CALLERS as i64).map(|id| Caller::generate(&dice.fork(), id)).collect();
        World { tables, data, policy, callers }
    }
}

/// The items' texts, with `between` between them.
pub fn join<T: ToString>(items: impl IntoIterator<Item = T>, between: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
}
