//! Changes to groups, access, rules, locks and tags: who may gain by them, and what.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use super::grantor::{Gain, Grantor, moments};
use super::holder::{Era, Holder, Standing, Variables};
use super::{asks_can, models};
use crate::admin::edit::Edit;
use crate::policy::compiled::{Model, Name, Profile};
use crate::policy::{Flag, Level, Mechanism, Record};

/// Everyone who is alike as far as the change goes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Subject {
    /// When the caller must still hold what they gain. `None` where they reach a tenant that the
    /// caller does not, in which the caller has nothing to give.
    moment: Option<DateTime<Utc>>,
    tenant: Option<String>,
    groups: BTreeSet<Name>,
    standing: Standing,
}

/// What a change can have an effect on.
struct Extent<'a> {
    after: &'a Era,
    /// The tenant whose callers it holds for. `None` for all.
    tenant: Option<&'a str>,
    /// The groups whose holders it concerns, with those that imply them. `None` for everyone.
    groups: Option<BTreeSet<Name>>,
    models: Vec<&'a Model>,
}

/// The error is the reason for denying.
pub(super) fn check(grantor: &Grantor<'_>, edit: &Edit, after: &Era) -> Result<(), String> {
    let extent = Extent::new(edit, grantor.era, after);
    let mut subjects = extent.supposed(grantor);
    for user in after.snapshot.users.values().map(|user| &**user).chain([grantor.profile]) {
        subjects.extend(extent.as_subjects(user, grantor));
    }
    for Subject { moment, tenant, groups, standing } in &subjects {
        let holder = |era: &Era| era.anyone(tenant.as_deref(), groups, *standing);
        let (before, after) = (holder(grantor.era), holder(after));
        let gain = gain(&before, &after, &extent.models);
        // Rows beyond the wall may be shared with a group, and the caller must not learn which.
        let gains_shares = !after.shape.groups.is_subset(&before.shape.groups)
            && extent.models.iter().any(|model| model.shareable);
        match (moment, gain) {
            (Some(moment), gain) => grantor.check(&gain, *moment)?,
            (None, gain) if !gains_shares && gain.beyond(None).is_none() => {}
            (None, _) => {
                return Err("it would give more to a user who reaches other tenants".into());
            }
        }
    }
    match edit.written() {
        Some(Record::Group(group)) => {
            check_lifting(grantor, &Name::new(group.tenant.as_deref(), &group.identifier), after)
        }
        _ => Ok(()),
    }
}

/// Checks what a group gives to someone who holds no other.
pub(super) fn check_alone(
    grantor: &Grantor<'_>,
    group: &Name,
    before: &Era,
    after: &Era,
) -> Result<(), String> {
    let groups = BTreeSet::from([group.clone()]);
    standings(before, after).iter().try_for_each(|standing| {
        let holder = |era: &Era| era.anyone(group.tenant.as_deref(), &groups, *standing);
        grantor.check(&gain(&holder(before), &holder(after), &models(after)), grantor.time)
    })
}

/// Where a group grants nothing itself it can still lift other groups' limits, with
/// `full_filter_access` or an empty `tag_scopes`. It must not lift the caller's.
fn check_lifting(grantor: &Grantor<'_>, group: &Name, after: &Era) -> Result<(), String> {
    let own = &grantor.now.shape;
    let mut groups = BTreeSet::from([group.clone()]);
    let alone = after.anyone(group.tenant.as_deref(), &groups, Standing::FULL);
    let mut models = models(after);
    models.retain(|model| alone.abilities(model, Variables::ByName, Standing::FULL).is_empty());
    groups.extend(own.groups.iter().cloned());
    let holder = |era: &Era| era.anyone(own.tenant.as_deref(), &groups, Standing::of(own));
    grantor.check(&gain(&holder(grantor.era), &holder(after), &models), grantor.time)
}

