//! Identifiers: what the database takes them to mean, and how they are written back.

use sqlparser::ast::{Ident, ObjectName, ObjectNamePart};

use crate::Error;
use crate::schema::{Dialect, RESERVED_PREFIX, Table};
use crate::sql::rewriter::{Result, refuse};

/// PostgreSQL cuts a longer identifier short without an error.
const POSTGRES_NAME_BYTES: usize = 63;

/// Words that bring in a table. sqlparser takes almost any word for a name where it expects one,
/// and the database might then read it as the keyword.
const STRUCTURAL: [&str; 9] =
    ["select", "from", "table", "join", "straight_join", "union", "intersect", "except", "into"];

/// The name without its quotes, in the case in which the database looks it up.
pub(in crate::sql) fn meaning(ident: &Ident, dialect: Dialect) -> String {
    let mut name = match ident.quote_style {
        None if dialect == Dialect::Postgres => ident.value.to_ascii_lowercase(),
        None | Some('[') => ident.value.clone(),
        Some(quote) => ident.value.replace(&String::from_iter([quote, quote]), &quote.to_string()),
    };
    if dialect == Dialect::Postgres {
        name.truncate(name.floor_char_boundary(POSTGRES_NAME_BYTES));
    }
    name
}

pub(in crate::sql) fn column_key(ident: &Ident, dialect: Dialect) -> String {
    dialect.fold_column(&meaning(ident, dialect))
}

pub(in crate::sql) fn table_key(ident: &Ident, dialect: Dialect) -> String {
    dialect.fold_table(&meaning(ident, dialect))
}

pub(in crate::sql) fn written(ident: &Ident, dialect: Dialect) -> Result<String> {
    if STRUCTURAL
        .iter()
        .any(|word| ident.quote_style.is_none() && ident.value.eq_ignore_ascii_case(word))
    {
        return Err(Error::unsupported(format!("`{}` as a name without quotes", ident.value)));
    }
    written_after_dot(ident, dialect)
}

/// For a name that follows a dot, where no word is a keyword.
pub(in crate::sql) fn written_after_dot(ident: &Ident, dialect: Dialect) -> Result<String> {
    let plain = |letter: char| {
        letter.is_ascii_alphanumeric() || "_$".contains(letter) || !letter.is_ascii()
    };
    match ident.quote_style {
        None if ident.value.contains('@') => {
            Err(Error::unsupported(format!("the variable `{}`", ident.value)))
        }
        None if !ident.value.is_empty() && ident.value.chars().all(plain) => {
            Ok(ident.value.clone())
        }
        None => Err(Error::unsupported(format!("the name `{}`", ident.value))),
        // SQLite can name a result column by its text, brackets and all.
        Some('[') if dialect == Dialect::Sqlite && !ident.value.contains(']') => {
            Ok(format!("[{}]", ident.value))
        }
        // SQLite reads an unknown name in double quotes as a string, and others as an error.
        Some(quote) if dialect == Dialect::Sqlite && quote != '"' => {
            Ok(Dialect::MySql.quote(&meaning(ident, dialect)))
        }
        Some(_) => Ok(dialect.quote(&meaning(ident, dialect))),
    }
}

pub(in crate::sql) fn dotted<'a>(
    parts: impl IntoIterator<Item = &'a Ident>,
    dialect: Dialect,
) -> Result<String> {
    let mut text = String::new();
    for part in parts {
        if text.is_empty() {
            refuse_reserved(part, dialect)?;
            text = written(part, dialect)?;
        } else {
            text.push('.');
            text.push_str(&written_after_dot(part, dialect)?);
        }
    }
    Ok(text)
}

pub(in crate::sql) fn listed<'a>(
    names: impl IntoIterator<Item = &'a Ident>,
    dialect: Dialect,
) -> Result<String> {
    let names: Result<Vec<_>> = names.into_iter().map(|name| written(name, dialect)).collect();
    Ok(names?.join(", "))
}

/// The name that a relation is given. rowguard's own aliases must not be shadowed or reached.
pub(in crate::sql) fn alias(ident: &Ident, dialect: Dialect) -> Result<String> {
    dotted([ident], dialect)
}

fn refuse_reserved(ident: &Ident, dialect: Dialect) -> Result<()> {
    let reserved = meaning(ident, dialect).to_lowercase().starts_with(RESERVED_PREFIX);
    refuse(reserved, "an alias that starts with `rowguard_`")
}

pub(in crate::sql) fn parts(name: &ObjectName) -> Result<Vec<&Ident>> {
    let parts = name.0.iter().map(|part| match part {
        ObjectNamePart::Identifier(ident) => Ok(ident),
        ObjectNamePart::Function(_) => Err(Error::unsupported("a computed name")),
    });
    parts.collect()
}

pub(in crate::sql) fn single(name: &ObjectName) -> Result<&Ident> {
    match parts(name)?.as_slice() {
        [ident] => Ok(ident),
        _ => Err(Error::unsupported(format!("the qualified name `{name}` here"))),
    }
}

/// A known table, as rowguard itself names it.
pub(crate) fn table(table: &Table, dialect: Dialect) -> String {
    match &table.namespace {
        Some(namespace) => format!("{}.{}", dialect.quote(namespace), dialect.quote(&table.name)),
        None => dialect.quote(&table.name),
    }
}
