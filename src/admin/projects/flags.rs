use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::policy::{Flag, Flags};

/// Flags to give or to withhold. One that is not mentioned keeps its default, which each call names.
///
/// It serializes as an object such as `{"can_update": true, "can_delete": false}`. An array of
/// flags, or [`Flags`], converts into the choice of exactly those.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct FlagChoices(BTreeMap<Flag, bool>);

impl FlagChoices {
    /// Leaves every flag to its default.
    pub fn new() -> Self {
        FlagChoices::default()
    }

    /// Gives a flag.
    #[must_use]
    pub fn with(mut self, flag: Flag) -> Self {
        self.0.insert(flag, true);
        self
    }

    /// Withholds a flag.
    #[must_use]
    pub fn without(mut self, flag: Flag) -> Self {
        self.0.insert(flag, false);
        self
    }

    pub(super) fn over(&self, defaults: &Flags) -> Flags {
        let is_given = |flag: &Flag| self.0.get(flag).copied().unwrap_or(defaults.contains(*flag));
        Flag::ALL.iter().copied().filter(is_given).collect()
    }
}

impl From<Flags> for FlagChoices {
    fn from(flags: Flags) -> Self {
        FlagChoices(Flag::ALL.iter().map(|flag| (*flag, flags.contains(*flag))).collect())
    }
}

impl<const N: usize> From<[Flag; N]> for FlagChoices {
    fn from(flags: [Flag; N]) -> Self {
        Flags::from_iter(flags).into()
    }
}
