//! What groups grant, alone and together, and what a caller is told about it.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, TimeDelta, Utc};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use proptest::{collection, option};
use rowguard::policy::Level;
use rowguard::{GuardedConnection, Permissions, Principal, elevate};
use serde_json::{Value as Json, json};

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, status VARCHAR(9) DEFAULT 'open', region VARCHAR(9) DEFAULT 'west', credit INTEGER);
CREATE TABLE invoice (id INTEGER PRIMARY KEY, credit INTEGER);
INSERT INTO ticket VALUES (1, 'open', 'west', 10), (2, 'open', 'east', 20), (3, 'closed', 'west', 30), (4, NULL, NULL, 40);
INSERT INTO invoice VALUES (1, 5);
";

const POLICY: &str = r#"
- {data_type: Feature, identifier: export}
- {data_type: Feature, identifier: triage, depends_on: [ticket.list]}
- {data_type: Feature, identifier: dispatch, depends_on: [triage, ticket.update]}
- {data_type: AccessGroup, name: admin, features: ["*"],
   access_rights: {"*": {methods: [GET, POST, PUT, PATCH, DELETE], full_attribute_access: true, full_filter_access: true}}}
- {data_type: AccessGroup, name: operator, features: [ticket.view, ticket.create, invoice.list, invoice.delete]}
- {data_type: AccessGroup, name: viewer, access_rights: {"*": {methods: [GET]}}}
- {data_type: Group, identifier: dispatcher, features: [dispatch]}
- {data_type: Group, identifier: no_invoices, features: [invoice.list], access_rights: {"*": {methods: [GET]}, invoice: {methods: []}}}
- {data_type: Group, identifier: all_west, access_rights: {"*": {methods: [GET], filters: {region: west}}}}
- {data_type: Group, identifier: blind_writer, access_rights: {ticket: {methods: [PUT, DELETE]}}}
- {data_type: Group, identifier: creator, access_rights: {ticket: {methods: [POST]}}}
- data_type: Group
  identifier: open_west
  name: Open in the west
  implied_groups: [core_internal]
  access_rights:
    ticket: {methods: [GET, POST, PATCH], filters: {status: open, region: [west]}, attribute_access: {credit: none, region: read}, features: [export]}
- {data_type: Group, identifier: east, access_rights: {ticket: {methods: [GET], filters: {region: east}, attribute_access: {credit: read}}}}
- {data_type: Group, identifier: credits, access_rights: {ticket: {attribute_access: {credit: write}}}}
- {data_type: Group, identifier: all_fields, access_rights: {ticket: {full_attribute_access: true}}}
- {data_type: Group, identifier: all_rows, access_rights: {ticket: {full_filter_access: true}}}
- {data_type: Group, identifier: a}
- {data_type: Group, identifier: b, implied_groups: [a]}
- {data_type: Group, identifier: c, implied_groups: [b]}
- {data_type: Group, identifier: d, implied_groups: [["L", "c"]]}
- {data_type: ModelAccess, identifier: a, name: a, model: Ticket, group: a, read_perm: true}
- {data_type: ModelAccess, identifier: b, name: b, model: Ticket, group: b, create_perm: true}
- {data_type: ModelAccess, identifier: c, name: c, model: Ticket, group: c, write_perm: true}
- {data_type: ModelAccess, identifier: d, name: d, model: Ticket, group: d, delete_perm: true}
- {data_type: User, identifier: gone, id: 1, groups: [admin], level: superuser, active: false}
- {data_type: User, identifier: temp, id: 2, data_access: [{group: viewer, valid_from: 2030-01-01, valid_until: 2030-01-02}]}
"#;

fn holder(groups: &[&str]) -> Principal {
    Principal::builder(9).groups(groups.iter().copied()).build()
}

/// The initials of the operations that succeed on the table.
async fn operations(db: &GuardedConnection, table: &str) -> String {
    let read = try_rows(db, &format!("SELECT id FROM {table}")).await;
    let done = [
        read.map_err(|error| denied(Err::<(), _>(error))).is_ok(),
        succeeds(db, &format!("INSERT INTO {table} (id) VALUES (9)")).await,
        succeeds(db, &format!("UPDATE {table} SET credit = 0 WHERE id = 1")).await,
        succeeds(db, &format!("DELETE FROM {table} WHERE id = 1")).await,
    ];
    "RCUD".chars().zip(done).filter_map(|(letter, done)| done.then_some(letter)).collect()
}

