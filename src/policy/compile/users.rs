//! Users.

use std::collections::{HashMap, HashSet};

use chrono::{DateTime, Utc};
use serde_json::Value as Json;

use super::catalog::{Entry, check_name};
use super::tenancy;
use crate::base::limits::FILE_DEPTH;
use crate::policy::compiled::{Compiled, Group, GroupState, Name, USER_TYPE};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Kind, User};

pub(super) fn check_ids(records: &[Entry<'_, User>], report: &mut Report) {
    let (mut identifiers, mut ids) = (HashSet::new(), HashSet::new());
    for (place, user) in records {
        // A repeated identifier has an error of its own.
        if identifiers.insert(&user.identifier) && !ids.insert(user.id.canonical()) {
            report.error(&place.at("id"), format!("another user has the id `{}`", user.id));
        }
    }
}

/// Checks users for whom `policy` holds, all but their tenants and ids.
pub(super) fn check<'u>(
    users: impl IntoIterator<Item = (&'u Place<'u>, &'u User)>,
    policy: &Compiled,
    report: &mut Report,
) {
    let mut checker = Users { policy, types: HashMap::new() };
    for (place, user) in users {
        check_values(user, place, report);
        if let Some(role) = user.role.as_ref().filter(|role| !policy.roles.contains_key(*role)) {
            let known = policy.roles.keys().map(String::as_str);
            report.dangling(&place.at("role"), Kind::Role, role, known);
        }
        checker.assignments(user, place, report);
    }
}

struct Users<'p> {
    policy: &'p Compiled,
    /// The user types that come with each group met so far.
    types: HashMap<&'p Name, Vec<&'p Name>>,
}

/// A time during which a user holds a user type.
struct Spell<'p, 'a> {
    user_type: &'p Name,
    from: DateTime<Utc>,
    until: DateTime<Utc>,
    place: Place<'a>,
}

impl<'p> Users<'p> {
    fn assignments(&mut self, user: &User, place: &Place<'_>, report: &mut Report) {
        let lasting =
            place.each("groups", &user.groups).map(|(place, group)| (place, group, None, None));
        let dated = (place.each("data_access", &user.data_access)).map(|(place, each)| {
            (place.at("group"), &each.group, each.valid_from, each.valid_until)
        });
        let mut spells = Vec::new();
        for (place, identifier, valid_from, valid_until) in lasting.chain(dated) {
            let from = valid_from.unwrap_or(DateTime::<Utc>::MIN_UTC);
            let until = valid_until.unwrap_or(DateTime::<Utc>::MAX_UTC);
            if until < from {
                report.error(
                    &place,
                    format!("the assignment of `{identifier}` ends before it starts"),
                );
            }
            let Some(group) = self.policy.group_for(place.source.author(), identifier) else {
                let known = self.policy.groups().map(|group| &*group.name.identifier);
                report.dangling(&place, Kind::Group, identifier, known);
                continue;
            };
            if group.state == GroupState::Retired {
                tenancy::report_retired(Kind::Group, identifier, &place, report);
            }
            for user_type in self.user_types(group).iter().filter(|_| from < until) {
                spells.push(Spell { user_type, from, until, place: place.clone() });
            }
        }
        check_one_type(spells, report);
    }

    fn user_types(&mut self, group: &'p Group) -> &[&'p Name] {
        let policy = self.policy;
        self.types.entry(&group.name).or_insert_with(|| {
            let is_type = |name: &&Name| {
                policy.named(name).is_some_and(|group| group.category.as_deref() == Some(USER_TYPE))
            };
            group.names().filter(is_type).collect()
        })
    }
}

fn check_one_type(mut spells: Vec<Spell<'_, '_>>, report: &mut Report) {
    spells.sort_by_key(|spell| spell.from);
    // Until there is a clash, only the spell that ends last can still be running.
    let mut running: Option<&Spell<'_, '_>> = None;
    for spell in &spells {
        match running {
            Some(held) if spell.from < held.until && held.user_type != spell.user_type => {
                let (one, other) = (&held.user_type.identifier, &spell.user_type.identifier);
                let message = format!("a user cannot be both `{one}` and `{other}` at one time");
                let hint = "a user has one user type, and implied groups count";
                return report.hinted(&spell.place, message, hint);
            }
            Some(held) if spell.until <= held.until => {}
            _ => running = Some(spell),
        }
    }
}

fn check_values(user: &User, place: &Place<'_>, report: &mut Report) {
    check_name(&user.identifier, &place.at("identifier"), report);
    let id = user.id.to_string();
    if id != user.identifier {
        check_name(&id, &place.at("id"), report);
    }
    // An empty id would match the rows whose column was left empty.
    let lists = place.each("scopes", &user.scopes).chain(place.each("companies", &user.companies));
    for (place, id) in lists.chain(user.contact_id.iter().map(|id| (place.at("contact_id"), id))) {
        check_name(&id.to_string(), &place, report);
    }
    user.partner.iter().for_each(|partner| check_name(partner, &place.at("partner"), report));
    for (name, _) in user.attributes.iter().filter(|(_, value)| is_too_deep(value)) {
        report.error(&place.at("attributes").key(name), format!("`{name}` is nested too deeply"));
    }
}

/// Whether the record could be stored but not read back.
fn is_too_deep(attribute: &Json) -> bool {
    // The record and its `attributes` are the first two levels.
    let mut pending = vec![(attribute, 2)];
    while let Some((value, depth)) = pending.pop() {
        match value {
            Json::Array(_) | Json::Object(_) if depth >= FILE_DEPTH => return true,
            Json::Array(items) => pending.extend(items.iter().map(|item| (item, depth + 1))),
            Json::Object(map) => pending.extend(map.values().map(|item| (item, depth + 1))),
            _ => {}
        }
    }
    false
}
