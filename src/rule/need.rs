//! What conditions ask about a caller.

use std::sync::Arc;

use super::{Condition, JsonKind, Operand, Predicate, Question};
use crate::schema::ColumnType;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Variable {
    UserId,
    /// The first active company.
    CompanyId,
    CompanyIds,
    ContactId,
    TenantId,
    /// `user.<name>`.
    Attribute(String),
    /// The tenants that the caller's tier reaches.
    Tenants,
    /// The scopes that the caller holds.
    Scopes,
    RequestScope,
    /// The caller and their groups, as a share names them.
    Grantees,
}

/// A variable, in the form in which a condition uses it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Need {
    pub variable: Variable,
    pub form: Form,
    pub list: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// Its values, each of which must fit the type.
    Typed(ColumnType),
    /// Its values that are of `kind`. Each of the others must be of one of the kinds in `fitting`.
    Json { kind: JsonKind, fitting: &'static [JsonKind] },
    /// One value for yes, and none for no.
    Answer(Arc<Question>),
}

impl Need {
    pub fn typed(variable: Variable, ty: ColumnType, list: bool) -> Need {
        Need { variable, form: Form::Typed(ty), list }
    }

    /// What a test asks about the caller, if it asks anything.
    pub fn of(condition: &Condition) -> Option<Need> {
        let (column, predicate) = match condition {
            Condition::Test(column, predicate) => (column, predicate),
            Condition::Caller(question) => {
                let variable = Variable::Attribute(question.attribute.clone());
                return Some(Need { variable, form: Form::Answer(question.clone()), list: true });
            }
            _ => return None,
        };
        let Operand::Caller(variable) = predicate.operand()? else { return None };
        let form = match predicate {
            Predicate::Inside(part, _) => {
                Form::Json { kind: part.kind?, fitting: predicate.json_kinds() }
            }
            _ => Form::Typed(column.element.as_ref().unwrap_or(column).ty.clone()),
        };
        Some(Need { variable: variable.clone(), form, list: predicate.takes_list() })
    }
}
