//! The parts of expressions that sqlparser cannot read.

use sqlparser::ast::Expr;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::{Pass, is_word};
use crate::sql::common::Result;
use crate::sql::dialect::Syntax;
use crate::sql::syntax::operators::expects_value;
use crate::sql::syntax::{parse, verbatim};

const JOINED_UNITS: [&str; 11] = [
    "YEAR_MONTH",
    "DAY_HOUR",
    "DAY_MINUTE",
    "DAY_SECOND",
    "DAY_MICROSECOND",
    "HOUR_MINUTE",
    "HOUR_SECOND",
    "HOUR_MICROSECOND",
    "MINUTE_SECOND",
    "MINUTE_MICROSECOND",
    "SECOND_MICROSECOND",
];

/// The most tokens between `INTERVAL` and such a unit.
const LONGEST_INTERVAL: usize = 200;

/// How a token changes the depth of brackets.
fn step(token: &TokenWithSpan) -> isize {
    match token.token {
        Token::LParen | Token::LBracket => 1,
        Token::RParen | Token::RBracket => -1,
        _ => 0,
    }
}

impl Pass {
    /// Deals with a phrase that starts at the next token, if one does.
    pub(super) fn phrase(&mut self, place: Location) -> Result<bool> {
        if self.done.last().is_some_and(|last| last.token == Token::Period) {
            return Ok(false);
        }
        if self.hexadecimal() {
            return Ok(true);
        }
        let infixes: &[&'static str] = if self.dialect.parses(Syntax::WordOperators) {
            if self.peek("AGAINST") && self.token_is(1, &Token::LParen) {
                return self.against(place);
            }
            if self.joined_unit(place) {
                return Ok(true);
            }
            self.in_upsert |= self.peek("ON DUPLICATE KEY");
            if self.in_upsert && self.peek("VALUE") && self.token_is(1, &Token::LParen) {
                self.eat("VALUE");
                self.put(place, &["VALUES"]);
                return Ok(true);
            }
            let operators = ["BINARY", "DISTINCTROW", "DIV", "REGEXP", "RLIKE", "XOR"];
            let starts =
                self.done.last().is_some_and(|last| operators.iter().any(|it| is_word(last, it)));
            let is_call = self.peek("MOD") && self.has_two_arguments();
            if starts || is_call { &[] } else { &["SOUNDS LIKE", "MOD"] }
        } else if self.dialect.parses(Syntax::MatchOperator) {
            &["NOT GLOB"]
        } else {
            if self.peek("SET") {
                self.set_aside_subscripts()?;
            } else if self.eat("BETWEEN SYMMETRIC") {
                self.put(place, &["BETWEEN"]);
                self.done
                    .extend([verbatim::nothing(place), verbatim::operator("SYMMETRIC", place)]);
                return Ok(true);
            } else if expects_value(&self.done) && self.eat("VARIADIC") {
                self.done.extend([verbatim::nothing(place), verbatim::operator("VARIADIC", place)]);
                return Ok(true);
            } else if self.quantifier(place) {
                return Ok(true);
            }
            &[]
        };
        let infix = infixes.iter().find(|words| self.peek(words) && !expects_value(&self.done));
        self.done.extend(infix.map(|words| verbatim::operator(words, place)));
        Ok(infix.is_some_and(|words| self.eat(words)))
    }

    /// Whether brackets with a comma, and not a subquery's, follow the next word. It looks only so far.
    fn has_two_arguments(&self) -> bool {
        let mut depth = 0_usize;
        for it in self.ahead.iter().skip(1).take(1_000) {
            match it.token {
                Token::LParen => depth += 1,
                Token::RParen if depth > 1 => depth -= 1,
                Token::Comma if depth == 1 => return true,
                Token::RParen => break,
                _ if depth == 0 => break,
                _ if depth == 1
                    && ["SELECT", "WITH", "UNION", "ORDER", "LIMIT"]
                        .iter()
                        .any(|word| is_word(it, word)) =>
                {
                    break;
                }
                _ => {}
            }
        }
        false
    }

    /// sqlparser takes `ANY` and `ALL` after only a few operators.
    fn quantifier(&mut self, place: Location) -> bool {
        let follows = self.done.last().is_some_and(|last| {
            matches!(last.token, Token::CustomBinaryOperator(_))
                || is_word(last, "LIKE")
                || is_word(last, "ILIKE")
        });
        let word = (follows && self.token_is(1, &Token::LParen))
            .then(|| self.eat_one_of(&["ANY", "ALL", "SOME"]));
        let Some(word) = word.flatten() else { return false };
        self.done.extend([verbatim::nothing(place), verbatim::operator(word, place)]);
        true
    }

