use sea_orm::DbBackend;

/// The kind of database behind a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
    /// Has `INSERT ... RETURNING`, unlike [`Dialect::MySql`].
    MariaDb,
    MySql,
}

impl Dialect {
    pub fn backend(self) -> DbBackend {
        match self {
            Dialect::Sqlite => DbBackend::Sqlite,
            Dialect::Postgres => DbBackend::Postgres,
            Dialect::MariaDb | Dialect::MySql => DbBackend::MySql,
        }
    }

    /// MySQL or MariaDB.
    pub fn is_mysql(self) -> bool {
        matches!(self, Dialect::MariaDb | Dialect::MySql)
    }

    /// A column name in the form that makes equal names compare equal.
    pub fn fold_column(self, name: &str) -> String {
        match self {
            Dialect::Postgres => name.to_owned(),
            Dialect::Sqlite => name.to_ascii_lowercase(),
            Dialect::MariaDb | Dialect::MySql => name.to_lowercase(),
        }
    }

    pub fn quote(self, name: &str) -> String {
        if self.is_mysql() {
            format!("`{}`", name.replace('`', "``"))
        } else {
            format!("\"{}\"", name.replace('"', "\"\""))
        }
    }
}
