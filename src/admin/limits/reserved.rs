//! Groups that the application asks for by name. What they open is outside the policy, so comparing
//! rights cannot tell who may give them.

use super::grantor::Grantor;
use super::holder::Era;
use crate::admin::resource::{has_feature, is_core_admin};
use crate::policy::compiled::{Compiled, Group, GroupState, Name};
use crate::principal::Shape;
use rowguard_entity::Origin;

/// Whether it says so, or has no other use.
pub(super) fn is_reserved(policy: &Compiled, group: &Group) -> bool {
    let grants = |group: &Group| {
        let mut entries = group.rights.values();
        let mut stated = policy.models.keys().flat_map(|table| policy.grants(*table, group));
        !group.features.0.is_empty()
            || entries.any(|it| !it.methods.is_empty() || !it.features.0.is_empty())
            || stated.any(|grant| !grant.ops.is_empty())
    };
    let mut brought = group.names().filter_map(|name| policy.named(name));
    group.state == GroupState::Sound && (group.holders_only || !brought.any(|it| grants(it)))
}

pub(super) fn may_give(holder: &Shape, group: &Name) -> bool {
    holder.groups.contains(group) || is_core_admin(holder) || has_feature(holder, "*", None)
}

/// Whoever may not give such a group may not make an ordinary one of it either. The error is the
/// reason for denying.
pub(super) fn check_kept(
    grantor: &Grantor<'_>,
    tenant: Option<&str>,
    after: &Era,
) -> Result<(), String> {
    for tenant in after.affected(tenant) {
        let (old, new) = (grantor.era.snapshot.view(tenant), after.snapshot.view(tenant));
        for group in old.groups() {
            let is_kept = || new.named(&group.name).is_some_and(|it| is_reserved(new, it));
            // One that was made at run time and is not in use is only waiting for its rights.
            let is_relied_on = || {
                group.holders_only
                    || group.origin == Origin::File
                    || grantor.profile.identifier.is_none()
                    || is_held(grantor.era, group)
            };
            if !grantor.always(|caller| may_give(caller, &group.name))
                && is_reserved(old, group)
                && !is_kept()
                && is_relied_on()
            {
                let name = &group.name.identifier;
                return Err(format!("it would let others give `{name}`, which the caller cannot"));
            }
        }
    }
    Ok(())
}

fn is_held(era: &Era, group: &Group) -> bool {
    let snapshot = &era.snapshot;
    era.affected(group.name.tenant.as_deref()).into_iter().any(|tenant| {
        snapshot.users_of(tenant).any(|user| {
            let assigned = user.assignments.iter();
            let mut held =
                assigned.filter_map(|it| snapshot.view(tenant).group_for(user.origin, &it.group));
            held.any(|it| it.names().any(|name| *name == group.name))
        })
    })
}
