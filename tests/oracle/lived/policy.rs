//! A policy for the written table, and the same conditions in SQL about its row `i`. The caller is
//! user 1 of tenant 1, and holds scope 1.

use serde_json::{Value as Json, json};

use super::schema::{Key, Schema, Storage};
use crate::dice::Dice;
use crate::world::join;
use crate::world::policy::Op;

/// The rule that reads other rows of its own table.
const PEERS: &str = "Q(team__item__owner=uid)";

struct Rule {
    text: String,
    sql: String,
    ops: Vec<Op>,
}

pub struct Policy {
    rules: Vec<Rule>,
    pub walled: bool,
    pub levels: bool,
    /// The rows that are shared with the caller, by `no`, and how.
    pub shares: Vec<(usize, &'static str)>,
}

fn rules(schema: &Schema) -> Vec<(String, String)> {
    let token = Key::Uuid.literal(schema.backend, 2);
    let mut all = vec![
        ("Q(no__gte=0)".to_owned(), "1 = 1".to_owned()),
        ("Q(owner=uid)".into(), "i.owner = 1".into()),
        ("Q(org__in=[1, 3])".into(), "i.org IN (1, 3)".into()),
        ("Q(twice__lte=6)".into(), "i.raw <= 3".into()),
        ("Q(amount__lt=10.5)".into(), "i.amount < 10.5".into()),
        (r#"Q(due__gte="2030-02-01")"#.into(), "i.due >= '2030-02-01'".into()),
        (r#"~Q(state="shut")"#.into(), "i.state IS NULL OR i.state <> 'shut'".into()),
        (
            format!("Q(token__neq={:?})", Key::Uuid.text(2)),
            format!("i.token IS NULL OR i.token <> {token}"),
        ),
    ];
    // A view has no foreign keys.
    if schema.view.is_some() {
        return all;
    }
    let team = |joined: &str, test: &str| {
        format!("EXISTS (SELECT 1 FROM team t{joined} WHERE t.id = i.team_id AND {test})")
    };
    let second = schema.team_key.text(2);
    let second = if schema.team_key == Key::Integer { second } else { format!("{second:?}") };
    let paths = [
        ("Q(team__boss=uid)".into(), team("", "t.boss = 1")),
        (
            "Q(team__member__user_id=uid)".into(),
            team(" JOIN member m ON t.id = m.team_id", "m.user_id = 1"),
        ),
        (format!("Q(team__id__neq={second})"), format!("NOT {}", team("", "t.no = 2"))),
        (format!("Q(team_id__neq={second})"), format!("NOT {}", team("", "t.no = 2"))),
        (PEERS.into(), team(" JOIN item p ON t.id = p.team_id", "p.owner = 1")),
    ];
    all.extend(paths.iter().chain(&paths).cloned());
    if schema.is_watched() {
        let watched = "EXISTS (SELECT 1 FROM watcher w WHERE i.id = w.item_id AND w.user_id = 1)";
        all.extend(vec![("Q(watcher__user_id=uid)".into(), watched.into()); 2]);
    }
    all
}

impl Policy {
    pub fn generate(dice: &Dice, schema: &Schema) -> Policy {
        use Op::{Create, Delete, Read, Update};
        let rule = |dice: &Dice| {
            let (text, sql) = dice.among(rules(schema)).unwrap();
            let ops: [&[Op]; 4] = [
                &[Read, Create, Update, Delete],
                &[Create, Update, Delete],
                &[Read, Update, Delete],
                &[Read],
            ];
            Rule { text, sql, ops: ops[dice.weighted(&[5, 3, 2, 1])].to_vec() }
        };
        let levels = dice.chance(25);
        let shareable = levels
            && schema.view.is_none()
            && schema.is_keyed()
            && schema.storage != Storage::Partitioned;
        let shares = dice.subset(if shareable { 60 } else { 0 }, 1..=6);
        Policy {
            rules: [90, 25].into_iter().filter_map(|percent| dice.maybe(percent, rule)).collect(),
            walled: dice.chance(30),
            levels,
            shares: shares.into_iter().map(|no| (no, *dice.pick(&["view", "admin"]))).collect(),
        }
    }

    pub fn reads_own_table(&self) -> bool {
        self.rules.iter().any(|rule| rule.text == PEERS)
    }

    pub fn condition(&self, op: Op) -> String {
        let shared = |kinds: &[&str]| {
            let rows = self.shares.iter().filter(|(_, how)| kinds.contains(how));
            format!(
                "i.site = 1 OR i.owner = 1 OR i.no IN (0{})",
                join(rows.map(|it| format!(", {}", it.0)), "")
            )
        };
        let level = self.levels.then(|| match op {
            Op::Read => shared(&["view", "admin"]),
            Op::Create => "i.owner = 1 AND (i.site IS NULL OR i.site = 1)".into(),
            Op::Update => shared(&["admin"]),
            Op::Delete => shared(&[]),
        });
        let rules =
            self.rules.iter().filter(|rule| rule.ops.contains(&op)).map(|rule| rule.sql.clone());
        let parts = rules.chain(level).chain(self.walled.then(|| "i.org = 1".into()));
        format!("1 = 1{}", join(parts.map(|part| format!(" AND ({part})")), ""))
    }

    pub fn file(&self, schema: &Schema) -> String {
        let (target, methods) = (schema.target(), ["GET", "POST", "PATCH", "DELETE"]);
        let mut model = json!({"data_type": "Model", "model": target});
        if self.walled {
            model["tenant_field"] = json!("org");
        }
        let mut rights = json!({"team": {"methods": methods}});
        if self.levels {
            let more = json!({
                "access": ["levels"], "scope_field": "site", "owner_field": "owner",
                "shareable": !self.shares.is_empty(), "minimum_level": {"delete": "manager"},
            });
            model.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        } else {
            rights[target] = json!({"methods": methods});
        }
        let mut records: Vec<Json> = vec![
            model,
            json!({"data_type": "Tenant", "identifier": "t", "id": 1}),
            json!({"data_type": "Group", "identifier": "staff", "access_rights": rights}),
            json!({
                "data_type": "User", "identifier": "u", "id": 1, "groups": ["staff"], "tenant": "t",
                "level": "manager", "scopes": [1],
            }),
        ];
        for (at, rule) in self.rules.iter().enumerate() {
            let has = |op| rule.ops.contains(&op);
            records.push(json!({
                "data_type": "RecordRule", "identifier": format!("r{at}"), "model": target, "rule": rule.text,
                "read_perm": has(Op::Read), "create_perm": has(Op::Create), "write_perm": has(Op::Update),
                "delete_perm": has(Op::Delete),
            }));
        }
        records.extend(self.shares.iter().map(|(no, access)| {
            json!({"data_type": "RowShare", "model": target, "row": schema.key.text(*no), "user": "u", "access": access})
        }));
        join(records.iter().map(|record| format!("- {record}\n")), "")
    }
}
