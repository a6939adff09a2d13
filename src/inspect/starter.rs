//! A first policy for an existing database.

use serde_json::Value as Json;

use super::check::is_tenant_like;
use super::grid::inert;
use crate::schema::Table;
use crate::{Error, GuardBuilder};

const HEADING: &str = "\
# One Model record for each table. Nothing here grants access, so everything is denied.
# To open a table, give a group rights on it and put a user in the group:
#
# - {data_type: Group, identifier: staff, access_rights: {TABLE: {methods: [GET]}}}
# - {data_type: User, identifier: ann, id: 1, groups: [staff]}
";

/// The YAML of a policy that lists each of the builder's tables and denies everything.
///
/// A column named as tenants' columns usually are becomes its table's `tenant_field`.
pub async fn starter_policy(builder: &GuardBuilder) -> Result<String, Error> {
    let schema = builder.schema().await?;
    let tables = schema.tables().iter().filter(|table| !table.holds_anothers_rows());
    let records = tables.map(|table| record(table));
    Ok(records.fold(HEADING.to_owned(), |text, record| text + &record))
}

fn record(table: &Table) -> String {
    let columns: Vec<_> = table.columns.iter().map(|column| column.name.as_str()).collect();
    let tenant = columns.iter().find(|name| is_tenant_like(name));
    format!(
        "\n# {}\n- data_type: Model\n  model: {}\n{}",
        inert(&columns.join(", ")),
        scalar(&table.label()),
        tenant.map(|name| format!("  tenant_field: {}\n", scalar(name))).unwrap_or_default(),
    )
}

/// A name in quotes, unless YAML is sure to read it as it is.
fn scalar(name: &str) -> String {
    let plain = name.starts_with(char::is_alphabetic)
        && name.chars().all(|each| each.is_alphanumeric() || each == '_' || each == '.')
        && !["null", "true", "false"].iter().any(|word| word.eq_ignore_ascii_case(name));
    // An accent that is not escaped would be joined to its letter when the file is read.
    let escape = |each: char| match each.is_ascii() {
        true => each.to_string(),
        false => format!("\\U{:08x}", u32::from(each)),
    };
    match plain && unicode_normalization::is_nfc(name) {
        true => name.to_owned(),
        false => Json::from(name).to_string().chars().map(escape).collect(),
    }
}
