//! Users and their tenants.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::fields::{Reference, moment, or_empty, references_or_empty, setters, unset, yes};
use crate::Id;
use crate::policy::{Level, Tier};

/// Someone who can be a principal. Passwords and login stay with the application.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct User {
    /// What other records call them. It is unique across tenants.
    pub identifier: String,
    /// The application's key for them: `uid` in rules. In a policy file the default is `identifier`.
    pub id: Id,
    /// Their name.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// Their e-mail address.
    #[serde(default, skip_serializing_if = "unset")]
    pub email: Option<String>,
    /// An inactive user is denied everything.
    #[serde(default = "yes")]
    pub active: bool,
    /// The groups that they hold with no dates.
    #[serde(default, deserialize_with = "references_or_empty", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub groups: Vec<String>,
    /// The groups that they hold for a time.
    #[serde(default, deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub data_access: Vec<DataAccess>,
    /// Their level. The default is `simpleuser`.
    #[serde(default, skip_serializing_if = "unset")]
    pub level: Level,
    /// The scopes that they hold.
    #[serde(default, deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub scopes: Vec<Id>,
    /// The role that gives their memberships' omitted flags.
    #[serde(default, skip_serializing_if = "unset")]
    pub role: Option<String>,
    /// Their tenant's identifier.
    #[serde(default, skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// Which tenants they reach. The default is their own.
    #[serde(default, skip_serializing_if = "unset")]
    pub tier: Tier,
    /// The partner whose tenants the `partner` tier reaches.
    #[serde(default, skip_serializing_if = "unset")]
    pub partner: Option<String>,
    /// Their companies: `cids` in rules.
    #[serde(default, deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub companies: Vec<Id>,
    /// Their contact: `contact_id` in rules.
    #[serde(default, skip_serializing_if = "unset")]
    pub contact_id: Option<Id>,
    /// Further values: `user.<name>` in rules.
    #[serde(default, deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub attributes: BTreeMap<String, Json>,
}

impl User {
    /// An active user with no groups, whose id is their identifier.
    pub fn new(identifier: impl Into<String>) -> Self {
        let identifier = identifier.into();
        User {
            id: Id::from(&identifier),
            identifier,
            name: None,
            email: None,
            active: true,
            groups: Vec::new(),
            data_access: Vec::new(),
            level: Level::default(),
            scopes: Vec::new(),
            role: None,
            tenant: None,
            tier: Tier::default(),
            partner: None,
            companies: Vec::new(),
            contact_id: None,
            attributes: BTreeMap::new(),
        }
    }

    setters! {
        from id: Id,
        from name: String,
        from email: String,
        value active: bool,
        list groups: String,
        list data_access: DataAccess,
        value level: Level,
        list scopes: Id,
        from role: String,
        from tenant: String,
        value tier: Tier,
        from partner: String,
        list companies: Id,
        from contact_id: Id,
    }

    /// Sets the value that rules read as `user.<name>`.
    #[must_use]
    pub fn attribute(mut self, name: impl Into<String>, value: impl Into<Json>) -> Self {
        self.attributes.insert(name.into(), value.into());
        self
    }
}

/// A group that a user holds while `valid_from <= now < valid_until`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DataAccess {
    /// The group's identifier.
    pub group: String,
    /// When it starts. A date alone is its midnight, and a time with no offset is UTC.
    #[serde(default, deserialize_with = "moment", skip_serializing_if = "unset")]
    #[schemars(with = "Option<String>")]
    pub valid_from: Option<DateTime<Utc>>,
    /// When it lapses. A date alone is its midnight, so that day is not included.
    #[serde(default, deserialize_with = "moment", skip_serializing_if = "unset")]
    #[schemars(with = "Option<String>")]
    pub valid_until: Option<DateTime<Utc>>,
}

impl DataAccess {
    /// An assignment with no start and no end.
    pub fn new(group: impl Into<String>) -> Self {
        DataAccess { group: group.into(), valid_from: None, valid_until: None }
    }

    setters! {
        from valid_from: DateTime<Utc>,
        from valid_until: DateTime<Utc>,
    }
}

/// An organisation whose rows, groups and users are walled off from the others'.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tenant {
    /// What other records call it. It has no `:` in it.
    pub identifier: String,
    /// What tenant columns hold. In a policy file the default is `identifier`.
    pub id: Id,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// The partner whose users of the `partner` tier reach it.
    #[serde(default, skip_serializing_if = "unset")]
    pub partner: Option<String>,
}

impl Tenant {
    /// A tenant with no partner.
    pub fn new(identifier: impl Into<String>, id: impl Into<Id>) -> Self {
        Tenant { identifier: identifier.into(), id: id.into(), name: None, partner: None }
    }

    setters! {
        from name: String,
        from partner: String,
    }
}
