//! Reads a scenario, and checks all of it before anything is run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value as Json;

use crate::base::hint::did_you_mean;
use crate::inspect::grid::quoted;
use crate::inspect::rows::{Key, spelt};
use crate::policy::compiled::RowFact;
use crate::policy::{Document, Kind, Policy, Snapshot, extend, find_table, for_column};
use crate::schema::{Column, ColumnType, Scalar, Schema, Table};
use crate::{Diagnostics, Id, Op, Principal};

type Result<T> = std::result::Result<T, Diagnostics>;

pub(super) struct Scenario {
    /// The policy, with the scenario's users.
    pub snapshot: Arc<Snapshot>,
    pub facts: Vec<RowFact>,
    pub rows: Vec<Row>,
    pub cases: Vec<Case>,
}

pub(super) struct Row {
    pub written: Document,
    pub table: Arc<Table>,
    /// Each value as text. `None` is NULL.
    pub values: Vec<(Arc<Column>, Option<String>)>,
}

pub(super) struct Case {
    pub written: Document,
    pub name: String,
    pub principal: Principal,
    pub question: Question,
}

pub(super) enum Question {
    Table {
        table: Arc<Table>,
        /// The scenario's own rows in the table, if it has any. The others are then passed over.
        among: Option<BTreeSet<Key>>,
        expected: Vec<(Op, Reached)>,
    },
    Statement {
        sql: String,
        tags: Vec<String>,
        expected: Outcome,
    },
}

#[derive(PartialEq)]
pub(super) enum Reached {
    Denied,
    Rows(BTreeSet<Key>),
}

pub(super) enum Outcome {
    Denied,
    Done { rows: Option<Vec<Vec<Json>>>, rows_affected: Option<u64> },
}

/// The keys of a scenario. Their contents are read part by part, to keep positions and order.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "it is read only to check the scenario's shape")]
struct Outline {
    #[serde(default)]
    rows: BTreeMap<String, Vec<BTreeMap<String, Json>>>,
    records: Option<Vec<IgnoredAny>>,
    cases: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Option<String>,
    #[serde(rename = "as")]
    user: Option<String>,
    #[serde(default)]
    anonymous: bool,
    scope: Option<Id>,
    table: Option<String>,
    #[serde(rename = "read", default)]
    _read: IgnoredAny,
    #[serde(rename = "create", default)]
    _create: IgnoredAny,
    #[serde(rename = "update", default)]
    _update: IgnoredAny,
    #[serde(rename = "delete", default)]
    _delete: IgnoredAny,
    sql: Option<String>,
    #[serde(default)]
    tags: Vec<String>,
    rows: Option<Vec<Vec<Json>>>,
    rows_affected: Option<u64>,
    #[serde(default)]
    denied: bool,
}

impl Scenario {
    pub fn read(document: &Document, base: &Snapshot) -> Result<Scenario> {
        document.to::<Outline>()?;
        let records = document.get("records").map(|records| Policy::from_document(&records));
        let (snapshot, facts) = extend(base, &records.unwrap_or_default())?;
        let mut rows = Vec::new();
        for (name, list) in document.get("rows").iter().flat_map(Document::entries) {
            let table = table(&base.policy.schema, &name)?;
            if table.traits.non_transactional {
                return fault(
                    &name,
                    format!("`{}` cannot roll back, so rows cannot be tried in it", table.label()),
                );
            }
            rows.extend(all(list.items().into_iter().map(|written| row(written, table)))?);
        }
        let cases = all(document
            .at("cases")
            .items()
            .into_iter()
            .map(|written| case(written, &snapshot, &rows)))?;
        Ok(Scenario { snapshot: Arc::new(snapshot), facts, rows, cases })
    }
}

/// Every item, or every error.
fn all<T>(items: impl Iterator<Item = Result<T>>) -> Result<Vec<T>> {
    let mut errors = Vec::new();
    let items =
        items.filter_map(|item| item.map_err(|faults| errors.extend(faults)).ok()).collect();
    if errors.is_empty() { Ok(items) } else { Err(errors.into_iter().collect()) }
}

fn fault<T>(at: &Document, message: impl AsRef<str>) -> Result<T> {
    Err(at.error(message).into())
}

fn table<'s>(schema: &'s Arc<Schema>, name: &Document) -> Result<&'s Arc<Table>> {
    find_table(schema, &name.to::<String>()?).or_else(|message| fault(name, message))
}

fn row(written: Document, table: &Arc<Table>) -> Result<Row> {
    let values = all(written.entries().into_iter().map(|(key, value)| {
        let name: String = key.to()?;
        let Some(column) = table.column(&name) else {
            let hint = did_you_mean(&name, table.columns.iter().map(|column| &*column.name));
            return Err(key.error(format!("unknown column `{name}`")).with_hint(hint).into());
        };
        Ok((column.clone(), cell(&value, column)?))
    }))?;
    if values.is_empty() {
        return fault(&written, "a row needs at least one value");
    }
    Ok(Row { written, table: table.clone(), values })
}

