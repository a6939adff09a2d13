//! The `projects` mechanism: a row is reached through a membership of its project.

use std::sync::Arc;

use super::walls::equals;
use super::{Decider, Decision, links};
use crate::Op;
use crate::policy::Flag;
use crate::policy::compiled::{Model, PROJECT_MODEL, ProjectPath};
use crate::rule::{Condition, Variable};
use crate::schema::links::{Link, flag_column, text_column};
use crate::schema::{Column, Table};

impl Decider<'_> {
    /// The error is the reason for denying.
    pub(super) fn by_projects(&self, model: &Model, op: Op) -> Result<Decision, String> {
        if !self.shape.signed_in {
            return Err("an anonymous caller is a member of no project".into());
        }
        // A new project has no members yet, so the role answers in their place.
        if op == Op::Create && self.holds_projects(model) {
            if !self.shape.role.contains(Flag::Create) {
                return Err(format!("the caller's role lacks `{}`", Flag::Create));
            }
            let granted_by = vec![format!("`{}` in the caller's role", Flag::Create)];
            return Ok(Decision { granted_by, rows: Condition::TRUE });
        }
        let mut flags = vec![match op {
            Op::Read => Flag::Read,
            Op::Create => Flag::Create,
            Op::Update => Flag::Update,
            Op::Delete => Flag::Delete,
        }];
        flags.extend(model.document.then_some(Flag::ReadDocuments));
        Ok(Decision {
            granted_by: vec!["project membership".into()],
            rows: self.member_with(model, &flags),
        })
    }

    /// Whether the model's rows are the projects themselves.
    pub(super) fn holds_projects(&self, model: &Model) -> bool {
        let projects = self.policy().projects.as_ref();
        projects.is_some_and(|projects| projects.table.as_ref() == Some(&model.table))
    }

    /// The caller is a member of the row's project, with all of these flags.
    pub(super) fn member_with(&self, model: &Model, flags: &[Flag]) -> Condition {
        model.project.as_ref().map_or(Condition::FALSE, |path| self.member_along(path, 0, flags))
    }

    /// What a change to `column` needs where rows reach their project through it.
    ///
    /// Moving a row to another project must not be a way to see its personal information, nor
    /// that of the rows which it takes along, nor its documents.
    pub(super) fn movable(&self, table: &Table, column: &Arc<Column>) -> Vec<Condition> {
        let policy = self.policy();
        let mut demands = Vec::new();
        for moved in policy.schema.tables().iter().filter_map(|each| self.model(each)) {
            let Some(path) = &moved.project else { continue };
            let on_path = [&moved.table].into_iter().chain(path.steps.iter().map(|way| &way.table));
            for (taken, _) in on_path.enumerate().filter(|(_, each)| each.id == table.id) {
                let leads_on = match path.steps.get(taken) {
                    Some(way) => way.reaches(Condition::TRUE).own_columns().contains(&column),
                    None => path.column == *column,
                };
                for (flag, guards) in [
                    (Flag::ReadPersonalInfo, !moved.personal_info.is_empty()),
                    // To update a document itself one needs the flag in any case.
                    (Flag::ReadDocuments, moved.document && taken > 0),
                ] {
                    if leads_on && guards {
                        let message = format!("moving the row to another project needs `{flag}`");
                        let held = self.member_along(path, taken, &[flag]);
                        demands.push(held.labelled("the row's project", Some(message)));
                    }
                }
            }
        }
        demands
    }

    /// [`member_with`](Self::member_with), of the row that the first `taken` steps lead to.
    fn member_along(&self, path: &ProjectPath, taken: usize, flags: &[Flag]) -> Condition {
        let set = flags.iter().map(|flag| links::is_set(&flag_column(flag.as_str())));
        let member = Condition::all(
            [equals(&text_column("user_id"), Variable::UserId)].into_iter().chain(set),
        );
        let linked =
            links::linked(self.policy(), &path.column, Link::Member, PROJECT_MODEL, member);
        let names: Vec<_> = flags.iter().map(|flag| format!("`{flag}`")).collect();
        path.steps
            .iter()
            .skip(taken)
            .rfold(linked, |inner, way| way.reaches(inner))
            .labelled(format!("a membership with {}", names.join(" and ")), None)
    }
}
