//! Fits a condition from the policy to a shape of caller: variables become slots, `can` becomes
//! the condition it asks about, and branches that the caller cannot take are folded away.

use std::sync::Arc;

use super::Decider;
use crate::principal::{Lifted, Need};
use crate::rule::{Condition, Related};
use crate::schema::Table;

impl Decider<'_> {
    /// A condition that is true only where `condition` is known to hold of a row of `table`.
    pub(super) fn settle(&self, condition: &Condition, table: &Table) -> Condition {
        self.settle_as(condition, table, false)
    }

    /// `unknown` is the value that an unknown lookup must take here so that it does not grant:
    /// false, or true under an odd number of negations.
    fn settle_as(&self, condition: &Condition, table: &Table, unknown: bool) -> Condition {
        let settle = |part| self.settle_as(part, table, unknown);
        match condition {
            Condition::Constant(_) => condition.clone(),
            Condition::All(parts) => Condition::all(parts.iter().map(settle)),
            Condition::Any(parts) => Condition::any(parts.iter().map(settle)),
            Condition::Not(inner) => self.settle_as(inner, table, !unknown).negated(),
            Condition::From(source, inner) => {
                Condition::From(Arc::clone(source), Box::new(settle(inner)))
            }
            Condition::Test(column, predicate) => match Need::of(condition) {
                None => condition.clone(),
                Some(need) => match self.shape.slot(&need) {
                    Some(slot) => Condition::test(column, predicate.against(slot)),
                    None => Condition::Constant(unknown),
                },
            },
            // "No related row matches" would hold where there is no related row at all, though
            // nobody knows what was to be matched.
            Condition::Related(_) if unknown && self.asks_the_unknown(condition) => Condition::TRUE,
            Condition::Related(related) => {
                let Related { table, on, condition } = &**related;
                let condition = self.settle_as(condition, table, unknown);
                Condition::related(table.clone(), on.clone(), condition)
            }
            // Elevating one table must not open the rows that another's rules tie to it.
            Condition::Can(op) => {
                Decider { lifted: &Lifted::Nothing, ..*self }.permitted_rows(table, *op)
            }
        }
    }

    fn asks_the_unknown(&self, condition: &Condition) -> bool {
        let mut found = false;
        condition.walk(&mut |node| {
            found |= Need::of(node).is_some_and(|need| self.shape.slot(&need).is_none());
        });
        found
    }
}
