//! Invitations to projects.

use sea_orm::entity::prelude::*;

/// One invite.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_invite")]
pub struct Model {
    /// Names the invite, and is no secret.
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    /// The token's hash. The token itself is never stored.
    #[sea_orm(unique)]
    pub token_hash: String,
    /// The address invited.
    pub email: String,
    /// The role offered.
    pub role: String,
    /// The inviting user's id, or `None` for an elevated call.
    pub inviter: Option<String>,
    /// Whether the inviter had a `User` record, which they must then still have at acceptance.
    pub inviter_stored: bool,
    /// The `id` of the projects' tenant or, where they have none, of the inviter's.
    pub tenant: Option<String>,
    /// When it was made.
    pub created_at: DateTimeUtc,
    /// When it stops working.
    pub expires_at: DateTimeUtc,
    /// When it was accepted.
    pub accepted_at: Option<DateTimeUtc>,
    /// The accepting user's id.
    pub accepted_by: Option<String>,
    /// When it was revoked.
    pub revoked_at: Option<DateTimeUtc>,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
