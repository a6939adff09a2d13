use std::fmt;

/// One error or warning about a policy.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    message: String,
}

/// Everything that is wrong with a policy.
#[derive(Clone, Debug)]
pub struct Diagnostics(Vec<Diagnostic>);

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|each| writeln!(f, "{}", each.message))
    }
}

impl std::error::Error for Diagnostics {}

/// The candidate that `word` is most likely a misspelling of.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .min_by_key(|each| (strsim::osa_distance(&word, &each.to_lowercase()), *each))
}

impl Diagnostics {
    pub(crate) fn unavailable() -> Self {
        Diagnostics(vec![Diagnostic { message: "policies cannot be loaded yet".into() }])
    }
}
