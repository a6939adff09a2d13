//! Nobody grants more than they hold.
//!
//! A change is judged by its effect and not by its form. For everyone whom it may concern, what
//! they could do afterwards must follow from what they could do before and what the caller can.
//! That one test covers a wider group, a dropped rule, a moved tag and a lost assignment alike.

mod formula;
mod grantor;
mod holder;
mod ids;
mod peeking;
mod policy;
mod shares;
mod users;

use std::collections::BTreeSet;
use std::sync::Arc;

use grantor::Grantor;
use holder::Era;
use shares::Passing;

use super::actor::{Actor, Reach, is_elevated};
use super::edit::Edit;
use crate::Error;
use crate::policy::compiled::{Model, Name, Profile};
use crate::policy::{AccessGroupTemplate, Group, Level, Record};
use crate::rule::Condition;
use crate::store::change::ValidChange;

pub(super) async fn check(
    actor: &Actor<'_>,
    edit: &Edit,
    change: &ValidChange<'_>,
) -> Result<(), Error> {
    if is_elevated(&actor.call) {
        return Ok(());
    }
    let caller = actor.profile().ok_or_else(|| actor.deny("the caller is not signed in"))?;
    // A superuser inside a wall is compared like anyone else, and is found to hold all inside it.
    if caller.level == Level::Superuser && actor.reach == Reach::All {
        return Ok(());
    }
    let passed_on = compare(actor, caller, edit, change)?;
    ids::check(actor, caller, change.db(), edit).await?;
    shares::check(actor, change.db(), &passed_on).await
}

/// Returns the groups that someone has or gains and the caller lacks.
fn compare(
    actor: &Actor<'_>,
    caller: &Profile,
    edit: &Edit,
    change: &ValidChange<'_>,
) -> Result<BTreeSet<(Name, Passing)>, Error> {
    let (before, after) = (Era::new(change.before()?), Era::new(change.after()));
    let grantor = Grantor::new(caller, &actor.reach, &before, actor.call.guard.clock.now());
    let verdict = match (edit.subject(), edit) {
        (Record::User(_), _) => users::check(&grantor, edit, &after),
        (Record::Tenant(_), _) => users::check_tenant(&grantor, edit),
        // A new tag is on no row, and a deleted one or a deleted template gives nothing.
        (Record::Tag(_), Edit::Create { .. } | Edit::Delete { .. })
        | (Record::AccessGroupTemplate(_), Edit::Delete { .. }) => Ok(()),
        (Record::AccessGroupTemplate(new), _) => {
            // Whoever makes a group from it may hold more, and trust what it says.
            let name = Name::new(new.tenant.as_deref(), &unused_identifier(change));
            let as_group = |template| change.supposing(group_from(template, &name).into());
            let old = match edit.old() {
                Some(Record::AccessGroupTemplate(old)) => as_group(old)?,
                _ => Arc::clone(change.before()?),
            };
            policy::check_alone(&grantor, &name, &Era::new(&old), &Era::new(&as_group(new)?))
        }
        _ => policy::check(&grantor, edit, &after)
            .and_then(|()| peeking::check(&grantor, &after, &actor.call.guard.licenses)),
    };
    verdict.map_err(|reason| actor.deny(reason))?;
    Ok(grantor.passed_on.take())
}

fn group_from(template: &AccessGroupTemplate, name: &Name) -> Group {
    let mut group = Group::new(&name.identifier).features(&template.features);
    group.tenant.clone_from(&name.tenant);
    group.access_rights = Some(template.access_rights.clone());
    group
}

fn unused_identifier(change: &ValidChange<'_>) -> String {
    let used: BTreeSet<_> = change.after().policy.groups.keys().map(|it| &it.identifier).collect();
    let mut candidates = (0..=used.len()).map(|number| format!("template {number}"));
    candidates.find(|candidate| !used.contains(candidate)).unwrap_or_default()
}

/// In the schema's order, so that a denial always gives the same reason.
fn models(era: &Era) -> Vec<&Model> {
    let policy = era.policy();
    policy.schema.tables().iter().filter_map(|table| policy.models.get(&table.id)).collect()
}

/// Whether a table's rows or locks follow what the caller may do to another's.
fn asks_can(model: &Model) -> bool {
    mentions(model, |node| matches!(node, Condition::Can(_)))
}

/// Whether any part of a table's rules or locks is `wanted`.
fn mentions(model: &Model, wanted: impl Fn(&Condition) -> bool) -> bool {
    let rules = model.rules.iter().map(|rule| &rule.condition);
    let mut found = false;
    for condition in rules.chain(model.locks.iter().map(|lock| &lock.when)) {
        condition.walk(&mut |node| found |= wanted(node));
    }
    found
}
