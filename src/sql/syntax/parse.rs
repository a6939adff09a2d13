//! Parses one statement, within limits.

use sqlparser::ast::{Delete, SetExpr, Statement, Update};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError, ParserOptions};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, Whitespace};

use super::Language;
use super::items::ItemTexts;
use super::tokens::{self, Deferred, is_word};
use crate::Error;
use crate::base::limits;
use crate::schema::Server;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Dialect, Naming, Syntax};

/// The words that a read or a write can start with.
const STARTS: [&str; 8] =
    ["SELECT", "WITH", "VALUES", "TABLE", "INSERT", "REPLACE", "UPDATE", "DELETE"];

/// The stack for one level of nesting. sqlparser grows its stack when 128 KiB are left, but
/// unoptimised it can take more than that between two looks.
const LEVEL_STACK: usize = 256 << 10;

/// Parses `text` and hands the tree to `work`. The tree is built and dropped in here, on a stack
/// that is deep enough for it.
pub(super) fn with_statement<T>(
    text: &str,
    Language { dialect, server, .. }: Language<'_>,
    work: impl FnOnce(&Statement, &Deferred, &ItemTexts<'_>) -> Result<T>,
) -> Result<T> {
    let mut tokens = one_statement(lex(text, dialect, server)?)?;
    if server.ansi_quotes {
        tokens::quotes_as_names(&mut tokens)?;
    }
    if server.plain_backslashes {
        tokens::restore_backslashes(&mut tokens);
    }
    let texts = match dialect.binds(Naming::ItemsNamedByText) {
        true => ItemTexts::find(text, &tokens),
        false => ItemTexts::default(),
    };
    let stack = nesting(&tokens)? * LEVEL_STACK + stack_needed(&tokens)?;
    stacker::maybe_grow(stack, stack, || {
        let (tokens, deferred) = tokens::prepare(tokens, dialect)?;
        let mut parser = parser(tokens, dialect);
        let mut statement = parser.parse_statement().map_err(|error| unparsed(&error))?;
        write_tail(&mut statement, &mut parser).map_err(|error| unparsed(&error))?;
        end(&parser)?;
        work(&statement, &deferred, &texts)
    })
}

pub(super) fn parser(tokens: Vec<TokenWithSpan>, dialect: &'static Dialect) -> Parser<'static> {
    Parser::new(dialect.grammar)
        .with_options(ParserOptions::new().with_unescape(false))
        .with_recursion_limit(4 * limits::STATEMENT_DEPTH)
        .with_tokens_with_locations(tokens)
}

/// Refuses whatever the parser has left unread.
pub(super) fn end(parser: &Parser<'_>) -> Result<()> {
    let next = parser.peek_token_ref();
    let place = next.span.start;
    match &next.token {
        Token::EOF => Ok(()),
        Token::Word(word) if word.keyword != Keyword::NoKeyword => Err(Error::unsupported(
            format!("`{}` at line {}, column {}", word.value, place.line, place.column),
        )),
        _ => Err(Error::unsupported(format!(
            "the syntax at line {}, column {}",
            place.line, place.column
        ))),
    }
}

/// sqlparser's message quotes the token it stopped at, which may be a value, so only what it
/// expected and where are kept.
pub(super) fn unparsed(error: &ParserError) -> Error {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return too_deep();
    };
    let place = message.rsplit_once(" at Line: ").map_or_else(
        || "the end".to_owned(),
        |(_, place)| format!("line {}", place.replace("Column:", "column")),
    );
    let expected = message.strip_prefix("Expected: ").and_then(|rest| rest.split_once(", found"));
    let expected = expected.map(|(what, _)| format!(" (expected {what})")).unwrap_or_default();
    Error::unsupported(format!("the syntax at {place}{expected}"))
}

/// The tokens of any text, without white space and comments. A backslash that is only a character
/// is a NUL in them.
pub(super) fn lex(
    text: &str,
    dialect: &'static Dialect,
    server: &Server,
) -> Result<Vec<TokenWithSpan>> {
    refuse(text.contains('\0'), "a NUL character in the statement's text")?;
    if text.len() > limits::STATEMENT_BYTES {
        let limit = limits::STATEMENT_BYTES >> 20;
        return Err(Error::unsupported(format!("a statement of more than {limit} MiB")));
    }
    let plain = server.plain_backslashes.then(|| text.replace('\\', "\0"));
    let text = plain.as_deref().unwrap_or(text);
    let mut tokenizer = Tokenizer::new(dialect.grammar, text).with_unescape(false);
    let mut tokens = tokenizer.tokenize_with_location().map_err(|error| unparsed(&error.into()))?;
    if dialect.parses(Syntax::ExecutableComments) {
        refuse(has_executable_comment(text, &tokens), "an executable comment (`/*!` or `/*M!`)")?;
    }
    tokens.retain(|each| !matches!(each.token, Token::Whitespace(_)));
    Ok(tokens)
}

/// Refuses tokens that are not those of one read or write.
fn one_statement(mut tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    while tokens.pop_if(|last| last.token == Token::SemiColon).is_some() {}

    match tokens.first() {
        None => return Err(Error::unsupported("an empty statement")),
        Some(first)
            if first.token == Token::LParen || STARTS.iter().any(|word| is_word(first, word)) => {}
        Some(TokenWithSpan { token: Token::Word(word), .. }) => {
            let word = word.value.to_uppercase();
            return Err(Error::unsupported(format!(
                "`{word}`: only reads and writes of rows can be guarded"
            )));
        }
        Some(_) => return Err(Error::unsupported("the syntax at the start")),
    }
    refuse(
        tokens.iter().any(|each| each.token == Token::SemiColon),
        "several statements in one string, except in `execute_unprepared`",
    )?;
    if tokens.len() > limits::STATEMENT_TOKENS {
        return Err(Error::unsupported(format!(
            "a statement of more than {} tokens",
            limits::STATEMENT_TOKENS
        )));
    }
    // Not MySQL's `VALUES(column)`, which follows an operator.
    let queries = tokens.windows(2).filter(|pair| match pair {
        [before, each] if is_word(each, "VALUES") => {
            matches!(before.token, Token::LParen | Token::Word(_))
        }
        [_, each] => is_word(each, "SELECT") || is_word(each, "TABLE"),
        _ => false,
    });
    if queries.count() > limits::STATEMENT_QUERIES {
        let limit = limits::STATEMENT_QUERIES;
        return Err(Error::unsupported(format!("more than {limit} queries in one statement")));
    }
    Ok(tokens)
}

/// sqlparser reads the inside of `/*! */` as SQL whatever version it names, and skips `/*M! */`.
/// Either way it would not see the statement that the caller wrote for the server.
fn has_executable_comment(text: &str, tokens: &[TokenWithSpan]) -> bool {
    let count = |text: &str| text.matches("/*!").count();
    let mut quoted = 0;
    for each in tokens {
        quoted += match &each.token {
            Token::Whitespace(Whitespace::MultiLineComment(text)) if text.starts_with("M!") => {
                return true;
            }
            Token::Whitespace(Whitespace::MultiLineComment(text))
            | Token::Whitespace(Whitespace::SingleLineComment { comment: text, .. })
            | Token::SingleQuotedString(text)
            | Token::DoubleQuotedString(text)
            | Token::NationalStringLiteral(text) => count(text),
            Token::Word(word) => count(&word.value),
            _ => 0,
        };
    }
    count(text) > quoted
}

/// How deep the parser recurses: at brackets, at `CASE`, and at a join that waits for its `ON`.
fn nesting(tokens: &[TokenWithSpan]) -> Result<usize> {
    // The depth just inside each open bracket.
    let mut floors = Vec::new();
    let (mut depth, mut deepest, mut after_dot) = (0_usize, 0, false);
    for each in tokens {
        let floor = floors.last().copied().unwrap_or(0);
        let keyword = match &each.token {
            Token::Word(word) if !after_dot => word.keyword,
            _ => Keyword::NoKeyword,
        };
        depth = match (&each.token, keyword) {
            (Token::LParen | Token::LBracket, _) => {
                floors.push(depth + 1);
                depth + 1
            }
            (Token::RParen | Token::RBracket, _) => floors.pop().map_or(depth, |floor| floor - 1),
            (_, Keyword::CASE | Keyword::JOIN) => depth + 1,
            (_, Keyword::END | Keyword::ON | Keyword::USING) => depth.saturating_sub(1).max(floor),
            (Token::Comma, _) | (_, Keyword::SELECT) => floor,
            _ => depth,
        };
        (deepest, after_dot) = (deepest.max(depth), each.token == Token::Period);
        if depth > limits::STATEMENT_DEPTH {
            return Err(too_deep());
        }
    }
    Ok(deepest)
}

/// Bounds the depth of the tree, and from it the stack that dropping or copying the tree takes.
///
/// Parentheses are one source of depth. The other is a chain of operators, which sqlparser builds
/// as one long left spine; a comma ends such a chain, but not one of set operations.
fn stack_needed(tokens: &[TokenWithSpan]) -> Result<usize> {
    /// sqlparser copies the left side of these operators, and copying takes far more stack.
    const COPYING: [&str; 4] = ["GLOB", "REGEXP", "MATCH", "DIV"];
    const COPIED_TOKENS: usize = 5_000;

    let mut outer = Vec::new();
    let (mut chain, mut longest, mut set_operations, mut copies) = (0, 0, 0, false);
    for each in tokens {
        chain += 1;
        match each.token {
            Token::LParen | Token::LBracket => {
                outer.push((chain, longest));
                (chain, longest) = (0, 0);
            }
            Token::RParen | Token::RBracket => {
                let inner = longest.max(chain);
                (chain, longest) = outer.pop().unwrap_or((0, 0));
                chain += inner;
            }
            Token::Comma => (chain, longest) = (0, longest.max(chain)),
            Token::Word(_) => {
                copies |= COPYING.iter().any(|word| is_word(each, word));
                set_operations += usize::from(
                    ["UNION", "EXCEPT", "INTERSECT"].iter().any(|word| is_word(each, word)),
                );
            }
            _ => {}
        }
    }
    let unclosed: usize = outer.iter().map(|(chain, longest)| chain.max(longest)).sum();
    let depth = longest.max(chain) + unclosed + set_operations;
    if depth > limits::STATEMENT_CHAIN {
        let limit = limits::STATEMENT_CHAIN;
        return Err(Error::unsupported(format!("more than {limit} tokens with no comma between")));
    }
    refuse(
        copies && depth > COPIED_TOKENS,
        "so long an expression around `GLOB`, `REGEXP`, `MATCH` or `DIV`",
    )?;
    Ok((512 << 10) + depth * if copies { 8 << 10 } else { 256 })
}

fn too_deep() -> Error {
    Error::unsupported(format!("nesting more than {} levels deep", limits::STATEMENT_DEPTH))
}

/// Reads a write's `ORDER BY`, `LIMIT` and `RETURNING`, in the orders that sqlparser does not.
fn write_tail(
    statement: &mut Statement,
    parser: &mut Parser<'_>,
) -> std::result::Result<(), ParserError> {
    let (order_by, limit, returning) = match statement {
        Statement::Update(Update { order_by, limit, returning, .. })
        | Statement::Delete(Delete { order_by, limit, returning, .. }) => {
            (order_by, limit, returning)
        }
        Statement::Query(query) => match &mut *query.body {
            SetExpr::Update(write) | SetExpr::Delete(write) => return write_tail(write, parser),
            _ => return Ok(()),
        },
        _ => return Ok(()),
    };
    if order_by.is_empty() && parser.parse_keywords(&[Keyword::ORDER, Keyword::BY]) {
        *order_by = parser.parse_comma_separated(Parser::parse_order_by_expr)?;
    }
    if limit.is_none() && parser.parse_keyword(Keyword::LIMIT) {
        *limit = Some(parser.parse_expr()?);
    }
    if returning.is_none() && parser.parse_keyword(Keyword::RETURNING) {
        *returning = Some(parser.parse_comma_separated(Parser::parse_select_item)?);
    }
    Ok(())
}
