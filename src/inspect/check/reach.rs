//! Tells whether rules keep a caller to rows that are theirs or their tenant's.
//!
//! It goes by a rule's form: a test against who the caller is counts, and one against a constant
//! does not.

use std::collections::HashMap;

use super::linter::held;
use crate::Op;
use crate::policy::Mechanism;
use crate::policy::compiled::{Compiled, Group, Model, RecordRule};
use crate::rule::{Condition, Need, Predicate, Variable, Way, WayKind};
use crate::schema::{Column, TableId};

/// The `tenant_field` of the table, or of one whose rows its own are.
pub(super) fn wall<'a>(policy: &'a Compiled, model: &'a Model) -> Option<&'a Column> {
    policy.lineage(model).find_map(|each| each.tenant_field.as_deref())
}

/// Whether all tenants read some of its rows, and so would read what follows those.
pub(super) fn shares(policy: &Compiled, model: &Model) -> bool {
    policy.lineage(model).any(|each| each.shared_rows)
}

pub(super) struct Reach<'a> {
    policy: &'a Compiled,
    known: HashMap<TableId, bool>,
}

/// Which related rows a rule's paths see.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sight {
    All,
    /// A tenant's own rule sees only that tenant's.
    Tenant,
}

impl<'a> Reach<'a> {
    pub fn new(policy: &'a Compiled) -> Self {
        Reach { policy, known: HashMap::new() }
    }

    /// Whether nobody below a superuser reads other tenants' rows of the table.
    pub fn is_confined(&mut self, model: &'a Model) -> bool {
        let (policy, table) = (self.policy, model.table.id);
        if let Some(known) = self.known.get(&table) {
            return *known;
        }
        // A rule that leads back here adds nothing.
        self.known.insert(table, false);
        let rules = policy.lineage(model).flat_map(|each| policy.rules(each.table.id));
        let (global, of_groups): (Vec<_>, Vec<_>) =
            rules.filter(|rule| rule.ops.contains(Op::Read)).partition(|it| it.groups.is_empty());
        let is_walled = |each: &Model| {
            each.tenant_field.is_some() || each.mechanisms.contains(&Mechanism::Projects)
        };
        let is_confined = policy.lineage(model).any(is_walled)
            || global.iter().any(|rule| self.rule_confines(rule, model))
            || model.mechanisms.contains(&Mechanism::Groups)
                && policy.groups().all(|group| self.group_is_confined(group, model, &of_groups));
        self.known.insert(table, is_confined);
        is_confined
    }

    /// For a user who holds this group alone. Its rules are ORed, so each must confine.
    fn group_is_confined(
        &mut self,
        group: &Group,
        model: &'a Model,
        rules: &[&RecordRule],
    ) -> bool {
        let (policy, groups) = (self.policy, held(self.policy, &[group]));
        let mut grants = groups.iter().flat_map(|group| policy.grants(model.table.id, group));
        let is_held = |rule: &&&RecordRule| groups.iter().any(|it| rule.groups.contains(&it.name));
        let mut rules = rules.iter().filter(is_held).peekable();
        !grants.any(|grant| grant.ops.contains(Op::Read))
            || rules.peek().is_some() && rules.all(|rule| self.rule_confines(rule, model))
    }

    fn rule_confines(&mut self, rule: &RecordRule, model: &'a Model) -> bool {
        let sight = if rule.tenant.is_some() { Sight::Tenant } else { Sight::All };
        self.confines(&rule.condition, model, sight)
    }

    fn confines(&mut self, condition: &Condition, model: &'a Model, sight: Sight) -> bool {
        let policy = self.policy;
        match condition {
            Condition::Constant(value) => !value,
            Condition::All(parts) => parts.iter().any(|part| self.confines(part, model, sight)),
            Condition::Any(parts) => parts.iter().all(|part| self.confines(part, model, sight)),
            Condition::From(_, inner) => self.confines(inner, model, sight),
            Condition::Test(column, predicate) if is_equality(predicate) => {
                // Users of two tenants may well have one `user.region`.
                Need::of(condition).is_some_and(|need| {
                    !matches!(need.variable, Variable::Attribute(_))
                        || wall(policy, model) == Some(column)
                })
            }
            Condition::Related(related) if related.way.kind != WayKind::Unrelated => {
                policy.models.get(&related.way.table.id).is_some_and(|other| {
                    sight == Sight::Tenant
                        && wall(policy, other).is_some()
                        && !shares(policy, other)
                        || self.confines(&related.condition, other, sight)
                })
            }
            Condition::Can(Op::Read) if shares(policy, model) => false,
            Condition::Can(op) => *op != Op::Create && self.is_confined(model),
            _ => false,
        }
    }

    /// Whether a row that meets `condition` has a `key` that is NULL or leads to the caller's own.
    pub fn holds(&mut self, condition: &Condition, child: &'a Model, key: &Way) -> bool {
        let is_key = |column| matches!(key.on.as_slice(), [(own, _)] if own == column);
        match condition {
            Condition::Constant(value) => !value,
            Condition::All(parts) => parts.iter().any(|part| self.holds(part, child, key)),
            Condition::Any(parts) => parts.iter().all(|part| self.holds(part, child, key)),
            Condition::From(_, inner) => self.holds(inner, child, key),
            Condition::Test(column, Predicate::IsNull) => is_key(column),
            Condition::Test(column, _) => {
                is_key(column) && self.confines(condition, child, Sight::All)
            }
            Condition::Related(related) => {
                related.way.leads_to_parent()
                    && own_columns(&related.way).eq(own_columns(key))
                    && self.confines(condition, child, Sight::All)
            }
            _ => false,
        }
    }
}

/// The relations of a polymorphic key share them.
fn own_columns(way: &Way) -> impl Iterator<Item = &Column> {
    way.on.iter().map(|(own, _)| &**own)
}

fn is_equality(predicate: &Predicate) -> bool {
    match predicate {
        Predicate::Inside(_, inner) => is_equality(inner),
        other => !matches!(other, Predicate::Compare(..) | Predicate::Matches(..)),
    }
}
