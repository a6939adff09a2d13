//! A first policy for an existing database.

mod guess;
mod yaml;

use std::sync::Arc;

use self::yaml::scalar;
use super::check::is_tenant_like;
use super::grid::inert;
use crate::rule::{self, Declared, Relations, Way, WayKind};
use crate::schema::{Column, Schema, Table};
use crate::{Error, GuardBuilder};

const HEADING: &str = "\
# One Model record for each table. Nothing here grants access, so everything is denied.
# To open a table, give a group rights on it and put a user in the group:
#
# - {data_type: Group, identifier: staff, access_rights: {TABLE: {methods: [GET]}}}
# - {data_type: User, identifier: ann, id: 1, groups: [staff]}
#
# Any Relation below is a guess from a column's name: check it.
";

/// The YAML of a policy that lists each of the builder's tables and denies everything.
///
/// A column named as tenants' columns usually are becomes its table's `tenant_field`, and every model
/// checks its references. Each `_id` column that has no key gets a `Relation` to the table that its name
/// suggests, or a commented one where no single table does.
pub async fn starter_policy(builder: &GuardBuilder) -> Result<String, Error> {
    let schema = builder.schema().await?;
    let tables = schema.tables().iter().filter(|table| !table.holds_anothers_rows());
    let (mut text, mut relations) = (HEADING.to_owned(), Relations::new(&schema));
    for table in tables {
        text += &record(table);
        let keyed = relations.parents(table).into_iter().flat_map(|way| way.on);
        let keyed: Vec<_> = keyed.map(|(own, _)| own).collect();
        for column in table.columns.iter().filter(|it| !keyed.contains(it)) {
            text.extend(proposal(table, column, &schema, &mut relations));
        }
    }
    Ok(text)
}

/// The YAML of a `Relation` record for each relation of the builder's entities that is no foreign key in
/// the database.
///
/// Kept among the policy's files, they let the command line, which knows no entity, load the rules that
/// follow those relations. The application loads them too.
pub async fn entity_relations(builder: &GuardBuilder) -> Result<String, Error> {
    let schema = builder.schema().await?;
    let (mut text, mut relations) = (String::new(), Relations::new(&schema));
    for table in schema.tables() {
        for key in table.foreign_keys.iter().filter(|key| !key.in_database) {
            let Some(parent) = schema.table(key.parent) else { continue };
            let way = Way::new(WayKind::Parent, parent.clone(), key.columns.clone());
            text += &declare(table, way, &mut relations).ok_or_else(|| {
                let (child, parent) = (table.label(), parent.label());
                Error::Invalid(format!(
                    "no `Relation` can state the relation of `{child}` to `{parent}`: \
                    its columns differ in type, or every name for it is taken"
                ))
            })?;
        }
    }
    Ok(if text.is_empty() { "[]\n".to_owned() } else { text })
}

/// The record for `way`, unless it would not load beside the others.
fn declare(child: &Arc<Table>, way: Way, relations: &mut Relations) -> Option<String> {
    let fits = way.on.iter().all(|(own, theirs)| rule::Likeness::can_refer(own, theirs));
    let name = rule::free_name(&way, child, relations).filter(|_| fits)?;
    let record = yaml::relation(child, &name, &way);
    relations.declare(Declared { child: child.clone(), way, name, reverse: None });
    Some(record)
}

/// `None` unless the column is named as a key is.
fn proposal(
    table: &Arc<Table>,
    column: &Arc<Column>,
    schema: &Schema,
    relations: &mut Relations,
) -> Option<String> {
    let stem = column.name.strip_suffix("_id").filter(|stem| !stem.is_empty())?;
    if guess::is_own_key(table, column, stem) {
        return None;
    }
    let kind = guess::discriminator(table, stem);
    let parent = guess::parent(table, column, stem, schema).filter(|_| kind.is_none());
    let found = parent.and_then(|(parent, key)| {
        let way = Way::new(WayKind::Parent, parent.clone(), vec![(column.clone(), key.clone())]);
        declare(table, way, relations)
    });
    Some(found.unwrap_or_else(|| {
        let when = kind.map(|kind| format!(", when: {{{}: VALUE}}", scalar(&kind.name)));
        format!(
            "# - {{data_type: Relation, model: {}, name: {}, fields: [{}], to: TABLE{}}}\n",
            scalar(&table.label()),
            scalar(stem),
            scalar(&column.name),
            when.unwrap_or_default(),
        )
    }))
}

fn record(table: &Table) -> String {
    let columns: Vec<_> = table.columns.iter().map(|column| column.name.as_str()).collect();
    let tenant = columns.iter().find(|name| is_tenant_like(name));
    format!(
        "\n# {}\n- data_type: Model\n  model: {}\n  check_references: true\n{}",
        inert(&columns.join(", ")),
        scalar(&table.label()),
        tenant.map(|name| format!("  tenant_field: {}\n", scalar(name))).unwrap_or_default(),
    )
}
