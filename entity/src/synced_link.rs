//! What `sync` has imported about single rows.
//!
//! An entry outlives its link, which is how `sync` tells a link removed at run time from a new one.

use sea_orm::entity::prelude::*;

use crate::Origin;

/// One tag, share or membership, as the files last stated it.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_synced_link")]
pub struct Model {
    /// The link's table.
    #[sea_orm(primary_key, auto_increment = false)]
    pub link: String,
    /// The link's `model`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub model: String,
    /// The link's `row_key`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_key: String,
    /// The link's `tag`, `grantee` or `user_id`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub subject: String,
    /// What it gave: a share's access, or a membership's flags.
    pub terms: String,
    /// The SHA-256 of what the record itself stated, which leaves out a role's defaults.
    pub file_digest: String,
    /// Who created the link.
    pub origin: Origin,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
