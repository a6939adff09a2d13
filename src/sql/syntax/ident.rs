//! Identifiers: what the database takes them to mean, and how they are written back.

use sqlparser::ast::{self, ObjectName, ObjectNamePart};

use crate::Error;
use crate::schema::RESERVED_PREFIX;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Dialect, Syntax};

/// Words that bring in a table. sqlparser takes almost any word for a name where it expects one,
/// and the database might then read it as the keyword.
const STRUCTURAL: [&str; 9] =
    ["select", "from", "table", "join", "straight_join", "union", "intersect", "except", "into"];

#[derive(Clone)]
pub(in crate::sql) struct Ident {
    /// Without its quotes, and in the case in which the database looks it up.
    pub name: String,
    /// As it is sent.
    pub text: String,
}

impl Ident {
    pub(super) fn new(ident: &ast::Ident, dialect: &Dialect) -> Result<Ident> {
        let is = |word: &&str| ident.value.eq_ignore_ascii_case(word);
        if ident.quote_style.is_none() && STRUCTURAL.iter().any(is) {
            return Err(Error::unsupported(format!("`{}` as a name without quotes", ident.value)));
        }
        Ident::after_dot(ident, dialect)
    }

    /// For a name that follows a dot, where no word is a keyword.
    pub(super) fn after_dot(ident: &ast::Ident, dialect: &Dialect) -> Result<Ident> {
        let (value, name) = (&ident.value, meaning(ident, dialect));
        let plain = |letter: char| {
            letter.is_ascii_alphanumeric() || "_$".contains(letter) || !letter.is_ascii()
        };
        let text = match ident.quote_style {
            None if value.contains('@') => {
                return Err(Error::unsupported(format!("the variable `{value}`")));
            }
            None if !value.is_empty() && value.chars().all(plain) => value.clone(),
            None => return Err(Error::unsupported(format!("the name `{value}`"))),
            Some('"') => dialect.quote(&name),
            Some(_) if !dialect.parses(Syntax::BracketedNames) => dialect.quote(&name),
            // A result column can be named by its text, brackets and all.
            Some('[') if !value.contains(']') => format!("[{value}]"),
            Some(_) => format!("`{}`", name.replace('`', "``")),
        };
        Ok(Ident { name, text })
    }

    /// The name that a relation is given. rowguard's own aliases must not be shadowed.
    pub(super) fn alias(ident: &ast::Ident, dialect: &Dialect) -> Result<Ident> {
        let alias = Ident::new(ident, dialect)?;
        let reserved = alias.name.to_lowercase().starts_with(RESERVED_PREFIX);
        refuse(reserved, "an alias that starts with `rowguard_`").map(|()| alias)
    }

    pub fn is_double_quoted(&self) -> bool {
        self.text.starts_with('"')
    }
}

pub(super) fn meaning(ident: &ast::Ident, dialect: &Dialect) -> String {
    let mut name = match ident.quote_style {
        None if dialect.parses(Syntax::FoldedNames) => ident.value.to_ascii_lowercase(),
        Some(quote) if quote != '[' && ident.value.contains(quote) => {
            ident.value.replace(&String::from_iter([quote, quote]), &quote.to_string())
        }
        _ => ident.value.clone(),
    };
    name.truncate(name.floor_char_boundary(dialect.words.longest_name));
    name
}

/// The names on either side of each dot.
pub(super) fn path<'a>(
    parts: impl IntoIterator<Item = &'a ast::Ident>,
    dialect: &Dialect,
) -> Result<Vec<Ident>> {
    let each = parts.into_iter().enumerate().map(|(position, part)| match position {
        0 => Ident::new(part, dialect),
        _ => Ident::after_dot(part, dialect),
    });
    each.collect()
}

pub(super) fn dotted<'a>(
    parts: impl IntoIterator<Item = &'a ast::Ident>,
    dialect: &Dialect,
) -> Result<String> {
    Ok(path(parts, dialect)?.into_iter().map(|part| part.text).collect::<Vec<_>>().join("."))
}

pub(super) fn each<'a>(
    names: impl IntoIterator<Item = &'a ast::Ident>,
    dialect: &Dialect,
) -> Result<Vec<Ident>> {
    names.into_iter().map(|name| Ident::new(name, dialect)).collect()
}

pub(super) fn listed<'a>(
    names: impl IntoIterator<Item = &'a ast::Ident>,
    dialect: &Dialect,
) -> Result<String> {
    Ok(each(names, dialect)?.into_iter().map(|name| name.text).collect::<Vec<_>>().join(", "))
}

pub(super) fn parts(name: &ObjectName) -> Result<Vec<&ast::Ident>> {
    let parts = name.0.iter().map(|part| match part {
        ObjectNamePart::Identifier(ident) => Ok(ident),
        ObjectNamePart::Function(_) => Err(Error::unsupported("a computed name")),
    });
    parts.collect()
}

pub(super) fn single(name: &ObjectName) -> Result<&ast::Ident> {
    match parts(name)?.as_slice() {
        [ident] => Ok(ident),
        _ => Err(Error::unsupported(format!("the qualified name `{name}` here"))),
    }
}
