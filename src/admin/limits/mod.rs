//! Nobody grants more than they hold.
//!
//! A change is judged by its effect and not by its form. For everyone whom it may concern, what
//! they could do afterwards must follow from what they could do before and what the caller can.
//! That one test covers a wider group, a dropped rule, a moved tag and a lost assignment alike.

mod continuity;
mod faulty;
mod formula;
mod grantor;
mod holder;
mod ids;
mod peeking;
mod policy;
mod reserved;
mod shares;
mod undo;
mod users;
mod values;

use std::collections::BTreeSet;
use std::sync::Arc;

use grantor::Grantor;
use holder::Era;
use policy::Extent;
use shares::Passing;

use super::actor::{Actor, Reach, is_elevated};
use super::edit::Edit;
use crate::Error;
use crate::policy::compiled::{Compiled, Model, Name, Profile};
use crate::policy::library::Entry;
use crate::policy::{AccessGroupTemplate, Group, Kind, Level, Record, Snapshot, Tag};
use crate::rule::Condition;
use crate::store::change::ValidChange;

/// The groups that someone has or gains and the caller lacks.
type PassedOn = BTreeSet<(Name, Passing)>;

pub(super) async fn check(
    actor: &Actor<'_>,
    edit: &Edit,
    change: &ValidChange<'_>,
) -> Result<(), Error> {
    if is_elevated(&actor.call) {
        return Ok(());
    }
    let caller = actor.profile().ok_or_else(|| actor.deny("the caller is not signed in"))?;
    let (before, after) = (change.before()?, change.after());
    // A superuser inside a wall is compared like anyone else, and is found to hold all inside it.
    if caller.level != Level::Superuser || actor.reach != Reach::All {
        let passed_on = match compare(actor, caller, edit, before, after)? {
            Ok(passed_on) => passed_on,
            Err(reason) => {
                let undone = undo::check(actor, caller, edit, change).await?;
                undone.ok_or_else(|| actor.deny(reason))?
            }
        };
        ids::check(actor, caller, change.db(), edit).await?;
        shares::check(actor, change.db(), &passed_on).await?;
    }
    let now = actor.call.guard.clock.now();
    continuity::check(caller, edit, before, after, now).map_err(|reason| actor.deny(reason))
}

/// The inner error is the reason for denying.
fn compare(
    actor: &Actor<'_>,
    caller: &Profile,
    edit: &Edit,
    before: &Arc<Snapshot>,
    after: &Arc<Snapshot>,
) -> Result<Result<PassedOn, String>, Error> {
    let (before, after) = (Era::new(before), Era::new(after));
    let grantor = Grantor::new(caller, &actor.reach, &before, actor.call.guard.clock.now());
    faulty::check(edit, &before, &after, grantor.time).map_err(|reason| actor.deny(reason))?;
    let verdict = match (edit.subject(), edit) {
        (Record::User(_), _) => users::check(&grantor, edit, &after),
        (Record::Tenant(_), _) => users::check_tenant(&grantor, edit),
        (Record::AccessGroupTemplate(_), Edit::Delete { .. }) => Ok(()),
        // A new tag is on no row.
        (Record::Tag(tag), Edit::Create { .. }) if !has_children(tag, &before.snapshot) => Ok(()),
        (Record::AccessGroupTemplate(new), _) => {
            // Whoever makes a group from it may hold more, and trust what it says.
            let tenant = new.tenant.as_deref();
            let name = Name::new(tenant, &unused_identifier(after.snapshot.view(tenant)));
            let as_group = |template| {
                let group = Record::from(group_from(template, &name));
                let entries = vec![(group.key(), Entry::unstored(group))];
                Ok::<_, Error>(Era::new(&Arc::new(after.snapshot.supposing(entries)?)))
            };
            let old = match edit.old() {
                Some(Record::AccessGroupTemplate(old)) => as_group(old)?,
                _ => Era::new(&before.snapshot),
            };
            policy::check_alone(&grantor, &name, &old, &as_group(new)?)
        }
        (subject, _) => policy::check(&grantor, &Extent::of(edit), &after)
            .and_then(|()| policy::check_lifting(&grantor, edit, &after))
            .and_then(|()| reserved::check_kept(&grantor, subject.tenant(), &after))
            .and_then(|()| {
                peeking::check(&grantor, subject.tenant(), &after, &actor.call.guard.licenses)
            }),
    };
    Ok(verdict.map(|()| grantor.passed_on.take()))
}

/// They can be there before it is, where the files have dropped one of its name.
fn has_children(tag: &Tag, snapshot: &Snapshot) -> bool {
    let others = snapshot.records.able_to_name(Kind::Tag, tag.tenant.as_deref());
    let mut others = others.filter_map(|(key, entry)| entry.record(key));
    others.any(|other| other.references().contains(&(Kind::Tag, &tag.identifier)))
}

fn group_from(template: &AccessGroupTemplate, name: &Name) -> Group {
    let mut group = Group::new(&name.identifier).features(&template.features);
    group.tenant.clone_from(&name.tenant);
    group.access_rights = Some(template.access_rights.clone());
    group
}

fn unused_identifier(policy: &Compiled) -> String {
    let mut candidates = (0..=policy.groups().count()).map(|number| format!("template {number}"));
    candidates.find(|candidate| policy.group(candidate).is_none()).unwrap_or_default()
}

/// In the schema's order, so that a denial always gives the same reason.
fn models(era: &Era) -> Vec<&Model> {
    let policy = &era.snapshot.policy;
    policy.schema.tables().iter().filter_map(|table| policy.models.get(&table.id)).collect()
}

/// Whether a table's rows, fields or keys follow what the caller may do to another's.
fn asks_can(policy: &Compiled, model: &Model) -> bool {
    policy.lineage(model).any(|it| it.check_references)
        || mentions(policy, model, |node| matches!(node, Condition::Can(_)))
}

/// Whether any part of the rules or locks that bear on a table is `wanted`.
fn mentions(policy: &Compiled, model: &Model, wanted: impl Fn(&Condition) -> bool) -> bool {
    let mut found = false;
    for table in policy.lineage(model).map(|it| it.table.id) {
        for condition in policy.conditions(table) {
            condition.walk(&mut |node| found |= wanted(node));
        }
    }
    found
}
