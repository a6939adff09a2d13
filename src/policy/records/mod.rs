//! The records that a policy is made of.

mod access;
mod fields;
mod group;
mod model;
mod project;
mod relation;
mod row;
mod user;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use access::{FieldLock, FieldRule, ModelAccess, RecordRule};
pub use group::{AccessGroupTemplate, AccessRights, Feature, Group, Method, Tag};
pub use model::{MinimumLevel, Model};
pub use project::{ProjectMember, Role};
pub use relation::Relation;
pub use row::{RowShare, RowTag};
pub use user::{DataAccess, Tenant, User};

macro_rules! records {
    ($($name:ident),* $(,)?) => {
        /// One statement in a policy.
        ///
        /// It serializes as an object whose `data_type` names the variant, and deserializes as
        /// it is read from a policy file: unknown and repeated keys are refused, and an
        /// `AccessGroup` becomes a [`Group`].
        #[derive(Clone, Debug, PartialEq, Serialize, schemars::JsonSchema)]
        #[serde(tag = "data_type")]
        #[non_exhaustive]
        pub enum Record {
            $(#[doc = concat!("See [`", stringify!($name), "`].")] $name($name),)*
        }

        /// Which type of record something is.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = concat!("See [`", stringify!($name), "`].")] $name,)*
        }

        impl Record {
            /// Which type of record it is.
            pub fn kind(&self) -> Kind {
                match self {
                    $(Record::$name(_) => Kind::$name,)*
                }
            }
        }

        impl Kind {
            /// Every kind.
            pub const ALL: &[Kind] = &[$(Kind::$name),*];

            /// Its `data_type`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Kind::$name => stringify!($name),)*
                }
            }

            /// Reads the keys of a record of this kind, `data_type` left out.
            pub(super) fn read<'de, D: serde::Deserializer<'de>>(self, keys: D) -> Result<Record, D::Error> {
                match self {
                    $(Kind::$name => $name::deserialize(keys).map(Record::$name),)*
                }
            }

            /// Describes the keys that [`Kind::read`] takes.
            pub(super) fn schema(self, generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                match self {
                    $(Kind::$name => <$name as schemars::JsonSchema>::json_schema(generator),)*
                }
            }
        }

        $(impl From<$name> for Record {
            fn from(record: $name) -> Self {
                Record::$name(record)
            }
        })*
    };
}

records! {
    Tenant, Model, Feature, Tag, Role, AccessGroupTemplate, Group, ModelAccess, RecordRule,
    FieldLock, User, ProjectMember, RowTag, RowShare, Relation, FieldRule,
}

/// What tells a record from every other in a policy.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct RecordKey {
    /// The record's type.
    pub kind: Kind,
    /// The tenant within which the identifier is unique. A user's is unique across tenants.
    pub tenant: Option<String>,
    /// The record's `identifier`; a model's `model`; or, for a relation or a fact, its parts joined by `/`.
    pub identifier: String,
}

impl Kind {
    /// Whether its records are about single rows. They are stored as links.
    pub(crate) fn is_fact(self) -> bool {
        matches!(self, Kind::RowTag | Kind::RowShare | Kind::ProjectMember)
    }
}

impl RecordKey {
    /// The key of the record with this type, tenant and identifier.
    pub fn new(kind: Kind, tenant: Option<&str>, identifier: impl Into<String>) -> Self {
        RecordKey { kind, tenant: tenant.map(str::to_owned), identifier: identifier.into() }
    }
}

impl Record {
    /// What tells it from every other record.
    pub fn key(&self) -> RecordKey {
        let identifier = match self {
            Record::Tenant(Tenant { identifier, .. })
            | Record::Model(Model { model: identifier, .. })
            | Record::Feature(Feature { identifier, .. })
            | Record::Tag(Tag { identifier, .. })
            | Record::Role(Role { identifier, .. })
            | Record::AccessGroupTemplate(AccessGroupTemplate { identifier, .. })
            | Record::Group(Group { identifier, .. })
            | Record::ModelAccess(ModelAccess { identifier, .. })
            | Record::RecordRule(RecordRule { identifier, .. })
            | Record::FieldRule(FieldRule { identifier, .. })
            | Record::FieldLock(FieldLock { identifier, .. })
            | Record::User(User { identifier, .. }) => identifier.clone(),
            Record::Relation(relation) => join(&[&relation.model, &relation.name]),
            Record::ProjectMember(member) => join(&[&member.project_id.to_string(), &member.user]),
            Record::RowTag(tag) => join(&[&tag.model, &tag.row.to_string(), &tag.tag]),
            Record::RowShare(share) => {
                let (kind, grantee) = match &share.user {
                    Some(user) => ("user", user.as_str()),
                    None => ("group", share.group.as_deref().unwrap_or_default()),
                };
                join(&[&share.model, &share.row.to_string(), kind, grantee])
            }
        };
        let tenant = self.tenant().filter(|_| self.kind() != Kind::User);
        RecordKey::new(self.kind(), tenant, identifier)
    }

    /// The groups and tags that it names, where it is not a fact about a row.
    pub(crate) fn references(&self) -> Vec<(Kind, &str)> {
        let (groups, tags): (Vec<&String>, Vec<&String>) = match self {
            Record::User(user) => (
                user.groups.iter().chain(user.data_access.iter().map(|it| &it.group)).collect(),
                vec![],
            ),
            Record::Group(group) => {
                (group.implied_groups.iter().collect(), group.tag_scopes.iter().flatten().collect())
            }
            Record::ModelAccess(access) => (vec![&access.group], vec![]),
            Record::Tag(tag) => (vec![], tag.parent.iter().collect()),
            other => (other.bound_groups().iter().collect(), vec![]),
        };
        let tags = tags.into_iter().map(|it| (Kind::Tag, it.strip_suffix("/*").unwrap_or(it)));
        groups.into_iter().map(|it| (Kind::Group, it.as_str())).chain(tags).collect()
    }

    /// The groups that it applies to, if it is a record rule or a field rule.
    pub(crate) fn bound_groups(&self) -> &[String] {
        match self {
            Record::RecordRule(RecordRule { groups, .. })
            | Record::FieldRule(FieldRule { groups, .. }) => groups,
            _ => &[],
        }
    }

    /// The identifier of the tenant that it belongs to.
    pub fn tenant(&self) -> Option<&str> {
        match self {
            Record::Tag(Tag { tenant, .. })
            | Record::AccessGroupTemplate(AccessGroupTemplate { tenant, .. })
            | Record::Group(Group { tenant, .. })
            | Record::ModelAccess(ModelAccess { tenant, .. })
            | Record::RecordRule(RecordRule { tenant, .. })
            | Record::FieldRule(FieldRule { tenant, .. })
            | Record::FieldLock(FieldLock { tenant, .. })
            | Record::User(User { tenant, .. })
            | Record::RowTag(RowTag { tenant, .. })
            | Record::RowShare(RowShare { tenant, .. }) => tenant.as_deref(),
            Record::Tenant(_)
            | Record::Model(_)
            | Record::Relation(_)
            | Record::Feature(_)
            | Record::Role(_)
            | Record::ProjectMember(_) => None,
        }
    }
}

/// Escapes the separator, so that different parts never make the same key.
fn join(parts: &[&str]) -> String {
    let escape = |part: &&str| part.replace('%', "%25").replace('/', "%2F");
    parts.iter().map(escape).collect::<Vec<_>>().join("/")
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for RecordKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} `{}`", self.kind, self.identifier)?;
        self.tenant.iter().try_for_each(|tenant| write!(f, " of tenant `{tenant}`"))
    }
}
