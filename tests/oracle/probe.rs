//! Rules, one at a time. A world's policy has only a few, and each can hide what another gets wrong.
//!
//! So more are made for its tables. Each, and its negation, is the only rule of a group, whose
//! members must read just the rows that the model says meet it.

use rowguard::Principal;
use rowguard::policy::Policy;
use serde_json::json;

use crate::dice::Dice;
use crate::form;
use crate::model::access::Access;
use crate::outcome::{cells, dump};
use crate::stage::{Stage, script};
use crate::tally::{Count, Tally};
use crate::world::policy::Caller;
use crate::world::rule::Rule;
use crate::world::{CALLERS, World, join};

/// How many rules each world gets.
const RULES: usize = 40;

/// A rule and its negation.
struct Probe {
    table: usize,
    rules: [Rule; 2],
}

fn group(probe: usize, sign: usize) -> String {
    format!("p{probe}_{sign}")
}

fn policy_file(world: &World, probes: &[Probe]) -> String {
    let mut records = world.relation_records();
    for (number, Probe { table, rules }) in probes.iter().enumerate() {
        for (sign, rule) in rules.iter().enumerate() {
            let (name, model) = (group(number, sign), &world.tables[*table].name);
            records.push(json!({
                "data_type": "Group", "identifier": name,
                "access_rights": {model: {"methods": ["GET"]}},
            }));
            records.push(json!({
                "data_type": "RecordRule", "identifier": name, "model": model, "groups": [name],
                "rule": rule.text(world, *table),
            }));
        }
    }
    join(records.iter().map(|record| format!("- {record}\n")), "")
}

/// The tables, rows and relations, for a report.
fn setting(world: &World) -> String {
    script(world) + &policy_file(world, &[])
}

/// The caller, with no group but this one. An anonymous one can have none.
fn member(caller: &Caller, group: String) -> Option<Principal> {
    let mut member = Principal::builder(caller.id?).groups([group]);
    member = member.companies(caller.companies.clone());
    if let Some(tenant) = caller.tenant {
        member = member.tenant(tenant);
    }
    for (name, value) in caller.attributes.as_object().unwrap() {
        member = member.attribute(name, value.clone());
    }
    Some(member.build())
}

/// The sort and the report of each difference.
pub async fn check(stage: &Stage, dice: &Dice, tally: &mut Tally) -> Vec<(String, String)> {
    let (world, mut found) = (&stage.world, Vec::new());
    let probe = |_| {
        let table = dice.below(world.tables.len());
        let rule = Rule::self_contained(dice, world, table);
        Probe { table, rules: [rule.clone(), Rule::Not(rule.into())] }
    };
    let probes: Vec<_> = (0..RULES).map(probe).collect();
    let file = policy_file(world, &probes);
    let policy = Policy::from_yaml(&file).unwrap_or_else(|error| panic!("{error}"));
    let guard = stage.real.guard().policy(policy).build().await;
    let guard = guard.unwrap_or_else(|error| panic!("{error}\n{}", setting(world)));
    let accesses: Vec<_> = (0..CALLERS).map(|caller| Access::new(world, caller)).collect();
    for (number, Probe { table, rules }) in probes.iter().enumerate() {
        let (forms, mut met) = (form::of_rule(world, &rules[0], *table), [false; 2]);
        for (access, sign) in accesses.iter().flat_map(|access| [(access, 0), (access, 1)]) {
            let Some(member) = member(access.caller, group(number, sign)) else { continue };
            let mut rows = world.data[*table].clone();
            rows.retain(|row| access.meets(&rules[sign], &world.data, *table, row));
            met[sign] |= !rows.is_empty();
            tally.add(Count::Probes);
            let (db, name) = (guard.connect(member), &world.tables[*table].name);
            let (expected, got) = (cells(&rows), dump(&db, &world.tables[*table]).await);
            if got.as_ref() != Ok(&expected) {
                let Caller { id, tenant, companies, attributes, .. } = access.caller;
                let report = format!(
                    "{}rule on {name}: {}\n\
                     caller: {id:?} of {tenant:?}, with {companies:?} and {attributes}\n\
                     expected: {expected:?}\ngot: {got:?}\n",
                    setting(world),
                    rules[sign].text(world, *table),
                );
                found.push((format!("a rule alone, with {forms:?}"), report));
            }
        }
        if met == [true; 2] {
            tally.note_telling_probe(forms);
        }
    }
    found
}
