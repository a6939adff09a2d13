//! The policy in force at one moment.
//!
//! What all tenants share is compiled at once. A tenant's own records are compiled when one of its
//! callers first needs them, and a user's when they call. A change keeps all that it does not touch.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::compile::stored;
use super::compiled::{Compiled, Profile, Shared};
use super::index::Map;
use super::library::{Entry, Library};
use super::report::Conflict;
use super::{Kind, Record, RecordKey};
use crate::base::limits::DIAGNOSTICS;
use crate::schema::Schema;
use crate::{Diagnostic, Diagnostics, Error, Id};

#[derive(Debug)]
pub(crate) struct Snapshot {
    /// Tells it from every other in the process.
    pub number: u64,
    /// What holds for callers of no tenant.
    pub policy: Arc<Compiled>,
    pub records: Library,
    /// One for each tenant.
    views: Map<String, Arc<OnceLock<Arc<Compiled>>>>,
    /// Those of the shared records.
    conflicts: Arc<[Conflict]>,
}

/// Why stored records do not load.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    Unreadable(String),
    Invalid(Diagnostics),
}

/// The records whose meaning a change can alter.
#[derive(Default)]
pub(crate) struct Touched {
    /// Every record.
    pub shared: bool,
    /// These tenants' records and users.
    pub tenants: BTreeSet<String>,
    pub users: BTreeSet<String>,
}

impl Touched {
    pub const EVERYTHING: Touched =
        Touched { shared: true, tenants: BTreeSet::new(), users: BTreeSet::new() };

    pub fn by<'k>(keys: impl IntoIterator<Item = &'k RecordKey>) -> Touched {
        let mut touched = Touched::default();
        keys.into_iter().for_each(|key| touched.add(key));
        touched
    }

    pub fn add(&mut self, RecordKey { kind, tenant, identifier }: &RecordKey) {
        match (kind, tenant) {
            (Kind::User, _) => drop(self.users.insert(identifier.clone())),
            (Kind::Tenant, _) => drop(self.tenants.insert(identifier.clone())),
            (_, Some(tenant)) => drop(self.tenants.insert(tenant.clone())),
            (_, None) => self.shared = true,
        }
    }
}

pub(super) fn next_number() -> u64 {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    COUNT.fetch_add(1, Ordering::Relaxed)
}

impl Snapshot {
    pub(super) fn new(shared: Arc<Shared>, records: Library, conflicts: Vec<Conflict>) -> Snapshot {
        let mut views = Map::new();
        for tenant in records.tenants() {
            views.insert_cow(tenant.identifier.clone(), Arc::default());
        }
        let policy = Arc::new(Compiled::without_tenant(shared));
        Snapshot { number: next_number(), policy, records, views, conflicts: conflicts.into() }
    }

    pub fn load(records: Library, schema: &Arc<Schema>) -> Result<Snapshot, Failure> {
        check_readable(&records)?;
        if let Some((kind, id)) = records.shared_id() {
            return Err(shared_id(kind, id));
        }
        let (shared, conflicts) = stored::shared(&records, schema)?;
        Ok(Snapshot::new(shared, records, conflicts))
    }

    /// The snapshot of `records`, which differ from this one's in no more than `touched`.
    pub fn follow(&self, records: Library, touched: &Touched) -> Result<Snapshot, Failure> {
        if touched.shared {
            return Snapshot::load(records, &self.policy.schema);
        }
        check_readable(&records)?;
        let users = touched.users.iter().map(|it| RecordKey::new(Kind::User, None, it));
        let tenants = touched.tenants.iter().map(|it| RecordKey::new(Kind::Tenant, None, it));
        for key in users.chain(tenants) {
            if let Some(Ok(heading)) = records.entry(&key).and_then(|entry| entry.heading())
                && records.with_id(key.kind, &heading.id).len() > 1
            {
                return Err(shared_id(key.kind, &heading.id));
            }
        }
        let mut views = self.views.clone();
        for tenant in &touched.tenants {
            match records.tenant(tenant) {
                Some(_) => views.insert_cow(tenant.clone(), Arc::default()),
                None => views.remove_cow(tenant),
            };
        }
        let (policy, conflicts) = (self.policy.clone(), self.conflicts.clone());
        Ok(Snapshot { number: next_number(), policy, records, views, conflicts })
    }

    /// Fails where a guard could not start with it.
    pub fn fits(&self) -> Result<(), Error> {
        match self.policy.misfits.as_slice() {
            [] => Ok(()),
            all => {
                let more = all.len().checked_sub(DIAGNOSTICS).filter(|more| *more > 0);
                let first = all.iter().take(DIAGNOSTICS).map(|it| it.cause.clone());
                Err(Error::Policy(first.chain(more.map(Diagnostic::more_errors)).collect()))
            }
        }
    }

