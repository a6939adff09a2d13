//! A principal resolved against one policy at one moment.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use chrono::{DateTime, Utc};
use rowguard_entity::Origin;

use super::identity::{Identity, Request};
use super::shape::{Rights, Shape};
use super::variables::Variables;
use crate::Id;
use crate::base::clock::Clock;
use crate::base::digest::Digest;
use crate::policy::compiled::{Compiled, GroupState, Name, PUBLIC_GROUP, Profile, USER_TYPE};
use crate::policy::library::Entry;
use crate::policy::{Level, Snapshot, Tier};
use crate::rule::Size;
use crate::schema::Scalar;

#[derive(Debug)]
pub(crate) struct Caller {
    pub shape: Shape,
    /// The shape's, under which plans are kept.
    pub digest: Digest,
    /// `None` for an anonymous or unknown user.
    pub profile: Option<Arc<Profile>>,
    /// The values of each slot.
    values: Vec<Vec<Scalar>>,
    basis: Basis,
    /// The number of the last snapshot under which it was seen to hold.
    snapshot: AtomicU64,
    /// The nearest moments, before and after, at which an assignment starts or lapses.
    since: Option<DateTime<Utc>>,
    until: Option<DateTime<Utc>>,
}

/// What a caller was resolved from, besides their tenant's policy.
#[derive(Debug)]
enum Basis {
    Nothing,
    Record(Arc<Entry>),
    /// Any change may bear on them, as a new tenant does on a partner's user.
    Everything,
}

impl Caller {
    pub(super) fn resolve(request: &Request, snapshot: &Snapshot, now: DateTime<Utc>) -> Caller {
        let (profile, mut basis) = match &request.identity {
            Identity::Nobody | Identity::Anonymous => (None, Basis::Nothing),
            Identity::Stored(id) => match snapshot.user(id).zip(snapshot.user_entry(id)) {
                Some((user, (_, entry))) => (Some(Arc::new(user)), Basis::Record(entry.clone())),
                None => (None, Basis::Everything),
            },
            Identity::Built(profile) => (Some(profile.clone()), Basis::Nothing),
        };
        if profile.as_ref().is_some_and(|user| user.tier == Tier::Partner || user.orphaned) {
            basis = Basis::Everything;
        }
        let policy = snapshot.view_of(profile.as_ref().and_then(|user| user.tenant.as_ref()));
        let rights = match (&request.identity, &profile) {
            (_, Some(user)) => user_rights(policy, user, now),
            (Identity::Anonymous, None) => groups(policy, Origin::File, [PUBLIC_GROUP])
                .map(|groups| Rights { groups, level: Level::Anonymous, ..Rights::default() }),
            (Identity::Stored(_), None) => Err("the policy has no such user".to_owned()),
            (_, None) => Err("there is no caller: use `Principal::scope` or `elevate`".to_owned()),
        };
        let mut rights = rights.unwrap_or_else(|refusal| Rights {
            refusal: Some(refusal),
            level: Level::Blocked,
            ..Rights::default()
        });
        rights.has_request_scope = request.scope.is_some();

        let (records, user) = (&snapshot.records, profile.as_deref());
        let variables = Variables { policy, records, request, user, groups: &rights.groups };
        let values: Vec<_> = policy.needs.iter().map(|need| variables.values(need)).collect();
        rights.sizes = values
            .iter()
            .map(|each| Some(Size::of(each.as_ref()?.len(), policy.schema.dialect)))
            .collect();

        let assignments = profile.iter().flat_map(|user| &user.assignments);
        let edges = assignments.flat_map(|each| [each.valid_from, each.valid_until]).flatten();
        let shape = Shape { policy: policy.clone(), rights };
        Caller {
            since: edges.clone().filter(|edge| *edge <= now).max(),
            until: edges.filter(|edge| *edge > now).min(),
            digest: shape.digest(),
            shape,
            values: values.into_iter().map(Option::unwrap_or_default).collect(),
            basis,
            snapshot: snapshot.number.into(),
            profile,
        }
    }

