//! The CRUD matrix of one group: a row for each table, backed by a `ModelAccess` record.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use askama::Template;

use super::editor::groups_of;
use super::form::Form;
use super::frame::{Done, Frame};
use super::visit::{Submission, Visit};
use super::{Outcome, render};
use crate::admin::{Action, Resource, Stored};
use crate::policy::compiled::{Compiled, Group, Model};
use crate::policy::{Mechanism, ModelAccess};
use crate::web::problem::Problem;
use crate::{Error, Op, Ops};

#[derive(Template)]
#[template(path = "matrix.html")]
struct MatrixPage {
    frame: Frame,
    form: Form,
    url: String,
    sheet: Sheet,
    rows: Vec<Row>,
    may_save: bool,
}

/// What one group is granted in one tenant.
struct Sheet {
    tenant: Option<String>,
    groups: Vec<Arc<Group>>,
    group: Arc<Group>,
    /// Every record that the caller sees, for any group.
    records: Vec<Stored<ModelAccess>>,
}

/// A row as the form carries it, in the field `row`. Its boxes are in the field of that same text.
#[derive(serde::Serialize, serde::Deserialize)]
struct Entry {
    table: String,
    /// The identifier and the revision of the record behind it, if there is one yet.
    record: Option<(String, i64)>,
    /// What the boxes showed at first. Only a row that differs from it is saved.
    was: Ops,
}

struct Row {
    entry: Entry,
    field: String,
    ticked: Ops,
    /// All that grants the group something here, with what the boxes do not show.
    grants: Vec<(Ops, String)>,
}

pub(super) async fn show(visit: Visit) -> Outcome {
    page(&visit, Form::default(), Vec::new()).await
}

/// Each row is a change of its own. Those that are refused come back as they were typed.
pub(super) async fn save(Submission(visit, mut form): Submission) -> Outcome {
    let sheet = Sheet::load(&visit).await?;
    Form::check_rows(form.all("row").len(), visit.tables()?.len() + sheet.records.len())?;
    let read = |field: &String| Some((serde_json::from_str::<Entry>(field).ok()?, field.clone()));
    let entries: Option<Vec<_>> = form.all("row").iter().map(read).collect();
    let entries = entries.ok_or_else(|| Error::Invalid("the form is not a matrix".into()))?;
    let mut refused = Vec::new();
    for (entry, field) in entries {
        let ticked = form.ops(&field);
        if ticked != entry.was
            && let Err(error) = sheet.change(&visit, &entry, ticked).await
        {
            form.refuse_at(&field, error);
            refused.push(Row { entry, field, ticked, grants: Vec::new() });
        }
    }
    match refused.is_empty() {
        true => Ok(visit.finish("matrix", Some(&sheet.group.name.identifier), Done::Saved)),
        false => page(&visit, form, refused).await,
    }
}

async fn page(visit: &Visit, form: Form, refused: Vec<Row>) -> Outcome {
    let (sheet, snapshot) = (Sheet::load(visit).await?, visit.snapshot()?);
    let models = snapshot.policy.models.values();
    let models = models.filter(|model| model.mechanisms.contains(&Mechanism::Groups));
    let models: BTreeMap<_, _> = models.map(|model| (model.table.label(), model)).collect();
    let mut rows = Vec::new();
    for (table, model) in &models {
        for entry in sheet.entries(table) {
            let field = serde_json::to_string(&entry).map_err(|error| Problem::internal(&error))?;
            rows.push(Row {
                ticked: entry.was,
                entry,
                field,
                grants: sheet.grants(snapshot.view(sheet.tenant.as_deref()), model),
            });
        }
    }
    for typed in refused {
        let name = |row: &Row| row.entry.record.as_ref().map(|(name, _)| name.clone());
        let on_table = |row: &Row| row.entry.table == typed.entry.table;
        let same = rows.iter().position(|row| on_table(row) && name(row) == name(&typed));
        match same.or(rows.iter().position(on_table)).and_then(|at| rows.get_mut(at)) {
            Some(row) => *row = Row { grants: std::mem::take(&mut row.grants), ..typed },
            None => rows.push(typed),
        }
    }
    let frame = visit.frame("matrix", "Matrix")?;
    let may = |action| visit.admin().may(action, Resource::ModelAccess);
    let page = MatrixPage {
        url: frame.link_to("matrix", &sheet.group.name.identifier, &None),
        may_save: may(Action::Create) || may(Action::Update),
        frame,
        form,
        sheet,
        rows,
    };
    render(page.form.status(), &page)
}

