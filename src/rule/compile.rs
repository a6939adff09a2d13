//! Checks a rule against the schema and lowers it to a [`Condition`].

use std::rc::Rc;
use std::sync::Arc;

use super::error::{RuleError, shown};
use super::lookup::{self, Test};
use super::path::{End, Resolver, Wanted};
use super::step::{Direction, Pairs, Step};
use super::syntax::{Expr, Keyword, Lookup, Name};
use super::{Condition, parser};
use crate::schema::{Column, Schema, Table};

/// The most errors that are reported for one rule.
const ERRORS: usize = 20;

/// The tables on the way to a column, each with the columns that join it to the one before.
type Joins = Vec<(Arc<Table>, Pairs)>;

/// The condition that the rule `text` puts on a row of `table`.
pub(crate) fn compile(
    text: &str,
    table: &Arc<Table>,
    schema: &Schema,
) -> Result<Condition, Vec<RuleError>> {
    let rule = parser::rule(text).map_err(|error| vec![error])?;
    let mut compiler = Compiler { table, resolver: Resolver::new(schema), errors: Vec::new() };
    let condition = compiler.expr(&rule);
    if compiler.errors.is_empty() { Ok(condition) } else { Err(compiler.errors) }
}

/// The column that `path` names, and the to-one steps that lead to it.
pub(crate) fn follow(
    path: &str,
    table: &Arc<Table>,
    schema: &Schema,
) -> Result<(Joins, Arc<Column>), RuleError> {
    if let Some(column) = table.column(path) {
        return Ok((Vec::new(), column.clone()));
    }
    let found = Resolver::new(schema).resolve(&parser::path(path)?, table, Wanted::Column)?;
    let error = |problem| RuleError::new(format!("{} {problem}", shown(path)), &(0..path.len()));
    if found.steps.iter().any(|step| step.direction == Direction::ToMany) {
        return Err(error("can lead to several rows").hint("follow foreign keys forwards only"));
    }
    let End::Column(column, _) = found.end else { return Err(error("does not end at a column")) };
    Ok((found.steps.iter().map(|step| (step.table.clone(), step.on.clone())).collect(), column))
}

/// A test of the row that some steps lead to.
struct Distant {
    steps: std::vec::IntoIter<Rc<Step>>,
    test: Test,
}

struct Compiler<'a> {
    table: &'a Arc<Table>,
    resolver: Resolver<'a>,
    errors: Vec<RuleError>,
}

impl Compiler<'_> {
    fn expr(&mut self, expr: &Expr) -> Condition {
        match expr {
            Expr::And(parts) => Condition::all(self.each(parts)),
            Expr::Or(parts) => Condition::any(self.each(parts)),
            Expr::Not(inner) => self.expr(inner).negated(),
            Expr::Q(keywords) => {
                let mut tests = Vec::new();
                for keyword in keywords {
                    if self.errors.len() == ERRORS {
                        break;
                    }
                    match self.keyword(keyword) {
                        Ok(test) => tests.push(test),
                        Err(error) => self.errors.push(error),
                    }
                }
                together(tests).condition
            }
        }
    }

    /// Collected, so that the parts after one that settles the answer are checked too.
    fn each(&mut self, parts: &[Expr]) -> Vec<Condition> {
        parts.iter().map(|part| self.expr(part)).collect()
    }

    /// A last name that spells a lookup can also be a column, so both readings are tried.
    fn keyword(&mut self, keyword: &Keyword) -> Result<Distant, RuleError> {
        let names = keyword.names.as_slice();
        let split = names.split_last().and_then(|(last, path)| {
            let lookup = Lookup::named(&last.text).filter(|_| !last.quoted)?;
            (!path.is_empty() || lookup == Lookup::Can).then_some((path, lookup))
        });
        let Some((path, lookup)) = split else { return self.reading(names, Lookup::Eq, keyword) };
        let as_lookup = self.reading(path, lookup, keyword);
        match (as_lookup, self.reading(names, Lookup::Eq, keyword)) {
            (Ok(_), Ok(_)) => {
                let name = lookup.name();
                Err(RuleError::new(
                    format!("`{name}` is both a lookup and a column"),
                    &keyword.span,
                )
                .hint(format!("write `\"{name}\"` for the column, or name the key before it")))
            }
            (Err(_), Ok(test)) => Ok(test),
            (as_lookup, Err(_)) => as_lookup,
        }
    }

    fn reading(
        &mut self,
        names: &[Name],
        lookup: Lookup,
        keyword: &Keyword,
    ) -> Result<Distant, RuleError> {
        if names.is_empty() {
            let test = Test::of(lookup::can(&keyword.value)?);
            return Ok(Distant { steps: Vec::new().into_iter(), test });
        }
        let wanted = lookup::wanted(lookup, &keyword.value);
        let path = self.resolver.resolve(names, self.table, wanted)?;
        let test = lookup::lower(&path, lookup, keyword)?;
        Ok(Distant { steps: path.steps.into_iter(), test })
    }
}

/// The AND of one `Q`'s keywords. Those that take the same step are about the same row.
fn together(tests: Vec<Distant>) -> Test {
    let mut own = Vec::new();
    let mut groups: Vec<(Rc<Step>, Vec<Distant>)> = Vec::new();
    for mut distant in tests {
        match distant.steps.next() {
            None => own.push(distant.test),
            Some(step) => match groups.iter_mut().find(|(other, _)| Rc::ptr_eq(other, &step)) {
                Some((_, group)) => group.push(distant),
                None => groups.push((step, vec![distant])),
            },
        }
    }
    own.extend(groups.into_iter().map(|(step, group)| across(&step, together(group))));
    Test {
        if_missing: own.iter().all(|test| test.if_missing),
        condition: Condition::all(own.into_iter().map(|test| test.condition)),
    }
}

fn across(step: &Step, test: Test) -> Test {
    if step.direction == Direction::ToOne && test.if_missing {
        // A missing row passes, so the question is whether there is a row that fails.
        Test { condition: step.reaches(test.condition.negated()).negated(), if_missing: true }
    } else {
        Test::of(step.reaches(test.condition))
    }
}