fn cell(written: &Document, column: &Column) -> Result<Option<String>> {
    let value = for_column(&written.to()?, column);
    let text = match (&value, &column.ty) {
        (Json::Null, _) => return Ok(None),
        (Json::Array(_) | Json::Object(_), ColumnType::Json | ColumnType::Text) => {
            Some(value.to_string())
        }
        (_, ColumnType::Text | ColumnType::Bytes | ColumnType::Untyped | ColumnType::Other) => {
            Some(written.to()?)
        }
        (_, ty) => Scalar::from_json(&value, ty).map(|value| value.to_string()),
    };
    let Column { name, native, .. } = column;
    text.map(Some).map_or_else(
        || fault(written, format!("the value does not fit `{name}`, which is `{native}`")),
        Ok,
    )
}

fn case(written: Document, snapshot: &Snapshot, rows: &[Row]) -> Result<Case> {
    let case: Written = written.to()?;
    let principal = match (&case.user, case.anonymous) {
        (None, true) => Principal::anonymous(),
        (Some(name), false) => {
            let user = snapshot.user_named(name).ok_or_else(|| {
                let known = snapshot.records.of_kind(Kind::User).map(|(key, _)| &*key.identifier);
                written
                    .at("as")
                    .error(format!("unknown user `{name}`"))
                    .with_hint(did_you_mean(name, known))
            })?;
            Principal::user(&user.id)
        }
        _ => return fault(&written, "a case needs either `as` or `anonymous: true`"),
    };
    let principal =
        case.scope.map_or(principal.clone(), |scope| principal.with_request_scope(scope));

    let (about, foreign): (_, &[&str]) = match (case.table, &case.sql) {
        (Some(table), None) => (table, &["tags", "rows", "rows_affected", "denied"]),
        (None, Some(sql)) => (sql.clone(), &Op::ALL.map(Op::as_str)),
        _ => return fault(&written, "a case needs either `table` or `sql`"),
    };
    if let Some(key) = foreign.iter().find(|key| written.get(key).is_some()) {
        let other = if case.sql.is_some() { "table" } else { "sql" };
        return fault(&written.at(key), format!("`{key}` belongs in a case with `{other}`"));
    }
    let question = match case.sql {
        None => table_question(&written, &snapshot.policy.schema, rows)?,
        Some(sql) => {
            let expected = match (case.denied, case.rows.is_some() || case.rows_affected.is_some())
            {
                (true, false) => Outcome::Denied,
                (false, true) => {
                    Outcome::Done { rows: case.rows, rows_affected: case.rows_affected }
                }
                _ => {
                    return fault(
                        &written,
                        "a case with `sql` expects either `denied: true`, or `rows` or `rows_affected`",
                    );
                }
            };
            Question::Statement { sql, tags: case.tags, expected }
        }
    };
    let name = case.name.unwrap_or_else(|| {
        format!("{}: {}", case.user.as_deref().unwrap_or("anonymous"), about.trim())
    });
    Ok(Case { written, name, principal, question })
}

fn table_question(written: &Document, schema: &Arc<Schema>, rows: &[Row]) -> Result<Question> {
    let table = table(schema, &written.at("table"))?;
    let own: Vec<_> =
        rows.iter().filter(|row| row.table == *table && !table.key.is_empty()).collect();
    let among = (!own.is_empty()).then(|| own.into_iter().map(row_key).collect()).transpose()?;
    let stated = Op::ALL.into_iter().filter_map(|op| Some((op, written.get(op.as_str())?)));
    let expected = all(stated.map(|(op, keys)| Ok((op, reached(&keys, table, among.as_ref())?))))?;
    if expected.is_empty() {
        return fault(
            written,
            "a case with `table` expects `read`, `create`, `update` or `delete`",
        );
    }
    Ok(Question::Table { table: table.clone(), among, expected })
}

fn row_key(row: &Row) -> Result<Key> {
    let part = |column: &Arc<Column>| match row.values.iter().find(|(own, _)| own == column) {
        Some((_, Some(text))) => Ok(spelt(text, column)),
        _ => {
            fault(&row.written, format!("the row needs `{}`, by which cases name it", column.name))
        }
    };
    row.table.key.iter().map(part).collect()
}

fn reached(written: &Document, table: &Table, among: Option<&BTreeSet<Key>>) -> Result<Reached> {
    match written.to()? {
        Json::String(word) if word == "denied" => return Ok(Reached::Denied),
        Json::Array(_) if table.key.is_empty() => {
            return fault(
                written,
                format!("`{}` has no primary key: test it with `sql`", table.label()),
            );
        }
        Json::Array(_) => {}
        _ => return fault(written, "expected a list of keys, or `denied`"),
    }
    let key = |item: Document| {
        let parts = if table.key.len() == 1 { vec![item.clone()] } else { item.items() };
        if parts.len() != table.key.len() {
            let names = quoted(table.key.iter().map(|column| &column.name));
            return fault(&item, format!("expected a list with a value for each of {names}"));
        }
        let part = |(part, column): (&Document, &Arc<Column>)| {
            Ok(spelt(&cell(part, column)?.unwrap_or_default(), column))
        };
        let key = parts.iter().zip(&table.key).map(part).collect::<Result<Key>>()?;
        match among.is_none_or(|own| own.contains(&key)) {
            true => Ok(key),
            false => fault(
                &item,
                format!("{} is not among the scenario's rows of `{}`", quoted(&key), table.label()),
            ),
        }
    };
    Ok(Reached::Rows(all(written.items().into_iter().map(key))?.into_iter().collect()))
}
