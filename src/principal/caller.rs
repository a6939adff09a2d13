//! A principal resolved against one policy at one moment.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use chrono::{DateTime, Utc};
use serde_json::Value as Json;

use super::identity::{Identity, Request};
use super::shape::{Edition, Need, Rights, Shape};
use crate::Id;
use crate::base::clock::Clock;
use crate::policy::compiled::{Compiled, Grantee, Name, PUBLIC_GROUP, Profile, USER_TYPE};
use crate::policy::{Level, Snapshot, Tier};
use crate::rule::{Size, Variable};
use crate::schema::Scalar;

#[derive(Debug)]
pub(crate) struct Caller {
    pub shape: Arc<Shape>,
    /// `None` for an anonymous or unknown user.
    pub profile: Option<Arc<Profile>>,
    /// The identifier of the caller's tenant, where a record declares it.
    pub tenant: Option<String>,
    /// The values of each slot.
    values: Vec<Vec<Scalar>>,
    snapshot: Weak<Snapshot>,
    /// The nearest moments, before and after, at which an assignment starts or lapses.
    since: Option<DateTime<Utc>>,
    until: Option<DateTime<Utc>>,
}

impl Caller {
    pub(super) fn resolve(
        request: &Request,
        snapshot: &Arc<Snapshot>,
        edition: Arc<Edition>,
        now: DateTime<Utc>,
    ) -> Caller {
        let policy = &*snapshot.policy;
        let profile = match &request.identity {
            Identity::Nobody | Identity::Anonymous => None,
            Identity::Stored(id) => snapshot.users.get(id).cloned(),
            Identity::Built(profile) => Some(profile.clone()),
        };
        let tenant =
            profile.as_ref().and_then(|user| policy.tenant_identifier(user.tenant.as_ref()?));
        let rights = match (&request.identity, &profile) {
            (_, Some(user)) => user_rights(policy, user, tenant, now),
            (Identity::Anonymous, None) => groups(policy, None, [PUBLIC_GROUP])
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
        rights.tenant = tenant.and_then(|name| edition.particular_tenants.get(name)).cloned();

        let variables =
            Variables { policy, request, user: profile.as_deref(), groups: &rights.groups };
        let values: Vec<_> = edition.needs.iter().map(|need| variables.values(need)).collect();
        rights.sizes = values
            .iter()
            .map(|each| Some(Size::of(each.as_ref()?.len(), policy.schema.dialect)))
            .collect();

        let assignments = profile.iter().flat_map(|user| &user.assignments);
        let edges = assignments.flat_map(|each| [each.valid_from, each.valid_until]).flatten();
        Caller {
            since: edges.clone().filter(|edge| *edge <= now).max(),
            until: edges.filter(|edge| *edge > now).min(),
            shape: Arc::new(Shape::new(edition, rights)),
            tenant: tenant.map(str::to_owned),
            values: values.into_iter().map(Option::unwrap_or_default).collect(),
            snapshot: Arc::downgrade(snapshot),
            profile,
        }
    }

    pub fn still_holds(&self, snapshot: &Arc<Snapshot>, clock: &dyn Clock) -> bool {
        // The weak reference keeps the address from being given to another snapshot.
        if self.snapshot.as_ptr() != Arc::as_ptr(snapshot) {
            return false;
        }
        self.since.or(self.until).is_none() || {
            let now = clock.now();
            self.since.is_none_or(|since| since <= now)
                && self.until.is_none_or(|until| now < until)
        }
    }

    pub fn policy(&self) -> &Compiled {
        &self.shape.edition.policy
    }

    pub fn id(&self) -> Option<&Id> {
        self.profile.as_ref().map(|user| &user.id)
    }

    /// Whether the application answers for a user id that has no record. It does where it keeps its
    /// own users, which shows in a caller who has no record either.
    pub fn vouches_for_ids(&self) -> bool {
        self.profile.as_ref().is_none_or(|user| user.identifier.is_none())
    }

    /// About how many bytes it holds, besides the user's record.
    pub fn weight(&self) -> usize {
        const FIXED: usize = 1 << 10;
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
fn user_rights(
    policy: &Compiled,
    user: &Profile,
    tenant: Option<&str>,
    now: DateTime<Utc>,
) -> Result<Rights, String> {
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
        groups: groups(policy, tenant, active.map(|each| each.group.as_str()))?,
        role: role.transpose()?.unwrap_or_default(),
        holds_a_scope: !user.scopes.is_empty(),
        ..Rights::default()
    })
}

/// The named groups and all that they imply. An unknown one is not skipped: its rules might have
/// narrowed what the others grant.
fn groups<'a>(
    policy: &Compiled,
    tenant: Option<&str>,
    named: impl IntoIterator<Item = &'a str>,
) -> Result<BTreeSet<Name>, String> {
    let mut held = BTreeSet::new();
    for identifier in named {
        let group = policy
            .group(tenant, identifier)
            .ok_or_else(|| format!("the user's group `{identifier}` is unknown"))?;
        held.insert(group.name.clone());
        held.extend(group.implied.iter().cloned());
    }
    let mut types = held.iter().filter(|name| {
        policy.groups.get(name).is_some_and(|group| group.category.as_deref() == Some(USER_TYPE))
    });
    match (types.next(), types.next()) {
        (Some(one), Some(other)) => Err(format!(
            "the user holds two user types, `{}` and `{}`",
            one.identifier, other.identifier
        )),
        _ => Ok(held),
    }
}