    /// sqlparser reads `0X1F` as a 0 and its alias.
    fn hexadecimal(&mut self) -> bool {
        let (Some(zero), Some(next)) = (self.done.last_mut(), self.ahead.front()) else {
            return false;
        };
        let (Token::Number(number, _), Token::Word(word)) = (&mut zero.token, &next.token) else {
            return false;
        };
        let digits =
            word.value.strip_prefix('X').filter(|it| it.chars().all(|it| it.is_ascii_hexdigit()));
        let found = number == "0"
            && zero.span.end == next.span.start
            && word.quote_style.is_none()
            && digits.is_some();
        if found {
            number.push_str(&word.value);
            self.ahead.pop_front();
        }
        found
    }

    /// `INTERVAL '1:30' HOUR_MINUTE`, and `EXTRACT(YEAR_MONTH FROM day)`.
    fn joined_unit(&mut self, place: Location) -> bool {
        let Some(unit) = JOINED_UNITS.into_iter().find(|unit| self.peek(unit)) else {
            return false;
        };
        if let [.., name, open] = self.done.as_mut_slice()
            && is_word(name, "EXTRACT")
            && open.token == Token::LParen
            && self.ahead.get(1).is_some_and(|next| is_word(next, "FROM"))
        {
            *name = verbatim::function("EXTRACT", name.span.start);
            self.ahead.drain(..2);
            self.done.extend([
                verbatim::nothing(place),
                verbatim::operator(&format!("{unit} FROM"), place),
            ]);
            return true;
        }
        let mut depth = 0;
        let mut before = self.done.iter().enumerate().rev().map_while(|(at, each)| {
            depth -= step(each);
            (depth >= 0).then_some((at, depth == 0 && is_word(each, "INTERVAL")))
        });
        let Some((at, _)) = before.by_ref().take(LONGEST_INTERVAL).find(|(_, found)| *found) else {
            return false;
        };
        self.done
            .splice(at..=at, [verbatim::nothing(place), verbatim::operator("INTERVAL", place)]);
        self.done.extend([verbatim::operator(unit, place), verbatim::nothing(place)]);
        self.eat(unit)
    }

    /// sqlparser takes nothing but a literal after `AGAINST`.
    fn against(&mut self, place: Location) -> Result<bool> {
        self.done.extend(self.ahead.drain(..2));
        let mut depth = 0;
        let ends = |each: &TokenWithSpan| {
            depth += step(each);
            depth < 0 || depth == 0 && (is_word(each, "IN") || is_word(each, "WITH"))
        };
        let length = self.ahead.iter().position(ends).unwrap_or(0);
        if length > 1 {
            let words: Vec<_> = self.ahead.drain(..length).collect();
            let words = self.parsed(words)?;
            self.deferred.searched.insert(place, words);
            self.done.push(TokenWithSpan::at(
                Token::SingleQuotedString(String::new()),
                place,
                place,
            ));
        }
        Ok(true)
    }

    /// Takes the `[1]` out of each `marks[1] = ...` of the `SET` that comes next.
    fn set_aside_subscripts(&mut self) -> Result<()> {
        let (mut depth, mut starts, mut list) = (0, false, Vec::new());
        let is_end = |each: &TokenWithSpan| {
            ["WHERE", "RETURNING", "SET", "SELECT"].iter().any(|it| is_word(each, it))
        };
        while let Some(each) = self.ahead.pop_front_if(|next| {
            list.is_empty() || depth + step(next) >= 0 && !(depth == 0 && is_end(next))
        }) {
            if starts && matches!(each.token, Token::Word(_)) && self.token_is(0, &Token::LBracket)
            {
                let mut inner = 0;
                let length = self.ahead.iter().position(|next| {
                    let ends = inner == 0 && next.token != Token::LBracket;
                    inner += step(next);
                    ends
                });
                let subscripts = self.ahead.drain(..length.unwrap_or(0));
                let tokens =
                    [verbatim::nothing(each.span.start)].into_iter().chain(subscripts).collect();
                let subscripts = self.parsed(tokens)?;
                self.deferred.subscripts.insert(each.span.start, subscripts);
            }
            depth += step(&each);
            starts = list.is_empty() || depth == 0 && each.token == Token::Comma;
            list.push(each);
        }
        list.into_iter().rev().for_each(|each| self.ahead.push_front(each));
        Ok(())
    }

    fn parsed(&self, tokens: Vec<TokenWithSpan>) -> Result<Expr> {
        let mut parser = parse::parser(tokens, self.dialect);
        let expr = parser.parse_expr().map_err(|error| parse::unparsed(&error))?;
        parse::end(&parser).map(|()| expr)
    }
}
