//! Fits a condition from the policy to a shape of caller: variables become slots, `can` becomes
//! the condition it asks about, and branches that the caller cannot take are folded away.

use std::sync::Arc;

use super::Decider;
use crate::policy::compiled::{ClosedTo, RecordRule};
use crate::principal::Lifted;
use crate::rule::{Condition, Need, Operand, Predicate, Related, Size, Tree, Way, WayKind};
use crate::schema::Table;

/// Which related rows a condition's paths see.
#[derive(Clone, Copy)]
enum Sight {
    All,
    /// Those of the caller's tenant. Any other is as if it were not there.
    Tenant,
}

impl Decider<'_> {
    /// A condition that is true only where `condition` is known to hold of a row of `table`.
    pub(super) fn settle(&self, condition: &Condition, table: &Table) -> Condition {
        self.settle_as(condition, table, false, Sight::All)
    }

    /// The same for a tenant's own rule or lock. Settling the result again changes nothing.
    pub(super) fn settle_within_wall(&self, condition: &Condition, table: &Table) -> Condition {
        self.settle_as(condition, table, false, Sight::Tenant)
    }

    /// `None` where it is not known which rows are the tenant's.
    fn seen(&self, table: &Table, sight: Sight) -> Option<Condition> {
        match sight {
            Sight::All => Some(Condition::TRUE),
            Sight::Tenant => Some(self.settle(self.model(table)?.wall.as_ref()?, table)),
        }
    }

    /// `unknown` is the value that an unknown lookup must take here so that it does not grant:
    /// false, or true under an odd number of negations.
    fn settle_as(
        &self,
        condition: &Condition,
        table: &Table,
        unknown: bool,
        sight: Sight,
    ) -> Condition {
        let settle = |part| self.settle_as(part, table, unknown, sight);
        match condition {
            Condition::Constant(_) => condition.clone(),
            Condition::All(parts) => Condition::all(parts.iter().map(settle)),
            Condition::Any(parts) => Condition::any(parts.iter().map(settle)),
            Condition::Not(inner) => self.settle_as(inner, table, !unknown, sight).negated(),
            Condition::From(source, inner) => {
                Condition::From(Arc::clone(source), Box::new(settle(inner)))
            }
            Condition::Test(column, predicate) => {
                let predicate = match Need::of(condition).map(|need| self.shape.slot(&need)) {
                    None => predicate.clone(),
                    Some(Some(slot)) => predicate.against(slot),
                    Some(None) => return Condition::Constant(unknown),
                };
                match (predicate, sight) {
                    (Predicate::Within(tree, roots), Sight::Tenant) => {
                        let Some(among) = self.seen(&tree.table, sight).map(Box::new) else {
                            return Condition::Constant(unknown);
                        };
                        Condition::test(column, Predicate::Within(Tree { among, ..tree }, roots))
                    }
                    (predicate, _) => Condition::test(column, predicate),
                }
            }
            Condition::Caller(_) => match Need::of(condition).and_then(|it| self.shape.slot(&it)) {
                None => Condition::Constant(unknown),
                Some(_) if self.shape.is_anyone => condition.clone(),
                Some(answer) => {
                    Condition::Constant(!matches!(answer, Operand::Slot(_, Size::Empty)))
                }
            },
            // It leads to another table only for a comparison, which does not ask `can`.
            Condition::Back(steps, inner) => settle(inner).back(*steps),
            Condition::Related(related) => {
                let Related { way, condition } = &**related;
                let Some(seen) = self.seen(&way.table, sight) else {
                    return Condition::Constant(unknown);
                };
                let some = |inner| along(way, seen.clone(), inner);
                let inner = || self.settle_as(condition, &way.table, unknown, sight);
                // "No related row matches" must not hold for want of a related row, where nobody
                // knows what was to be matched.
                match unknown && self.is_unknown_without_a_row(related) {
                    false => some(inner()),
                    true if way.leads_to_parent() => {
                        Condition::any([some(inner()), some(Condition::TRUE).negated()])
                    }
                    true => Condition::TRUE,
                }
            }
            // A conflict takes rows away, and its negation would give them.
            Condition::Can(_) if unknown && self.is_in_conflict(table) => Condition::TRUE,
            // Elevating one table, or trying it, must not open the rows that another's rules tie to it.
            Condition::Can(op) => {
                Decider { lifted: &Lifted::Nothing, ..self.enforcing() }.permitted_rows(table, *op)
            }
        }
    }

    /// Whether a fault in the policy narrows what the caller may do to a table, or to one that its
    /// rules ask about.
    fn is_in_conflict(&self, table: &Table) -> bool {
        let (mut seen, mut pending) = (Vec::new(), vec![table]);
        while let Some(table) = pending.pop() {
            for model in self.model(table).into_iter().flat_map(|model| self.lineage(model)) {
                let id = model.table.id;
                if seen.contains(&id) {
                    continue;
                }
                seen.push(id);
                let binds = |rule: &&RecordRule| {
                    rule.groups.is_empty() || !rule.groups.is_disjoint(&self.shape.groups)
                };
                let rules = self.policy().rules(id).filter(binds);
                if self.policy().closed(model) != ClosedTo::Nobody
                    || self.shape.held().any(|group| group.closed.contains(&id))
                    || rules.clone().any(|rule| rule.shut || self.has_lost_a_wall(rule))
                    || self.may_have_lost_its_grants(&model.table)
                {
                    return true;
                }
                rules.for_each(|rule| asked_about(&rule.condition, &mut pending));
            }
        }
        false
    }

    /// Whether a tenant's own rule leads to a table of which it is not known whose rows are whose.
    fn has_lost_a_wall(&self, rule: &RecordRule) -> bool {
        let is_lost = |table: &&Arc<Table>| self.model(table).is_some_and(|it| it.wall.is_none());
        rule.tenant.is_some() && rule.condition.tables().iter().any(is_lost)
    }

    /// Whether it may be a table that was renamed, and that is granted by its old name.
    fn may_have_lost_its_grants(&self, table: &Table) -> bool {
        let (policy, label) = (self.policy(), table.label());
        // `*` gives both tables a grant, and an access adds one to that.
        let grants = |group, table: &Table| policy.grants(table.id, group).count();
        let took_its_grant = |other: &Table| {
            self.shape.held().any(|group| grants(group, other) > grants(group, table))
        };
        let is_still_named = |old: &String| {
            let mut features = self.shape.held().flat_map(|group| &group.features.0);
            policy.doubt.is_some()
                || features.any(|it| it.rsplit_once('.').is_some_and(|(of, _)| of == old))
                || policy.schema.tables().iter().any(|it| it.label() == *old && took_its_grant(it))
        };
        let renames = policy.schema.history.tables();
        let mut earlier = renames
            .old_names()
            .filter(|old| **old != label && renames.of(old).any(|it| *it == label));
        earlier.any(is_still_named)
    }

    /// Whether the answer is unknown, and not just false, for a row that has no related row.
    fn is_unknown_without_a_row(&self, related: &Related) -> bool {
        let mut asks = false;
        related.condition.walk(&mut |node| asks |= self.lacks(node));
        asks && (!related.way.leads_to_parent() || self.of_nulls(&related.condition, true))
    }

    /// The answer for a missing parent, which acts as a row of NULLs.
    fn of_nulls(&self, condition: &Condition, unknown: bool) -> bool {
        let answer = |part| self.of_nulls(part, unknown);
        match condition {
            Condition::Constant(value) => *value,
            Condition::All(parts) => parts.iter().all(answer),
            Condition::Any(parts) => parts.iter().any(answer),
            Condition::Not(inner) => !self.of_nulls(inner, !unknown),
            Condition::From(_, inner) | Condition::Back(0, inner) => answer(inner),
            Condition::Test(..) if self.lacks(condition) => unknown,
            Condition::Test(_, predicate) => *predicate.proper() == Predicate::IsNull,
            Condition::Related(related) => unknown && self.is_unknown_without_a_row(related),
            // The first compares one of those NULLs, and no path leads to the last.
            Condition::Back(..) | Condition::Can(_) | Condition::Caller(_) => false,
        }
    }

    /// Whether this is a test against a variable that the caller lacks.
    fn lacks(&self, test: &Condition) -> bool {
        Need::of(test).is_some_and(|need| self.shape.slot(&need).is_none())
    }
}

/// Adds the related tables of which `condition` asks `can`, and those on the way to them.
fn asked_about<'c>(condition: &'c Condition, tables: &mut Vec<&'c Table>) {
    condition.walk(&mut |node| {
        let Condition::Related(related) = node else { return };
        let mut asks = false;
        related.condition.walk(&mut |inner| asks |= matches!(inner, Condition::Can(_)));
        tables.extend(asks.then_some(&*related.way.table));
    });
}

/// Some row at the end of `way` is among the `seen` and meets `inner`. What the way itself asks
/// becomes a test like any other.
fn along(way: &Way, seen: Condition, inner: Condition) -> Condition {
    let (when, plain) = (way.when.clone(), Way { when: Condition::TRUE, ..way.clone() });
    let with =
        |more: Condition, inner| if more.is_true() { inner } else { Condition::all([more, inner]) };
    match way.kind {
        WayKind::Ancestors => Way { when: with(when, seen), ..plain }.reaches(inner),
        WayKind::Children => plain.reaches(with(seen, with(when, inner))),
        _ => with(when, plain.reaches(with(seen, inner))),
    }
}
