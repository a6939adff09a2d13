//! Reads records from files: bytes, then text, then a tree with positions, then records.

mod de;
mod document;
mod encoding;
mod json;
mod misfit;
mod node;
mod record;
mod walk;
mod yaml;

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use de::boolean;
pub(crate) use document::{Contents, Document};
use misfit::Problem;
use node::Malformed;
pub(super) use node::Node;
use node::Value;
pub(super) use record::{ACCESS_GROUP, DATA_TYPE, copied_key};
pub(super) use walk::Format;
use walk::Walk;

use super::place::{File, Origin};
use super::report::Report;
use super::{Kind, Record};
use crate::base::limits::{FILE_BYTES, RECORD_DIAGNOSTICS};
use crate::{Diagnostic, Diagnostics};

/// Reads as much as it can. What it read after a fault is good only for finding further faults.
#[derive(Default)]
pub(super) struct Loader {
    pub records: Vec<(Record, Option<Origin>)>,
    pub report: Report,
    pub warnings: Diagnostics,
}

impl Loader {
    pub fn directories(&mut self, roots: impl IntoIterator<Item = impl AsRef<Path>>) {
        let mut walk = Walk::default();
        roots.into_iter().for_each(|root| walk.directory(root.as_ref()));
        self.walked(&walk);
    }

    pub fn files_or_directories(&mut self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        let mut walk = Walk::default();
        paths.into_iter().for_each(|path| walk.file_or_directory(path.as_ref()));
        self.walked(&walk);
    }

    fn walked(&mut self, walk: &Walk) {
        walk.failures.iter().for_each(|(path, error)| self.lose(unreadable(path, error)));
        walk.files.iter().for_each(|path| self.file(path));
    }

    pub fn file(&mut self, path: &Path) {
        let read = Document::read(path).map(|Contents { documents, warning }| {
            self.warnings.extend(warning);
            documents
        });
        self.documents(read);
    }

    pub fn text(&mut self, name: String, text: &str, format: Format) {
        self.documents(Document::parse(name, text, format));
    }

    fn documents(&mut self, read: Result<Vec<Document>, Diagnostics>) {
        match read {
            Ok(documents) => documents.iter().for_each(|document| self.document(document)),
            Err(faults) => faults.into_iter().for_each(|fault| self.lose(fault)),
        }
    }

    pub fn document(&mut self, Document { file, node }: &Document) {
        match &node.value {
            Value::List(items) => items.iter().for_each(|item| self.record(file, item)),
            _ if node.is_null() => {}
            _ => self.record(file, node),
        }
    }

    /// serde stops at a record's first fault, so each is stepped over to find the next.
    fn record(&mut self, file: &Arc<File>, node: &Node) {
        let mut node = node.clone();
        let mut faulty_keys = Vec::new();
        for told in 0.. {
            let misfit = match record::read(&node) {
                Ok(record) => {
                    return self.records.push((record, Some(Origin { file: file.clone(), node })));
                }
                Err(misfit) => misfit,
            };
            if told == RECORD_DIAGNOSTICS {
                let message = format!("too many errors in one record: the first {told} are shown");
                self.report.add(|| file.point(Diagnostic::error(message), misfit.span(&node)));
                break;
            }
            let was_taken_out = matches!(misfit.problem, Problem::MissingKey(key)
                if faulty_keys.iter().any(|faulty| faulty == key));
            if !was_taken_out {
                self.report.add(|| {
                    let diagnostic = Diagnostic::error(misfit.to_string()).with_hint(misfit.hint());
                    file.point(diagnostic, misfit.span(&node))
                });
            }
            faulty_keys.extend(misfit.keys(&node).pop().map(str::to_owned));
            if self.report.is_full() || misfit.step_over(&mut node).is_none() {
                break;
            }
        }
        match record::data_type(&node) {
            Ok((_, kind)) => self.report.lose(&[kind]),
            Err(_) => self.report.lose(Kind::ALL),
        }
    }

    /// Reports a fault that hides all of a file's records.
    fn lose(&mut self, diagnostic: Diagnostic) {
        self.report.push(diagnostic);
        self.report.lose(Kind::ALL);
    }
}

/// The file itself, or the YAML and JSON files under the directory.
pub(crate) fn files_at(path: &Path) -> Result<Vec<PathBuf>, Diagnostics> {
    let mut walk = Walk::default();
    walk.file_or_directory(path);
    match walk.failures.is_empty() {
        true => Ok(walk.files),
        false => Err(walk.failures.iter().map(|(path, error)| unreadable(path, error)).collect()),
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    let name = path.display().to_string();
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "it does not exist".to_owned(),
        io::ErrorKind::Other => error.to_string(),
        kind => kind.to_string(),
    };
    let hint = (error.kind() == io::ErrorKind::NotADirectory && path.is_file())
        .then_some("give the directory that holds it: a policy is all of its files");
    Diagnostic::error(format!("cannot read `{name}`: {cause}")).in_file(&name).with_hint(hint)
}

fn too_large() -> String {
    format!("it is larger than {} MiB", FILE_BYTES >> 20)
}

fn contents(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a named pipe would wait for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    fs::File::open(path)?.take(FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > FILE_BYTES { Err(io::Error::other(too_large())) } else { Ok(bytes) }
}

fn documents(text: &str, format: Format) -> Result<Vec<Node>, Malformed> {
    if text.len() > FILE_BYTES {
        return Err(Malformed::new(format!("cannot read the text: {}", too_large()), 0..0));
    }
    // The YAML parser takes a NUL for the end, and would drop the rules after it.
    if let Some(at) = text.find('\0') {
        return Err(Malformed::new("the file has a NUL character", at..at + 1)
            .hint("save it as UTF-8 or UTF-16 text"));
    }
    if let Some(at) = text.find(|each: char| !each.is_whitespace())
        && text.get(at..).is_some_and(|start| start.starts_with("```"))
    {
        return Err(Malformed::new("the file starts with a Markdown fence", at..at + 3)
            .hint("remove the lines of backticks round its contents"));
    }
    if format == Format::Json || json::is_json(text) {
        json::parse(text)
    } else {
        yaml::parse(text)
    }
}
