//! Closes the tables whose protection no longer fits the schema.
//!
//! A group's entries close their tables to that group alone, as they are compiled.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::catalog::Catalog;
use super::models::Models;
use super::resources::{EVERY, Resources};
use super::tables::Tables;
use crate::policy::compiled::{ClosedTo, Group};
use crate::policy::report::Report;
use crate::policy::{FieldLock, FieldRule, Record, RecordRule, Relation};
use crate::schema::TableId;

pub(super) fn close(models: &mut Models, tables: &Tables, report: &Report) {
    for (record, _) in &report.misfits {
        let (name, resource, closure) = match record {
            Record::Model(model) => {
                let binds_elevation = model.license.is_some()
                    || !model.field_licenses.is_empty()
                    || model.taggable
                    || model.shareable
                    || model.project_field.is_some();
                let closure = if binds_elevation { ClosedTo::All } else { ClosedTo::Callers };
                (&model.model, model.resource.as_ref(), closure)
            }
            Record::RecordRule(RecordRule { model, .. })
            | Record::Relation(Relation { model, .. })
            | Record::FieldRule(FieldRule { model, .. })
            | Record::FieldLock(FieldLock { model, .. }) => (model, None, ClosedTo::Callers),
            _ => continue,
        };
        let meant = tables.matching(name).iter().chain(tables.successors(name).unwrap_or_default());
        let meant: Vec<_> = meant.map(|table| table.id).collect();
        // A new table whose name is this one's resource would be granted in its place.
        let concerned = models
            .values_mut()
            .filter(|it| meant.contains(&it.table.id) || Some(&it.resource) == resource);
        concerned.for_each(|model| model.closed = model.closed.max(closure));
    }
}

/// The tables that the records of one layer speak of.
#[derive(Default)]
pub(super) struct Mentions {
    narrowed: BTreeSet<TableId>,
    named: BTreeSet<TableId>,
}

impl Mentions {
    /// Empty while no table has had another name.
    pub fn of(all: &Catalog<'_>, groups: &[Arc<Group>], resources: &Resources) -> Mentions {
        let (tables, mut found) = (&resources.tables, Mentions::default());
        if tables.schema.history.tables().old_names().next().is_none() {
            return found;
        }
        let ids = |name: &String| tables.matching(name).iter().map(|table| table.id);
        found.narrowed.extend(all.models.iter().flat_map(|(_, it)| ids(&it.model)));
        found.narrowed.extend(all.rules.iter().flat_map(|(_, it)| ids(&it.model)));
        found.narrowed.extend(all.field_rules.iter().flat_map(|(_, it)| ids(&it.model)));
        found.narrowed.extend(all.locks.iter().flat_map(|(_, it)| ids(&it.model)));
        found.named.extend(all.access.iter().flat_map(|(_, it)| ids(&it.model)));
        let with_every_feature = groups.iter().filter(|it| it.features.0.contains(EVERY));
        let with_every_feature: BTreeSet<&str> =
            with_every_feature.map(|it| &*it.name.identifier).collect();
        for (_, group) in &all.groups {
            let entries = || group.access_rights.iter().flatten();
            let features = || group.features.iter().flatten();
            // Beside `*`, any entry can give less than the table would get without it.
            let is_broad = entries().any(|(name, _)| name == EVERY)
                || with_every_feature.contains(&*group.identifier);
            for (name, entry) in entries() {
                let narrows =
                    is_broad || !entry.filters.is_empty() || !entry.attribute_access.is_empty();
                let kind = if narrows { &mut found.narrowed } else { &mut found.named };
                kind.extend(resources.find(name).map(|it| it.table.id));
            }
            let by_feature = features().filter_map(|it| resources.named(it.rsplit_once('.')?.0));
            found.named.extend(by_feature.map(|it| it.table.id));
        }
        found.named.extend(&found.narrowed);
        found
    }

    /// The new tables that may each be a narrowed one, renamed, whose name another has taken, and of
    /// which neither this layer nor the one `below` says anything.
    pub fn twins(&self, below: Option<&Mentions>, tables: &Tables) -> BTreeSet<TableId> {
        let (renames, ids) = (tables.schema.history.tables(), |name: &String| {
            tables.matching(name).iter().map(|it| it.id)
        });
        let origins =
            renames.old_names().filter(|name| ids(name).any(|id| self.narrowed.contains(&id)));
        let is_unnamed =
            |id: &TableId| [Some(self), below].iter().flatten().all(|it| !it.named.contains(id));
        origins.flat_map(|name| renames.of(name)).flat_map(ids).filter(is_unnamed).collect()
    }
}

pub(super) fn close_twins(models: &mut Models, twins: &BTreeSet<TableId>) {
    for model in models.values_mut().filter(|it| twins.contains(&it.table.id)) {
        tracing::warn!(
            table = model.table.label(),
            "a new table may be a renamed one, and is denied until the policy names it"
        );
        model.closed = model.closed.max(ClosedTo::Callers);
    }
}
