//! Someone, real or supposed, and all that a policy lets them do.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::formula::{Formula, Meaning};
use super::{asks_can, mentions};
use crate::base::digest::Digest;
use crate::decide::{Decider, Reference};
use crate::policy::compiled::{Compiled, GroupState, Model, Name, Profile};
use crate::policy::{Flag, Level, Mechanism, Snapshot, Tier};
use crate::principal::{Caller, Lifted, Rights, Shape};
use crate::rule::{Condition, Need, Size, Variable};
use crate::schema::TableId;
use crate::{Op, Principal, PrincipalBuilder};

/// The policy before a change, or after it.
pub(super) struct Era {
    pub snapshot: Arc<Snapshot>,
    /// Every licence that it names: what is granted now holds once the licence is there.
    licenses: Rc<BTreeSet<String>>,
}

/// The tenant wall is the same for all, because it is compared apart. It is not left out, since
/// `can` carries it to tables that have no wall of their own.
pub(super) struct Holder {
    pub shape: Shape,
    /// `None` for someone who is supposed, and has every variable.
    caller: Option<Arc<Caller>>,
    /// The same user under each choice of active companies that could open other rows.
    choices: Vec<Holder>,
    licenses: Rc<BTreeSet<String>>,
    known: RefCell<HashMap<(TableId, Variables, Standing), Rc<Abilities>>>,
}

/// What a user's record gives them apart from groups, as far as `can` carries it to other tables.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Standing {
    pub level: Level,
    pub holds_a_scope: bool,
    pub creates_projects: bool,
}

impl Standing {
    /// It limits nothing.
    pub const FULL: Standing =
        Standing { level: Level::Admin, holds_a_scope: true, creates_projects: true };

    /// It raises nothing.
    pub const NONE: Standing =
        Standing { level: Level::Blocked, holds_a_scope: false, creates_projects: false };

    pub fn of(rights: &Rights) -> Standing {
        let creates_projects = rights.role.contains(Flag::Create);
        Standing { level: rights.level, holds_a_scope: rights.holds_a_scope, creates_projects }
    }

    fn raise(self, rights: &mut Rights) {
        rights.level = rights.level.max(self.level);
        rights.holds_a_scope |= self.holds_a_scope;
        if self.creates_projects {
            rights.role = Flag::ALL.iter().copied().collect();
        }
    }
}

/// How two holders' variables are compared. `uid` always goes by name: the right to one's own
/// rows is the same right for everyone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Variables {
    ByName,
    ByValue,
}

/// Something that can be done to some of a table's rows.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ability {
    Rows(Op),
    /// The same, even while it is idle for want of the read right.
    Granted(Op),
    /// Leaving a row in some state after an update.
    Outcome,
    /// Making updates that no field rule denies as revealing. Hiding a field further allows more of them.
    Unrevealing,
    Field(Op, String),
    /// Having the operation at all, or on one field, though a rule may leave it no row. Rules are
    /// deleted and mended by people who do not look at what was granted under them.
    Gate(Op, Option<String>),
}

/// The rows for each ability. One that is missing has none.
pub(super) type Abilities = BTreeMap<Ability, Formula>;

impl Era {
    pub fn new(snapshot: &Arc<Snapshot>) -> Era {
        let models = snapshot.policy.models.values();
        let licenses = models.flat_map(|it| it.license.iter().chain(it.field_licenses.values()));
        Era { snapshot: snapshot.clone(), licenses: Rc::new(licenses.cloned().collect()) }
    }

    /// The tenants for whose callers a record of `tenant` holds. `None` stands for callers of none.
    pub fn affected<'a>(&'a self, tenant: Option<&'a str>) -> Vec<Option<&'a str>> {
        let all = self.snapshot.records.tenants().map(|it| Some(&*it.identifier));
        if tenant.is_some() { vec![tenant] } else { [None].into_iter().chain(all).collect() }
    }

    /// A user at one moment, with whatever request reaches furthest.
    pub fn user(&self, user: &Profile, at: DateTime<Utc>) -> Holder {
        let resolve = |principal: &Principal| {
            let caller = principal.resolve(&self.snapshot, &move || at);
            self.holder(&caller.shape.policy.clone(), caller.shape.rights.clone(), Some(caller))
        };
        let principal = PrincipalBuilder(user.clone()).build();
        let holder = resolve(&principal);
        let matter = user.companies.len() > 1 && holder.shape.policy.needs.iter().any(is_company);
        // Any of them can be `cid`, and fewer of them match more of `nin cids`.
        let chosen = user.companies.iter().filter(|_| matter);
        let choices = chosen.map(|id| resolve(&principal.with_active_companies([id]))).collect();
        Holder { choices, ..holder }
    }

