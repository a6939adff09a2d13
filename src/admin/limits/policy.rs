//! Changes to groups, access, rules, locks and tags: who may gain by them, and what.
//!
//! Each error is the reason for denying.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use super::grantor::{Gain, Grantor, Standings, moments};
use super::holder::{Era, Holder, Standing, Variables};
use super::users::revived;
use super::{asks_can, models};
use crate::admin::edit::Edit;
use crate::policy::compiled::{Compiled, Model, Name, Profile};
use crate::policy::{Flag, Level, Mechanism, Record};

/// What a change can have an effect on, as its records name it.
pub(super) struct Extent {
    /// The tenant whose callers it holds for. `None` for all.
    tenant: Option<String>,
    /// The identifiers of the groups whose holders it concerns. `None` for everyone.
    groups: Option<BTreeSet<String>>,
    /// Empty for all.
    tables: BTreeSet<String>,
}

/// The same among the callers of one tenant, or of none.
struct Local<'a> {
    grantor: &'a Grantor<'a>,
    after: &'a Era,
    tenant: Option<&'a str>,
    /// The groups whose holders it concerns, with those that imply them. `None` for everyone.
    groups: Option<BTreeSet<&'a Name>>,
    models: Vec<&'a Model>,
}

/// Everyone who is alike as far as their groups go.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Subject {
    /// When the caller must still hold what they gain. `None` where they reach a tenant that the
    /// caller does not, in which the caller has nothing to give.
    moment: Option<DateTime<Utc>>,
    groups: BTreeSet<Name>,
    standing: Standing,
}

impl Extent {
    pub fn of(edit: &Edit) -> Extent {
        let tenant = edit.subject().tenant().map(str::to_owned);
        let mut extent = Extent { tenant, groups: Some(BTreeSet::new()), tables: BTreeSet::new() };
        edit.old().into_iter().chain(edit.written()).for_each(|record| extent.add(record));
        extent
    }

    pub fn for_everyone(self) -> Extent {
        Extent { groups: None, ..self }
    }

    /// Takes in a version of the record.
    pub fn add(&mut self, record: &Record) {
        let (model, groups) = match record {
            Record::Group(group) => (None, std::slice::from_ref(&group.identifier)),
            Record::ModelAccess(it) => (Some(&it.model), std::slice::from_ref(&it.group)),
            Record::RecordRule(rule) => (Some(&rule.model), &*rule.groups),
            Record::FieldRule(rule) => (Some(&rule.model), &*rule.groups),
            Record::FieldLock(lock) => (Some(&lock.model), &[][..]),
            _ => return,
        };
        self.tables.extend(model.cloned());
        match &mut self.groups {
            Some(named) if !groups.is_empty() => named.extend(groups.iter().cloned()),
            _ => self.groups = None,
        }
    }

    fn within<'a>(
        &self,
        tenant: Option<&'a str>,
        grantor: &'a Grantor<'a>,
        after: &'a Era,
    ) -> Local<'a> {
        let (old, new) = (grantor.era.snapshot.view(tenant), after.snapshot.view(tenant));
        let groups = self.groups.as_ref().map(|named| {
            // A tag has its effect through the scopes that take in its descendants.
            let changed = new.groups().filter(|group| {
                named.contains(&group.name.identifier)
                    || old.named(&group.name).is_some_and(|it| it.tag_scopes != group.tag_scopes)
            });
            let changed: BTreeSet<_> = changed.map(|group| &group.name).collect();
            let holders = new.groups().filter(|it| it.names().any(|name| changed.contains(name)));
            holders.map(|group| &group.name).collect()
        });
        let mut models = models(after);
        let is_named = |model: &Model| self.tables.contains(&model.table.label());
        models.retain(|it| {
            self.tables.is_empty() || new.lineage(it).any(is_named) || asks_can(new, it)
        });
        Local { grantor, after, tenant, groups, models }
    }
}

