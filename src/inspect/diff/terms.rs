//! What a policy gives one subject, in a form that can be compared with another's.

use crate::Op;
use crate::decide::Reference;
use crate::guard::Call;
use crate::inspect::matrix::{Reach, fields, permitted};
use crate::inspect::subject::Subject;
use crate::policy::compiled::Model;
use crate::rule::{Condition, Operand, Predicate, Way};

/// All that decides one operation for one subject.
pub(super) struct Terms {
    pub reach: Reach,
    pub rows: Condition,
    /// What else matters, though it does not choose among today's rows.
    pub rest: Vec<Condition>,
    pub fields: Vec<FieldTerms>,
}

/// The same for one field.
#[derive(PartialEq)]
pub(super) struct FieldTerms {
    pub name: String,
    pub reach: Reach,
    pub rows: Condition,
    pub rest: Vec<Condition>,
}

impl Terms {
    pub fn of(call: &Call<'_>, subject: &Subject, model: &Model, op: Op) -> Terms {
        let decider = call.decider();
        let (reach, rows) = permitted(decider, subject, model, op);
        let mut terms =
            Terms { reach, rows: pinned(&rows, call), rest: Vec::new(), fields: Vec::new() };
        if reach == Reach::None {
            return terms;
        }
        if op == Op::Update {
            terms.rest.extend(decider.updated_rows(&model.table).map(|rows| pinned(&rows, call)));
        }
        // For want of a member's values a group's rules may fold away, so they count as written.
        let rules = call.caller.policy().rules(model.table.id).filter(|rule| {
            let held = rule.groups.is_empty() || !rule.groups.is_disjoint(&decider.shape.groups);
            subject.is_group() && reach == Reach::Some && held && rule.ops.contains(op)
        });
        terms.rest.extend(rules.map(|rule| pinned(&rule.condition, call)));
        let table = &model.table;
        let references = if op == Op::Update { decider.references(table) } else { Vec::new() };
        for ((name, rows), column) in fields(decider, table, op).into_iter().zip(&table.columns) {
            let rows =
                pinned(&Condition::all([rows, Reference::through(&references, column)]), call);
            // So do its field rules.
            let counts = subject.is_group() && op == Op::Read && decider.reaches(model, column, op);
            let rules = if counts { decider.field_rules(table, column) } else { Vec::new() };
            let rules = pinned(&Condition::all(rules), call);
            let rest = Vec::from_iter(rules.constant().is_none().then_some(rules));
            let least = if rest.is_empty() { Reach::None } else { Reach::Some };
            terms.fields.push(FieldTerms { name, reach: Reach::of(&rows).max(least), rows, rest });
        }
        terms
    }
}

/// The same condition with the caller's values in it and no labels, so that it stands alone.
fn pinned(condition: &Condition, call: &Call<'_>) -> Condition {
    let pin = |part| pinned(part, call);
    match condition {
        Condition::All(parts) => Condition::all(parts.iter().map(pin)),
        Condition::Any(parts) => Condition::any(parts.iter().map(pin)),
        Condition::Not(inner) => pin(inner).negated(),
        Condition::From(_, inner) => pin(inner),
        Condition::Related(related) => Way { when: pin(&related.way.when), ..related.way.clone() }
            .reaches(pin(&related.condition)),
        Condition::Back(steps, inner) => pin(inner).back(*steps),
        Condition::Test(column, predicate) => {
            let mut predicate = match predicate.operand() {
                Some(Operand::Slot(slot, _)) => {
                    predicate.against(Operand::Fixed(call.caller.slot(*slot).into()))
                }
                _ => predicate.clone(),
            };
            if let Predicate::Within(tree, _) = &mut predicate {
                *tree.among = pinned(&tree.among, call);
            }
            Condition::test(column, predicate)
        }
        Condition::Constant(_) | Condition::Can(_) | Condition::Caller(_) => condition.clone(),
    }
}
