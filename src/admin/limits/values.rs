//! The values in a user's record that rules read. One may open nothing today, and rows as soon as
//! someone whom nothing limits assigns a group.

use std::collections::BTreeSet;

use super::grantor::Grantor;
use super::models;
use crate::admin::actor::Reach;
use crate::policy::Level;
use crate::policy::compiled::{Model, Name, Profile};
use crate::principal::Shape;
use crate::rule::{Condition, Need, Variable};
use crate::{Id, Op};

/// A value that is new to a user, that rules read, and that is not the caller's to give.
pub(super) fn new_value(
    grantor: &Grantor<'_>,
    old: Option<&Profile>,
    new: &Profile,
) -> Option<String> {
    let own = grantor.profile;
    if new.partner.is_some()
        && *grantor.reach != Reach::All
        && old.into_iter().chain([own]).all(|it| it.partner != new.partner)
    {
        return Some("another `partner`".into());
    }
    let is_foreign = |variable: &Variable| {
        let known: BTreeSet<_> =
            old.into_iter().chain([own]).flat_map(|it| values(it, variable)).collect();
        own.level != Level::Superuser && !values(new, variable).is_subset(&known)
    };
    let (caller, user) = (&grantor.now.shape, grantor.era.user(new, grantor.time).shape);
    for model in models(grantor.era) {
        let (policy, table) = (&user.policy, model.table.id);
        let rules =
            policy.rules(table).map(|it| (&it.tenant, Some(&it.groups), &it.condition, None));
        let locks = policy.locks(table).map(|it| (&it.tenant, None, &it.when, None));
        let field_rules = policy
            .field_rules(table)
            .map(|it| (&it.tenant, Some(&it.groups), &it.condition, Some(&*it.fields)));
        for (owner, groups, condition, fields) in rules.chain(locks).chain(field_rules) {
            let Some(variable) = variables(condition).into_iter().find(is_foreign) else {
                continue;
            };
            let binds = |shape: &Shape| {
                (owner.is_none() || owner.as_deref() == shape.policy.tenant_name())
                    && groups.is_none_or(|it: &BTreeSet<Name>| {
                        it.is_empty() || !it.is_disjoint(&shape.groups)
                    })
            };
            // Where it binds the user and opens rows to them, those are compared with the caller's.
            let is_held = match sight(grantor, model, fields.unwrap_or_default()) {
                Sight::Nothing => false,
                Sight::Some => binds(&user),
                Sight::All => true,
            };
            if binds(caller) || !is_held {
                return Some(match variable {
                    Variable::Attribute(name) => format!("a value of the attribute `{name}`"),
                    Variable::ContactId => "a `contact_id`".into(),
                    _ => "a company".into(),
                });
            }
        }
    }
    None
}

/// In which of a table's rows the caller reads some fields, apart from what limits everyone.
enum Sight {
    Nothing,
    Some,
    All,
}

fn sight(grantor: &Grantor<'_>, model: &Model, fields: &[String]) -> Sight {
    let decider = grantor.now.decider();
    let is_hidden = |name: &String| {
        model.table.column(name).is_none_or(|it| !decider.mask(&model.table, it).visible.is_true())
    };
    match decider.decide(&model.table, Op::Read) {
        Ok(decision) if decision.rows.is_false() => Sight::Nothing,
        Ok(_) if decider.is_narrowed_by_groups(model) || fields.iter().any(is_hidden) => {
            Sight::Some
        }
        Ok(_) => Sight::All,
        Err(_) => Sight::Nothing,
    }
}

fn variables(condition: &Condition) -> BTreeSet<Variable> {
    let mut variables = BTreeSet::new();
    condition.walk(&mut |node| variables.extend(Need::of(node).map(|need| need.variable)));
    variables
}

/// The values that a user's record gives to a variable.
fn values(user: &Profile, variable: &Variable) -> BTreeSet<String> {
    match variable {
        Variable::CompanyId | Variable::CompanyIds => {
            user.companies.iter().map(Id::to_string).collect()
        }
        Variable::ContactId => user.contact_id.iter().map(Id::to_string).collect(),
        Variable::Attribute(name) => {
            let value = user.attributes.get(name).into_iter();
            let items =
                value.flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice));
            items.map(ToString::to_string).collect()
        }
        _ => BTreeSet::new(),
    }
}
