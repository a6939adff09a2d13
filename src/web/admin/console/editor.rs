//! Creating, changing and deleting one record through a form.

use std::sync::Arc;

use super::Outcome;
use super::form::Form;
use super::frame::{Done, Frame};
use super::visit::{Submission, Visit};
use crate::Error;
use crate::admin::{Action, Managed, Stored};
use crate::policy::Group;
use crate::policy::compiled;

/// A type of record that has a form.
pub(super) trait Editable: Managed {
    /// The page of the form, and the record's name in a sentence.
    const PAGE: &str;
    const LIST: &str;
    /// The record's keys that are fields of the form.
    const FIELDS: &[&str];

    fn blank(identifier: &str) -> Self;
    fn fill(&self, form: &mut Form);
    /// Sets what the form shows, and leaves every other key as it is.
    fn apply(self, form: &Form) -> Self;
    fn render(visit: &Visit, editor: Editor) -> Outcome;
}

/// What every record's form is rendered from.
pub(super) struct Editor {
    pub frame: Frame,
    pub form: Form,
    /// `None` for a new record.
    pub id: Option<String>,
    /// Where the form is sent, and where it is loaded afresh.
    pub url: String,
    /// It belongs to no tenant, and the caller to one.
    pub shared: bool,
    pub may_save: bool,
    pub may_delete: bool,
    /// The groups that the record can name.
    pub groups: Vec<Arc<compiled::Group>>,
}

pub(super) async fn show<R: Editable>(visit: Visit) -> Outcome {
    let stored = load::<R>(&visit).await?;
    let mut form = Form::default();
    match &stored {
        Some(stored) => {
            stored.record.fill(&mut form);
            form.add("revision", stored.revision);
        }
        None => R::blank("").fill(&mut form),
    }
    page(&visit, stored, form).await
}

pub(super) async fn save<R: Editable>(Submission(visit, mut form): Submission) -> Outcome {
    let (admin, stored) = (visit.admin(), load::<R>(&visit).await?);
    let id = visit.query.id.clone().unwrap_or_else(|| form.text("identifier").trim().to_owned());
    let result = match &stored {
        None => admin.create(R::blank(&id).apply(&form)).await.map(|_| Done::Created),
        Some(_) if form.has("action", "delete") => {
            admin.delete::<R>(&id, form.revision("revision")?).await.map(|()| Done::Deleted)
        }
        Some(stored) => {
            let new = stored.record.clone().apply(&form);
            admin.update(new, form.revision("revision")?).await.map(|_| Done::Saved)
        }
    };
    match result {
        Ok(Done::Deleted) => Ok(visit.finish(R::LIST, None, Done::Deleted)),
        Ok(done) => Ok(visit.finish(R::PAGE, Some(&id), done)),
        Err(error) => {
            let is_field =
                |key: &&str| R::FIELDS.contains(key) || (*key == "identifier" && stored.is_none());
            form.refuse(error, |key| key.filter(is_field).map(str::to_owned));
            page(&visit, stored, form).await
        }
    }
}

async fn load<R: Editable>(visit: &Visit) -> Result<Option<Stored<R>>, Error> {
    match &visit.query.id {
        Some(id) => visit.admin().get(id).await.map(Some),
        None => visit.admin().actor(Action::Create, R::RESOURCE).map(|_| None),
    }
}

async fn page<R: Editable>(visit: &Visit, stored: Option<Stored<R>>, form: Form) -> Outcome {
    let (admin, id) = (visit.admin(), visit.query.id.clone());
    let tenant = match &stored {
        Some(stored) => stored.record.clone().into().tenant().map(str::to_owned),
        None => admin.actor(Action::Create, R::RESOURCE)?.home().map(str::to_owned),
    };
    let title = id.clone().unwrap_or_else(|| format!("New {}", R::PAGE));
    let frame = visit.frame(R::LIST, title)?;
    let shared = stored.as_ref().is_some_and(|stored| stored.read_only);
    let may = |action| !shared && admin.may(action, R::RESOURCE);
    let editor = Editor {
        url: Frame::url(R::PAGE, [("id", id.as_deref()), ("tenant", frame.tenant.as_deref())]),
        may_save: stored.is_none() || may(Action::Update),
        // A built-in group has no revision until a record restates it.
        may_delete: stored.is_some_and(|stored| stored.revision > 0) && may(Action::Delete),
        groups: groups_of(visit, tenant.as_deref()).await?,
        frame,
        form,
        id,
        shared,
    };
    R::render(visit, editor)
}

/// The groups that can be used in `tenant`, as they are in force, by name.
pub(super) async fn groups_of(
    visit: &Visit,
    tenant: Option<&str>,
) -> Result<Vec<Arc<compiled::Group>>, Error> {
    let listed = visit.all::<Group>().await?;
    let snapshot = visit.snapshot()?;
    let mut groups: Vec<_> = (listed.iter().map(|stored| &stored.record))
        .filter(|group| group.tenant.is_none() || group.tenant.as_deref() == tenant)
        .filter_map(|group| {
            let name = compiled::Name::new(group.tenant.as_deref(), &group.identifier);
            snapshot.view(tenant).named(&name).cloned()
        })
        .collect();
    groups.sort_by_cached_key(|group| group.title.to_lowercase());
    Ok(groups)
}

/// `chosen`, in the order of `before` where it can be, so that an untouched list is no change.
pub(super) fn in_order(before: &[String], chosen: &[String]) -> Vec<String> {
    let kept = before.iter().filter(|each| chosen.contains(each));
    kept.chain(chosen.iter().filter(|each| !before.contains(each))).cloned().collect()
}
