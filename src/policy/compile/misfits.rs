//! Closes the tables whose protection no longer fits the schema.
//!
//! A group's entries close their tables to that group alone, as they are compiled.

use std::collections::BTreeSet;

use super::catalog::Catalog;
use super::models::Models;
use super::resources::Resources;
use super::tables::Tables;
use crate::policy::compiled::ClosedTo;
use crate::policy::report::Report;
use crate::policy::{FieldLock, Record, RecordRule};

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

/// Closes each new table that may be a narrowed one, renamed, whose name another has taken. It opens
/// once a record names it.
pub(super) fn close_twins(models: &mut Models, all: &Catalog<'_>, resources: &Resources) {
    let (tables, renames) = (&resources.tables, resources.tables.schema.history.tables());
    if renames.old_names().next().is_none() {
        return;
    }
    let ids = |name: &String| tables.matching(name).iter().map(|table| table.id);
    let entries = all.groups.iter().flat_map(|(_, group)| group.access_rights.iter().flatten());
    let mut narrowed: BTreeSet<_> =
        entries.filter_map(|(name, _)| Some(resources.find(name)?.table.id)).collect();
    narrowed.extend(all.models.iter().flat_map(|(_, it)| ids(&it.model)));
    narrowed.extend(all.rules.iter().flat_map(|(_, it)| ids(&it.model)));
    narrowed.extend(all.locks.iter().flat_map(|(_, it)| ids(&it.model)));
    let granted: BTreeSet<_> = all.access.iter().flat_map(|(_, it)| ids(&it.model)).collect();

    let origins = renames.old_names().filter(|name| ids(name).any(|id| narrowed.contains(&id)));
    for id in origins.flat_map(|name| renames.of(name)).flat_map(ids) {
        let twin =
            models.get_mut(&id).filter(|_| !narrowed.contains(&id) && !granted.contains(&id));
        twin.into_iter().for_each(|model| model.closed = model.closed.max(ClosedTo::Callers));
    }
}
