//! `check_references`: a key that is written must name a row that the caller may read.
//!
//! It is no part of a decision, because it binds only the keys that a write changes, and because
//! `can` must not follow it.

use std::sync::Arc;

use super::walls::equals;
use super::{Decider, Decision, Standing};
use crate::policy::compiled::Model;
use crate::principal::Lifted;
use crate::rule::{Condition, Predicate, Variable, Way, WayKind};
use crate::schema::{Column, Table};
use crate::{Denial, Op};

/// The one reason for every such denial, so that a missing row cannot be told from a hidden one.
pub(crate) const DANGLING: &str =
    "a key names a row that is missing, or that the caller may not read";

/// What one key of a written row must meet.
#[derive(Clone, Debug)]
pub(crate) struct Reference {
    /// The columns that say which row it names.
    pub columns: Vec<Arc<Column>>,
    pub holds: Condition,
    /// Some rows that it could name are hidden from the caller.
    pub may_be_hidden: bool,
}

impl Reference {
    /// What a row must meet once `column` is written. It goes by name, for an ancestor's copy.
    pub fn through(all: &[Reference], column: &Column) -> Condition {
        let is_part = |it: &&Reference| it.columns.iter().any(|part| part.name == column.name);
        Condition::all(all.iter().filter(is_part).map(|it| it.holds.clone()))
    }
}

impl Decider<'_> {
    /// One for each foreign key and relation that is checked. They bind a superuser, who has walls.
    pub fn references(&self, table: &Table) -> Vec<Reference> {
        let model = self.model(table).filter(|it| self.standing(it) != Standing::Elevated);
        let lineage = model.into_iter().flat_map(|model| self.lineage(model));
        let mut all: Vec<Reference> = Vec::new();
        for model in lineage.filter(|it| it.check_references) {
            for way in self.policy().relations().parents(&model.table) {
                let reference = self.reference(model, way);
                if !reference.holds.is_true() && all.iter().all(|it| it.holds != reference.holds) {
                    all.push(reference);
                }
            }
        }
        all
    }

    /// [`permitted`](Self::permitted), with what the keys of a new row must meet.
    pub fn admitted(&self, table: &Table, op: Op) -> Result<Decision, Denial> {
        let mut decision = self.permitted(table, op)?;
        if op == Op::Create {
            let references = self.references(table).into_iter().map(|it| it.holds);
            decision.rows = Condition::all([decision.rows].into_iter().chain(references));
        }
        Ok(decision)
    }

    /// [`admitted`](Self::admitted), with a closed gate as a condition that no row meets.
    pub fn admitted_rows(&self, table: &Table, op: Op) -> Condition {
        self.admitted(table, op).map_or(Condition::FALSE, |decision| decision.rows)
    }

    fn reference(&self, model: &Model, way: Way) -> Reference {
        let key: Vec<_> = way.on.iter().map(|(own, _)| own.clone()).collect();
        let names: Vec<_> = key.iter().map(|it| format!("`{}`", it.name)).collect();
        let label = format!("the reference of {} to `{}`", names.join(", "), way.table.label());

        let nulls = key.iter().filter(|it| it.nullable);
        let nulls = nulls.map(|column| Condition::test(column, Predicate::IsNull));
        // The guard fills these in itself, also for those who cannot read the tenants or the users.
        let own = key.iter().map(|column| match Some(column) {
            it if it == model.tenant_field.as_ref() => equals(column, Variable::TenantId),
            it if it == model.owner_field.as_ref() => equals(column, Variable::UserId),
            _ => Condition::FALSE,
        });
        let exempt = nulls.chain([way.when.clone().negated(), Condition::all(own)]);
        let exempt = self.settle(&Condition::any(exempt), &model.table);

        let columns = key.iter().chain(way.when.own_columns()).cloned().collect();
        // Elevating the parent, or trying it, must not open its rows to another table's keys.
        let reader = Decider { lifted: &Lifted::Nothing, ..self.enforcing() };
        // A key that matches a hidden cell would confirm a guess at it.
        let cells = way.on.iter().map(|(_, theirs)| reader.mask(&way.table, theirs).visible);
        let rows = reader.permitted_rows(&way.table, Op::Read);
        let readable = Condition::all([rows].into_iter().chain(cells));
        let may_be_hidden = !readable.is_true();
        let named =
            Way { kind: WayKind::Reference, when: Condition::TRUE, ..way }.reaches(readable);
        let holds = Condition::any([exempt, named]).labelled(label, Some(DANGLING.into()));
        Reference { columns, holds, may_be_hidden }
    }
}
