//! The records that open or narrow one model.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::fields::{Reference, references, setters, stated, unset, yes};
use crate::{Op, Ops};

/// Grants a group operations on a model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelAccess {
    /// What explanations call it.
    pub identifier: String,
    /// Its name for people.
    pub name: String,
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The group that it is granted to.
    pub group: String,
    /// The tenant for whose callers it holds. The default is the group's.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// Whether it grants read.
    #[serde(default)]
    pub read_perm: bool,
    /// Whether it grants create.
    #[serde(default)]
    pub create_perm: bool,
    /// Whether it grants update.
    #[serde(default)]
    pub write_perm: bool,
    /// Whether it grants delete.
    #[serde(default)]
    pub delete_perm: bool,
}

impl ModelAccess {
    /// Access that grants nothing until [`allow`](Self::allow) says what. Its name is its identifier.
    pub fn new(
        identifier: impl Into<String>,
        model: impl Into<String>,
        group: impl Into<String>,
    ) -> Self {
        let identifier = identifier.into();
        ModelAccess {
            name: identifier.clone(),
            identifier,
            model: model.into(),
            group: group.into(),
            tenant: None,
            read_perm: false,
            create_perm: false,
            write_perm: false,
            delete_perm: false,
        }
    }

    setters! {
        from name: String,
        from tenant: String,
    }

    /// Grants these operations and no others.
    #[must_use]
    pub fn allow(mut self, ops: impl IntoIterator<Item = Op>) -> Self {
        [self.read_perm, self.create_perm, self.write_perm, self.delete_perm] = to_perms(ops);
        self
    }

    /// The operations that it grants.
    pub fn ops(&self) -> Ops {
        from_perms([self.read_perm, self.create_perm, self.write_perm, self.delete_perm])
    }
}

/// Narrows the rows of a model, for everyone or for some groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RecordRule {
    /// What explanations call it.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The groups that it applies to. With none it is global.
    #[serde(default, deserialize_with = "references", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub groups: Vec<String>,
    /// The tenant for whose callers it holds. The default is its groups'.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// What a row must meet, such as `Q(owner_id=uid)`.
    pub rule: String,
    /// Whether it applies to read.
    #[serde(default = "yes")]
    pub read_perm: bool,
    /// Whether it applies to create.
    #[serde(default = "yes")]
    pub create_perm: bool,
    /// Whether it applies to update.
    #[serde(default = "yes")]
    pub write_perm: bool,
    /// Whether it applies to delete.
    #[serde(default = "yes")]
    pub delete_perm: bool,
    /// Whether a row must still meet it after an update.
    #[serde(default = "yes")]
    pub check_new_row: bool,
    /// What to tell a caller whom it refuses.
    #[serde(default, skip_serializing_if = "unset")]
    pub message: Option<String>,
}

impl RecordRule {
    /// A global rule for all four operations.
    pub fn new(
        identifier: impl Into<String>,
        model: impl Into<String>,
        rule: impl Into<String>,
    ) -> Self {
        RecordRule {
            identifier: identifier.into(),
            name: None,
            model: model.into(),
            groups: Vec::new(),
            tenant: None,
            rule: rule.into(),
            read_perm: true,
            create_perm: true,
            write_perm: true,
            delete_perm: true,
            check_new_row: true,
            message: None,
        }
    }

    setters! {
        from name: String,
        list groups: String,
        from tenant: String,
        value check_new_row: bool,
        from message: String,
    }

    /// Applies it to these operations and no others.
    #[must_use]
    pub fn only(mut self, ops: impl IntoIterator<Item = Op>) -> Self {
        [self.read_perm, self.create_perm, self.write_perm, self.delete_perm] = to_perms(ops);
        self
    }

    /// The operations that it applies to.
    pub fn ops(&self) -> Ops {
        from_perms([self.read_perm, self.create_perm, self.write_perm, self.delete_perm])
    }
}

/// Keeps fields from changing while a row meets a rule.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FieldLock {
    /// What denials call it.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The tenant for whose callers it holds. With none it holds for all.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// The columns that it locks.
    pub fields: Vec<String>,
    /// The rule that a locked row meets, such as `Q(status="posted")`.
    pub when: String,
}

impl FieldLock {
    /// A lock for every caller.
    pub fn new(
        identifier: impl Into<String>,
        model: impl Into<String>,
        fields: impl IntoIterator<Item = impl Into<String>>,
        when: impl Into<String>,
    ) -> Self {
        FieldLock {
            identifier: identifier.into(),
            name: None,
            model: model.into(),
            tenant: None,
            fields: fields.into_iter().map(Into::into).collect(),
            when: when.into(),
        }
    }

    setters! {
        from name: String,
        from tenant: String,
    }
}

/// Hides fields in the rows that do not meet a rule, from everyone or from some groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FieldRule {
    /// What explanations call it.
    pub identifier: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "unset")]
    pub name: Option<String>,
    /// A table's name, or its PascalCase.
    pub model: String,
    /// The groups that it applies to. With none it is global.
    #[serde(default, deserialize_with = "references", skip_serializing_if = "unset")]
    #[schemars(with = "Vec<Reference>")]
    pub groups: Vec<String>,
    /// The tenant for whose callers it holds. The default is its groups'.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub tenant: Option<String>,
    /// The columns that it hides. None can be in the key.
    pub fields: Vec<String>,
    /// What a row must meet for them to show, such as `Q(id=uid)`.
    pub rule: String,
}

impl FieldRule {
    /// A global rule.
    pub fn new(
        identifier: impl Into<String>,
        model: impl Into<String>,
        fields: impl IntoIterator<Item = impl Into<String>>,
        rule: impl Into<String>,
    ) -> Self {
        FieldRule {
            identifier: identifier.into(),
            name: None,
            model: model.into(),
            groups: Vec::new(),
            tenant: None,
            fields: fields.into_iter().map(Into::into).collect(),
            rule: rule.into(),
        }
    }

    setters! {
        from name: String,
        list groups: String,
        from tenant: String,
    }
}

fn to_perms(ops: impl IntoIterator<Item = Op>) -> [bool; 4] {
    let ops = Ops::from_iter(ops);
    Op::ALL.map(|op| ops.contains(op))
}

fn from_perms(perms: [bool; 4]) -> Ops {
    std::iter::zip(Op::ALL, perms).filter_map(|(op, on)| on.then_some(op)).collect()
}
