//! The record that relates two tables.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::fields::{filters, setters, stated, unset};

/// A step that rules can take from a row to its parent and back, where there is no foreign key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Relation {
    /// The table or view that holds the key: its name, or its PascalCase.
    pub model: String,
    /// What rules call the step to the parent.
    pub name: String,
    /// The columns of `model` that hold the key.
    pub fields: Vec<String>,
    /// The parent table or view.
    pub to: String,
    /// The columns of `to` that `fields` refer to. The default is its primary key.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub to_fields: Option<Vec<String>>,
    /// Values, by column of `model`. A row has this parent only if it holds one in each column.
    #[serde(default, deserialize_with = "filters", skip_serializing_if = "unset")]
    #[schemars(with = "BTreeMap<String, Json>")]
    pub when: BTreeMap<String, Vec<Json>>,
    /// What rules call the step from the parent to its rows of `model`.
    #[serde(default, skip_serializing_if = "unset")]
    pub reverse: Option<String>,
}

impl Relation {
    /// A relation from `fields` of `model` to the primary key of `to`.
    pub fn new(
        model: impl Into<String>,
        name: impl Into<String>,
        fields: impl IntoIterator<Item = impl Into<String>>,
        to: impl Into<String>,
    ) -> Self {
        Relation {
            model: model.into(),
            name: name.into(),
            fields: fields.into_iter().map(Into::into).collect(),
            to: to.into(),
            to_fields: None,
            when: BTreeMap::new(),
            reverse: None,
        }
    }

    setters! {
        list to_fields: String,
        from reverse: String,
    }

    /// Adds a column to [`when`](field@Self::when).
    #[must_use]
    pub fn when(
        mut self,
        field: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<Json>>,
    ) -> Self {
        self.when.insert(field.into(), values.into_iter().map(Into::into).collect());
        self
    }
}
