//! Turns one lookup at the end of a path into a condition.

use std::sync::Arc;

use super::error::{RuleError, shown};
use super::operand::{self, described};
use super::path::{End, Path, Wanted};
use super::step::Step;
use super::syntax::{Keyword, Lookup, Value, ValueKind};
use super::tree::Member;
use super::{Condition, Operand, Predicate, Variable};
use crate::Op;
use crate::schema::{Column, ColumnType, Scalar};

/// A condition on a row that a to-one step may have failed to find.
pub(super) struct Test {
    pub condition: Condition,
    /// The answer for a missing row, which acts as a row of NULLs.
    pub if_missing: bool,
}

impl Test {
    /// A test that a missing row fails.
    pub fn of(condition: Condition) -> Test {
        Test { condition, if_missing: false }
    }

    fn null(column: &Arc<Column>) -> Test {
        Test { condition: Condition::test(column, Predicate::IsNull), if_missing: true }
    }

    fn negated_if(self, negate: bool) -> Test {
        match negate {
            true => Test { condition: self.condition.negated(), if_missing: !self.if_missing },
            false => self,
        }
    }
}

/// What `lookup` with this value can be applied to.
pub(super) fn wanted(lookup: Lookup, value: &Value) -> Wanted {
    match (lookup, &value.kind) {
        (Lookup::Can, _) => Wanted::Rows,
        (Lookup::IsNull | Lookup::IsNotNull, _) | (Lookup::Eq | Lookup::Neq, ValueKind::None) => {
            Wanted::Either
        }
        _ => Wanted::Column,
    }
}

pub(super) fn lower(path: &Path, lookup: Lookup, keyword: &Keyword) -> Result<Test, RuleError> {
    let value = &keyword.value;
    let (column, keys) = match &path.end {
        End::Column(column, keys) => (column, keys),
        End::Rows(step) => return of_rows(step, lookup, keyword),
    };
    if let Some(null) = asks_for_null(lookup, value)? {
        return Ok(Test::null(column).negated_if(!null));
    }
    let against = |predicate| Test::of(Condition::test(column, predicate));
    let unordered =
        matches!(column.ty, ColumnType::Boolean | ColumnType::Uuid | ColumnType::Enum(_));
    let test = match lookup {
        Lookup::Eq | Lookup::Neq => against(Predicate::Equals(operand::single(value, column)?)),
        Lookup::In | Lookup::Nin => among(column, value)?,
        Lookup::Compare(how) if !unordered => {
            against(Predicate::Compare(how, operand::single(value, column)?))
        }
        Lookup::Matches(how) if matches!(column.ty, ColumnType::Text | ColumnType::Untyped) => {
            against(Predicate::Matches(how, operand::single(value, column)?))
        }
        Lookup::ChildOf => {
            let member = Member::of(column, keys, &path.table)
                .map_err(|message| RuleError::new(message, &keyword.span))?;
            below(&member, column, value)?
        }
        _ => {
            let message = format!("`{}` does not apply to {}", lookup.name(), described(column));
            return Err(RuleError::new(message, &keyword.span));
        }
    };
    Ok(test.negated_if(matches!(lookup, Lookup::Neq | Lookup::Nin)))
}

/// The condition that `can=value` puts on a row.
pub(super) fn can(value: &Value) -> Result<Condition, RuleError> {
    let op = match &value.kind {
        ValueKind::Text(name) => name.parse::<Op>().ok(),
        _ => None,
    };
    op.map(Condition::Can).ok_or_else(|| {
        RuleError::new(format!("{} is not an operation", shown(value.source)), &value.span)
            .hint(r#"write `"read"`, `"create"`, `"update"` or `"delete"`"#)
    })
}

fn of_rows(step: &Step, lookup: Lookup, keyword: &Keyword) -> Result<Test, RuleError> {
    if lookup == Lookup::Can {
        return Ok(Test::of(step.reaches(can(&keyword.value)?)));
    }
    let null = asks_for_null(lookup, &keyword.value)?.ok_or_else(|| {
        let table = step.table.label();
        let message = format!("{} compares whole rows of `{table}`", shown(keyword.source));
        RuleError::new(message, &keyword.span)
            .hint(format!("add a column of `{table}` to the path"))
    })?;
    Ok(Test::of(step.reaches(Condition::TRUE)).negated_if(null))
}

/// Where the lookup is a test for NULL, whether it wants one.
fn asks_for_null(lookup: Lookup, value: &Value) -> Result<Option<bool>, RuleError> {
    match (lookup, &value.kind) {
        (Lookup::Eq, ValueKind::None) => Ok(Some(true)),
        (Lookup::Neq, ValueKind::None) => Ok(Some(false)),
        (Lookup::IsNull, ValueKind::Boolean(flag)) => Ok(Some(*flag)),
        (Lookup::IsNotNull, ValueKind::Boolean(flag)) => Ok(Some(!*flag)),
        (Lookup::IsNull | Lookup::IsNotNull, _) => Err(RuleError::new(
            format!("`{}` takes `True` or `False`, not {}", lookup.name(), shown(value.source)),
            &value.span,
        )),
        _ => Ok(None),
    }
}

fn among(column: &Arc<Column>, value: &Value) -> Result<Test, RuleError> {
    let items = match &value.kind {
        ValueKind::List(items) => items,
        ValueKind::Caller(Variable::CompanyIds | Variable::Attribute(_)) => {
            let predicate = Predicate::In(operand::operand(value, column)?);
            return Ok(Test::of(Condition::test(column, predicate)));
        }
        _ => {
            let message = format!("{} is one value, where a list is needed", shown(value.source));
            return Err(RuleError::new(message, &value.span)
                .hint(format!("write {}", shown(&format!("[{}]", value.source)))));
        }
    };
    let is_none = |item: &&Value| matches!(item.kind, ValueKind::None);
    let (fixed, variables) = sorted(items.iter().filter(|item| !is_none(item)), column)?;
    let variables = variables.into_iter().map(|variable| match variable {
        Operand::Caller(Variable::CompanyIds) => Condition::test(column, Predicate::In(variable)),
        _ => Condition::test(column, Predicate::Equals(variable)),
    });
    let null = items.iter().find(is_none).map(|_| Test::null(column).condition);
    let if_missing = null.is_some();
    let listed = Condition::test(column, Predicate::In(Operand::Fixed(fixed.into())));
    Ok(Test {
        condition: Condition::any([listed].into_iter().chain(variables).chain(null)),
        if_missing,
    })
}

fn below(member: &Member, column: &Column, value: &Value) -> Result<Test, RuleError> {
    let items = match &value.kind {
        ValueKind::List(items) => items.as_slice(),
        _ => std::slice::from_ref(value),
    };
    let (fixed, variables) = sorted(items.iter(), column)?;
    let roots = [Operand::Fixed(fixed.into())].into_iter().chain(variables);
    Ok(Test::of(Condition::any(roots.map(|roots| member.below(roots)))))
}

/// A list's literals, which one test covers, and its variables, which need a test each.
fn sorted<'a>(
    items: impl Iterator<Item = &'a Value<'a>>,
    column: &Column,
) -> Result<(Vec<Scalar>, Vec<Operand>), RuleError> {
    let (mut fixed, mut variables) = (Vec::new(), Vec::new());
    for item in items {
        match operand::operand(item, column)? {
            Operand::Fixed(values) => fixed.extend(values.iter().cloned()),
            variable => variables.push(variable),
        }
    }
    Ok((fixed, variables))
}
