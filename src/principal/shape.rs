//! The part of a caller's rights that decides what SQL is written, apart from the values bound.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::base::digest::{Digest, Digester};
use crate::policy::compiled::{Compiled, Group, Name};
use crate::policy::{Flags, Level, Tier};
use crate::rule::{Need, Operand, Size};

/// Decisions are made from a shape and never from a caller. That is what makes it safe for all
/// callers of one shape to share a plan.
#[derive(Debug)]
pub(crate) struct Shape {
    pub policy: Arc<Compiled>,
    pub rights: Rights,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Rights {
    /// Why the caller is denied everything, if they are.
    pub refusal: Option<String>,
    pub signed_in: bool,
    pub level: Level,
    pub tier: Tier,
    /// Active and implied.
    pub groups: BTreeSet<Name>,
    /// The flags of the caller's role.
    pub role: Flags,
    pub holds_a_scope: bool,
    pub has_request_scope: bool,
    /// For each slot, how many values the caller has; `None` where that is unknown.
    pub sizes: Vec<Option<Size>>,
    /// They stand for any caller with these rights, so tests of the caller alone stay unanswered.
    pub is_anyone: bool,
}

impl Shape {
    /// The slot that answers `need`, or `None` where the caller lacks it.
    pub fn slot(&self, need: &Need) -> Option<Operand> {
        let slot = self.policy.needs.binary_search(need).ok()?;
        Some(Operand::Slot(slot, (*self.rights.sizes.get(slot)?)?))
    }

    pub fn held(&self) -> impl Iterator<Item = &Group> + Clone {
        self.groups.iter().filter_map(|name| Some(&**self.policy.named(name)?))
    }

    /// The same for two shapes that get the same plans, whichever tenants they are of. A tenant's
    /// own tags are in its plans by name, so a group that is scoped to them is like no other's.
    pub fn digest(&self) -> Digest {
        let Rights {
            refusal,
            signed_in,
            level,
            tier,
            groups: _,
            role,
            holds_a_scope,
            has_request_scope,
            sizes,
            is_anyone,
        } = &self.rights;
        let mut digester = Digester::default();
        digester.add((self.policy.number, self.policy.own.digest, refusal, signed_in, level, tier));
        digester.add((role, holds_a_scope, has_request_scope, sizes, self.policy.doubt.is_some()));
        digester.add(is_anyone);
        for group in self.held() {
            digester
                .add((&group.name.identifier, group.name.tenant.as_ref().map(|_| group.digest)));
        }
        digester.digest()
    }
}

impl std::ops::Deref for Shape {
    type Target = Rights;

    fn deref(&self) -> &Rights {
        &self.rights
    }
}
