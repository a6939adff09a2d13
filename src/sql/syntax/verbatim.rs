//! Words that sqlparser cannot read where they stand, passed through it as operators.
//!
//! An expression is sent as the run of its tokens, so it does not matter what sqlparser takes them
//! for. Each starts with a NUL, which no statement may hold, and so none can be a caller's.

use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

/// The missing operand of a prefix or a suffix.
pub(super) const NOTHING: &str = "\0";

/// The words, if `value` is made of such.
pub(super) fn text(value: &str) -> Option<&str> {
    value.strip_prefix(NOTHING)
}

pub(super) fn nothing(place: Location) -> TokenWithSpan {
    TokenWithSpan::at(Token::make_word(NOTHING, None), place, place)
}

pub(super) fn operator(words: &str, place: Location) -> TokenWithSpan {
    TokenWithSpan::at(Token::CustomBinaryOperator(format!("{NOTHING}{words}")), place, place)
}

/// The name of a function whose arguments are then read like any other's.
pub(super) fn function(word: &str, place: Location) -> TokenWithSpan {
    TokenWithSpan::at(Token::make_word(&format!("{NOTHING}{word}"), None), place, place)
}