    /// Whether nothing that it was resolved from has changed.
    fn is_untouched_in(&self, snapshot: &Snapshot) -> bool {
        let user = self.profile.as_deref();
        let same_record = match &self.basis {
            Basis::Nothing => true,
            Basis::Record(entry) => (user.and_then(|user| snapshot.user_entry(&user.id)))
                .is_some_and(|(_, now)| Arc::ptr_eq(entry, now)),
            Basis::Everything => false,
        };
        let view = || snapshot.view_of(user.and_then(|user| user.tenant.as_ref()));
        same_record && Arc::ptr_eq(view(), &self.shape.policy)
    }

    pub fn still_holds(&self, snapshot: &Snapshot, clock: &dyn Clock) -> bool {
        if self.snapshot.load(Ordering::Relaxed) != snapshot.number {
            if !self.is_untouched_in(snapshot) {
                return false;
            }
            self.snapshot.store(snapshot.number, Ordering::Relaxed);
        }
        self.since.or(self.until).is_none() || {
            let now = clock.now();
            self.since.is_none_or(|since| since <= now)
                && self.until.is_none_or(|until| now < until)
        }
    }

    pub fn policy(&self) -> &Compiled {
        &self.shape.policy
    }

    /// The identifier of the caller's tenant, where a record declares it.
    pub fn tenant(&self) -> Option<&str> {
        self.policy().tenant_name()
    }

    pub fn id(&self) -> Option<&Id> {
        self.profile.as_ref().map(|user| &user.id)
    }

    /// Whether the application answers for a user id that has no record. It does where it keeps its
    /// own users, which shows in a caller who has no record either.
    pub fn vouches_for_ids(&self) -> bool {
        self.profile.as_ref().is_none_or(|user| user.identifier.is_none())
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        const FIXED: usize = 3 << 9;
        const GROUP: usize = 128;
        let value = |value: &Scalar| match value {
            Scalar::Text(text) => size_of::<Scalar>() + text.capacity(),
            _ => size_of::<Scalar>(),
        };
        let slots = self.values.iter().map(|slot| 64 + slot.iter().map(value).sum::<usize>());
        FIXED + GROUP * self.shape.groups.len() + slots.sum::<usize>()
    }

    pub fn slot(&self, slot: usize) -> &[Scalar] {
        self.values.get(slot).map_or(&[], Vec::as_slice)
    }
}

/// The error is why the user is denied everything.
fn user_rights(policy: &Compiled, user: &Profile, now: DateTime<Utc>) -> Result<Rights, String> {
    if user.orphaned {
        return Err("the user's tenant is gone".to_owned());
    }
    if let Some(refusal) = &policy.refusal {
        return Err(refusal.clone());
    }
    if !user.active {
        return Err("the user is inactive".to_owned());
    }
    if user.level == Level::Blocked {
        return Err("the user is blocked".to_owned());
    }
    let active = user.assignments.iter().filter(|each| each.holds_at(now));
    let role = user.role.as_ref().map(|role| {
        policy
            .roles
            .get(role)
            .cloned()
            .ok_or_else(|| format!("the user's role `{role}` is unknown"))
    });
    Ok(Rights {
        signed_in: true,
        level: user.level,
        tier: user.tier,
        groups: groups(policy, user.origin, active.map(|each| each.group.as_str()))?,
        role: role.transpose()?.unwrap_or_default(),
        holds_a_scope: !user.scopes.is_empty(),
        ..Rights::default()
    })
}

/// The named groups and all that they imply. An unknown one is not skipped: its rules might have
/// narrowed what the others grant.
fn groups<'a>(
    policy: &Compiled,
    origin: Origin,
    named: impl IntoIterator<Item = &'a str>,
) -> Result<BTreeSet<Name>, String> {
    let mut held = BTreeSet::new();
    for identifier in named {
        let group = policy
            .group_for(origin, identifier)
            .ok_or_else(|| format!("the user's group `{identifier}` is unknown"))?;
        held.extend(group.names().cloned());
    }
    let groups = held.iter().filter_map(|name| policy.named(name));
    if let Some(group) = groups.clone().find(|group| group.state == GroupState::Broken) {
        return Err(format!("what the group `{}` implies is not known", group.name.identifier));
    }
    let mut types = groups.filter(|group| group.category.as_deref() == Some(USER_TYPE));
    match (types.next(), types.next()) {
        (Some(one), Some(other)) => Err(format!(
            "the user holds two user types, `{}` and `{}`",
            one.name.identifier, other.name.identifier
        )),
        _ => Ok(held),
    }
}
