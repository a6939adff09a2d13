//! The policy file that states a world's policy and callers.

use serde_json::{Map, Value as Json, json};

use super::link::Link;
use super::policy::{Caller, GROUPS, Level, OPS, Op, PARTNER_TENANTS, Tier};
use super::schema::{Role, TAGS};
use super::value::{Type, Value};
use super::{World, join};

fn with_flags(mut record: Json, keys: [&str; 4], ops: &[Op]) -> Json {
    for (key, op) in keys.into_iter().zip(OPS) {
        record[key] = json!(ops.contains(&op));
    }
    record
}

/// Drops the keys that say nothing. An empty `tag_scopes` or `methods` does say something.
fn tidy(mut record: Json) -> Json {
    record.as_object_mut().unwrap().retain(|key, value| {
        let empty = *value == json!([]) || *value == json!({});
        !value.is_null() && (!empty || key == "tag_scopes" || key == "methods")
    });
    record
}

const PERMS: [&str; 4] = ["read_perm", "create_perm", "write_perm", "delete_perm"];

impl World {
    /// The policy, the users and the rows' tags, as YAML with a record on each line.
    pub fn policy_file(&self) -> String {
        let mut records = self.relation_records();
        for id in 1..=3 {
            let partner = PARTNER_TENANTS.contains(&id).then_some("p");
            records.push(json!({"data_type": "Tenant", "identifier": format!("t{id}"), "id": id, "partner": partner}));
        }
        for tag in TAGS {
            let parent = (tag == "coast").then_some("west");
            records.push(json!({"data_type": "Tag", "identifier": tag, "parent": parent}));
        }
        (0..GROUPS.len()).for_each(|group| self.group_records(group, &mut records));
        (0..self.tables.len()).for_each(|table| self.table_records(table, &mut records));
        self.callers.iter().for_each(|caller| self.user_records(caller, &mut records));
        join(records.into_iter().map(|record| format!("- {}\n", tidy(record))), "")
    }

    pub fn relation_records(&self) -> Vec<Json> {
        let record = |link: &Link| {
            let (relation, child, parent) =
                (link.relation()?, &self.tables[link.child], &self.tables[link.parent]);
            let (fields, to_fields): (Vec<_>, Vec<_>) = (link.columns.iter())
                .map(|(from, to)| (&child.columns[*from].name, &parent.columns[*to].name))
                .unzip();
            let when = link.when().map(|(at, values)| {
                let column = &child.columns[*at];
                match &values[..] {
                    [only] => json!({&column.name: only.json(column.ty)}),
                    _ => json!({&column.name: Json::from_iter(values.iter().map(|it| it.json(column.ty)))}),
                }
            });
            Some(tidy(json!({
                "data_type": "Relation", "model": child.name, "name": relation.name,
                "fields": fields, "to": parent.name, "when": when, "reverse": relation.reverse,
                "to_fields": (link.to() != [parent.id()] || parent.key().len() > 1).then_some(to_fields),
            })))
        };
        self.links.iter().filter_map(record).collect()
    }

    fn group_records(&self, at: usize, records: &mut Vec<Json>) {
        let (name, group) = (GROUPS[at], &self.policy.groups[at]);
        let mut entries = Map::new();
        for (table, rights) in self.tables.iter().zip(&group.rights) {
            let mut methods = Vec::new();
            if rights.by_record {
                let record = json!({
                    "data_type": "ModelAccess", "identifier": format!("{name} {}", table.name),
                    "name": name, "model": table.name, "group": name,
                });
                records.push(with_flags(record, PERMS, &rights.ops));
            } else {
                methods.extend(
                    rights.ops.iter().map(|op| ["GET", "POST", "PATCH", "DELETE"][*op as usize]),
                );
            }
            let field = |(at, level): &(usize, Level)| {
                (table.columns[*at].name.clone(), json!(format!("{level:?}").to_lowercase()))
            };
            let filter = |(at, values): &(usize, Vec<Value>)| {
                let column = &table.columns[*at];
                (column.name.clone(), values.iter().map(|each| each.json(column.ty)).collect())
            };
            let entry = json!({
                "methods": methods,
                "attribute_access": rights.fields.iter().map(field).collect::<Map<_, _>>(),
                "filters": rights.filters.iter().map(filter).collect::<Map<_, _>>(),
                "full_attribute_access": rights.all_fields.then_some(true),
                "full_filter_access": rights.all_rows.then_some(true),
            });
            entries.insert(table.name.clone(), tidy(entry));
        }
        records.push(json!({
            "data_type": "Group", "identifier": name, "tag_scopes": group.tag_scopes,
            "implied_groups": group.implies.iter().map(|at| GROUPS[*at]).collect::<Vec<_>>(),
            "access_rights": entries,
        }));
    }

