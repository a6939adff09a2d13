//! A statement's text without its values, to be stored and shown.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::schema::Schema;
use crate::sql::dialect::{Dialect, Naming};

/// The most characters that are kept.
const LONGEST: usize = 2_000;
const VALUE: &str = "?";

/// Comments go, and each literal and parameter becomes `?`. A list of them, or of like rows, becomes
/// one, so that all its lengths read the same.
pub(in crate::sql) fn outline(text: &str, dialect: &'static Dialect, schema: &Schema) -> String {
    let plain = schema.server.plain_backslashes.then(|| text.replace('\\', "\0"));
    let text = plain.as_deref().unwrap_or(text);
    // It is not known where a string starts or ends in text that cannot be read.
    let tokens = Tokenizer::new(dialect.grammar, text).with_unescape(false).tokenize().ok();
    let Some(tokens) = tokens.filter(|all| !all.iter().any(swallows_a_comment)) else {
        return "(text that cannot be read)".to_owned();
    };
    let (mut out, mut before, mut adjoining) = (String::new(), &Token::EOF, &Token::EOF);
    let first = tokens.iter().find(|it| !matches!(it, Token::Whitespace(_)));
    let is_setting = matches!(first, Some(Token::Word(it)) if [Keyword::SET, Keyword::PRAGMA].contains(&it.keyword));
    // Where the list that was last opened starts, and the one before it.
    let mut opened = (0, 0);
    for (token, next) in tokens.iter().zip(tokens.iter().skip(1).chain([&Token::EOF])) {
        let last = std::mem::replace(&mut adjoining, token);
        if let Token::Whitespace(_) = token {
            out.extend((!out.is_empty() && !out.ends_with(' ')).then_some(' '));
            continue;
        }
        // Some numbers are cut in two, as `0X1F` is.
        if matches!((last, token), (Token::Number(..), Token::Word(_))) {
            continue;
        }
        let spelt = token.to_string();
        let is_kept = match token {
            // A setting's value needs no quotes.
            Token::Word(_)
                if is_setting && (out.contains('=') || out.to_uppercase().contains(" TO ")) =>
            {
                false
            }
            Token::Word(word) if word.quote_style == Some('"') => {
                !dialect.binds(Naming::UnknownNameIsString)
                    || [before, next].contains(&&Token::Period)
                    || matches!(before, Token::Word(it) if it.keyword == Keyword::AS)
                    || is_known(&word.value, schema)
            }
            Token::Word(word) => {
                ![Keyword::TRUE, Keyword::FALSE].contains(&word.keyword)
                    && !spelt.starts_with(|it: char| it.is_ascii_digit())
            }
            Token::Placeholder(_) => false,
            _ => spelt.bytes().all(|it| it.is_ascii_punctuation() && !b"'\"`$".contains(&it)),
        };
        if *token == Token::LParen {
            opened = (out.len(), opened.0);
        }
        match out.trim_end().strip_suffix(',').filter(|rest| !is_kept && rest.ends_with(VALUE)) {
            Some(rest) => out.truncate(rest.len()),
            None => out.push_str(if is_kept { &spelt } else { VALUE }),
        }
        if *token == Token::RParen
            && let Some((row, earlier)) = out.get(opened.0..).zip(out.get(opened.1..opened.0))
            && earlier.trim_end().strip_suffix(',') == Some(row)
        {
            out.truncate(opened.1 + row.len());
            opened = (opened.1, 0);
        }
        if out.len() > 4 * LONGEST {
            break;
        }
        before = token;
    }
    match out.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", out.get(..end).unwrap_or_default()),
        None => out.trim_end().to_owned(),
    }
}

/// sqlparser takes `>/*` for one operator, and the comment's words for names.
fn swallows_a_comment(token: &Token) -> bool {
    matches!(token, Token::CustomBinaryOperator(it) if it.contains("/*") || it.contains("--"))
}

fn is_known(name: &str, schema: &Schema) -> bool {
    schema.tables().iter().any(|table| table.name == name || table.column(name).is_some())
}
