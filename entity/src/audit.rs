//! The audit log.

use sea_orm::entity::prelude::*;

/// One event.
#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "rowguard_audit")]
pub struct Model {
    /// Rises in the order of writing.
    #[sea_orm(primary_key)]
    pub id: i64,
    /// When it happened.
    pub occurred_at: DateTimeUtc,
    /// The caller's id.
    pub actor: Option<String>,
    /// The `id` of the caller's tenant or, for a policy change, of the one that owns what changed.
    pub tenant: Option<String>,
    /// `denied`, `unsupported`, `elevated`, `policy_changed` or `trial`.
    pub kind: String,
    /// The whole event, as JSON.
    #[sea_orm(column_type = "Text")]
    pub event: String,
}

/// The table has no foreign keys.
#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
