//! Cuts a string of several statements apart. Each part is then read on its own, so a wrong cut can
//! only lead to a refusal.

use sqlparser::tokenizer::Token;

use super::items::Cursor;
use super::parse;
use crate::schema::Server;
use crate::sql::common::Result;
use crate::sql::dialect::Dialect;

/// The statements that are not empty, or the whole text if there is at most one.
pub(in crate::sql) fn split<'t>(
    text: &'t str,
    dialect: &'static Dialect,
    server: &Server,
) -> Result<Vec<&'t str>> {
    let tokens = parse::lex(text, dialect, server)?;
    let mut cursor = Cursor::new(text);
    let statements = tokens.split_inclusive(|each| each.token == Token::SemiColon);
    let parts = statements.filter_map(|statement| {
        let first = statement.first().filter(|it| it.token != Token::SemiColon)?;
        let (start, end) = (cursor.seek(first.span.start), statement.last()?);
        let is_ended = end.token == Token::SemiColon;
        Some(start..if is_ended { cursor.seek(end.span.start) } else { text.len() })
    });
    let parts: Vec<_> = parts.map(|part| text.get(part).unwrap_or_default()).collect();
    Ok(if parts.is_empty() { vec![text] } else { parts })
}
