//! The policy that holds for one tenant's callers: what all share, and that tenant's own on top.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use rowguard_entity::Origin;

use super::{
    ClosedTo, FieldLimits, FieldLock, FieldRule, Grant, Group, GroupState, Model, Name, Projects,
    RecordRule, Tenant,
};
use crate::base::digest::Digest;
use crate::policy::compile::Context;
use crate::policy::{Conflict, Flags};
use crate::rule::{Condition, Need};
use crate::schema::{Schema, TableId};

/// All that belongs to no tenant, users apart.
#[derive(Debug)]
pub(crate) struct Shared {
    /// Tells it from every other in the process.
    pub number: u64,
    pub schema: Arc<Schema>,
    /// One for every table of the schema, with or without a `Model` record.
    pub models: HashMap<TableId, Model>,
    /// The built-in roles included.
    pub roles: BTreeMap<String, Flags>,
    /// The table whose rows are the projects, if any model uses `projects`.
    pub projects: Option<Projects>,
    /// The faults that would stop a sync or a start. A guard that is running closes their tables.
    pub misfits: Vec<Conflict>,
    pub(in crate::policy) doubt: Option<Instant>,
    /// The built-in groups included.
    pub(in crate::policy) layer: Layer,
    pub(in crate::policy) needs: Arc<[Need]>,
    pub(in crate::policy) context: Context,
}

/// The groups, tags, access, rules and locks of one tenant, or of none. Each list is sorted.
#[derive(Debug, Default)]
pub(crate) struct Layer {
    pub groups: Box<[Arc<Group>]>,
    pub tags: Box<[Name]>,
    pub access: Box<[((TableId, Name), Grant)]>,
    pub rules: Box<[(TableId, RecordRule)]>,
    /// Boxed, since few tenants have any.
    pub fields: Option<Box<FieldLimits>>,
    /// The new tables that may be ones which it narrows, under other names.
    pub twins: BTreeSet<TableId>,
    /// Of all that a plan can depend on, besides the groups that its caller holds.
    pub digest: Digest,
}

/// Nothing of another tenant's is in it, so nothing of theirs can have a say.
#[derive(Debug)]
pub(crate) struct Compiled {
    pub shared: Arc<Shared>,
    pub tenant: Option<Arc<Tenant>>,
    pub own: Layer,
    /// What it may ask about a caller, sorted. A need's position is its slot.
    pub needs: Arc<[Need]>,
    /// Why all of the tenant's callers are denied, if they are.
    pub refusal: Option<String>,
    /// When it was found to have a fault that a newer schema might not give.
    pub doubt: Option<Instant>,
}

/// The items of a sorted list that have this key.
fn keyed<K, T>(list: &[(K, T)], order: impl Fn(&K) -> std::cmp::Ordering) -> &[(K, T)] {
    let (_, rest) = list.split_at(list.partition_point(|(key, _)| order(key).is_lt()));
    rest.split_at(rest.partition_point(|(key, _)| order(key).is_le())).0
}

impl Layer {
    pub fn group(&self, identifier: &str) -> Option<&Arc<Group>> {
        let found = self.groups.binary_search_by(|it| it.name.identifier.as_str().cmp(identifier));
        self.groups.get(found.ok()?)
    }

    fn tag(&self, identifier: &str) -> Option<&Name> {
        self.tags.get(self.tags.binary_search_by(|it| it.identifier.as_str().cmp(identifier)).ok()?)
    }

    pub fn is_empty(&self) -> bool {
        self.groups.len() + self.access.len() + self.rules.len() == 0 && self.fields.is_none()
    }

    fn field_rules(&self) -> &[(TableId, FieldRule)] {
        self.fields.as_ref().map_or(&[], |it| &it.rules)
    }

    fn locks(&self) -> &[(TableId, FieldLock)] {
        self.fields.as_ref().map_or(&[], |it| &it.locks)
    }

    /// Those of its rules, field rules and locks.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        let rules = self.rules.iter().map(|(_, it)| &it.condition);
        let field_rules = self.field_rules().iter().map(|(_, it)| &it.condition);
        rules.chain(field_rules).chain(self.locks().iter().map(|(_, it)| &it.when))
    }
}

impl Shared {
    /// The model, and then those of the tables whose rows its own are.
    pub fn lineage<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = &'a Model> {
        let ancestors = model.table.traits.ancestors.iter().filter_map(|id| self.models.get(id));
        std::iter::once(model).chain(ancestors)
    }
}

