use std::path::Path;

use super::Record;
use crate::Diagnostics;

/// Records, and where each came from.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    records: Vec<Record>,
}

impl Policy {
    /// A policy with no records, which denies everything.
    pub fn new() -> Self {
        Policy::default()
    }

    /// Reads every policy file under a directory.
    pub fn from_dir(path: impl AsRef<Path>) -> Result<Self, Diagnostics> {
        Policy::from_dirs([path])
    }

    /// Reads every policy file under several directories.
    pub fn from_dirs(_: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Diagnostics> {
        Err(Diagnostics::unavailable())
    }

    /// Reads one file.
    pub fn from_file(_: impl AsRef<Path>) -> Result<Self, Diagnostics> {
        Err(Diagnostics::unavailable())
    }

    /// Reads YAML or JSON text.
    pub fn from_yaml(_: &str) -> Result<Self, Diagnostics> {
        Err(Diagnostics::unavailable())
    }

    /// Adds a record.
    #[must_use]
    pub fn with(mut self, record: impl Into<Record>) -> Self {
        self.records.push(record.into());
        self
    }

    /// Adds all of another policy's records.
    #[must_use]
    pub fn merge(mut self, other: Policy) -> Self {
        self.records.extend(other.records);
        self
    }

    /// Its records, in the order they were added.
    pub fn records(&self) -> impl ExactSizeIterator<Item = &Record> {
        self.records.iter()
    }
}

impl<R: Into<Record>> FromIterator<R> for Policy {
    fn from_iter<I: IntoIterator<Item = R>>(records: I) -> Self {
        Policy { records: records.into_iter().map(Into::into).collect() }
    }
}