pub(super) fn check(grantor: &Grantor<'_>, extent: &Extent, after: &Era) -> Result<(), String> {
    let own_tenant = after.snapshot.view_of(grantor.profile.tenant.as_ref()).tenant_name();
    for tenant in after.affected(extent.tenant.as_deref()) {
        let local = extent.within(tenant, grantor, after);
        let is_kept_outside = grantor.profile.identifier.is_none() && tenant == own_tenant;
        let users =
            after.snapshot.users_of(tenant).chain(is_kept_outside.then(|| grantor.profile.clone()));
        let users: Vec<_> = users.collect();
        let mut subjects = local.supposed();
        subjects.extend(users.iter().flat_map(|user| local.as_subjects(user)));
        subjects.iter().try_for_each(|subject| local.check_by_name(subject))?;
        users.iter().try_for_each(|user| local.check_by_value(user))?;
    }
    Ok(())
}

/// Checks what a group gives to someone who holds no other.
pub(super) fn check_alone(
    grantor: &Grantor<'_>,
    group: &Name,
    before: &Era,
    after: &Era,
) -> Result<(), String> {
    let (groups, tenant) = (BTreeSet::from([group.clone()]), group.tenant.as_deref());
    standings(before, after, tenant).iter().try_for_each(|standing| {
        let holder = |era: &Era| era.anyone(tenant, &groups, *standing);
        grantor.check(&gain(&holder(before), &holder(after), &models(after)), grantor.time)
    })
}

/// Where a group grants nothing itself it can still lift other groups' limits, with
/// `full_filter_access` or an empty `tag_scopes`. It must not lift the caller's.
pub(super) fn check_lifting(grantor: &Grantor<'_>, edit: &Edit, after: &Era) -> Result<(), String> {
    let Some(Record::Group(group)) = edit.written() else { return Ok(()) };
    let (own, tenant) = (&grantor.now.shape, group.tenant.as_deref());
    let mut groups = BTreeSet::from([Name::new(tenant, &group.identifier)]);
    let alone = after.anyone(tenant, &groups, Standing::FULL);
    let mut models = models(after);
    models.retain(|model| alone.abilities(model, Variables::ByName, Standing::FULL).is_empty());
    groups.extend(own.groups.iter().cloned());
    let holder =
        |era: &Era| era.anyone(tenant.or(own.policy.tenant_name()), &groups, Standing::of(own));
    grantor.check(&gain(&holder(grantor.era), &holder(after), &models), grantor.time)
}

