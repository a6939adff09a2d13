//! Adjusts the tokens for what sqlparser cannot read, or reads wrongly.
//!
//! A clause that it cannot read is parsed here and set aside, and a marker takes its place.

mod phrases;

use std::collections::{HashMap, HashSet, VecDeque};

use sqlparser::ast::{CteAsMaterialized, Expr, Ident};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::literal::mysql_single_quoted;
use super::{operators, parse, verbatim};
use crate::Error;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::{Dialect, Syntax};

/// Stands for the type in `CAST(x AS BINARY)`. sqlparser reads the prefix in `BINARY x = y` as such
/// a cast around the whole comparison, and the two must be told apart.
pub(super) const BINARY_TYPE: &str = "rowguard_binary";

/// Names an empty common table expression, which is there only to make sqlparser expect a query.
pub(super) const QUERY_MARKER: &str = "rowguard_query";

const ROW_LOCKS: [&str; 5] =
    ["FOR UPDATE", "FOR NO KEY UPDATE", "FOR SHARE", "FOR KEY SHARE", "LOCK IN SHARE MODE"];

/// The clauses that were set aside, each under the place in the text where its marker stands.
#[derive(Default)]
pub(super) struct Deferred {
    pub locks: HashMap<Location, RowLock>,
    pub conflict_targets: HashMap<Location, Vec<Expr>>,
    /// PostgreSQL's `SEARCH` and `CYCLE`, under the parenthesis that closes their query.
    pub traversals: HashMap<Location, Vec<Traversal>>,
    /// SQLite's `MATERIALIZED` and `NOT MATERIALIZED`, under that parenthesis too.
    pub materialized: HashMap<Location, CteAsMaterialized>,
    /// The words of `AGAINST`, under the string that stands for them.
    pub searched: HashMap<Location, Expr>,
    /// What follows a column in `SET marks[1] = ...`, under that column.
    pub subscripts: HashMap<Location, Expr>,
    /// SQLite's `INSERT INTO t AS alias`.
    pub insert_alias: Option<Ident>,
}

pub(super) struct RowLock {
    pub strength: &'static str,
    pub of: Vec<Ident>,
    pub wait: Option<&'static str>,
}

/// Keywords, each followed by a list of names.
pub(super) type Traversal = Vec<(&'static str, Vec<Ident>)>;

struct Pass {
    dialect: &'static Dialect,
    ahead: VecDeque<TokenWithSpan>,
    done: Vec<TokenWithSpan>,
    deferred: Deferred,
    /// `ON DUPLICATE KEY` has been met.
    in_upsert: bool,
}

pub(super) fn is_word(token: &TokenWithSpan, word: &str) -> bool {
    matches!(&token.token, Token::Word(found) if found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word))
}

/// MySQL's `ANSI_QUOTES`.
pub(super) fn quotes_as_names(tokens: &mut [TokenWithSpan]) -> Result<()> {
    for each in tokens {
        if let Token::DoubleQuotedString(raw) = &each.token {
            // sqlparser took it for an escape, and so may have ended the name elsewhere.
            refuse(raw.contains('\\'), "a backslash in a name in double quotes")?;
            each.token = Token::make_word(raw, Some('"'));
        }
    }
    Ok(())
}

/// MySQL's `NO_BACKSLASH_ESCAPES`, under which each backslash was read as a NUL. Only a string
/// keeps that, to be told from an escape.
pub(super) fn restore_backslashes(tokens: &mut [TokenWithSpan]) {
    for each in tokens {
        if let Token::Word(word) = &mut each.token {
            word.value = word.value.replace('\0', "\\");
        }
    }
}

