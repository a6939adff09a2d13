//! Tags on the application's rows.

use sea_orm::entity::prelude::*;

use crate::Origin;

/// One tag on one row.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_row_tag")]
pub struct Model {
    /// The row's table.
    #[sea_orm(primary_key, auto_increment = false)]
    pub model: String,
    /// The row's key, as text.
    #[sea_orm(primary_key, auto_increment = false)]
    pub row_key: String,
    /// `tenant:identifier`, the tenant being empty for a shared tag.
    #[sea_orm(primary_key, auto_increment = false)]
    pub tag: String,
    /// The row's key, where it is an integer.
    pub row_int: Option<i64>,
    /// The row's key, where it is a UUID.
    pub row_uuid: Option<Uuid>,
    /// Who wrote it last.
    pub origin: Origin,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
