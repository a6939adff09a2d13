//! The list of groups, and a group's form.

use askama::Template;
use axum::http::StatusCode;

use super::editor::{Editable, Editor, in_order};
use super::form::Form;
use super::frame::{Frame, Pager};
use super::visit::Visit;
use super::{Outcome, render};
use crate::admin::{Action, Resource, Stored};
use crate::policy::Group;

#[derive(Template)]
#[template(path = "groups.html")]
struct ListPage {
    frame: Frame,
    groups: Vec<Stored<Group>>,
    pager: Pager,
    may_create: bool,
}

#[derive(Template)]
#[template(path = "group.html")]
struct FormPage<'a> {
    frame: &'a Frame,
    form: &'a Form,
    editor: &'a Editor,
}

pub(super) async fn list(visit: Visit) -> Outcome {
    let (groups, pager) = visit
        .search(|it: &Group| vec![Some(&it.identifier), it.name.as_ref(), it.category.as_ref()])
        .await?;
    let may_create = visit.admin().may(Action::Create, Resource::Groups);
    let frame = visit.frame("groups", "Groups")?;
    render(StatusCode::OK, &ListPage { frame, groups, pager, may_create })
}

impl Editable for Group {
    const PAGE: &str = "group";
    const LIST: &str = "groups";
    const FIELDS: &[&str] = &["name", "description", "category", "implied_groups", "features"];

    fn blank(identifier: &str) -> Self {
        Group::new(identifier)
    }

    fn fill(&self, form: &mut Form) {
        form.add_all("name", &self.name);
        form.add_all("description", &self.description);
        form.add_all("category", &self.category);
        form.switch("exclusive", self.exclusive.unwrap_or(true));
        form.switch("holders_only", self.holders_only);
        form.add_all("implied_groups", &self.implied_groups);
        form.add_all("features", self.features.as_ref().map(|all| all.join("\n")));
    }

    fn apply(self, form: &Form) -> Self {
        let features = form.text("features").lines().map(str::trim).filter(|it| !it.is_empty());
        let features: Vec<_> = features.map(str::to_owned).collect();
        let exclusive = form.is_on("exclusive");
        Group {
            name: form.optional("name"),
            description: form.optional("description"),
            category: form.optional("category"),
            // A key that was unstated stays so until it is changed.
            exclusive: Some(exclusive).filter(|_| self.exclusive.is_some() || !exclusive),
            holders_only: form.is_on("holders_only"),
            features: Some(features).filter(|all| self.features.is_some() || !all.is_empty()),
            implied_groups: in_order(&self.implied_groups, form.all("implied_groups")),
            ..self
        }
    }

    fn render(_: &Visit, mut editor: Editor) -> Outcome {
        editor.groups.retain(|group| Some(&group.name.identifier) != editor.id.as_ref());
        let Editor { frame, form, .. } = &editor;
        render(form.status(), &FormPage { frame, form, editor: &editor })
    }
}
