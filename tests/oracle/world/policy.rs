//! Policies and callers, and the policy file that states them.

use sea_orm::DbBackend;
use serde_json::{Map, Value as Json, json};

use super::rule::Rule;
use super::schema::{Column, Role, TAGS, Table, Type, Value};
use super::{World, join};
use crate::dice::Dice;

/// An anonymous caller holds the first. A group implies only those after it.
pub const GROUPS: [&str; 4] = ["core_public", "g1", "g2", "g3"];
pub const OPS: [Op; 4] = [Op::Read, Op::Create, Op::Update, Op::Delete];
/// The tenants of the one partner. Tenant 3 has none.
pub const PARTNER_TENANTS: [i64; 2] = [1, 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Read,
    Create,
    Update,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Level {
    None,
    Read,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Tenant,
    Partner,
    System,
}

#[derive(Clone, PartialEq)]
pub struct Policy {
    pub groups: Vec<Group>,
    pub models: Vec<Model>,
}

#[derive(Clone, PartialEq)]
pub struct Group {
    pub implies: Vec<usize>,
    /// `coast` is the child of `west`.
    pub tag_scopes: Option<Vec<&'static str>>,
    /// For each table.
    pub rights: Vec<Rights>,
}

#[derive(Clone, PartialEq)]
pub struct Rights {
    pub ops: Vec<Op>,
    /// The operations come from a `ModelAccess`, not from `methods`.
    by_record: bool,
    pub fields: Vec<(usize, Level)>,
    pub all_fields: bool,
    pub filters: Vec<(usize, Vec<Value>)>,
    pub all_rows: bool,
}

/// What the policy says about one table.
#[derive(Clone, PartialEq)]
pub struct Model {
    pub rules: Vec<RecordRule>,
    pub personal: Vec<usize>,
    pub masks: Vec<(usize, Value)>,
    pub lock: Option<(usize, Rule)>,
}

#[derive(Clone, PartialEq)]
pub struct RecordRule {
    pub group: Option<usize>,
    pub ops: Vec<Op>,
    pub check_new_row: bool,
    pub rule: Rule,
}

#[derive(Clone, PartialEq)]
pub struct Caller {
    /// `None` is the anonymous caller.
    pub id: Option<i64>,
    pub groups: Vec<usize>,
    pub tenant: Option<i64>,
    pub tier: Tier,
    pub companies: Vec<i64>,
    pub region: Option<Value>,
    pub memberships: Vec<Membership>,
}

#[derive(Clone, PartialEq)]
pub struct Membership {
    pub project: i64,
    pub ops: Vec<Op>,
    pub personal_info: bool,
}

fn ops_but(dice: &Dice, percent: usize) -> Vec<Op> {
    let dropped = dice.subset(percent, OPS);
    OPS.into_iter().filter(|op| !dropped.contains(op)).collect()
}

fn is_plain(column: &Column) -> bool {
    column.role == Role::Plain
}

impl Policy {
    pub fn generate(dice: &Dice, tables: &[Table]) -> Policy {
        let group = |at: usize| {
            let dice = dice.fork();
            let scopes: [&[&str]; 6] =
                [&["west"], &["west/*"], &["east"], &["west", "east"], &["west/*", "east"], &[]];
            Group {
                implies: dice.subset(15, at + 1..GROUPS.len()),
                tag_scopes: dice.maybe(75, |dice| dice.pick(&scopes).to_vec()),
                rights: tables.iter().map(|table| Rights::generate(&dice.fork(), table)).collect(),
            }
        };
        Policy {
            groups: (0..GROUPS.len()).map(group).collect(),
            models: (0..tables.len()).map(|at| Model::generate(&dice.fork(), tables, at)).collect(),
        }
    }
}

impl Rights {
    fn generate(dice: &Dice, table: &Table) -> Rights {
        let fields = dice.maybe(45, |dice| {
            let hideable = |column: &Column| {
                matches!(column.role, Role::Plain | Role::Unique | Role::Parent(_))
            };
            let level =
                || *dice.pick(&[Level::None, Level::None, Level::None, Level::Read, Level::Write]);
            dice.subset(50, table.with(hideable)).into_iter().map(|at| (at, level())).collect()
        });
        let filters = dice.maybe(30, |dice| {
            let values = |at: usize| {
                (0..=dice.below(4)).map(|_| Value::sample(dice, table.columns[at].ty)).collect()
            };
            dice.subset(40, table.with(is_plain)).into_iter().map(|at| (at, values(at))).collect()
        });
        Rights {
            ops: ops_but(dice, 10),
            by_record: dice.chance(40),
            fields: fields.unwrap_or_default(),
            all_fields: dice.chance(3),
            filters: filters.unwrap_or_default(),
            all_rows: dice.chance(3),
        }
    }
}

impl Model {
    fn generate(dice: &Dice, tables: &[Table], at: usize) -> Model {
        let table = &tables[at];
        let rule = |dice: &Dice| RecordRule {
            group: dice.maybe(60, |dice| dice.below(GROUPS.len())),
            ops: ops_but(dice, 25),
            check_new_row: !dice.chance(15),
            rule: Rule::generate(dice, tables, at),
        };
        let mask = |column: usize| (column, Value::sample(dice, table.columns[column].ty));
        let in_project = table.find(Role::Project).is_some();
        Model {
            rules: (0..4).filter_map(|_| dice.maybe(40, rule)).collect(),
            personal: dice.subset(if in_project { 50 } else { 0 }, table.with(is_plain)),
            lock: dice.maybe(12, |dice| {
                (*dice.pick(&table.with(is_plain)), Rule::generate(dice, tables, at))
            }),
            masks: dice.subset(30, table.with(is_plain)).into_iter().map(mask).collect(),
        }
    }
}

impl Caller {
    pub fn generate(dice: &Dice, id: i64) -> Caller {
        let mut caller = Caller {
            id: None,
            groups: vec![0],
            tenant: None,
            tier: Tier::Tenant,
            companies: Vec::new(),
            region: None,
            memberships: Vec::new(),
        };
        if dice.chance(8) {
            return caller;
        }
        caller.id = Some(id);
        caller.groups = vec![1 + dice.below(3)];
        caller.groups.extend(dice.maybe(30, |dice| 1 + dice.below(3)));
        caller.groups.dedup();
        caller.tenant = dice.maybe(92, |dice| 1 + dice.weighted(&[4, 2, 1]) as i64);
        caller.tier = [Tier::Tenant, Tier::Partner, Tier::System][dice.weighted(&[6, 2, 1])];
        if caller.tier == Tier::Partner {
            caller.tenant = Some(*dice.pick(&PARTNER_TENANTS));
        }
        caller.companies = dice.subset(45, 1..=4);
        caller.region = dice.maybe(70, |dice| Value::sample(dice, Type::Text));
        for project in 1..=3 {
            caller.memberships.extend(dice.maybe(85, |dice| Membership {
                project,
                ops: ops_but(dice, 10),
                personal_info: dice.chance(50),
            }));
        }
        caller
    }
}

fn value(value: &Value, ty: Type) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Int(number) if ty == Type::Bool => json!(*number == 1),
        Value::Int(number) => json!(number),
        Value::Text(text) => json!(text),
    }
}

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
    pub fn policy_file(&self, backend: DbBackend) -> String {
        let mut records = Vec::new();
        for id in 1..=3 {
            let partner = PARTNER_TENANTS.contains(&id).then_some("p");
            records.push(json!({"data_type": "Tenant", "identifier": format!("t{id}"), "id": id, "partner": partner}));
        }
        for tag in TAGS {
            let parent = (tag == "coast").then_some("west");
            records.push(json!({"data_type": "Tag", "identifier": tag, "parent": parent}));
        }
        (0..GROUPS.len()).for_each(|group| self.group_records(group, &mut records));
        (0..self.tables.len()).for_each(|table| self.table_records(table, backend, &mut records));
        self.callers.iter().for_each(|caller| self.user_records(caller, &mut records));
        join(records.into_iter().map(|record| format!("- {}\n", tidy(record))), "")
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
                (column.name.clone(), values.iter().map(|each| value(each, column.ty)).collect())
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

    fn table_records(&self, at: usize, backend: DbBackend, records: &mut Vec<Json>) {
        let (table, model) = (&self.tables[at], &self.policy.models[at]);
        let name = |column: usize| table.columns[column].name.clone();
        let field = |role| table.find(role).map(name);
        let mask = |(at, mask): &(usize, Value)| (name(*at), value(mask, table.columns[*at].ty));
        records.push(json!({
            "data_type": "Model", "model": table.name, "taggable": table.taggable.then_some(true),
            "tenant_field": field(Role::Tenant), "owner_field": field(Role::Owner),
            "project_field": field(Role::Project),
            "access": field(Role::Project).map(|_| ["groups", "projects"]),
            "personal_info": model.personal.iter().copied().map(name).collect::<Vec<_>>(),
            "masks": model.masks.iter().map(mask).collect::<Map<_, _>>(),
        }));
        for (number, rule) in model.rules.iter().enumerate() {
            let record = json!({
                "data_type": "RecordRule", "identifier": format!("rule {at} {number}"),
                "model": table.name, "groups": rule.group.map(|group| [GROUPS[group]]),
                "rule": rule.rule.text(&self.tables, at, backend), "check_new_row": rule.check_new_row,
            });
            records.push(with_flags(record, PERMS, &rule.ops));
        }
        records.extend(model.lock.iter().map(|(column, when)| {
            json!({
                "data_type": "FieldLock", "identifier": format!("lock {at}"), "model": table.name,
                "fields": [name(*column)], "when": when.text(&self.tables, at, backend),
            })
        }));
        for row in &self.data[at] {
            let key = value(&row.cells[table.id()], Type::Int);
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
            "attributes": caller.region.as_ref().map(|region| json!({"region": value(region, Type::Text)})),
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
