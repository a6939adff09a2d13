//! Turns one lookup at the end of a path into a condition.

use std::sync::Arc;

use super::error::{RuleError, shown};
use super::operand::{self, Likeness, described};
use super::path::{End, Path, Resolver, Wanted};
use super::step::Step;
use super::syntax::{Keyword, Lookup, Value, ValueKind};
use super::tree::Member;
use super::{Condition, JsonKind, Operand, Predicate, Variable, json};
use crate::Op;
use crate::schema::{Column, ColumnType, Table};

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

    fn negated_if(self, negate: bool) -> Test {
        match negate {
            true => Test { condition: self.condition.negated(), if_missing: !self.if_missing },
            false => self,
        }
    }
}

/// Where `F` starts.
pub(super) struct Origin<'a, 'r> {
    pub resolver: &'a mut Resolver<'r>,
    /// The rule's own table.
    pub table: &'a Arc<Table>,
    /// How many steps back from the tested row its row lies.
    pub steps: usize,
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

pub(super) fn lower(
    path: &Path,
    lookup: Lookup,
    keyword: &Keyword,
    origin: Origin<'_, '_>,
) -> Result<Test, RuleError> {
    let value = &keyword.value;
    let of_items = matches!(lookup, Lookup::Has | Lookup::HasAny);
    let (column, keys) = match &path.end {
        End::Rows(step) => return of_rows(step, lookup, keyword),
        End::Keys(column, keys) => (column, Some(keys.as_slice())),
        End::Column(column, _) if of_items && column.ty == ColumnType::Json => {
            (column, Some(&[][..]))
        }
        End::Column(column, _) => (column, None),
    };
    let typed = column.element.as_ref().filter(|_| of_items).unwrap_or(column);
    let mut cell = Cell { column, keys, typed, origin };
    if let Some(null) = asks_for_null(lookup, value)? {
        return Ok(cell.null().negated_if(!null));
    }
    let unordered =
        matches!(column.ty, ColumnType::Boolean | ColumnType::Uuid | ColumnType::Enum(_));
    let is_text = matches!(column.ty, ColumnType::Text | ColumnType::Untyped) || keys.is_some();
    let is_list = column.element.is_some() || keys.is_some();
    let test = match (lookup, &path.end) {
        (Lookup::Eq | Lookup::Neq, _) => cell.single(value, &Predicate::Equals)?,
        (Lookup::In | Lookup::Nin, _) => cell.among(value, &Predicate::Equals, &Predicate::In)?,
        (Lookup::Compare(how), _) if !unordered => {
            cell.single(value, &|it| Predicate::Compare(how, it))?
        }
        (Lookup::Matches(how), _) if is_text => {
            cell.single(value, &|it| Predicate::Matches(how, it))?
        }
        (Lookup::Has, _) if is_list => cell.single(value, &Predicate::Holds)?,
        (Lookup::HasAny, _) if is_list => {
            cell.among(value, &Predicate::Holds, &Predicate::HoldsAny)?
        }
        (Lookup::ChildOf, End::Column(_, keys)) => {
            let member = Member::of(column, keys, &path.table, cell.origin.resolver.relations)
                .map_err(|message| RuleError::new(message, &keyword.span))?;
            below(&member, column, value)?
        }
        _ => {
            let message = format!("`{}` does not apply to {}", lookup.name(), described(column));
            return Err(RuleError::new(message, &keyword.span));
        }
    };
    Ok(test.negated_if(lookup.is_negative()))
}

/// Makes a test of its operand.
type How<'a> = &'a dyn Fn(Operand) -> Predicate;

/// What a lookup is applied to.
struct Cell<'a, 'o, 'r> {
    column: &'a Arc<Column>,
    /// Present where it is inside JSON.
    keys: Option<&'a [String]>,
    /// Elsewhere, what has the type of the values: the column, or the element of an array.
    typed: &'a Column,
    origin: Origin<'o, 'r>,
}

