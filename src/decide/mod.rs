//! From a policy and the shape of a caller's rights to what they may do: the gate, the rows and
//! the fields. Each mechanism has a file, and all lower to the same [`Condition`].

mod field_rules;
mod fields;
pub(crate) mod groups;
mod levels;
mod links;
mod permissions;
mod projects;
mod references;
mod remedy;
mod settle;
mod trial;
mod walls;

use std::collections::BTreeSet;

pub(crate) use fields::{Mask, Mutability};
pub(crate) use links::{Links, Tagging};
pub use permissions::{MergedRights, Permissions};
pub(crate) use references::{DANGLING, Reference};
pub use trial::Trial;
pub(crate) use walls::{Fill, TENANT_WALL};

use crate::base::error::UNKNOWN_TABLE;
use crate::policy::compiled::{ClosedTo, Compiled, GroupState, Model, Name};
use crate::policy::{Level, Mechanism};
use crate::principal::{Lifted, Shape};
use crate::rule::Condition;
use crate::schema::Table;
use crate::{Denial, Op};

const MISFIT: &str = "its policy no longer fits the schema";

/// Answers for one shape of caller.
#[derive(Clone, Copy)]
pub(crate) struct Decider<'a> {
    pub shape: &'a Shape,
    pub lifted: &'a Lifted,
    /// The licences that the guard holds.
    pub licenses: &'a BTreeSet<String>,
    /// The tables on which nothing at all holds, licences included.
    pub trial: Option<&'a Trial>,
}

/// An operation that is granted on a table.
#[derive(Debug)]
pub(crate) struct Decision {
    /// What opened the gate, as phrases.
    pub granted_by: Vec<String>,
    /// The rows it is granted on.
    pub rows: Condition,
}

/// Which row a condition is about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    /// A row as it is, or as an insert stores it.
    Row,
    /// A row as an update leaves it. Filters, and rules that say so, do not apply.
    Updated,
}

/// How much of the policy applies to a caller on a table.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// Licences only.
    Elevated,
    /// Licences and walls.
    Superuser,
    Ordinary,
}

