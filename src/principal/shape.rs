//! The part of a caller's rights that decides what SQL is written, apart from the values bound.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use crate::policy::compiled::{Compiled, Name};
use crate::policy::{Flags, Level, Tier};
use crate::rule::{Condition, Operand, Size, Variable};
use crate::schema::ColumnType;

/// A compiled policy, with what it may ask about a caller.
#[derive(Debug)]
pub(crate) struct Edition {
    pub policy: Arc<Compiled>,
    /// Sorted. A need's position is its slot.
    pub needs: Vec<Need>,
    /// The tenants with access, rules or locks of their own. All others share plans.
    pub particular_tenants: BTreeSet<String>,
}

/// A variable, in the form in which a condition uses it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Need {
    pub variable: Variable,
    pub ty: ColumnType,
    pub list: bool,
}

/// Decisions are made from a shape and never from a caller. That is what makes it safe for all
/// callers of one shape to share a plan.
#[derive(Debug)]
pub(crate) struct Shape {
    pub edition: Arc<Edition>,
    rights: Rights,
    hash: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Rights {
    /// Why the caller is denied everything, if they are.
    pub refusal: Option<String>,
    pub signed_in: bool,
    pub level: Level,
    pub tier: Tier,
    /// The tenant's identifier, if it is one of the edition's particular tenants.
    pub tenant: Option<String>,
    /// Active and implied.
    pub groups: BTreeSet<Name>,
    /// The flags of the caller's role.
    pub role: Flags,
    pub holds_a_scope: bool,
    pub has_request_scope: bool,
    /// For each slot, how many values the caller has; `None` where that is unknown.
    pub sizes: Vec<Option<Size>>,
}

impl Edition {
    pub fn new(policy: Arc<Compiled>) -> Arc<Edition> {
        let mut needs = BTreeSet::new();
        let mut particular_tenants = BTreeSet::new();
        for model in policy.models.values() {
            for (column, variable, list) in [
                (&model.tenant_field, Variable::Tenants, true),
                (&model.tenant_field, Variable::TenantId, false),
                (&model.owner_field, Variable::UserId, false),
                (&model.scope_field, Variable::Scopes, true),
                (&model.scope_field, Variable::RequestScope, false),
            ] {
                needs.extend(column.as_ref().map(|c| Need { variable, ty: c.ty.clone(), list }));
            }
            let text = |variable, list| Need { variable, ty: ColumnType::Text, list };
            needs.extend(model.shareable.then(|| text(Variable::Grantees, true)));
            needs.extend(model.project.is_some().then(|| text(Variable::UserId, false)));
            let rules = model.rules.iter().map(|rule| (&rule.condition, &rule.tenant));
            let locks = model.locks.iter().map(|lock| (&lock.when, &lock.tenant));
            for (condition, tenant) in rules.chain(locks) {
                condition.walk(&mut |node| needs.extend(Need::of(node)));
                particular_tenants.extend(tenant.clone());
            }
            let grants = model.grants.values().flatten();
            particular_tenants.extend(grants.filter_map(|grant| grant.tenant.clone()));
        }
        Arc::new(Edition { policy, needs: needs.into_iter().collect(), particular_tenants })
    }
}

impl Need {
    /// What a test asks about the caller, if it asks anything.
    pub fn of(condition: &Condition) -> Option<Need> {
        let Condition::Test(column, predicate) = condition else { return None };
        let Operand::Caller(variable) = predicate.operand()? else { return None };
        Some(Need {
            variable: variable.clone(),
            ty: column.ty.clone(),
            list: predicate.takes_list(),
        })
    }
}

impl Shape {
    pub fn new(edition: Arc<Edition>, rights: Rights) -> Shape {
        let mut hasher = DefaultHasher::new();
        rights.hash(&mut hasher);
        Shape { edition, rights, hash: hasher.finish() }
    }

    /// The slot that answers `need`, or `None` where the caller lacks it.
    pub fn slot(&self, need: &Need) -> Option<Operand> {
        let slot = self.edition.needs.binary_search(need).ok()?;
        Some(Operand::Slot(slot, (*self.rights.sizes.get(slot)?)?))
    }
}

impl std::ops::Deref for Shape {
    type Target = Rights;

    fn deref(&self) -> &Rights {
        &self.rights
    }
}

impl PartialEq for Shape {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.edition, &other.edition) && self.rights == other.rights
    }
}

impl Eq for Shape {}

impl Hash for Shape {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}
