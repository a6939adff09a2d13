//! `check_references`: whether a written row may name the parents that it does.

use super::access::Access;
use super::link::{parents, reference};
use super::write::{Ruling, States};
use crate::world::link::Link;
use crate::world::policy::Op;
use crate::world::schema::{Data, Role, Row};
use crate::world::value::Value;

impl Access<'_> {
    /// The keys of a table that are checked.
    pub fn checked_links(&self, table: usize) -> impl Iterator<Item = &Link> {
        let checks = self.world.policy.models[table].check_references;
        self.world.links.iter().filter(move |it| checks && it.child == table && it.is_declared())
    }

    /// Whether `row`, as the statement leaves it, may hold its key.
    pub fn may_refer(&self, link: &Link, row: &Row, states: &States) -> Ruling {
        let Some(key) = reference(link, row) else { return Ruling::Allowed };
        let own = match self.world.tables[link.child].columns[link.columns[0].0].role {
            Role::Owner => self.caller.id,
            Role::Tenant => self.caller.tenant,
            _ => None,
        };
        if own.is_some_and(|own| key == [Value::Int(own)]) {
            return Ruling::Allowed;
        }
        let named = |data| parents(self.world, data, link, row);
        let readable = |rows: &[&Row], data: &Data| {
            rows.iter().any(|parent| {
                self.allows(Op::Read, data, link.parent, parent)
                    && !link
                        .to()
                        .into_iter()
                        .any(|at| self.is_hidden(data, link.parent, parent, at))
            })
        };
        let (old, new) = (named(states.before), named(states.after));
        let (before, after) = (readable(&old, states.before), readable(&new, states.after));
        // It cannot name a parent that only it makes readable. Another written row may do so.
        let mut others = states.after.clone();
        others[link.child].retain(|other| other != row);
        let is_itself = link.parent == link.child && new.contains(&row);
        if after && readable(&new, states.untouched) && (before || old.is_empty()) {
            Ruling::Allowed
        } else if before || is_itself || after && readable(&new, &others) {
            Ruling::Open
        } else {
            Ruling::Denied
        }
    }
}