    /// Anyone of a tenant and a standing who is assigned these groups.
    pub fn anyone(
        &self,
        tenant: Option<&str>,
        groups: &BTreeSet<Name>,
        standing: Standing,
    ) -> Holder {
        let policy = self.snapshot.view(tenant);
        let groups = groups.iter().filter_map(|name| policy.named(name));
        let mut rights = Rights {
            signed_in: true,
            level: standing.level,
            groups: groups.flat_map(|group| group.names()).cloned().collect(),
            sizes: vec![Some(Size::UpTo(1)); policy.needs.len()],
            is_anyone: true,
            ..Rights::default()
        };
        // So that mending a group counts as giving what it then grants.
        let is_broken = |name| policy.named(name).is_some_and(|it| it.state == GroupState::Broken);
        if policy.refusal.is_some() || rights.groups.iter().any(is_broken) {
            rights.groups.clear();
        }
        standing.raise(&mut rights);
        self.holder(policy, rights, None)
    }

    fn holder(
        &self,
        policy: &Arc<Compiled>,
        rights: Rights,
        caller: Option<Arc<Caller>>,
    ) -> Holder {
        let mut rights = Rights { tier: Tier::Tenant, ..rights };
        for (size, need) in rights.sizes.iter_mut().zip(policy.needs.iter()) {
            if matches!(need.variable, Variable::Tenants | Variable::Scopes) {
                *size = Some(Size::UpTo(1));
            }
        }
        Holder {
            shape: Shape { policy: policy.clone(), rights },
            caller,
            choices: Vec::new(),
            licenses: self.licenses.clone(),
            known: RefCell::default(),
        }
    }
}

impl Holder {
    /// The same for two who have the same abilities.
    pub fn digest(&self) -> Digest {
        let slots = 0..self.shape.policy.needs.len();
        let values =
            slots.map(|at| match self.meaning(at, Variables::ByValue, Variables::ByValue) {
                Meaning::Values(values) => format!("{values:?}"),
                Meaning::Name(_) => String::new(),
            });
        let choices: Vec<_> = self.choices.iter().map(Holder::digest).collect();
        Digest::of((self.shape.digest(), values.collect::<Vec<_>>(), choices))
    }

