//! The values that a caller gives to the variables of rules.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::identity::Request;
use crate::Id;
use crate::policy::Tier;
use crate::policy::compiled::{Compiled, Grantee, GroupState, Name, Profile};
use crate::policy::library::Library;
use crate::rule::{Form, JsonKind, Need, Variable};
use crate::schema::{ColumnType, Scalar};

pub(super) struct Variables<'a> {
    pub policy: &'a Compiled,
    pub records: &'a Library,
    pub request: &'a Request,
    pub user: Option<&'a Profile>,
    pub groups: &'a BTreeSet<Name>,
}

impl Variables<'_> {
    /// `None` where the caller lacks the variable, or any of its values does not fit the column.
    pub fn values(&self, need: &Need) -> Option<Vec<Scalar>> {
        let mut values = self.of_any_kind(need)?;
        if let Form::Json { kind, fitting } = need.form {
            values.iter().all(|value| fitting.contains(&JsonKind::of(value))).then_some(())?;
            values.retain(|value| JsonKind::of(value) == kind);
        }
        Some(values)
    }

    fn of_any_kind(&self, need: &Need) -> Option<Vec<Scalar>> {
        let user = self.user;
        let ids: Vec<&Id> = match &need.variable {
            Variable::Attribute(name) => return attribute(user?.attributes.get(name)?, need),
            Variable::Grantees => return Some(self.grantees()),
            Variable::UserId => vec![&user?.id],
            Variable::CompanyId => vec![self.companies()?.first()?],
            Variable::CompanyIds => self.companies()?,
            Variable::ContactId => vec![user?.contact_id.as_ref()?],
            Variable::TenantId => vec![user?.tenant.as_ref()?],
            Variable::RequestScope => vec![self.request.scope.as_ref()?],
            // These two only ever grant, and one model's ids need not fit another's column.
            Variable::Tenants => return Some(fitting(self.tenants(user?), need)),
            Variable::Scopes => return Some(fitting(&user?.scopes, need)),
        };
        if !need.list && ids.len() != 1 {
            return None;
        }
        ids.into_iter().map(|id| value_of(id, need)).collect()
    }

    /// A user with no active company lacks `cids`, so that `nin cids` does not match every row.
    fn companies(&self) -> Option<Vec<&Id>> {
        let own = &self.user?.companies;
        let active: Vec<_> = match &self.request.active_companies {
            Some(chosen) => chosen.iter().filter(|id| own.contains(id)).collect(),
            None => own.iter().collect(),
        };
        (!active.is_empty()).then_some(active)
    }

    fn tenants<'a>(&'a self, user: &'a Profile) -> Vec<&'a Id> {
        match user.partner.as_ref().filter(|_| user.tier == Tier::Partner) {
            Some(partner) => self.records.tenants_of(partner).map(|tenant| &tenant.id).collect(),
            None => user.tenant.iter().collect(),
        }
    }

    fn grantees(&self) -> Vec<Scalar> {
        let user = self.user.map(|user| Grantee::User(user.id.clone()));
        let is_sound =
            |name: &&Name| self.policy.named(name).is_some_and(|it| it.state == GroupState::Sound);
        let groups = self.groups.iter().filter(is_sound).cloned().map(Grantee::Group);
        user.into_iter().chain(groups).map(|grantee| Scalar::Text(grantee.key())).collect()
    }
}

fn fitting<'a>(ids: impl IntoIterator<Item = &'a Id>, need: &Need) -> Vec<Scalar> {
    ids.into_iter().filter_map(|id| value_of(id, need)).collect()
}

/// Two ids must not have one value, as `4` and `"4.0"` would in a decimal column.
fn value_of(id: &Id, need: &Need) -> Option<Scalar> {
    let ty = match &need.form {
        Form::Typed(ty) => ty,
        _ if id.as_i64().is_some() => &ColumnType::Integer,
        _ => &ColumnType::Text,
    };
    Scalar::from_id(id, ty).filter(is_known).filter(|value| match value {
        Scalar::Decimal(number) => number.normalize().to_string() == id.to_string(),
        Scalar::Float(number) => number.to_string() == id.to_string(),
        _ => true,
    })
}

fn attribute(value: &Json, need: &Need) -> Option<Vec<Scalar>> {
    if let Form::Answer(question) = &need.form {
        return Some(Vec::from_iter(question.answer(value)?.then_some(Scalar::Boolean(true))));
    }
    let values = match value {
        Json::Array(values) if need.list => values,
        value => std::slice::from_ref(value),
    };
    let scalar = |value: &Json| match (&need.form, value) {
        (Form::Typed(ty), _) => Scalar::from_json(value, ty),
        (_, Json::Bool(flag)) => Some(Scalar::Boolean(*flag)),
        (_, Json::Number(number)) => Scalar::from_json_number(&number.to_string()),
        _ => Scalar::from_json(value, &ColumnType::Text),
    };
    values.iter().map(|value| scalar(value).filter(is_known)).collect()
}

/// Empty text is how a form or a header says "none", and every text starts with it.
fn is_known(value: &Scalar) -> bool {
    !matches!(value, Scalar::Text(text) if text.is_empty())
}
