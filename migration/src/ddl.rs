//! Column types that mean the same on every database, and DDL that can be repeated.

use sea_orm_migration::prelude::*;
use sea_orm_migration::sea_orm::DbBackend;

use crate::KEY_BYTES;

/// Makes other migrators wait until this transaction ends. On PostgreSQL, two concurrent
/// `CREATE TABLE IF NOT EXISTS` both go ahead and one fails.
pub(crate) async fn lock(db: &impl ConnectionTrait) -> Result<(), DbErr> {
    if db.get_database_backend() == DbBackend::Postgres {
        let key = i64::from_be_bytes(*b"rowguard");
        db.execute_unprepared(&format!("SELECT pg_advisory_xact_lock({key})")).await?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub(crate) enum Type {
    /// An identifier or a key, compared byte for byte.
    Key,
    /// A short word or a digest, compared byte for byte.
    Word,
    /// Text of any length.
    Document,
    Integer,
    BigInteger,
    /// An auto-incrementing primary key.
    Serial,
    Boolean,
    Uuid,
    /// A time in UTC, to the microsecond.
    Moment,
}

/// A table to create, with its indexes.
pub(crate) struct NewTable {
    name: &'static str,
    backend: DbBackend,
    table: TableCreateStatement,
    indexes: Vec<IndexCreateStatement>,
}

impl NewTable {
    pub fn new(name: &'static str, backend: DbBackend) -> Self {
        let mut table = Table::create();
        table.table(name).if_not_exists();
        if backend == DbBackend::MySql {
            // The server's defaults may have no transactions, or 767 bytes to an index column.
            table.engine("InnoDB").character_set("utf8mb4").extra("ROW_FORMAT=DYNAMIC");
        }
        NewTable { name, backend, table, indexes: Vec::new() }
    }

    pub fn column(mut self, name: &'static str, ty: Type) -> Self {
        self.table.col(define(name, ty, self.backend).not_null());
        self
    }

    pub fn nullable(mut self, name: &'static str, ty: Type) -> Self {
        self.table.col(define(name, ty, self.backend).null());
        self
    }

    pub fn key(mut self, columns: &[&'static str]) -> Self {
        self.table.primary_key(&mut over(columns));
        self
    }

    pub fn index(self, suffix: &str, columns: &[&'static str]) -> Self {
        self.with_index(suffix, over(columns))
    }

    pub fn unique(self, column: &'static str) -> Self {
        self.with_index(column, over(&[column]).unique().take())
    }

    /// An index that, where the database can, leaves out the rows whose first column is NULL.
    pub fn sparse_index(self, first: &'static str, rest: &[&'static str]) -> Self {
        let mut index = over(&[&[first], rest].concat());
        if self.backend != DbBackend::MySql {
            index.and_where(Expr::col(first).is_not_null());
        }
        self.with_index(first, index)
    }

    fn with_index(mut self, suffix: &str, mut index: IndexCreateStatement) -> Self {
        index.name(format!("{}_by_{suffix}", self.name));
        // MySQL has no `CREATE INDEX IF NOT EXISTS`, and cannot roll back half a table.
        if self.backend == DbBackend::MySql {
            self.table.index(&mut index);
        } else {
            index.table(self.name).if_not_exists();
            self.indexes.push(index);
        }
        self
    }

    pub async fn create(self, manager: &SchemaManager<'_>) -> Result<(), DbErr> {
        manager.create_table(self.table).await?;
        for index in self.indexes {
            manager.create_index(index).await?;
        }
        Ok(())
    }

    pub async fn remove(self, manager: &SchemaManager<'_>) -> Result<(), DbErr> {
        manager.drop_table(Table::drop().table(self.name).if_exists().take()).await
    }
}

fn over(columns: &[&'static str]) -> IndexCreateStatement {
    let mut index = Index::create();
    for column in columns {
        index.col(*column);
    }
    index
}

fn define(name: &'static str, ty: Type, backend: DbBackend) -> ColumnDef {
    let mut column = ColumnDef::new(name);
    match (ty, backend) {
        // Even `utf8mb4_bin` ignores trailing spaces. The collations that do not have different
        // names in MariaDB and MySQL, and cannot be compared with a column of another `_bin` one.
        (Type::Key, DbBackend::MySql) => column.var_binary(KEY_BYTES as u32),
        (Type::Word, DbBackend::MySql) => column.var_binary(128),
        (Type::Document, DbBackend::MySql) => column.custom("longtext"),
        (Type::Key | Type::Word | Type::Document, _) => column.text(),
        (Type::Integer, _) => column.integer(),
        (Type::BigInteger, _) => column.big_integer(),
        (Type::Serial, _) => column.big_integer().auto_increment().primary_key(),
        (Type::Boolean, _) => column.boolean(),
        (Type::Uuid, _) => column.uuid(),
        // MySQL's `timestamp` ends in 2038, and may set itself on every update.
        (Type::Moment, DbBackend::MySql) => column.custom("datetime(6)"),
        (Type::Moment, _) => column.timestamp_with_time_zone(),
    };
    column
}
