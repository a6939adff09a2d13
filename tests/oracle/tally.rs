//! What a run did, so that it cannot pass by doing nothing.

use std::collections::BTreeMap;
use std::fmt;

use sea_orm::DbBackend;

use crate::form::Form;
use crate::world::join;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Count {
    Worlds,
    /// Cut short because the server crashed.
    WorldsLost,
    Reads,
    ReadsWithRows,
    /// The same SQL gives another result with no guard.
    ReadsNarrowed,
    ReadsDenied,
    Writes,
    WritesChanging,
    WritesDenied,
    WritesBreakingKeys,
    /// The model allows both success and failure.
    WritesOpen,
    Committed,
    NativeReads,
    NativeWrites,
    TwinReads,
    TwinWrites,
    /// Reads of a whole table under one rule. They do not count as statements.
    Probes,
    /// In the worlds that have triggers and views.
    LivedReads,
    LivedWrites,
    LivedChanging,
    LivedDenied,
    /// The rows end up meeting their conditions, and the write may still be denied.
    LivedOpen,
    /// Generated but not counted.
    Skipped,
    /// Of those, the valid ones that rowguard is known to refuse.
    RefusedOnPurpose,
}

#[derive(Default)]
pub struct Tally {
    counts: BTreeMap<Count, u64>,
    /// For each construct, the statements with it that were generated and that succeeded.
    constructs: BTreeMap<String, (u64, u64)>,
    skipped: BTreeMap<String, u64>,
    /// For each form, the statements that it bound, and the probed rules with it that both held and failed.
    forms: BTreeMap<Form, (u64, u64)>,
}

impl Tally {
    pub fn add(&mut self, count: Count) {
        self.add_if(true, count);
    }

    pub fn add_if(&mut self, holds: bool, count: Count) {
        *self.counts.entry(count).or_default() += u64::from(holds);
    }

    pub fn get(&self, count: Count) -> u64 {
        self.counts.get(&count).copied().unwrap_or(0)
    }

    pub fn statements(&self) -> u64 {
        [Count::Reads, Count::Writes, Count::LivedReads, Count::LivedWrites]
            .map(|it| self.get(it))
            .iter()
            .sum()
    }

    /// Records whether a statement succeeded, or why it does not count.
    pub fn note<'a>(
        &mut self,
        constructs: impl IntoIterator<Item = &'a str>,
        ran: Result<bool, &String>,
    ) {
        for construct in constructs {
            let (generated, succeeded) = self.constructs.entry(construct.into()).or_default();
            *generated += 1;
            *succeeded += u64::from(ran == Ok(true));
        }
        if let Err(reason) = ran {
            self.add(Count::Skipped);
            *self.skipped.entry(reason.clone()).or_default() += 1;
        }
    }

    pub fn note_statement_under(&mut self, forms: impl IntoIterator<Item = Form>) {
        forms.into_iter().for_each(|form| self.forms.entry(form).or_default().0 += 1);
    }

    pub fn note_telling_probe(&mut self, forms: impl IntoIterator<Item = Form>) {
        forms.into_iter().for_each(|form| self.forms.entry(form).or_default().1 += 1);
    }

    /// The share, in percent, of the reads, the writes or all statements, as fits the count.
    fn share(&self, count: Count) -> Option<f64> {
        use Count::*;
        let whole = match count {
            Worlds | Reads | Writes | Probes | LivedReads | LivedWrites => return None,
            LivedChanging | LivedDenied | LivedOpen => self.get(LivedWrites),
            WorldsLost => self.get(Worlds),
            ReadsWithRows | ReadsNarrowed | ReadsDenied | NativeReads | TwinReads => {
                self.get(Reads)
            }
            Skipped | RefusedOnPurpose => self.statements() + self.get(Skipped),
            _ => self.get(Writes),
        };
        Some(100.0 * self.get(count) as f64 / whole.max(1) as f64)
    }

    /// Fails if the run had too little of something to show anything about it.
    pub fn assert_substance(&self, backend: DbBackend) {
        use Count::*;
        let floors = [
            (ReadsWithRows, 40.0),
            (ReadsNarrowed, 40.0),
            (WritesChanging, 15.0),
            (WritesDenied, 15.0),
            (TwinReads, 50.0),
            (TwinWrites, 50.0),
            (LivedChanging, 25.0),
            (LivedDenied, 10.0),
        ];
        let native = [(NativeReads, 15.0), (NativeWrites, 10.0)]
            .into_iter()
            .filter(|_| backend == DbBackend::Postgres);
        for (count, floor) in floors.into_iter().chain(native) {
            assert!(self.share(count).unwrap() >= floor, "{count:?} is under {floor}%");
        }
        assert!(self.share(Skipped).unwrap() <= 10.0, "over 10% of the statements did not count");
        assert!(
            self.share(WorldsLost).unwrap() <= 10.0,
            "the server crashed in over 10% of the worlds"
        );
        assert!(
            self.share(RefusedOnPurpose).unwrap() <= 4.0,
            "over 4% of the statements were refused"
        );
        for form in Form::all(backend) {
            let (statements, probes) = self.forms.get(&form).copied().unwrap_or_default();
            // A few policies cannot have every form, and a few writes need not try to reveal a field.
            let met = if self.get(Worlds) >= 150 {
                statements > 0
            } else {
                statements + probes > 0 || form == Form::Reveal
            };
            assert!(met, "nothing was tried with {form:?}");
        }
        for (construct, (generated, succeeded)) in &self.constructs {
            assert!(*generated < 20 || *succeeded > 0, "no statement with {construct} succeeded");
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>20} {:>7}", "Statements", self.statements())?;
        for (count, number) in &self.counts {
            let share =
                self.share(*count).map(|share| format!(" {share:5.1}%")).unwrap_or_default();
            writeln!(f, "{:>20} {number:>7}{share}", format!("{count:?}"))?;
        }
        let constructs =
            self.constructs.iter().map(|(name, (_, succeeded))| format!("{name} {succeeded}"));
        writeln!(f, "succeeded with: {}", join(constructs, ", "))?;
        let forms = self
            .forms
            .iter()
            .map(|(form, (statements, probes))| format!("{form:?} {statements}/{probes}"));
        writeln!(f, "statements/probes under: {}", join(forms, ", "))?;
        let mut skipped = Vec::from_iter(&self.skipped);
        skipped.sort_by_key(|(_, number)| std::cmp::Reverse(**number));
        let skipped = skipped
            .into_iter()
            .take(8)
            .map(|(reason, number)| format!("{number} × {}", reason.trim()));
        writeln!(f, "skipped most for: {}", join(skipped, "; "))
    }
}
