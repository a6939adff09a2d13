//! Opens the database that the command line names.

use std::time::Duration;

use rowguard::{Guard, GuardBuilder};
use sea_orm::sqlx::sqlite::SqliteConnectOptions;
use sea_orm::sqlx::{self, Connection, MySqlConnection, PgConnection};
use sea_orm::{ConnectOptions, Database, DatabaseConnection, DbErr, RuntimeErr};

use crate::Failure;
use crate::args::Settings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A command reads the policy once and keeps it, however long its statements take.
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// What to do about a SQLite file that is not there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Missing {
    Create,
    Refuse,
}

impl Settings {
    /// A guard under the stored policy.
    pub async fn guard(&self) -> Result<Guard, Failure> {
        Ok(self.builder().await?.stored_policy().build().await?)
    }

    pub async fn builder(&self) -> Result<GuardBuilder, Failure> {
        let builder = Guard::builder(self.connect(Missing::Refuse).await?).discover();
        let builder = self.licenses.iter().fold(builder, GuardBuilder::license);
        let builder = self.functions.iter().fold(builder, GuardBuilder::function);
        let builder = self.operators.iter().fold(builder, GuardBuilder::operator);
        Ok(builder.refresh_interval(NEVER).max_staleness(2 * NEVER))
    }

    pub async fn connect(&self, missing: Missing) -> Result<DatabaseConnection, Failure> {
        let url = self.database_url.as_deref().map(str::trim).filter(|url| !url.is_empty());
        let url =
            url.ok_or(Failure::Usage("no database: pass `--database-url` or set `DATABASE_URL`"))?;
        let mut options = match url.split_once(':').unwrap_or_default() {
            ("sqlite", _) => file(url, missing)?,
            ("postgres" | "postgresql", _) => server::<PgConnection>(url).await?,
            ("mysql" | "mariadb", rest) => {
                server::<MySqlConnection>(&format!("mysql:{rest}")).await?
            }
            _ => {
                return Err(unreachable(
                    "its URL must start with `sqlite:`, `postgres://`, `mysql://` or `mariadb://`",
                ));
            }
        };
        options.max_connections(1).acquire_timeout(CONNECT_TIMEOUT).sqlx_logging(false);
        Database::connect(options).await.map_err(|error| unreachable(cause(&error)))
    }
}

fn file(url: &str, missing: Missing) -> Result<ConnectOptions, Failure> {
    let wanted: SqliteConnectOptions = url.parse().map_err(unreachable)?;
    let path = wanted.get_filename();
    let in_memory = url.contains(":memory:") || url.contains("mode=memory");
    if missing == Missing::Refuse && !in_memory && !path.exists() {
        return Err(Failure::Other(format!("the SQLite file `{}` does not exist", path.display())));
    }
    // sea-orm would refuse a path with a space in it, which is no URL but suits the driver.
    let mut options = ConnectOptions::new("sqlite::memory:");
    options.map_sqlx_sqlite_opts(move |_| {
        wanted.clone().create_if_missing(missing == Missing::Create)
    });
    Ok(options)
}

/// Connects once without a pool, which would retry in silence and then report only a timeout.
async fn server<C: Connection>(url: &str) -> Result<ConnectOptions, Failure> {
    // The rest of such a password would be taken for the database's name, and be repeated.
    let address = url.split('?').next().unwrap_or_default();
    let path = address.split_once("://").and_then(|(_, rest)| rest.split_once(['/', '#']));
    if path.is_some_and(|(_, path)| path.contains('@')) {
        return Err(unreachable("write `/` and `#` in its password as `%2F` and `%23`"));
    }
    match tokio::time::timeout(CONNECT_TIMEOUT, C::connect(url)).await {
        Ok(Ok(connection)) => drop(connection.close().await),
        Ok(Err(error)) => return Err(unreachable(driver_cause(&error))),
        Err(_) => return Err(unreachable(format!("no answer in {CONNECT_TIMEOUT:?}"))),
    }
    Ok(ConnectOptions::new(url))
}

fn unreachable(cause: impl std::fmt::Display) -> Failure {
    Failure::Other(format!("cannot connect to the database: {cause}"))
}

/// What the database said, without the layers that passed it on.
pub fn cause(error: &DbErr) -> String {
    match error {
        DbErr::Conn(RuntimeErr::SqlxError(error))
        | DbErr::Exec(RuntimeErr::SqlxError(error))
        | DbErr::Query(RuntimeErr::SqlxError(error)) => driver_cause(error),
        other => other.to_string(),
    }
}

fn driver_cause(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Database(error) => error.message().to_owned(),
        sqlx::Error::Io(error) => error.to_string(),
        other => other.to_string(),
    }
}
