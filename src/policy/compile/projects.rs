//! How each model reaches its project, and what the projects are.

use std::sync::Arc;

use crate::policy::compiled::{ProjectPath, Projects};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::rule::{self, Relations};
use crate::schema::{Column, Schema, Table, links};

pub(super) fn path(
    text: &str,
    table: &Arc<Table>,
    schema: &Schema,
    relations: &Relations,
    place: &Place<'_>,
    report: &mut Report,
) -> Option<ProjectPath> {
    let (steps, column) = rule::follow(text, table, relations)
        .map_err(|error| super::rules::report_error(error, text, place, report))
        .ok()?;
    if links::key_column(&column.ty, schema.dialect).is_none() {
        let native = &column.native;
        let message =
            format!("a project's id is an integer, a UUID or text, but `{text}` is `{native}`");
        report.error(place, message);
        return None;
    }
    Some(ProjectPath { steps, column })
}

/// A membership names a project by id alone. If two models meant different things by the id, a
/// member of one would be a member of the other, so they must all agree.
#[derive(Default)]
pub(super) struct ProjectIds(Option<Projects>);

impl ProjectIds {
    pub fn add(
        &mut self,
        table: &Arc<Table>,
        path: &ProjectPath,
        relations: &Relations,
        place: &Place<'_>,
        report: &mut Report,
    ) {
        let new =
            source(path.steps.last().map_or(table, |way| &way.table), &path.column, relations);
        let Some(known) = &self.0 else { return self.0 = Some(new) };
        match (&known.table, &new.table) {
            _ if known.key.ty != new.key.ty => {
                let (new, known) = (&new.key.native, &known.key.native);
                let message =
                    format!("this project id is `{new}`, but another model's is `{known}`");
                report.error(place, message);
            }
            (Some(one), Some(other)) if one != other || known.key != new.key => {
                let known = format!("{}.{}", one.label(), known.key.name);
                let new = format!("{}.{}", other.label(), new.key.name);
                let message =
                    format!("this project id is `{new}`, but another model's is `{known}`");
                report.hinted(place, message, "a policy has one set of projects");
            }
            (None, Some(_)) => self.0 = Some(new),
            _ => {}
        }
    }

    pub fn finish(self) -> Option<Projects> {
        self.0
    }
}

/// Follows keys from a column to the one whose values it repeats.
fn source(table: &Arc<Table>, column: &Arc<Column>, relations: &Relations) -> Projects {
    let (mut at, mut passed) = ((table.clone(), column.clone()), Vec::new());
    // Keys can form a cycle.
    while !passed.contains(&at) {
        let mut ways = relations.parents(&at.0).into_iter().filter(|way| way.when.is_true());
        let next = ways.find_map(|way| {
            let (own, theirs) = way.on.iter().find(|(own, _)| *own == at.1)?;
            // Of a composite key's columns, only the parent's own key says what the id is of.
            let says = way.on.len() == 1 || way.table.single_key() == Some(theirs);
            (says && !way.converts(own, theirs)).then(|| (way.table.clone(), theirs.clone()))
        });
        let Some(next) = next else { break };
        passed.push(std::mem::replace(&mut at, next));
    }
    let (table, key) = at;
    let holds_projects = !passed.is_empty() || table.single_key() == Some(&key);
    Projects { table: holds_projects.then_some(table), key }
}
