//! What the caller holds, and whether someone's gain goes beyond it.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashSet};

use chrono::{DateTime, Utc};

use super::formula::Formula;
use super::holder::{Era, Holder, Standing, Variables};
use super::reserved::{is_reserved, may_give};
use super::shares::Passing;
use super::{asks_can, models};
use crate::admin::actor::Reach;
use crate::admin::resource::{administers, has_feature};
use crate::admin::{Action, Resource};
use crate::base::digest::Digest;
use crate::policy::compiled::{Model, Name, Profile};
use crate::policy::{Level, Tier};
use crate::principal::Shape;

/// The caller, under the policy as it is before the change.
pub(super) struct Grantor<'a> {
    pub profile: &'a Profile,
    pub reach: &'a Reach,
    pub era: &'a Era,
    pub time: DateTime<Utc>,
    pub now: Holder,
    /// From each moment at which one of their assignments will start or lapse, in order.
    later: Vec<(DateTime<Utc>, Holder)>,
    /// The groups that someone has or gains and the caller lacks. Rows may be shared with them.
    pub passed_on: RefCell<BTreeSet<(Name, Passing)>>,
    /// The gains that have been found to be within the caller's rights. Many users are alike.
    allowed: RefCell<HashSet<Digest>>,
}

/// What someone would hold, and what they hold already.
pub(super) struct Gain<'a> {
    pub after: &'a Holder,
    pub before: Option<&'a Holder>,
    /// The tables on which the two may differ.
    pub models: &'a [&'a Model],
    pub variables: Variables,
    pub standings: Standings,
}

/// How levels, scopes and roles count on a table that groups govern too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Standings {
    /// They are compared elsewhere, and must not keep groups from being given.
    Apart,
    AsHeld,
}

/// `now`, and each later moment at which an assignment of one of these users starts or lapses.
pub(super) fn moments<'p>(
    users: impl IntoIterator<Item = &'p Profile>,
    now: DateTime<Utc>,
) -> BTreeSet<DateTime<Utc>> {
    let assignments = users.into_iter().flat_map(|user| &user.assignments);
    let edges = assignments.flat_map(|each| [each.valid_from, each.valid_until]).flatten();
    edges.filter(|edge| *edge > now).chain([now]).collect()
}

impl<'a> Grantor<'a> {
    pub fn new(profile: &'a Profile, reach: &'a Reach, era: &'a Era, time: DateTime<Utc>) -> Self {
        let later = moments([profile], time).into_iter().skip(1);
        let later = later.map(|moment| (moment, era.user(profile, moment))).collect();
        let (now, passed_on) = (era.user(profile, time), RefCell::default());
        Grantor { profile, reach, era, time, now, later, passed_on, allowed: RefCell::default() }
    }

    /// Whether the caller reaches every tenant that a user does. A partner's tenants change, so
    /// reaching the same ones today is not enough.
    pub fn encloses(&self, user: &Profile) -> bool {
        let own = self.profile;
        let same_partner = own.tier == Tier::Partner && own.partner == user.partner;
        self.reach.includes(&Reach::of_user(user, &self.era.snapshot.records))
            && (user.tier != Tier::Partner || *self.reach == Reach::All || same_partner)
    }

    /// The start of the stretch around `moment` in which the caller's groups stay the same.
    pub fn stretch(&self, moment: DateTime<Utc>) -> DateTime<Utc> {
        self.then(moment).map_or(self.time, |(start, _)| *start)
    }

    /// Whether something holds of the caller from now on.
    pub fn always(&self, holds: impl Fn(&Shape) -> bool) -> bool {
        holds(&self.now.shape) && self.later.iter().all(|(_, then)| holds(&then.shape))
    }

    fn then(&self, moment: DateTime<Utc>) -> Option<&(DateTime<Utc>, Holder)> {
        self.later.iter().rfind(|(start, _)| *start <= moment)
    }

    /// Checks a gain that holds at `moment`. The caller must hold it now, and still hold it then:
    /// a right that is lent cannot be given for longer. The error is the reason for denying.
    pub fn check(&self, gain: &Gain<'_>, moment: DateTime<Utc>) -> Result<(), String> {
        let digest = Digest::of((gain.digest(), self.stretch(moment)));
        if !self.allowed.borrow().contains(&digest) {
            if let Some(right) = gain.beyond(Some(&self.now)) {
                return Err(format!("it would give {right}, beyond what the caller holds"));
            }
            if let Some((start, then)) = self.then(moment)
                && let Some(right) = gain.beyond(Some(then))
            {
                return Err(format!(
                    "it would give {right} after {start}, when the caller's has lapsed"
                ));
            }
            self.allowed.borrow_mut().insert(digest);
        }
        let had = |name: &&Name| gain.before.is_some_and(|it| it.shape.groups.contains(name));
        let (own, mut passed_on) = (&self.now.shape, self.passed_on.borrow_mut());
        // What is shared with a group that someone had already can come within their reach too.
        let wakes_shares = gain.exceeds_on_shareable_rows(gain.before, gain.models);
        // Nor need the caller reach what is shared with a group of their own.
        let outreaches = OnceCell::new();
        let outreaches = || {
            *outreaches
                .get_or_init(|| gain.exceeds_on_shareable_rows(Some(&self.now), &models(self.era)))
        };
        for name in gain.after.shape.groups.iter().filter(|name| wakes_shares || !had(name)) {
            if !own.groups.contains(name) || outreaches() {
                passed_on.insert((name.clone(), Passing::Given));
            }
            // From `admin` up, nobody needs a share to reach a row.
            if let Some((start, then)) = self.then(moment)
                && own.level < Level::Admin
                && !then.shape.groups.contains(name)
                && !own.groups.is_subset(&then.shape.groups)
            {
                let lapsed = own.groups.difference(&then.shape.groups).cloned().collect();
                passed_on.insert((name.clone(), Passing::Outlasting { start: *start, lapsed }));
            }
        }
        Ok(())
    }
}

