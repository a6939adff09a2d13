//! Users.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde_json::Value as Json;

use super::catalog::{Entry, canonical, check_name};
use super::tenancy;
use crate::Id;
use crate::base::limits::FILE_DEPTH;
use crate::policy::compiled::{Assignment, Compiled, Group, Name, Profile, USER_TYPE};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Kind, User};

pub(super) fn compile(
    records: &[Entry<'_, User>],
    policy: &Compiled,
    report: &mut Report,
) -> HashMap<Id, Arc<Profile>> {
    let mut compiler = Users::new(policy);
    let mut identifiers = HashSet::new();
    let mut ids = HashSet::new();
    let mut profiles = HashMap::with_capacity(records.len());
    for (place, user) in records {
        // A repeated identifier has an error of its own.
        if identifiers.insert(&user.identifier) && !ids.insert(canonical(&user.id)) {
            report.error(&place.at("id"), format!("another user has the id `{}`", user.id));
        }
        profiles.insert(user.id.clone(), Arc::new(compiler.profile(user, place, report)));
    }
    profiles
}

pub(super) struct Users<'p> {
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
    pub fn new(policy: &'p Compiled) -> Self {
        Users { policy, types: HashMap::new() }
    }

    pub fn profile(&mut self, user: &User, place: &Place<'_>, report: &mut Report) -> Profile {
        check_values(user, place, report);
        let tenant = tenancy::tenant(&self.policy.tenants, user.tenant.as_deref(), place, report);
        if let Some(role) = user.role.as_ref().filter(|role| !self.policy.roles.contains_key(*role))
        {
            let known = self.policy.roles.keys().map(String::as_str);
            report.dangling(&place.at("role"), Kind::Role, role, known);
        }
        Profile {
            id: user.id.clone(),
            identifier: Some(user.identifier.clone()),
            active: user.active,
            assignments: self.assignments(user, place, report),
            level: user.level,
            scopes: user.scopes.clone(),
            role: user.role.clone(),
            tenant: tenant.map(|tenant| tenant.id.clone()),
            tier: user.tier,
            partner: user.partner.clone(),
            companies: user.companies.clone(),
            contact_id: user.contact_id.clone(),
            attributes: user.attributes.clone(),
        }
    }

    fn assignments(
        &mut self,
        user: &User,
        place: &Place<'_>,
        report: &mut Report,
    ) -> Vec<Assignment> {
        let lasting =
            place.each("groups", &user.groups).map(|(place, group)| (place, group, None, None));
        let dated = (place.each("data_access", &user.data_access)).map(|(place, each)| {
            (place.at("group"), &each.group, each.valid_from, each.valid_until)
        });
        let tenant = user.tenant.as_deref();
        let mut assignments = Vec::new();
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
            let Some(group) = self.policy.group(tenant, identifier) else {
                let known = tenancy::visible(self.policy.groups.keys(), tenant);
                report.dangling(&place, Kind::Group, identifier, known);
                continue;
            };
            for user_type in self.user_types(group).iter().filter(|_| from < until) {
                spells.push(Spell { user_type, from, until, place: place.clone() });
            }
            assignments.push(Assignment { group: identifier.clone(), valid_from, valid_until });
        }
        check_one_type(spells, report);
        assignments
    }

    fn user_types(&mut self, group: &'p Group) -> &[&'p Name] {
        let groups = &self.policy.groups;
        self.types.entry(&group.name).or_insert_with(|| {
            let is_type = |name: &&Name| {
                groups.get(name).is_some_and(|group| group.category.as_deref() == Some(USER_TYPE))
            };
            [&group.name].into_iter().chain(&group.implied).filter(is_type).collect()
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
