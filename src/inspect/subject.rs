//! Whose rights are being looked at, and under which version of the policy.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use crate::guard::Call;
use crate::policy::{Kind, Snapshot};
use crate::{Guard, Id, Principal};

/// Someone whose rights are listed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Subject {
    /// A user of the default level who holds this group, what it implies, and no other.
    Group {
        /// The identifier of the tenant that the group belongs to.
        tenant: Option<String>,
        /// The group's identifier.
        identifier: String,
    },
    /// A user.
    User {
        /// The `User` record's identifier, or the id of a user who has no record.
        identifier: String,
    },
    /// A visitor who is not signed in.
    Anonymous,
}

impl Subject {
    pub(super) fn is_group(&self) -> bool {
        matches!(self, Subject::Group { .. })
    }

    pub(super) fn calling(call: &Call<'_>, principal: &Principal) -> Subject {
        let named = call.caller.profile.as_ref().and_then(|user| user.identifier.clone());
        let identifier = named.or_else(|| principal.id().map(Id::to_string));
        identifier.map_or(Subject::Anonymous, |identifier| Subject::User { identifier })
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Subject::Group { tenant: None, identifier } => write!(f, "group {identifier}"),
            Subject::Group { tenant: Some(tenant), identifier } => {
                write!(f, "group {identifier} of {tenant}")
            }
            Subject::User { identifier } => write!(f, "user {identifier}"),
            Subject::Anonymous => f.write_str("anonymous"),
        }
    }
}

/// The callers of one version of the policy, which need not be the one in force.
pub(super) struct Cast<'g> {
    guard: &'g Guard,
    pub snapshot: Arc<Snapshot>,
}

impl<'g> Cast<'g> {
    pub fn new(guard: &'g Guard, snapshot: Arc<Snapshot>) -> Self {
        Cast { guard, snapshot }
    }

    /// Every group, every user and the anonymous visitor, in that order.
    pub fn subjects(&self) -> Vec<Subject> {
        let records = &self.snapshot.records;
        let shared = self.snapshot.policy.groups().map(|group| (None, &group.name.identifier));
        let own = records.of_kind(Kind::Group).filter(|(key, _)| key.tenant.is_some());
        let groups = shared.chain(own.map(|(key, _)| (key.tenant.clone(), &key.identifier)));
        let groups = groups.map(|(tenant, it)| Subject::Group { tenant, identifier: it.clone() });
        let users = records.of_kind(Kind::User);
        let users = users.map(|(key, _)| Subject::User { identifier: key.identifier.clone() });
        let mut all: Vec<_> = groups.chain(users).chain([Subject::Anonymous]).collect();
        all.sort();
        all
    }

    /// A subject that this version lacks is denied everything.
    pub fn principal(&self, subject: &Subject) -> Principal {
        match subject {
            Subject::Anonymous => Principal::anonymous(),
            Subject::User { identifier } => {
                let user = self.snapshot.user_named(identifier);
                user.map_or_else(Principal::nobody, |user| Principal::user(user.id))
            }
            Subject::Group { tenant, identifier } => {
                let member = Principal::builder(0).groups([identifier]);
                match tenant.as_ref().map(|tenant| self.snapshot.records.tenant(tenant)) {
                    None => member.build(),
                    Some(Some(tenant)) => member.tenant(&tenant.id).build(),
                    Some(None) => Principal::nobody(),
                }
            }
        }
    }

    pub fn call(&self, principal: &Principal) -> Call<'g> {
        let guard = &*self.guard.0;
        let caller = principal.resolve(&self.snapshot, &*guard.clock);
        Call::unelevated(guard, self.snapshot.clone(), caller)
    }
}
