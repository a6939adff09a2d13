//! A YAML or JSON document, or a part of one, that can point at itself.

use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::de::Reader;
use super::encoding::Reading;
use super::node::{Malformed, Node, Value};
use super::{Format, contents, documents, encoding, unreadable};
use crate::policy::place::File;
use crate::{Diagnostic, Diagnostics};

#[derive(Clone, Debug)]
pub(crate) struct Document {
    pub(super) file: Arc<File>,
    pub(super) node: Node,
}

/// What one file holds.
pub(crate) struct Contents {
    /// Less the empty ones.
    pub documents: Vec<Document>,
    /// That it may have been misread.
    pub warning: Option<Diagnostic>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Contents, Diagnostics> {
        let name = path.display().to_string();
        let bytes = contents(path).map_err(|error| unreadable(path, &error))?;
        let (text, reading) = encoding::decode(&bytes).map_err(|message| {
            Diagnostic::error(message).in_file(&name).with_hint(Some("save it as UTF-8"))
        })?;
        let file = Arc::new(File { name, text: encoding::tidy(&encoding::compose(&text)) });
        Ok(Contents {
            documents: Document::all_in(&file, Format::of(path).unwrap_or(Format::Yaml))?,
            warning: (reading == Reading::Guessed).then(|| encoding::guess_warning(&file)),
        })
    }

    pub(super) fn parse(
        name: String,
        text: &str,
        format: Format,
    ) -> Result<Vec<Document>, Diagnostics> {
        Document::all_in(&Arc::new(File { name, text: encoding::tidy(text) }), format)
    }

    fn all_in(file: &Arc<File>, format: Format) -> Result<Vec<Document>, Diagnostics> {
        let nodes =
            documents(&file.text, format).map_err(|Malformed { message, span, hint }| {
                file.point(Diagnostic::error(message), span).with_hint(hint)
            })?;
        let written = nodes.into_iter().filter(|node| !node.is_null());
        Ok(written.map(|node| Document { file: file.clone(), node }).collect())
    }

    /// Reads it as a record's keys are read.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T, Diagnostics> {
        T::deserialize(Reader(&self.node)).map_err(|misfit| {
            let diagnostic = Diagnostic::error(misfit.to_string()).with_hint(misfit.hint());
            self.file.point(diagnostic, misfit.span(&self.node)).into()
        })
    }

    /// The value of a key.
    pub fn get(&self, key: &str) -> Option<Document> {
        self.node.entry(key).map(|(_, value)| self.part(value))
    }

    /// The value of a key, or all of this where there is no such key.
    pub fn at(&self, key: &str) -> Document {
        self.get(key).unwrap_or_else(|| self.clone())
    }

    /// A map's keys and values, as they were written.
    pub fn entries(&self) -> Vec<(Document, Document)> {
        self.node.entries().iter().map(|(key, value)| (self.part(key), self.part(value))).collect()
    }

    /// A list's items.
    pub fn items(&self) -> Vec<Document> {
        match &self.node.value {
            Value::List(items) => items.iter().map(|item| self.part(item)).collect(),
            _ => Vec::new(),
        }
    }

    pub fn error(&self, message: impl AsRef<str>) -> Diagnostic {
        self.file.point(Diagnostic::error(message), self.node.span.clone())
    }

    /// The file and line, as `tests/leads.yaml:12`.
    pub fn position(&self) -> String {
        format!("{}:{}", self.file.name, self.error("").line().unwrap_or(1))
    }

    fn part(&self, node: &Node) -> Document {
        Document { file: self.file.clone(), node: node.clone() }
    }
}
