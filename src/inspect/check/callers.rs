//! Warns where rules ask of a caller what the policy's users cannot give. Such a test grants nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::linter::held;
use super::{Finding, Lint, Linter};
use crate::base::hint::{choices, suggestion};
use crate::inspect::matrix::models;
use crate::policy::compiled::{Compiled, Model, Name, Profile};
use crate::policy::place::Place;
use crate::policy::{Kind, Level, Mechanism, Record, Snapshot};
use crate::rule::{Condition, Form, Need, Variable};
use crate::schema::{Column, ColumnType, Scalar};

/// What other systems write as `user.<name>`, and the variable that it is here.
const VARIABLES: [(&str, &str); 10] = [
    ("id", "uid"),
    ("uid", "uid"),
    ("pk", "uid"),
    ("user_id", "uid"),
    ("tenant", "tenant_id"),
    ("tenant_id", "tenant_id"),
    ("company_id", "company_id"),
    ("company_ids", "cids"),
    ("companies", "cids"),
    ("contact_id", "contact_id"),
];
/// Keys of a `User` record that a rule cannot read.
const NOT_ATTRIBUTES: [&str; 7] =
    ["identifier", "name", "email", "level", "role", "groups", "scopes"];

/// A rule or a lock.
struct Asker<'a> {
    model: &'a Model,
    /// A phrase such as "rule `own`".
    label: String,
    tenant: Option<&'a str>,
    /// With none, it holds for everyone.
    groups: Vec<&'a Name>,
    condition: &'a Condition,
    /// The condition as it was written, and where.
    written: Option<(&'a str, Place<'a>)>,
}

pub(super) fn lint(linter: &mut Linter<'_>, snapshot: &Snapshot) {
    let (askers, users) = (askers(linter), Vec::from_iter(snapshot.users()));
    attributes(linter, &askers, &users);
    user_ids(linter, &askers, &users, snapshot);
    tenant_ids(linter, snapshot);
}

fn askers<'a>(linter: &Linter<'a>) -> Vec<Asker<'a>> {
    let mut all = Vec::new();
    for view in &linter.views {
        let tenant = view.tenant_name();
        let written = |kind, identifier: &str| {
            let place = linter.place(kind, tenant, identifier)?;
            match linter.record(kind, tenant, identifier)? {
                Record::RecordRule(rule) => Some((rule.rule.as_str(), place.at("rule"))),
                Record::FieldRule(rule) => Some((rule.rule.as_str(), place.at("rule"))),
                Record::FieldLock(lock) => Some((lock.when.as_str(), place.at("when"))),
                _ => None,
            }
        };
        for model in models(view) {
            let rules = view.rules(model.table.id).filter(|it| it.tenant.as_deref() == tenant);
            all.extend(rules.map(|rule| Asker {
                model,
                label: format!("rule `{}`", rule.identifier),
                tenant,
                groups: rule.groups.iter().collect(),
                condition: &rule.condition,
                written: written(Kind::RecordRule, &rule.identifier),
            }));
            let rules =
                view.field_rules(model.table.id).filter(|it| it.tenant.as_deref() == tenant);
            all.extend(rules.map(|rule| Asker {
                model,
                label: format!("field rule `{}`", rule.identifier),
                tenant,
                groups: rule.groups.iter().collect(),
                condition: &rule.condition,
                written: written(Kind::FieldRule, &rule.identifier),
            }));
            let locks = view.locks(model.table.id).filter(|it| it.tenant.as_deref() == tenant);
            all.extend(locks.map(|lock| Asker {
                model,
                label: format!("lock `{}`", lock.identifier),
                tenant,
                groups: Vec::new(),
                condition: &lock.when,
                written: written(Kind::FieldLock, &lock.identifier),
            }));
        }
    }
    all
}

impl<'a> Asker<'a> {
    /// All that it asks, each with the column that it is compared with, if there is one.
    fn needs(&self) -> Vec<(Need, Option<&'a Column>)> {
        let mut found = Vec::new();
        self.condition.walk(&mut |node| {
            let column = if let Condition::Test(column, _) = node { Some(&**column) } else { None };
            found.extend(Need::of(node).map(|need| (need, column)));
        });
        found
    }

    /// The first `user.<name>` in its text, or else all of that.
    fn place_of(&self, attribute: &str) -> Option<Place<'a>> {
        let (text, place) = self.written.as_ref()?;
        let word = format!("user.{attribute}");
        let goes_on = |rest: &str| {
            rest.starts_with(|it: char| it.is_alphanumeric() || it == '_')
                && !rest.starts_with("__")
        };
        let is_whole = |span: &Range<usize>| !text.get(span.end..).is_some_and(goes_on);
        let span = text.match_indices(&word).map(|(at, _)| at..at + word.len()).find(is_whole);
        Some(span.map_or_else(|| place.clone(), |span| place.part(text, span)))
    }
}