/// Reads variables off a caller.
struct Variables<'a> {
    policy: &'a Compiled,
    request: &'a Request,
    user: Option<&'a Profile>,
    groups: &'a BTreeSet<Name>,
}

impl Variables<'_> {
    /// `None` where the caller lacks the variable, or any of its values does not fit the column.
    fn values(&self, need: &Need) -> Option<Vec<Scalar>> {
        let user = self.user;
        let ids: Vec<&Id> = match &need.variable {
            Variable::Attribute(name) => return attribute(user?.attributes.get(name)?, need),
            Variable::Grantees => return Some(self.grantees()),
            Variable::UserId => vec![&user?.id],
            Variable::CompanyId => vec![self.companies()?.first()?],
            Variable::CompanyIds => self.companies()?,
            Variable::ContactId => vec![user?.contact_id.as_ref()?],
            Variable::TenantId => vec![user?.tenant.as_ref()?],
            Variable::RequestScope => vec![self.request.scope.as_ref()?],
            // These two only ever grant, and one model's ids need not fit another's column.
            Variable::Tenants => return Some(fitting(self.tenants(user?), need)),
            Variable::Scopes => return Some(fitting(&user?.scopes, need)),
        };
        if !need.list && ids.len() != 1 {
            return None;
        }
        ids.into_iter().map(|id| value_of(id, need)).collect()
    }

    /// A user with no active company lacks `cids`, so that `nin cids` does not match every row.
    fn companies(&self) -> Option<Vec<&Id>> {
        let own = &self.user?.companies;
        let active: Vec<_> = match &self.request.active_companies {
            Some(chosen) => chosen.iter().filter(|id| own.contains(id)).collect(),
            None => own.iter().collect(),
        };
        (!active.is_empty()).then_some(active)
    }

    fn tenants<'a>(&'a self, user: &'a Profile) -> Vec<&'a Id> {
        if user.tier == Tier::Partner && user.partner.is_some() {
            let tenants = self.policy.tenants.values();
            tenants
                .filter(|tenant| tenant.partner == user.partner)
                .map(|tenant| &tenant.id)
                .collect()
        } else {
            user.tenant.iter().collect()
        }
    }

    fn grantees(&self) -> Vec<Scalar> {
        let user = self.user.map(|user| Grantee::User(user.id.clone()));
        let groups = self.groups.iter().cloned().map(Grantee::Group);
        user.into_iter().chain(groups).map(|grantee| Scalar::Text(grantee.key())).collect()
    }
}

fn fitting<'a>(ids: impl IntoIterator<Item = &'a Id>, need: &Need) -> Vec<Scalar> {
    ids.into_iter().filter_map(|id| value_of(id, need)).collect()
}

/// Two ids must not have one value, as `4` and `"4.0"` would in a decimal column.
fn value_of(id: &Id, need: &Need) -> Option<Scalar> {
    Scalar::from_id(id, &need.ty).filter(is_known).filter(|value| match value {
        Scalar::Decimal(number) => number.normalize().to_string() == id.to_string(),
        Scalar::Float(number) => number.to_string() == id.to_string(),
        _ => true,
    })
}

fn attribute(value: &Json, need: &Need) -> Option<Vec<Scalar>> {
    let values = match value {
        Json::Array(values) if need.list => values,
        value => std::slice::from_ref(value),
    };
    values.iter().map(|value| Scalar::from_json(value, &need.ty).filter(is_known)).collect()
}

/// Empty text is how a form or a header says "none", and every text starts with it.
fn is_known(value: &Scalar) -> bool {
    !matches!(value, Scalar::Text(text) if text.is_empty())
}
