//! Project memberships.

use sea_orm::entity::prelude::*;

use crate::Origin;

/// One user's permissions in one project.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_project_member")]
pub struct Model {
    /// Always `project`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub model: String,
    /// The project's id, as text.
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_key: String,
    /// The user's id, as text.
    #[sea_orm(primary_key, auto_increment = false)]
    pub user_id: String,
    /// The project's id, where it is an integer.
    pub row_int: Option<i64>,
    /// The project's id, where it is a UUID.
    pub row_uuid: Option<Uuid>,
    /// May insert rows.
    pub can_create: bool,
    /// May read rows.
    pub can_read: bool,
    /// May update rows.
    pub can_update: bool,
    /// May delete rows.
    pub can_delete: bool,
    /// May reach the rows of `document` models.
    pub can_read_documents: bool,
    /// May see `personal_info` fields.
    pub can_read_personal_info: bool,
    /// May add and invite members.
    pub can_invite_members: bool,
    /// Who wrote it last.
    pub origin: Origin,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
