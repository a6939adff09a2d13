//! Works out which rows of each table are a tenant's, for the paths of that tenant's own rules.
//!
//! A table with no `tenant_field` is walled too where the shared policy ties it to one that is: by
//! `can`, by the way to its project, or by a test against `tenant_id`.

use std::collections::HashMap;
use std::sync::Arc;

use super::models::Models;
use crate::Op;
use crate::policy::compiled::{Join, Layer};
use crate::rule::{Condition, Need, Operand, Predicate, Related, Variable};
use crate::schema::{Table, TableId};

pub(super) fn raise(models: &mut Models, shared: &Layer) {
    let mut walls = Walls { models, shared, known: HashMap::new() };
    let mut tables: Vec<_> = models.keys().copied().collect();
    tables.sort();
    let all: Vec<_> = tables.into_iter().map(|table| (table, walls.of(table))).collect();
    for (table, wall) in all {
        models.entry(table).and_modify(|model| model.wall = wall);
    }
}

struct Walls<'a> {
    models: &'a Models,
    shared: &'a Layer,
    known: HashMap<TableId, Condition>,
}

impl Walls<'_> {
    fn of(&mut self, table: TableId) -> Condition {
        let (Some(model), None) = (self.models.get(&table), self.known.get(&table)) else {
            return self.known.get(&table).cloned().unwrap_or(Condition::TRUE);
        };
        // A tie that leads back here adds nothing.
        self.known.insert(table, Condition::TRUE);
        let mut parts = Vec::new();
        if let Some(column) = &model.tenant_field {
            let own = Predicate::Equals(Operand::Caller(Variable::TenantId));
            parts.push(Condition::test(column, own));
        } else {
            let rules = self.shared.rules.iter().filter(|(its, _)| *its == table);
            for (_, rule) in rules.filter(|(_, rule)| rule.ops.contains(Op::Read)) {
                self.ties(&rule.condition, table, &mut parts);
            }
            if let Some(path) = &model.project {
                let last = path.steps.last().map_or(&model.table, |(last, _)| last);
                let key = last
                    .foreign_keys
                    .iter()
                    .find(|key| key.columns.iter().any(|(own, _)| *own == path.column));
                let project = key.and_then(|key| {
                    Some((self.models.get(&key.parent)?.table.clone(), key.columns.clone()))
                });
                let steps: Vec<_> = path.steps.iter().cloned().chain(project).collect();
                parts.push(self.along(&steps));
            }
        }
        for ancestor in &model.table.traits.ancestors {
            parts.push(self.of(*ancestor));
        }
        let wall = Condition::all(parts);
        self.known.insert(table, wall.clone());
        wall
    }

    /// No table on the way holds another tenant's row.
    fn along(&mut self, steps: &[(Arc<Table>, Join)]) -> Condition {
        let Some(((table, on), rest)) = steps.split_first() else { return Condition::TRUE };
        let inner = Condition::all([self.of(table.id), self.along(rest)]);
        no_other_parent(table, on, inner)
    }

    /// Adds what `condition` says about whose a row of `table` is.
    fn ties(&mut self, condition: &Condition, table: TableId, found: &mut Vec<Condition>) {
        let tie = match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                return parts.iter().for_each(|part| self.ties(part, table, found));
            }
            Condition::From(_, inner) => return self.ties(inner, table, found),
            Condition::Can(_) => self.of(table),
            Condition::Test(column, Predicate::Equals(_) | Predicate::In(_))
                if Need::of(condition).is_some_and(|it| it.variable == Variable::TenantId) =>
            {
                Condition::any([Condition::test(column, Predicate::IsNull), condition.clone()])
            }
            Condition::Related(related) => {
                let Related { table, on, condition } = &**related;
                let mut inner = Vec::new();
                self.ties(condition, table.id, &mut inner);
                match Condition::all(inner) {
                    inner if inner.is_true() => return,
                    inner if related.leads_to_children() => {
                        Condition::related(table.clone(), on.clone(), inner)
                    }
                    inner => no_other_parent(table, on, inner),
                }
            }
            Condition::Constant(_) | Condition::Not(_) | Condition::Test(..) => return,
        };
        if !found.contains(&tie) {
            found.push(tie);
        }
    }
}

/// A row that has no such parent is nobody else's.
fn no_other_parent(parent: &Arc<Table>, on: &Join, wall: Condition) -> Condition {
    Condition::related(parent.clone(), on.clone(), wall.negated()).negated()
}
