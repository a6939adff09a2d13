//! Lets inserts of any number of like rows share one plan.
//!
//! An application's batches come in every size, and parsing each would cost about as much as
//! running it. So a statement whose rows repeat is planned with its first two, and the second is
//! written out again for each of the rest. Only text that was analysed is ever repeated: a wrong
//! guess here could misplace a value, but never send SQL unseen.

use std::fmt::Write;

use crate::schema::Schema;
use crate::sql::dialect::{Behaviour, Dialect};

const OPENING: &str = ") VALUES ";

/// An insert, cut down to its first two rows.
pub(crate) struct Batch {
    pub statement: String,
    /// The parameters in each row.
    pub width: usize,
}

impl Batch {
    /// `None` unless `statement` has three rows or more that differ only in their parameters,
    /// which are all the `values` that it has, and no literal or comment before its last row ends.
    pub fn of(statement: &str, values: usize, schema: &Schema) -> Option<Batch> {
        let dialect = Dialect::of(schema.dialect);
        // Without `RETURNING`, new rows are found again by the values in each.
        if values < 3
            || !statement.starts_with("INSERT INTO ")
            || !dialect.has(Behaviour::ReturnsFromInsert)
        {
            return None;
        }
        let (head, rows) = statement.split_at(statement.find(OPENING)? + OPENING.len());
        let sign = *dialect.words.placeholders.first()?;
        // The text between the first row's parameters.
        let pieces: Vec<_> = first_row(rows)?
            .split(sign)
            .map(|piece| {
                if sign == '$' {
                    piece.trim_start_matches(|digit: char| digit.is_ascii_digit())
                } else {
                    piece
                }
            })
            .collect();
        let width = pieces.len() - 1;
        if width == 0
            || !values.is_multiple_of(width)
            || values / width < 3
            || !is_plain(head)
            || !pieces.iter().all(|piece| is_plain(piece))
        {
            return None;
        }

        let (mut rest, mut after_two, mut number) = (rows, rows, String::new());
        for row in 0..values / width {
            if row > 0 {
                rest = rest.strip_prefix(", ")?;
            }
            for (position, piece) in pieces.iter().enumerate() {
                if position > 0 {
                    rest = rest.strip_prefix(sign)?;
                }
                if position > 0 && sign == '$' {
                    number.clear();
                    write!(number, "{}", row * width + position).ok()?;
                    rest = rest.strip_prefix(&number)?;
                }
                rest = rest.strip_prefix(piece)?;
            }
            if row == 1 {
                after_two = rest;
            }
        }
        let two_rows = statement.get(..statement.len() - after_two.len())?;
        (!rest.contains(['$', '?']))
            .then(|| Batch { statement: format!("{two_rows}{rest}"), width })
    }
}

/// From an opening bracket to the one that closes it.
fn first_row(rows: &str) -> Option<&str> {
    let mut depth = 0_usize;
    let end = rows.bytes().position(|byte| {
        depth = (depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
        depth == 0
    });
    rows.get(..=end?)
}

/// No parameter, literal or comment, and every quoted name closed.
fn is_plain(text: &str) -> bool {
    let mut quote = None;
    for letter in text.chars() {
        match (quote, letter) {
            (Some(open), _) if letter == open => quote = None,
            (Some(_), '$' | '?' | '(' | ')') => return false,
            (Some(_), _) => {}
            (None, '"' | '`') => quote = Some(letter),
            (None, _) if letter.is_ascii_alphanumeric() || " _.,()".contains(letter) => {}
            (None, _) => return false,
        }
    }
    quote.is_none()
}
