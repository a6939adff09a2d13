//! Warnings about what happens to a user who holds two groups.
//!
//! They go by pairs that could be held, and not only by those that are: groups are also assigned
//! at run time, and to users whom the application keeps itself.

use std::collections::{BTreeSet, HashMap};

use super::linter::held;
use super::{Finding, Lint, Linter};
use crate::Op;
use crate::decide::groups::{Said, filtered, reaches_field, tag_limit};
use crate::inspect::grid::some_of;
use crate::policy::compiled::{Compiled, Group, Model, Name, RecordRule, USER_TYPE};
use crate::policy::{Mechanism, Snapshot};
use crate::rule::Condition;
use crate::schema::Column;

/// Which groups can be held together.
pub(super) struct Holders<'a> {
    policy: &'a Compiled,
    /// The groups of each user, implied ones included.
    users: BTreeSet<BTreeSet<&'a Name>>,
}

impl<'a> Holders<'a> {
    /// For the callers for whom `policy` holds.
    pub fn new(snapshot: &'a Snapshot, policy: &'a Compiled) -> Self {
        let users: Vec<_> = match policy.tenant_name() {
            Some(tenant) => snapshot.users_of(Some(tenant)).collect(),
            None => snapshot.users().collect(),
        };
        let users = users.into_iter().map(|user| {
            let view = snapshot.view_of(user.tenant.as_ref());
            let groups = user.assignments.iter().filter_map(|each| view.group(&each.group));
            groups.flat_map(|group| group.names()).collect()
        });
        Holders { policy, users: users.collect() }
    }

    fn can_hold(&self, one: &Group, other: &Group) -> bool {
        if one.name == other.name {
            return false;
        }
        let types: BTreeSet<_> = (held(self.policy, &[one, other]).into_iter())
            .filter(|group| group.category.as_deref() == Some(USER_TYPE))
            .map(|group| &group.name)
            .collect();
        // Assigning one of these unlinks the other, but a file or an implication can give both.
        let rivals = one.exclusive
            && other.exclusive
            && one.category.is_some()
            && one.category == other.category;
        types.len() <= 1
            && (!rivals
                || one.implied.contains(&other.name)
                || other.implied.contains(&one.name)
                || self
                    .users
                    .iter()
                    .any(|held| held.contains(&one.name) && held.contains(&other.name)))
    }
}

/// All that some groups say about one table.
struct Holding<'a> {
    model: &'a Model,
    said: Vec<Said<'a>>,
    rules: Vec<&'a RecordRule>,
}

/// A kind of row, and of field in it, that groups can tell from others.
#[derive(Clone, Copy)]
struct Sample<'a> {
    /// The only filter that it meets, the only tag that it has, and the only rule that it meets.
    filter: Option<&'a Condition>,
    tag: Option<&'a Name>,
    rule: Option<&'a RecordRule>,
    field: Option<&'a Column>,
}

impl<'a> Holding<'a> {
    fn new(policy: &'a Compiled, model: &'a Model, groups: &[&'a Group]) -> Self {
        let table = model.table.id;
        let said = groups.iter().map(|it| Said::new(it, policy.grants(table, it).collect()));
        let rules = policy
            .rules(table)
            .filter(|rule| groups.iter().any(|it| rule.groups.contains(&it.name)));
        Holding { model, said: said.collect(), rules: rules.collect() }
    }

    fn grants(&self, op: Op) -> bool {
        self.said.iter().any(|said| said.grants(op))
    }

    fn has_say(&self) -> bool {
        let tags = |said: &Said<'_>| self.model.taggable && said.group.tag_scopes.is_some();
        !self.rules.is_empty() || self.said.iter().any(|said| !said.grants.is_empty() || tags(said))
    }

    fn rules(&self, op: Op) -> impl Iterator<Item = &&'a RecordRule> {
        self.rules.iter().filter(move |rule| rule.ops.contains(op))
    }

    /// Whether the groups' rules let every row through.
    fn is_unruled(&self, op: Op) -> bool {
        self.rules(op).next().is_none() || self.rules(op).any(|rule| rule.condition.is_true())
    }

