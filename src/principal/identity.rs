use std::fmt;
use std::future::Future;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use chrono::{DateTime, Utc};
use rowguard_entity::Origin;

use super::Caller;
use crate::Id;
use crate::base::clock::Clock;
use crate::policy::compiled::{Assignment, Profile};
use crate::policy::{Level, Snapshot, Tier};

tokio::task_local! {
    static CURRENT: Principal;
}

/// Who is calling.
///
/// A principal names a caller; it does not hold their rights. Those are looked up when a
/// statement is sent, so a handle that stays open follows the policy as it changes. Cloning is
/// cheap.
///
/// ```
/// use rowguard::Principal;
///
/// // A user whom the policy describes in a `User` record:
/// let stored = Principal::user(10);
/// // A user whom the application keeps itself:
/// let built = Principal::builder(11).groups(["sales"]).companies([1, 2]).build();
/// // One request of theirs, narrowed to a company:
/// let request = built.with_active_companies([2]);
/// ```
#[derive(Clone)]
pub struct Principal(Arc<Inner>);

struct Inner {
    request: Request,
    /// The last resolution, good until the policy changes or an assignment starts or lapses.
    resolved: ArcSwapOption<Caller>,
}

#[derive(Clone, Debug)]
pub(super) struct Request {
    pub identity: Identity,
    pub scope: Option<Id>,
    pub active_companies: Option<Vec<Id>>,
}

#[derive(Clone, Debug)]
pub(super) enum Identity {
    /// An ambient connection outside any [`Principal::scope`].
    Nobody,
    Anonymous,
    Stored(Id),
    Built(Arc<Profile>),
}

impl Principal {
    /// A visitor who is not signed in. They hold the group `core_public` alone.
    pub fn anonymous() -> Self {
        Principal::of(Identity::Anonymous)
    }

    /// The user whose `User` record has this id. With no such record, everything is denied.
    pub fn user(id: impl Into<Id>) -> Self {
        Principal::of(Identity::Stored(id.into()))
    }

    /// Describes a user whom the application keeps itself.
    pub fn builder(id: impl Into<Id>) -> PrincipalBuilder {
        PrincipalBuilder(Profile {
            id: id.into(),
            identifier: None,
            origin: Origin::Runtime,
            orphaned: false,
            active: true,
            assignments: Vec::new(),
            level: Level::default(),
            scopes: Vec::new(),
            role: None,
            tenant: None,
            tier: Tier::default(),
            partner: None,
            companies: Vec::new(),
            contact_id: None,
            attributes: Default::default(),
        })
    }

    /// The user's id, or `None` for an anonymous visitor.
    pub fn id(&self) -> Option<&Id> {
        match &self.0.request.identity {
            Identity::Nobody | Identity::Anonymous => None,
            Identity::Stored(id) => Some(id),
            Identity::Built(profile) => Some(&profile.id),
        }
    }

    /// The same caller, with every table that has a `scope_field` narrowed to this scope.
    ///
    /// It needs no membership and grants none, so the id may come straight from a request.
    #[must_use]
    pub fn with_request_scope(&self, scope: impl Into<Id>) -> Self {
        Principal::new(Request { scope: Some(scope.into()), ..self.0.request.clone() })
    }

    /// The same caller, with `cids` narrowed to these companies and `cid` the first of them.
    ///
    /// A company that is not among the user's own is left out.
    #[must_use]
    pub fn with_active_companies(&self, ids: impl IntoIterator<Item = impl Into<Id>>) -> Self {
        let active_companies = Some(ids.into_iter().map(Into::into).collect());
        Principal::new(Request { active_companies, ..self.0.request.clone() })
    }