    fn table_records(&self, at: usize, records: &mut Vec<Json>) {
        let (table, model) = (&self.tables[at], &self.policy.models[at]);
        let name = |column: usize| table.columns[column].name.clone();
        let field = |role| table.find(role).map(name);
        let mask = |(at, mask): &(usize, Value)| (name(*at), mask.json(table.columns[*at].ty));
        records.push(json!({
            "data_type": "Model", "model": table.name, "taggable": table.taggable.then_some(true),
            "tenant_field": field(Role::Tenant), "owner_field": field(Role::Owner),
            "shared_rows": model.shared_rows.then_some(true),
            "check_references": model.check_references.then_some(true),
            "project_field": field(Role::Project),
            "access": field(Role::Project).map(|_| ["groups", "projects"]),
            "personal_info": model.personal.iter().copied().map(name).collect::<Vec<_>>(),
            "masks": model.masks.iter().map(mask).collect::<Map<_, _>>(),
        }));
        for (number, rule) in model.rules.iter().enumerate() {
            let record = json!({
                "data_type": "RecordRule", "identifier": format!("rule {at} {number}"),
                "model": table.name, "groups": rule.group.map(|group| [GROUPS[group]]),
                "rule": rule.rule.text(self, at), "check_new_row": rule.check_new_row,
            });
            records.push(with_flags(record, PERMS, &rule.ops));
        }
        for (number, rule) in model.field_rules.iter().enumerate() {
            records.push(json!({
                "data_type": "FieldRule", "identifier": format!("fields {at} {number}"),
                "model": table.name, "groups": rule.group.map(|group| [GROUPS[group]]),
                "fields": rule.fields.iter().copied().map(name).collect::<Vec<_>>(),
                "rule": rule.rule.text(self, at),
            }));
        }
        records.extend(model.lock.iter().map(|(column, when)| {
            json!({
                "data_type": "FieldLock", "identifier": format!("lock {at}"), "model": table.name,
                "fields": [name(*column)], "when": when.text(self, at),
            })
        }));
        for row in &self.data[at] {
            let key = row.cells[table.id()].json(Type::Int);
            let record =
                |tag| json!({"data_type": "RowTag", "model": table.name, "row": key, "tag": tag});
            records.extend(row.tags.iter().map(record));
        }
    }

    fn user_records(&self, caller: &Caller, records: &mut Vec<Json>) {
        let Some(id) = caller.id else { return };
        records.push(json!({
            "data_type": "User", "identifier": format!("u{id}"), "id": id,
            "groups": caller.groups.iter().map(|at| GROUPS[*at]).collect::<Vec<_>>(),
            "tenant": caller.tenant.map(|id| format!("t{id}")),
            "tier": format!("{:?}", caller.tier).to_lowercase(),
            "partner": (caller.tier == Tier::Partner).then_some("p"),
            "companies": caller.companies,
            "attributes": caller.attributes,
        }));
        if self.tables.iter().all(|table| table.find(Role::Project).is_none()) {
            return;
        }
        for member in &caller.memberships {
            let record = json!({
                "data_type": "ProjectMember", "user": format!("u{id}"), "project_id": member.project,
                "can_read_personal_info": member.personal_info,
            });
            let flags = ["can_read", "can_create", "can_update", "can_delete"];
            records.push(with_flags(record, flags, &member.ops));
        }
    }
}
