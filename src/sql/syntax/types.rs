//! Type names, and other runs of keywords that sqlparser keeps as free text.

use std::fmt::Display;

use sqlparser::ast::{ArrayElemTypeDef, DataType};

use super::ident;
use super::tokens::BINARY_TYPE;
use crate::Error;
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::{Dialect, Syntax};

pub(super) fn data_type(ty: &DataType, dialect: &'static Dialect) -> Result<String> {
    match ty {
        DataType::Custom(name, _)
            if dialect.parses(Syntax::CharacterSets) && name.to_string() == BINARY_TYPE =>
        {
            Ok("BINARY".into())
        }
        DataType::Custom(name, modifiers) => {
            let name = ident::dotted(ident::parts(name)?, dialect)?;
            match modifiers.as_slice() {
                [] => Ok(name),
                _ => Ok(format!(
                    "{name}{}",
                    keywords(format_args!(
                        "({})",
                        modifiers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
                    ))?
                )),
            }
        }
        DataType::Array(ArrayElemTypeDef::SquareBracket(element, size))
            if dialect.parses(Syntax::Arrays) =>
        {
            let size = size.map(|size| size.to_string()).unwrap_or_default();
            Ok(format!("{}[{size}]", deeper(|| data_type(element, dialect))?))
        }
        other => keywords(other),
    }
}

/// Text that is only words and numbers, with at most one bracketed list of them:
/// `DOUBLE PRECISION`, `DECIMAL(10,2)`, `geometry(point, 4326)`.
pub(super) fn keywords(text: impl Display) -> Result<String> {
    let text = text.to_string();
    let (before, rest) = text.split_once('(').unwrap_or((&text, ")"));
    let plain =
        |part: &str| part.chars().all(|each| each.is_ascii_alphanumeric() || " _".contains(each));
    let harmless = rest.split_once(')').is_some_and(|(list, after)| {
        plain(before)
            && plain(after)
            && list.split(',').all(|item| plain(item) && !item.trim().contains(' '))
    });
    let mut words = text.split(|each: char| !each.is_ascii_alphanumeric() && each != '_');
    if harmless
        && !words.any(|word| ["select", "table", "from"].contains(&word.to_lowercase().as_str()))
    {
        Ok(text)
    } else {
        Err(Error::unsupported("this type or unit"))
    }
}
