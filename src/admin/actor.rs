//! The caller of an administrative call: whether they may make it, and which records they see.

use super::resource::administers;
use super::{Action, Admin, Resource};
use crate::guard::Call;
use crate::policy::compiled::{ADMIN_GROUP, Compiled, Profile};
use crate::policy::library::Library;
use crate::policy::{Kind, Record, Tier};
use crate::principal::Lifted;
use crate::schema::{Column, Scalar};
use crate::{Denial, Error, Id};

/// The tenants inside someone's wall.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    All,
    /// By id.
    Tenants(Vec<Id>),
}

/// A caller who has the right to `action` on `resource`.
pub(crate) struct Actor<'a> {
    pub call: Call<'a>,
    pub reach: Reach,
    /// The tenant that was chosen with [`Admin::in_tenant`]. It is within reach.
    pub chosen: Option<String>,
    action: Action,
    resource: Resource,
}

impl Reach {
    pub fn of_user(user: &Profile, records: &Library) -> Reach {
        match (user.tier, &user.partner) {
            (Tier::System, _) => Reach::All,
            (Tier::Partner, Some(partner)) => {
                Reach::Tenants(records.tenants_of(partner).map(|it| it.id.clone()).collect())
            }
            (Tier::Partner | Tier::Tenant, _) => {
                Reach::Tenants(user.tenant.iter().cloned().collect())
            }
        }
    }

    pub fn of_caller(call: &Call<'_>) -> Reach {
        match &call.caller.profile {
            _ if is_elevated(call) => Reach::All,
            Some(user) => Reach::of_user(user, &call.snapshot.records),
            None => Reach::Tenants(Vec::new()),
        }
    }

    pub fn has(&self, tenant: &Id) -> bool {
        match self {
            Reach::All => true,
            Reach::Tenants(ids) => ids.contains(tenant),
        }
    }

    /// The identifiers of those that have a record, in order.
    pub fn identifiers<'l>(&self, records: &'l Library) -> Vec<&'l str> {
        let mut all: Vec<&str> = match self {
            Reach::All => records.tenants().map(|it| &*it.identifier).collect(),
            Reach::Tenants(ids) => {
                ids.iter().filter_map(|id| Some(&*records.tenant_with_id(id)?.identifier)).collect()
            }
        };
        all.sort_unstable();
        all
    }

    pub fn includes(&self, other: &Reach) -> bool {
        match other {
            Reach::All => *self == Reach::All,
            Reach::Tenants(ids) => ids.iter().all(|id| self.has(id)),
        }
    }

    /// Whether a row with this value in its tenant column is inside the wall.
    pub fn has_row(&self, column: &Column, value: Option<&Scalar>) -> bool {
        match self {
            Reach::All => true,
            Reach::Tenants(ids) => {
                let mut own = ids.iter().filter_map(|id| Scalar::from_id(id, &column.ty));
                own.any(|own| Some(&own) == value)
            }
        }
    }
}

/// Elevating some tables is about their rows, and gives nothing here.
pub(super) fn is_elevated(call: &Call<'_>) -> bool {
    call.lifted == Lifted::Everything
}

pub(super) fn admit(call: &Call<'_>, action: Action, resource: Resource) -> Result<(), Error> {
    let shape = &call.caller.shape;
    let reason = match &shape.refusal {
        _ if is_elevated(call) => return Ok(()),
        Some(refusal) => refusal.clone(),
        None if !shape.signed_in => "the caller is not signed in".to_owned(),
        None if administers(shape, action, resource) => return Ok(()),
        None => format!("it needs the group `{ADMIN_GROUP}` or the feature `{resource}.{action}`"),
    };
    Err(Denial::new(action, resource.as_str(), reason).into())
}

impl<'a> Admin<'a> {
    /// The caller under the policy in force. A denial is audited.
    pub(crate) fn actor(&self, action: Action, resource: Resource) -> Result<Actor<'a>, Error> {
        let call = self.db.call()?;
        call.reported(admit(&call, action, resource))?;
        let reach = Reach::of_caller(&call);
        let actor = Actor { call, reach, chosen: self.tenant.clone(), action, resource };
        actor.chosen.iter().try_for_each(|tenant| actor.check_reached(tenant))?;
        Ok(actor)
    }
}

impl Actor<'_> {
    pub fn policy(&self) -> &Compiled {
        self.call.caller.policy()
    }

    pub fn profile(&self) -> Option<&Profile> {
        self.call.caller.profile.as_deref()
    }

    pub fn deny(&self, reason: impl Into<String>) -> Error {
        Denial::new(self.action, self.resource.as_str(), reason).into()
    }

    /// The id of a tenant. One that is out of reach is not found, as one that does not exist.
    pub fn find_tenant(&self, identifier: &str) -> Result<&Id, Error> {
        let id = self.call.snapshot.records.tenant(identifier).map(|tenant| &tenant.id);
        id.filter(|id| self.reach.has(id))
            .ok_or_else(|| Error::NotFound(format!("{} `{identifier}`", Kind::Tenant)))
    }

    /// The same, but whoever reaches all tenants also reaches what a deleted one has left behind.
    pub fn check_reached(&self, tenant: &str) -> Result<(), Error> {
        let is_left =
            || self.reach == Reach::All && self.call.snapshot.records.has_records_of(tenant);
        self.find_tenant(tenant)
            .map(drop)
            .or_else(|error| if is_left() { Ok(()) } else { Err(error) })
    }

    /// Whether what belongs to no tenant is the caller's to change.
    pub fn owns_shared(&self) -> bool {
        let tenantless = self.profile().is_some_and(|user| user.tenant.is_none());
        self.reach == Reach::All || (tenantless && !self.call.snapshot.records.has_tenants())
    }

    /// A user with no tenant is not shared: they are most often an operator of the whole system.
    pub fn sees(&self, record: &Record) -> bool {
        match (record, record.tenant()) {
            _ if self.reach == Reach::All => true,
            (Record::Tenant(tenant), _) => self.reach.has(&tenant.id),
            (_, Some(tenant)) => self.find_tenant(tenant).is_ok(),
            (Record::User(_), None) => self.owns_shared(),
            (_, None) => true,
        }
    }

    /// Whether a record that the caller sees is theirs to change.
    pub fn owns(&self, record: &Record) -> bool {
        match record {
            Record::Tenant(_) => self.reach == Reach::All,
            _ => record.tenant().is_some() || self.owns_shared(),
        }
    }

    /// The tenant that a new record belongs to where it names none.
    pub fn home(&self) -> Option<&str> {
        let own = self.call.caller.tenant().filter(|_| self.reach != Reach::All);
        self.chosen.as_deref().or(own.filter(|own| self.find_tenant(own).is_ok()))
    }
}
