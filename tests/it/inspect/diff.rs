//! What `diff` foretells, against what a sync then does.

use std::collections::BTreeSet;

use rowguard::Op;
use rowguard::inspect::{self, Diff, Subject};
use rowguard::policy::Policy;

use super::{SCOPES_POLICY, SCOPES_SCHEMA, on_sqlite, stored};
use crate::sql_cases::{POLICY, SCHEMA};
use crate::support::{World, ids, on_each_database, rows, try_rows};

async fn diff(world: &World, policy: &str) -> Diff {
    inspect::diff(&world.guard, &Policy::from_yaml(policy).unwrap()).await.unwrap()
}

async fn store(world: &World) -> Vec<Vec<String>> {
    let mut tables = Vec::new();
    for sql in [
        "SELECT revision FROM rowguard_state",
        "SELECT row_int FROM rowguard_row_tag",
        "SELECT row_int FROM rowguard_row_share",
        "SELECT COUNT(*) FROM rowguard_audit",
    ] {
        tables.push(rows(&world.raw, sql).await);
    }
    tables
}

/// Checks the reads that `diff` says `user` gains and loses, and returns them.
async fn foretold(world: &World, policy: &str, user: &str, table: &str) -> (u64, u64) {
    let visible = async || {
        let found = try_rows(&world.user(user), &format!("SELECT id FROM {table}")).await;
        BTreeSet::from_iter(found.unwrap_or_default())
    };
    let (before, stored) = (visible().await, store(world).await);
    let told = diff(world, policy).await;
    assert_eq!((&visible().await, store(world).await), (&before, stored), "diff changed something");

    world.guard.sync(&Policy::from_yaml(policy).unwrap()).await.unwrap();
    let after = visible().await;
    let subject = Subject::User { identifier: user.into() };
    let change =
        told.rows.iter().find(|it| it.subject == subject && it.table == table && it.op == Op::Read);
    let counts = change.map_or((0, 0), |it| (it.gained.unwrap(), it.lost.unwrap()));
    assert_eq!(
        counts,
        (after.difference(&before).count() as u64, before.difference(&after).count() as u64)
    );
    assert_eq!(diff(world, policy).await, Diff::default());
    counts
}

#[tokio::test]
async fn rows_gained_and_lost_are_those_of_the_sync() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let mut policy = POLICY.to_owned();
        for (old, new, table, counts) in [
            ("companies: [1]", "companies: [2]", "task", (2, 4)),
            ("Q(project__team_member__employee_id=uid)", "~Q(project_id=1)", "note", (3, 1)),
            ("[west, north]", "[east, north]", "report", (1, 1)),
            ("row: 2, tag: east", "row: 4, tag: east", "report", (1, 1)),
            ("Notes, model: Note", "Notes, model: Vault", "vault", (1, 0)),
            ("name: Staff user", "active: no", "project", (0, 1)),
        ] {
            policy = policy.replace(old, new);
            assert_eq!(foretold(&world, &policy, "staff_user", table).await, counts, "{new}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_new_share_is_told_for_its_user_alone() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCOPES_SCHEMA, SCOPES_POLICY).await;
        let policy = format!("{SCOPES_POLICY}- {{data_type: RowShare, model: Item, row: 3, user: simpleuser, access: view}}");
        assert_eq!(diff(&world, &policy).await.rows.len(), 1);
        assert_eq!(foretold(&world, &policy, "simpleuser", "item").await, (1, 0));
    })
    .await;
}

#[tokio::test]
async fn groups_fields_and_holdings_are_told() {
    on_sqlite(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        assert!(diff(&world, &POLICY.replace("Own company", "Renamed")).await.is_empty());
        let policy = POLICY
            .replace("salary: none", "salary: read")
            .replace(
                "model: Project, rule: \"Q(company_id__in=cids)",
                "model: Project, rule: \"Q(company_id__nin=cids)",
            )
            .replace(
                "companies: [1]",
                "companies: [1], data_access: [{group: core_admin, valid_from: 2999-01-01}]",
            )
            + "- {data_type: Group, identifier: teller, features: [vault.view]}\n\
               - {data_type: User, identifier: newcomer, groups: [teller]}";
        insta::assert_snapshot!(diff(&world, &policy).await);
    })
    .await;
}

#[tokio::test]
async fn it_follows_relations_other_columns_json_and_the_caller() {
    on_each_database(async |scratch| {
        let schema = r#"
CREATE TABLE doc (id INTEGER PRIMARY KEY, tenant_id INTEGER, parent_id INTEGER, a INTEGER, meta JSON);
CREATE TABLE follower (kind VARCHAR(9), target INTEGER, user_id INTEGER);
INSERT INTO doc VALUES (1, 1, NULL, 1, '{"to": [7]}'), (2, 1, 1, 1, '{"cc": [7]}'), (3, 1, 2, 3, '{"cc": [7]}'), (4, NULL, NULL, 4, NULL);
INSERT INTO follower VALUES ('doc', 1, 7), ('page', 2, 7);
"#;
        let mut policy = r#"
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Model, model: doc, tenant_field: tenant_id, shared_rows: false}
- {data_type: Relation, model: follower, name: doc, fields: [target], to: doc, when: {kind: doc}}
- {data_type: Group, identifier: staff, access_rights: {doc: {methods: [GET]}}}
- {data_type: User, identifier: ann, id: 7, tenant: acme, groups: [staff], attributes: {mfa: false}}
- {data_type: RecordRule, identifier: r, model: doc, rule: "Q(follower__user_id=uid) | Q(user.mfa=True)"}
"#
        .to_owned();
        let world = stored(scratch, schema, &policy).await;
        for (old, new, counts) in [
            ("kind: doc", "kind: page", (1, 1)),
            ("Q(follower", "Q(self_or_ancestor__follower", (1, 0)),
            ("self_or_ancestor__follower__user_id", "meta__to__has", (1, 2)),
            ("meta__to", "meta__cc", (2, 1)),
            ("meta__cc__has=uid", "id=F('a')", (1, 1)),
            ("shared_rows: false", "shared_rows: true", (1, 0)),
            ("mfa: false", "mfa: true", (1, 0)),
        ] {
            policy = policy.replace(old, new);
            assert_eq!(foretold(&world, &policy, "ann", "doc").await, counts, "{new}");
            let (ann, seen) = (world.guard.principal_named("ann").unwrap(), ids(&world.user("ann"), "doc").await);
            for id in 1..=4 {
                let told = inspect::explain_row(&world.guard, &ann, "doc", [id]).await.unwrap();
                assert_eq!(told.read.allowed, seen.contains(&id), "{new}: {told}");
            }
        }
    })
    .await;
}
