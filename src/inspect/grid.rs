//! Text for a terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

/// A cell wider than this sticks out of its column, so that it does not pad every other row.
const WIDEST: usize = 80;

/// Keeps stored text from forging a line, reordering one or driving the terminal.
pub(super) fn inert(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for each in text.chars() {
        if each.is_control() || matches!(each, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(each.escape_default());
        } else {
            shown.push(each);
        }
    }
    shown
}

/// Names in backticks, with commas between them.
pub(super) fn quoted(names: impl IntoIterator<Item = impl fmt::Display>) -> String {
    names.into_iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}

/// The first few names as [`quoted`] gives them, and how many more there are.
pub(super) fn some_of(names: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let mut names = names.into_iter().fuse();
    let first = quoted(names.by_ref().take(5));
    match names.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// `1 row` or `2 rows`.
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Aligned columns under a heading, with no line end after the last row.
pub(super) fn grid(
    heading: &[impl AsRef<str>],
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> String {
    let mut lines = vec![heading.iter().map(|name| inert(name.as_ref())).collect::<Vec<_>>()];
    lines.extend(rows.into_iter().map(|row| row.into_iter().map(|cell| inert(&cell)).collect()));
    let width = |column| {
        let cells = lines.iter().filter_map(|line: &Vec<String>| line.get(column));
        cells.map(|cell: &String| cell.width().clamp(1, WIDEST)).max().unwrap_or_default()
    };
    let widths: Vec<_> = (0..heading.len()).map(width).collect();
    lines.insert(1, widths.iter().map(|width| "-".repeat(*width)).collect());
    let pad = |(cell, width): (&String, &usize)| {
        format!("{cell}{}", " ".repeat(width.saturating_sub(cell.width()) + 2))
    };
    let line = |cells: &Vec<String>| {
        cells.iter().zip(&widths).map(pad).collect::<String>().trim_end_matches(' ').to_owned()
    };
    lines.iter().map(line).collect::<Vec<_>>().join("\n")
}
