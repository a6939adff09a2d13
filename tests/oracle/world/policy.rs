//! Policies and callers.

use serde_json::{Value as Json, json};

use super::World;
use super::rule::{Attribute, Rule};
use super::schema::{Column, Role, Table};
use super::value::{Type, Value};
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

#[derive(Clone, Default, PartialEq)]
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
    pub by_record: bool,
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
    pub shared_rows: bool,
    pub field_rules: Vec<FieldRule>,
    pub check_references: bool,
}

#[derive(Clone, PartialEq)]
pub struct FieldRule {
    pub group: Option<usize>,
    pub fields: Vec<usize>,
    pub rule: Rule,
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
    /// An object.
    pub attributes: Json,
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

fn is_hideable(column: &Column) -> bool {
    matches!(column.role, Role::Plain | Role::Unique | Role::Parent(_) | Role::Loose(_))
}

fn is_simple(column: &Column) -> bool {
    is_plain(column) && column.ty.is_simple()
}

impl Policy {
    pub fn generate(dice: &Dice, world: &World) -> Policy {
        let tables = &world.tables;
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
            models: (0..tables.len()).map(|at| Model::generate(&dice.fork(), world, at)).collect(),
        }
    }
}

impl Rights {
    fn generate(dice: &Dice, table: &Table) -> Rights {
        let fields = dice.maybe(45, |dice| {
            let level =
                || *dice.pick(&[Level::None, Level::None, Level::None, Level::Read, Level::Write]);
            dice.subset(50, table.with(is_hideable)).into_iter().map(|at| (at, level())).collect()
        });
        let filters = dice.maybe(30, |dice| {
            let values = |at: usize| {
                (0..=dice.below(4)).map(|_| Value::sample(dice, table.columns[at].ty)).collect()
            };
            dice.subset(40, table.with(is_simple)).into_iter().map(|at| (at, values(at))).collect()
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
    fn generate(dice: &Dice, world: &World, at: usize) -> Model {
        let table = &world.tables[at];
        let rule = |dice: &Dice| RecordRule {
            group: dice.maybe(60, |dice| dice.below(GROUPS.len())),
            ops: ops_but(dice, 25),
            check_new_row: !dice.chance(15),
            rule: Rule::generate(dice, world, at),
        };
        let mask = |column: usize| (column, Value::sample(dice, table.columns[column].ty));
        let field_rules = |dice: &Dice| {
            // Most share a field, so that they have to be put together.
            let hideable = table.with(is_hideable);
            let shared = *dice.pick(&hideable);
            let rule = |dice: &Dice| {
                let mut fields = dice.subset(15, hideable.clone());
                fields.extend((!fields.contains(&shared)).then_some(shared));
                let group = dice.maybe(55, |dice| dice.below(GROUPS.len()));
                let make = if dice.chance(45) { Rule::of_a_number } else { Rule::generate };
                FieldRule { group, fields, rule: make(dice, world, at) }
            };
            (0..3).filter_map(|_| dice.maybe(55, rule)).collect()
        };
        let in_project = table.find(Role::Project).is_some();
        Model {
            rules: (0..4).filter_map(|_| dice.maybe(35, rule)).collect(),
            personal: dice.subset(if in_project { 50 } else { 0 }, table.with(is_plain)),
            lock: dice.maybe(12, |dice| {
                (*dice.pick(&table.with(is_plain)), Rule::generate(dice, world, at))
            }),
            masks: dice.subset(30, table.with(is_simple)).into_iter().map(mask).collect(),
            shared_rows: dice.chance(60) && table.find(Role::Tenant).is_some(),
            field_rules: dice.maybe(30, field_rules).unwrap_or_default(),
            check_references: dice.chance(30),
        }
    }
}

fn attribute(dice: &Dice, name: Attribute) -> Json {
    let sample = |ty| Value::sample(dice, ty).json(ty);
    let or_text = |ty| if dice.chance(12) { json!("ab") } else { sample(ty) };
    match name {
        _ if dice.chance(4) => Json::Null,
        Attribute::Region => sample(Type::Text),
        Attribute::Rank => or_text(Type::Int),
        Attribute::Mfa => or_text(Type::Bool),
        Attribute::Teams => dice.subset(45, ["a", "b", "A", "ab", "1"]).into(),
        Attribute::Plan => json!({*dice.pick(&["a", "a", "a", "b"]): or_text(Type::Int)}),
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
            attributes: json!({}),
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
        for name in
            [Attribute::Region, Attribute::Rank, Attribute::Mfa, Attribute::Teams, Attribute::Plan]
        {
            if let Some(value) = dice.maybe(78, |dice| attribute(dice, name)) {
                caller.attributes[name.name()] = value;
            }
        }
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
