//! Reads a rule's text into an [`Expr`].
//!
//! ```text
//! rule    = and ("|" and)*
//! and     = unary ("&" unary)*
//! unary   = "~" unary | "(" rule ")" | "Q" "(" (keyword ","?)* ")"
//!         | "Exists" "(" string ("," rule)? ","? ")"
//! keyword = "user."? name ("__" name)* "=" value
//! value   = single | "[" (single ","?)* "]" | "(" (single ","?)* ")"
//! ```

use std::collections::HashSet;
use std::ops::Range;

use super::error::{RuleError, shown};
use super::lexer::{Kind, Lexer, Token};
use super::syntax::{Expr, Keyword, Name, Subject, Value, ValueKind};
use super::{Moment, Variable};
use crate::base::limits::{RULE_BYTES, RULE_DEPTH};

/// Names in one keyword. Each can nest a subquery, so this bounds recursion as [`RULE_DEPTH`] does.
const PATH_NAMES: usize = 32;
/// How far each part of `D()` and `now()` reaches, which keeps every date inside what the databases store.
const OFFSET_YEARS: i64 = 1000;

type Parsed<T> = Result<T, RuleError>;

pub(super) fn rule(text: &str) -> Parsed<Expr<'_>> {
    let mut parser = Parser::new(text)?;
    if parser.next.kind == Kind::End {
        return Err(RuleError::new("the rule is empty", &(0..text.len()))
            .hint("write `Q()` for a rule that every row meets"));
    }
    let rule = parser.or(0)?;
    parser.finish("`&`, `|` or the end of the rule")?;
    Ok(rule)
}

pub(super) fn path(text: &str) -> Parsed<Vec<Name>> {
    let mut parser = Parser::new(text)?;
    let names = parser.names()?;
    parser.finish("the end of the path")?;
    Ok(names)
}

