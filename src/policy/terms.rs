//! The closed sets of words that records use.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

macro_rules! term {
    ($(#[$meta:meta])* pub enum $name:ident { $($(#[$inner:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$inner])* #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            /// Every value, in order.
            pub const ALL: &[$name] = &[$($name::$variant),*];

            /// The word for it in a policy file.
            pub fn as_str(self) -> &'static str {
                match self {
                    $($name::$variant => $word,)*
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

term! {
    /// A user's level, from the lowest to the highest.
    #[derive(Default)]
    pub enum Level {
        /// Denied everything.
        Blocked = "blocked",
        /// Not signed in.
        Anonymous = "anonymous",
        /// An ordinary signed-in user. Also written `authenticated`.
        #[default]
        #[serde(alias = "authenticated")]
        SimpleUser = "simpleuser",
        /// May also update public rows that are in no scope.
        Manager = "manager",
        /// Reaches every row of a `levels` model.
        Admin = "admin",
        /// Allowed everything inside the tenant and scope walls.
        Superuser = "superuser",
    }
}

term! {
    /// Which tenants a user reaches.
    #[derive(Default)]
    pub enum Tier {
        /// Their own.
        #[default]
        Tenant = "tenant",
        /// Those of their partner.
        Partner = "partner",
        /// All.
        System = "system",
    }
}

term! {
    /// What a group may do with a field.
    pub enum FieldAccess {
        /// Reads see a stand-in.
        None = "none",
        /// It can be read but not set.
        Read = "read",
        /// It can be read and set.
        Write = "write",
    }
}

term! {
    /// What a share gives.
    pub enum ShareAccess {
        /// Read.
        View = "view",
        /// Read and update, and so sharing the row further.
        Admin = "admin",
    }
}

term! {
    /// A way of granting access to a model.
    pub enum Mechanism {
        /// By the caller's groups.
        Groups = "groups",
        /// By the caller's level, scopes and shares.
        Levels = "levels",
        /// By the caller's project memberships.
        Projects = "projects",
    }
}

term! {
    /// One permission in a project.
    pub enum Flag {
        /// Insert rows.
        Create = "can_create",
        /// Read rows.
        Read = "can_read",
        /// Update rows.
        Update = "can_update",
        /// Delete rows.
        Delete = "can_delete",
        /// Reach the rows of `document` models.
        ReadDocuments = "can_read_documents",
        /// See `personal_info` fields.
        ReadPersonalInfo = "can_read_personal_info",
        /// Add and invite members.
        InviteMembers = "can_invite_members",
    }
}

/// A set of project permissions. It serializes as a list of their names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Flags(std::collections::BTreeSet<Flag>);

impl Flags {
    /// Whether `flag` is in the set.
    pub fn contains(&self, flag: Flag) -> bool {
        self.0.contains(&flag)
    }

    /// The flags in the set, in the order of [`Flag::ALL`].
    pub fn iter(&self) -> impl Iterator<Item = Flag> {
        self.0.iter().copied()
    }
}

impl FromIterator<Flag> for Flags {
    fn from_iter<I: IntoIterator<Item = Flag>>(flags: I) -> Self {
        Flags(flags.into_iter().collect())
    }
}