impl Sheet {
    async fn load(visit: &Visit) -> Result<Sheet, Error> {
        let admin = visit.admin();
        let tenant = admin.actor(Action::List, Resource::ModelAccess)?.home().map(str::to_owned);
        let groups = groups_of(visit, tenant.as_deref()).await?;
        let is_wanted = |group: &&Arc<Group>| {
            visit.query.id.as_ref().is_none_or(|id| *id == group.name.identifier)
        };
        let group = groups.iter().find(is_wanted).cloned();
        let group = group.ok_or_else(|| Error::NotFound("group".into()))?;
        Ok(Sheet { tenant, groups, group, records: visit.all().await? })
    }

    /// The records that this sheet edits for a table. Shared ones are not a tenant's to edit.
    fn own<'s>(&'s self, table: &'s str) -> impl Iterator<Item = &'s Stored<ModelAccess>> {
        self.records.iter().filter(move |Stored { record, .. }| {
            record.model == table
                && record.group == self.group.name.identifier
                && record.tenant == self.tenant
        })
    }

    fn entries(&self, table: &str) -> Vec<Entry> {
        let entry = |record, was| Entry { table: table.to_owned(), record, was };
        let stored = self.own(table).map(|Stored { record, revision, .. }| {
            entry(Some((record.identifier.clone(), *revision)), record.ops())
        });
        match Vec::from_iter(stored) {
            none if none.is_empty() => vec![entry(None, Ops::default())],
            stored => stored,
        }
    }

    fn grants(&self, policy: &Compiled, model: &Model) -> Vec<(Ops, String)> {
        let implied = self.groups.iter().filter(|it| self.group.implied.contains(&it.name));
        let mut all = Vec::new();
        for group in [&self.group].into_iter().chain(implied) {
            let grants = policy.grants(model.table.id, group);
            all.extend(grants.filter(|grant| !grant.ops.is_empty()).map(|grant| {
                match group.name == self.group.name {
                    true => (grant.ops, grant.label.clone()),
                    false => (grant.ops, format!("{}, through {}", grant.label, group.title)),
                }
            }));
        }
        all
    }

    async fn change(&self, visit: &Visit, entry: &Entry, ops: Ops) -> Result<(), Error> {
        let (admin, table, group) = (visit.admin(), &entry.table, &self.group.name.identifier);
        let conflict = || Error::Conflict(format!("the access to `{table}`"));
        match &entry.record {
            Some((identifier, revision)) => {
                let old = self.own(table).find(|old| old.record.identifier == *identifier);
                let new = old.ok_or_else(conflict)?.record.clone().allow(ops.iter());
                admin.update(new, *revision).await.map(drop)
            }
            None if self.own(table).next().is_some() => Err(conflict()),
            None => {
                let new = ModelAccess::new(self.free_identifier(table), table, group);
                admin.create(new.allow(ops.iter())).await.map(drop)
            }
        }
    }

    fn free_identifier(&self, table: &str) -> String {
        let taken: BTreeSet<_> = self.records.iter().map(|it| &it.record.identifier).collect();
        let group = &self.group.name.identifier;
        let stem = format!("{}.{table}", &group[..group.floor_char_boundary(100)]);
        let mut names = [stem.clone()].into_iter().chain((2..).map(|n| format!("{stem}.{n}")));
        names.find(|name| !taken.contains(name)).unwrap_or_default()
    }
}

impl Row {
    fn is_ticked(&self, op: &Op) -> bool {
        self.ticked.contains(*op)
    }

    fn is_granted(&self, op: &Op) -> bool {
        self.grants.iter().any(|(ops, _)| ops.contains(*op))
    }
}