pub(super) fn prepare(
    mut tokens: Vec<TokenWithSpan>,
    dialect: &'static Dialect,
) -> Result<(Vec<TokenWithSpan>, Deferred)> {
    let mut placeholders = 0;
    for each in &mut tokens {
        mend(each, dialect, &mut placeholders);
    }
    if dialect.parses(Syntax::SymbolOperators) {
        tokens = operators::recut(tokens);
    }
    if dialect.parses(Syntax::BareJoins) {
        tokens = name_cross_joins(tokens);
    }
    let done = Vec::with_capacity(tokens.len());
    let mut pass = Pass {
        dialect,
        ahead: tokens.into(),
        done,
        deferred: Deferred::default(),
        in_upsert: false,
    };
    if dialect.parses(Syntax::JoinedWrites) && pass.peek("UPDATE") {
        refuse(pass.peek("UPDATE IGNORE"), "`UPDATE IGNORE`, which can silence a check")?;
        pass.update_list();
    }
    while let Some(next) = pass.ahead.front() {
        let place = next.span.start;
        if next.token == Token::LParen {
            pass.parenthesis(place);
        } else if next.token == Token::ExclamationMark && dialect.parses(Syntax::WordOperators) {
            pass.ahead.pop_front();
            pass.done.extend([verbatim::nothing(place), verbatim::operator("!", place)]);
        } else if !(matches!(next.token, Token::Word(_))
            && (pass.phrase(place)? || pass.clause(place)?))
        {
            pass.done.extend(pass.ahead.pop_front());
        }
    }
    Ok((pass.done, pass.deferred))
}

/// In MySQL a `JOIN` that never gets its `ON` is a cross join. sqlparser would instead bracket all
/// the joins after it.
fn name_cross_joins(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let word_at = |at: Option<usize>, words: &[&str]| {
        at.and_then(|at| tokens.get(at))
            .is_some_and(|token| words.iter().any(|word| is_word(token, word)))
    };
    let (mut waiting, mut outer, mut bare) = (Vec::new(), Vec::new(), Vec::new());
    for (at, each) in tokens.iter().enumerate() {
        if each.token == Token::LParen {
            outer.push(std::mem::take(&mut waiting));
        } else if each.token == Token::RParen {
            bare.extend(std::mem::replace(&mut waiting, outer.pop().unwrap_or_default()));
        } else if word_at(Some(at), &["JOIN", "STRAIGHT_JOIN"])
            && !word_at(at.checked_sub(1), &["FOR"])
        {
            waiting.push(at);
        } else if word_at(Some(at), &["ON", "USING"]) && !word_at(Some(at + 1), &["DUPLICATE"]) {
            waiting.pop();
        }
    }
    let named = ["LEFT", "RIGHT", "OUTER", "CROSS", "NATURAL"];
    let plain = |at: &usize| {
        word_at(Some(*at), &["JOIN"])
            && !word_at(at.checked_sub(1), &named)
            && !word_at(at.checked_sub(2), &["NATURAL"])
    };
    let bare: HashSet<_> = bare.into_iter().chain(waiting).filter(plain).collect();
    let mut done = Vec::with_capacity(tokens.len() + bare.len());
    for (at, each) in tokens.into_iter().enumerate() {
        if bare.contains(&at) {
            done.pop_if(|last| is_word(last, "INNER"));
            done.push(TokenWithSpan::new(Token::make_keyword("CROSS"), each.span));
        }
        done.push(each);
    }
    done
}

fn mend(each: &mut TokenWithSpan, dialect: &'static Dialect, placeholders: &mut usize) {
    let width = each.span.end.column.saturating_sub(each.span.start.column);
    match &mut each.token {
        // Numbered now, while they are still in the order of the text.
        Token::Placeholder(name) if name == "?" => {
            *placeholders += 1;
            *name = format!("?{placeholders}");
        }
        // sqlparser reads `0x1F` as `X'1F'`, but to SQLite one is a number and the other a blob.
        Token::HexStringLiteral(digits) if width == digits.len() as u64 + 2 => {
            each.token = Token::Number(format!("0x{digits}"), false);
        }
        // It reads `0b01` as a name.
        Token::Word(word)
            if word.quote_style.is_none()
                && word.value.strip_prefix("0b").is_some_and(|bits| {
                    !bits.is_empty() && bits.chars().all(|bit| matches!(bit, '0' | '1'))
                }) =>
        {
            each.token = Token::Number(word.value.clone(), false);
        }
        Token::SingleQuotedString(raw) if dialect.parses(Syntax::BackslashEscapes) => {
            *raw = mysql_single_quoted(raw, '\'')
        }
        Token::DoubleQuotedString(raw) if dialect.parses(Syntax::BackslashEscapes) => {
            each.token = Token::SingleQuotedString(mysql_single_quoted(raw, '"'));
        }
        _ => {}
    }
}