impl<'a> Decider<'a> {
    pub fn policy(&self) -> &'a Compiled {
        &self.shape.policy
    }

    /// The same caller, with no table on trial.
    pub fn enforcing(&self) -> Decider<'a> {
        Decider { trial: None, ..*self }
    }

    pub fn is_on_trial(&self, table: &Table) -> bool {
        self.trial.is_some_and(|trial| trial.covers(table, &self.policy().schema))
    }

    /// The decision for `op` alone. An update or a delete also needs the one for reading.
    pub fn decide(&self, table: &Table, op: Op) -> Result<Decision, Denial> {
        self.decide_about(table, op, Subject::Row)
    }

    /// What a row must meet after an update.
    pub fn updated_rows(&self, table: &Table) -> Result<Condition, Denial> {
        Ok(self.decide_about(table, Op::Update, Subject::Updated)?.rows)
    }

    /// The rows that the caller may see, for a statement that wants to do `op` to them.
    pub fn visible_for(&self, table: &Table, op: Op) -> Result<Condition, Denial> {
        match self.decide(table, Op::Read) {
            Ok(decision) => Ok(decision.rows),
            Err(denial) if op == Op::Read => Err(denial),
            Err(denial) => {
                let reason = format!("it needs the read right, and {}", denial.reason);
                Err(Denial::new(op, denial.resource, reason))
            }
        }
    }

    /// The whole of what `op` needs of a row, the read right included.
    pub fn permitted(&self, table: &Table, op: Op) -> Result<Decision, Denial> {
        let mut decision = self.decide(table, op)?;
        if matches!(op, Op::Update | Op::Delete) {
            let visible = self.visible_for(table, op)?;
            let rest = decision.rows.given(&visible);
            decision.rows = Condition::all([visible, rest]);
        }
        Ok(decision)
    }

    /// [`permitted`](Self::permitted), with a closed gate as a condition that no row meets.
    pub fn permitted_rows(&self, table: &Table, op: Op) -> Condition {
        self.permitted(table, op).map_or(Condition::FALSE, |decision| decision.rows)
    }

    fn decide_about(&self, table: &Table, op: Op, subject: Subject) -> Result<Decision, Denial> {
        let deny = |reason: String| Denial::new(op, table.label(), reason);
        let model = self.model(table).ok_or_else(|| deny(UNKNOWN_TABLE.into()))?;
        if self.is_on_trial(table) {
            return Ok(Decision { granted_by: vec!["the trial".into()], rows: Condition::TRUE });
        }
        let mut licenses = self.lineage(model).filter_map(|each| each.license.as_ref());
        if let Some(license) = licenses.find(|name| !self.licenses.contains(*name)) {
            return Err(deny(format!("it needs the licence `{license}`")));
        }
        let standing = self.standing(model);
        let closes = if standing == Standing::Elevated { ClosedTo::All } else { ClosedTo::Callers };
        if self.lineage(model).any(|each| self.policy().closed(each) >= closes) {
            return Err(deny(MISFIT.into()));
        }
        if standing == Standing::Elevated {
            return Ok(Decision { granted_by: vec!["elevation".into()], rows: Condition::TRUE });
        }
        if let Some(refusal) = &self.shape.refusal {
            return Err(deny(refusal.clone()));
        }
        if let Some(ancestor) = self.unlinkable(model).filter(|_| op != Op::Read) {
            let ancestor = ancestor.table.label();
            return Err(deny(format!(
                "its key is not the one by which rows of `{ancestor}` are linked"
            )));
        }
        if table.traits.shadow {
            return Err(deny("it holds a virtual table's data, and so needs elevation".into()));
        }

        let mut decision = self.terms(model, model, op, subject).map_err(deny)?;
        if decision.granted_by.is_empty() {
            return Err(deny("nothing grants it".into()));
        }
        // Its rows are its ancestors' too, so what narrows those narrows it.
        for ancestor in self.lineage(model).skip(1) {
            let inherited = self.terms(model, ancestor, op, subject).map_err(|reason| {
                deny(format!("its rows are those of `{}`, and {reason}", ancestor.table.label()))
            })?;
            decision.rows = Condition::all([decision.rows, inherited.rows]);
        }
        Ok(decision)
    }

    /// What `model` says about `op` on `used`, which is itself or an heir of it. The error is the
    /// reason for denying.
    fn terms(
        &self,
        used: &'a Model,
        model: &'a Model,
        op: Op,
        subject: Subject,
    ) -> Result<Decision, String> {
        let mut parts = self.walls(model, op);
        let mut granted_by = Vec::new();
        if self.shape.level == Level::Superuser {
            granted_by.push("level `superuser`".into());
        } else {
            for mechanism in &model.mechanisms {
                let decision = match mechanism {
                    Mechanism::Groups => self.by_groups(used, model, op, subject),
                    Mechanism::Levels => self.by_levels(model, op),
                    Mechanism::Projects => self.by_projects(model, op),
                }?;
                granted_by.extend(decision.granted_by);
                parts.push(decision.rows);
            }
            if op == Op::Create {
                parts.push(self.own_new_rows(model));
            }
            parts.extend(self.record_rules(model, op, subject));
        }
        Ok(Decision { granted_by, rows: self.settle(&Condition::all(parts), &model.table) })
    }

    fn lineage(&self, model: &'a Model) -> impl Iterator<Item = &'a Model> + use<'a> {
        self.policy().lineage(model)
    }

    fn record_rules(&self, model: &Model, op: Op, subject: Subject) -> Vec<Condition> {
        let rules = self.policy().rules(model.table.id).filter(|rule| rule.ops.contains(op));
        self.binding(rules.map(|rule| {
            let condition = move || match rule.tenant {
                _ if subject == Subject::Updated && !rule.check_new_row => Condition::TRUE,
                Some(_) => self.settle_within_wall(&rule.condition, &model.table),
                None => rule.condition.clone(),
            };
            (&rule.groups, condition)
        }))
    }

    /// Every global rule, and one of the rules of the caller's groups if they have any. Each comes
    /// as its groups and its condition.
    fn binding<'r>(
        &self,
        rules: impl Iterator<Item = (&'r BTreeSet<Name>, impl FnOnce() -> Condition)>,
    ) -> Vec<Condition> {
        let mut global = Vec::new();
        let (mut of_groups, mut of_retired) = (Vec::new(), Vec::new());
        for (groups, condition) in rules {
            let is_sound =
                |name| self.policy().named(name).is_some_and(|it| it.state == GroupState::Sound);
            let mut held = groups.intersection(&self.shape.groups).peekable();
            if groups.is_empty() {
                global.push(condition());
            } else if held.peek().is_some() {
                if held.any(is_sound) { &mut of_groups } else { &mut of_retired }.push(condition());
            }
        }
        // A retired group's rules are kept to narrow. Among the others they would widen.
        if of_groups.is_empty() {
            of_groups = of_retired;
        }
        if !of_groups.is_empty() {
            global.push(Condition::any(of_groups));
        }
        global
    }

    fn model(&self, table: &Table) -> Option<&'a Model> {
        self.policy().models.get(&table.id)
    }

    fn standing(&self, model: &Model) -> Standing {
        if self.lifted.covers(&model.table) || self.is_on_trial(&model.table) {
            Standing::Elevated
        } else if self.shape.level == Level::Superuser {
            Standing::Superuser
        } else {
            Standing::Ordinary
        }
    }
}
