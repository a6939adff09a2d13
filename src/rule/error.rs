//! What is wrong with a rule, and where.

use std::ops::Range;

use super::syntax::Lookup;
pub(super) use crate::base::hint::shown;
use crate::base::hint::{choices, suggestion};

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

    /// Hints at what `word` may mean. Where nothing is close, a hint that it has already stays, and
    /// otherwise the candidates are listed.
    pub(super) fn suggest<'a>(
        self,
        word: &str,
        candidates: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let candidates: Vec<_> = candidates.into_iter().collect();
        // After a table's own names, the lookups would crowd the list.
        let lookups: Vec<_> = Lookup::names().collect();
        let own = candidates.windows(lookups.len().max(1)).position(|names| names == lookups);
        let names = own.filter(|count| *count > 0).and_then(|count| candidates.get(..count));
        let hint = (suggestion(word, &candidates).or(self.hint))
            .or_else(|| choices(word, names.unwrap_or(&candidates)));
        RuleError { hint, ..self }
    }
}
