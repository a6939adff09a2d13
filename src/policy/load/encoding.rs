//! From a file's bytes to its text.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text, in the encoding that the bytes mark or can only be in.
pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    let marked = Encoding::for_bom(bytes).or(match bytes {
        // A policy file starts with an ASCII character, which UTF-16 pairs with a zero.
        [1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => None,
    });
    let encoding = match (marked, std::str::from_utf8(bytes)) {
        (Some((encoding, _)), _) => encoding,
        (None, Ok(text)) => return Ok(text.to_owned()),
        // Either reading would change some of its names and values without a word.
        (None, Err(_)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            return Err("the file mixes UTF-8 with another encoding".to_owned());
        }
        (None, Err(_)) => WINDOWS_1252,
    };
    match encoding.decode_with_bom_removal(bytes) {
        (text, false) => Ok(text.into_owned()),
        (_, true) => Err(format!("the file is not valid {}", encoding.name())),
    }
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
