//! Facts about single rows.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::fields::{setters, stated, unset};
use crate::Id;
use crate::policy::ShareAccess;

/// Puts a tag on one row of a `taggable` model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RowTag {
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The row's key.
    pub row: Id,
    /// The tag's identifier.
    pub tag: String,
    /// The tenant in which the tag is looked up. The default is the one that has it.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
}

impl RowTag {
    /// Tags the row of `model` whose key is `row`.
    pub fn new(model: impl Into<String>, row: impl Into<Id>, tag: impl Into<String>) -> Self {
        RowTag { model: model.into(), row: row.into(), tag: tag.into(), tenant: None }
    }

    setters! { from tenant: String }
}

/// Shares one row of a `shareable` model with a user or with a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RowShare {
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The row's key.
    pub row: Id,
    /// The identifier of the user that it is shared with.
    #[serde(default, skip_serializing_if = "unset")]
    pub user: Option<String>,
    /// The identifier of the group that it is shared with.
    #[serde(default, skip_serializing_if = "unset")]
    pub group: Option<String>,
    /// What the share gives.
    pub access: ShareAccess,
    /// The tenant in which the user or group is looked up. The default is the one that has it.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
}

impl RowShare {
    /// Shares the row of `model` whose key is `row` with a user.
    pub fn with_user(
        model: impl Into<String>,
        row: impl Into<Id>,
        user: impl Into<String>,
        access: ShareAccess,
    ) -> Self {
        let (model, row) = (model.into(), row.into());
        RowShare { model, row, user: Some(user.into()), group: None, access, tenant: None }
    }

    /// Shares the row of `model` whose key is `row` with a group.
    pub fn with_group(
        model: impl Into<String>,
        row: impl Into<Id>,
        group: impl Into<String>,
        access: ShareAccess,
    ) -> Self {
        let (model, row) = (model.into(), row.into());
        RowShare { model, row, user: None, group: Some(group.into()), access, tenant: None }
    }

    setters! { from tenant: String }
}
