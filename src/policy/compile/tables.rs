//! Finds tables and columns by the names that records give them.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::Value as Json;

use super::ADMINISTRATION;
use crate::base::hint::did_you_mean;
use crate::policy::load::boolean;
use crate::policy::place::{Fault, Place};
use crate::policy::report::Report;
use crate::rule::{Relations, World};
use crate::schema::{Column, ColumnType, Schema, Table};

pub(super) struct Tables {
    pub schema: Arc<Schema>,
    pub relations: Relations,
    by_label: HashMap<String, Arc<Table>>,
    by_pascal_case: HashMap<String, Vec<Arc<Table>>>,
}

impl Tables {
    pub fn new(schema: &Arc<Schema>) -> Self {
        let mut by_pascal_case = HashMap::<_, Vec<_>>::new();
        for table in schema.tables() {
            let namespace = table.namespace.iter().map(|namespace| format!("{namespace}."));
            let name = namespace.chain([pascal_case(&table.name)]).collect::<String>();
            by_pascal_case.entry(name).or_default().push(table.clone());
        }
        let mut by_label: HashMap<_, _> =
            schema.tables().iter().map(|table| (table.label(), table.clone())).collect();
        // A table further along the search path answers to its bare name, as it does in SQL.
        for table in schema.tables().iter().filter(|table| table.namespace.is_some()) {
            if schema.find(None, &table.name) == Some(table)
                && !ADMINISTRATION.contains(&&*table.name)
            {
                by_label.entry(table.name.clone()).or_insert_with(|| table.clone());
                by_pascal_case
                    .entry(pascal_case(&table.name))
                    .or_insert_with(|| vec![table.clone()]);
            }
        }
        Tables {
            schema: schema.clone(),
            relations: Relations::new(schema),
            by_label,
            by_pascal_case,
        }
    }

    /// The tables that `name` could mean: `a_b` and `a__b` have one PascalCase.
    pub fn matching(&self, name: &str) -> &[Arc<Table>] {
        match self.by_label.get(name) {
            Some(table) => std::slice::from_ref(table),
            None => self.by_pascal_case.get(name).map_or(&[], Vec::as_slice),
        }
    }

    /// The tables that one of this name may have become. `None` unless such a table has gone while
    /// the guard was running.
    pub fn successors(&self, name: &str) -> Option<Vec<&Arc<Table>>> {
        let renames = self.schema.history.tables();
        let answers = |label: &&String| {
            let bare = label.rsplit('.').next().unwrap_or(label);
            let namespace = label.strip_suffix(bare).unwrap_or_default();
            let name = name.strip_prefix(namespace).unwrap_or(name);
            name == bare || name == pascal_case(bare)
        };
        let gone = renames.old_names().filter(answers).filter(|_| self.matching(name).is_empty());
        let gone: Vec<_> = gone.collect();
        let labels = gone.iter().flat_map(|label| renames.of(label));
        (!gone.is_empty()).then(|| labels.filter_map(|label| self.by_label.get(label)).collect())
    }

    /// The table that a record's `model` names. `model` becomes the table's own name.
    pub fn resolve(
        &self,
        model: &mut String,
        record: &Place<'_>,
        report: &mut Report,
    ) -> Option<&Arc<Table>> {
        if let [table] = self.matching(model) {
            *model = table.label();
            return Some(table);
        }
        report.fault(Fault::Own, record, || {
            let (message, hint) = self.mismatch("model", model);
            record.at("model").error(message).with_hint(hint)
        });
        None
    }

    /// Why `name` is not one table's, and a hint.
    fn mismatch(&self, noun: &str, name: &str) -> (String, Option<String>) {
        if let [one, other, ..] = self.matching(name) {
            let message = format!("`{name}` could be `{}` or `{}`", one.label(), other.label());
            return (message, Some("use the table's own name".to_owned()));
        }
        let hint = match name.starts_with(char::is_uppercase) {
            true => did_you_mean(name, self.by_pascal_case.keys().map(String::as_str)),
            false => did_you_mean(name, self.by_label.keys().map(String::as_str)),
        };
        (format!("unknown {noun} `{name}`"), hint)
    }
}

impl World for Tables {
    fn relations(&self) -> &Relations {
        &self.relations
    }

    fn table(&self, name: &str) -> Result<&Arc<Table>, (String, Option<String>)> {
        match self.matching(name) {
            [table] => Ok(table),
            // An entity may name the default schema too.
            _ => (name.split_once('.'))
                .and_then(|(namespace, name)| self.schema.find(Some(namespace), name))
                .ok_or_else(|| self.mismatch("table", name)),
        }
    }
}

/// The table that `name` means as a record's `model`. The error is a message with its hint.
pub(crate) fn find_table<'s>(
    schema: &'s Arc<Schema>,
    name: &str,
) -> Result<&'s Arc<Table>, String> {
    let tables = Tables::new(schema);
    if let [table] = tables.matching(name)
        && let Some(table) = schema.table(table.id)
    {
        return Ok(table);
    }
    let (message, hint) = tables.mismatch("table", name);
    Err(hint.iter().fold(message, |message, hint| format!("{message}: {hint}")))
}

fn pascal_case(name: &str) -> String {
    let capitalize = |word: &str| {
        let mut chars = word.chars();
        chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect::<String>()
    };
    name.split('_').map(capitalize).collect()
}

pub(super) fn column_names(table: &Table) -> impl Iterator<Item = &str> {
    table.columns.iter().map(|column| column.name.as_str())
}

pub(super) fn column(
    table: &Table,
    name: &str,
    place: &Place<'_>,
    report: &mut Report,
) -> Option<Arc<Column>> {
    let found = table.column(name).cloned();
    if found.is_none() {
        report.unknown(place, "column", name, column_names(table));
    }
    found
}

/// Whether a column can be hidden. Rows are told apart by their key, so it has no stand-in.
pub(super) fn check_hideable(
    table: &Table,
    name: &str,
    place: &Place<'_>,
    report: &mut Report,
) -> bool {
    let is_key = table.key.iter().any(|column| column.name == name);
    if is_key {
        report.error(
            place,
            format!("`{name}` cannot be hidden: it is in the key of `{}`", table.label()),
        );
    }
    !is_key
}

/// `yes` and `no` stay text in a record, because only the column says whether they are booleans.
pub(crate) fn for_column(value: &Json, column: &Column) -> Json {
    let holds_flags =
        matches!(column.ty, ColumnType::Boolean | ColumnType::Integer | ColumnType::Untyped);
    value
        .as_str()
        .filter(|_| holds_flags)
        .and_then(boolean)
        .map_or_else(|| value.clone(), Json::Bool)
}