#[tokio::test]
async fn operations_are_the_union_of_access_methods_and_features() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        for (groups, tickets, invoices) in [
            (&[][..], "", ""),
            (&["admin"], "RCUD", "RCUD"),
            (&["operator"], "RC", "RD"),
            (&["viewer"], "R", "R"),
            (&["dispatcher"], "RU", ""),
            (&["no_invoices"], "R", ""),
            (&["no_invoices", "operator"], "RC", "RD"),
            (&["blind_writer"], "", ""),
            (&["blind_writer", "viewer"], "RUD", "R"),
            (&["creator"], "C", ""),
            (&["all_rows", "all_fields", "credits"], "", ""),
            (&["core_admin"], "", ""),
            (&["a"], "R", ""),
            (&["b"], "RC", ""),
            (&["c"], "RCU", ""),
            (&["d"], "RCUD", ""),
        ] {
            let db = world.guard.connect(holder(groups));
            let told = world.guard.permissions(&holder(groups)).unwrap();
            for (table, expected) in [("ticket", tickets), ("invoice", invoices)] {
                assert_eq!(operations(&db, table).await, expected, "{groups:?} on {table}");
                let matrix = told.model_access().get(table).copied().unwrap_or_default();
                let initials: String = matrix.iter().map(|op| &op.as_str()[..1]).collect();
                assert_eq!(initials.to_uppercase(), expected, "{groups:?} told of {table}");
            }
        }
    })
    .await;
}

#[tokio::test]
async fn filters_and_fields_merge_across_groups() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let every = &["1|10", "2|20", "3|30", "4|40"][..];
        for (groups, seen, credits_settable) in [
            (&["open_west"][..], &["1|NULL"][..], &NONE[..]),
            (&["east"], &["2|20"], &[]),
            (&["open_west", "east"], &["1|10", "2|20"], &[]),
            (&["open_west", "credits"], &["1|10"], &[1]),
            (&["open_west", "all_fields"], &["1|10"], &[1]),
            (&["open_west", "all_rows"], &["1|NULL", "2|NULL", "3|NULL", "4|NULL"], &[]),
            (&["open_west", "admin"], every, &[1, 2, 3, 4]),
            // What a group leaves unsaid is open only for the operations that it grants.
            (&["open_west", "creator"], &["1|NULL"], &[]),
            (&["open_west", "blind_writer"], &["1|NULL"], &[]),
            (&["open_west", "viewer"], every, &[]),
            (&["open_west", "viewer", "credits"], every, &[1]),
            (&["east", "blind_writer"], &["2|20"], &[2]),
            (&["all_west"], &["1|10", "3|30"], &[]),
        ] {
            let db = world.guard.connect(holder(groups));
            assert_eq!(rows(&db, "SELECT id, credit FROM ticket").await, seen, "{groups:?}");
            let settable = writable(&db, "UPDATE ticket SET credit = 0", 4).await;
            assert_eq!(settable, credits_settable, "{groups:?}");
        }
        assert_eq!(ids(&world.guard.connect(holder(&["all_west"])), "invoice").await, NONE);

        // A filter that a read-only group states widens what the other group updates.
        let db = world.guard.connect(holder(&["open_west", "east"]));
        assert_eq!(writable(&db, "UPDATE ticket SET status = 'x'", 4).await, [1, 2]);

        let closed = "INSERT INTO ticket (id, status) VALUES (9, 'closed')";
        assert!(!succeeds(&world.guard.connect(holder(&["open_west"])), closed).await);
        assert!(succeeds(&world.guard.connect(holder(&["open_west", "creator"])), closed).await);
    })
    .await;
}

