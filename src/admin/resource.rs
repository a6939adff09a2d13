//! What can be administered, and which groups may.

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Op;
use crate::policy::compiled::{ADMIN_GROUP, Group};
use crate::policy::{self, Kind, Level, Record};
use crate::principal::Shape;

/// Something that is administered. Its features are `<resource>.<action>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resource {
    /// `access_groups`.
    Groups,
    /// `access_group_templates`.
    Templates,
    /// `model_access`.
    ModelAccess,
    /// `record_rules`, which field rules are administered under too.
    RecordRules,
    /// `field_locks`.
    FieldLocks,
    /// `tags`.
    Tags,
    /// `users`, with their assignments.
    Users,
    /// `tenants`.
    Tenants,
    /// `audit`, which can only be listed.
    Audit,
}

/// What is done to a [`Resource`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// Reading a page.
    List,
    /// Reading one record.
    View,
    /// Adding a record.
    Create,
    /// Replacing a record, and assigning.
    Update,
    /// Removing a record.
    Delete,
}

impl Resource {
    /// Every resource.
    pub const ALL: &[Resource] = &[
        Resource::Groups,
        Resource::Templates,
        Resource::ModelAccess,
        Resource::RecordRules,
        Resource::FieldLocks,
        Resource::Tags,
        Resource::Users,
        Resource::Tenants,
        Resource::Audit,
    ];

    /// Its name in features and in `access_rights`.
    pub fn as_str(self) -> &'static str {
        match self {
            Resource::Groups => "access_groups",
            Resource::Templates => "access_group_templates",
            Resource::ModelAccess => "model_access",
            Resource::RecordRules => "record_rules",
            Resource::FieldLocks => "field_locks",
            Resource::Tags => "tags",
            Resource::Users => "users",
            Resource::Tenants => "tenants",
            Resource::Audit => "audit",
        }
    }
}

impl Action {
    /// Every action.
    pub const ALL: &[Action] =
        &[Action::List, Action::View, Action::Create, Action::Update, Action::Delete];

    /// The last part of its feature.
    pub fn as_str(self) -> &'static str {
        match self {
            Action::List => "list",
            Action::View => "view",
            Action::Create => "create",
            Action::Update => "update",
            Action::Delete => "delete",
        }
    }

    fn op(self) -> Op {
        match self {
            Action::List | Action::View => Op::Read,
            Action::Create => Op::Create,
            Action::Update => Op::Update,
            Action::Delete => Op::Delete,
        }
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A type of record that [`Admin`](super::Admin) lists, reads, creates, updates and deletes.
pub trait Managed:
    sealed::FromRecord + Into<Record> + Clone + Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// Its `data_type`.
    const KIND: Kind;
    /// The resource whose features govern it.
    const RESOURCE: Resource;
}

mod sealed {
    pub trait FromRecord: Sized {
        fn from_record(record: crate::policy::Record) -> Option<Self>;
    }
}

macro_rules! managed {
    ($($record:ident: $resource:ident),* $(,)?) => {$(
        impl Managed for policy::$record {
            const KIND: Kind = Kind::$record;
            const RESOURCE: Resource = Resource::$resource;
        }

        impl sealed::FromRecord for policy::$record {
            fn from_record(record: Record) -> Option<Self> {
                if let Record::$record(record) = record { Some(record) } else { None }
            }
        }
    )*};
}

managed! {
    Group: Groups,
    AccessGroupTemplate: Templates,
    ModelAccess: ModelAccess,
    RecordRule: RecordRules,
    FieldRule: RecordRules,
    FieldLock: FieldLocks,
    Tag: Tags,
    User: Users,
    Tenant: Tenants,
}

/// Whether a feature is held everywhere or, given a resource, at least there.
pub(super) fn has_feature(shape: &Shape, feature: &str, resource: Option<&str>) -> bool {
    shape.level == Level::Superuser
        || shape.held().any(|group| {
            let entry = resource.and_then(|name| group.rights.get(name).or(group.rights.get("*")));
            group.features.contains(feature)
                || entry.is_some_and(|it| it.features.contains(feature))
        })
}

pub(super) fn is_core_admin(shape: &Shape) -> bool {
    shape.groups.iter().any(|name| name.tenant.is_none() && name.identifier == ADMIN_GROUP)
}

/// Whether a caller of this shape has the right to a kind of call.
///
/// Methods count only in an entry that can mean nothing else. Those of `"*"`, or of a table
/// that is called `users`, were written for the application's rows.
pub(super) fn administers(shape: &Shape, action: Action, resource: Resource) -> bool {
    let name = resource.as_str();
    let is_table = || shape.policy.models.values().any(|model| model.resource == name);
    let has_method =
        |group: &Group| group.rights.get(name).is_some_and(|it| it.methods.contains(action.op()));
    is_core_admin(shape)
        || has_feature(shape, &format!("{resource}.{action}"), Some(name))
        || (shape.held().any(has_method) && !is_table())
}
