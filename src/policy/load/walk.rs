//! Finds the policy files under directories.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::policy) enum Format {
    Yaml,
    Json,
}

impl Format {
    pub fn of(path: &Path) -> Option<Format> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "yaml" | "yml" => Some(Format::Yaml),
            "json" => Some(Format::Json),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Walk {
    /// By name within each directory.
    pub files: Vec<PathBuf>,
    pub failures: Vec<(PathBuf, io::Error)>,
    /// Real paths. Links are followed, so this ends loops and reads a linked file once.
    seen: HashSet<PathBuf>,
}

impl Walk {
    /// A file that is asked for is read whatever its name.
    pub fn file_or_directory(&mut self, path: &Path) {
        if path.is_dir() {
            return self.directory(path);
        }
        match fs::canonicalize(path) {
            Ok(real) => self.files.extend(self.seen.insert(real).then(|| path.to_owned())),
            Err(error) => self.failures.push((path.to_owned(), error)),
        }
    }

    pub fn directory(&mut self, root: &Path) {
        let mut pending = Vec::new();
        if let Err(error) = self.enter(root, &mut pending) {
            self.failures.push((root.to_owned(), error));
        }
        while let Some(path) = pending.pop() {
            if let Err(error) = self.visit(&path, &mut pending) {
                self.failures.push((path, error));
            }
        }
    }

    fn enter(&mut self, directory: &Path, pending: &mut Vec<PathBuf>) -> io::Result<()> {
        let entries = fs::read_dir(directory)?;
        if self.seen.insert(fs::canonicalize(directory)?) {
            let mut names =
                entries.map(|each| Ok(each?.file_name())).collect::<io::Result<Vec<_>>>()?;
            names.retain(|name| !matches!(name.as_encoded_bytes().first(), Some(b'_' | b'.')));
            names.sort();
            pending.extend(names.iter().rev().map(|name| directory.join(name)));
        }
        Ok(())
    }

    fn visit(&mut self, path: &Path, pending: &mut Vec<PathBuf>) -> io::Result<()> {
        // A broken link is an error whatever its name: it may have led to a directory of rules.
        if fs::metadata(path)?.is_dir() {
            return self.enter(path, pending);
        }
        if Format::of(path).is_some() && self.seen.insert(fs::canonicalize(path)?) {
            self.files.push(path.to_owned());
        }
        Ok(())
    }
}