    pub fn decider(&self) -> Decider<'_> {
        Decider {
            shape: &self.shape,
            lifted: &Lifted::Nothing,
            licenses: &self.licenses,
            trial: None,
        }
    }

    /// On a table that groups govern, the holder is taken to have `floor` at least. A standing is
    /// compared when it is given, and must not keep groups from being given.
    pub fn abilities(&self, model: &Model, variables: Variables, floor: Standing) -> Rc<Abilities> {
        let mut known = self.known.borrow_mut();
        let work_out = || {
            let governed = model.mechanisms.contains(&Mechanism::Groups);
            let mut rights = Rights::clone(&self.shape);
            if governed {
                floor.raise(&mut rights);
            }
            // Scopes come with the level, so where it limits nothing they do not either.
            let scopes =
                if governed && floor.level < Level::Admin { variables } else { Variables::ByValue };
            let all = self.conditions(model, rights).into_iter();
            let open = all.filter(|(_, rows)| !rows.is_false());
            let slot = |at| self.meaning(at, variables, scopes);
            let mut ways: BTreeMap<_, Vec<_>> =
                open.map(|(ability, rows)| (ability, vec![Formula::of(&rows, &slot)])).collect();
            let differs =
                variables == Variables::ByValue && reads_companies(&self.shape.policy, model);
            for choice in self.choices.iter().filter(|_| differs) {
                for (ability, rows) in choice.abilities(model, variables, floor).iter() {
                    ways.entry(ability.clone()).or_default().push(rows.clone());
                }
            }
            Rc::new(ways.into_iter().map(|(ability, ways)| (ability, Formula::any(ways))).collect())
        };
        known.entry((model.table.id, variables, floor)).or_insert_with(work_out).clone()
    }

    /// It asks the decider that statements ask, so a new way of granting cannot go unseen.
    fn conditions(&self, model: &Model, rights: Rights) -> Vec<(Ability, Condition)> {
        let shape = |tier| Shape {
            policy: self.shape.policy.clone(),
            rights: Rights { tier, ..rights.clone() },
        };
        let (walled, unwalled) = (shape(Tier::Tenant), shape(Tier::System));
        let (table, decider) = (&model.table, Decider { shape: &walled, ..self.decider() });
        let (mut all, references) = (Vec::new(), decider.references(table));
        for op in Op::ALL {
            let Ok(alone) = decider.decide(table, op) else { continue };
            let fields = table
                .columns
                .iter()
                .filter(|it| op != Op::Delete && decider.reaches(model, it, op));
            let gates = fields.map(|column| Some(column.name.clone())).chain([None]);
            all.extend(gates.map(|field| (Ability::Gate(op, field), Condition::TRUE)));
            let Ok(rows) = decider.permitted(table, op).map(|decision| decision.rows) else {
                all.push((Ability::Granted(op), alone.rows));
                continue;
            };
            for column in table.columns.iter().filter(|_| op != Op::Delete) {
                let is_tenant = model.tenant_field.as_ref() == Some(column);
                // Which tenants a key may name is a matter of the wall.
                let keys =
                    (op != Op::Read && !is_tenant).then(|| Reference::through(&references, column));
                let cells = match op {
                    Op::Read => decider.mask(table, column).visible,
                    Op::Create => Condition::Constant(decider.settable(table, column)),
                    Op::Update | Op::Delete => {
                        // Only the `system` tier changes a row's tenant, if its groups let it.
                        let shape = if is_tenant { &unwalled } else { &walled };
                        let rule = Decider { shape, ..decider }.mutability(table, column);
                        Condition::all([rule.visible, rule.changeable])
                    }
                };
                let field = Ability::Field(op, column.name.clone());
                all.push((field, Condition::all([rows.clone(), cells].into_iter().chain(keys))));
            }
            if op == Op::Update {
                all.extend(decider.updated_rows(table).map(|rows| (Ability::Outcome, rows)));
                let ruled =
                    table.columns.iter().filter(|it| !decider.field_rules(table, it).is_empty());
                let unrevealed = ruled.map(|column| {
                    let before = decider.mask(table, column).visible;
                    // A step makes it another row to a proof, as the updated one is.
                    let after = before.clone().back(0);
                    Condition::any([before, after.negated()])
                });
                all.push((Ability::Unrevealing, Condition::all(unrevealed.chain([rows.clone()]))));
            }
            all.extend([(Ability::Granted(op), rows.clone()), (Ability::Rows(op), rows)]);
        }
        all
    }

    fn meaning(&self, slot: usize, variables: Variables, scopes: Variables) -> Meaning<'_> {
        let need = self.shape.policy.needs.get(slot);
        let by_value = need.is_some_and(|need| match need.variable {
            Variable::UserId | Variable::Grantees | Variable::Tenants => false,
            Variable::Scopes => scopes == Variables::ByValue,
            _ => variables == Variables::ByValue,
        });
        match &self.caller {
            Some(caller) if by_value => Meaning::Values(caller.slot(slot)),
            _ => Meaning::Name(format!("{need:?}")),
        }
    }
}

fn is_company(need: &Need) -> bool {
    matches!(need.variable, Variable::CompanyId | Variable::CompanyIds)
}

fn reads_companies(policy: &Compiled, model: &Model) -> bool {
    asks_can(policy, model)
        || mentions(policy, model, |node| Need::of(node).is_some_and(|need| is_company(&need)))
}

impl Ability {
    pub fn describe(&self, model: &Model) -> String {
        let table = model.table.label();
        match self {
            Ability::Rows(op) | Ability::Granted(op) | Ability::Gate(op, None) => {
                format!("the right to {op} rows of `{table}`")
            }
            Ability::Outcome => {
                format!("the right to move rows of `{table}` out of a rule's reach")
            }
            Ability::Unrevealing => {
                format!("the right to make updates of `{table}` that a field rule denies")
            }
            Ability::Field(Op::Read, field) | Ability::Gate(Op::Read, Some(field)) => {
                format!("the right to read `{table}.{field}`")
            }
            Ability::Field(_, field) | Ability::Gate(_, Some(field)) => {
                format!("the right to set `{table}.{field}`")
            }
        }
    }
}
