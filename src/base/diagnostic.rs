use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;

use super::lint::Lint;
use super::summary::Summary;

/// Bytes shown on each side of the underlined text. A JSON file can be one line of megabytes.
const CONTEXT: usize = 1000;
/// Bytes underlined.
const UNDERLINED: usize = 160;
/// Characters in a message or a hint, which repeat the user's input.
const MESSAGE: usize = 500;

/// Whether a [`Diagnostic`] keeps a policy from loading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// The policy is not valid.
    Error,
    /// The policy is valid, but may not do what was meant.
    Warning,
}

/// One error or warning about a policy.
///
/// It displays as a compiler's message does, and serializes as an object with a key for each
/// accessor, `code` only for a warning and `count` only where it is not 1.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Diagnostic {
    severity: Severity,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<Lint>,
    message: String,
    file: Option<String>,
    line: Option<usize>,
    column: Option<usize>,
    record: Option<String>,
    key: Option<String>,
    #[serde(rename = "text")]
    excerpt: Option<Excerpt>,
    hint: Option<String>,
    /// What tells a warning from others of its kind, in a few words.
    #[serde(skip)]
    subject: Option<String>,
    /// How many were left out, where it only says that some were.
    #[serde(rename = "count", skip_serializing_if = "Option::is_none")]
    left_out: Option<usize>,
}

/// Part of one line, and the bytes of it that are underlined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Excerpt {
    line: String,
    span: Range<usize>,
    /// The start of the line is left out.
    cut: bool,
}

impl Diagnostic {
    pub(crate) fn new(severity: Severity, message: impl AsRef<str>) -> Self {
        Diagnostic {
            severity,
            code: None,
            message: one_line(message.as_ref()),
            file: None,
            line: None,
            column: None,
            record: None,
            key: None,
            excerpt: None,
            hint: None,
            subject: None,
            left_out: None,
        }
    }

    pub(crate) fn error(message: impl AsRef<str>) -> Self {
        Diagnostic::new(Severity::Error, message)
    }

    pub(crate) fn with_hint(self, hint: Option<impl AsRef<str>>) -> Self {
        Diagnostic { hint: hint.map(|hint| one_line(hint.as_ref())), ..self }
    }

    /// Makes it a warning of this kind, with the kind's own hint.
    pub(crate) fn of_kind(self, lint: Lint, subject: &str) -> Self {
        let (code, subject) = (Some(lint), Some(one_line(subject)));
        Diagnostic { severity: Severity::Warning, code, subject, ..self }
            .with_hint(Some(lint.advice()))
    }

    /// Ends a list of errors that was cut short. One error can hide others, so there may be more.
    pub(crate) fn more_errors(count: usize) -> Self {
        let verb = if count == 1 { "is" } else { "are" };
        let message = format!("too many errors: at least {count} more {verb} left out");
        Diagnostic { left_out: Some(count), ..Diagnostic::error(message) }
    }

    /// Ends a list of warnings of one kind that was cut short.
    pub(crate) fn more_warnings(lint: Lint, count: usize) -> Self {
        let verb = if count == 1 { "is" } else { "are" };
        let message = format!("too many warnings of this kind: {count} more {verb} left out");
        let warning = Diagnostic::new(Severity::Warning, message);
        Diagnostic { code: Some(lint), left_out: Some(count), ..warning }
    }

    pub(crate) fn in_file(self, file: &str) -> Self {
        Diagnostic { file: Some(file.to_owned()), ..self }
    }

    pub(crate) fn in_record(self, record: &str, key: Option<&str>) -> Self {
        Diagnostic { record: Some(one_line(record)), key: key.map(one_line), ..self }
    }

    /// Underlines some bytes of `text`, which is the whole file where there is one.
    pub(crate) fn underline(mut self, text: &str, span: Range<usize>) -> Self {
        let (before, after) = text.split_at(text.floor_char_boundary(span.start));
        let head = before.rsplit('\n').next().unwrap_or_default();
        let tail = after.split('\n').next().unwrap_or_default();
        if self.file.is_some() {
            self.line = Some(before.matches('\n').count() + 1);
            self.column = Some(head.chars().count() + 1);
        }
        let (cut, head) =
            head.split_at(head.ceil_char_boundary(head.len().saturating_sub(CONTEXT)));
        let (marked, tail) = tail.split_at(tail.floor_char_boundary(span.len().min(UNDERLINED)));
        let (tail, rest) = tail.split_at(tail.floor_char_boundary(CONTEXT));
        let dots = |left_out: &str| if left_out.is_empty() { "" } else { "..." };
        let start = dots(cut).len() + head.len();
        self.excerpt = Some(Excerpt {
            line: [dots(cut), head, marked, tail, dots(rest)].concat(),
            span: start..start + marked.len(),
            cut: !cut.is_empty(),
        });
        self
    }

    /// Whether it keeps the policy from loading.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The name of a warning's `inspect::Lint`, such as `missing-index`.
    pub fn code(&self) -> Option<&str> {
        self.code.map(Lint::as_str)
    }

