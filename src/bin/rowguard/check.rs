//! `rowguard check`.

use std::collections::HashSet;

use rowguard::inspect::{self, Lint};
use rowguard::{Diagnostic, Diagnostics, Error};

use crate::args::{Check, Format, Settings};
use crate::{Failure, Status, terminal};

pub async fn run(settings: &Settings, arguments: &Check) -> Result<Status, Failure> {
    let Check { paths, deny_warnings, allow, only, all, printing } = arguments;
    let (found, valid) = match inspect::check(&settings.builder().await?, paths).await {
        Ok(warnings) => (warnings, true),
        Err(Error::Policy(errors)) => (errors, false),
        Err(other) => return Err(other.into()),
    };
    let is_wanted =
        |lint: Lint| !allow.contains(&lint) && (only.is_empty() || only.contains(&lint));
    let found: Diagnostics =
        found.into_iter().filter(|each| each.lint().is_none_or(is_wanted)).collect();

    let kinds: HashSet<_> = found.iter().map(Diagnostic::lint).collect();
    if valid && !all && only.is_empty() && kinds.len() < found.len() {
        terminal::summarize(&found);
        terminal::note(
            "\n`--only NAME` shows each warning of a kind in full. A `Model` record can `accept` one.",
        );
    } else {
        terminal::diagnose(&found);
    }

    let passed = valid && (found.is_empty() || !deny_warnings);
    match (printing.format, found.iter().map(Diagnostic::count).sum::<usize>()) {
        (Format::Json, _) => terminal::json(&found)?,
        (Format::Text, _) if !valid => {}
        (Format::Text, _) if !passed => {
            terminal::error("there are warnings, and `--deny-warnings` is set")
        }
        (Format::Text, 0) => terminal::line("the policy is valid")?,
        (Format::Text, 1) => terminal::line("the policy is valid, with 1 warning")?,
        (Format::Text, count) => {
            terminal::line(format_args!("the policy is valid, with {count} warnings"))?
        }
    }
    Ok(if passed { Status::Done } else { Status::Failed })
}