    fn allows(&self, op: Op, sample: Sample<'_>) -> bool {
        let said = &self.said;
        let meets = |filter: Condition| Some(unlabelled(&filter)) == sample.filter;
        let is_met = |rule: &&RecordRule| {
            sample.rule.is_some_and(|met| unlabelled(&met.condition) == unlabelled(&rule.condition))
        };
        self.grants(op)
            && (!filtered(said, op) || said.iter().filter_map(Said::filter).any(meets))
            && tag_limit(self.model, said, op)
                .is_none_or(|tags| sample.tag.is_some_and(|tag| tags.contains(tag)))
            && (self.is_unruled(op) || self.rules(op).any(is_met))
            && sample.field.is_none_or(|field| op == Op::Delete || reaches_field(said, field, op))
            && (matches!(op, Op::Read | Op::Create) || self.allows(Op::Read, sample))
    }
}

fn unlabelled(condition: &Condition) -> &Condition {
    match condition {
        Condition::From(_, inner) => unlabelled(inner),
        other => other,
    }
}

pub(super) fn lint<'a>(linter: &mut Linter<'a>, holders: &Holders<'a>, model: &'a Model) {
    let policy = holders.policy;
    let with_say = (policy.groups())
        .map(|group| (&**group, Holding::new(policy, model, &held(policy, &[group]))));
    let with_say: Vec<_> = with_say.filter(|(_, holding)| holding.has_say()).collect();
    narrowing_rules(linter, holders, model, &with_say);
    if !model.mechanisms.contains(&Mechanism::Groups) {
        return;
    }
    for (at, (group, holding)) in with_say.iter().enumerate() {
        let others =
            with_say.iter().enumerate().filter(|(_, (other, _))| holders.can_hold(group, other));
        let others: Vec<_> = others.collect();
        cancellations(linter, policy, model, group, others.iter().map(|(_, (other, _))| *other));
        let mut later = others.iter().filter(|(position, _)| *position > at);
        let widening = later.find_map(|(_, (other, theirs))| {
            let both = Holding::new(policy, model, &held(policy, &[group, other]));
            Some((other, widening(holding, theirs, &both)?))
        });
        if let Some((other, gain)) = widening {
            let names = [group, other].map(|group| &group.name.identifier);
            let message = format!(
                "groups `{}` and `{}` together may {gain}, which neither may alone",
                names[0], names[1]
            );
            let subject = format!("`{}` and `{}` may {gain}", names[0], names[1]);
            let finding = Finding::new(Lint::WideningMerge, subject, message);
            linter.warn(finding.about(&model.table).at(linter.group_place(group)));
        }
    }
}

/// Warns where one of `others` lifts the filters or the tag scopes that `group` states.
fn cancellations<'a>(
    linter: &mut Linter<'a>,
    policy: &'a Compiled,
    model: &'a Model,
    group: &'a Group,
    others: impl Iterator<Item = &'a Group> + Clone,
) {
    let alone = Holding::new(policy, model, &[group]);
    // A group that grants nothing states its limits for whatever others grant.
    let only_limits = !Op::ALL.into_iter().any(|op| alone.grants(op));
    let lifters = |limits: fn(&Holding<'_>, Op) -> bool| {
        let lifts = |other: &&'a Group| {
            let both = Holding::new(policy, model, &[group, other]);
            Op::ALL.into_iter().any(|op| {
                (alone.grants(op) || only_limits && both.grants(op))
                    && limits(&alone, op)
                    && !limits(&both, op)
            })
        };
        some_of(others.clone().filter(lifts).map(|other| &other.name.identifier))
    };
    let (name, table, place) =
        (&group.name.identifier, model.table.label(), linter.group_place(group));
    let finding = |lint, lifters: &str, message| {
        let subject = format!("`{name}` on `{table}`, by {lifters}");
        Finding::new(lint, subject, message).about(&model.table)
    };

    if alone.said.iter().any(|said| said.filter().is_some())
        && let lifters = lifters(|holding, op| filtered(&holding.said, op))
        && !lifters.is_empty()
    {
        let message = format!(
            "the filters of group `{name}` on `{table}` are cancelled for a user who also holds {lifters}"
        );
        let entry = if group.rights.get(&model.resource).is_some() { &model.resource } else { "*" };
        let place = place.as_ref().map(|it| it.at("access_rights").at(entry).at("filters"));
        linter.warn(finding(Lint::CancelledFilter, &lifters, message).at(place));
    }
    if group.tag_scopes.is_some()
        && let lifters =
            lifters(|holding, op| tag_limit(holding.model, &holding.said, op).is_some())
        && !lifters.is_empty()
    {
        let message = format!(
            "the tag scopes of group `{name}` on `{table}` are cancelled for a user who also holds {lifters}"
        );
        let place = place.map(|it| it.at("tag_scopes"));
        linter.warn(finding(Lint::CancelledTagScope, &lifters, message).at(place));
    }
}