struct Parser<'a> {
    text: &'a str,
    lexer: Lexer<'a>,
    next: Token<'a>,
    /// Where the last token that was taken ends.
    end: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Parsed<Self> {
        if text.len() > RULE_BYTES {
            let message = format!("the rule is longer than {RULE_BYTES} bytes");
            return Err(RuleError::new(message, &(0..0)));
        }
        let mut lexer = Lexer::new(text);
        Ok(Parser { text, next: lexer.token()?, lexer, end: 0 })
    }

    fn take(&mut self) -> Parsed<Token<'a>> {
        self.end = self.next.span.end;
        Ok(std::mem::replace(&mut self.next, self.lexer.token()?))
    }

    fn eat(&mut self, mark: char) -> Parsed<bool> {
        let found = self.next.kind == Kind::Mark(mark);
        if found {
            self.take()?;
        }
        Ok(found)
    }

    fn require(&mut self, mark: char, expected: &str) -> Parsed<()> {
        if self.eat(mark)? { Ok(()) } else { Err(unexpected(&self.next, expected)) }
    }

    fn finish(&self, expected: &str) -> Parsed<()> {
        if self.next.kind == Kind::End { Ok(()) } else { Err(unexpected(&self.next, expected)) }
    }

    fn since(&self, start: usize) -> (&'a str, Range<usize>) {
        (self.text.get(start..self.end).unwrap_or_default(), start..self.end)
    }

    /// Items up to and including `close`, with commas between them and perhaps one after.
    fn listed<T>(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.eat(',')? && self.next.kind != Kind::Mark(close) {
                return Err(unexpected(&self.next, &format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn or(&mut self, depth: usize) -> Parsed<Expr<'a>> {
        let mut alternatives = Vec::new();
        loop {
            let mut parts = vec![self.unary(depth)?];
            while self.eat('&')? {
                parts.push(self.unary(depth)?);
            }
            alternatives.push(joined(parts, Expr::And));
            if !self.eat('|')? {
                return Ok(joined(alternatives, Expr::Or));
            }
        }
    }

    fn unary(&mut self, depth: usize) -> Parsed<Expr<'a>> {
        let token = self.take()?;
        match token.kind {
            _ if depth >= RULE_DEPTH && matches!(token.source, "~" | "(" | "Exists") => {
                let message = format!("the rule is nested more than {RULE_DEPTH} levels deep");
                Err(RuleError::new(message, &token.span))
            }
            Kind::Mark('~') => Ok(Expr::Not(Box::new(self.unary(depth + 1)?))),
            Kind::Mark('(') => {
                let inner = self.or(depth + 1)?;
                self.require(')', "`&`, `|` or `)`")?;
                Ok(inner)
            }
            Kind::Name if token.source == "Q" => self.keywords().map(Expr::Q),
            Kind::Name if token.source == "Exists" => self.exists(depth + 1),
            _ => Err(unexpected(&token, "`Q(...)`")),
        }
    }

    fn exists(&mut self, depth: usize) -> Parsed<Expr<'a>> {
        self.require('(', "`(`")?;
        let table = self.string("a table's name in quotes")?;
        let has_rule = self.eat(',')? && self.next.kind != Kind::Mark(')');
        let inner = if has_rule { self.or(depth)? } else { Expr::Q(Vec::new()) };
        if has_rule {
            self.eat(',')?;
        }
        self.require(')', "`)`")?;
        Ok(Expr::Exists(table, Box::new(inner)))
    }

    fn string(&mut self, expected: &str) -> Parsed<Name> {
        match self.take()? {
            Token { kind: Kind::Text(text), span, .. } => Ok(Name { text, quoted: true, span }),
            token => Err(unexpected(&token, expected)),
        }
    }

    fn keywords(&mut self) -> Parsed<Vec<Keyword<'a>>> {
        self.require('(', "`(`")?;
        let mut seen = HashSet::new();
        self.listed(')', |parser| {
            let start = parser.next.span.start;
            let (mut subject, mut names) = (Subject::Row, parser.names()?);
            if parser.since(start).0 == "user" && parser.eat('.')? {
                (subject, names) = (Subject::Caller, parser.names()?);
            }
            let (source, span) = parser.since(start);
            if !seen.insert(source) {
                return Err(repeated(source, &span));
            }
            parser.require('=', "`=`")?;
            Ok(Keyword { subject, names, source, span, value: parser.value()? })
        })
    }

    /// The lexer cuts `a__"b c"__d` at the quotes, and the pieces are put together here.
    fn names(&mut self) -> Parsed<Vec<Name>> {
        let mut names = Vec::new();
        loop {
            let mut token = self.take()?;
            if let Kind::Text(text) = token.kind {
                push_name(&mut names, Name { text, quoted: true, span: token.span })?;
                let Some(rest) = self.next.source.strip_prefix("__") else { return Ok(names) };
                token = self.take()?;
                token.source = rest;
                token.span.start += 2;
            }
            if token.kind != Kind::Name {
                return Err(unexpected(&token, "a column name"));
            }
            let quote_follows = matches!(self.next.kind, Kind::Text(_));
            let mut start = token.span.start;
            let mut open = false;
            for text in token.source.split("__") {
                let span = start..start + text.len();
                start = span.end + 2;
                open = quote_follows && text.is_empty() && span.end == token.span.end;
                if !open {
                    push_name(&mut names, Name { text: text.to_owned(), quoted: false, span })?;
                }
            }
            if !open {
                return Ok(names);
            }
        }
    }

    fn value(&mut self) -> Parsed<Value<'a>> {
        let start = self.next.span.start;
        let items = if self.eat('[')? {
            self.listed(']', Self::single)?
        } else if self.eat('(')? {
            let mut comma = false;
            let mut items = self.listed(')', |parser| {
                let item = parser.single()?;
                comma |= parser.next.kind == Kind::Mark(',');
                Ok(item)
            })?;
            // As in Python, `(1)` is a number and `(1,)` is a tuple.
            if let Some(only) = items.pop_if(|_| !comma) {
                return Ok(only);
            }
            items
        } else {
            return self.single();
        };
        let (source, span) = self.since(start);
        Ok(Value { kind: ValueKind::List(items), source, span })
    }

    fn single(&mut self) -> Parsed<Value<'a>> {
        let start = self.next.span.start;
        let kind = match self.next.kind {
            Kind::Number | Kind::Mark('-' | '+') => ValueKind::Number(self.number()?),
            _ => match self.take()? {
                Token { kind: Kind::Text(text), .. } => ValueKind::Text(text),
                token if token.kind == Kind::Name => self.word(&token)?,
                token => return Err(unexpected(&token, "a single value")),
            },
        };
        let (source, span) = self.since(start);
        Ok(Value { kind, source, span })
    }

    fn number(&mut self) -> Parsed<String> {
        let sign = if !self.eat('+')? && self.eat('-')? { "-" } else { "" };
        match self.take()? {
            Token { kind: Kind::Number, source, .. } => Ok(format!("{sign}{source}")),
            token => Err(unexpected(&token, "a number")),
        }
    }

    fn word(&mut self, word: &Token<'a>) -> Parsed<ValueKind<'a>> {
        Ok(match word.source {
            "None" => ValueKind::None,
            "True" => ValueKind::Boolean(true),
            "False" => ValueKind::Boolean(false),
            "uid" => ValueKind::Caller(Variable::UserId),
            "cid" | "company_id" => ValueKind::Caller(Variable::CompanyId),
            "cids" => ValueKind::Caller(Variable::CompanyIds),
            "contact_id" => ValueKind::Caller(Variable::ContactId),
            "tenant_id" => ValueKind::Caller(Variable::TenantId),
            "now" if self.next.kind != Kind::Mark('(') => {
                ValueKind::Clock(Moment::Now { minutes: 0 })
            }
            "now" => {
                let units = [("weeks", 53), ("days", 366), ("hours", 8_784), ("minutes", 527_040)];
                let [weeks, days, hours, minutes] = self.offsets(units)?.map(i64::from);
                let minutes = ((weeks * 7 + days) * 24 + hours) * 60 + minutes;
                ValueKind::Clock(Moment::Now { minutes })
            }
            "D" => {
                let units = [("days", 366), ("weeks", 53), ("months", 12), ("years", 1)];
                let [days, weeks, months, years] = self.offsets(units)?;
                let (months, days) = (years * 12 + months, (weeks * 7 + days).into());
                ValueKind::Clock(Moment::Today { months, days })
            }
            "F" => {
                self.require('(', "`(`")?;
                let path = self.string("a column's name in quotes")?;
                self.require(')', "`)`")?;
                ValueKind::Field(path.text)
            }
            "user" => {
                self.require('.', "`.` and an attribute's name")?;
                let name = match self.take()? {
                    Token { kind: Kind::Name, source, .. } => source.to_owned(),
                    Token { kind: Kind::Text(text), .. } => text,
                    token => return Err(unexpected(&token, "an attribute's name")),
                };
                ValueKind::Caller(Variable::Attribute(name))
            }
            _ => return Err(unknown_variable(word)),
        })
    }

    /// How many of each unit the brackets hold. A unit comes with how many of it a year can have.
    fn offsets(&mut self, units: [(&str, i64); 4]) -> Parsed<[i32; 4]> {
        self.require('(', "`(`")?;
        let mut counts = [None; 4];
        self.listed(')', |parser| {
            let unit = parser.take()?;
            let found = units.iter().zip(&mut counts).find(|((name, _), _)| *name == unit.source);
            let Some(((_, in_a_year), given)) = found else {
                let [a, b, c, d] = units.map(|(name, _)| name);
                return Err(unexpected(&unit, &format!("`{a}`, `{b}`, `{c}` or `{d}`")));
            };
            if given.is_some() {
                return Err(repeated(unit.source, &unit.span));
            }
            parser.require('=', "`=`")?;
            let start = parser.next.span.start;
            let most = in_a_year * OFFSET_YEARS;
            let count = parser.number()?.parse::<i32>().ok();
            let count = count.filter(|count| i64::from(*count).abs() <= most).ok_or_else(|| {
                let (source, span) = parser.since(start);
                let message =
                    format!("{} is not a whole number from -{most} to {most}", shown(source));
                RuleError::new(message, &span)
            })?;
            *given = Some(count);
            Ok(())
        })?;
        Ok(counts.map(Option::unwrap_or_default))
    }
}

