//! A user's access page: their lasting groups, their dated ones, and what those add up to.

use std::collections::BTreeMap;
use std::sync::Arc;

use askama::Template;
use chrono::{DateTime, Utc};

use super::editor::{groups_of, in_order};
use super::form::Form;
use super::frame::{Done, Frame};
use super::visit::{Submission, Visit};
use super::{Outcome, explain, render};
use crate::Error;
use crate::admin::{Action, Resource, Stored};
use crate::inspect::{self, MatrixEntry};
use crate::policy::compiled::{Group, USER_TYPE};
use crate::policy::{DataAccess, User};
use crate::schema::Scalar;

#[derive(Template)]
#[template(path = "user.html")]
struct AccessPage {
    frame: Frame,
    form: Form,
    url: String,
    user: User,
    may_save: bool,
    groups: Vec<Arc<Group>>,
    categories: Vec<Category>,
    periods: Vec<Period>,
    /// `None` where the caller may not have this user explained.
    effective: Option<Vec<MatrixEntry>>,
}

struct Category {
    name: String,
    /// The user holds one of these at most.
    radios: Vec<Choice>,
    switches: Vec<Choice>,
}

struct Choice {
    group: Arc<Group>,
    held: bool,
    /// The name of a chosen group that brings this one with it.
    implied_by: Option<String>,
}

/// The names of the fields of one dated assignment.
struct Period {
    group: String,
    from: String,
    until: String,
}

pub(super) async fn show(visit: Visit) -> Outcome {
    let stored = load(&visit).await?;
    let mut form = Form::default();
    form.add("revision", stored.revision);
    form.switch("active", stored.record.active);
    form.add_all("group.", &stored.record.groups);
    for (row, assignment) in stored.record.data_access.iter().enumerate() {
        let period = Period::new(row);
        form.add(period.group, &assignment.group);
        form.add_all(&period.from, assignment.valid_from.map(shown));
        form.add_all(&period.until, assignment.valid_until.map(shown));
    }
    page(&visit, stored, form).await
}

pub(super) async fn save(Submission(visit, mut form): Submission) -> Outcome {
    let (stored, revision) = (load(&visit).await?, form.revision("revision")?);
    Form::check_rows(form.rows("period"), stored.record.data_access.len())?;
    let mut user = stored.record.clone();
    user.active = form.is_on("active");
    user.groups = in_order(&user.groups, &Vec::from_iter(form.under("group.").cloned()));
    user.data_access.clear();
    for period in (0..form.rows("period")).map(Period::new) {
        match period.read(&form, &stored.record) {
            Ok(assignment) => user.data_access.extend(assignment),
            Err(error) => form.refuse_at(&period.group, error),
        }
    }
    if !form.is_refused() {
        match visit.admin().update(user, revision).await {
            Ok(_) => return Ok(visit.finish("user", visit.query.id.as_deref(), Done::Saved)),
            Err(error) => form.refuse(error, |_| None),
        }
    }
    page(&visit, stored, form).await
}

async fn load(visit: &Visit) -> Result<Stored<User>, Error> {
    visit.admin().get(visit.query.id.as_deref().unwrap_or_default()).await
}

async fn page(visit: &Visit, stored: Stored<User>, form: Form) -> Outcome {
    let user = stored.record;
    let groups = groups_of(visit, user.tenant.as_deref()).await?;
    let frame = visit.frame("users", user.name.as_ref().unwrap_or(&user.identifier))?;
    let subject = frame.offers("explain").then(|| explain::subject(visit, &user).ok()).flatten();
    let effective = subject.map(|it| inspect::matrix_of(visit.db.guard(), &it)).transpose()?;
    // One row is always free, for a new assignment.
    let mut periods: Vec<_> = (0..form.rows("period")).map(Period::new).collect();
    if periods.last().is_none_or(|last| !form.text(&last.group).is_empty()) {
        periods.push(Period::new(periods.len()));
    }
    let page = AccessPage {
        url: frame.link_to("user", &user.identifier, &None),
        may_save: !stored.read_only && visit.admin().may(Action::Update, Resource::Users),
        categories: categories(&groups, &form),
        effective: effective.map(|matrix| matrix.entries),
        frame,
        form,
        user,
        groups,
        periods,
    };
    render(page.form.status(), &page)
}

/// The user type comes first, and groups with no category last.
fn categories(groups: &[Arc<Group>], form: &Form) -> Vec<Category> {
    let held: Vec<_> = form.under("group.").collect();
    let chosen: Vec<_> = groups.iter().filter(|it| held.contains(&&it.name.identifier)).collect();
    let mut sorted: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for group in groups {
        let name = group.category.as_deref();
        let parent = chosen.iter().find(|other| other.implied.contains(&group.name));
        sorted.entry((name.is_none(), name != Some(USER_TYPE), name)).or_default().push(Choice {
            group: group.clone(),
            held: held.contains(&&group.name.identifier),
            implied_by: parent.map(|parent| parent.title.clone()),
        });
    }
    let category = |((.., name), choices): ((_, _, Option<&str>), Vec<Choice>)| {
        // A file can give several exclusive groups at once. Radios would drop all but one.
        let fits = choices.iter().filter(|it| it.group.exclusive && it.held).count() <= 1;
        let (radios, switches) = choices.into_iter().partition(|it| fits && it.group.exclusive);
        Category { name: name.unwrap_or("No category").to_owned(), radios, switches }
    };
    sorted.into_iter().map(category).collect()
}

impl Category {
    fn has_none(&self) -> bool {
        !self.radios.iter().any(|choice| choice.held)
    }
}

impl Period {
    fn new(row: usize) -> Period {
        let [group, from, until] = ["period", "from", "until"].map(|name| format!("{name}.{row}"));
        Period { group, from, until }
    }

    /// `None` for a row with no group, which is how an assignment is removed.
    fn read(&self, form: &Form, before: &User) -> Result<Option<DataAccess>, Error> {
        let Some(group) = form.optional(&self.group) else { return Ok(None) };
        let stored = || before.data_access.iter().filter(|each| each.group == group);
        // The form shows minutes, so a time that was not touched keeps its seconds.
        let moment = |field: &str, edge: fn(&DataAccess) -> Option<DateTime<Utc>>| {
            let Some(text) = form.optional(field) else { return Ok(None) };
            let same = stored().filter_map(edge).find(|time| shown(*time) == text);
            let time = same.or_else(|| Some(Scalar::parse_moment(&text)?.and_utc()));
            time.map(Some).ok_or_else(|| Error::Invalid(format!("`{text}` is not a date and time")))
        };
        let valid_from = moment(&self.from, |each| each.valid_from)?;
        let valid_until = moment(&self.until, |each| each.valid_until)?;
        let assignment = DataAccess { group: group.clone(), valid_from, valid_until };
        match (valid_from, valid_until) {
            _ if stored().any(|each| *each == assignment) => Ok(Some(assignment)),
            // Whoever forgot the date did not mean it to last for ever.
            (None, None) => Err(Error::Invalid("give it a start or an expiry".into())),
            (Some(from), Some(until)) if until <= from => {
                Err(Error::Invalid("it must expire after it starts".into()))
            }
            _ => Ok(Some(assignment)),
        }
    }
}

/// As `<input type="datetime-local">` takes it.
fn shown(time: DateTime<Utc>) -> String {
    time.format("%Y-%m-%dT%H:%M").to_string()
}
