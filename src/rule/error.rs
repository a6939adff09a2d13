//! What is wrong with a rule, and where.

use std::ops::Range;

use crate::base::diagnostic::nearest;

/// The most characters of a rule that a message repeats.
const SHOWN: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RuleError {
    pub message: String,
    /// Bytes in the rule's text.
    pub span: Range<usize>,
    pub hint: Option<String>,
}

impl RuleError {
    pub(super) fn new(message: impl Into<String>, span: &Range<usize>) -> Self {
        RuleError { message: message.into(), span: span.clone(), hint: None }
    }

    pub(super) fn hint(self, hint: impl Into<String>) -> Self {
        RuleError { hint: Some(hint.into()), ..self }
    }

    /// Hints at the candidate that `word` is most likely a misspelling of, if there is one.
    pub(super) fn suggest<'a>(
        self,
        word: &str,
        candidates: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        // Edit distance is quadratic, so it is measured on a bounded prefix.
        let word: String = word.chars().take(SHOWN).collect();
        match nearest(&word, candidates) {
            Some(name) => self.hint(format!("did you mean {}?", shown(name))),
            None => self,
        }
    }
}

/// The user's input in backticks, cut short and kept on one line.
pub(super) fn shown(input: &str) -> String {
    let mut chars = input.chars().map(|each| if each.is_control() { ' ' } else { each });
    let start: String = chars.by_ref().take(SHOWN).collect();
    let rest = if chars.next().is_some() { "..." } else { "" };
    format!("`{start}{rest}`")
}
