//! Why a user may or may not do something.
//!
//! [`inspect`] checks no caller and sees every tenant, so this file is the gate in front of it.

use askama::Template;

use super::form::Form;
use super::frame::Frame;
use super::visit::Visit;
use super::{Outcome, render};
use crate::admin::actor::Reach;
use crate::admin::{Action, Page, Resource};
use crate::inspect::{self, Verdict};
use crate::policy::{User, find_table};
use crate::web::admin::input::Options;
use crate::{Error, Op, Principal};

/// An explanation tells a user's values, their groups, and the grants and rules of those.
pub(super) const NEEDS: &[(Action, Resource)] = &[
    (Action::View, Resource::Users),
    (Action::List, Resource::Groups),
    (Action::List, Resource::ModelAccess),
    (Action::List, Resource::RecordRules),
];

#[derive(Default, serde::Deserialize)]
#[serde(default)]
pub(super) struct Question {
    table: String,
    key: String,
}

#[derive(Template)]
#[template(path = "explain.html")]
struct ExplainPage {
    frame: Frame,
    form: Form,
    /// Suggestions. Any other user can be typed.
    users: Vec<User>,
    tables: Vec<String>,
    verdicts: Vec<(Op, Verdict)>,
}

pub(super) async fn show(visit: Visit, Options(question): Options<Question>) -> Outcome {
    let admin = visit.admin();
    NEEDS.iter().try_for_each(|(action, resource)| admin.actor(*action, *resource).map(drop))?;
    let mut form = Form::default();
    form.add_all("id", &visit.query.id);
    form.add("table", &question.table);
    form.add("key", &question.key);
    let mut verdicts = Vec::new();
    if !question.table.is_empty() {
        match answer(&visit, &form).await {
            Ok(answer) => verdicts = answer,
            Err((field, error)) => form.refuse_at(field, error),
        }
    }
    let users = match admin.may(Action::List, Resource::Users) {
        true => admin.list::<User>(Page::default()).await?.items,
        false => Vec::new(),
    };
    let users = users.into_iter().map(|stored| stored.record).collect();
    let (frame, tables) = (visit.frame("explain", "Explain")?, visit.tables()?);
    render(form.status(), &ExplainPage { frame, form, users, tables, verdicts })
}

/// The principal of a user whom the administration API has shown to the caller.
///
/// One who reaches further than the caller is refused: their conditions name other tenants.
pub(super) fn subject(visit: &Visit, user: &User) -> Result<Principal, Error> {
    let (admin, snapshot) = (visit.admin(), visit.snapshot()?);
    let actor = admin.actor(Action::View, Resource::Users)?;
    let reach = snapshot.user(&user.id).map(|it| Reach::of_user(&it, &snapshot.records));
    match reach.is_some_and(|reach| actor.reach.includes(&reach)) {
        true => Ok(Principal::user(&user.id)),
        false => Err(actor.deny("the user reaches tenants that the caller does not")),
    }
}

/// An error comes with the field that it is about.
async fn answer(visit: &Visit, form: &Form) -> Result<Vec<(Op, Verdict)>, (&'static str, Error)> {
    let subject = match form.optional("id") {
        None => Ok(Principal::anonymous()),
        Some(id) => visit.admin().get(&id).await.and_then(|user| subject(visit, &user.record)),
    };
    let (subject, table) = (subject.map_err(|error| ("id", error))?, form.text("table"));
    let general = inspect::explain(visit.db.guard(), &subject, table);
    let general = general.map_err(|error| ("table", error))?;
    let general = Op::ALL.map(|op| (op, general.of(op).clone())).into();
    match form.optional("key") {
        None => Ok(general),
        Some(key) => on_row(visit, &subject, table, &key, general).await.map_err(|it| ("key", it)),
    }
}

/// Only a row that the caller may read is explained. Any other is not found, as a missing one.
async fn on_row(
    visit: &Visit,
    subject: &Principal,
    table: &str,
    key: &str,
    general: Vec<(Op, Verdict)>,
) -> Result<Vec<(Op, Verdict)>, Error> {
    let (guard, snapshot) = (visit.db.guard(), visit.snapshot()?);
    let policy = &snapshot.policy;
    let found = find_table(&policy.schema, table).map_err(Error::Invalid)?;
    let parts: Vec<_> = key.splitn(found.key.len().max(1), ',').map(str::trim).collect();
    let caller = visit.db.principal().unwrap_or_else(Principal::anonymous);
    match inspect::explain_row(guard, &caller, table, parts.clone()).await {
        Ok(own) if own.read.allowed => {}
        Ok(_) | Err(Error::NotFound(_)) => return Err(Error::NotFound(format!("row `{key}`"))),
        Err(error) => return Err(error),
    }
    let row = inspect::explain_row(guard, subject, table, parts).await?;

    // A row that all tenants see can carry any tenant's tags and shares, which its reasons name.
    let is_mixed = policy
        .models
        .get(&found.id)
        .is_none_or(|model| model.tenant_field.is_none() && (model.taggable || model.shareable));
    let sees_all = visit.admin().actor(Action::View, Resource::Users)?.owns_shared();
    let told = |(op, general): (Op, Verdict)| match is_mixed && !sees_all {
        true => (op, Verdict { reasons: general.reasons, ..row.of(op).clone() }),
        false => (op, row.of(op).clone()),
    };
    Ok(general.into_iter().map(told).collect())
}
