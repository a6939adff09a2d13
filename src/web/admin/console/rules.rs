//! The list of record rules, and a rule's form.

use askama::Template;
use axum::http::StatusCode;

use super::editor::{Editable, Editor, in_order};
use super::form::Form;
use super::frame::{Frame, Pager};
use super::visit::Visit;
use super::{Outcome, render};
use crate::Op;
use crate::admin::{Action, Resource, Stored};
use crate::policy::RecordRule;

#[derive(Template)]
#[template(path = "rules.html")]
struct ListPage {
    frame: Frame,
    rules: Vec<Stored<RecordRule>>,
    pager: Pager,
    may_create: bool,
}

#[derive(Template)]
#[template(path = "rule.html")]
struct FormPage<'a> {
    frame: &'a Frame,
    form: &'a Form,
    editor: &'a Editor,
    tables: Vec<String>,
}

pub(super) async fn list(visit: Visit) -> Outcome {
    let (rules, pager) = visit
        .search(|it: &RecordRule| vec![Some(&it.identifier), it.name.as_ref(), Some(&it.model)])
        .await?;
    let may_create = visit.admin().may(Action::Create, Resource::RecordRules);
    let frame = visit.frame("rules", "Rules")?;
    render(StatusCode::OK, &ListPage { frame, rules, pager, may_create })
}

impl Editable for RecordRule {
    const PAGE: &str = "rule";
    const LIST: &str = "rules";
    const FIELDS: &[&str] = &["name", "model", "rule", "groups", "message"];

    fn blank(identifier: &str) -> Self {
        RecordRule::new(identifier, "", "")
    }

    fn fill(&self, form: &mut Form) {
        form.add_all("name", &self.name);
        form.add("model", &self.model);
        form.add("rule", &self.rule);
        form.add_all("groups", &self.groups);
        form.add_all("ops", self.ops().iter());
        form.switch("check_new_row", self.check_new_row);
        form.add_all("message", &self.message);
    }

    fn apply(self, form: &Form) -> Self {
        let rule = RecordRule {
            name: form.optional("name"),
            model: form.text("model").to_owned(),
            rule: form.text("rule").to_owned(),
            groups: in_order(&self.groups, form.all("groups")),
            check_new_row: form.is_on("check_new_row"),
            message: form.optional("message"),
            ..self
        };
        rule.only(form.ops("ops").iter())
    }

    fn render(visit: &Visit, editor: Editor) -> Outcome {
        let Editor { frame, form, .. } = &editor;
        render(form.status(), &FormPage { frame, form, editor: &editor, tables: visit.tables()? })
    }
}
