//! The tables whose policy is tried, and not enforced.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use crate::Error;
use crate::policy::find_table;
use crate::schema::{Schema, Table};

/// Which tables are on trial: statements use them as on a bare connection, and what the policy would
/// have done is recorded. **Nothing protects their rows.** See
/// [`GuardBuilder::trial`](crate::GuardBuilder::trial).
///
/// ```
/// use rowguard::Trial;
///
/// let first_day = Trial::all();
/// let later = Trial::all().except(["lead", "contact"]);
/// let one_new_table = Trial::tables(["invoice"]).sample_one_in(10);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Trial {
    /// `None` for all.
    only: Option<BTreeSet<String>>,
    except: BTreeSet<String>,
    pub(crate) one_in: u32,
}

impl Trial {
    /// Every table. Unless some are [excepted](Self::except), statements that rowguard cannot analyse
    /// run too.
    pub fn all() -> Trial {
        Trial { only: None, except: BTreeSet::new(), one_in: 100 }
    }

    /// These tables, named as a policy's `model` is. The policy is enforced on all others.
    pub fn tables(names: impl IntoIterator<Item = impl Into<String>>) -> Trial {
        Trial { only: Some(names.into_iter().map(Into::into).collect()), ..Trial::all() }
    }

    /// Enforces the policy on these tables.
    pub fn except(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Trial {
        self.except.extend(names.into_iter().map(Into::into));
        self
    }

    /// How many statements there are for each that is also run under the policy, to see whether it
    /// would lose rows. The first of each text always is. The default is 100, and 0 samples none.
    pub fn sample_one_in(mut self, statements: u32) -> Trial {
        self.one_in = statements;
        self
    }

    /// With each table under its own name. A name that is no table's is an error.
    pub(crate) fn checked(self, schema: &Arc<Schema>) -> Result<Trial, Error> {
        let labels = |names: &BTreeSet<String>| {
            let label = |name: &String| find_table(schema, name).map(|table| table.label());
            let labels: Result<_, _> = names.iter().map(label).collect();
            labels.map_err(|cause| Error::Invalid(format!("the trial names an {cause}")))
        };
        let only = self.only.as_ref().map(labels).transpose()?;
        Ok(Trial { only, except: labels(&self.except)?, ..self })
    }

    /// Whether nothing is enforced, so that it does not matter what a statement touches.
    pub(crate) fn is_whole(&self) -> bool {
        self.only.is_none() && self.except.is_empty()
    }

    /// A table that holds the rows of an enforced one, or may be one under a new name, is enforced.
    pub(crate) fn covers(&self, table: &Table, schema: &Schema) -> bool {
        let is_named = |table: &Table| {
            let label = table.label();
            let is_it = |name: &String| {
                *name == label || schema.history.tables().of(name).any(|it| *it == label)
            };
            self.only.as_ref().is_none_or(|only| only.contains(&label))
                && !self.except.iter().any(is_it)
        };
        let mut ancestors = table.traits.ancestors.iter().filter_map(|id| schema.table(*id));
        self.is_whole()
            || !table.traits.shadow && is_named(table) && ancestors.all(|it| is_named(it))
    }
}

/// The tables, as a phrase: "every table but `lead`".
impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listed = |names: Vec<&String>| {
            names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
        };
        match &self.only {
            None if self.except.is_empty() => f.write_str("every table"),
            None => write!(f, "every table but {}", listed(self.except.iter().collect())),
            Some(only) if only.is_subset(&self.except) => f.write_str("no table"),
            Some(only) => f.write_str(&listed(only.difference(&self.except).collect())),
        }
    }
}
