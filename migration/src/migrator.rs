use sea_orm_migration::prelude::*;
use sea_orm_migration::sea_orm::{
    DbBackend, SqlErr, SqliteTransactionMode, Statement, TransactionOptions, TransactionTrait,
};

use crate::{ddl, migrations};

/// Runs rowguard's migrations alone, keeping their history in `rowguard_migrations`.
///
/// Several processes may call `up` at once. `fresh` drops rowguard's tables only.
#[derive(Clone, Copy, Debug)]
pub struct Migrator;

/// Has sea-orm's own `up`, which [`Migrator`] wraps.
struct Unlocked;

impl MigratorTrait for Unlocked {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        migrations()
    }

    fn migration_table_name() -> DynIden {
        "rowguard_migrations".into_iden()
    }
}

#[async_trait::async_trait]
impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        migrations()
    }

    fn migration_table_name() -> DynIden {
        Unlocked::migration_table_name()
    }

    async fn up<'c, C>(db: C, steps: Option<u32>) -> Result<(), DbErr>
    where
        C: IntoSchemaManagerConnection<'c>,
    {
        up(&db.into_database_executor(), steps).await
    }

    // sea-orm's version drops every table in the database, the application's included.
    async fn fresh<'c, C>(db: C) -> Result<(), DbErr>
    where
        C: IntoSchemaManagerConnection<'c>,
    {
        let db = db.into_database_executor();
        for migration in migrations().iter().rev() {
            migration.down(&SchemaManager::new(borrow(&db))).await?;
        }
        Unlocked::uninstall(borrow(&db)).await?;
        up(&db, None).await
    }
}

/// Whether rowguard's tables exist, whichever migrator made them.
pub async fn is_installed(db: &impl ConnectionTrait) -> Result<bool, DbErr> {
    let backend = db.get_database_backend();
    let sql = match backend {
        DbBackend::Postgres => "SELECT 1 WHERE to_regclass('rowguard_state') IS NOT NULL",
        DbBackend::MySql => {
            "SELECT 1 FROM information_schema.tables \
             WHERE table_schema = DATABASE() AND table_name = 'rowguard_state'"
        }
        _ => "SELECT 1 FROM sqlite_master WHERE name = 'rowguard_state'",
    };
    Ok(db.query_one_raw(Statement::from_string(backend, sql)).await?.is_some())
}

async fn up(db: &SchemaManagerConnection<'_>, steps: Option<u32>) -> Result<(), DbErr> {
    if db.get_database_backend() == DbBackend::MySql {
        // DDL commits here, so no transaction can hold a lock across it. The statements can all
        // be repeated, and a process that loses the race only finds its history row written.
        for _ in migrations() {
            match apply(db, steps).await {
                Err(error) if is_duplicate(&error) => {}
                done => return done,
            }
        }
        return apply(db, steps).await;
    }
    let sqlite_transaction_mode = Some(SqliteTransactionMode::Immediate);
    let options = TransactionOptions { sqlite_transaction_mode, ..Default::default() };
    let transaction = db.begin_with_options(options).await?;
    ddl::lock(&transaction).await?;
    apply(&(&transaction).into(), steps).await?;
    transaction.commit().await
}

async fn apply(db: &SchemaManagerConnection<'_>, steps: Option<u32>) -> Result<(), DbErr> {
    Unlocked::up(borrow(db), steps).await?;
    // An application's migrator can drop the tables without touching this one's history.
    if steps.is_none() && !is_installed(db).await? {
        for migration in migrations() {
            migration.up(&SchemaManager::new(borrow(db))).await?;
        }
    }
    Ok(())
}

fn is_duplicate(error: &DbErr) -> bool {
    matches!(error.sql_err(), Some(SqlErr::UniqueConstraintViolation(_)))
}

fn borrow<'a>(db: &'a SchemaManagerConnection<'_>) -> SchemaManagerConnection<'a> {
    match db {
        SchemaManagerConnection::Connection(connection) => (*connection).into(),
        SchemaManagerConnection::Transaction(transaction) => (*transaction).into(),
        SchemaManagerConnection::OwnedTransaction(transaction) => transaction.into(),
    }
}
