//! The revision counter. Its one row is also the lock that a policy change holds.

use sea_orm::entity::prelude::*;

/// The store's state.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_state")]
pub struct Model {
    /// Always 1.
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i32,
    /// The version of the stored format.
    pub format: i32,
    /// Differs each time the tables are created, so that two histories are never confused.
    pub epoch: i64,
    /// Goes up by one with each change.
    pub revision: i64,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