fn gain<'a>(before: &'a Holder, after: &'a Holder, models: &'a [&'a Model]) -> Gain<'a> {
    let (variables, standings) = (Variables::ByName, Standings::Apart);
    Gain { after, before: Some(before), models, variables, standings }
}

impl Local<'_> {
    fn policy(&self) -> &Compiled {
        self.after.snapshot.view(self.tenant)
    }

    fn concerns<'n>(&self, groups: impl IntoIterator<Item = &'n Name>) -> bool {
        self.groups
            .as_ref()
            .is_none_or(|concerned| groups.into_iter().any(|it| concerned.contains(it)))
    }

    fn check_by_name(&self, Subject { moment, groups, standing }: &Subject) -> Result<(), String> {
        let holder = |era: &Era| era.anyone(self.tenant, groups, *standing);
        let (before, after) = (holder(self.grantor.era), holder(self.after));
        let gain = gain(&before, &after, &self.models);
        // Rows beyond the wall may be shared with a group, and the caller must not learn which.
        let gains_shares = !after.shape.groups.is_subset(&before.shape.groups)
            && self.models.iter().any(|model| model.shareable);
        match moment {
            Some(moment) => self.grantor.check(&gain, *moment),
            None if !gains_shares && gain.beyond(None).is_none() => Ok(()),
            None => Err(BEYOND_THE_WALL.into()),
        }
    }

    /// The same rights open other rows to someone of another company, level or scope.
    fn check_by_value(&self, user: &Profile) -> Result<(), String> {
        let grantor = self.grantor;
        let assigned = user
            .assignments
            .iter()
            .filter_map(|it| self.policy().group_for(user.origin, &it.group));
        if !self.concerns(assigned.map(|group| &group.name)) {
            return Ok(());
        }
        let earlier = match user.identifier {
            Some(_) => grantor.era.snapshot.user(&user.id),
            None => Some(user.clone()),
        };
        let (earlier, user) = (earlier.as_ref().map(revived), revived(user));
        for moment in moments(earlier.iter().chain([&user, grantor.profile]), grantor.time) {
            let before = earlier.as_ref().map(|earlier| grantor.era.user(earlier, moment));
            let gain = Gain {
                after: &self.after.user(&user, moment),
                before: before.as_ref(),
                models: &self.models,
                variables: Variables::ByValue,
                standings: Standings::AsHeld,
            };
            match grantor.encloses(&user) {
                true => grantor.check(&gain, moment)?,
                false if gain.beyond(None).is_none() => {}
                false => return Err(BEYOND_THE_WALL.into()),
            }
        }
        Ok(())
    }

    /// Someone with no group, and someone with each group alone.
    ///
    /// Where the application keeps its own users, the store cannot say who holds what. Any two
    /// groups may then be held together, and for ever.
    fn supposed(&self) -> BTreeSet<Subject> {
        let (grantor, mut subjects) = (self.grantor, BTreeSet::new());
        let is_plain = |era: &Era| era.snapshot.view(self.tenant).own.is_empty();
        // Its callers are then like those of no tenant, who are supposed too.
        if self.tenant.is_some() && is_plain(grantor.era) && is_plain(self.after) {
            return subjects;
        }
        let is_blind = grantor.profile.identifier.is_none();
        let moments = moments(is_blind.then_some(grantor.profile), grantor.time);
        let standings = standings(grantor.era, self.after, self.tenant);
        let usable = self.policy().groups().map(|group| &group.name);
        for first in usable.clone().map(Some).chain([None]).filter(|first| self.concerns(*first)) {
            for second in usable.clone().filter(|_| is_blind).map(Some).chain([None]) {
                let cases = moments.iter().flat_map(|at| standings.iter().map(move |it| (at, it)));
                subjects.extend(cases.map(|(moment, standing)| Subject {
                    moment: Some(*moment),
                    groups: first.into_iter().chain(second).cloned().collect(),
                    standing: *standing,
                }));
            }
        }
        subjects
    }

    /// A user as they are now and at each later moment, active or not.
    fn as_subjects(&self, user: &Profile) -> Vec<Subject> {
        let (grantor, policy) = (self.grantor, self.policy());
        let is_inside = grantor.encloses(user);
        let role = user.role.as_ref().and_then(|role| policy.roles.get(role));
        let standing = Standing {
            level: user.level.max(Level::SimpleUser),
            holds_a_scope: !user.scopes.is_empty(),
            creates_projects: role.is_some_and(|role| role.contains(Flag::Create)),
        };
        let at = |moment| {
            let active = user.assignments.iter().filter(|each| each.holds_at(moment));
            let groups = active.filter_map(|each| policy.group_for(user.origin, &each.group));
            Subject {
                moment: is_inside.then(|| grantor.stretch(moment)),
                groups: groups.map(|group| group.name.clone()).collect(),
                standing,
            }
        };
        let subjects = moments([user, grantor.profile], grantor.time).into_iter().map(at);
        subjects.filter(|subject| self.concerns(&subject.groups)).collect()
    }
}

const BEYOND_THE_WALL: &str = "it would give more to a user who reaches other tenants";

/// The standings at which to suppose someone. A lower one shows more only through `can`.
fn standings(before: &Era, after: &Era, tenant: Option<&str>) -> BTreeSet<Standing> {
    let views = [before, after].map(|era| era.snapshot.view(tenant));
    let follows = views.iter().any(|view| view.models.values().any(|it| asks_can(view, it)));
    let matters = |mechanism| {
        follows
            && after.snapshot.policy.models.values().any(|it| it.mechanisms.contains(&mechanism))
    };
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
