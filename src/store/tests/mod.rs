//! Each test runs on SQLite, and on the servers whose URLs are in `ROWGUARD_TEST_POSTGRES` and
//! `ROWGUARD_TEST_MYSQL`.

mod audit;
mod links;
mod migrations;
mod policy;

use rowguard_migration::{Migrator, MigratorTrait};
use sea_orm::DatabaseConnection;

use crate::scratch::{Scratch, on_each_database};

impl Scratch {
    async fn migrated(&self) -> DatabaseConnection {
        let db = self.connect().await;
        Migrator::up(&db, None).await.unwrap();
        db
    }
}
