//! A policy's records, as text, with what is needed to find one tenant's or one user's.
//!
//! Its maps are persistent: a changed copy shares all that did not change.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use immutable_chunkmap::map::MapS as Map;
use rowguard_entity::Origin;
use serde::Deserialize;

use super::compiled::Tenant;
use super::place::Source;
use super::{Kind, Record, RecordKey};
use crate::Id;

/// The kinds of record that a tenant can own, users apart.
pub(crate) const TENANT_KINDS: [Kind; 6] = [
    Kind::Tag,
    Kind::AccessGroupTemplate,
    Kind::Group,
    Kind::ModelAccess,
    Kind::RecordRule,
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
    entries: Map<RecordKey, Arc<Entry>>,
    /// Each user's identifier, after their canonical id.
    user_ids: Map<(Id, Arc<str>), ()>,
    /// The same, after their tenant's identifier.
    members: Map<(Option<Arc<str>>, Arc<str>), ()>,
    /// The same, after their partner, for those who have one.
    agents: Map<(String, Arc<str>), ()>,
    tenants: Map<String, Arc<Tenant>>,
    /// By canonical id, and by partner.
    tenant_ids: Map<(Id, String), Arc<Tenant>>,
    partners: Map<(String, String), Arc<Tenant>>,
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

/// Changes to one map. The removals come first.
struct Patch<K, V> {
    removed: Vec<K>,
    added: Vec<(K, V)>,
}

impl<K: Ord + Clone, V: Clone> Patch<K, V> {
    fn new() -> Self {
        Patch { removed: Vec::new(), added: Vec::new() }
    }

    fn note(&mut self, is_new: bool, key: K, value: V) {
        if is_new { self.added.push((key, value)) } else { self.removed.push(key) }
    }

    fn apply(mut self, map: &Map<K, V>) -> Map<K, V> {
        /// `insert_many` takes time in the square of what it is given.
        const BATCH: usize = 2048;
        let mut map = map.clone();
        self.removed.iter().for_each(|key| drop(map.remove_cow(key)));
        self.added.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        let mut added = self.added.into_iter();
        while added.len() > 0 {
            map = map.insert_many(added.by_ref().take(BATCH));
        }
        map
    }
}

impl Library {
    /// This library with these entries, no two of which have one key.
    pub fn with(&self, changes: impl IntoIterator<Item = (RecordKey, Arc<Entry>)>) -> Library {
        let (mut entries, mut user_ids, mut members) = (Patch::new(), Patch::new(), Patch::new());
        let (mut tenants, mut tenant_ids) = (Patch::new(), Patch::new());
        let (mut partners, mut agents, mut unreadable) = (Patch::new(), Patch::new(), Patch::new());
        let mut names = HashSet::<Arc<str>>::new();
        for (key, new) in changes {
            let indexed = matches!(key.kind, Kind::User | Kind::Tenant);
            let versions = [(false, self.entries.get(&key)), (true, Some(&new))];
            for (is_new, entry) in versions.into_iter().filter(|_| indexed) {
                match entry.and_then(|entry| entry.heading()) {
                    None => {}
                    Some(Err(why)) => unreadable.note(is_new, key.clone(), why.into()),
                    Some(Ok(Heading { id, tenant, partner })) if key.kind == Kind::User => {
                        let identifier = Arc::<str>::from(&*key.identifier);
                        user_ids.note(is_new, (id.canonical(), identifier.clone()), ());
                        if let Some(partner) = partner {
                            agents.note(is_new, (partner, identifier.clone()), ());
                        }
                        let tenant = tenant.map(|name| {
                            let shared = names.get(&*name).cloned().unwrap_or_else(|| name.into());
                            names.insert(shared.clone());
                            shared
                        });
                        members.note(is_new, (tenant, identifier), ());
                    }
                    Some(Ok(Heading { id, partner, .. })) => {
                        let name = || key.identifier.clone();
                        let retired = entry.is_some_and(|it| it.source() == Source::Retired);
                        let partner = partner.filter(|_| !retired);
                        let tenant = Arc::new(Tenant { identifier: name(), id, partner, retired });
                        tenant_ids.note(is_new, (tenant.id.canonical(), name()), tenant.clone());
                        if let Some(partner) = &tenant.partner {
                            partners.note(is_new, (partner.clone(), name()), tenant.clone());
                        }
                        tenants.note(is_new, name(), tenant);
                    }
                }
            }
            entries.note(true, key, new);
        }
        Library {
            entries: entries.apply(&self.entries),
            user_ids: user_ids.apply(&self.user_ids),
            members: members.apply(&self.members),
            agents: agents.apply(&self.agents),
            tenants: tenants.apply(&self.tenants),
            tenant_ids: tenant_ids.apply(&self.tenant_ids),
            partners: partners.apply(&self.partners),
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
        self.entries.into_iter()
    }

    /// The records of one kind, by tenant and then by identifier.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&RecordKey, &Arc<Entry>)> {
        let all = self.entries.range(RecordKey::new(kind, None, "")..);
        all.take_while(move |(key, _)| key.kind == kind).filter(|(_, entry)| entry.body.is_some())
    }

    /// Those that belong to `tenant`, or to none, by identifier.
    pub fn of_tenant<'l>(
        &'l self,
        kind: Kind,
        tenant: Option<&'l str>,
    ) -> Box<dyn Iterator<Item = (&'l RecordKey, &'l Arc<Entry>)> + Send + 'l> {
        if kind == Kind::User {
            let all = self.members.range((tenant.map(Arc::from), Arc::from(""))..);
            let own = all.take_while(move |((its, _), ())| its.as_deref() == tenant);
            return Box::new(own.filter_map(|((_, name), ())| self.user_named(name)));
        }
        let all = self.entries.range(RecordKey::new(kind, tenant, "")..);
        let own =
            all.take_while(move |(key, _)| key.kind == kind && key.tenant.as_deref() == tenant);
        Box::new(own.filter(|(_, entry)| entry.body.is_some()))
    }

    pub fn user_named(&self, identifier: &str) -> Option<(&RecordKey, &Arc<Entry>)> {
        let found = self.entries.get_full(&RecordKey::new(Kind::User, None, identifier));
        found.filter(|(_, entry)| entry.body.is_some())
    }

    pub fn users_of_partner<'l>(
        &'l self,
        partner: &'l str,
    ) -> impl Iterator<Item = (&'l RecordKey, &'l Arc<Entry>)> {
        let all = self.agents.range((partner.to_owned(), Arc::from(""))..);
        let own = all.take_while(move |((its, _), ())| its == partner);
        own.filter_map(|((_, name), ())| self.user_named(name))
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
        self.live(key).and(self.entries.get_key(key))
    }

    /// The identifiers of the users or tenants that have this id, in any spelling.
    pub fn with_id(&self, kind: Kind, id: &Id) -> Vec<&str> {
        let id = id.canonical();
        if kind == Kind::User {
            let all = self.user_ids.range((id.clone(), Arc::from(""))..);
            return all
                .take_while(|((its, _), ())| *its == id)
                .map(|((_, it), ())| &**it)
                .collect();
        }
        let all = self.tenant_ids.range((id.clone(), String::new())..);
        all.take_while(|((its, _), _)| *its == id).map(|((_, it), _)| &**it).collect()
    }

    /// A user or a tenant that has the id of another.
    pub(super) fn shared_id(&self) -> Option<(Kind, &Id)> {
        fn repeated<'i>(mut ids: impl Iterator<Item = &'i Id>) -> Option<&'i Id> {
            let mut last = None;
            ids.find(|id| last.replace(*id) == Some(*id))
        }
        let user = repeated(self.user_ids.into_iter().map(|((id, _), ())| id));
        let tenant = || repeated(self.tenant_ids.into_iter().map(|((id, _), _)| id));
        user.map(|id| (Kind::User, id)).or_else(|| Some((Kind::Tenant, tenant()?)))
    }

    pub(super) fn unreadable(&self) -> Option<(&RecordKey, &Arc<str>)> {
        self.unreadable.into_iter().next()
    }

    pub fn tenant(&self, identifier: &str) -> Option<&Arc<Tenant>> {
        self.tenants.get(identifier)
    }

    /// The one whose id is spelt just so.
    pub fn tenant_with_id(&self, id: &Id) -> Option<&Arc<Tenant>> {
        let (_, first) = self.tenant_ids.range((id.canonical(), String::new())..).next()?;
        Some(first).filter(|tenant| tenant.id == *id)
    }

    /// By identifier.
    pub fn tenants(&self) -> impl Iterator<Item = &Arc<Tenant>> {
        self.tenants.into_iter().map(|(_, tenant)| tenant)
    }

    pub fn has_tenants(&self) -> bool {
        self.tenants.len() > 0
    }

    pub fn tenants_of<'l>(&'l self, partner: &'l str) -> impl Iterator<Item = &'l Arc<Tenant>> {
        let all = self.partners.range((partner.to_owned(), String::new())..);
        all.take_while(move |((its, _), _)| its == partner).map(|(_, tenant)| tenant)
    }

    /// Whether any record belongs to a tenant of this identifier, which itself may be gone.
    pub fn has_records_of(&self, tenant: &str) -> bool {
        let mut kinds = TENANT_KINDS.into_iter().chain([Kind::User]);
        kinds.any(|kind| self.of_tenant(kind, Some(tenant)).next().is_some())
    }

    /// Every tenant that any record names, whether or not it is still there.
    pub fn owners(&self) -> BTreeSet<&str> {
        let of_records = self.entries().filter(|(_, entry)| entry.body.is_some());
        let of_records = of_records.filter_map(|(key, _)| key.tenant.as_deref());
        let of_users = self.members.into_iter().filter_map(|((tenant, _), ())| tenant.as_deref());
        of_records.chain(of_users).chain(self.tenants().map(|it| &*it.identifier)).collect()
    }
}