    /// What it would be with these entries, which are not stored.
    pub fn supposing(&self, entries: Vec<(RecordKey, Entry)>) -> Result<Snapshot, Failure> {
        let touched = Touched::by(entries.iter().map(|(key, _)| key));
        let entries = entries.into_iter().map(|(key, entry)| (key, Arc::new(entry)));
        self.follow(self.records.with(entries), &touched)
    }

    /// What holds for the callers of the tenant with this identifier.
    pub fn view(&self, tenant: Option<&str>) -> &Arc<Compiled> {
        let Some((tenant, view)) = tenant.and_then(|it| self.views.get_full(it)) else {
            return &self.policy;
        };
        view.get_or_init(|| {
            let (view, conflicts) = stored::tenant(&self.policy.shared, &self.records, tenant);
            conflicts.iter().for_each(Conflict::log);
            Arc::new(view)
        })
    }

    /// The same, by the tenant's id.
    pub fn view_of(&self, tenant: Option<&Id>) -> &Arc<Compiled> {
        let tenant = tenant.and_then(|id| self.records.tenant_with_id(id));
        self.view(tenant.map(|it| &*it.identifier))
    }

    /// The shared view, and that of each tenant that has groups, access, rules or locks.
    pub fn views(&self) -> impl Iterator<Item = &Arc<Compiled>> {
        let own = self.records.tenants().map(|it| self.view(Some(&it.identifier)));
        std::iter::once(&self.policy).chain(own.filter(|view| !view.own.is_empty()))
    }

    /// The entry of the user who has this id, in some spelling.
    pub fn user_entry(&self, id: &Id) -> Option<(&RecordKey, &Arc<Entry>)> {
        self.records.user_named(self.records.with_id(Kind::User, id).first()?)
    }

    pub fn user(&self, id: &Id) -> Option<Profile> {
        self.profile(self.user_entry(id)?).filter(|user| user.id == *id)
    }

    pub fn user_named(&self, identifier: &str) -> Option<Profile> {
        self.profile(self.records.user_named(identifier)?)
    }

    pub fn users(&self) -> impl Iterator<Item = Profile> {
        self.records.of_kind(Kind::User).filter_map(|user| self.profile(user))
    }

    pub fn users_of<'s>(&'s self, tenant: Option<&'s str>) -> impl Iterator<Item = Profile> {
        self.records.of_tenant(Kind::User, tenant).filter_map(|user| self.profile(user))
    }

    pub fn users_of_partner<'s>(&'s self, partner: &'s str) -> impl Iterator<Item = Profile> {
        self.records.users_of_partner(partner).filter_map(|user| self.profile(user))
    }

    /// `None` where the record cannot be read, so that the user is unknown.
    fn profile(&self, (key, entry): (&RecordKey, &Arc<Entry>)) -> Option<Profile> {
        let Record::User(user) = entry.record(key)? else { return None };
        Some(stored::profile(user, entry.source().author(), self))
    }

    /// Looks through some of the records. Nothing that it compiles for that is kept.
    pub fn conflicts(&self, among: &Touched) -> Vec<Conflict> {
        let (records, mut found) = (&self.records, Vec::new());
        let tenants = match among.shared {
            true => records.owners(),
            false => among.tenants.iter().map(String::as_str).collect(),
        };
        if among.shared {
            found.extend(self.policy.misfits.iter().chain(&*self.conflicts).cloned());
            found.extend(stored::users(records.of_tenant(Kind::User, None), &self.policy, records));
        }
        for tenant in &tenants {
            let (view, conflicts) = stored::tenant(&self.policy.shared, records, tenant);
            found.extend(conflicts);
            found.extend(stored::users(
                records.of_tenant(Kind::User, Some(tenant)),
                &view,
                records,
            ));
        }
        let users = among.users.iter().filter(|_| !among.shared);
        for user in users.filter_map(|it| records.user_named(it)) {
            let tenant = user.1.heading().and_then(|it| it.ok()?.tenant);
            if tenant.as_deref().is_none_or(|it| !tenants.contains(it)) {
                found.extend(stored::users([user], self.view(tenant.as_deref()), records));
            }
        }
        found
    }
}

fn check_readable(records: &Library) -> Result<(), Failure> {
    records.unreadable().map_or(Ok(()), |(key, why)| Err(Failure::unreadable(key, why)))
}

fn shared_id(kind: Kind, id: &Id) -> Failure {
    let message = format!("another {} has the id `{id}`", super::report::noun(kind));
    Failure::Invalid(Diagnostic::error(message).into())
}

impl Failure {
    pub(super) fn unreadable(key: &RecordKey, why: &str) -> Failure {
        Failure::Unreadable(format!("stored {key} cannot be read: {why}"))
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Error {
        match failure {
            Failure::Unreadable(message) => Error::Invalid(message),
            Failure::Invalid(diagnostics) => Error::Policy(diagnostics),
        }
    }
}
