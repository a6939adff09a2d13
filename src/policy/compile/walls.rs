//! Works out which rows of each table are a tenant's, for the paths of that tenant's own rules.
//!
//! A table with no `tenant_field` is walled too where the shared policy ties it to one that is: by
//! a read rule's path, by the way to its project, or by a test against `tenant_id`.

use std::collections::HashMap;

use super::models::Models;
use crate::Op;
use crate::policy::compiled::{ClosedTo, Layer};
use crate::rule::{
    Condition, Need, Operand, Predicate, Related, Relations, Variable, Way, WayKind,
};
use crate::schema::TableId;

pub(super) fn raise(models: &mut Models, shared: &Layer, relations: &Relations) {
    // Each starts afresh, because what is found of a table on the way stops where it leads back.
    let wall = |table: &TableId| {
        let mut walls = Walls { models, shared, relations, known: HashMap::new(), in_doubt: false };
        let wall = walls.of(*table, Rows::Read);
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
    relations: &'a Relations,
    known: HashMap<TableId, Condition>,
    /// A rule or a model on the way could not be compiled, and may have been a tie.
    in_doubt: bool,
}

/// Which rows count as a tenant's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rows {
    /// Those that all tenants read too.
    Read,
    /// Only its own. What refers to a shared row may be any tenant's.
    Owned,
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

    fn add_parent(&mut self, way: &Way, wall: Condition) {
        if !wall.is_true() {
            self.add(way.reaches(wall.clone().negated()).negated(), way.reaches(wall));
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
    fn of(&mut self, table: TableId, rows: Rows) -> Condition {
        let (Some(model), None) = (self.models.get(&table), self.known.get(&table)) else {
            return self.known.get(&table).cloned().unwrap_or(Condition::TRUE);
        };
        self.in_doubt |= model.closed != ClosedTo::Nobody;
        // A tie that leads back here adds nothing.
        self.known.insert(table, Condition::TRUE);
        let (mut parts, mut ties) = (Vec::new(), Ties::default());
        if let Some(column) = &model.tenant_field {
            let own = Predicate::Equals(Operand::Caller(Variable::TenantId));
            let shared = (model.shared_rows && rows == Rows::Read).then_some(Predicate::IsNull);
            let tests = [own].into_iter().chain(shared);
            parts.push(Condition::any(tests.map(|it| Condition::test(column, it))));
        } else {
            let rules = self.shared.rules.iter().filter(|(its, _)| *its == table);
            for (_, rule) in rules.filter(|(_, rule)| rule.ops.contains(Op::Read)) {
                self.in_doubt |= rule.shut;
                self.ties(&rule.condition, &mut ties);
            }
            if let Some(path) = &model.project {
                let last = path.steps.last().map_or(&model.table, |way| &way.table);
                let mut ways = self.relations.parents(last).into_iter();
                let project = ways.find(|way| way.on.iter().any(|(own, _)| *own == path.column));
                self.along(&Vec::from_iter(path.steps.iter().cloned().chain(project)), &mut ties);
            }
        }
        parts.push(ties.wall());
        parts.extend(model.table.traits.ancestors.iter().map(|ancestor| self.of(*ancestor, rows)));
        let wall = Condition::all(parts);
        self.known.insert(table, wall.clone());
        wall
    }

    /// The tie to the first walled table on the way.
    fn along(&mut self, steps: &[Way], found: &mut Ties) {
        let Some((way, rest)) = steps.split_first() else { return };
        let (mut wall, mut further) = (self.of(way.table.id, Rows::Owned), Ties::default());
        if wall.is_true() {
            self.along(rest, &mut further);
            wall = further.wall();
        }
        found.add_parent(way, wall);
    }

    /// Adds what `condition` says about whose its row is.
    fn ties(&mut self, condition: &Condition, found: &mut Ties) {
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| self.ties(part, found));
            }
            Condition::From(_, inner) | Condition::Back(0, inner) => self.ties(inner, found),
            Condition::Test(column, predicate)
                if Need::of(condition).is_some_and(|it| it.variable == Variable::TenantId) =>
            {
                let nobodys = Condition::test(column, Predicate::IsNull);
                match predicate.proper() {
                    Predicate::Equals(_) | Predicate::In(_) if predicate.proper() == predicate => {
                        found.add(Condition::any([nobodys, condition.clone()]), condition.clone());
                    }
                    Predicate::Equals(_)
                    | Predicate::In(_)
                    | Predicate::Holds(_)
                    | Predicate::HoldsAny(_) => found.add(Condition::TRUE, condition.clone()),
                    _ => {}
                }
            }
            Condition::Related(related) => {
                let Related { way, condition } = &**related;
                let (mut wall, mut further) = (self.of(way.table.id, Rows::Owned), Ties::default());
                if wall.is_true() {
                    self.ties(condition, &mut further);
                    wall = further.wall();
                }
                match way.kind {
                    _ if wall.is_true() => {}
                    WayKind::Parent | WayKind::Reference => found.add_parent(way, wall),
                    // Only the whole of the inner rule says which of those rows go with this one.
                    WayKind::Unrelated => self.in_doubt |= condition.looks_back(),
                    // Several tenants may each have a child of it.
                    _ => found.add(Condition::TRUE, way.reaches(wall)),
                }
            }
            Condition::Constant(_)
            | Condition::Not(_)
            | Condition::Test(..)
            | Condition::Back(..)
            | Condition::Caller(_)
            | Condition::Can(_) => {}
        }
    }
}