    /// The kind of a warning.
    pub fn lint(&self) -> Option<Lint> {
        self.code
    }

    /// How many it stands for. That is 1, unless it says how many were left out of a long list.
    pub fn count(&self) -> usize {
        self.left_out.unwrap_or(1)
    }

    pub(super) fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The file or directory that it is about.
    pub fn file(&self) -> Option<&str> {
        self.file.as_deref()
    }

    /// The line in the file, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The column in the line, in characters from 1.
    pub fn column(&self) -> Option<usize> {
        self.column
    }

    /// The record that it is about, such as ``Group `staff` ``.
    pub fn record(&self) -> Option<&str> {
        self.record.as_deref()
    }

    /// The key of that record, such as `access_rights.task.filters`.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// The underlined text.
    pub fn text(&self) -> Option<&str> {
        self.excerpt.as_ref().map(Excerpt::underlined)
    }

    /// How to mend it.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    /// What it displays as, with ANSI colours for a terminal.
    pub fn colored(&self) -> String {
        self.render(&Renderer::styled())
    }

    /// Sends a warning to `tracing`, for when no caller is sure to look at it.
    pub(crate) fn log(&self) {
        let (code, file, hint) = (self.code(), self.file(), self.hint());
        tracing::warn!(code, file, line = self.line, hint, "{}", self.message);
    }

    pub(super) fn render(&self, renderer: &Renderer) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let title = match (&self.file, &self.record, &self.key) {
            (None, Some(record), Some(key)) => format!("{}, in `{key}` of {record}", self.message),
            (None, Some(record), None) => format!("{}, in {record}", self.message),
            _ => self.message.clone(),
        };
        let title = self
            .code
            .iter()
            .fold(level.primary_title(title), |title, code| title.id(code.as_str()));
        let mut group = Group::with_title(title);
        let mut snippet = self.excerpt.as_ref().map(|excerpt| {
            // The renderer leaves these controls in, and a misread code page is full of them.
            // Their stand-in has as many bytes, so the span still fits.
            Snippet::source(excerpt.line.replace(|it| matches!(it, '\u{80}'..='\u{9f}'), "¿"))
                .line_start(self.line.unwrap_or(1))
                .annotation(AnnotationKind::Primary.span(excerpt.span.clone()))
        });
        match (&self.file, self.line.zip(self.column)) {
            (Some(file), None) => group = group.element(Origin::path(file)),
            // A snippet would count the column from where its line was cut.
            (Some(file), Some((line, column))) if self.excerpt.iter().any(|each| each.cut) => {
                group = group.element(Origin::path(file).line(line).char_column(column));
            }
            (Some(file), Some(_)) => snippet = snippet.map(|snippet| snippet.path(file)),
            (None, _) => {}
        }
        let group = group.elements(snippet);
        let hint = self.hint.iter().map(|hint| Level::HELP.message(hint));
        renderer.render(&[group.elements(hint)])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain()))
    }
}

impl Excerpt {
    fn underlined(&self) -> &str {
        self.line.get(self.span.clone()).unwrap_or_default()
    }
}

impl Serialize for Excerpt {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.underlined())
    }
}

/// Everything that is wrong with a policy. It serializes as a list.
#[derive(Clone, Default, PartialEq, Eq, Serialize)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    /// Each diagnostic.
    pub fn iter(&self) -> std::slice::Iter<'_, Diagnostic> {
        self.0.iter()
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The same, to be displayed with the warnings of each kind together.
    pub fn summary(&self) -> Summary<'_> {
        Summary(self)
    }

    /// What they display as, with ANSI colours for a terminal.
    pub fn colored(&self) -> String {
        self.render(&Renderer::styled())
    }

    fn render(&self, renderer: &Renderer) -> String {
        self.iter().map(|each| each.render(renderer)).collect::<Vec<_>>().join("\n\n")
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain()))
    }
}

/// The rendered text, since `?` in `main` and a failed `unwrap` print with `Debug`.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

impl std::error::Error for Diagnostics {}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Diagnostics(vec![diagnostic])
    }
}

impl FromIterator<Diagnostic> for Diagnostics {
    fn from_iter<I: IntoIterator<Item = Diagnostic>>(diagnostics: I) -> Self {
        Diagnostics(diagnostics.into_iter().collect())
    }
}

impl Extend<Diagnostic> for Diagnostics {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, diagnostics: I) {
        self.0.extend(diagnostics);
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a Diagnostics {
    type Item = &'a Diagnostic;
    type IntoIter = std::slice::Iter<'a, Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// Keeps input from forging a line of a log or driving a terminal.
pub(super) fn one_line(text: &str) -> String {
    let mut chars = text.chars();
    let mut line = String::new();
    for each in chars.by_ref().take(MESSAGE) {
        if each.is_control() { line.extend(each.escape_default()) } else { line.push(each) }
    }
    line.extend(chars.next().map(|_| "..."));
    line
}
