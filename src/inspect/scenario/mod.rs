//! Tests of a policy, written as data: rows, callers and what each should get.

mod file;
mod run;
mod stage;

use std::fmt;
use std::path::Path;

use serde::Serialize;

use self::file::Scenario;
use super::grid::inert;
use crate::policy::compiled::RowFact;
use crate::policy::{Contents, Document, Policy, Snapshot, compile, files_at};
use crate::store::with_registered;
use crate::{Diagnostic, Diagnostics, Error, Guard};

/// How each case of some scenarios went. It is an error too, so that `?` can fail a test with it.
#[derive(Clone, Default, PartialEq, Eq, Serialize)]
#[must_use = "a case may have failed: call `ensure_passed`"]
#[non_exhaustive]
pub struct TestReport {
    /// In the order written.
    pub cases: Vec<CaseReport>,
    /// One for each file that may have been misread, because it is not Unicode.
    #[serde(skip_serializing_if = "Diagnostics::is_empty")]
    pub warnings: Diagnostics,
}

/// How one case went.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CaseReport {
    /// Its `name`, or else its caller and its table or statement.
    pub name: String,
    /// Its file and line, as `tests/leads.yaml:12`.
    pub position: String,
    /// Each expectation that did not hold. Empty for a case that passed.
    pub failures: Vec<String>,
}

/// Runs a scenario file, or all under a directory, with the guard's policy. Each scenario runs in a
/// transaction that is rolled back.
///
/// A file that is not valid is an error. A case that fails is not: it is in the report.
///
/// ```no_run
/// # async fn example(guard: rowguard::Guard) -> Result<(), Box<dyn std::error::Error>> {
/// rowguard::inspect::test(&guard, "tests/leads.yaml").await?.ensure_passed()?;
/// # Ok(()) }
/// ```
pub async fn test(guard: &Guard, path: impl AsRef<Path>) -> Result<TestReport, Error> {
    run_files(guard, &*guard.0.store.snapshot()?, None, path.as_ref()).await
}

/// [`test()`] under `policy` in place of the guard's own, to try files before they are synced.
pub async fn test_policy(
    guard: &Guard,
    policy: &Policy,
    path: impl AsRef<Path>,
) -> Result<TestReport, Error> {
    let policy = with_registered(policy, &guard.0.store.settings.templates);
    let loaded = compile(&policy, &guard.0.store.schema())?;
    run_files(guard, &loaded.snapshot(), Some(&loaded.facts), path.as_ref()).await
}

/// `facts` replace those that were synced from files.
async fn run_files(
    guard: &Guard,
    base: &Snapshot,
    facts: Option<&[RowFact]>,
    path: &Path,
) -> Result<TestReport, Error> {
    let (mut report, mut scenarios) = (TestReport::default(), Vec::new());
    let (files, mut errors) = (files_at(path)?, Diagnostics::default());
    if files.is_empty() {
        errors.extend([empty("the directory has no scenario files", path)]);
    }
    for file in &files {
        match read(file, base) {
            Ok((read, warning)) => {
                scenarios.extend(read);
                report.warnings.extend(warning);
            }
            Err(faults) => errors.extend(faults),
        }
    }
    if !errors.is_empty() {
        return Err(errors.into());
    }
    for scenario in &scenarios {
        report.cases.extend(run::scenario(guard, scenario, facts).await?);
    }
    Ok(report)
}

/// A file's scenarios, and the warning if it may have been misread.
fn read(path: &Path, base: &Snapshot) -> Result<(Vec<Scenario>, Option<Diagnostic>), Diagnostics> {
    let Contents { documents, warning } = Document::read(path)?;
    let scenarios = documents.iter().map(|document| Scenario::read(document, base));
    let scenarios = scenarios.collect::<Result<Vec<_>, _>>()?;
    match scenarios.iter().all(|scenario| scenario.cases.is_empty()) {
        true => Err(empty("the file has no cases", path).into()),
        false => Ok((scenarios, warning)),
    }
}

fn empty(message: &str, path: &Path) -> Diagnostic {
    Diagnostic::error(message).in_file(&path.display().to_string())
}

impl TestReport {
    /// Whether every case passed.
    pub fn passed(&self) -> bool {
        self.cases.iter().all(|case| case.failures.is_empty())
    }

    /// The report as an error, if any case failed.
    pub fn ensure_passed(self) -> Result<(), TestReport> {
        if self.passed() { Ok(()) } else { Err(self) }
    }
}

impl fmt::Display for TestReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|warning| writeln!(f, "{warning}"))?;
        for CaseReport { name, position, failures } in &self.cases {
            match failures.is_empty() {
                true => writeln!(f, "ok      {}", inert(name))?,
                false => writeln!(f, "FAILED  {} ({})", inert(name), inert(position))?,
            }
            failures.iter().try_for_each(|failure| writeln!(f, "        {}", inert(failure)))?;
        }
        let failed = self.cases.iter().filter(|case| !case.failures.is_empty()).count();
        write!(f, "{} passed, {failed} failed", self.cases.len() - failed)
    }
}

/// The rendered text, since a test that fails with `?` or `unwrap` prints with `Debug`.
impl fmt::Debug for TestReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

impl std::error::Error for TestReport {}
