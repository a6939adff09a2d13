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
        let mark = if self.is_mysql() { '`' } else { '"' };
        let mut quoted = String::with_capacity(name.len() + 2);
        quoted.push(mark);
        for letter in name.chars() {
            quoted.extend((letter == mark).then_some(mark));
            quoted.push(letter);
        }
        quoted.push(mark);
        quoted
    }
}
