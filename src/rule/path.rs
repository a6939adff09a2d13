//! Looks up the names of a path in the schema.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::error::{RuleError, shown};
use super::relations::Relations;
use super::step::Step;
use super::syntax::{ANCESTRY, Lookup, Name, quoted, spelled};
use super::{Way, WayKind, json, parser, tree};
use crate::schema::{Column, ColumnType, Table, TableId};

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
    /// What lies under these keys in a JSON column.
    Keys(Arc<Column>, Vec<String>),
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
    /// A JSON column, of which the names that follow are keys.
    Document(Arc<Column>),
    Step(Rc<Step>),
}

pub(super) struct Resolver<'a> {
    pub relations: &'a Relations,
    /// Finding a table's children reads the whole schema, so it is done once for each rule.
    steps: HashMap<TableId, Rc<[Rc<Step>]>>,
    /// Keywords are about one row where they have the very same step.
    ancestries: HashMap<TableId, Rc<Step>>,
}

impl<'a> Resolver<'a> {
    pub fn new(relations: &'a Relations) -> Self {
        Resolver { relations, steps: HashMap::new(), ancestries: HashMap::new() }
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
                Meaning::Column(column) => self.at_column(&table, &column),
                Meaning::Document(column) => End::Keys(column, json::keys(rest)?),
                Meaning::Step(step) => match (own_key(&step, rest, wanted), rest) {
                    (Some(own), _) => End::Column(own.clone(), vec![step.clone()]),
                    (None, []) => match compared_key(&step).filter(|_| wanted == Wanted::Column) {
                        Some(key) => {
                            table = step.way.table.clone();
                            steps.push(step.clone());
                            self.at_column(&table, key)
                        }
                        None => End::Rows(step),
                    },
                    (None, _) => {
                        table = step.way.table.clone();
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

    /// The column that `path` names, and the ways to parents that lead to it.
    pub fn follow(
        &mut self,
        path: &str,
        table: &Arc<Table>,
    ) -> Result<(Vec<Way>, Arc<Column>), RuleError> {
        if let Some(column) = table.column(path) {
            return Ok((Vec::new(), column.clone()));
        }
        let found = self.resolve(&parser::path(path)?, table, Wanted::Column)?;
        let error =
            |problem| RuleError::new(format!("{} {problem}", shown(path)), &(0..path.len()));
        if found.steps.iter().any(|step| step.way.kind != WayKind::Parent) {
            return Err(error("can lead to several rows").hint("follow foreign keys forwards only"));
        }
        match found.end {
            End::Column(column, _) => {
                Ok((found.steps.iter().map(|step| step.way.clone()).collect(), column))
            }
            End::Keys(..) => Err(error("does not end at a column")
                .hint("in a rule, a key in JSON goes to the left of `=`")),
            End::Rows(_) => Err(error("does not end at a column")),
        }
    }

    fn at_column(&mut self, table: &Table, column: &Arc<Column>) -> End {
        let from_here = self.steps_from(table);
        let keys = from_here.iter().filter(|step| step.starts_at(column));
        End::Column(column.clone(), keys.cloned().collect())
    }

    fn steps_from(&mut self, table: &Table) -> Rc<[Rc<Step>]> {
        let steps = self.steps.entry(table.id).or_insert_with(|| {
            Step::all_from(table, self.relations).into_iter().map(Rc::new).collect()
        });
        steps.clone()
    }

    fn ancestry(&mut self, table: &Arc<Table>, name: &Name) -> Result<Rc<Step>, RuleError> {
        let tree = tree::tree_of(table, self.relations);
        let tree = tree.map_err(|message| RuleError::new(message, &name.span))?;
        let way = Way::new(WayKind::Ancestors, table.clone(), vec![(tree.parent, tree.key)]);
        Ok(self.ancestries.entry(table.id).or_insert_with(|| Step::unnamed(way).into()).clone())
    }

    /// The one thing that `name` means before the names in `rest`.
    fn meaning(
        &mut self,
        name: &Name,
        rest: &[Name],
        table: &Arc<Table>,
        wanted: Wanted,
    ) -> Result<Meaning, RuleError> {
        if self.relations.is_broken(table, &name.text) && table.column(&name.text).is_none() {
            let message = format!("the relation {} has a fault", shown(&name.text));
            return Err(RuleError::new(message, &name.span));
        }
        let all = self.steps_from(table);
        let mut steps: Vec<_> = all.iter().filter(|step| answers_to(step, name)).cloned().collect();
        let exact = table.column(&name.text);
        let is_given = |step: &Rc<Step>| step.given_names.contains(&name.text);
        // `owner` and `owner__id` mean `owner_id` even where the users are in no known table.
        let implied = table.column(&format!("{}_id", name.text)).filter(|column| {
            !name.quoted
                && !all.iter().any(|step| step.starts_at(column))
                && !steps.iter().any(is_given)
        });
        let column = match rest {
            _ if wanted == Wanted::Rows => None,
            [] => exact.or(implied),
            [last] if last.text == "id" => implied,
            _ => None,
        };
        let holds_firmly = |step: &Rc<Step>| !step.yields || is_given(step);
        if column.is_some() || steps.iter().any(holds_firmly) {
            steps.retain(holds_firmly);
        } else if steps.iter().any(|step| step.way.when.is_true()) {
            steps.retain(|step| step.way.when.is_true());
        }
        if rest.is_empty() && wanted != Wanted::Rows {
            if let Some(column) = column {
                steps.retain(|step| !name.quoted && !step.starts_at(column));
            }
            let some_column = column.is_some() || steps.iter().any(|s| s.single_key().is_some());
            if wanted == Wanted::Column && some_column {
                steps.retain(|step| step.single_key().is_some());
            }
        }
        let document = exact.filter(|it| it.ty == ColumnType::Json && wanted != Wanted::Rows);
        match (column, steps.as_slice(), document) {
            (Some(column), [], _) => Ok(Meaning::Column(column.clone())),
            (None, [step], None) => Ok(Meaning::Step(step.clone())),
            (None, [step], _) if holds_firmly(step) => Ok(Meaning::Step(step.clone())),
            (None, [] | [_], Some(document)) => Ok(Meaning::Document(document.clone())),
            (None, [], None) => match exact.or(implied) {
                Some(column) => Err(leads_nowhere(name, column, rest)),
                None if name.text == ANCESTRY && !name.quoted => {
                    self.ancestry(table, name).map(Meaning::Step)
                }
                None => Err(unknown(name, table, &all)),
            },
            _ => Err(ambiguous(name, table, column, &steps, &all)),
        }
    }
}

/// The row's own column, where that says all that `step` and the names after it ask about.
fn own_key<'s>(step: &'s Step, rest: &[Name], wanted: Wanted) -> Option<&'s Arc<Column>> {
    let (way, (own, key)) = (&step.way, step.single_key()?);
    let is_enough = match rest {
        _ if wanted == Wanted::Rows => false,
        [] if way.declared => {
            let is_exact = !key.loose_collation && !way.converts(own, key);
            wanted == Wanted::Column && way.when.is_true() && is_exact
        }
        [] => true,
        // The row holds its parent's key, unless it may spell it otherwise or have no parent.
        [last] => last.text == key.name && !key.loose_collation && !way.declared,
        _ => false,
    };
    is_enough.then_some(own)
}

/// The column of the related row that a value after the step's bare name is compared with.
fn compared_key(step: &Step) -> Option<&Arc<Column>> {
    match (step.way.kind, step.way.on.as_slice()) {
        (WayKind::Parent | WayKind::Ancestors, [(_, key)]) => Some(key),
        _ => None,
    }
}

fn answers_to(step: &Step, name: &Name) -> bool {
    step.given_names.contains(&name.text)
        || step.names.contains(&name.text)
        || (!name.quoted && step.short_names.contains(&name.text))
}

fn unknown(name: &Name, table: &Table, steps: &[Rc<Step>]) -> RuleError {
    let message = format!("`{}` has no column or relation {}", table.label(), shown(&name.text));
    let columns = table.columns.iter().map(|column| &column.name);
    let given = steps.iter().flat_map(|step| &step.given_names);
    // What needs quotes cannot be a short name.
    let relations = steps.iter().flat_map(|step| step.short_names.iter().zip(&step.names));
    let relations =
        relations.map(|(short, full)| if spelled(short) == *short { short } else { full });
    let known: Vec<_> = columns.chain(given).chain(relations).map(|name| spelled(name)).collect();
    // What follows a foreign key can as well be a lookup.
    let known = known.iter().map(String::as_str).chain(Lookup::names()).chain([ANCESTRY]);
    RuleError::new(message, &name.span).suggest(&name.text, known)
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
                .hint("add a `Relation` record, or declare the key and register both tables");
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
        let mut names = step.all_names();
        let shared = |each: &String| {
            let others = all.iter().filter(|other| !Rc::ptr_eq(other, step));
            *each == name.text || others.flat_map(|other| other.all_names()).any(|n| n == each)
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
    RuleError::new(message, &name.span).hint(match forms.is_empty() {
        true => "give each `Relation` a `reverse`".to_owned(),
        false => format!("write {}", forms.join(" or ")),
    })
}

/// The child table, where the steps are two or more of its keys and nothing else.
fn repeated_child(steps: &[Rc<Step>]) -> Option<&Table> {
    let [first, _, ..] = steps else { return None };
    let same =
        |step: &Rc<Step>| step.way.kind == WayKind::Children && step.way.table == first.way.table;
    steps.iter().all(same).then_some(&first.way.table)
}
