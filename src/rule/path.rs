//! Looks up the names of a path in the schema.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::error::{RuleError, shown};
use super::step::{Direction, Step};
use super::syntax::{Lookup, Name, quoted, spelled};
use crate::schema::{Column, Schema, Table, TableId};

pub(super) struct Path {
    pub steps: Vec<Rc<Step>>,
    /// The table that the steps lead to, which `end` belongs to.
    pub table: Arc<Table>,
    pub end: End,
}

/// What the last name of a path means.
pub(super) enum End {
    /// A column, and the foreign keys of that one column that the name can stand for.
    Column(Arc<Column>, Vec<Rc<Step>>),
    /// Related rows, which no single column stands for.
    Rows(Rc<Step>),
}

/// What the lookup after a path can be applied to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Column,
    Rows,
    Either,
}

/// One thing that a name can mean.
enum Meaning {
    Column(Arc<Column>),
    Step(Rc<Step>),
}

pub(super) struct Resolver<'a> {
    schema: &'a Schema,
    /// Finding a table's children reads the whole schema, so it is done once for each rule.
    steps: HashMap<TableId, Rc<[Rc<Step>]>>,
}

impl<'a> Resolver<'a> {
    pub fn new(schema: &'a Schema) -> Self {
        Resolver { schema, steps: HashMap::new() }
    }

    pub fn resolve(
        &mut self,
        names: &[Name],
        table: &Arc<Table>,
        wanted: Wanted,
    ) -> Result<Path, RuleError> {
        let mut table = table.clone();
        let mut steps = Vec::new();
        let mut names = names;
        while let Some((name, rest)) = names.split_first() {
            let end = match self.meaning(name, rest, &table, wanted)? {
                Meaning::Column(column) => {
                    let from_here = self.steps_from(&table);
                    let keys = from_here.iter().filter(|step| starts_at(step, &column));
                    End::Column(column.clone(), keys.cloned().collect())
                }
                Meaning::Step(step) => match (step.single_key(), rest) {
                    (_, []) if wanted == Wanted::Rows => End::Rows(step),
                    (Some((own, _)), []) => End::Column(own.clone(), vec![step.clone()]),
                    (None, []) => End::Rows(step),
                    // The row already holds the related row's key, unless it may spell it otherwise.
                    (Some((own, key)), [last])
                        if last.text == key.name
                            && wanted != Wanted::Rows
                            && !key.loose_collation =>
                    {
                        End::Column(own.clone(), vec![step.clone()])
                    }
                    _ => {
                        table = step.table.clone();
                        steps.push(step);
                        names = rest;
                        continue;
                    }
                },
            };
            return Ok(Path { steps, table, end });
        }
        Err(RuleError::new("the path is empty", &(0..0)))
    }

    fn steps_from(&mut self, table: &Table) -> Rc<[Rc<Step>]> {
        let steps = self.steps.entry(table.id).or_insert_with(|| {
            Step::all_from(table, self.schema).into_iter().map(Rc::new).collect()
        });
        steps.clone()
    }

    /// The one thing that `name` means before the names in `rest`.
    fn meaning(
        &mut self,
        name: &Name,
        rest: &[Name],
        table: &Table,
        wanted: Wanted,
    ) -> Result<Meaning, RuleError> {
        let all = self.steps_from(table);
        let mut steps: Vec<_> = all.iter().filter(|step| answers_to(step, name)).cloned().collect();
        let exact = table.column(&name.text);
        // `owner` and `owner__id` mean `owner_id` even where the users are in no known table.
        let implied = table
            .column(&format!("{}_id", name.text))
            .filter(|column| !name.quoted && !all.iter().any(|step| starts_at(step, column)));
        let column = match rest {
            _ if wanted == Wanted::Rows => None,
            [] => exact.or(implied),
            [last] if last.text == "id" => implied,
            _ => None,
        };
        if rest.is_empty() && wanted != Wanted::Rows {
            if let Some(column) = column {
                steps.retain(|step| !name.quoted && !starts_at(step, column));
            }
            let some_column = column.is_some() || steps.iter().any(|s| s.single_key().is_some());
            if wanted == Wanted::Column && some_column {
                steps.retain(|step| step.single_key().is_some());
            }
        }
        match (column, steps.as_slice()) {
            (Some(column), []) => Ok(Meaning::Column(column.clone())),
            (None, [step]) => Ok(Meaning::Step(step.clone())),
            (None, []) => Err(match exact.or(implied) {
                Some(column) => leads_nowhere(name, column, rest),
                None => unknown(name, table, &all),
            }),
            _ => Err(ambiguous(name, table, column, &steps, &all)),
        }
    }
}

