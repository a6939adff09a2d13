//! A policy after validation: every name resolved, every rule typed.

mod layers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
pub(crate) use layers::{Compiled, Layer, Shared};
use rowguard_entity::Origin;

use super::{FieldAccess, Flags, Level, Mechanism, ShareAccess, Tier};
use crate::base::digest::Digest;
use crate::rule::{Condition, Way};
use crate::schema::{Column, Scalar, Table, TableId};
use crate::{Id, Ops};

/// The one group of an anonymous caller.
pub(crate) const PUBLIC_GROUP: &str = "core_public";
/// The group that may use the administration API.
pub(crate) const ADMIN_GROUP: &str = "core_admin";
/// The category in which a user holds at most one group.
pub(crate) const USER_TYPE: &str = "User Type";

/// Names a group, a template or a tag. Two tenants may use the same identifier.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name {
    /// The owning tenant's identifier, which has no `:` in it.
    pub tenant: Option<String>,
    pub identifier: String,
}

#[derive(Debug)]
pub(crate) struct Group {
    pub name: Name,
    /// The record's `name`, for people.
    pub title: String,
    pub category: Option<String>,
    pub exclusive: bool,
    pub holders_only: bool,
    pub origin: Origin,
    pub state: GroupState,
    /// Every group that this one implies, directly or not, in order.
    pub implied: Box<[Name]>,
    pub holdings: Arc<Holdings>,
    /// `None` where the group says nothing. `west/*` is already spelt out.
    pub tag_scopes: Option<BTreeSet<Name>>,
    /// Of all in it that a plan can depend on.
    pub digest: Digest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum GroupState {
    Sound,
    /// The files have dropped it, and other records still name it. It grants nothing.
    Retired,
    /// What it implies is not known, and might narrow. Its holders are denied everything.
    Broken,
}

/// What a group's `features` and `access_rights` come to. Groups that state the same share one.
#[derive(Debug, Default)]
pub(crate) struct Holdings {
    /// With all that they depend on.
    pub features: Features,
    /// By resource name, or `"*"`.
    pub rights: Entries,
    /// At most one for each table, in their order.
    pub grants: Vec<(TableId, Grant)>,
    /// The tables whose limits no longer fit them. No access opens these to the group.
    pub closed: BTreeSet<TableId>,
    /// Of what was stated.
    pub digest: Digest,
}

/// Sorted by name. A `BTreeMap` would take a kilobyte for the first, in every tenant.
#[derive(Debug, Default)]
pub(crate) struct Entries(Box<[(String, Rights)]>);

/// Feature identifiers. `*` among them stands for every feature.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(pub BTreeSet<String>);

/// One entry of a group's `access_rights`, as written. [`Grant`] has what it means for a table.
#[derive(Debug, Default)]
pub(crate) struct Rights {
    /// Held on this resource only, with all that they depend on.
    pub features: Features,
    pub methods: Ops,
    pub filters: BTreeMap<String, Vec<serde_json::Value>>,
}

#[derive(Debug)]
pub(crate) struct Model {
    pub table: Arc<Table>,
    /// Its name in `access_rights` and features.
    pub resource: String,
    /// Never empty.
    pub mechanisms: BTreeSet<Mechanism>,
    pub tenant_field: Option<Arc<Column>>,
    /// Only with a `tenant_field`.
    pub shared_rows: bool,
    pub check_references: bool,
    pub owner_field: Option<Arc<Column>>,
    pub scope_field: Option<Arc<Column>>,
    pub public_field: Option<Arc<Column>>,
    pub public_needs_scope: bool,
    /// Only with a one-column key that [`key_column`](crate::schema::links::key_column) accepts.
    pub taggable: bool,
    /// Only with such a key too.
    pub shareable: bool,
    /// Has all four operations.
    pub minimum_level: BTreeMap<crate::Op, Level>,
    /// Present exactly where `mechanisms` has `projects`.
    pub project: Option<ProjectPath>,
    pub document: bool,
    /// Never a column of the key.
    pub personal_info: Vec<Arc<Column>>,
    /// By column name.
    pub masks: BTreeMap<String, Scalar>,
    pub license: Option<String>,
    /// By column name. Never a column of the key.
    pub field_licenses: BTreeMap<String, String>,
    /// The rows that the paths of a tenant's own rules see. `None` where that is not known.
    pub wall: Option<Condition>,
    pub closed: ClosedTo,
}

/// To whom a table is closed because what protects it no longer fits the schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClosedTo {
    Nobody,
    Callers,
    /// Elevated code too, since licences bind it and it keeps links up to date.
    All,
}