impl Compiled {
    /// For callers of no tenant, and of one that has no record.
    pub fn without_tenant(shared: Arc<Shared>) -> Compiled {
        let (needs, doubt) = (shared.needs.clone(), shared.doubt);
        Compiled { shared, tenant: None, own: Layer::default(), needs, refusal: None, doubt }
    }

    pub fn tenant_name(&self) -> Option<&str> {
        Some(&self.tenant.as_ref()?.identifier)
    }

    fn layers(&self) -> impl Iterator<Item = &Layer> + Clone {
        [&self.shared.layer, &self.own].into_iter()
    }

    /// To whom of the tenant's callers a table is closed.
    pub fn closed(&self, model: &Model) -> ClosedTo {
        let own = if self.own.twins.contains(&model.table.id) {
            ClosedTo::Callers
        } else {
            ClosedTo::Nobody
        };
        model.closed.max(own)
    }

    /// In the order of their names.
    pub fn groups(&self) -> impl Iterator<Item = &Arc<Group>> + Clone {
        self.layers().flat_map(|layer| &layer.groups)
    }

    pub fn named(&self, name: &Name) -> Option<&Arc<Group>> {
        let layer = if name.tenant.is_some() { &self.own } else { &self.shared.layer };
        layer.group(&name.identifier).filter(|group| group.name == *name)
    }

    /// The group that a call means by `identifier`.
    pub fn group(&self, identifier: &str) -> Option<&Arc<Group>> {
        self.group_for(Origin::Runtime, identifier)
    }

    /// The group that a record of this origin means by `identifier`.
    pub fn group_for(&self, origin: Origin, identifier: &str) -> Option<&Arc<Group>> {
        let (own, shared) = (self.own.group(identifier), self.shared.layer.group(identifier));
        crate::policy::compile::meant(own, shared, origin, |group| group.origin)
    }

    /// Whether it is the group that the application's code means by its identifier.
    pub fn answers_to_its_name(&self, group: &Group) -> bool {
        let meant = self.group_for(Origin::File, &group.name.identifier);
        group.state == GroupState::Sound && meant.is_some_and(|it| it.name == group.name)
    }

    /// The tenant's own, else the shared one.
    pub fn tag(&self, identifier: &str) -> Option<&Name> {
        self.own.tag(identifier).or_else(|| self.shared.layer.tag(identifier))
    }

    pub fn has_tag(&self, name: &Name) -> bool {
        self.layers().any(|layer| layer.tag(&name.identifier) == Some(name))
    }

    /// What a group says about a table.
    pub fn grants<'a>(
        &'a self,
        table: TableId,
        group: &'a Group,
    ) -> impl Iterator<Item = &'a Grant> {
        let open = group.state == GroupState::Sound && !group.closed.contains(&table);
        let access = self.layers().filter(move |_| open).flat_map(move |layer| {
            keyed(&layer.access, |(its, name)| (*its, name).cmp(&(table, &group.name)))
        });
        let stated = keyed(&group.grants, |its| its.cmp(&table)).iter().map(|(_, grant)| grant);
        stated.chain(access.map(|(_, grant)| grant))
    }

    /// What any group says about a table.
    pub fn all_grants(&self, table: TableId) -> impl Iterator<Item = &Grant> {
        self.groups().flat_map(move |group| self.grants(table, group))
    }

    pub fn rules(&self, table: TableId) -> impl Iterator<Item = &RecordRule> + Clone {
        let all = self.layers().flat_map(move |layer| keyed(&layer.rules, |its| its.cmp(&table)));
        all.map(|(_, rule)| rule)
    }

    pub fn locks(&self, table: TableId) -> impl Iterator<Item = &FieldLock> + Clone {
        let all = self.layers().flat_map(move |layer| keyed(layer.locks(), |its| its.cmp(&table)));
        all.map(|(_, lock)| lock)
    }

    pub fn field_rules(&self, table: TableId) -> impl Iterator<Item = &FieldRule> + Clone {
        let all = self.layers().flat_map(move |it| keyed(it.field_rules(), |its| its.cmp(&table)));
        all.map(|(_, rule)| rule)
    }

    /// Those of a table's rules, field rules and locks.
    pub fn conditions(&self, table: TableId) -> impl Iterator<Item = &Condition> {
        let rules = self.rules(table).map(|it| &it.condition);
        let field_rules = self.field_rules(table).map(|it| &it.condition);
        rules.chain(field_rules).chain(self.locks(table).map(|it| &it.when))
    }
}

impl std::ops::Deref for Compiled {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}
