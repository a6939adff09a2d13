//! Gathers a policy's errors, so that all are told at once.

use std::collections::BTreeSet;
use std::time::Instant;

use super::place::{Fault, Place};
use super::{Kind, Record, RecordKey};
use crate::base::hint::did_you_mean;
use crate::base::limits::{DIAGNOSTICS, HINT_CANDIDATES};
use crate::{Diagnostic, Diagnostics};

/// A fault in a stored record, in spite of which the policy loads.
#[derive(Clone, Debug)]
pub(crate) struct Conflict {
    pub record: RecordKey,
    pub cause: Diagnostic,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Report {
    errors: Vec<Diagnostic>,
    pub conflicts: Vec<Conflict>,
    /// Whether a fault that would stop a sync or a start is one of `misfits`, and no error.
    running: bool,
    pub misfits: Vec<(Record, Conflict)>,
    /// When a fault was first borne that a newer schema might not have.
    pub doubt: Option<Instant>,
    /// How many were found, those that are not kept included.
    found: usize,
    /// How many names have been compared for hints.
    compared: usize,
    /// The kinds of which a record could not be read.
    lost: BTreeSet<Kind>,
}

impl Conflict {
    pub fn log(&self) {
        let (record, cause) = (self.record.to_string(), self.cause.message());
        tracing::warn!(record, cause, "a record conflicts with the policy");
    }
}

impl Report {
    /// For a policy that is in force, or about to be, under a schema that can change.
    pub fn running() -> Report {
        Report { running: true, ..Report::default() }
    }

    /// How many errors and conflicts there have been.
    pub fn found(&self) -> usize {
        self.found + self.conflicts.len() + self.misfits.len()
    }

    pub fn is_full(&self) -> bool {
        self.found > DIAGNOSTICS
    }

    /// Locating an error and finding its hint take time, so past the limit it is only counted.
    pub fn add(&mut self, make: impl FnOnce() -> Diagnostic) {
        self.found += 1;
        if !self.is_full() {
            self.errors.push(make());
        }
    }

    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.add(|| diagnostic);
    }

    pub fn fault(&mut self, fault: Fault, place: &Place<'_>, make: impl FnOnce() -> Diagnostic) {
        if !place.bears(fault) && !self.running {
            return self.add(make);
        }
        if fault == Fault::Own && !matches!(place.record, Record::User(_)) {
            self.doubt.get_or_insert_with(Instant::now);
        }
        let conflict = Conflict { record: place.record_key(), cause: make() };
        match place.bears(fault) {
            true => self.conflicts.push(conflict),
            false => self.misfits.push((place.record.clone(), conflict)),
        }
    }

    pub fn error(&mut self, place: &Place<'_>, message: impl AsRef<str>) {
        self.fault(Fault::Own, place, || place.error(message));
    }

    pub fn hinted(&mut self, place: &Place<'_>, message: impl AsRef<str>, hint: impl AsRef<str>) {
        self.fault(Fault::Own, place, || place.error(message).with_hint(Some(hint)));
    }

    pub fn clash(&mut self, place: &Place<'_>, message: impl AsRef<str>, hint: Option<&str>) {
        self.fault(Fault::Clash, place, || place.error(message).with_hint(hint));
    }

    /// Reports that `word` is not the name of any `noun`.
    pub fn unknown<'k>(
        &mut self,
        place: &Place<'_>,
        noun: &str,
        word: &str,
        known: impl IntoIterator<Item = &'k str>,
    ) {
        let hint = self.hint(word, known);
        self.fault(Fault::Own, place, || {
            place.error(format!("unknown {noun} `{word}`")).with_hint(hint)
        });
    }

    /// Reports a reference to a record that is not there, unless it may be one that was lost.
    pub fn dangling<'k>(
        &mut self,
        place: &Place<'_>,
        kind: Kind,
        word: &str,
        known: impl IntoIterator<Item = &'k str>,
    ) {
        if !self.has_lost(kind) {
            let hint = self.hint(word, known);
            self.clash(place, format!("unknown {} `{word}`", noun(kind)), hint.as_deref());
        }
    }

    fn hint<'k>(&mut self, word: &str, known: impl IntoIterator<Item = &'k str>) -> Option<String> {
        let searches = !self.is_full() && self.compared < HINT_CANDIDATES;
        let known = known.into_iter().inspect(|_| self.compared += 1);
        searches.then(|| did_you_mean(word, known)).flatten()
    }

    /// Notes that an error already reported hides records of these kinds.
    pub fn lose(&mut self, kinds: &[Kind]) {
        self.lost.extend(kinds);
    }

    pub fn has_lost(&self, kind: Kind) -> bool {
        self.lost.contains(&kind)
    }

    pub fn merge(&mut self, other: Report) {
        let dropped = other.found - other.errors.len();
        other.errors.into_iter().for_each(|each| self.push(each));
        self.found += dropped;
        self.lost.extend(other.lost);
    }

    pub fn finish(mut self) -> Result<Vec<Conflict>, Diagnostics> {
        if self.found == 0 && self.lost.is_empty() {
            return Ok(self.conflicts);
        }
        let more = self.is_full().then(|| Diagnostic::more_errors(self.found - self.errors.len()));
        self.errors.sort_by(|a, b| position(a).cmp(&position(b)));
        // An anchor's fault is found once for each alias.
        self.errors.dedup_by(|a, b| {
            a == b
                || (a.line().is_some() && position(a) == position(b) && a.message() == b.message())
        });
        Err(self.errors.into_iter().chain(more).collect())
    }
}

fn position(diagnostic: &Diagnostic) -> impl Ord {
    (diagnostic.file(), diagnostic.line(), diagnostic.column())
}

/// What messages call a record that is referred to.
pub(super) fn noun(kind: Kind) -> String {
    match kind {
        Kind::AccessGroupTemplate => "template".to_owned(),
        other => other.as_str().to_lowercase(),
    }
}
