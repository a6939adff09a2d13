//! `Model` records: each option against the table and against the other options.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::catalog::{Entry, check_name};
use super::projects::{self, ProjectIds};
use super::tables::{self, Tables};
use crate::Op;
use crate::policy::compiled::{self, ClosedTo, Projects};
use crate::policy::place::Place;
use crate::policy::report::Report;
use crate::policy::{Mechanism, MinimumLevel, Model};
use crate::rule::Relations;
use crate::schema::{Column, ColumnType, OnChange, Scalar, Schema, Table, TableId, links};

pub(super) type Models = HashMap<TableId, compiled::Model>;

/// A model for every table, as yet with no wall.
pub(super) fn compile(
    records: &mut [Entry<'_, Model>],
    tables: &Tables,
    report: &mut Report,
) -> (Models, Option<Projects>) {
    let mut models: Models =
        tables.schema.tables().iter().map(|each| (each.id, plain(each))).collect();
    let (schema, relations) = (&*tables.schema, &tables.relations);
    let mut project_ids = ProjectIds::default();
    let mut renamed = Vec::new();
    for (place, record) in records {
        let Some(table) = tables.resolve(&mut record.model, place, report) else { continue };
        let model = Options { table, schema, relations, place, report }.compile(record);
        if let Some(path) = &model.project {
            project_ids.add(table, path, relations, &place.at("project_field"), report);
        }
        if model.resource != table.label() {
            renamed.push((place.at("resource"), model.resource.clone()));
        }
        models.insert(table.id, model);
    }

    let mut uses = HashMap::<&str, usize>::new();
    models.values().for_each(|model| *uses.entry(&model.resource).or_default() += 1);
    for (place, resource) in renamed {
        if uses.get(resource.as_str()).is_some_and(|uses| *uses > 1) {
            report.error(&place, format!("another model has the resource name `{resource}`"));
        }
    }
    (models, project_ids.finish())
}

fn plain(table: &Arc<Table>) -> compiled::Model {
    compiled::Model {
        table: table.clone(),
        resource: table.label(),
        mechanisms: BTreeSet::from([Mechanism::Groups]),
        tenant_field: None,
        shared_rows: false,
        check_references: false,
        owner_field: None,
        scope_field: None,
        public_field: None,
        public_needs_scope: false,
        taggable: false,
        shareable: false,
        minimum_level: minimum_levels(MinimumLevel::default()),
        project: None,
        document: false,
        personal_info: Vec::new(),
        masks: BTreeMap::new(),
        license: None,
        field_licenses: BTreeMap::new(),
        wall: None,
        closed: ClosedTo::Nobody,
    }
}

fn minimum_levels(levels: MinimumLevel) -> BTreeMap<Op, crate::policy::Level> {
    Op::ALL.into_iter().map(|op| (op, levels.of(op))).collect()
}

/// Checks one record.
struct Options<'a> {
    table: &'a Arc<Table>,
    schema: &'a Schema,
    relations: &'a Relations,
    place: &'a Place<'a>,
    report: &'a mut Report,
}