/// One statement by a group about one table: a `ModelAccess`, or its entry in `access_rights`
/// (the one that names the resource; else the `"*"` entry and the group's features).
#[derive(Clone, Debug)]
pub(crate) struct Grant {
    /// A phrase such as "access `staff_task`", "methods of `*`" or "feature `ticket.view`".
    pub label: String,
    pub ops: Ops,
    /// The entry's filters ANDed, or `None` where it states none.
    pub filter: Option<Condition>,
    /// `full_filter_access`.
    pub all_rows: bool,
    /// By column name. A column of the key is never `none`.
    pub fields: BTreeMap<String, FieldAccess>,
    /// The columns that may be read-only ones, renamed. Among `fields` they could widen reads.
    pub frozen: Box<[String]>,
    /// It would hide a column that the table does not have, as `*` can.
    pub hides_absent: bool,
    /// `full_attribute_access`.
    pub all_fields: bool,
    /// The limits of `*` on a table that it does not open. Alone they would widen other groups'.
    pub only_beside_a_grant: bool,
}

impl Grant {
    pub fn states_limits(&self) -> bool {
        self.filter.is_some() || !self.fields.is_empty()
    }
}

#[derive(Debug)]
pub(crate) struct RecordRule {
    pub identifier: String,
    /// It holds for this tenant's callers only.
    pub tenant: Option<String>,
    /// Empty for a global rule.
    pub groups: BTreeSet<Name>,
    pub ops: Ops,
    pub check_new_row: bool,
    /// What it says could not be compiled, and no row meets it.
    pub shut: bool,
    /// Labelled with the rule and its message.
    pub condition: Condition,
}

/// One layer's field rules and locks, each sorted by table.
#[derive(Debug)]
pub(crate) struct FieldLimits {
    pub rules: Box<[(TableId, FieldRule)]>,
    pub locks: Box<[(TableId, FieldLock)]>,
}

#[derive(Debug)]
pub(crate) struct FieldRule {
    pub identifier: String,
    /// It holds for this tenant's callers only.
    pub tenant: Option<String>,
    /// Empty for a global rule.
    pub groups: BTreeSet<Name>,
    /// By name. One that is in the key is not hidden.
    pub fields: Vec<String>,
    /// The rows in which they show. Labelled with the rule.
    pub condition: Condition,
}

#[derive(Debug)]
pub(crate) struct FieldLock {
    pub identifier: String,
    /// It holds for this tenant's callers only.
    pub tenant: Option<String>,
    /// By name.
    pub fields: Vec<String>,
    pub when: Condition,
}

/// How a row leads to its project's id.
#[derive(Debug)]
pub(crate) struct ProjectPath {
    /// Each leads to a parent.
    pub steps: Vec<Way>,
    /// The column that holds the id, in the last table reached. Its type is one that links accept.
    pub column: Arc<Column>,
}

/// What a project id refers to.
#[derive(Debug)]
pub(crate) struct Projects {
    /// The projects' own table: the model whose `project_field` is its own key and no foreign
    /// key, else the table that the `project_field`s point at. `None` where there is neither.
    pub table: Option<Arc<Table>>,
    /// A column of the ids' type.
    pub key: Arc<Column>,
}

#[derive(Debug)]
pub(crate) struct Tenant {
    pub identifier: String,
    pub id: Id,
    pub partner: Option<String>,
    /// The files have dropped it, and it still has records. Its callers are denied everything.
    pub retired: bool,
}

