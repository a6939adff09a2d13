use sea_orm::entity::prelude::*;

/// Who owns a record or a link, which decides whether `sync` may remove it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "String(StringLen::N(32))")]
pub enum Origin {
    /// The policy files.
    #[sea_orm(string_value = "file")]
    File,
    /// The running application.
    #[sea_orm(string_value = "runtime")]
    Runtime,
}
