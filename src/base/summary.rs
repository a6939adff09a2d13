//! Warnings grouped by kind, so that hundreds of them fit a screen or two.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use annotate_snippets::{Group, Level, Renderer};

use super::diagnostic::{Diagnostic, Diagnostics, one_line};
use super::lint::Lint;

/// Lines in the list of one kind's places.
const LINES: usize = 6;

/// [`Diagnostics`], with the warnings of each kind under one explanation.
///
/// It shows a kind's first few places, and says how many warnings that leaves out. Errors, and a
/// warning that is the only one of its kind, are shown in full.
#[derive(Clone, Copy, Debug)]
pub struct Summary<'a>(pub(super) &'a Diagnostics);

impl Summary<'_> {
    /// What it displays as, with ANSI colours for a terminal.
    pub fn colored(&self) -> String {
        self.render(&Renderer::styled())
    }

    fn render(&self, renderer: &Renderer) -> String {
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        self.0.iter().for_each(|each| kinds.entry(each.lint()).or_default().push(each));
        let parts = kinds.iter().flat_map(|(lint, all)| match (lint, all.len()) {
            (Some(lint), 2..) => vec![group(*lint, all, renderer)],
            _ => all.iter().map(|each| each.render(renderer)).collect(),
        });
        parts.collect::<Vec<_>>().join("\n\n")
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain()))
    }
}

fn group(lint: Lint, warnings: &[&Diagnostic], renderer: &Renderer) -> String {
    let total: usize = warnings.iter().map(|each| each.count()).sum();
    let mut places = match total <= LINES {
        true => warnings.iter().map(|each| (*each, 1)).collect(),
        false => places(warnings),
    };
    places.truncate(if total <= LINES { LINES } else { LINES - 1 });
    let rest = total - places.iter().map(|(_, count)| count).sum::<usize>();
    let lines = places.into_iter().map(|(first, count)| line(first, count));
    let lines: Vec<_> = lines.chain((rest > 0).then(|| format!("and {rest} more"))).collect();
    let title = Level::WARNING.primary_title(format!("{total} {}", lint.heading()));
    renderer.render(&[Group::with_title(title.id(lint.as_str()))
        .element(Level::NOTE.no_name().message(lines.join("\n")))
        .element(Level::HELP.message(lint.advice()))])
}

/// The first warning at each place, and how many are there. One `*` can raise one for every table.
fn places<'a>(warnings: &[&'a Diagnostic]) -> Vec<(&'a Diagnostic, usize)> {
    let (mut places, mut positions) = (Vec::<(&Diagnostic, usize)>::new(), HashMap::new());
    for warning in warnings.iter().filter(|each| each.subject().is_some()) {
        let position = (warning.file(), warning.line(), warning.column());
        let at = match warning.line() {
            Some(_) => *positions.entry(position).or_insert(places.len()),
            None => places.len(),
        };
        match places.get_mut(at) {
            Some((_, count)) => *count += 1,
            None => places.push((warning, 1)),
        }
    }
    places
}

fn line(first: &Diagnostic, count: usize) -> String {
    let subject = first.subject().unwrap_or(first.message());
    let more = if count > 1 { format!(", and {} more here", count - 1) } else { String::new() };
    match first.file().zip(first.line()) {
        Some((file, line)) => format!("{subject}{more} ({}:{line})", one_line(file)),
        None => format!("{subject}{more}"),
    }
}