/// What is known about a user, from a `User` record or from the application.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub id: Id,
    /// The `User` record's, where there is one.
    pub identifier: Option<String>,
    /// Who last wrote their assignments.
    pub origin: Origin,
    /// Their record names a tenant that is gone, and with it any rules that narrowed them.
    pub orphaned: bool,
    pub active: bool,
    /// From `groups` and from `data_access`.
    pub assignments: Vec<Assignment>,
    pub level: Level,
    pub scopes: Vec<Id>,
    pub role: Option<String>,
    /// The tenant's `id`, not its identifier.
    pub tenant: Option<Id>,
    pub tier: Tier,
    pub partner: Option<String>,
    pub companies: Vec<Id>,
    pub contact_id: Option<Id>,
    pub attributes: BTreeMap<String, serde_json::Value>,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    /// An identifier, which [`Compiled::group_for`] looks up.
    pub group: String,
    pub valid_from: Option<DateTime<Utc>>,
    pub valid_until: Option<DateTime<Utc>>,
}

impl Assignment {
    pub fn holds_at(&self, moment: DateTime<Utc>) -> bool {
        self.valid_from.is_none_or(|from| from <= moment)
            && self.valid_until.is_none_or(|until| moment < until)
    }
}

/// A fact about one row, from a `RowTag`, `RowShare` or `ProjectMember` record.
#[derive(Clone, Debug)]
pub(crate) enum RowFact {
    Tag { table: Arc<Table>, row: Scalar, tag: Name },
    Share { table: Arc<Table>, row: Scalar, grantee: Grantee, access: ShareAccess },
    Member { project: Scalar, user: Id, flags: Flags },
}

/// Who a row is shared with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Grantee {
    User(Id),
    Group(Name),
}

/// The `model` of every membership and invite link. There is one set of projects, whether or not
/// a table holds them.
pub(crate) const PROJECT_MODEL: &str = "project";

impl Name {
    pub fn new(tenant: Option<&str>, identifier: &str) -> Name {
        Name { tenant: tenant.map(str::to_owned), identifier: identifier.to_owned() }
    }

    /// The form that a link stores: `acme:west`, or `:west` with no tenant.
    pub fn key(&self) -> String {
        format!("{}:{}", self.tenant.as_deref().unwrap_or_default(), self.identifier)
    }

    pub fn from_key(key: &str) -> Option<Name> {
        let (tenant, identifier) = key.split_once(':')?;
        Some(Name::new(Some(tenant).filter(|tenant| !tenant.is_empty()), identifier))
    }
}

impl Grantee {
    /// The form that a link stores.
    pub fn key(&self) -> String {
        match self {
            Grantee::User(id) => format!("user:{id}"),
            Grantee::Group(name) => format!("group:{}", name.key()),
        }
    }

    pub fn from_key(key: &str) -> Option<Grantee> {
        match key.split_once(':')? {
            ("user", id) => Some(Grantee::User(id.into())),
            ("group", name) => Name::from_key(name).map(Grantee::Group),
            _ => None,
        }
    }
}

impl Entries {
    pub fn get(&self, resource: &str) -> Option<&Rights> {
        let found = self.0.binary_search_by(|(name, _)| name.as_str().cmp(resource));
        self.0.get(found.ok()?).map(|(_, rights)| rights)
    }

    pub fn iter(&self) -> impl Iterator<Item = &(String, Rights)> {
        self.0.iter()
    }

    pub fn keys(&self) -> impl Iterator<Item = &String> {
        self.iter().map(|(name, _)| name)
    }

    pub fn values(&self) -> impl Iterator<Item = &Rights> {
        self.iter().map(|(_, rights)| rights)
    }
}

impl From<BTreeMap<String, Rights>> for Entries {
    fn from(entries: BTreeMap<String, Rights>) -> Self {
        Entries(entries.into_iter().collect())
    }
}

impl Features {
    pub fn contains(&self, feature: &str) -> bool {
        self.0.contains(feature) || self.0.contains("*")
    }
}

impl Group {
    /// Its own name and those that it implies.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        std::iter::once(&self.name).chain(&self.implied)
    }
}

impl std::ops::Deref for Group {
    type Target = Holdings;

    fn deref(&self) -> &Holdings {
        &self.holdings
    }
}
