//! Changes to users, and to the tenants that they reach. Each error is the reason for denying.

use super::grantor::{Gain, Grantor, Standings, moments};
use super::holder::{Era, Variables};
use super::models;
use super::shares::Passing;
use super::values::new_value;
use crate::admin::edit::Edit;
use crate::policy::compiled::{Model, Profile};
use crate::policy::{Level, Mechanism, Record, Tier};

pub(super) fn check(grantor: &Grantor<'_>, edit: &Edit, after: &Era) -> Result<(), String> {
    let old = profile(grantor.era, edit.old());
    let old = old.as_ref();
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
    let Some(new) = &profile(after, edit.written()) else { return Ok(()) };
    if old.is_some_and(|old| old.id != new.id) && grantor.profile.level != Level::Superuser {
        return Err("only a superuser can change a user's `id`".into());
    }
    if let Some(right) = surplus(grantor, new).or_else(|| new_value(grantor, old, new)) {
        return Err(format!("it would give {right}, beyond what the caller holds"));
    }
    check_reserved(grantor, old.filter(|_| !is_readdressed(edit)), new, after)?;
    // With a wider standing the same groups open other rows, so all that they give is given anew.
    check_gain(grantor, old.filter(|old| !outgrows(new, old)), new, after)
}

/// Whoever has the new address has all that the user had.
fn is_readdressed(edit: &Edit) -> bool {
    match (edit.old(), edit.written()) {
        (Some(Record::User(old)), Some(Record::User(new))) => old.email != new.email,
        _ => false,
    }
}

/// Checks the reserved groups that a user gains, also if they are inactive for now.
fn check_reserved(
    grantor: &Grantor<'_>,
    old: Option<&Profile>,
    new: &Profile,
    after: &Era,
) -> Result<(), String> {
    let (old, new) = (old.map(revived), revived(new));
    for moment in moments(old.iter().chain([&new]), grantor.time) {
        let before = old.as_ref().map(|old| grantor.era.user(old, moment));
        let (after, before) = (&after.user(&new, moment), before.as_ref());
        let gain = Gain {
            after,
            before,
            models: &[],
            variables: Variables::ByValue,
            standings: Standings::Apart,
        };
        if let Some(group) = gain.beyond(Some(&grantor.now)) {
            return Err(format!("it would give {group}, beyond what the caller holds"));
        }
    }
    Ok(())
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
            &Gain {
                after,
                before,
                models: &models,
                variables: Variables::ByValue,
                standings: Standings::Apart,
            },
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
    let gains = |user: &Profile| {
        user.tier == Tier::Partner && user.partner.is_some() && user.partner == new.partner
    };
    let users =
        new.partner.iter().flat_map(|partner| grantor.era.snapshot.users_of_partner(partner));
    let objection = |user: Profile| match surplus(grantor, &user) {
        Some(right) => {
            Some(format!("it would give a partner's user {right}, beyond what the caller holds"))
        }
        None => check_gain(grantor, None, &revived(&user), grantor.era).err(),
    };
    users.filter(gains).filter_map(objection).min().map_or(Ok(()), Err)
}

fn profile(era: &Era, record: Option<&Record>) -> Option<Profile> {
    let Record::User(user) = record? else { return None };
    era.snapshot.user(&user.id)
}

pub(super) fn revived(user: &Profile) -> Profile {
    let level = if user.level == Level::Blocked { Level::Anonymous } else { user.level };
    Profile { active: true, level, ..user.clone() }
}

/// Something that a user has or will have, once active, and that the caller does not have now.
pub(super) fn surplus(grantor: &Grantor<'_>, user: &Profile) -> Option<String> {
    let user = revived(user);
    let models = models(grantor.era);
    let at = |moment| {
        let after = &grantor.era.user(&user, moment);
        let gain = Gain {
            after,
            before: None,
            models: &models,
            variables: Variables::ByValue,
            standings: Standings::Apart,
        };
        gain.rights_beyond(Some(&grantor.now))
    };
    standing(grantor, &user).or_else(|| moments([&user], grantor.time).into_iter().find_map(at))
}

/// What a user's record says of them, apart from their groups.
fn standing(grantor: &Grantor<'_>, user: &Profile) -> Option<String> {
    let (own, policy) = (grantor.profile, &grantor.era.snapshot.policy);
    if user.level > own.level {
        return Some(format!("the level `{}`", user.level));
    }
    if !grantor.encloses(user) {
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