impl Pass {
    /// As a value, `((SELECT 1) UNION SELECT 2)` is read as a bracketed value with a stray `UNION`.
    fn parenthesis(&mut self, place: Location) {
        self.done.extend(self.ahead.pop_front());
        let Some(inner) = self.ahead.pop_front_if(|next| next.token == Token::LParen) else {
            return;
        };
        let after = self.ahead.get(self.closing() + 1);
        let joined = after.is_some_and(|next| {
            ["UNION", "EXCEPT", "INTERSECT"].iter().any(|word| is_word(next, word))
        });
        self.ahead.push_front(inner);
        if joined {
            self.put(place, &["WITH", QUERY_MARKER, "AS"]);
            let body = [
                Token::LParen,
                Token::make_keyword("SELECT"),
                Token::make_keyword("NULL"),
                Token::RParen,
            ];
            self.done.extend(body.map(|token| TokenWithSpan::at(token, place, place)));
        }
    }

    /// MySQL's `UPDATE a, b SET` is a cross join.
    fn update_list(&mut self) {
        let mut depth = 0_usize;
        while let Some(next) = self.ahead.pop_front_if(|next| !is_word(next, "SET")) {
            depth = (depth + usize::from(next.token == Token::LParen))
                .saturating_sub(usize::from(next.token == Token::RParen));
            match next.token {
                Token::Comma if depth == 0 => self.put(next.span.start, &["CROSS", "JOIN"]),
                _ => self.done.push(next),
            }
        }
        while let Some(token) = self.done.pop() {
            self.ahead.push_front(token);
        }
    }

    /// Deals with a clause that starts at the next token, if one does.
    fn clause(&mut self, place: Location) -> Result<bool> {
        if let Some(strength) = self.eat_one_of(&ROW_LOCKS) {
            let of = if self.eat("OF") { self.names()? } else { Vec::new() };
            let wait = self.eat_one_of(&["NOWAIT", "SKIP LOCKED"]);
            self.deferred.locks.insert(place, RowLock { strength, of, wait });
            self.put(place, &["FOR", "UPDATE", "OF", "marker"]);
        } else if self.peek("ON CONFLICT") && self.token_is(2, &Token::LParen) {
            self.done.extend(self.ahead.drain(..3));
            let mut parser =
                parse::parser(self.ahead.drain(..self.closing()).collect(), self.dialect);
            let target = parser.parse_comma_separated(Parser::parse_expr);
            self.deferred
                .conflict_targets
                .insert(place, target.map_err(|error| parse::unparsed(&error))?);
            parse::end(&parser)?;
            self.put(place, &["marker"]);
        } else if self.dialect.parses(Syntax::Dual) && self.eat("DISTINCTROW") {
            self.put(place, &["DISTINCT"]);
        } else if self.dialect.parses(Syntax::CharacterSets)
            && self.token_is(2, &Token::RParen)
            && self.eat("AS BINARY")
        {
            self.put(place, &["AS", BINARY_TYPE]);
        } else if self.dialect.parses(Syntax::Dual)
            && ["LEADING FROM", "TRAILING FROM", "BOTH FROM"].iter().any(|side| self.peek(side))
        {
            // sqlparser needs to be told what `TRIM` removes.
            self.done.extend(self.ahead.pop_front());
            self.done.push(TokenWithSpan::at(Token::SingleQuotedString(" ".into()), place, place));
        } else if self.dialect.parses(Syntax::IsNullSuffix)
            && self
                .done
                .last()
                .is_some_and(|last| last.token != Token::Period && !is_word(last, "AS"))
            && self.eat("ISNULL")
        {
            // sqlparser would take it for an alias.
            self.put(place, &["IS", "NULL"]);
        } else if self.dialect.parses(Syntax::TableStatement)
            && self.done.is_empty()
            && self.eat("TABLE")
        {
            self.put(place, &["SELECT"]);
            self.done.push(TokenWithSpan::at(Token::Mul, place, place));
            self.put(place, &["FROM"]);
        } else if self.dialect.parses(Syntax::ConflictResolution) {
            return self.sqlite_clause(place);
        } else {
            return self.traversal();
        }
        Ok(true)
    }

