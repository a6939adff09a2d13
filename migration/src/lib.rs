//! sea-orm migrations for rowguard's own tables.
//!
//! Run them alone with [`Migrator`], or add [`migrations()`] to the application's migrator.
//! Each can be run again, so doing both is harmless.

mod ddl;
mod m20261220_000001_create_tables;
mod migrator;

pub use migrator::{Migrator, is_installed};
pub use sea_orm_migration::{MigrationTrait, MigratorTrait};

/// The most bytes in a stored identifier or key.
///
/// Three of them fit in an index entry on every database, and MariaDB can still build an
/// in-memory table of one.
pub const KEY_BYTES: usize = 512;

/// rowguard's migrations, oldest first. Their names start with `rowguard_`.
///
/// ```
/// use rowguard_migration::{MigrationTrait, MigratorTrait};
///
/// struct AppMigrator;
///
/// impl MigratorTrait for AppMigrator {
///     fn migrations() -> Vec<Box<dyn MigrationTrait>> {
///         let mut all = rowguard_migration::migrations();
///         // all.push(Box::new(m20250101_000001_create_leads::Migration));
///         all
///     }
/// }
/// ```
pub fn migrations() -> Vec<Box<dyn MigrationTrait>> {
    vec![Box::new(m20261220_000001_create_tables::Migration)]
}
