//! rowguard's tables that hang facts on an application's rows, described so that a condition can
//! join them like any other table.
//!
//! Each starts with the same columns. `model` is the table's label and `row_key` is the row's key
//! as text. An integer or UUID key is repeated in `row_int` or `row_uuid`, because a join on a
//! typed column uses its index and a join through a cast does not.

use std::sync::Arc;

use super::{Column, ColumnType, Dialect, Table, TableId, TableKind, Traits};

/// One of the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    /// Its own column is `tag`.
    Tag,
    /// Its own columns are `grantee` and `access`.
    Share,
    /// Its own columns are `user_id` and the seven flags.
    Member,
    /// One project of an invite. Its own columns are `invite_id` and the seven flags.
    InviteProject,
}

impl Link {
    pub fn table_name(self) -> &'static str {
        match self {
            Link::Tag => "rowguard_row_tag",
            Link::Share => "rowguard_row_share",
            Link::Member => "rowguard_project_member",
            Link::InviteProject => "rowguard_invite_project",
        }
    }

    pub fn table(self) -> Arc<Table> {
        Arc::new(Table {
            id: TableId(usize::MAX - self as usize),
            namespace: None,
            name: self.table_name().to_owned(),
            kind: TableKind::Table,
            columns: Vec::new(),
            key: Vec::new(),
            foreign_keys: Vec::new(),
            indexes: Vec::new(),
            traits: Traits::default(),
        })
    }
}

/// The `native` type of a link's text columns, which compare byte for byte on every database.
pub(crate) const EXACT_TEXT: &str = "rowguard_exact_text";

pub(crate) fn text_column(name: &str) -> Arc<Column> {
    column(name, ColumnType::Text, EXACT_TEXT)
}

pub(crate) fn flag_column(name: &str) -> Arc<Column> {
    column(name, ColumnType::Boolean, "boolean")
}

/// The link column that joins a key of this type, or `None` where no link can hold such a key.
pub(crate) fn key_column(ty: &ColumnType, dialect: Dialect) -> Option<Arc<Column>> {
    match ty {
        ColumnType::Integer => Some(column("row_int", ColumnType::Integer, "bigint")),
        ColumnType::Uuid if dialect.is_mysql() => {
            Some(column("row_uuid", ColumnType::Uuid, "binary(16)"))
        }
        ColumnType::Uuid => Some(column("row_uuid", ColumnType::Uuid, "uuid")),
        ColumnType::Text => Some(text_column("row_key")),
        _ => None,
    }
}

fn column(name: &str, ty: ColumnType, native: &str) -> Arc<Column> {
    Arc::new(Column::new(name, ty, native))
}