    fn sqlite_clause(&mut self, place: Location) -> Result<bool> {
        for (phrase, words, hint) in [
            ("AS MATERIALIZED", 2, CteAsMaterialized::Materialized),
            ("AS NOT MATERIALIZED", 3, CteAsMaterialized::NotMaterialized),
        ] {
            if self.token_is(words, &Token::LParen) && self.eat(phrase) {
                self.put(place, &["AS"]);
                self.done.extend(self.ahead.pop_front());
                let closing = self.ahead.get(self.closing());
                self.deferred
                    .materialized
                    .extend(closing.map(|closing| (closing.span.start, hint)));
                return Ok(true);
            }
        }
        // After `INTO` comes `t` or `main.t`.
        let name = if self.token_is(2, &Token::Period) { 3 } else { 1 };
        if !(self.peek("INTO") && self.ahead.get(name + 1).is_some_and(|next| is_word(next, "AS")))
        {
            return Ok(false);
        }
        self.done.extend(self.ahead.drain(..=name));
        self.eat("AS");
        self.deferred.insert_alias = self.names()?.pop();
        Ok(true)
    }

    fn traversal(&mut self) -> Result<bool> {
        let closed =
            self.done.last().filter(|last| last.token == Token::RParen).map(|last| last.span.start);
        let Some(place) = closed.filter(|_| self.dialect.parses(Syntax::SearchAndCycle)) else {
            return Ok(false);
        };
        // `cycle` is also a likely alias, but an alias is not followed by a name and then `SET`.
        let cycle = self.peek("CYCLE") && {
            let after_list = (2..).step_by(2).find(|at| !self.token_is(*at, &Token::Comma));
            after_list.and_then(|at| self.ahead.get(at)).is_some_and(|token| is_word(token, "SET"))
        };
        let search = ["SEARCH DEPTH FIRST BY", "SEARCH BREADTH FIRST BY"];
        let (first, rest): (&[&'static str], &[&'static str]) =
            if cycle { (&["CYCLE"], &["SET", "USING"]) } else { (&search, &["SET"]) };
        let Some(keyword) = self.eat_one_of(first) else { return Ok(false) };
        let mut traversal = vec![(keyword, self.names()?)];
        for keyword in rest {
            if !self.eat(keyword) {
                return Err(Error::unsupported("this form of `SEARCH` or `CYCLE`"));
            }
            traversal.push((keyword, self.names()?));
        }
        self.deferred.traversals.entry(place).or_default().push(traversal);
        Ok(true)
    }

    fn token_is(&self, at: usize, token: &Token) -> bool {
        self.ahead.get(at).is_some_and(|found| found.token == *token)
    }

    #[inline]
    fn peek(&self, phrase: &str) -> bool {
        // Most words are held against most phrases, and differ in their first letter.
        let starts = matches!(self.ahead.front(), Some(TokenWithSpan { token: Token::Word(word), .. })
            if word.value.bytes().next().map(|it| it.to_ascii_uppercase()) == phrase.bytes().next());
        starts && self.continues(phrase)
    }

    fn continues(&self, phrase: &str) -> bool {
        let mut rest = phrase;
        for each in &self.ahead {
            let Token::Word(found) = &each.token else { break };
            let Some((word, after)) = rest.split_at_checked(found.value.len()) else { break };
            match after.strip_prefix(' ') {
                _ if !is_word(each, word) => break,
                Some(more) => rest = more,
                None => return after.is_empty(),
            }
        }
        false
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let found = self.peek(phrase);
        if found {
            self.ahead.drain(..phrase.split(' ').count());
        }
        found
    }

    fn eat_one_of(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    fn put(&mut self, place: Location, words: &[&str]) {
        self.done.extend(
            words.iter().map(|word| TokenWithSpan::at(Token::make_keyword(word), place, place)),
        );
    }

    fn names(&mut self) -> Result<Vec<Ident>> {
        let mut names = Vec::new();
        loop {
            let Some(TokenWithSpan { token: Token::Word(word), span }) = self.ahead.pop_front()
            else {
                return Err(Error::unsupported("a list of names that holds something else"));
            };
            names.push(word.into_ident(span));
            if self.ahead.pop_front_if(|next| next.token == Token::Comma).is_none() {
                return Ok(names);
            }
        }
    }

    /// The position of the parenthesis that closes the open one, or of the end.
    fn closing(&self) -> usize {
        let mut depth = 1_usize;
        let closes = |each: &TokenWithSpan| {
            match each.token {
                Token::LParen => depth += 1,
                Token::RParen => depth -= 1,
                _ => {}
            }
            depth == 0
        };
        self.ahead.iter().position(closes).unwrap_or(self.ahead.len())
    }
}
