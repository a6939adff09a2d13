//! The caller's own text of each item of a list, by which SQLite and MySQL name the item.
//!
//! sqlparser's spans leave out brackets and keywords, so the items are found among the tokens. A
//! wrong guess can only misname a column.

use std::collections::HashMap;
use std::ops::Range;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

/// What opens a list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Opening {
    Select(Location),
    Returning,
}

#[derive(Default)]
pub(super) struct ItemTexts<'a> {
    text: &'a str,
    lists: HashMap<Opening, Vec<Range<usize>>>,
}

/// A list that has not ended yet.
struct Open {
    opening: Opening,
    /// How many brackets are around it.
    depth: usize,
    items: Vec<Range<usize>>,
    /// Where its latest item starts.
    start: Option<usize>,
}

impl<'a> ItemTexts<'a> {
    pub fn find(text: &'a str, tokens: &[TokenWithSpan]) -> Self {
        let mut cursor = Cursor::new(text);
        let (mut lists, mut open, mut depth) = (HashMap::new(), Vec::<Open>::new(), 0_usize);
        let afters = tokens.iter().map(Some).chain([None]);
        for (before, each) in [None].into_iter().chain(tokens.iter().map(Some)).zip(afters) {
            let word = each.map_or(Keyword::NoKeyword, |each| keyword(before, each));
            let token = each.map_or(&Token::EOF, |each| &each.token);
            if let Some(list) = open.last_mut().filter(|list| list.depth == depth) {
                let is_last = matches!(token, Token::RParen | Token::EOF) || ENDS.contains(&word);
                if is_last || *token == Token::Comma {
                    let item = list.start.take().zip(before);
                    list.items.extend(item.map(|(start, last)| start..cursor.seek(last.span.end)));
                } else if list.start.is_none() && !MODIFIERS.contains(&word) {
                    list.start = each.map(|first| cursor.seek(first.span.start));
                }
                lists.extend(open.pop_if(|_| is_last).map(|list| (list.opening, list.items)));
            }
            depth = (depth + usize::from(*token == Token::LParen))
                .saturating_sub(usize::from(*token == Token::RParen));
            let opening = match (word, each) {
                (Keyword::SELECT, Some(each)) => Opening::Select(each.span.start),
                (Keyword::RETURNING, _) => Opening::Returning,
                _ => continue,
            };
            open.push(Open { opening, depth, items: Vec::new(), start: None });
        }
        ItemTexts { text, lists }
    }

    /// The text at `position` of a list that the parser found `count` items in.
    pub fn get(&self, opening: Opening, position: usize, count: usize) -> Option<&'a str> {
        let items = self.lists.get(&opening).filter(|items| items.len() == count)?;
        self.text.get(items.get(position)?.clone())
    }
}

const ENDS: [Keyword; 12] = [
    Keyword::FROM,
    Keyword::WHERE,
    Keyword::GROUP,
    Keyword::HAVING,
    Keyword::ORDER,
    Keyword::LIMIT,
    Keyword::UNION,
    Keyword::EXCEPT,
    Keyword::INTERSECT,
    Keyword::FOR,
    Keyword::ON,
    Keyword::RETURNING,
];

const MODIFIERS: [Keyword; 10] = [
    Keyword::ALL,
    Keyword::DISTINCT,
    Keyword::DISTINCTROW,
    Keyword::HIGH_PRIORITY,
    Keyword::STRAIGHT_JOIN,
    Keyword::SQL_SMALL_RESULT,
    Keyword::SQL_BIG_RESULT,
    Keyword::SQL_BUFFER_RESULT,
    Keyword::SQL_NO_CACHE,
    Keyword::SQL_CALC_FOUND_ROWS,
];

/// The token's keyword, unless it is a column's name or part of an operator.
fn keyword(before: Option<&TokenWithSpan>, token: &TokenWithSpan) -> Keyword {
    let Token::Word(word) = &token.token else { return Keyword::NoKeyword };
    match (before.map(|before| &before.token), word.keyword) {
        (Some(Token::Period), _) => Keyword::NoKeyword,
        (Some(Token::Word(before)), Keyword::FROM) if before.keyword == Keyword::DISTINCT => {
            Keyword::NoKeyword
        }
        (_, keyword) => keyword,
    }
}

/// Turns lines and columns, given in order, into offsets.
pub(super) struct Cursor<'a> {
    text: &'a str,
    offset: usize,
    place: Location,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Cursor { text, offset: 0, place: Location::new(1, 1) }
    }

    pub fn seek(&mut self, place: Location) -> usize {
        for letter in self.text.get(self.offset..).unwrap_or_default().chars() {
            if self.place >= place {
                break;
            }
            self.offset += letter.len_utf8();
            self.place = match letter {
                '\n' => Location::new(self.place.line + 1, 1),
                _ => Location::new(self.place.line, self.place.column + 1),
            };
        }
        self.offset
    }
}
