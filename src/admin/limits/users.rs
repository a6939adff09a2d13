//! Changes to users, and to the tenants that they reach. Each error is the reason for denying.

use std::collections::BTreeSet;

use super::grantor::{Gain, Grantor, moments};
use super::holder::{Era, Variables};
use super::models;
use super::shares::Passing;
use crate::admin::actor::Reach;
use crate::admin::edit::Edit;
use crate::policy::compiled::{Model, Profile};
use crate::policy::{Level, Mechanism, Record, Tier};
use crate::principal::Need;
use crate::rule::{Condition, Variable};
use crate::{Id, Op};

pub(super) fn check(grantor: &Grantor<'_>, edit: &Edit, after: &Era) -> Result<(), String> {
    let old = profile(grantor.era, edit.old());
    // Changing a user's address or reviving them is a way to become them.
    if let Some(right) = old.and_then(|old| surplus(grantor, old)) {
        return Err(format!("the user has {right}, beyond what the caller holds"));
    }
    if let Some(old) = old.map(revived) {
        for moment in moments([&old], grantor.time) {
            let holder = grantor.era.user(&old, moment);
            let lacking = holder.shape.groups.difference(&grantor.now.shape.groups);
            grantor.passed_on.borrow_mut().extend(lacking.map(|it| (it.clone(), Passing::Held)));
        }
    }
    let Some(new) = profile(after, edit.written()) else { return Ok(()) };
    if old.is_some_and(|old| old.id != new.id) && grantor.profile.level != Level::Superuser {
        return Err("only a superuser can change a user's `id`".into());
    }
    if let Some(right) = surplus(grantor, new).or_else(|| new_value(grantor, old, new)) {
        return Err(format!("it would give {right}, beyond what the caller holds"));
    }
    // With a wider standing the same groups open other rows, so all that they give is given anew.
    check_gain(grantor, old.filter(|old| !outgrows(new, old)), new, after)
}

/// Checks, at each moment from now on, what a user has as `new` and did not have as `old`.
fn check_gain(
    grantor: &Grantor<'_>,
    old: Option<&Profile>,
    new: &Profile,
    after: &Era,
) -> Result<(), String> {
    let models = models(after);
    for moment in moments(old.into_iter().chain([new, grantor.profile]), grantor.time) {
        let before = old.map(|old| grantor.era.user(old, moment));
        let (after, before) = (&after.user(new, moment), before.as_ref());
        grantor.check(
            &Gain { after, before, models: &models, variables: Variables::ByValue },
            moment,
        )?;
    }
    Ok(())
}

fn outgrows(new: &Profile, old: &Profile) -> bool {
    let other_tenants = match (old.tier, new.tier) {
        (Tier::System, _) => false,
        (_, Tier::System) | (Tier::Tenant, Tier::Partner) => true,
        _ => new.tenant != old.tenant || new.partner != old.partner,
    };
    other_tenants
        || new.level > old.level
        || new.scopes.iter().any(|scope| !old.scopes.contains(scope))
        || (new.role.is_some() && new.role != old.role)
}

/// Giving a tenant to a partner opens its rows to that partner's users.
pub(super) fn check_tenant(grantor: &Grantor<'_>, edit: &Edit) -> Result<(), String> {
    let Some(Record::Tenant(new)) = edit.written() else { return Ok(()) };
    if let Some(Record::Tenant(old)) = edit.old() {
        if old.id != new.id {
            return Err("only a superuser can change a tenant's `id`".into());
        }
        if old.partner == new.partner {
            return Ok(());
        }
    }
    let gains = |user: &&Profile| {
        user.tier == Tier::Partner && user.partner.is_some() && user.partner == new.partner
    };
    let users = grantor.era.snapshot.users.values().map(|user| &**user);
    let objection = |user| match surplus(grantor, user) {
        Some(right) => {
            Some(format!("it would give a partner's user {right}, beyond what the caller holds"))
        }
        None => check_gain(grantor, None, &revived(user), grantor.era).err(),
    };
    users.filter(gains).filter_map(objection).min().map_or(Ok(()), Err)
}

fn profile<'e>(era: &'e Era, record: Option<&Record>) -> Option<&'e Profile> {
    let Record::User(user) = record? else { return None };
    era.snapshot.users.get(&user.id).map(|user| &**user)
}

fn revived(user: &Profile) -> Profile {
    let level = if user.level == Level::Blocked { Level::Anonymous } else { user.level };
    Profile { active: true, level, ..user.clone() }
}

/// Something that a user has or will have, once active, and that the caller does not have now.
fn surplus(grantor: &Grantor<'_>, user: &Profile) -> Option<String> {
    let user = revived(user);
    let models = models(grantor.era);
    let at = |moment| {
        let after = &grantor.era.user(&user, moment);
        let gain = Gain { after, before: None, models: &models, variables: Variables::ByValue };
        gain.beyond(Some(&grantor.now))
    };
    standing(grantor, &user).or_else(|| moments([&user], grantor.time).into_iter().find_map(at))
}

/// What a user's record says of them, apart from their groups.
fn standing(grantor: &Grantor<'_>, user: &Profile) -> Option<String> {
    let (own, policy) = (grantor.profile, grantor.era.policy());
    if user.level > own.level {
        return Some(format!("the level `{}`", user.level));
    }
    if !grantor.encloses(user, policy) {
        return Some(format!("the tenants of the `{}` tier", user.tier));
    }
    let has_scopes = |model: &Model| {
        model.mechanisms.contains(&Mechanism::Levels)
            && (model.scope_field.is_some() || model.public_needs_scope)
    };
    if own.level < Level::Admin
        && policy.models.values().any(has_scopes)
        && let Some(scope) = user.scopes.iter().find(|scope| !own.scopes.contains(scope))
    {
        return Some(format!("the scope `{scope}`"));
    }
    let role = policy.roles.get(user.role.as_ref()?)?;
    let lacking = role.iter().find(|flag| !grantor.now.shape.role.contains(*flag))?;
    (policy.projects.is_some() && own.level != Level::Superuser)
        .then(|| format!("a role with `{lacking}`"))
}

/// A value that is new to a user, that rules read, and that is not the caller's to give. It may
/// open nothing today, and rows once somebody else assigns a group.
fn new_value(grantor: &Grantor<'_>, old: Option<&Profile>, new: &Profile) -> Option<String> {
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
    let tenant = new.tenant.as_ref().and_then(|id| grantor.era.policy().tenant_identifier(id));
    let shape = &grantor.now.shape;
    for model in models(grantor.era) {
        let rules = model.rules.iter().map(|it| (&it.tenant, Some(&it.groups), &it.condition));
        let all = rules.chain(model.locks.iter().map(|it| (&it.tenant, None, &it.when)));
        let may_read = grantor.now.decider().decide(&model.table, Op::Read).is_ok();
        for (owner, groups, condition) in all {
            let is_for = |tenant| owner.is_none() || owner.as_deref() == tenant;
            let binds = is_for(shape.tenant.as_deref())
                && groups.is_none_or(|it| it.is_empty() || !it.is_disjoint(&shape.groups));
            if is_for(tenant)
                && (binds || !may_read)
                && let Some(variable) = variables(condition).into_iter().find(is_foreign)
            {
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