    /// Runs `future` with this principal as the caller of every
    /// [ambient](crate::Guard::ambient) connection. A task that it spawns has no caller.
    pub fn scope<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.clone(), future)
    }

    /// The principal of the innermost [`scope`](Self::scope) around the running code.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok()
    }

    #[cfg(feature = "axum")]
    pub(crate) fn request_scope(&self) -> Option<&Id> {
        self.0.request.scope.as_ref()
    }

    /// The id of a stored user whom no request narrows. All such principals of one id are alike.
    pub(crate) fn plain_user(&self) -> Option<&Id> {
        match &self.0.request {
            Request { identity: Identity::Stored(id), scope: None, active_companies: None } => {
                Some(id)
            }
            _ => None,
        }
    }

    pub(crate) fn nobody() -> Self {
        Principal::of(Identity::Nobody)
    }

    /// The caller's rights under `snapshot`, now.
    pub(crate) fn resolve(&self, snapshot: &Snapshot, clock: &dyn Clock) -> Arc<Caller> {
        if let Some(caller) = &*self.0.resolved.load()
            && caller.still_holds(snapshot, clock)
        {
            return caller.clone();
        }
        let caller = Arc::new(Caller::resolve(&self.0.request, snapshot, clock.now()));
        self.0.resolved.store(Some(caller.clone()));
        caller
    }

    fn of(identity: Identity) -> Self {
        Principal::new(Request { identity, scope: None, active_companies: None })
    }

    fn new(request: Request) -> Self {
        Principal(Arc::new(Inner { request, resolved: ArcSwapOption::empty() }))
    }
}

impl From<&Principal> for Principal {
    fn from(principal: &Principal) -> Self {
        principal.clone()
    }
}

impl fmt::Debug for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Principal").field("id", &self.id()).finish_non_exhaustive()
    }
}

/// Builds a [`Principal`] for a user whom the application keeps itself.
///
/// Groups and roles are named by their identifiers in the policy. A name that the policy does not
/// have denies every statement, with that name as the reason.
#[derive(Clone, Debug)]
#[must_use]
pub struct PrincipalBuilder(pub(crate) Profile);

impl PrincipalBuilder {
    /// Adds groups.
    pub fn groups(self, groups: impl IntoIterator<Item = impl Into<String>>) -> Self {
        groups.into_iter().fold(self, |builder, group| builder.group_during(group, None, None))
    }

    /// Adds a group that is held while `valid_from <= now < valid_until`.
    pub fn group_during(
        mut self,
        group: impl Into<String>,
        valid_from: Option<DateTime<Utc>>,
        valid_until: Option<DateTime<Utc>>,
    ) -> Self {
        self.0.assignments.push(Assignment { group: group.into(), valid_from, valid_until });
        self
    }

    /// Marks the user as inactive, which denies everything.
    pub fn inactive(mut self) -> Self {
        self.0.active = false;
        self
    }

    /// Sets the level. The default is [`Level::SimpleUser`].
    pub fn level(mut self, level: Level) -> Self {
        self.0.level = level;
        self
    }

    /// Adds scopes that the user holds.
    pub fn scopes(mut self, ids: impl IntoIterator<Item = impl Into<Id>>) -> Self {
        self.0.scopes.extend(ids.into_iter().map(Into::into));
        self
    }

    /// Sets the role, which gives the flags in a project that the user creates.
    pub fn role(mut self, role: impl Into<String>) -> Self {
        self.0.role = Some(role.into());
        self
    }

    /// Sets the tenant, by the value that tenant columns hold. It needs a `Tenant` record only to
    /// have groups or tags of its own.
    pub fn tenant(mut self, id: impl Into<Id>) -> Self {
        self.0.tenant = Some(id.into());
        self
    }

    /// Sets which tenants the user reaches. The default is [`Tier::Tenant`].
    pub fn tier(mut self, tier: Tier) -> Self {
        self.0.tier = tier;
        self
    }

    /// Sets the partner whose tenants a user of [`Tier::Partner`] reaches.
    pub fn partner(mut self, partner: impl Into<String>) -> Self {
        self.0.partner = Some(partner.into());
        self
    }

    /// Adds companies: `cids` in a rule, and the first is `cid`.
    pub fn companies(mut self, ids: impl IntoIterator<Item = impl Into<Id>>) -> Self {
        self.0.companies.extend(ids.into_iter().map(Into::into));
        self
    }

    /// Sets `contact_id`.
    pub fn contact_id(mut self, id: impl Into<Id>) -> Self {
        self.0.contact_id = Some(id.into());
        self
    }

    /// Sets `user.<name>` to a value or a list of values.
    pub fn attribute(
        mut self,
        name: impl Into<String>,
        value: impl Into<serde_json::Value>,
    ) -> Self {
        self.0.attributes.insert(name.into(), value.into());
        self
    }

    /// Finishes the principal.
    pub fn build(self) -> Principal {
        Principal::of(Identity::Built(Arc::new(self.0)))
    }
}
