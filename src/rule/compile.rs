//! Checks a rule against the schema and lowers it to a [`Condition`].

use std::rc::Rc;
use std::sync::Arc;

use super::error::RuleError;
use super::lookup::{self, Origin, Test};
use super::path::Resolver;
use super::relations::{Relations, World};
use super::step::Step;
use super::syntax::{Expr, Keyword, Lookup, Name, Subject};
use super::{Condition, Way, WayKind, parser, question};
use crate::schema::{Column, Table};

/// The most errors that are reported for one rule.
const ERRORS: usize = 20;
/// The most steps in one keyword that lead to ancestors, or to a parent that may not be the only one.
/// Each doubles what follows it.
const DOUBLINGS: usize = 4;
/// The most levels of `Exists`, which with a path inside keeps to what every database can nest.
const SEARCHES: usize = 8;

/// The condition that the rule `text` puts on a row of `table`.
pub(crate) fn compile(
    text: &str,
    table: &Arc<Table>,
    world: &dyn World,
) -> Result<Condition, Vec<RuleError>> {
    let rule = parser::rule(text).map_err(|error| vec![error])?;
    let resolver = Resolver::new(world.relations());
    let mut compiler = Compiler { world, table, resolver, errors: Vec::new() };
    let condition = compiler.expr(&rule, Scope { table, steps: 0 });
    if let Some(last) = compiler.errors.get_mut(ERRORS) {
        *last = RuleError::new("the rule has more errors, from here on", &last.span);
    }
    if compiler.errors.is_empty() { Ok(condition) } else { Err(compiler.errors) }
}

/// The column that `path` names, and the ways to parents that lead to it.
pub(crate) fn follow(
    path: &str,
    table: &Arc<Table>,
    relations: &Relations,
) -> Result<(Vec<Way>, Arc<Column>), RuleError> {
    Resolver::new(relations).follow(path, table)
}

/// A test of the row that some steps lead to.
struct Distant {
    steps: std::vec::IntoIter<Rc<Step>>,
    test: Test,
}

struct Compiler<'a> {
    world: &'a dyn World,
    /// The rule's own.
    table: &'a Arc<Table>,
    resolver: Resolver<'a>,
    errors: Vec<RuleError>,
}

/// The row that a part of a rule is about, and how many steps have led to it.
#[derive(Clone, Copy)]
struct Scope<'a> {
    table: &'a Arc<Table>,
    steps: usize,
}

impl Compiler<'_> {
    fn expr(&mut self, expr: &Expr, scope: Scope<'_>) -> Condition {
        match expr {
            Expr::And(parts) => Condition::all(self.each(parts, scope)),
            Expr::Or(parts) => Condition::any(self.each(parts, scope)),
            Expr::Not(inner) => self.expr(inner, scope).negated(),
            Expr::Exists(name, inner) => self.exists(name, inner, scope).unwrap_or_else(|error| {
                self.errors.extend((self.errors.len() <= ERRORS).then_some(error));
                Condition::FALSE
            }),
            Expr::Q(keywords) => {
                let mut tests = Vec::new();
                for keyword in keywords {
                    if self.errors.len() > ERRORS {
                        break;
                    }
                    match self.keyword(keyword, scope) {
                        Ok(test) => tests.push(test),
                        Err(error) => self.errors.push(error),
                    }
                }
                together(tests).condition
            }
        }
    }

    fn exists(
        &mut self,
        name: &Name,
        inner: &Expr,
        scope: Scope<'_>,
    ) -> Result<Condition, RuleError> {
        if scope.steps >= SEARCHES {
            let message = format!("`Exists` is nested more than {SEARCHES} levels deep");
            return Err(RuleError::new(message, &name.span));
        }
        let table = (self.world.table(&name.text))
            .map_err(|(message, hint)| RuleError { hint, ..RuleError::new(message, &name.span) })?;
        let inner = self.expr(inner, Scope { table, steps: scope.steps + 1 });
        Ok(Way::new(WayKind::Unrelated, table.clone(), Vec::new()).reaches(inner))
    }

    /// Collected, so that the parts after one that settles the answer are checked too.
    fn each(&mut self, parts: &[Expr], scope: Scope<'_>) -> Vec<Condition> {
        parts.iter().map(|part| self.expr(part, scope)).collect()
    }

    /// A last name that spells a lookup can also be a column, so both readings are tried.
    fn keyword(&mut self, keyword: &Keyword, scope: Scope<'_>) -> Result<Distant, RuleError> {
        if keyword.subject == Subject::Caller {
            return question::lower(keyword).map(Distant::here);
        }
        let names = keyword.names.as_slice();
        let as_column = self.reading(names, Lookup::Eq, keyword, scope);
        let split =
            Lookup::ending(names).filter(|(path, it)| !path.is_empty() || *it == Lookup::Can);
        let Some((path, lookup)) = split else { return as_column };
        match (self.reading(path, lookup, keyword, scope), as_column) {
            (Ok(_), Ok(_)) if !lookup.yields() => {
                let name = lookup.name();
                Err(RuleError::new(
                    format!("`{name}` is both a lookup and a column"),
                    &keyword.span,
                )
                .hint(format!("write `\"{name}\"` for the column, or name the key before it")))
            }
            (_, Ok(test)) => Ok(test),
            (as_lookup, Err(_)) => as_lookup,
        }
    }

    fn reading(
        &mut self,
        names: &[Name],
        lookup: Lookup,
        keyword: &Keyword,
        scope: Scope<'_>,
    ) -> Result<Distant, RuleError> {
        if names.is_empty() {
            return lookup::can(&keyword.value).map(Distant::here);
        }
        let wanted = lookup::wanted(lookup, &keyword.value);
        let path = self.resolver.resolve(names, scope.table, wanted)?;
        let doubles = |step: &&Rc<Step>| step.way.kind == WayKind::Ancestors || step.way.may_fork();
        if path.steps.iter().filter(doubles).count() > DOUBLINGS {
            let message = format!(
                "the path has more than {DOUBLINGS} steps up a tree, or to columns that are not unique"
            );
            return Err(RuleError::new(message, &keyword.span));
        }
        let steps = scope.steps + path.steps.len();
        let origin = Origin { resolver: &mut self.resolver, table: self.table, steps };
        let test = lookup::lower(&path, lookup, keyword, origin)?;
        Ok(Distant { steps: path.steps.into_iter(), test })
    }
}

impl Distant {
    fn here(condition: Condition) -> Distant {
        Distant { steps: Vec::new().into_iter(), test: Test::of(condition) }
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
    match step.way.kind {
        // A missing row passes, so the question is whether there is a row that fails.
        WayKind::Parent if test.if_missing => {
            let one_passes = step.way.may_fork().then(|| step.reaches(test.condition.clone()));
            let none_fails = step.reaches(test.condition.negated()).negated();
            Test {
                condition: Condition::any([none_fails].into_iter().chain(one_passes)),
                if_missing: true,
            }
        }
        // A row of NULLs is itself, and has no ancestors.
        WayKind::Ancestors => Test { condition: step.reaches(test.condition), ..test },
        _ => Test::of(step.reaches(test.condition)),
    }
}
