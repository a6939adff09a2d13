//! Roles and project memberships.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::fields::{stated, unset};
use crate::Id;
use crate::policy::{Flag, Flags};

/// The flags that a user's memberships have by default. It replaces a built-in role of its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Role {
    /// What users and invites call it.
    pub identifier: String,
    /// Whether a member may insert rows.
    #[serde(default)]
    pub can_create: bool,
    /// Whether a member may read rows.
    #[serde(default)]
    pub can_read: bool,
    /// Whether a member may update rows.
    #[serde(default)]
    pub can_update: bool,
    /// Whether a member may delete rows.
    #[serde(default)]
    pub can_delete: bool,
    /// Whether a member may reach the rows of `document` models.
    #[serde(default)]
    pub can_read_documents: bool,
    /// Whether a member may see `personal_info` fields.
    #[serde(default)]
    pub can_read_personal_info: bool,
    /// Whether a member may add and invite members.
    #[serde(default)]
    pub can_invite_members: bool,
}

impl Role {
    /// A role with these flags and no others.
    pub fn new(identifier: impl Into<String>, flags: impl IntoIterator<Item = Flag>) -> Self {
        let flags = Flags::from_iter(flags);
        Role {
            identifier: identifier.into(),
            can_create: flags.contains(Flag::Create),
            can_read: flags.contains(Flag::Read),
            can_update: flags.contains(Flag::Update),
            can_delete: flags.contains(Flag::Delete),
            can_read_documents: flags.contains(Flag::ReadDocuments),
            can_read_personal_info: flags.contains(Flag::ReadPersonalInfo),
            can_invite_members: flags.contains(Flag::InviteMembers),
        }
    }

    /// The flags that it gives.
    pub fn flags(&self) -> Flags {
        let has = |flag: &Flag| match flag {
            Flag::Create => self.can_create,
            Flag::Read => self.can_read,
            Flag::Update => self.can_update,
            Flag::Delete => self.can_delete,
            Flag::ReadDocuments => self.can_read_documents,
            Flag::ReadPersonalInfo => self.can_read_personal_info,
            Flag::InviteMembers => self.can_invite_members,
        };
        Flag::ALL.iter().copied().filter(has).collect()
    }
}

/// Makes a user a member of one project. A flag that is left out comes from the user's role.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ProjectMember {
    /// The user's identifier.
    pub user: String,
    /// The application's key for the project.
    pub project_id: Id,
    /// Whether they may insert rows.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_create: Option<bool>,
    /// Whether they may read rows.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_read: Option<bool>,
    /// Whether they may update rows.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_update: Option<bool>,
    /// Whether they may delete rows.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_delete: Option<bool>,
    /// Whether they may reach the rows of `document` models.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_read_documents: Option<bool>,
    /// Whether they may see `personal_info` fields.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_read_personal_info: Option<bool>,
    /// Whether they may add and invite members.
    #[serde(default, deserialize_with = "stated", skip_serializing_if = "unset")]
    pub can_invite_members: Option<bool>,
}

impl ProjectMember {
    /// A membership with the flags of the user's role.
    pub fn new(user: impl Into<String>, project_id: impl Into<Id>) -> Self {
        ProjectMember {
            user: user.into(),
            project_id: project_id.into(),
            can_create: None,
            can_read: None,
            can_update: None,
            can_delete: None,
            can_read_documents: None,
            can_read_personal_info: None,
            can_invite_members: None,
        }
    }

    /// Gives or withholds one flag, whatever the role says.
    #[must_use]
    pub fn flag(mut self, flag: Flag, held: bool) -> Self {
        *match flag {
            Flag::Create => &mut self.can_create,
            Flag::Read => &mut self.can_read,
            Flag::Update => &mut self.can_update,
            Flag::Delete => &mut self.can_delete,
            Flag::ReadDocuments => &mut self.can_read_documents,
            Flag::ReadPersonalInfo => &mut self.can_read_personal_info,
            Flag::InviteMembers => &mut self.can_invite_members,
        } = Some(held);
        self
    }

    /// The flags that it holds, given those of the user's role.
    pub fn flags(&self, role: &Flags) -> Flags {
        let stated = |flag| match flag {
            Flag::Create => self.can_create,
            Flag::Read => self.can_read,
            Flag::Update => self.can_update,
            Flag::Delete => self.can_delete,
            Flag::ReadDocuments => self.can_read_documents,
            Flag::ReadPersonalInfo => self.can_read_personal_info,
            Flag::InviteMembers => self.can_invite_members,
        };
        let has = |flag: &Flag| stated(*flag).unwrap_or_else(|| role.contains(*flag));
        Flag::ALL.iter().copied().filter(has).collect()
    }
}