/// Something that `both` allows and neither half does, in words.
fn widening(one: &Holding<'_>, other: &Holding<'_>, both: &Holding<'_>) -> Option<String> {
    let model = both.model;
    let filters: Vec<_> =
        both.said.iter().filter_map(|said| Some((said.filter()?, said.group))).collect();
    // Tags that the same groups scope are alike, so one stands for them all.
    let scoped = both
        .said
        .iter()
        .filter(|_| model.taggable)
        .filter_map(|said| said.group.tag_scopes.as_ref());
    let scoping = |tag| scoped.clone().map(|tags| tags.contains(tag)).collect::<Vec<_>>();
    let tags: HashMap<_, _> = scoped.clone().flatten().map(|tag| (scoping(tag), tag)).collect();
    let tags: BTreeSet<_> = tags.into_values().collect();
    let is_stated = |column: &&Column| {
        both.said.iter().flat_map(|it| &it.grants).any(|it| it.fields.contains_key(&column.name))
    };
    let fields = model.table.columns.iter().map(|column| &**column).filter(is_stated);

    for field in or_none(fields) {
        for filter in or_none(filters.iter()) {
            for tag in or_none(tags.iter().copied()) {
                for rule in or_none(both.rules.iter().copied()) {
                    let sample =
                        Sample { filter: filter.map(|it| unlabelled(&it.0)), tag, rule, field };
                    let is_new = |op: &Op| {
                        both.allows(*op, sample)
                            && !one.allows(*op, sample)
                            && !other.allows(*op, sample)
                    };
                    let Some(op) = Op::ALL.into_iter().find(is_new) else { continue };
                    let kinds = [
                        filter.map(|(_, group)| {
                            format!("the filters of `{}`", group.name.identifier)
                        }),
                        tag.map(|tag| format!("the tag `{}`", tag.identifier)),
                        rule.map(|rule| format!("rule `{}`", rule.identifier)),
                    ];
                    let kinds = kinds.into_iter().flatten().collect::<Vec<_>>().join(" and ");
                    let rows = if kinds.is_empty() {
                        "any row".to_owned()
                    } else {
                        format!("rows that match {kinds}")
                    };
                    let field = field.map(|field| format!(".{}", field.name)).unwrap_or_default();
                    return Some(format!("{op} `{}{field}` in {rows}", model.table.label()));
                }
            }
        }
    }
    None
}

fn or_none<T>(items: impl Iterator<Item = T>) -> impl Iterator<Item = Option<T>> {
    std::iter::once(None).chain(items.map(Some))
}

/// Warns of each rule that takes rows from someone who joins its group.
fn narrowing_rules<'a>(
    linter: &mut Linter<'a>,
    holders: &Holders<'a>,
    model: &'a Model,
    with_say: &[(&'a Group, Holding<'a>)],
) {
    for rule in holders.policy.rules(model.table.id) {
        let mut ruled = with_say.iter().filter(|(group, _)| rule.groups.contains(&group.name));
        let loss = ruled.find_map(|(group, holding)| {
            let mut narrowed = rule.ops.iter().filter(|op| !holding.is_unruled(*op));
            narrowed.find_map(|op| {
                if !model.mechanisms.contains(&Mechanism::Groups) {
                    return Some((group, op, "a user".to_owned()));
                }
                let (other, _) = with_say.iter().find(|(other, theirs)| {
                    theirs.grants(op)
                        && theirs.rules(op).next().is_none()
                        && holders.can_hold(group, other)
                })?;
                Some((group, op, format!("a member of `{}`", other.name.identifier)))
            })
        });
        if let Some((group, op, who)) = loss {
            let (name, table) = (&group.name.identifier, model.table.label());
            let message = format!(
                "rule `{}` narrows: {who} who joins `{name}` may {op} fewer rows of `{table}`",
                rule.identifier
            );
            let subject = format!("`{}`, for {who} who joins `{name}`", rule.identifier);
            let place = linter.rule_place(rule).map(|it| it.at("groups"));
            let finding = Finding::new(Lint::NarrowingRule, subject, message);
            linter.warn(finding.about(&model.table).at(place));
        }
    }
}
