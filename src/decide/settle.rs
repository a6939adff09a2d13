//! Fits a condition from the policy to a shape of caller: variables become slots, `can` becomes
//! the condition it asks about, and branches that the caller cannot take are folded away.

use std::sync::Arc;

use super::Decider;
use crate::principal::{Lifted, Need};
use crate::rule::{Condition, Predicate, Related};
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
            Condition::Related(related) => {
                let some =
                    |inner| Condition::related(related.table.clone(), related.on.clone(), inner);
                let inner = || self.settle_as(&related.condition, &related.table, unknown);
                // "No related row matches" must not hold for want of a related row, where nobody
                // knows what was to be matched.
                match unknown && self.is_unknown_without_a_row(related, table) {
                    false => some(inner()),
                    true if leads_to_parent(related, table) => {
                        Condition::any([some(inner()), some(Condition::TRUE).negated()])
                    }
                    true => Condition::TRUE,
                }
            }
            // Elevating one table must not open the rows that another's rules tie to it.
            Condition::Can(op) => {
                Decider { lifted: &Lifted::Nothing, ..*self }.permitted_rows(table, *op)
            }
        }
    }

    /// Whether the answer is unknown, and not just false, for a row that has no related row.
    fn is_unknown_without_a_row(&self, related: &Related, table: &Table) -> bool {
        let mut asks = false;
        related.condition.walk(&mut |node| asks |= self.lacks(node));
        asks && (!leads_to_parent(related, table)
            || self.of_nulls(&related.condition, &related.table, true))
    }

    /// The answer for a missing parent, which acts as a row of NULLs.
    fn of_nulls(&self, condition: &Condition, table: &Table, unknown: bool) -> bool {
        let answer = |part| self.of_nulls(part, table, unknown);
        match condition {
            Condition::Constant(value) => *value,
            Condition::All(parts) => parts.iter().all(answer),
            Condition::Any(parts) => parts.iter().any(answer),
            Condition::Not(inner) => !self.of_nulls(inner, table, !unknown),
            Condition::From(_, inner) => answer(inner),
            Condition::Test(..) if self.lacks(condition) => unknown,
            Condition::Test(_, predicate) => *predicate == Predicate::IsNull,
            Condition::Related(related) => unknown && self.is_unknown_without_a_row(related, table),
            Condition::Can(_) => false,
        }
    }

    /// Whether this is a test against a variable that the caller lacks.
    fn lacks(&self, test: &Condition) -> bool {
        Need::of(test).is_some_and(|need| self.shape.slot(&need).is_none())
    }
}

fn leads_to_parent(related: &Related, table: &Table) -> bool {
    table.foreign_keys.iter().any(|key| key.parent == related.table.id && key.columns == related.on)
}
