//! Groups, and the records that describe what they hold.

use std::borrow::Cow;
use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;

use super::fields::{
    Reference, filters, or_empty, references, references_or_empty, setters, stated, unset,
};
use crate::Op;
use crate::policy::FieldAccess;

/// A set of rights that users can hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Group {
    /// What other records call it.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// What it is for.
    #[serde(default, skip_serializing_if = "unset")]
    pub description: Option<String>,
    /// The heading that it is listed under.
    #[serde(default, skip_serializing_if = "unset")]
    pub category: Option<String>,
    /// Whether assigning it unlinks the others of its category. The default is true.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub exclusive: Option<bool>,
    /// Whether only its holders, and those of `core_admin` or the feature `*`, may give it. A group
    /// that grants nothing is always so.
    #[serde(default, skip_serializing_if = "unset")]
    pub holders_only: bool,
    /// The groups that come with it.
    #[serde(default, deserialize_with = "references_or_empty", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub implied_groups: Vec<String>,
    /// The tenant that owns it. With none, every tenant can use it.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// The template that gives it `features` and `access_rights` where it states none.
    #[serde(default, skip_serializing_if = "unset")]
    pub template: Option<String>,
    /// The template's name. rowguard fills it in.
    #[serde(default, skip_serializing_if = "unset")]
    pub template_name: Option<String>,
    /// The features that it holds on every resource. `*` is every feature.
    #[serde(default, deserialize_with = "references", skip_serializing_if = "unset")]
    #[schemars(with = "Option<Vec<Reference>>")]
    pub features: Option<Vec<String>>,
    /// Its rights by resource name. The entry `*` is for the resources that no entry names.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub access_rights: Option<BTreeMap<String, AccessRights>>,
    /// The tags of which a row needs one. `west/*` adds descendants; an empty list lifts the limit.
    #[serde(default, deserialize_with = "references", skip_serializing_if = "unset")]
    #[schemars(with = "Option<Vec<Reference>>")]
    pub tag_scopes: Option<Vec<String>>,
}

impl Group {
    /// A group that grants nothing.
    pub fn new(identifier: impl Into<String>) -> Self {
        Group {
            identifier: identifier.into(),
            name: None,
            description: None,
            category: None,
            exclusive: None,
            holders_only: false,
            implied_groups: Vec::new(),
            tenant: None,
            template: None,
            template_name: None,
            features: None,
            access_rights: None,
            tag_scopes: None,
        }
    }

    setters! {
        from name: String,
        from description: String,
        from category: String,
        value exclusive: bool,
        value holders_only: bool,
        list implied_groups: String,
        from tenant: String,
        from template: String,
        list features: String,
        list tag_scopes: String,
    }

    /// Sets the entry of `access_rights` for one resource, or for `*`.
    #[must_use]
    pub fn rights(mut self, resource: impl Into<String>, rights: AccessRights) -> Self {
        self.access_rights.get_or_insert_default().insert(resource.into(), rights);
        self
    }
}

/// Rights that a new group can start from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct AccessGroupTemplate {
    /// What groups call it. In a policy file the default is `name`.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// What it is for.
    #[serde(default, skip_serializing_if = "unset")]
    pub description: Option<String>,
    /// The tenant that owns it. With none, every tenant can use it.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// The features that a group copies.
    #[serde(default, deserialize_with = "references_or_empty", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub features: Vec<String>,
    /// The rights that a group copies.
    #[serde(default, deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub access_rights: BTreeMap<String, AccessRights>,
}

impl AccessGroupTemplate {
    /// A template that grants nothing.
    pub fn new(identifier: impl Into<String>) -> Self {
        AccessGroupTemplate {
            identifier: identifier.into(),
            name: None,
            description: None,
            tenant: None,
            features: Vec::new(),
            access_rights: BTreeMap::new(),
        }
    }

    setters! {
        from name: String,
        from description: String,
        from tenant: String,
        list features: String,
    }

    /// Sets the entry of `access_rights` for one resource, or for `*`.
    #[must_use]
    pub fn rights(mut self, resource: impl Into<String>, rights: AccessRights) -> Self {
        self.access_rights.insert(resource.into(), rights);
        self
    }
}