fn starts_at(step: &Step, column: &Column) -> bool {
    step.single_key().is_some_and(|(own, _)| own.name == column.name)
}

fn answers_to(step: &Step, name: &Name) -> bool {
    step.names.contains(&name.text) || (!name.quoted && step.short_names.contains(&name.text))
}

fn unknown(name: &Name, table: &Table, steps: &[Rc<Step>]) -> RuleError {
    let message = format!("`{}` has no column or relation {}", table.label(), shown(&name.text));
    let columns = table.columns.iter().map(|column| &column.name);
    // What needs quotes cannot be a short name.
    let relations = steps.iter().flat_map(|step| step.short_names.iter().zip(&step.names));
    let relations =
        relations.map(|(short, full)| if spelled(short) == *short { short } else { full });
    let known: Vec<_> = columns.chain(relations).map(|name| spelled(name)).collect();
    // What follows a foreign key can as well be a lookup.
    RuleError::new(message, &name.span)
        .suggest(&name.text, known.iter().map(String::as_str).chain(Lookup::names()))
}

fn leads_nowhere(name: &Name, column: &Column, rest: &[Name]) -> RuleError {
    match rest {
        [lookup] if column.name == name.text && !column.name.ends_with("_id") => {
            RuleError::new(format!("unknown lookup {}", shown(&lookup.text)), &lookup.span)
                .suggest(&lookup.text, Lookup::names())
        }
        _ => {
            let message = format!("`{}` is not a foreign key to a known table", column.name);
            let error = RuleError::new(message, &name.span)
                .hint("declare the key or the entity's relation, and register both tables");
            match rest {
                [last] if column.name == name.text => error.suggest(&last.text, Lookup::names()),
                _ => error,
            }
        }
    }
}

fn ambiguous(
    name: &Name,
    table: &Table,
    column: Option<&Arc<Column>>,
    steps: &[Rc<Step>],
    all: &[Rc<Step>],
) -> RuleError {
    let column = column.map(|column| match column.name == name.text {
        true => quoted(&column.name),
        false => spelled(&column.name),
    });
    let clear = steps.iter().filter_map(|step| {
        let mut names = step.short_names.iter().chain(&step.names);
        let shared = |each: &String| {
            let others = all.iter().filter(|other| !Rc::ptr_eq(other, step));
            *each == name.text
                || others.flat_map(|s| s.names.iter().chain(&s.short_names)).any(|n| n == each)
        };
        names.find(|each| !shared(each)).map(|each| spelled(each))
    });
    let forms: Vec<_> = column.into_iter().chain(clear).map(|form| shown(&form)).collect();
    let message = match repeated_child(steps) {
        Some(child) => {
            format!("{} has several foreign keys to `{}`", shown(&child.label()), table.label())
        }
        None => format!("{} means several things on `{}`", shown(&name.text), table.label()),
    };
    RuleError::new(message, &name.span).hint(format!("write {}", forms.join(" or ")))
}

/// The child table, where the steps are two or more of its keys and nothing else.
fn repeated_child(steps: &[Rc<Step>]) -> Option<&Table> {
    let [first, _, ..] = steps else { return None };
    let same = |step: &Rc<Step>| step.direction == Direction::ToMany && step.table == first.table;
    steps.iter().all(same).then_some(&first.table)
}
