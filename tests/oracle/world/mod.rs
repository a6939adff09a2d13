//! A generated world: tables, rows, a policy and its callers.

mod file;
pub mod link;
pub mod policy;
pub mod rule;
pub mod schema;
pub mod value;

use sea_orm::DbBackend;

use crate::dice::Dice;
use link::Link;
use policy::{Caller, Policy};
use schema::{Data, Table};

pub const CALLERS: usize = 3;

#[derive(Clone, PartialEq)]
pub struct World {
    pub backend: DbBackend,
    pub tables: Vec<Table>,
    pub links: Vec<Link>,
    pub data: Data,
    pub policy: Policy,
    pub callers: Vec<Caller>,
}

impl World {
    pub fn generate(dice: &Dice, backend: DbBackend) -> World {
        let tables = schema::tables(&dice.fork(), backend);
        let links = link::links(&dice.fork(), &tables);
        let data = schema::data(&dice.fork(), &tables, backend);
        let callers = (1..=CALLERS as i64).map(|id| Caller::generate(&dice.fork(), id)).collect();
        let world = World { backend, tables, links, data, policy: Policy::default(), callers };
        World { policy: Policy::generate(&dice.fork(), &world), ..world }
    }
}

/// The items' texts, with `between` between them.
pub fn join<T: ToString>(items: impl IntoIterator<Item = T>, between: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
}
