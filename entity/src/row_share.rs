//! Shares of the application's rows.

use sea_orm::entity::prelude::*;

use crate::Origin;

/// One row shared with one user or group.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_row_share")]
pub struct Model {
    /// The row's table.
    #[sea_orm(primary_key, auto_increment = false)]
    pub model: String,
    /// The row's key, as text.
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_key: String,
    /// `user:id` or `group:tenant:identifier`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub grantee: String,
    /// The row's key, where it is an integer.
    pub row_int: Option<i64>,
    /// The row's key, where it is a UUID.
    pub row_uuid: Option<Uuid>,
    /// `view` or `admin`.
    pub access: String,
    /// Who wrote it last.
    pub origin: Origin,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