#[tokio::test]
async fn a_caller_in_doubt_is_denied_everything() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let admin = || Principal::builder(9).groups(["admin"]);
        assert_eq!(operations(&world.guard.connect(admin().build()), "ticket").await, "RCUD");
        for (caller, reason) in [
            (Principal::user(1), "the user is inactive"),
            (Principal::user(404), "the policy has no such user"),
            (admin().inactive().build(), "the user is inactive"),
            (admin().level(Level::Blocked).build(), "the user is blocked"),
            (admin().groups(["Admin"]).build(), "the user's group `Admin` is unknown"),
            (admin().role("boss").build(), "the user's role `boss` is unknown"),
            (
                admin().groups(["open_west", "core_portal"]).build(),
                "the user holds two user types, `core_internal` and `core_portal`",
            ),
        ] {
            let db = world.guard.connect(&caller);
            assert_eq!(denied(try_rows(&db, "SELECT id FROM ticket").await).reason, reason);
            assert_eq!(operations(&db, "ticket").await, "");
            assert_eq!(elevate(operations(&db, "ticket")).await, "RCUD");
            let told = world.guard.permissions(&caller).unwrap();
            assert!(told.model_access().is_empty() && !told.has_feature("export"));
            assert!(!told.has_group("admin") && !told.visible_to([""; 0]));
        }
    })
    .await;
}

#[tokio::test]
async fn an_assignment_starts_and_lapses_on_an_open_handle() {
    on_each_database(async |scratch| {
        let from: DateTime<Utc> = "2030-01-01T00:00:00Z".parse().unwrap();
        let (until, instant) = (from + TimeDelta::days(1), TimeDelta::nanoseconds(1));
        let now = Arc::new(Mutex::new(from));
        let clock = now.clone();
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, |builder| {
            builder.clock(move || *clock.lock().unwrap())
        })
        .await;
        let built = Principal::builder(9).group_during("viewer", Some(from), Some(until)).build();
        let handles = [world.user("temp"), world.guard.connect(built)];
        for (time, expected) in [
            (from - instant, ""),
            (from, "R"),
            (until - instant, "R"),
            (until, ""),
            (from, "R"),
            (from - instant, ""),
        ] {
            *now.lock().unwrap() = time;
            for db in &handles {
                assert_eq!(operations(db, "ticket").await, expected, "at {time}");
            }
        }
    })
    .await;
}

#[tokio::test]
async fn permissions_tell_the_merged_rights() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let told = |groups: &[&str]| world.guard.permissions(&holder(groups)).unwrap();
        let agent = told(&["open_west"]);
        let form = json!({
            "user": 9,
            "level": "simpleuser",
            "groups": {"core_internal": agent.group_names().next(), "open_west": "Open in the west"},
            "features": [],
            "model_access": {"ticket": ["read", "create", "update"]},
            "access_rights": {"ticket": {
                "operations": ["read", "create", "update"],
                "attribute_access": {"credit": "none", "region": "read"},
                "filters": [{"region": ["west"], "status": ["open"]}],
                "features": ["export"],
            }},
        });
        assert_eq!(json!(agent), form);
        assert_eq!(serde_json::from_value::<Permissions>(form).unwrap(), agent);
        assert_eq!(elevate(async { told(&["open_west"]) }).await, agent);

        assert!(agent.has_group("core_internal") && !agent.has_group("east"));
        assert!(agent.visible_to(["east", "open_west"]) && !agent.visible_to(["east"]));
        assert!(agent.visible_to([""; 0]));
        assert!(agent.has_feature_on("export", "ticket") && !agent.has_feature("export"));
        assert!(!agent.has_feature_on("export", "invoice"));
        assert!(told(&["dispatcher"]).has_feature("ticket.list"));
        assert!(!told(&["dispatcher"]).has_feature("export"));
        assert!(told(&["admin"]).has_feature("export"));
        assert_eq!(told(&["d"]).groups().collect::<Vec<_>>(), ["a", "b", "c", "d"]);
        assert_eq!(told(&["no_invoices"]).access_rights("invoice"), None);

        let lifted = told(&["open_west", "admin"]);
        let rights = lifted.access_rights("ticket").unwrap();
        assert!(rights.filters.is_empty() && rights.attribute_access.is_empty());
        let visitor = world.guard.permissions(&Principal::anonymous()).unwrap();
        assert_eq!((visitor.user(), visitor.groups().collect()), (None, vec!["core_public"]));
    })
    .await;
}

