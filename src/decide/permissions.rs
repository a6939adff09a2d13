//! What a caller can be told about their own rights.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Decider, Standing, groups};
use crate::policy::compiled::{Group, Model};
use crate::policy::{FieldAccess, Level, Mechanism};
use crate::{Id, Op, Ops};

/// A caller's resolved groups, features and merged rights, as they were when it was taken.
///
/// It is for menus, forms and a front end's "who am I" call. Statements are decided afresh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Permissions {
    user: Option<Id>,
    level: Level,
    /// Identifier to name.
    groups: BTreeMap<String, String>,
    features: BTreeSet<String>,
    model_access: BTreeMap<String, Ops>,
    access_rights: BTreeMap<String, MergedRights>,
}

/// What a caller's groups add up to on one resource.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MergedRights {
    /// The operations that are granted. Walls and rules may still leave them no row.
    pub operations: Ops,
    /// The fields on which access is less than `operations` would suggest.
    pub attribute_access: BTreeMap<String, FieldAccess>,
    /// The groups' filters, of which a row must meet one to be read. Empty where none applies.
    pub filters: Vec<BTreeMap<String, Vec<serde_json::Value>>>,
    /// The features that are held on this resource only.
    pub features: BTreeSet<String>,
}

impl Permissions {
    /// The user's id, or `None` for an anonymous visitor.
    pub fn user(&self) -> Option<&Id> {
        self.user.as_ref()
    }

    /// The caller's level. It is [`Level::Blocked`] for anyone who is denied everything.
    pub fn level(&self) -> Level {
        self.level
    }

    /// Whether the caller holds the group with this identifier, directly or by implication.
    pub fn has_group(&self, identifier: &str) -> bool {
        self.groups.contains_key(identifier)
    }

    /// The identifiers of the caller's groups, sorted.
    pub fn groups(&self) -> impl Iterator<Item = &str> {
        self.groups.keys().map(String::as_str)
    }

    /// The names of the caller's groups, in the order of [`groups`](Self::groups).
    pub fn group_names(&self) -> impl Iterator<Item = &str> {
        self.groups.values().map(String::as_str)
    }

    /// Whether to show a menu or view element that is limited to these groups: the caller holds
    /// one of them or is a superuser, or the list is empty. A blocked caller is shown nothing.
    pub fn visible_to(&self, groups: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
        let mut groups = groups.into_iter().peekable();
        match self.level {
            Level::Blocked => false,
            Level::Superuser => true,
            _ => groups.peek().is_none() || groups.any(|group| self.has_group(group.as_ref())),
        }
    }

    /// Whether the caller holds a feature everywhere.
    pub fn has_feature(&self, feature: &str) -> bool {
        holds(&self.features, feature)
    }

    /// Whether the caller holds a feature everywhere or on this resource.
    pub fn has_feature_on(&self, feature: &str, resource: &str) -> bool {
        let rights = self.access_rights(resource);
        self.has_feature(feature) || rights.is_some_and(|rights| holds(&rights.features, feature))
    }

    /// The operations that are granted, for each table that has any.
    pub fn model_access(&self) -> &BTreeMap<String, Ops> {
        &self.model_access
    }

    /// The merged rights on a resource, or `None` where the caller has none.
    pub fn access_rights(&self, resource: &str) -> Option<&MergedRights> {
        let rights = self.access_rights.get(resource).or_else(|| self.access_rights.get("*"))?;
        (!rights.operations.is_empty() || !rights.features.is_empty()).then_some(rights)
    }
}

fn holds(features: &BTreeSet<String>, feature: &str) -> bool {
    features.contains(feature) || features.contains("*")
}

impl Decider<'_> {
    pub fn permissions(&self, user: Option<Id>) -> Permissions {
        let policy = self.policy();
        let groups: Vec<&Group> = self.shape.held().collect();
        let mut features: BTreeSet<_> =
            groups.iter().flat_map(|group| group.features.0.clone()).collect();
        features.extend((self.shape.level == Level::Superuser).then(|| "*".to_owned()));

        let named = groups.iter().flat_map(|group| group.rights.keys());
        let mut access_rights: BTreeMap<_, _> =
            named.map(|resource| (resource.clone(), stated(&groups, resource))).collect();
        let mut model_access = BTreeMap::new();
        for model in policy.models.values() {
            let rights = self.on_table(model, &groups);
            if !rights.operations.is_empty() {
                model_access.insert(model.table.label(), rights.operations);
            }
            // An empty entry is kept only to stop the lookup from falling through to `*`.
            let shadows =
                access_rights.contains_key("*") || access_rights.contains_key(&model.resource);
            if shadows || !rights.operations.is_empty() {
                access_rights.insert(model.resource.clone(), rights);
            }
        }
        Permissions {
            user,
            level: self.shape.level,
            groups: groups
                .iter()
                .filter(|group| policy.answers_to_its_name(group))
                .map(|group| (group.name.identifier.clone(), group.title.clone()))
                .collect(),
            features,
            model_access,
            access_rights,
        }
    }

    fn on_table(&self, model: &Model, held: &[&Group]) -> MergedRights {
        let table = &model.table;
        let operations: Ops =
            Op::ALL.into_iter().filter(|op| self.permitted(table, *op).is_ok()).collect();
        let mut rights = MergedRights { operations, ..stated(held, &model.resource) };
        if operations.is_empty() {
            return MergedRights { features: rights.features, ..MergedRights::default() };
        }
        for column in &table.columns {
            let lacks = |op| operations.contains(op) && !self.reaches(model, column, op);
            if [Op::Read, Op::Create, Op::Update].into_iter().any(lacks) {
                let readable = operations.contains(Op::Read) && !lacks(Op::Read);
                let access = if readable { FieldAccess::Read } else { FieldAccess::None };
                rights.attribute_access.insert(column.name.clone(), access);
            }
        }
        let by_groups = self.standing(model) == Standing::Ordinary
            && model.mechanisms.contains(&Mechanism::Groups);
        if !by_groups || !groups::filtered(&self.said(model), Op::Read) {
            rights.filters.clear();
        }
        rights
    }
}

/// The union of the groups' entries for a resource, each falling back on its `*` entry.
fn stated(groups: &[&Group], resource: &str) -> MergedRights {
    let mut merged = MergedRights::default();
    for entry in
        groups.iter().filter_map(|group| group.rights.get(resource).or(group.rights.get("*")))
    {
        merged.operations = merged.operations | entry.methods;
        merged.features.extend(entry.features.0.iter().cloned());
        merged.filters.extend((!entry.filters.is_empty()).then(|| entry.filters.clone()));
    }
    merged
}
