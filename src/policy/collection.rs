use std::fmt;
use std::path::Path;

use super::Record;
use super::load::{Document, Format, Loader};
use super::place::{Origin, Place};
use super::report::Report;
use crate::Diagnostics;

/// Records, and where each came from.
///
/// Reading a file checks its syntax, keys and types. Names and rules are checked against the
/// schema when a guard is built.
///
/// ```
/// use rowguard::Op;
/// use rowguard::policy::{Group, ModelAccess, Policy, RecordRule};
///
/// let policy = Policy::from_yaml("{data_type: User, identifier: ann, id: 1, groups: [sales]}")?
///     .with(Group::new("sales").implied_groups(["core_internal"]))
///     .with(ModelAccess::new("sales_lead", "Lead", "sales").allow([Op::Read, Op::Update]))
///     .with(RecordRule::new("own_leads", "Lead", "Q(owner_id=uid)").groups(["sales"]));
/// assert_eq!(policy.records().len(), 4);
/// # Ok::<(), rowguard::Diagnostics>(())
/// ```
#[derive(Clone, Default)]
pub struct Policy {
    records: Vec<(Record, Option<Origin>)>,
    /// What went wrong in reading. A policy with any such fault never compiles.
    faults: Report,
    warnings: Diagnostics,
}

impl Policy {
    /// A policy with no records, which denies everything.
    pub fn new() -> Self {
        Policy::default()
    }

    /// Reads every `.yaml`, `.yml` and `.json` file under a directory, except those whose name,
    /// or whose directory's, starts with `_` or `.`.
    pub fn from_dir(path: impl AsRef<Path>) -> Result<Self, Diagnostics> {
        Policy::from_dirs([path])
    }

    /// Reads several directories as [`from_dir`](Self::from_dir) reads one.
    pub fn from_dirs(
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Self, Diagnostics> {
        Policy::load(|loader| loader.directories(paths)).checked()
    }

    /// Reads one file: as JSON if its name ends in `.json`, else as YAML.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Diagnostics> {
        Policy::load(|loader| loader.file(path.as_ref())).checked()
    }

    /// Reads YAML or JSON text.
    pub fn from_yaml(text: &str) -> Result<Self, Diagnostics> {
        Policy::from_yaml_lenient(text).checked()
    }

    /// Keeps the errors of reading for [`compile`](super::compile) to tell along with its own.
    ///
    /// The result may lack rules. [`merge`](Self::merge) carries its errors along, but a policy
    /// rebuilt from its [`records`](Self::records) would not have them.
    pub(crate) fn from_paths_lenient(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Policy::load(|loader| loader.files_or_directories(paths))
    }

    pub(crate) fn from_yaml_lenient(text: &str) -> Self {
        Policy::load(|loader| loader.text("<policy>".to_owned(), text, Format::Yaml))
    }

    /// The records in a part of a file. It is lenient too.
    pub(crate) fn from_document(document: &Document) -> Self {
        Policy::load(|loader| loader.document(document))
    }

    fn load(read: impl FnOnce(&mut Loader)) -> Self {
        let mut loader = Loader::default();
        read(&mut loader);
        Policy { records: loader.records, faults: loader.report, warnings: loader.warnings }
    }

    fn checked(mut self) -> Result<Self, Diagnostics> {
        std::mem::take(&mut self.faults).finish().map(|_| self)
    }

    /// Adds a record.
    #[must_use]
    pub fn with(mut self, record: impl Into<Record>) -> Self {
        self.extend([record]);
        self
    }

    /// Adds all of another policy's records.
    #[must_use]
    pub fn merge(mut self, other: Policy) -> Self {
        self.records.extend(other.records);
        self.faults.merge(other.faults);
        self.warnings.extend(other.warnings);
        self
    }

    /// Its records, in the order they were added.
    pub fn records(&self) -> impl ExactSizeIterator<Item = &Record> {
        self.records.iter().map(|(record, _)| record)
    }

    /// A warning for each file that may have been misread, because it is not Unicode.
    ///
    /// Building a guard logs them, and a sync and a check report them.
    pub fn warnings(&self) -> &Diagnostics {
        &self.warnings
    }

    /// Where each of [`records`](Self::records) is, and so each of `Loaded::records`.
    pub(crate) fn places(&self) -> impl Iterator<Item = Place<'_>> {
        self.records.iter().map(|(record, origin)| Place::new(record, origin.as_ref()))
    }

    pub(super) fn faults(&self) -> &Report {
        &self.faults
    }
}

impl<R: Into<Record>> Extend<R> for Policy {
    fn extend<I: IntoIterator<Item = R>>(&mut self, records: I) {
        self.records.extend(records.into_iter().map(|record| (record.into(), None)));
    }
}

impl<R: Into<Record>> FromIterator<R> for Policy {
    fn from_iter<I: IntoIterator<Item = R>>(records: I) -> Self {
        let mut policy = Policy::new();
        policy.extend(records);
        policy
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.records()).finish()
    }
}