/// A group's keys, any of which it may leave unsaid.
fn any_group() -> impl Strategy<Value = Json> {
    let some = |values: &[&'static str]| subsequence(values.to_vec(), 0..=values.len());
    let filter = select(vec![
        ("status", json!("open")),
        ("status", json!(["closed"])),
        ("region", json!("west")),
        ("region", json!(["west", "east"])),
    ]);
    let entry = (
        some(&["GET", "POST", "PATCH", "DELETE"]),
        collection::vec(filter, 0..3),
        collection::btree_map(
            select(&["status", "credit"]),
            select(&["none", "read", "write"]),
            0..3,
        ),
        [prop::bool::weighted(0.1); 2],
    )
        .prop_map(|(methods, filters, fields, [all_fields, all_rows])| {
            json!({
                "methods": methods, "filters": Json::from_iter(filters), "attribute_access": fields,
                "full_attribute_access": all_fields, "full_filter_access": all_rows,
            })
        });
    (
        collection::btree_map(select(&["ticket", "*"]), entry, 0..3),
        subsequence(vec!["ticket.list", "ticket.create", "ticket.update", "ticket.delete"], 0..3),
        option::of(some(&["x", "y"])),
    )
        .prop_map(|(rights, features, tags)| {
            let mut group =
                json!({"data_type": "Group", "access_rights": rights, "features": features});
            tags.into_iter().for_each(|tags| group["tag_scopes"] = json!(tags));
            group
        })
}

/// Everything of a fixed repertoire that the caller sees or can do.
async fn abilities(db: &GuardedConnection) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for column in ["id", "status", "credit"] {
        let sql = format!("SELECT id, {column} FROM ticket WHERE {column} IS NOT NULL");
        match try_rows(db, &sql).await {
            Ok(cells) => found.extend(cells),
            error => drop(denied(error)),
        }
    }
    for sql in
        ["UPDATE ticket SET credit = 0", "UPDATE ticket SET status = 'x'", "DELETE FROM ticket"]
    {
        found.extend(writable(db, sql, 3).await.iter().map(|id| format!("{sql} {id}")));
    }
    for (tag, row) in
        [("x", "(id) VALUES (9)"), ("y", "(id, status, credit) VALUES (9, 'closed', 1)")]
    {
        let sql = format!("INSERT INTO ticket {row}");
        found.extend(rowguard::with_tags([tag], succeeds(db, &sql)).await.then_some(sql));
    }
    found
}

#[tokio::test]
async fn adding_a_group_never_shrinks_access() {
    const GROUPS: usize = 40;
    let seed = TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    let mut runner = TestRunner::new_with_rng(Config::default(), seed);
    let mut records = collection::vec(any_group(), GROUPS).new_tree(&mut runner).unwrap().current();
    let names: Vec<_> = (0..GROUPS).map(|n| format!("g{n}")).collect();
    records.iter_mut().zip(&names).for_each(|(group, name)| group["identifier"] = json!(name));
    records.extend([
        json!({"data_type": "Model", "model": "ticket", "taggable": true}),
        json!({"data_type": "Tag", "identifier": "x"}),
        json!({"data_type": "Tag", "identifier": "y"}),
        json!({"data_type": "RowTag", "model": "ticket", "row": 1, "tag": "x"}),
        json!({"data_type": "RowTag", "model": "ticket", "row": 2, "tag": "y"}),
        json!({"data_type": "RecordRule", "identifier": "r", "model": "ticket", "rule": "Q(id__neq=4)"}),
    ]);
    let orders = collection::vec(subsequence(names, 4).prop_shuffle(), 30);
    let orders = orders.new_tree(&mut runner).unwrap().current();

    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, &json!(records).to_string()).await;
        let mut growths = 0;
        for order in &orders {
            let mut before = BTreeSet::new();
            for held in (1..=order.len()).map(|count| &order[..count]) {
                let caller = Principal::builder(9).groups(held).build();
                let after = abilities(&world.guard.connect(caller)).await;
                assert!(before.is_subset(&after), "{held:?} lost {:?}", &before - &after);
                growths += usize::from(!before.is_empty() && after != before);
                before = after;
            }
        }
        assert!(growths > orders.len(), "the groups hardly differ: {growths}");
    })
    .await;
}