impl Cell<'_, '_, '_> {
    fn test(&self, predicate: Predicate) -> Condition {
        match self.keys {
            Some(keys) => json::test(self.column, keys, &predicate),
            None => Condition::test(self.column, predicate),
        }
    }

    fn null(&self) -> Test {
        Test { condition: self.test(Predicate::IsNull), if_missing: true }
    }

    fn single(&mut self, value: &Value, how: How<'_>) -> Result<Test, RuleError> {
        operand::check_single(value)?;
        Ok(Test::of(match &value.kind {
            ValueKind::Field(path) => self.against_field(path, value, how)?,
            _ => self.test(how(self.operand(value, how)?)),
        }))
    }

    /// A list's literals are one test, and each of its other items is a test of its own.
    fn among(&mut self, value: &Value, one: How<'_>, several: How<'_>) -> Result<Test, RuleError> {
        let items = match &value.kind {
            ValueKind::List(items) => items,
            ValueKind::Caller(Variable::CompanyIds | Variable::Attribute(_)) => {
                return Ok(Test::of(self.test(several(self.operand(value, several)?))));
            }
            _ => return Err(value.is_no_list()),
        };
        let takes_none = matches!(one(Operand::Fixed([].into())), Predicate::Equals(_));
        let (mut fixed, mut others, mut null) = (Vec::new(), Vec::new(), None);
        for item in items {
            match &item.kind {
                ValueKind::None if takes_none => null = Some(self.null().condition),
                ValueKind::None | ValueKind::Field(_) => {
                    others.push(self.single(item, one)?.condition);
                }
                _ => match self.operand(item, one)? {
                    Operand::Fixed(values) => fixed.extend(values.iter().cloned()),
                    list @ Operand::Caller(Variable::CompanyIds) => {
                        others.push(self.test(several(list)));
                    }
                    variable => others.push(self.test(one(variable))),
                },
            }
        }
        let (if_missing, listed) =
            (null.is_some(), self.test(several(Operand::Fixed(fixed.into()))));
        Ok(Test {
            condition: Condition::any([listed].into_iter().chain(others).chain(null)),
            if_missing,
        })
    }

    fn operand(&self, value: &Value, how: How<'_>) -> Result<Operand, RuleError> {
        match (self.keys, &value.kind) {
            (None, _) => operand::operand(value, self.typed),
            (_, ValueKind::Caller(variable)) => Ok(Operand::Caller(variable.clone())),
            _ => {
                let fits = |it: &_| {
                    let predicate = how(Operand::one(Clone::clone(it)));
                    predicate.json_kinds().contains(&JsonKind::of(it))
                };
                json::literal(value)
                    .filter(fits)
                    .map(Operand::one)
                    .ok_or_else(|| self.misfit(value))
            }
        }
    }

    fn misfit(&self, value: &Value) -> RuleError {
        let message = match self.keys {
            Some(_) => format!("{} does not fit this test of JSON", shown(value.source)),
            None => operand::misfit(value.source, self.typed),
        };
        RuleError::new(message, &value.span)
    }

    /// Goes back to the rule's row, on to the one that `path` leads to, and back to the tested one.
    fn against_field(
        &mut self,
        path: &str,
        value: &Value,
        how: How<'_>,
    ) -> Result<Condition, RuleError> {
        let Origin { ref mut resolver, table, steps } = self.origin;
        let (ways, other) = resolver
            .follow(path, table)
            .map_err(|error| RuleError { span: value.span.clone(), ..error })?;
        let predicate = how(Operand::Cell(if ways.is_empty() { steps } else { 1 }, other.clone()));
        let in_json = json::kind_for(&other).filter(|it| predicate.json_kinds().contains(it));
        let in_json = in_json.map(JsonKind::column);
        let typed = if self.keys.is_some() { in_json.as_ref() } else { Some(self.typed) };
        let fits = match (&predicate, typed.map(|typed| Likeness::of(typed, &other))) {
            (Predicate::Matches(..), _) => {
                matches!(other.ty, ColumnType::Text | ColumnType::Untyped)
            }
            (Predicate::Compare(..), likeness) => likeness == Some(Likeness::Order),
            (_, likeness) => likeness >= Some(Likeness::Equality),
        };
        if !fits {
            return Err(self.misfit(value).hint(format!("it is {}", described(&other))));
        }
        let test = self.test(predicate);
        if ways.is_empty() {
            return Ok(test);
        }
        let test = test.back(ways.len() + usize::from(steps > 0));
        let reached = ways.iter().rfold(test, |inner, way| way.reaches(inner));
        Ok(if steps > 0 { reached.back(steps) } else { reached })
    }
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
        let table = step.way.table.label();
        let message = format!("{} compares whole rows of `{table}`", shown(keyword.source));
        RuleError::new(message, &keyword.span)
            .hint(format!("add a column of `{table}` to the path"))
    })?;
    Ok(Test::of(step.reaches(Condition::TRUE)).negated_if(null))
}

/// Where the lookup is a test for NULL, whether it wants one.
pub(super) fn asks_for_null(lookup: Lookup, value: &Value) -> Result<Option<bool>, RuleError> {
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

fn below(member: &Member, column: &Column, value: &Value) -> Result<Test, RuleError> {
    let items = match &value.kind {
        ValueKind::List(items) => items.as_slice(),
        _ => std::slice::from_ref(value),
    };
    let (mut fixed, mut variables) = (Vec::new(), Vec::new());
    for item in items {
        if let ValueKind::Field(_) = item.kind {
            return Err(RuleError::new("`child_of` does not take `F`", &item.span)
                .hint(format!("write `self_or_ancestor={}` after the path", item.source)));
        }
        match operand::operand(item, column)? {
            Operand::Fixed(values) => fixed.extend(values.iter().cloned()),
            variable => variables.push(variable),
        }
    }
    let roots = [Operand::Fixed(fixed.into())].into_iter().chain(variables);
    Ok(Test::of(Condition::any(roots.map(|roots| member.below(roots)))))
}
