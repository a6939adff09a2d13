//! A table's options.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::fields::{setters, stated, unset};
use crate::Op;
use crate::base::lint::Lint;
use crate::policy::{Level, Mechanism};

/// Says how a table is guarded. A table with no such record uses `groups` and no other option.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Model {
    /// A table's name, or its PascalCase.
    pub model: String,
    /// Its name in `access_rights` and features. The default is the table's name.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub resource: Option<String>,
    /// The mechanisms that must all grant an operation. The default is `groups` alone.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub access: Option<Vec<Mechanism>>,
    /// The column that holds a row's tenant.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant_field: Option<String>,
    /// Whether every tenant reads the rows that have none. Only the `system` tier writes those.
    #[serde(default, skip_serializing_if = "unset")]
    pub shared_rows: bool,
    /// Whether a key that is inserted or changed must be NULL, or name a row that the caller may read.
    #[serde(default, skip_serializing_if = "unset")]
    pub check_references: bool,
    /// Whether tag scopes apply to its rows.
    #[serde(default, skip_serializing_if = "unset")]
    pub taggable: bool,
    /// The column that holds the id of a row's owner.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub owner_field: Option<String>,
    /// The column that holds a row's scope.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub scope_field: Option<String>,
    /// The column that says whether a row is public.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub public_field: Option<String>,
    /// Whether public rows are only for callers who have a scope.
    #[serde(default, skip_serializing_if = "unset")]
    pub public_needs_scope: bool,
    /// Whether its rows can be shared.
    #[serde(default, skip_serializing_if = "unset")]
    pub shareable: bool,
    /// The lowest level for each operation.
    #[serde(default, skip_serializing_if = "unset")]
    pub minimum_level: MinimumLevel,
    /// The column that holds a row's project, or a path to it such as `task__project_id`.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub project_field: Option<String>,
    /// Whether its rows also need `can_read_documents`.
    #[serde(default, skip_serializing_if = "unset")]
    pub document: bool,
    /// The fields that are hidden without `can_read_personal_info`.
    #[serde(default, skip_serializing_if = "unset")]
    pub personal_info: Vec<String>,
    /// For each field, what stands in for it when it is hidden.
    #[serde(default, skip_serializing_if = "unset")]
    pub masks: BTreeMap<String, Json>,
    /// The licence that the table is under.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub license: Option<String>,
    /// For each field, the licence that it is under.
    #[serde(default, skip_serializing_if = "unset")]
    pub field_licenses: BTreeMap<String, String>,
    /// The kinds of warning that `check` leaves out for this table, each with the reason.
    #[serde(default, skip_serializing_if = "unset")]
    pub accept: BTreeMap<Lint, String>,
}

impl Model {
    /// A model with no options.
    pub fn new(model: impl Into<String>) -> Self {
        Model {
            model: model.into(),
            resource: None,
            access: None,
            tenant_field: None,
            shared_rows: false,
            check_references: false,
            taggable: false,
            owner_field: None,
            scope_field: None,
            public_field: None,
            public_needs_scope: false,
            shareable: false,
            minimum_level: MinimumLevel::default(),
            project_field: None,
            document: false,
            personal_info: Vec::new(),
            masks: BTreeMap::new(),
            license: None,
            field_licenses: BTreeMap::new(),
            accept: BTreeMap::new(),
        }
    }

    setters! {
        from resource: String,
        list access: Mechanism,
        from tenant_field: String,
        value shared_rows: bool,
        value check_references: bool,
        value taggable: bool,
        from owner_field: String,
        from scope_field: String,
        from public_field: String,
        value public_needs_scope: bool,
        value shareable: bool,
        from project_field: String,
        value document: bool,
        list personal_info: String,
        from license: String,
    }

    /// Sets the lowest level for one operation.
    #[must_use]
    pub fn minimum_level(mut self, op: Op, level: Level) -> Self {
        *match op {
            Op::Read => &mut self.minimum_level.retrieve,
            Op::Create => &mut self.minimum_level.create,
            Op::Update => &mut self.minimum_level.update,
            Op::Delete => &mut self.minimum_level.delete,
        } = Some(level);
        self
    }

    /// Sets what stands in for one field when it is hidden.
    #[must_use]
    pub fn mask(mut self, field: impl Into<String>, stand_in: impl Into<Json>) -> Self {
        self.masks.insert(field.into(), stand_in.into());
        self
    }

    /// Puts one field under a licence.
    #[must_use]
    pub fn field_license(mut self, field: impl Into<String>, license: impl Into<String>) -> Self {
        self.field_licenses.insert(field.into(), license.into());
        self
    }

    /// Accepts one kind of warning about this table. The reason must not be empty.
    #[must_use]
    pub fn accept(mut self, warning: Lint, reason: impl Into<String>) -> Self {
        self.accept.insert(warning, reason.into());
        self
    }
}

/// The lowest level for each operation on a `levels` model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MinimumLevel {
    /// For create. The default is `authenticated`.
    #[serde(deserialize_with = "stated", skip_serializing_if = "unset")]
    pub create: Option<Level>,
    /// For read. The default is `authenticated`.
    #[serde(deserialize_with = "stated", skip_serializing_if = "unset")]
    pub retrieve: Option<Level>,
    /// For update. The default is `authenticated`.
    #[serde(deserialize_with = "stated", skip_serializing_if = "unset")]
    pub update: Option<Level>,
    /// For delete. The default is `superuser`.
    #[serde(deserialize_with = "stated", skip_serializing_if = "unset")]
    pub delete: Option<Level>,
}

impl MinimumLevel {
    /// The level that `op` needs, stated or by default.
    pub fn of(self, op: Op) -> Level {
        match op {
            Op::Read => self.retrieve.unwrap_or(Level::SimpleUser),
            Op::Create => self.create.unwrap_or(Level::SimpleUser),
            Op::Update => self.update.unwrap_or(Level::SimpleUser),
            Op::Delete => self.delete.unwrap_or(Level::Superuser),
        }
    }
}
