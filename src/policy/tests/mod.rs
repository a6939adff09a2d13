mod diagnostics;
mod files;
mod grants;
mod limits;
mod models;
mod records;
mod tenancy;
mod users;

use std::sync::Arc;

use super::compiled::{Model, Name};
use super::{Loaded, Policy, Record, compile};
use crate::Diagnostics;
use crate::schema::{
    Column, ColumnType, Dialect, ForeignKey, OnChange, Schema, Table, TableId, TableKind,
};

/// Each table's columns are `name:type`, or `name>table` for a foreign key. The first is its key.
fn schema_of(tables: &[(&str, &str)]) -> Arc<Schema> {
    let column = |spec: &str| {
        let (name, native) = spec.split_once(':').unwrap_or((spec, "integer"));
        let ty = match native {
            "text" => ColumnType::Text,
            "boolean" => ColumnType::Boolean,
            "uuid" => ColumnType::Uuid,
            "date" => ColumnType::Date,
            _ => ColumnType::Integer,
        };
        let name = name.split('>').next().unwrap().to_owned();
        Arc::new(Column { nullable: name != "id", ..Column::new(&name, ty, native) })
    };
    let foreign_key = |spec: &str| {
        let (_, parent) = spec.split_once('>')?;
        Some(ForeignKey {
            parent: TableId(tables.iter().position(|(name, _)| *name == parent).unwrap()),
            columns: vec![(column(spec), column("id"))],
            on_delete: OnChange::Nothing,
            on_update: OnChange::Nothing,
            in_database: true,
        })
    };
    let tables = tables.iter().enumerate().map(|(id, (name, columns))| {
        Arc::new(Table {
            id: TableId(id),
            namespace: None,
            name: (*name).to_owned(),
            kind: TableKind::Table,
            columns: columns.split(' ').map(column).collect(),
            key: columns.split(' ').take(1).map(column).collect(),
            foreign_keys: columns.split(' ').filter_map(foreign_key).collect(),
            indexes: Vec::new(),
            traits: Default::default(),
        })
    });
    Arc::new(Schema::new(Dialect::Sqlite, "main".to_owned(), Default::default(), tables.collect()))
}

fn schema() -> Arc<Schema> {
    schema_of(&[
        ("project", "id name:text"),
        ("task", "id project_id>project owner_id status:text done:boolean due:date"),
        ("task_note", "id task_id>task body:text"),
        ("paper", "id:uuid title:text"),
        ("day", "on:date"),
    ])
}

fn try_load(yaml: &str) -> Result<Loaded, Diagnostics> {
    compile(&Policy::from_yaml_lenient(yaml), &schema())
}

/// Also checks that what the store would keep reads back, and compiles to itself.
#[track_caller]
fn load(yaml: &str) -> Loaded {
    let loaded = try_load(yaml).unwrap();
    let stored = serde_json::to_string(&loaded.records).unwrap();
    let stored: Vec<Record> = serde_json::from_str(&stored).unwrap();
    assert_eq!(compile(&stored.into_iter().collect(), &schema()).unwrap().records, loaded.records);
    loaded
}

#[track_caller]
fn errors(yaml: &str) -> Vec<String> {
    try_load(yaml).unwrap_err().iter().map(|each| each.message().to_owned()).collect()
}

#[track_caller]
fn records(yaml: &str) -> Vec<Record> {
    Policy::from_yaml(yaml).unwrap().records().cloned().collect()
}

fn model<'l>(loaded: &'l Loaded, table: &str) -> &'l Model {
    loaded.shared.models.values().find(|model| model.table.name == table).unwrap()
}

fn keys<'n>(names: impl IntoIterator<Item = &'n Name>) -> Vec<String> {
    names.into_iter().map(Name::key).collect()
}
