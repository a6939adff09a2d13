//! Standard output and standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use rowguard::Diagnostics;
use serde::Serialize;

use crate::{Failure, secrets};

pub fn write(bytes: &[u8]) -> Result<(), Failure> {
    let mut output = io::stdout().lock();
    written(output.write_all(bytes).and_then(|()| output.flush()))
}

/// A reader that has seen enough, as `head` has, is no failure.
pub fn written(result: io::Result<()>) -> Result<(), Failure> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Other(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn line(result: impl Display) -> Result<(), Failure> {
    write(format!("{result}\n").as_bytes())
}

pub fn json(result: &impl Serialize) -> Result<(), Failure> {
    line(serde_json::to_string(result).map_err(|error| Failure::Other(error.to_string()))?)
}

/// Writes to standard error, where a failure has nowhere left to be told.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", secrets::hide(&message.to_string()).trim_end());
}

/// One line, whatever the message repeats of its input or of the database's.
pub fn error(message: impl Display) {
    let message = printable(&secrets::hide(&message.to_string()));
    note(format_args!(
        "{} {message}",
        if is_colored() { "\x1b[1;31merror:\x1b[0m" } else { "error:" }
    ));
}

pub fn diagnose(diagnostics: &Diagnostics) {
    if !diagnostics.is_empty() {
        note(if is_colored() { diagnostics.colored() } else { diagnostics.to_string() });
    }
}

pub fn summarize(diagnostics: &Diagnostics) {
    let summary = diagnostics.summary();
    note(if is_colored() { summary.colored() } else { summary.to_string() });
}

pub fn usage(error: &clap::Error) {
    let text = error.render();
    if is_colored() { note(text.ansi()) } else { note(text) }
}

/// The text with its control characters escaped.
pub fn printable(text: &str) -> String {
    let escape = |each: char| match each.is_control() {
        true => each.escape_default().to_string(),
        false => each.to_string(),
    };
    text.chars().map(escape).collect()
}

fn is_colored() -> bool {
    io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