fn joined<'a>(parts: Vec<Expr<'a>>, join: fn(Vec<Expr<'a>>) -> Expr<'a>) -> Expr<'a> {
    <[_; 1]>::try_from(parts).map_or_else(join, |[only]| only)
}

fn push_name(names: &mut Vec<Name>, name: Name) -> Parsed<()> {
    if name.text.is_empty() {
        return Err(RuleError::new("a name is missing here", &name.span)
            .hint("`__` separates names: put a name that contains it in quotes"));
    }
    if names.len() == PATH_NAMES {
        let message = format!("the path has more than {PATH_NAMES} names");
        return Err(RuleError::new(message, &name.span));
    }
    names.push(name);
    Ok(())
}

fn repeated(keyword: &str, span: &Range<usize>) -> RuleError {
    RuleError::new(format!("{} is given twice", shown(keyword)), span)
}

fn unexpected(found: &Token, expected: &str) -> RuleError {
    let what = if found.kind == Kind::End { "the end".to_owned() } else { shown(found.source) };
    let error = RuleError::new(format!("expected {expected}, found {what}"), &found.span);
    match found.source {
        "and" | "AND" => error.hint("write `&`"),
        "or" | "OR" => error.hint("write `|`"),
        "not" | "NOT" => error.hint("write `~`"),
        "!" => error.hint("negate with `~Q(...)`, or with the lookup `neq`"),
        "<" | ">" => error.hint("compare with a lookup, as in `amount__gt=10`"),
        "." => error.hint("join the names of a path with `__`"),
        _ => error,
    }
}

fn unknown_variable(word: &Token) -> RuleError {
    let known = [
        "uid",
        "cid",
        "cids",
        "company_id",
        "contact_id",
        "tenant_id",
        "now",
        "True",
        "False",
        "None",
    ];
    let error = RuleError::new(format!("unknown variable {}", shown(word.source)), &word.span)
        .hint("text goes in quotes");
    match word.source {
        "null" | "NULL" | "nil" => error.hint("did you mean `None`?"),
        "user_id" => error.hint("did you mean `uid`?"),
        "today" => error.hint("did you mean `D()`?"),
        other => error.suggest(other, known),
    }
}
