//! Validates a policy, and warns of what is valid but may not be meant.

mod groups;
mod indexes;
mod tables;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use super::grid::quoted;
use super::matrix::models;
use crate::base::limits::DIAGNOSTICS;
use crate::policy::compiled::{Compiled, Model};
use crate::policy::place::Place;
use crate::policy::{Kind, Policy, RecordKey, compile};
use crate::store::with_registered;
use crate::{Diagnostic, Diagnostics, Error, GuardBuilder, Severity};
pub(super) use tables::is_tenant_like;

macro_rules! lints {
    ($($(#[$doc:meta])* $name:ident = $code:literal,)*) => {
        /// A kind of warning. Its name is the [`Diagnostic::code`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Lint {
            $($(#[$doc])* $name,)*
        }

        impl Lint {
            /// Every kind.
            pub const ALL: &[Lint] = &[$(Lint::$name),*];

            /// Its name, such as `missing-index`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Lint::$name => $code,)*
                }
            }
        }
    };
}

lints! {
    /// A table that nothing grants access to and no `Model` record names.
    NoPolicy = "no-policy",
    /// A column that looks like a tenant's, in a table with no `tenant_field`.
    NoTenantField = "no-tenant-field",
    /// A table whose resource name is also one of the administration API's.
    ReservedResource = "reserved-resource",
    /// A group's filters, which another group lifts.
    CancelledFilter = "cancelled-filter",
    /// A group's tag scopes, which another group lifts.
    CancelledTagScope = "cancelled-tag-scope",
    /// Two groups that together grant what neither grants alone.
    WideningMerge = "widening-merge",
    /// A group's record rule that takes rows from whoever joins the group.
    NarrowingRule = "narrowing-rule",
    /// A column that rows are chosen by, with no index.
    MissingIndex = "missing-index",
    /// A foreign key that changes rows which the guard does not check.
    Cascade = "cascade",
    /// A trigger on a table that can be written.
    Trigger = "trigger",
    /// A view that can be read, and shows its tables' rows under its own policy alone.
    View = "view",
}

/// Checks the policy files under some directories against the builder's tables.
///
/// A valid policy gives its warnings. Any other is [`Error::Policy`], with every error at once.
/// It needs none of rowguard's tables, so records that were made at run time are unknown to it.
pub async fn check(
    builder: &GuardBuilder,
    directories: impl IntoIterator<Item = impl AsRef<Path>>,
) -> Result<Diagnostics, Error> {
    check_policy(builder, &Policy::from_dirs_lenient(directories)).await
}

/// [`check`], for a policy that was built in Rust or loaded beforehand.
pub async fn check_policy(builder: &GuardBuilder, policy: &Policy) -> Result<Diagnostics, Error> {
    let schema = builder.schema().await?;
    let policy = with_registered(policy, &builder.settings.templates);
    let loaded = compile(&policy, &schema)?;
    let snapshot = loaded.snapshot();
    let mut linter = Linter {
        policy: &snapshot.policy,
        views: snapshot.views().map(|view| &**view).collect(),
        places: loaded.records.iter().map(|record| record.key()).zip(policy.places()).collect(),
        warnings: Vec::new(),
        told: HashSet::new(),
        counts: HashMap::new(),
    };
    let holders: Vec<_> =
        linter.views.iter().map(|it| groups::Holders::new(&snapshot, it)).collect();
    for model in models(linter.policy) {
        tables::lint(&mut linter, model);
        holders.iter().for_each(|holders| groups::lint(&mut linter, holders, model));
    }
    indexes::lint(&mut linter);
    let mut warnings = linter.warnings;
    warnings.sort_by(|a, b| (a.file(), a.line()).cmp(&(b.file(), b.line())));
    Ok(warnings.into_iter().collect())
}

struct Linter<'a> {
    policy: &'a Compiled,
    /// That, and the policy of each tenant that has more.
    views: Vec<&'a Compiled>,
    places: HashMap<RecordKey, Place<'a>>,
    warnings: Vec<Diagnostic>,
    /// What is wrong with shared records is found again in each tenant.
    told: HashSet<(Lint, Option<RecordKey>, String)>,
    counts: HashMap<Lint, usize>,
}

impl<'a> Linter<'a> {
    fn place(&self, kind: Kind, tenant: Option<&str>, identifier: &str) -> Option<Place<'a>> {
        self.places.get(&RecordKey::new(kind, tenant, identifier)).cloned()
    }

    fn model_place(&self, model: &Model) -> Option<Place<'a>> {
        self.place(Kind::Model, None, &model.table.label())
    }

    /// Each kind has a limit of its own, so that a flood of one hides no other.
    fn is_full(&self, lint: Lint) -> bool {
        self.counts.get(&lint).is_some_and(|count| *count >= DIAGNOSTICS)
    }

    fn warn(
        &mut self,
        lint: Lint,
        place: Option<Place<'_>>,
        message: String,
        hint: impl AsRef<str>,
    ) {
        let record = place.as_ref().map(Place::record_key);
        if self.is_full(lint) || !self.told.insert((lint, record, message.clone())) {
            return;
        }
        *self.counts.entry(lint).or_default() += 1;
        let warning = match place {
            Some(place) => place.diagnostic(Severity::Warning, message),
            None => Diagnostic::new(Severity::Warning, message),
        };
        self.warnings.push(warning.with_code(lint.as_str()).with_hint(Some(hint)));
    }
}

impl fmt::Display for Lint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Lint {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Lint::ALL.iter().copied().find(|lint| lint.as_str() == name).ok_or_else(|| {
            Error::Invalid(format!(
                "unknown warning `{name}`: expected one of {}",
                quoted(Lint::ALL)
            ))
        })
    }
}
