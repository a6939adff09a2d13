//! A policy's records, as text, with what is needed to find one tenant's or one user's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rowguard_entity::Origin;
use serde::Deserialize;

use super::compiled::Tenant;
use super::index::{Index, Map, Patch, Version};
use super::place::Source;
use super::{Kind, Record, RecordKey};
use crate::Id;

/// The kinds of record that a tenant can own, users apart.
pub(crate) const TENANT_KINDS: [Kind; 7] = [
    Kind::Tag,
    Kind::AccessGroupTemplate,
    Kind::Group,
    Kind::ModelAccess,
    Kind::RecordRule,
    Kind::FieldRule,
    Kind::FieldLock,
];

pub(crate) type Entries = BTreeMap<RecordKey, Arc<Entry>>;

/// One row of `rowguard_record`, or a record of a policy that is in memory alone.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// `None` where the record was deleted.
    pub body: Option<Body>,
    pub origin: Origin,
    pub revision: i64,
    /// The digest of the files' version at the last sync, if they had one.
    pub file_digest: Option<Box<str>>,
    /// Whether the body was last changed at run time.
    pub edited: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Json(Box<str>),
    Unstored(Box<Record>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Library {
    /// Deleted records included.
    entries: Map<Arc<RecordKey>, Arc<Entry>>,
    /// The live records, by kind and by the identifier of their tenant.
    owned: Index<(Kind, Option<Box<str>>)>,
    /// Users, by canonical id and by partner.
    user_ids: Index<Id>,
    agents: Index<String>,
    tenants: Map<String, Arc<Tenant>>,
    /// Tenants, by canonical id and by partner.
    tenant_ids: Index<Id>,
    partners: Index<String>,
    /// The users and tenants of which not even that can be read.
    unreadable: Map<RecordKey, Arc<str>>,
}

/// What is read of every user and tenant. The rest is read when it is wanted.
#[derive(Deserialize)]
pub(crate) struct Heading {
    pub id: Id,
    pub tenant: Option<Box<str>>,
    partner: Option<String>,
}

impl Entry {
    pub fn unstored(record: Record) -> Entry {
        let body = Some(Body::Unstored(Box::new(record)));
        Entry { body, origin: Origin::File, revision: 0, file_digest: None, edited: false }
    }

    /// What `old` becomes when the running application writes or deletes it.
    pub fn edit(old: Option<&Entry>, body: Option<Body>, revision: i64) -> Entry {
        let live = old.filter(|old| old.body.is_some());
        Entry {
            body,
            origin: live.map_or(Origin::Runtime, |old| old.origin),
            revision,
            file_digest: old.and_then(|old| old.file_digest.clone()),
            edited: true,
        }
    }

    pub fn json(&self) -> Option<&str> {
        match self.body.as_ref()? {
            Body::Json(json) => Some(json),
            Body::Unstored(_) => None,
        }
    }

    pub fn source(&self) -> Source {
        match (self.origin, &self.file_digest) {
            (Origin::Runtime, _) => Source::RunTime,
            (Origin::File, None) if self.json().is_some() => Source::Retired,
            (Origin::File, _) if self.edited => Source::Edited,
            (Origin::File, _) => Source::Synced,
        }
    }

    /// `None` where it was deleted, or cannot be read.
    pub fn record(&self, key: &RecordKey) -> Option<Record> {
        self.body.as_ref()?.read(key).ok()
    }

    /// Of a user or a tenant.
    pub fn heading(&self) -> Option<Result<Heading, String>> {
        Some(match self.body.as_ref()? {
            Body::Json(json) => serde_json::from_str(json).map_err(|error| error.to_string()),
            Body::Unstored(record) => match &**record {
                Record::User(user) => {
                    let tenant = user.tenant.as_deref().map(Box::from);
                    Ok(Heading { id: user.id.clone(), tenant, partner: user.partner.clone() })
                }
                Record::Tenant(it) => {
                    Ok(Heading { id: it.id.clone(), tenant: None, partner: it.partner.clone() })
                }
                _ => return None,
            },
        })
    }
}

impl Body {
    /// The error is why it cannot be read.
    pub fn read(&self, key: &RecordKey) -> Result<Record, String> {
        match self {
            Body::Unstored(record) => Ok(Record::clone(record)),
            Body::Json(json) => match serde_json::from_str::<Record>(json) {
                Ok(record) if record.key() == *key => Ok(record),
                Ok(record) => Err(format!("it holds {}", record.key())),
                Err(error) => Err(error.to_string()),
            },
        }
    }
}

impl Library {
    /// This library with these entries, no two of which have one key.
    pub fn with(&self, changes: impl IntoIterator<Item = (RecordKey, Arc<Entry>)>) -> Library {
        let (mut entries, mut tenants, mut unreadable) = (Patch::new(), Patch::new(), Patch::new());
        let (mut owned, mut user_ids, mut agents) = (Vec::new(), Vec::new(), Vec::new());
        let (mut tenant_ids, mut partners) = (Vec::new(), Vec::new());
        for (key, new) in changes {
            let old = self.entries.get_full(&key);
            let key = old.map_or_else(|| Arc::new(key), |(key, _)| key.clone());
            let versions = old.map(|(_, old)| (Version::Old, old)).into_iter();
            let versions = versions.chain([(Version::New, &new)]);
            for (version, entry) in versions.filter(|(_, entry)| entry.body.is_some()) {
                let mut owner = key.tenant.as_deref().map(Box::from);
                let headed = Some(entry).filter(|_| matches!(key.kind, Kind::User | Kind::Tenant));
                match headed.and_then(|entry| entry.heading()) {
                    None => {}
                    Some(Err(why)) => {
                        unreadable.note(version, RecordKey::clone(&key), why.into());
                        continue;
                    }
                    Some(Ok(Heading { id, tenant, partner })) if key.kind == Kind::User => {
                        user_ids.push((id.canonical(), key.clone(), version));
                        agents.extend(partner.map(|partner| (partner, key.clone(), version)));
                        owner = tenant;
                    }
                    Some(Ok(Heading { id, partner, .. })) => {
                        let retired = entry.source() == Source::Retired;
                        let partner = partner.filter(|_| !retired);
                        tenant_ids.push((id.canonical(), key.clone(), version));
                        partners.extend(partner.clone().map(|it| (it, key.clone(), version)));
                        let identifier = key.identifier.clone();
                        let tenant = Arc::new(Tenant { identifier, id, partner, retired });
                        tenants.note(version, key.identifier.clone(), tenant);
                    }
                }
                owned.push(((key.kind, owner), key.clone(), version));
            }
            entries.note(Version::New, key, new);
        }
        Library {
            entries: entries.apply(&self.entries),
            owned: self.owned.with(owned),
            user_ids: self.user_ids.with(user_ids),
            agents: self.agents.with(agents),
            tenants: tenants.apply(&self.tenants),
            tenant_ids: self.tenant_ids.with(tenant_ids),
            partners: self.partners.with(partners),
            unreadable: unreadable.apply(&self.unreadable),
        }
    }

    /// Deleted or not.
    pub fn entry(&self, key: &RecordKey) -> Option<&Arc<Entry>> {
        self.entries.get(key)
    }

    pub fn live(&self, key: &RecordKey) -> Option<&Arc<Entry>> {
        self.entry(key).filter(|entry| entry.body.is_some())
    }

    pub fn record(&self, key: &RecordKey) -> Option<Record> {
        self.entry(key)?.record(key)
    }

    /// Deleted ones included.
    pub fn entries(&self) -> impl Iterator<Item = (&RecordKey, &Arc<Entry>)> {
        self.entries.into_iter().map(|(key, entry)| (&**key, entry))
    }

    /// The records of one kind, by tenant and then by identifier.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&RecordKey, &Arc<Entry>)> {
        let all = self.entries.range(RecordKey::new(kind, None, "")..);
        let all = all.map(|(key, entry)| (&**key, entry));
        all.take_while(move |(key, _)| key.kind == kind).filter(|(_, entry)| entry.body.is_some())
    }

    /// Those that belong to `tenant`, or to none, by identifier.
    pub fn of_tenant<'l>(
        &'l self,
        kind: Kind,
        tenant: Option<&str>,
    ) -> impl Iterator<Item = (&'l RecordKey, &'l Arc<Entry>)> + use<'l> {
        self.listed(self.owned.get(&(kind, tenant.map(Box::from))))
    }

    /// Those that can name a record of `tenant`: its own, or everyone's if it is a shared record.
    pub fn able_to_name(
        &self,
        kind: Kind,
        tenant: Option<&str>,
    ) -> Box<dyn Iterator<Item = (&RecordKey, &Arc<Entry>)> + '_> {
        match tenant {
            Some(_) => Box::new(self.of_tenant(kind, tenant)),
            None => Box::new(self.of_kind(kind)),
        }
    }

    fn listed<'l>(
        &'l self,
        keys: &'l [Arc<RecordKey>],
    ) -> impl Iterator<Item = (&'l RecordKey, &'l Arc<Entry>)> {
        keys.iter().filter_map(|key| Some((&**key, self.entry(key)?)))
    }

    pub fn user_named(&self, identifier: &str) -> Option<(&RecordKey, &Arc<Entry>)> {
        let (key, entry) = self.entries.get_full(&RecordKey::new(Kind::User, None, identifier))?;
        entry.body.is_some().then_some((key, entry))
    }

    pub fn users_of_partner<'l>(
        &'l self,
        partner: &str,
    ) -> impl Iterator<Item = (&'l RecordKey, &'l Arc<Entry>)> + use<'l> {
        self.listed(self.agents.get(partner))
    }

    /// A group or a tag that a synced record names, and that would be another one if it were edited.
    pub fn ambiguous_in<'r>(&self, record: &'r Record) -> Option<(Kind, &'r str)> {
        self.live(&record.key()).filter(|it| it.source() == Source::Synced)?;
        let (tenant, old) = (record.tenant()?, self.record(&record.key())?);
        let origin =
            |kind, tenant, name| Some(self.live(&RecordKey::new(kind, tenant, name))?.origin);
        record.references().into_iter().find(|&(kind, name)| {
            let both = origin(kind, Some(tenant), name).zip(origin(kind, None, name));
            both.is_some_and(|(own, shared)| own != shared)
                && old.references().contains(&(kind, name))
        })
    }

    /// Its own copy of a record's key.
    pub fn key(&self, key: &RecordKey) -> Option<&RecordKey> {
        self.live(key).and(self.entries.get_key(key)).map(|key| &**key)
    }

    /// The identifiers of the users or tenants that have this id, in any spelling.
    pub fn with_id(&self, kind: Kind, id: &Id) -> Vec<&str> {
        let ids = if kind == Kind::User { &self.user_ids } else { &self.tenant_ids };
        ids.get(&id.canonical()).iter().map(|key| &*key.identifier).collect()
    }

    /// A user or a tenant that has the id of another.
    pub(super) fn shared_id(&self) -> Option<(Kind, &Id)> {
        let mut ids = self.user_ids.iter().chain(self.tenant_ids.iter());
        ids.find_map(|(id, keys)| Some((keys.get(1)?.kind, id)))
    }

    pub(super) fn unreadable(&self) -> Option<(&RecordKey, &Arc<str>)> {
        self.unreadable.into_iter().next()
    }

    pub fn tenant(&self, identifier: &str) -> Option<&Arc<Tenant>> {
        self.tenants.get(identifier)
    }

    /// The one whose id is spelt just so.
    pub fn tenant_with_id(&self, id: &Id) -> Option<&Arc<Tenant>> {
        let first = self.tenant_ids.get(&id.canonical()).first()?;
        self.tenant(&first.identifier).filter(|tenant| tenant.id == *id)
    }

    /// By identifier.
    pub fn tenants(&self) -> impl Iterator<Item = &Arc<Tenant>> {
        self.tenants.into_iter().map(|(_, tenant)| tenant)
    }

    pub fn has_tenants(&self) -> bool {
        self.tenants.len() > 0
    }

    pub fn tenants_of<'l>(&'l self, partner: &'l str) -> impl Iterator<Item = &'l Arc<Tenant>> {
        self.partners.get(partner).iter().filter_map(|key| self.tenant(&key.identifier))
    }

    /// Whether any record belongs to a tenant of this identifier, which itself may be gone.
    pub fn has_records_of(&self, tenant: &str) -> bool {
        let mut kinds = TENANT_KINDS.into_iter().chain([Kind::User]);
        kinds.any(|kind| self.of_tenant(kind, Some(tenant)).next().is_some())
    }

    /// Every tenant that any record names, whether or not it is still there.
    pub fn owners(&self) -> BTreeSet<&str> {
        let named = self.owned.iter().filter_map(|((_, tenant), _)| tenant.as_deref());
        named.chain(self.tenants().map(|it| &*it.identifier)).collect()
    }
}
