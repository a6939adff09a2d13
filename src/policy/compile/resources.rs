//! The names that `access_rights` and features give to tables, and the features that exist.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::catalog::Catalog;
use super::models::Models;
use super::tables::Tables;
use crate::Op;
use crate::policy::Kind;
use crate::policy::compiled::Features;
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::schema::Table;

/// Stands for every resource, and for every feature.
pub(super) const EVERY: &str = "*";

/// The resources of the administration API.
pub(crate) const ADMINISTRATION: [&str; 9] = [
    "access_groups",
    "access_group_templates",
    "model_access",
    "record_rules",
    "field_locks",
    "tags",
    "users",
    "tenants",
    "audit",
];

/// The features that every resource has, as `<resource>.<action>`, and what each grants.
pub(crate) const ACTIONS: [(&str, Op); 5] = [
    ("list", Op::Read),
    ("view", Op::Read),
    ("create", Op::Create),
    ("update", Op::Update),
    ("delete", Op::Delete),
];

/// A table and its resource name.
pub(super) struct Resource {
    pub name: String,
    pub table: Arc<Table>,
}

pub(super) struct Resources {
    /// In the order of the schema's tables.
    pub all: Vec<Resource>,
    pub tables: Arc<Tables>,
    by_name: HashMap<String, usize>,
    /// The `model` of each record that gives a resource its name, whether or not there is such a table.
    models: HashMap<String, String>,
    /// Each declared feature, and those that it depends on.
    declared: HashMap<String, Vec<String>>,
}

impl Resources {
    pub fn new(
        models: &Models,
        tables: &Arc<Tables>,
        records: &Catalog<'_>,
        report: &mut Report,
    ) -> Self {
        let features = &records.features;
        let all: Vec<_> = (tables.schema.tables().iter())
            .filter_map(|table| models.get(&table.id))
            .map(|model| Resource { name: model.resource.clone(), table: model.table.clone() })
            .collect();
        let by_name = all.iter().enumerate().map(|(at, each)| (each.name.clone(), at)).collect();
        let declared = features
            .iter()
            .map(|(_, each)| (each.identifier.clone(), each.depends_on.clone()))
            .collect();
        let named = records.models.iter().map(|(_, it)| (it.resource.clone(), it.model.clone()));
        let models = named.filter_map(|(resource, model)| Some((resource?, model))).collect();
        let resources = Resources { all, tables: tables.clone(), by_name, models, declared };
        for (place, feature) in features {
            if feature.identifier == EVERY {
                report.error(&place.at("identifier"), "a feature cannot be named `*`");
            }
            resources.check_features(&feature.depends_on, "depends_on", place, report);
        }
        resources
    }

    /// By its resource name alone.
    pub fn named(&self, name: &str) -> Option<&Resource> {
        self.all.get(*self.by_name.get(name)?)
    }

    /// By its resource name, else by its table's name or PascalCase.
    pub fn find(&self, name: &str) -> Option<&Resource> {
        self.named(name).or_else(|| match self.tables.matching(name) {
            [table] => self.all.get(table.id.0),
            _ => None,
        })
    }

    /// [`Tables::successors`], of what a resource's name stood for.
    pub fn successors(&self, name: &str) -> Option<Vec<&Arc<Table>>> {
        self.tables.successors(self.models.get(name).map_or(name, String::as_str))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|each| each.name.as_str()).chain(ADMINISTRATION)
    }

    pub fn is_administration(name: &str) -> bool {
        ADMINISTRATION.contains(&name)
    }

    /// The features under a record's `features` key, with all that they depend on.
    pub fn features(&self, stated: &[String], owner: &Place<'_>, report: &mut Report) -> Features {
        self.check_features(stated, "features", owner, report);
        let mut held = BTreeSet::new();
        let mut pending: Vec<_> = stated.iter().collect();
        while let Some(feature) = pending.pop() {
            if held.insert(feature.clone()) {
                pending.extend(self.declared.get(feature).into_iter().flatten());
            }
        }
        Features(held)
    }

    fn check_features(
        &self,
        features: &[String],
        key: &str,
        owner: &Place<'_>,
        report: &mut Report,
    ) {
        if self.declared.is_empty() {
            return;
        }
        for (place, feature) in owner.each(key, features).filter(|(_, each)| !self.exists(each)) {
            let wanted = if report.is_full() { 0 } else { usize::MAX };
            let standard: Vec<_> = (self.names().take(wanted))
                .flat_map(|resource| ACTIONS.map(|(action, _)| format!("{resource}.{action}")))
                .collect();
            let known = self.declared.keys().chain(&standard).map(String::as_str);
            report.dangling(&place, Kind::Feature, feature, known);
        }
    }

    fn exists(&self, feature: &str) -> bool {
        let is_standard = feature.rsplit_once('.').is_some_and(|(resource, action)| {
            ACTIONS.iter().any(|(name, _)| *name == action)
                && (self.named(resource).is_some() || Resources::is_administration(resource))
        });
        feature == EVERY || is_standard || self.declared.contains_key(feature)
    }
}