impl Gain<'_> {
    /// The first right that is gained and that `limit` does not hold, as a phrase.
    pub fn beyond(&self, limit: Option<&Holder>) -> Option<String> {
        self.rights_beyond(limit).or_else(|| self.reserved_group(limit))
    }

    /// The same, without reserved groups.
    pub fn rights_beyond(&self, limit: Option<&Holder>) -> Option<String> {
        let covers: Vec<_> = limit.into_iter().chain(self.before).collect();
        let on_rows = |model: &&Model| self.on_rows(model, &covers);
        self.models.iter().find_map(on_rows).or_else(|| self.feature(&covers))
    }

    /// Whether they would hold more than `other` on any of these tables that shares bear on.
    fn exceeds_on_shareable_rows(&self, other: Option<&Holder>, models: &[&Model]) -> bool {
        let (policy, covers) = (&self.after.shape.policy, Vec::from_iter(other));
        let bears = |model: &&&Model| {
            policy.lineage(model).any(|it| it.shareable) || asks_can(policy, model)
        };
        policy.models.values().any(|model| model.shareable)
            && models.iter().filter(bears).any(|model| self.on_rows(model, &covers).is_some())
    }

    fn digest(&self) -> Digest {
        let tables: Vec<_> = self.models.iter().map(|model| model.table.id).collect();
        let holders = (self.after.digest(), self.before.map(Holder::digest));
        Digest::of((holders, tables, self.variables, self.standings))
    }

    /// It goes by what the group was, so a new one is no gain to its own holder.
    fn reserved_group(&self, limit: Option<&Holder>) -> Option<String> {
        let policy = &self.before.unwrap_or(self.after).shape.policy;
        let mut gained = self.after.shape.groups.iter().filter(|name| {
            self.before.is_none_or(|it| !it.shape.groups.contains(name))
                && limit.is_none_or(|it| !may_give(&it.shape, name))
        });
        let name =
            gained.find(|name| policy.named(name).is_some_and(|it| is_reserved(policy, it)))?;
        Some(format!("the group `{}`", name.identifier))
    }

    fn on_rows(&self, model: &Model, covers: &[&Holder]) -> Option<String> {
        // `can` asks about another table, where the standing of whoever gains does limit them.
        let follows = |holder: &&Holder| asks_can(&holder.shape.policy, model);
        let floor = if self.standings == Standings::AsHeld {
            Standing::NONE
        } else if follows(&self.after) || covers.iter().any(follows) {
            let standing = Standing::of(&self.after.shape);
            Standing { level: standing.level.min(Level::Admin), ..standing }
        } else {
            Standing::FULL
        };
        let gained = self.after.abilities(model, self.variables, floor);
        if gained.is_empty() {
            return None;
        }
        let held = |holder: &&Holder| {
            let own = holder.shape.policy.models.get(&model.table.id)?;
            Some(holder.abilities(own, self.variables, floor))
        };
        let held: Vec<_> = covers.iter().filter_map(held).collect();
        let (ability, _) = gained.iter().find(|(ability, rows)| {
            let held = || held.iter().filter_map(|abilities| abilities.get(ability));
            !held().any(|held| rows.implies(held)) && !rows.implies(&Formula::any(held().cloned()))
        })?;
        Some(ability.describe(model))
    }

    fn feature(&self, covers: &[&Holder]) -> Option<String> {
        let after = &self.after.shape;
        // `core_admin` stands for these without holding them.
        let mut administered = BTreeSet::new();
        for resource in Resource::ALL {
            for action in Action::ALL {
                let feature = format!("{resource}.{action}");
                if covers.iter().any(|holder| administers(&holder.shape, *action, *resource)) {
                    administered.insert(feature);
                } else if administers(after, *action, *resource) {
                    return Some(format!("the feature `{feature}`"));
                }
            }
        }
        // An entry that names a resource hides the `*` entry there, so each name is a case.
        let shapes = covers.iter().map(|holder| &holder.shape).chain([after]);
        let named = shapes.flat_map(Shape::held).flat_map(|group| group.rights.keys());
        let places: BTreeSet<_> = named.map(|name| Some(name.as_str())).chain([None]).collect();
        let stated = after.held().flat_map(|group| {
            let entries = group.rights.values().map(|entry| &entry.features);
            entries.chain([&group.features]).flat_map(|features| &features.0)
        });
        let is_gained = |feature: &&String| {
            places.iter().any(|place| {
                has_feature(after, feature, *place)
                    && !covers.iter().any(|holder| has_feature(&holder.shape, feature, *place))
            })
        };
        let gained = stated.filter(|feature| !administered.contains(*feature)).find(is_gained)?;
        Some(format!("the feature `{gained}`"))
    }
}
