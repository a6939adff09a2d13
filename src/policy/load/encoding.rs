//! From a file's bytes to its text.

use std::collections::HashSet;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Diagnostic;
use crate::base::lint::Lint;
use crate::policy::place::File;

/// Words that a warning shows as they were read.
const WORDS: usize = 8;
/// Characters of each.
const WORD: usize = 40;

/// How a file's encoding was told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Certain,
    /// It is in some code page, and the bytes do not say which.
    Guessed,
}

/// The text, in the encoding that the bytes mark or can only be in, or else in Windows-1252.
pub(super) fn decode(bytes: &[u8]) -> Result<(String, Reading), String> {
    let marked = Encoding::for_bom(bytes).or(match bytes {
        // A policy file starts with an ASCII character, which UTF-16 pairs with a zero.
        [1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => None,
    });
    let encoding = match (marked, std::str::from_utf8(bytes)) {
        (Some((encoding, _)), _) => encoding,
        (None, Ok(text)) => return Ok((text.to_owned(), Reading::Certain)),
        // Either reading would change some of its names and values without a word.
        (None, Err(_)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            return Err("the file mixes UTF-8 with another encoding".to_owned());
        }
        (None, Err(_)) => WINDOWS_1252,
    };
    let reading = if marked.is_some() { Reading::Certain } else { Reading::Guessed };
    match encoding.decode_with_bom_removal(bytes) {
        (text, false) => Ok((text.into_owned(), reading)),
        (_, true) => Err(format!("the file is not valid {}", encoding.name())),
    }
}

/// Warns that a file's code page was guessed, and shows the words that depend on the guess. Only
/// its author can tell that `zamkniête` should be `zamknięte`.
pub(super) fn guess_warning(file: &File) -> Diagnostic {
    let (mut words, mut start) = (Vec::new(), 0);
    let mut in_comment = false;
    let ends_word = |each: char| each.is_ascii() && !each.is_ascii_alphanumeric();
    for piece in file.text.split_inclusive(ends_word) {
        let word = piece.trim_end_matches(ends_word);
        if !word.is_ascii() {
            words.push((in_comment, start, word));
        }
        in_comment = (in_comment || piece == "#") && !piece.ends_with('\n');
        start += piece.len();
    }
    // A heading of comments must not crowd out the values.
    words.sort_by_key(|(in_comment, ..)| *in_comment);
    let mut seen = HashSet::new();
    words.retain(|(.., word)| seen.insert(*word));

    let cut = |word: &str| format!("`{}`", word.chars().take(WORD).collect::<String>());
    let shown: Vec<_> = words.iter().take(WORDS).map(|(.., word)| cut(word)).collect();
    let shown = match words.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    };
    let message = format!("the file is not UTF-8, and was read as Windows-1252: {shown}");
    let span = words.first().map_or(0..0, |(_, start, word)| *start..start + word.len());
    file.point(Diagnostic::error(message).of_kind(Lint::CodePage, &shown), span)
}

/// The text with no byte-order mark, and with `\n` at the end of each line.
pub(super) fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The text with each accent joined to its letter. Some systems save `é` as two characters, and
/// `~Q(city="é")` would then let through the rows that it seems to keep out. This is less than NFC,
/// which also replaces single characters that a database may well hold.
pub(super) fn compose(text: &str) -> String {
    let mut composed = String::with_capacity(text.len());
    for each in text.chars() {
        let last = composed.chars().next_back().filter(|_| !each.is_ascii());
        let joined = last.and_then(|last| unicode_normalization::char::compose(last, each));
        if joined.is_some() {
            composed.pop();
        }
        composed.push(joined.unwrap_or(each));
    }
    composed
}