fn attributes(linter: &mut Linter<'_>, askers: &[Asker<'_>], users: &[Profile]) {
    let known: BTreeSet<_> = users.iter().flat_map(|user| user.attributes.keys()).collect();
    let names: Vec<_> = known.iter().map(|name| name.as_str()).collect();
    for asker in askers {
        for (need, _) in asker.needs() {
            let Variable::Attribute(name) = need.variable else { continue };
            let variable = VARIABLES.iter().find(|(other, _)| *other == name);
            // With no `User` records the application builds its callers, and may give them anything.
            if known.contains(&name) || users.is_empty() && variable.is_none() {
                continue;
            }
            let hint = match variable {
                Some((_, variable)) => format!("did you mean `{variable}`?"),
                None if NOT_ATTRIBUTES.contains(&&*name) => {
                    format!("a rule cannot read a user's `{name}`: repeat it in their `attributes`")
                }
                None => (suggestion(&name, &names).or_else(|| choices(&name, &names)))
                    .unwrap_or_else(|| "give it to users in their `attributes`".to_owned()),
            };
            let label = &asker.label;
            let message = format!("{label} asks for `user.{name}`, an attribute that no user has");
            let subject = format!("`user.{name}`, in {label}");
            let finding = Finding::new(Lint::UnknownAttribute, subject, message).hint(hint);
            linter.warn(finding.about(&asker.model.table).at(asker.place_of(&name)));
        }
    }
}

/// A column that `uid` is compared with.
struct Meeting<'a> {
    model: &'a Model,
    column: &'a Column,
    /// `None` for an `owner_field`.
    asker: Option<&'a Asker<'a>>,
}

fn user_ids(linter: &mut Linter<'_>, askers: &[Asker<'_>], users: &[Profile], snapshot: &Snapshot) {
    let mut by_type = BTreeMap::<ColumnType, Vec<_>>::new();
    for model in models(linter.policy) {
        let Some(column) = &model.owner_field else { continue };
        by_type.entry(column.ty.clone()).or_default().push(Meeting { model, column, asker: None });
    }
    for asker in askers {
        for (need, column) in asker.needs() {
            if let (Variable::UserId, Form::Typed(ty), Some(column)) =
                (need.variable, need.form, column)
            {
                let meeting = Meeting { model: asker.model, column, asker: Some(asker) };
                by_type.entry(ty).or_default().push(meeting);
            }
        }
    }

    // No rule holds for a superuser.
    for user in users.iter().filter(|user| user.active && user.level != Level::Superuser) {
        let (Some(name), id) = (&user.identifier, &user.id) else { continue };
        let view = snapshot.view_of(user.tenant.as_ref());
        let unfit = by_type.iter().filter(|(ty, _)| Scalar::from_id(id, ty).is_none());
        let mut is_told = false;
        for meeting in unfit.flat_map(|(_, meetings)| meetings) {
            // One warning is enough for a user, but each acceptance must learn that it is needed.
            let is_accepted = linter.accepts(&meeting.model.table, Lint::UnfitId);
            if is_told && !is_accepted || !meeting.concerns(user, view) {
                continue;
            }
            is_told |= !is_accepted;
            let Column { name: column, native, .. } = meeting.column;
            let by = match meeting.asker {
                Some(asker) => asker.label.clone(),
                None => format!("the `owner_field` of `{}`", meeting.model.table.label()),
            };
            let message = format!(
                "the id `{id}` of user `{name}` does not fit `{column}`, which is `{native}`, so in {by} it equals nothing"
            );
            let subject = format!("`{id}` of user `{name}`, in `{column}`");
            let place = linter.place(Kind::User, None, name).map(|it| it.at("id"));
            let finding = Finding::new(Lint::UnfitId, subject, message);
            linter.warn(finding.about(&meeting.model.table).at(place));
        }
    }
}

impl Meeting<'_> {
    /// Whether the user may use the table, and the rule holds for them.
    fn concerns(&self, user: &Profile, view: &Compiled) -> bool {
        let assigned = user.assignments.iter().filter_map(|it| Some(&**view.group(&it.group)?));
        let groups = held(view, &Vec::from_iter(assigned));
        let mut grants = groups.iter().flat_map(|group| view.grants(self.model.table.id, group));
        let holds = |asker: &Asker<'_>| {
            asker.tenant.is_none_or(|tenant| Some(tenant) == view.tenant_name())
                && (asker.groups.is_empty()
                    || groups.iter().any(|group| asker.groups.contains(&&group.name)))
        };
        self.asker.is_none_or(holds)
            && (!self.model.mechanisms.contains(&Mechanism::Groups)
                || grants.any(|grant| !grant.ops.is_empty()))
    }
}

/// One model's tenants need not be another's, so an id is suspect only where it fits no wall.
fn tenant_ids(linter: &mut Linter<'_>, snapshot: &Snapshot) {
    let walls: Vec<_> = models(linter.policy).filter_map(|it| it.tenant_field.as_deref()).collect();
    let Some(Column { name: column, native, .. }) = walls.first() else { return };
    for tenant in snapshot.records.tenants() {
        let (name, id) = (&tenant.identifier, &tenant.id);
        if walls.iter().all(|wall| Scalar::from_id(id, &wall.ty).is_none()) {
            let message = format!(
                "the id `{id}` of tenant `{name}` does not fit `{column}`, which is `{native}`, so the tenant has no rows"
            );
            let subject = format!("`{id}` of tenant `{name}`, in `{column}`");
            let place = linter.place(Kind::Tenant, None, name).map(|it| it.at("id"));
            linter.warn(Finding::new(Lint::UnfitId, subject, message).at(place));
        }
    }
}
