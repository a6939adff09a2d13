//! The columns that say whose a row is: its tenant, its scope and its owner.

use std::sync::Arc;

use super::{Decider, Standing};
use crate::Op;
use crate::policy::Tier;
use crate::policy::compiled::Model;
use crate::rule::{Condition, Need, Operand, Predicate, Variable};
use crate::schema::{Column, Table};

/// The label of that part of a condition.
pub(crate) const TENANT_WALL: &str = "the tenant wall";

/// A value for a column that an insert leaves out.
#[derive(Debug)]
pub(crate) struct Fill {
    pub column: Arc<Column>,
    pub value: Operand,
    /// A NULL counts as left out, because the caller could not store one.
    pub replaces_null: bool,
}

pub(super) fn equals(column: &Arc<Column>, variable: Variable) -> Condition {
    Condition::test(column, Predicate::Equals(Operand::Caller(variable)))
}

pub(super) fn among(column: &Arc<Column>, variable: Variable) -> Condition {
    Condition::test(column, Predicate::In(Operand::Caller(variable)))
}

impl Decider<'_> {
    /// What narrows everyone who is not elevated.
    pub(super) fn walls(&self, model: &Model, op: Op) -> Vec<Condition> {
        let tenant = model.tenant_field.as_ref().filter(|_| self.shape.tier != Tier::System);
        let scope = model.scope_field.as_ref().filter(|_| self.shape.has_request_scope);
        let tenant = tenant.map(|column| {
            let own = among(column, Variable::Tenants);
            let shares =
                model.shared_rows && op == Op::Read && !self.settle(&own, &model.table).is_false();
            let shared = shares.then(|| Condition::test(column, Predicate::IsNull));
            Condition::any([own].into_iter().chain(shared)).labelled(TENANT_WALL, None)
        });
        let scope = scope.map(|column| {
            equals(column, Variable::RequestScope).labelled("the request's scope", None)
        });
        tenant.into_iter().chain(scope).collect()
    }

    /// A new row is owned by its creator, or by nobody if they are anonymous.
    pub(super) fn own_new_rows(&self, model: &Model) -> Condition {
        let Some(column) = &model.owner_field else { return Condition::TRUE };
        let own = if self.shape.signed_in {
            equals(column, Variable::UserId)
        } else {
            Condition::test(column, Predicate::IsNull)
        };
        own.labelled("the owner field", Some(format!("`{}` must be the caller", column.name)))
    }

    pub fn fills(&self, table: &Table) -> Vec<Fill> {
        let Some(model) = self.model(table) else { return Vec::new() };
        let standing = self.standing(model);
        if standing == Standing::Elevated {
            return Vec::new();
        }
        let mut fills: Vec<Fill> = Vec::new();
        for (column, variable, replaces_null) in [
            (&model.tenant_field, Variable::TenantId, self.shape.tier != Tier::System),
            (&model.owner_field, Variable::UserId, standing == Standing::Ordinary),
            (&model.scope_field, Variable::RequestScope, true),
        ] {
            if let Some(column) = column
                && table.takes_value(column)
                && fills.iter().all(|fill| fill.column != *column)
                && let Some(value) =
                    self.shape.slot(&Need::typed(variable, column.ty.clone(), false))
            {
                fills.push(Fill { column: column.clone(), value, replaces_null });
            }
        }
        fills
    }
}
