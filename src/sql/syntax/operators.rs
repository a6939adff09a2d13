//! PostgreSQL's operators, cut where it cuts them. sqlparser splits `?~` in two, and reads the `>-`
//! of `n>-1` as one.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::is_word;
use super::verbatim;

/// The reserved words after which a value starts.
const BEFORE_VALUES: [&str; 22] = [
    "ALL",
    "AND",
    "BETWEEN",
    "BY",
    "CASE",
    "DISTINCT",
    "ELSE",
    "FROM",
    "HAVING",
    "ILIKE",
    "INTERVAL",
    "LIKE",
    "LIMIT",
    "NOT",
    "OFFSET",
    "ON",
    "OR",
    "RETURNING",
    "SELECT",
    "THEN",
    "WHEN",
    "WHERE",
];

pub(super) fn is_symbol(text: &str) -> bool {
    !text.is_empty()
        && text.chars().all(|each| "+-*/<>=~!@#%^&|`?".contains(each))
        && !text.contains("--")
        && !text.contains("/*")
}

fn symbol(token: &Token) -> Option<String> {
    match token {
        Token::Word(_) | Token::Number(..) | Token::SingleQuotedString(_) => None,
        Token::Comma | Token::Period | Token::LParen | Token::RParen => None,
        other => Some(other.to_string()).filter(|text| is_symbol(text)),
    }
}

/// Whether what follows these tokens starts a value.
pub(super) fn expects_value(before: &[TokenWithSpan]) -> bool {
    match before {
        [.., dot, _] if dot.token == Token::Period => false,
        [.., last] => {
            matches!(
                last.token,
                Token::LParen | Token::LBracket | Token::Comma | Token::CustomBinaryOperator(_)
            ) || symbol(&last.token).is_some()
                || BEFORE_VALUES.iter().any(|word| is_word(last, word))
        }
        [] => true,
    }
}

pub(super) fn recut(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut done = Vec::with_capacity(tokens.len());
    let mut tokens = tokens.into_iter().peekable();
    while let Some(first) = tokens.next() {
        let Some(mut run) = symbol(&first.token) else {
            done.push(first);
            continue;
        };
        let mut span = first.span;
        while let Some(next) =
            tokens.next_if(|it| it.span.start == span.end && symbol(&it.token).is_some())
        {
            run.push_str(&next.token.to_string());
            span.end = next.span.end;
        }
        // Only an operator with an unusual symbol in it can end in a sign.
        let unusual = run.contains(|each| "~!@#%^&|`?".contains(each));
        let length =
            if unusual { run.len() } else { run.trim_end_matches(['+', '-']).len().max(1) };
        let (operator, signs) = run.split_at(length);
        for text in [operator].into_iter().chain(signs.split_inclusive(['+', '-'])) {
            let token = token(text);
            if matches!(token, Token::CustomBinaryOperator(_)) && expects_value(&done) {
                done.push(verbatim::nothing(span.start));
            }
            done.push(TokenWithSpan::new(token, span));
        }
    }
    done
}

fn token(text: &str) -> Token {
    match text {
        "=" => Token::Eq,
        "<>" | "!=" => Token::Neq,
        "<" => Token::Lt,
        ">" => Token::Gt,
        "<=" => Token::LtEq,
        ">=" => Token::GtEq,
        "+" => Token::Plus,
        "-" => Token::Minus,
        "*" => Token::Mul,
        "/" => Token::Div,
        "%" => Token::Mod,
        "||" => Token::StringConcat,
        "=>" => Token::RArrow,
        _ => Token::CustomBinaryOperator(text.to_owned()),
    }
}
