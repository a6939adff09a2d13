//! The `projects` mechanism: a row is reached through a membership of its project.

use super::walls::equals;
use super::{Decider, Decision, links};
use crate::Op;
use crate::policy::Flag;
use crate::policy::compiled::{Model, PROJECT_MODEL};
use crate::rule::{Condition, Variable};
use crate::schema::links::{Link, flag_column, text_column};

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
        let Some(path) = &model.project else { return Condition::FALSE };
        let set = flags.iter().map(|flag| links::is_set(&flag_column(flag.as_str())));
        let member = Condition::all(
            [equals(&text_column("user_id"), Variable::UserId)].into_iter().chain(set),
        );
        let linked =
            links::linked(self.policy(), &path.column, Link::Member, PROJECT_MODEL, member);
        let names: Vec<_> = flags.iter().map(|flag| format!("`{flag}`")).collect();
        path.steps
            .iter()
            .rfold(linked, |inner, (table, on)| {
                Condition::related(table.clone(), on.clone(), inner)
            })
            .labelled(format!("a membership with {}", names.join(" and ")), None)
    }
}