impl Options<'_> {
    fn compile(mut self, record: &Model) -> compiled::Model {
        let mechanisms = record.access.as_deref().unwrap_or(&[Mechanism::Groups]);
        self.check_combination(record, mechanisms);
        self.check_names(record);
        let project = record.project_field.as_ref().and_then(|path| {
            let place = self.place.at("project_field");
            projects::path(path, self.table, self.schema, self.relations, &place, self.report)
        });
        compiled::Model {
            resource: record.resource.clone().unwrap_or_else(|| self.table.label()),
            mechanisms: mechanisms.iter().copied().collect(),
            tenant_field: self.id_column("tenant_field", record.tenant_field.as_deref()),
            shared_rows: record.shared_rows,
            check_references: record.check_references,
            owner_field: self.id_column("owner_field", record.owner_field.as_deref()),
            scope_field: self.id_column("scope_field", record.scope_field.as_deref()),
            public_field: self.typed_column(
                "public_field",
                record.public_field.as_deref(),
                "a boolean",
                |ty| matches!(ty, ColumnType::Boolean | ColumnType::Integer | ColumnType::Untyped),
            ),
            public_needs_scope: record.public_needs_scope,
            taggable: record.taggable && self.check_linkable("taggable"),
            shareable: record.shareable && self.check_linkable("shareable"),
            minimum_level: minimum_levels(record.minimum_level),
            project,
            document: record.document,
            personal_info: self.personal_info(record),
            masks: self.masks(record),
            license: record.license.clone(),
            field_licenses: self.field_licenses(record),
            ..plain(self.table)
        }
    }

    /// An option that is ignored would leave its author thinking that it protects something.
    fn check_combination(&mut self, record: &Model, mechanisms: &[Mechanism]) {
        if mechanisms.is_empty() {
            let hint = "list any of `groups`, `levels` and `projects`";
            return self.report.hinted(&self.place.at("access"), "`access` cannot be empty", hint);
        }
        let needs = [
            ("taggable", record.taggable, Mechanism::Groups),
            ("public_field", record.public_field.is_some(), Mechanism::Levels),
            ("shareable", record.shareable, Mechanism::Levels),
            ("minimum_level", record.minimum_level != MinimumLevel::default(), Mechanism::Levels),
            ("project_field", record.project_field.is_some(), Mechanism::Projects),
            ("document", record.document, Mechanism::Projects),
            ("personal_info", !record.personal_info.is_empty(), Mechanism::Projects),
        ];
        for (option, stated, mechanism) in needs {
            if stated && !mechanisms.contains(&mechanism) {
                let message =
                    format!("`{option}` has no effect without the `{mechanism}` mechanism");
                let hint = format!("add `{mechanism}` to `access`");
                self.report.hinted(&self.place.key(option), message, hint);
            }
        }
        if record.public_needs_scope && record.public_field.is_none() {
            let message = "`public_needs_scope` has no effect without a `public_field`";
            self.report.error(&self.place.key("public_needs_scope"), message);
        }
        if record.shared_rows && record.tenant_field.is_none() {
            let message = "`shared_rows` has no effect without a `tenant_field`";
            self.report.error(&self.place.key("shared_rows"), message);
        }
        let is_tenant =
            |(own, _): &(Arc<Column>, _)| record.tenant_field.as_ref() == Some(&own.name);
        let heirs = self.schema.heirs(self.table.id).iter().filter_map(|id| self.schema.table(*id));
        let keys = heirs.chain([self.table]).flat_map(|table| &table.foreign_keys);
        let mut keys = keys.filter(|key| key.columns.iter().any(is_tenant));
        if record.shared_rows
            && keys.any(|key| [key.on_delete, key.on_update].contains(&OnChange::Reset))
        {
            let message =
                "a foreign key resets the tenant's column, which would share the tenant's rows";
            let hint = "give the key `CASCADE` or `RESTRICT`";
            self.report.hinted(&self.place.key("shared_rows"), message, hint);
        }
        if mechanisms.contains(&Mechanism::Projects) && record.project_field.is_none() {
            let message = "the `projects` mechanism needs a `project_field`";
            self.report.error(&self.place.at("access"), message);
        }
    }

    fn check_names(&mut self, record: &Model) {
        for (option, name) in [("resource", &record.resource), ("license", &record.license)] {
            name.iter().for_each(|name| check_name(name, &self.place.at(option), self.report));
        }
        if record.resource.as_deref() == Some("*") {
            self.report.error(&self.place.at("resource"), "a resource cannot be named `*`");
        }
        for (lint, _) in record.accept.iter().filter(|(_, reason)| reason.trim().is_empty()) {
            let (place, hint) =
                (self.place.at("accept"), "say why the warning does not matter here");
            self.report.hinted(&place.key(lint.as_str()), format!("`{lint}` needs a reason"), hint);
        }
    }

    fn check_linkable(&mut self, option: &'static str) -> bool {
        let key = self.table.single_key();
        let linkable =
            key.and_then(|key| links::key_column(&key.ty, self.schema.dialect)).is_some();
        if !linkable {
            let message = format!(
                "`{option}` needs `{}` to have a key of one integer, UUID or text column",
                self.table.label()
            );
            self.report.error(&self.place.key(option), message);
        }
        linkable
    }

    fn id_column(&mut self, option: &'static str, name: Option<&str>) -> Option<Arc<Column>> {
        self.typed_column(option, name, "an integer, UUID or text", |ty| {
            use ColumnType::{Decimal, Enum, Integer, Text, Untyped, Uuid};
            matches!(ty, Integer | Uuid | Untyped | Text | Decimal | Enum(_))
        })
    }

    fn typed_column(
        &mut self,
        option: &'static str,
        name: Option<&str>,
        wanted: &str,
        fits: fn(&ColumnType) -> bool,
    ) -> Option<Arc<Column>> {
        let place = self.place.at(option);
        let column = tables::column(self.table, name?, &place, self.report)?;
        if !fits(&column.ty) {
            let Column { name, native, .. } = &*column;
            let message = format!("`{option}` needs {wanted} column, but `{name}` is `{native}`");
            self.report.error(&place, message);
        }
        Some(column)
    }

    fn hideable(&mut self, name: &str, place: &Place<'_>) -> Option<Arc<Column>> {
        tables::column(self.table, name, place, self.report)
            .filter(|_| tables::check_hideable(self.table, name, place, self.report))
    }

    fn personal_info(&mut self, record: &Model) -> Vec<Arc<Column>> {
        let mut columns: Vec<_> = (self.place.each("personal_info", &record.personal_info))
            .filter_map(|(place, name)| self.hideable(name, &place))
            .collect();
        columns.extend(record.personal_info.iter().flat_map(|name| self.successors(name)).cloned());
        columns
    }

    /// The columns that may once have had this name, and so are hidden like it.
    fn successors(&self, name: &str) -> impl Iterator<Item = &Arc<Column>> {
        let names = self.schema.history.columns(self.table).of(name);
        names.filter_map(|it| self.table.column(it)).filter(|it| !self.table.key.contains(it))
    }

    fn masks(&mut self, record: &Model) -> BTreeMap<String, Scalar> {
        let place = self.place.at("masks");
        let mut masks = BTreeMap::new();
        for (name, value) in &record.masks {
            let Some(column) = self.hideable(name, &place.key(name)) else { continue };
            match Scalar::from_json(&tables::for_column(value, &column), &column.ty) {
                Some(mask) => drop(masks.insert(name.clone(), mask)),
                // NULL is what stands in where there is no mask.
                None if value.is_null() && column.nullable => {}
                None => {
                    let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                    let message =
                        format!("`{value}` does not fit `{name}`, which is `{}`", column.native);
                    self.report.error(&place.at(name), message);
                }
            }
        }
        masks
    }

    fn field_licenses(&mut self, record: &Model) -> BTreeMap<String, String> {
        let place = self.place.at("field_licenses");
        for (name, license) in &record.field_licenses {
            self.hideable(name, &place.key(name));
            check_name(license, &place.at(name), self.report);
        }
        let mut licenses = record.field_licenses.clone();
        for (name, license) in &record.field_licenses {
            for column in self.successors(name) {
                licenses.entry(column.name.clone()).or_insert_with(|| license.clone());
            }
        }
        licenses
    }
}
