//! Closes the tables whose protection no longer fits the schema.
//!
//! A group's entries close their tables to that group alone, as they are compiled.

use super::models::Models;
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
