//! Works out which rows of each table are a tenant's, for the paths of that tenant's own rules.
//!
//! A table with no `tenant_field` is walled too where the shared policy ties it to one that is: by
//! a read rule's path, by the way to its project, or by a test against `tenant_id`.

use std::collections::HashMap;
use std::sync::Arc;

use super::models::Models;
use crate::Op;
use crate::policy::compiled::{ClosedTo, Join, Layer};
use crate::rule::{Condition, Need, Operand, Predicate, Related, Variable};
use crate::schema::{Table, TableId};

pub(super) fn raise(models: &mut Models, shared: &Layer) {
    // Each starts afresh, because what is found of a table on the way stops where it leads back.
    let wall = |table: &TableId| {
        let mut walls = Walls { models, shared, known: HashMap::new(), in_doubt: false };
        let wall = walls.of(*table);
        (*table, Some(wall).filter(|_| !walls.in_doubt))
    };
    let all: Vec<_> = models.keys().map(wall).collect();
    for (table, wall) in all {
        models.entry(table).and_modify(|model| model.wall = wall);
    }
}

struct Walls<'a> {
    models: &'a Models,
    shared: &'a Layer,
    known: HashMap<TableId, Condition>,
    /// A rule or a model on the way could not be compiled, and may have been a tie.
    in_doubt: bool,
}

/// What a policy says about whose a row is.
#[derive(Default)]
struct Ties {
    /// None of these may lead to another tenant.
    not_others: Vec<Condition>,
    /// One of these must lead to this one.
    own: Vec<Condition>,
}

impl Ties {
    fn add(&mut self, not_others: Condition, own: Condition) {
        if !own.is_true() && !self.own.contains(&own) {
            self.not_others.push(not_others);
            self.own.push(own);
        }
    }

    fn add_parent(&mut self, parent: &Arc<Table>, on: &Join, wall: Condition) {
        if !wall.is_true() {
            let step = |inner| Condition::related(parent.clone(), on.clone(), inner);
            self.add(step(wall.clone().negated()).negated(), step(wall));
        }
    }

    fn wall(self) -> Condition {
        match self.own.len() {
            0 => Condition::TRUE,
            1 => Condition::any(self.own),
            _ => Condition::all(self.not_others.into_iter().chain([Condition::any(self.own)])),
        }
    }
}

impl Walls<'_> {
    fn of(&mut self, table: TableId) -> Condition {
        let (Some(model), None) = (self.models.get(&table), self.known.get(&table)) else {
            return self.known.get(&table).cloned().unwrap_or(Condition::TRUE);
        };
        self.in_doubt |= model.closed != ClosedTo::Nobody;
        // A tie that leads back here adds nothing.
        self.known.insert(table, Condition::TRUE);
        let (mut parts, mut ties) = (Vec::new(), Ties::default());
        if let Some(column) = &model.tenant_field {
            let own = Predicate::Equals(Operand::Caller(Variable::TenantId));
            parts.push(Condition::test(column, own));
        } else {
            let rules = self.shared.rules.iter().filter(|(its, _)| *its == table);
            for (_, rule) in rules.filter(|(_, rule)| rule.ops.contains(Op::Read)) {
                self.in_doubt |= rule.shut;
                self.ties(&rule.condition, &mut ties);
            }
            if let Some(path) = &model.project {
                let last = path.steps.last().map_or(&model.table, |(last, _)| last);
                let mut keys = last.foreign_keys.iter();
                let key = keys.find(|key| key.columns.iter().any(|(own, _)| *own == path.column));
                let project = key.and_then(|key| {
                    Some((self.models.get(&key.parent)?.table.clone(), key.columns.clone()))
                });
                self.along(&Vec::from_iter(path.steps.iter().cloned().chain(project)), &mut ties);
            }
        }
        parts.push(ties.wall());
        parts.extend(model.table.traits.ancestors.iter().map(|ancestor| self.of(*ancestor)));
        let wall = Condition::all(parts);
        self.known.insert(table, wall.clone());
        wall
    }

    /// The tie to the first walled table on the way.
    fn along(&mut self, steps: &[(Arc<Table>, Join)], found: &mut Ties) {
        let Some(((table, on), rest)) = steps.split_first() else { return };
        let (mut wall, mut further) = (self.of(table.id), Ties::default());
        if wall.is_true() {
            self.along(rest, &mut further);
            wall = further.wall();
        }
        found.add_parent(table, on, wall);
    }

    /// Adds what `condition` says about whose its row is.
    fn ties(&mut self, condition: &Condition, found: &mut Ties) {
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| self.ties(part, found));
            }
            Condition::From(_, inner) => self.ties(inner, found),
            Condition::Test(column, Predicate::Equals(_) | Predicate::In(_))
                if Need::of(condition).is_some_and(|it| it.variable == Variable::TenantId) =>
            {
                let nobodys = Condition::test(column, Predicate::IsNull);
                found.add(Condition::any([nobodys, condition.clone()]), condition.clone());
            }
            Condition::Related(related) => {
                let Related { table, on, condition } = &**related;
                let (mut wall, mut further) = (self.of(table.id), Ties::default());
                if wall.is_true() {
                    self.ties(condition, &mut further);
                    wall = further.wall();
                }
                match related.leads_to_children() {
                    // Several tenants may each have a child of it.
                    true if !wall.is_true() => {
                        found.add(
                            Condition::TRUE,
                            Condition::related(table.clone(), on.clone(), wall),
                        );
                    }
                    true => {}
                    false => found.add_parent(table, on, wall),
                }
            }
            Condition::Constant(_)
            | Condition::Not(_)
            | Condition::Test(..)
            | Condition::Can(_) => {}
        }
    }
}
