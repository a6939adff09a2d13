//! Splits a rule's text into tokens.

use std::ops::Range;

use super::error::{RuleError, shown};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    Name,
    Number,
    /// A string, with its escapes undone.
    Text(String),
    /// Any other character. The parser says which ones it expected.
    Mark(char),
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub source: &'a str,
    pub span: Range<usize>,
}

pub(super) struct Lexer<'a> {
    text: &'a str,
    at: usize,
}

pub(super) fn starts_name(each: char) -> bool {
    each.is_alphabetic() || each == '_'
}

pub(super) fn continues_name(each: char) -> bool {
    each.is_alphanumeric() || each == '_'
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Lexer { text, at: 0 }
    }

    pub fn token(&mut self) -> Result<Token<'a>, RuleError> {
        self.skip(char::is_whitespace);
        let start = self.at;
        let kind = match self.take(|_| true) {
            None => Kind::End,
            Some(quote @ ('"' | '\'')) => Kind::Text(self.string(quote, start)?),
            Some(first) if starts_name(first) => {
                self.skip(continues_name);
                Kind::Name
            }
            Some('0'..='9') => self.number(start)?,
            Some('.') if self.take(|each| each.is_ascii_digit()).is_some() => self.number(start)?,
            Some(other) => Kind::Mark(other),
        };
        Ok(Token { kind, source: self.since(start), span: start..self.at })
    }

    fn since(&self, start: usize) -> &'a str {
        self.text.get(start..self.at).unwrap_or_default()
    }

    fn take(&mut self, wanted: impl Fn(char) -> bool) -> Option<char> {
        let next = self.text.get(self.at..)?.chars().next().filter(|each| wanted(*each))?;
        self.at += next.len_utf8();
        Some(next)
    }

    fn skip(&mut self, wanted: impl Fn(char) -> bool) {
        while self.take(&wanted).is_some() {}
    }

    fn number(&mut self, start: usize) -> Result<Kind, RuleError> {
        // Letters are taken too, so that `0x10` is one bad number and not a number and a name.
        while let Some(last) = self.take(|each| continues_name(each) || each == '.') {
            if matches!(last, 'e' | 'E') {
                self.take(|each| matches!(each, '+' | '-'));
            }
        }
        let source = self.since(start);
        match source.parse::<f64>() {
            Ok(_) => Ok(Kind::Number),
            Err(_) => {
                Err(RuleError::new(format!("{} is not a number", shown(source)), &(start..self.at)))
            }
        }
    }

    fn string(&mut self, quote: char, start: usize) -> Result<String, RuleError> {
        let mut value = String::new();
        loop {
            let before = self.at;
            match self.take(|each| !matches!(each, '\n' | '\r')) {
                Some(each) if each == quote => return Ok(value),
                Some('\\') => value.push(self.escape().ok_or_else(|| {
                    let message = format!("invalid escape {}", shown(self.since(before)));
                    RuleError::new(message, &(before..self.at)).hint(r"write a backslash as `\\`")
                })?),
                Some(each) => value.push(each),
                None => {
                    return Err(RuleError::new("this string is never closed", &(start..self.at))
                        .hint(format!("end it with `{quote}` on the same line")));
                }
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        let digits = match self.take(|_| true)? {
            plain @ ('\\' | '\'' | '"') => return Some(plain),
            'n' => return Some('\n'),
            'r' => return Some('\r'),
            't' => return Some('\t'),
            'x' => 2,
            'u' => 4,
            'U' => 8,
            _ => return None,
        };
        let code = (0..digits).try_fold(0, |code: u32, _| {
            Some(code << 4 | self.take(|each| each.is_ascii_hexdigit())?.to_digit(16)?)
        })?;
        char::from_u32(code)
    }
}