/// What a group may do with one resource.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AccessRights {
    /// The operations that it grants.
    #[serde(deserialize_with = "or_empty", skip_serializing_if = "unset")]
    pub methods: Vec<Method>,
    /// What it may do with each field. A field that is not listed is unrestricted.
    #[serde(skip_serializing_if = "unset")]
    pub attribute_access: BTreeMap<String, FieldAccess>,
    /// Whether it lifts every group's `attribute_access`.
    #[serde(skip_serializing_if = "unset")]
    pub full_attribute_access: bool,
    /// For each field, the values of which a row must have one.
    #[serde(deserialize_with = "filters", skip_serializing_if = "unset")]
    #[schemars(with = "BTreeMap<String, Json>")]
    pub filters: BTreeMap<String, Vec<Json>>,
    /// Whether it lifts every group's `filters`.
    #[serde(skip_serializing_if = "unset")]
    pub full_filter_access: bool,
    /// The features that it holds on this resource only.
    #[serde(deserialize_with = "references_or_empty", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub features: Vec<String>,
}

impl AccessRights {
    /// An entry that grants nothing.
    pub fn new() -> Self {
        AccessRights::default()
    }

    setters! {
        list methods: Method,
        value full_attribute_access: bool,
        value full_filter_access: bool,
        list features: String,
    }

    /// Sets one field's `attribute_access`.
    #[must_use]
    pub fn field(mut self, field: impl Into<String>, access: FieldAccess) -> Self {
        self.attribute_access.insert(field.into(), access);
        self
    }

    /// Limits the rows to those where `field` has one of `values`.
    #[must_use]
    pub fn filter(
        mut self,
        field: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<Json>>,
    ) -> Self {
        self.filters.insert(field.into(), values.into_iter().map(Into::into).collect());
        self
    }
}

/// An operation, by the name of its HTTP method. A file may write it in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Method {
    /// Read.
    Get,
    /// Create.
    Post,
    /// Update.
    Put,
    /// Update.
    Patch,
    /// Delete.
    Delete,
}

impl Method {
    /// Every method.
    pub const ALL: &[Method] =
        &[Method::Get, Method::Post, Method::Put, Method::Patch, Method::Delete];
    const NAMES: &[&str] = &["GET", "POST", "PUT", "PATCH", "DELETE"];

    /// The operation that it grants.
    pub fn op(self) -> Op {
        match self {
            Method::Get => Op::Read,
            Method::Post => Op::Create,
            Method::Put | Method::Patch => Op::Update,
            Method::Delete => Op::Delete,
        }
    }
}

impl From<Op> for Method {
    fn from(op: Op) -> Self {
        match op {
            Op::Read => Method::Get,
            Op::Create => Method::Post,
            Op::Update => Method::Patch,
            Op::Delete => Method::Delete,
        }
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?;
        std::iter::zip(Method::NAMES, Method::ALL)
            .find_map(|(name, method)| name.eq_ignore_ascii_case(&word).then_some(*method))
            .ok_or_else(|| D::Error::unknown_variant(&word, Method::NAMES))
    }
}

impl JsonSchema for Method {
    fn schema_name() -> Cow<'static, str> {
        "Method".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let any_case: Vec<String> = Method::NAMES
            .iter()
            .map(|name| name.chars().map(|c| format!("[{c}{}]", c.to_ascii_lowercase())).collect())
            .collect();
        let pattern = format!("^({})$", any_case.join("|"));
        schemars::json_schema!({
            "type": "string",
            "anyOf": [{ "enum": Method::NAMES }, { "pattern": pattern }],
        })
    }
}

/// Declares a feature. Once a policy declares one, it must declare all that it uses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Feature {
    /// What groups call it.
    pub identifier: String,
    /// What it allows.
    #[serde(default, skip_serializing_if = "unset")]
    pub description: Option<String>,
    /// The features that come with it.
    #[serde(default, deserialize_with = "references_or_empty", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub depends_on: Vec<String>,
}

impl Feature {
    /// A feature that depends on no other.
    pub fn new(identifier: impl Into<String>) -> Self {
        Feature { identifier: identifier.into(), description: None, depends_on: Vec::new() }
    }

    setters! {
        from description: String,
        list depends_on: String,
    }
}

/// A label for rows, by which `tag_scopes` limits a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tag {
    /// What other records call it.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// The heading that it is listed under.
    #[serde(default, skip_serializing_if = "unset")]
    pub category: Option<String>,
    /// The tag above it.
    #[serde(default, skip_serializing_if = "unset")]
    pub parent: Option<String>,
    /// The tenant that owns it. With none, every tenant can use it.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
}

impl Tag {
    /// A tag with no parent.
    pub fn new(identifier: impl Into<String>) -> Self {
        Tag {
            identifier: identifier.into(),
            name: None,
            category: None,
            parent: None,
            tenant: None,
        }
    }

    setters! {
        from name: String,
        from category: String,
        from parent: String,
        from tenant: String,
    }
}