fn gain<'a>(before: &'a Holder, after: &'a Holder, models: &'a [&'a Model]) -> Gain<'a> {
    Gain { after, before: Some(before), models, variables: Variables::ByName }
}

impl<'a> Extent<'a> {
    fn new(edit: &'a Edit, before: &Era, after: &'a Era) -> Self {
        let (policy, tenant) = (after.policy(), edit.subject().tenant());
        let mut named = Some(BTreeSet::new());
        let mut tables = BTreeSet::new();
        for record in edit.old().into_iter().chain(edit.written()) {
            let (model, groups) = match record {
                Record::Group(group) => (None, std::slice::from_ref(&group.identifier)),
                Record::ModelAccess(it) => (Some(&it.model), std::slice::from_ref(&it.group)),
                Record::RecordRule(rule) => (Some(&rule.model), &*rule.groups),
                Record::FieldLock(lock) => (Some(&lock.model), &[][..]),
                _ => continue,
            };
            tables.extend(model);
            named = named.filter(|_| !groups.is_empty()).map(|mut named| {
                let groups = groups.iter().filter_map(|group| policy.group(tenant, group));
                named.extend(groups.map(|group| &group.name));
                named
            });
        }
        // A tag has its effect through the scopes that take in its descendants.
        let rescoped = policy.groups.values().filter(|group| {
            before
                .policy()
                .groups
                .get(&group.name)
                .is_some_and(|old| old.tag_scopes != group.tag_scopes)
        });
        let groups = named.map(|mut named| {
            named.extend(rescoped.map(|group| &group.name));
            let holders = policy.groups.values().filter(|group| {
                group.implied.iter().chain([&group.name]).any(|name| named.contains(name))
            });
            holders.map(|group| group.name.clone()).collect()
        });
        let mut models = models(after);
        let touched = |it: &Model| tables.contains(&it.table.label()) || asks_can(it);
        models.retain(|it| tables.is_empty() || policy.lineage(it).any(touched));
        Extent { after, tenant, groups, models }
    }

    fn concerns(&self, groups: &BTreeSet<Name>) -> bool {
        self.groups.as_ref().is_none_or(|concerned| !concerned.is_disjoint(groups))
    }

    /// Someone with no group, and someone with each group alone, in each tenant that differs.
    ///
    /// Where the application keeps its own users, the store cannot say who holds what. Any two
    /// groups may then be held together, and for ever.
    fn supposed(&self, grantor: &Grantor<'_>) -> BTreeSet<Subject> {
        let is_blind = grantor.profile.identifier.is_none();
        let groups = &self.after.policy().groups;
        let particular = self.after.edition.particular_tenants.iter();
        let particular = particular.chain(&grantor.era.edition.particular_tenants);
        let owners = groups.keys().filter_map(|name| name.tenant.as_ref());
        let tenants: BTreeSet<_> = match self.tenant {
            Some(tenant) => [Some(tenant)].into(),
            None => particular.chain(owners).map(|it| Some(it.as_str())).chain([None]).collect(),
        };
        let moments = moments(is_blind.then_some(grantor.profile), grantor.time);
        let standings = standings(grantor.era, self.after);
        let mut subjects = BTreeSet::new();
        for tenant in tenants {
            let usable =
                groups.keys().filter(|it| it.tenant.is_none() || it.tenant.as_deref() == tenant);
            let firsts = usable.clone().map(Some).chain([None]);
            for first in
                firsts.filter(|first| self.concerns(&first.iter().copied().cloned().collect()))
            {
                let seconds = usable.clone().filter(|_| is_blind).map(Some).chain([None]);
                for second in seconds {
                    let cases =
                        moments.iter().flat_map(|at| standings.iter().map(move |it| (at, it)));
                    subjects.extend(cases.map(|(moment, standing)| Subject {
                        moment: Some(*moment),
                        tenant: tenant.map(str::to_owned),
                        groups: first.into_iter().chain(second).cloned().collect(),
                        standing: *standing,
                    }));
                }
            }
        }
        subjects
    }

    /// A user as they are now and at each later moment, active or not.
    fn as_subjects(&self, user: &Profile, grantor: &Grantor<'_>) -> Vec<Subject> {
        let policy = self.after.policy();
        let tenant = user.tenant.as_ref().and_then(|id| policy.tenant_identifier(id));
        if self.tenant.is_some() && self.tenant != tenant {
            return Vec::new();
        }
        let is_inside = grantor.encloses(user, policy);
        let role = user.role.as_ref().and_then(|role| policy.roles.get(role));
        let standing = Standing {
            level: user.level.max(Level::SimpleUser),
            holds_a_scope: !user.scopes.is_empty(),
            creates_projects: role.is_some_and(|role| role.contains(Flag::Create)),
        };
        let at = |moment| {
            let active = user.assignments.iter().filter(|each| each.holds_at(moment));
            let groups = active.filter_map(|each| policy.group(tenant, &each.group));
            Subject {
                moment: is_inside.then(|| grantor.stretch(moment)),
                tenant: tenant.map(str::to_owned),
                groups: groups.map(|group| group.name.clone()).collect(),
                standing,
            }
        };
        let subjects = moments([user, grantor.profile], grantor.time).into_iter().map(at);
        subjects.filter(|subject| self.concerns(&subject.groups)).collect()
    }
}

/// The standings at which to suppose someone. A lower one shows more only through `can`.
fn standings(before: &Era, after: &Era) -> BTreeSet<Standing> {
    let all = || before.policy().models.values().chain(after.policy().models.values());
    let matters =
        |mechanism| all().any(asks_can) && all().any(|model| model.mechanisms.contains(&mechanism));
    let mut standings = BTreeSet::from([Standing::FULL]);
    if matters(Mechanism::Levels) {
        for level in [Level::SimpleUser, Level::Manager] {
            let scoped = Standing { level, ..Standing::FULL };
            standings.extend([scoped, Standing { holds_a_scope: false, ..scoped }]);
        }
    }
    if matters(Mechanism::Projects) {
        let roleless = |standing| Standing { creates_projects: false, ..standing };
        standings.extend(standings.clone().into_iter().map(roleless));
    }
    standings
}
