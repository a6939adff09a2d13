//! Validates a policy, and warns of what is valid but may not be meant.

mod callers;
mod groups;
mod indexes;
mod linter;
mod names;
mod reach;
mod rules;
mod tables;
mod walls;

use std::path::Path;

use super::matrix::models;
pub use crate::base::lint::Lint;
use crate::policy::{Policy, compile};
use crate::store::with_registered;
use crate::{Diagnostics, Error, GuardBuilder};
use linter::{Finding, Linter};
pub(super) use walls::is_tenant_like;

/// Checks policy files, or those under directories, against the builder's tables.
///
/// A valid policy gives its warnings, in the order of [`Lint::ALL`]. Their
/// [`summary`](Diagnostics::summary) groups them. Any other policy is [`Error::Policy`], with every
/// error at once. It needs none of rowguard's tables, so records that were made at run time are
/// unknown to it.
pub async fn check(
    builder: &GuardBuilder,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
) -> Result<Diagnostics, Error> {
    check_policy(builder, &Policy::from_paths_lenient(paths)).await
}

/// [`check`], for a policy that was built in Rust or loaded beforehand.
pub async fn check_policy(builder: &GuardBuilder, policy: &Policy) -> Result<Diagnostics, Error> {
    let schema = builder.schema().await?;
    let policy = with_registered(policy, &builder.settings.templates);
    let loaded = compile(&policy, &schema)?;
    let snapshot = loaded.snapshot();
    let mut linter = Linter::new(&policy, &loaded, &snapshot);
    let holders: Vec<_> =
        linter.views.iter().map(|it| groups::Holders::new(&snapshot, it)).collect();
    for model in models(linter.policy) {
        tables::lint(&mut linter, model);
        holders.iter().for_each(|holders| groups::lint(&mut linter, holders, model));
    }
    walls::lint(&mut linter);
    rules::lint(&mut linter);
    names::lint(&mut linter, &policy);
    callers::lint(&mut linter, &snapshot);
    indexes::lint(&mut linter);
    Ok(linter.finish(policy.warnings()))
}
