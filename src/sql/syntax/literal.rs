//! Literals, written so that they end in the same place under every server setting.

use sqlparser::ast::{DollarQuotedString, Value};

use super::expr::{Expr, Piece};
use crate::Error;
use crate::sql::common::Result;
use crate::sql::dialect::{Dialect, Syntax, hexadecimal};

pub(super) fn literal(value: &Value, dialect: &'static Dialect) -> Result<Expr> {
    Ok(match value {
        Value::Null => expr!["NULL"],
        Value::Boolean(true) => expr!["TRUE"],
        Value::Boolean(false) => expr!["FALSE"],
        Value::Number(digits, false) if is_number(digits) => expr![digits.as_str()],
        Value::Placeholder(name) => expr![placeholder(name, dialect)?],
        Value::SingleQuotedString(raw) => expr![quoted(raw, dialect)?],
        Value::NationalStringLiteral(raw) if dialect.parses(Syntax::CharacterSets) => {
            expr!["N", quoted(&mysql_single_quoted(raw, '\''), dialect)?]
        }
        // sqlparser has already decoded these three.
        Value::EscapedStringLiteral(text)
        | Value::UnicodeStringLiteral(text)
        | Value::DollarQuotedString(DollarQuotedString { value: text, .. })
            if dialect.parses(Syntax::EscapeStrings) =>
        {
            expr![quoted(&text.replace('\'', "''"), dialect)?]
        }
        Value::HexStringLiteral(digits)
            if digits.chars().all(|digit| digit.is_ascii_hexdigit()) =>
        {
            expr!["X'", digits.as_str(), "'"]
        }
        Value::SingleQuotedByteStringLiteral(bits)
            if dialect.parses(Syntax::BitStrings)
                && bits.chars().all(|bit| matches!(bit, '0' | '1')) =>
        {
            expr!["B'", bits.as_str(), "'"]
        }
        _ => return Err(Error::unsupported("this form of literal")),
    })
}

/// The inside of a MySQL string, as it must be between single quotes.
///
/// A quote is always doubled and never follows an escaping backslash, so the string ends in the
/// same place with `NO_BACKSLASH_ESCAPES` as without. Other escapes are kept byte for byte.
pub(super) fn mysql_single_quoted(raw: &str, quote: char) -> String {
    let mut text = String::with_capacity(raw.len());
    let mut letters = raw.chars().peekable();
    while let Some(mut letter) = letters.next() {
        if letter == '\\' {
            letter = letters.next().unwrap_or('\\');
            text.extend((letter != '\'').then_some('\\'));
        } else if letter == quote {
            letters.next_if_eq(&quote);
        }
        text.push(letter);
        text.extend((letter == '\'').then_some('\''));
    }
    text
}

/// `raw` is the text between the quotes, its own quotes still doubled.
fn quoted(raw: &str, dialect: &'static Dialect) -> Result<String> {
    // There a NUL is a backslash that escapes nothing. Before a quote it would, in another session.
    if dialect.parses(Syntax::BackslashEscapes) && raw.contains('\0') {
        let raw = raw.replace('\0', "\\");
        let bytes = || format!("_utf8mb4 {}", hexadecimal(raw.replace("''", "'")));
        return Ok(quoted(&raw, dialect).unwrap_or_else(|_| bytes()));
    }
    let mut letters = raw.chars();
    while let Some(letter) = letters.next() {
        let closed = match letter {
            '\'' => letters.next() != Some('\''),
            '\\' if dialect.parses(Syntax::BackslashEscapes) => {
                letters.next().is_none_or(|escaped| escaped == '\'')
            }
            _ => letter == '\0',
        };
        if closed {
            return Err(Error::unsupported("a string whose end is unclear"));
        }
    }
    // An `E` string means the same whatever `standard_conforming_strings` is.
    if dialect.parses(Syntax::EscapeStrings) && raw.contains('\\') {
        return Ok(format!("E'{}'", raw.replace('\\', "\\\\")));
    }
    Ok(format!("'{raw}'"))
}

fn is_number(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit() || first == '.')
        && !text.contains("--")
        && text.chars().all(|each| each.is_ascii_hexdigit() || "xXoO._+-".contains(each))
}

fn placeholder(name: &str, dialect: &'static Dialect) -> Result<Piece> {
    name.strip_prefix(dialect.words.placeholders)
        .and_then(|number| number.parse::<usize>().ok()?.checked_sub(1))
        .map(Piece::Param)
        .ok_or_else(|| Error::unsupported(format!("the placeholder `{name}`")))
}
