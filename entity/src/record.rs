//! The stored policy: every record but those about single rows.

use sea_orm::entity::prelude::*;

use crate::Origin;

/// One record, or the trace of a deleted one.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_record")]
pub struct Model {
    /// Its `data_type`.
    #[sea_orm(primary_key, auto_increment = false)]
    pub kind: String,
    /// The identifier of the tenant in whose namespace it is, or empty.
    #[sea_orm(primary_key, auto_increment = false)]
    pub tenant: String,
    /// Its identifier.
    #[sea_orm(primary_key, auto_increment = false)]
    pub identifier: String,
    /// The record as JSON. `None` tells other processes that it was deleted.
    #[sea_orm(column_type = "Text")]
    pub body: Option<String>,
    /// Who created it.
    pub origin: Origin,
    /// The revision that last changed this row.
    pub revision: i64,
    /// The SHA-256 of the files' version at the last sync, if they had one.
    pub file_digest: Option<String>,
    /// Whether `body` was last changed at run time.
    pub edited: bool,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
