//! How each model reaches its project, and what the projects are.

use std::sync::Arc;

use crate::policy::compiled::{ProjectPath, Projects};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::rule;
use crate::schema::{Column, Schema, Table, links};

pub(super) fn path(
    text: &str,
    table: &Arc<Table>,
    schema: &Schema,
    place: &Place<'_>,
    report: &mut Report,
) -> Option<ProjectPath> {
    let (steps, column) = rule::follow(text, table, schema)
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
        schema: &Schema,
        place: &Place<'_>,
        report: &mut Report,
    ) {
        let new = source(path.steps.last().map_or(table, |(last, _)| last), &path.column, schema);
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

/// Follows foreign keys from a column to the one whose values it repeats.
fn source<'s>(
    mut table: &'s Arc<Table>,
    mut column: &'s Arc<Column>,
    schema: &'s Schema,
) -> Projects {
    let mut followed = false;
    // Foreign keys can form a cycle.
    for _ in schema.tables() {
        let keys = table.foreign_keys.iter().filter_map(|key| {
            let (_, theirs) = key.columns.iter().find(|(own, _)| own == column)?;
            let parent = schema.table(key.parent)?;
            // Of a composite key's columns, only the parent's own key says what the id is of.
            (key.columns.len() == 1 || parent.single_key() == Some(theirs))
                .then_some((parent, theirs))
        });
        let Some(next) = keys.into_iter().next() else { break };
        (table, column) = next;
        followed = true;
    }
    let holds_projects = followed || table.single_key() == Some(column);
    Projects { table: holds_projects.then(|| table.clone()), key: column.clone() }
}
