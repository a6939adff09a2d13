//! PostgreSQL's heirs and partitions hold their parent's rows, and are no way round its policy.

use rowguard::policy::Policy;
use rowguard::{Guard, elevate};

use crate::support::{Scratch, World, denied, on_server, rows, run_script, try_rows, write};

const SCHEMA: &str = "
CREATE TABLE doc (id INT PRIMARY KEY, org INT NOT NULL, owner_id INT, secret TEXT, state TEXT) PARTITION BY RANGE (id);
CREATE TABLE doc_low PARTITION OF doc FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (id);
CREATE TABLE doc_first PARTITION OF doc_low FOR VALUES FROM (0) TO (10);
CREATE TABLE base (made INT);
CREATE TABLE city (name TEXT) INHERITS (base);
INSERT INTO doc VALUES (1, 1, 7, 's', 'open'), (2, 1, 8, 's', 'open'), (3, 2, 7, 's', 'open'), (4, 1, 7, 's', 'done');
INSERT INTO city VALUES (1, 'Oslo');
";

const POLICY: &str = r#"
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Model, model: doc, tenant_field: org}
- {data_type: RecordRule, identifier: own, model: doc, rule: Q(owner_id=uid)}
- {data_type: FieldLock, identifier: done, model: doc, fields: [state], when: Q(state="done")}
- {data_type: Group, identifier: all, access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Group, identifier: featured, features: ["*"]}
- data_type: Group
  identifier: named
  access_rights:
    doc: {methods: [GET], attribute_access: {secret: none}}
    doc_first: {methods: [GET, POST, PATCH, DELETE]}
    city: {methods: [GET]}
- {data_type: User, identifier: all, id: 1, groups: [all], tenant: acme}
- {data_type: User, identifier: featured, id: 2, groups: [featured], tenant: acme}
- {data_type: User, identifier: named, id: 7, groups: [named], tenant: acme}
- {data_type: User, identifier: root, id: 3, level: superuser, tenant: acme}
"#;

#[tokio::test]
async fn a_grant_of_every_table_leaves_them_to_elevation() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        for db in ["all", "featured"].map(|user| world.user(user)) {
            assert_eq!(rows(&db, "SELECT made FROM base").await, ["1"]);
            for (table, count) in [("doc_low", "4"), ("doc_first", "4"), ("city", "1")] {
                let select = format!("SELECT COUNT(*) FROM {table}");
                denied(try_rows(&db, &select).await);
                denied(write(&db, &format!("DELETE FROM {table}")).await);
                assert_eq!(elevate(rows(&db, &select)).await, [count]);
            }
        }
    })
    .await;
}

#[tokio::test]
async fn one_that_is_granted_by_name_is_narrowed_as_its_ancestors_are() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("named");
        assert_eq!(rows(&db, "SELECT id, secret FROM doc_first").await, ["1|NULL", "4|NULL"]);
        assert_eq!(rows(&db, "SELECT name FROM city").await, ["Oslo"]);
        assert_eq!(rows(&world.user("root"), "SELECT id FROM doc_first").await, ["1", "2", "4"]);

        denied(write(&db, "INSERT INTO doc_first (id, org, owner_id) VALUES (5, 2, 7)").await);
        denied(write(&db, "UPDATE doc_first SET owner_id = 8").await);
        denied(write(&db, "UPDATE doc_first SET secret = 'x'").await);
        denied(write(&db, "UPDATE doc_first SET state = 'void' WHERE id = 4").await);
        assert_eq!(write(&db, "UPDATE doc_first SET state = 'void' WHERE id = 1").await, Ok(1));
        assert_eq!(
            write(&db, "INSERT INTO doc_first (id, org, owner_id) VALUES (5, 1, 7)").await,
            Ok(1)
        );
        assert_eq!(write(&db, "DELETE FROM doc_first").await, Ok(3));
        assert_eq!(rows(&world.raw, "SELECT id FROM doc").await, ["2", "3"]);
    })
    .await;
}

const STAFF: &str = "
CREATE TABLE person (id INT PRIMARY KEY, region TEXT, amount INT, boss_id INT);
CREATE TABLE employee (salary INT, PRIMARY KEY (id)) INHERITS (person);
ALTER TABLE person ADD FOREIGN KEY (boss_id) REFERENCES employee;
INSERT INTO employee VALUES (1, 'west', 5, NULL, 100), (2, 'east', 5, NULL, 200);
";

#[tokio::test]
async fn limits_bind_it_wherever_they_are_stated() {
    let policy = r#"
- data_type: Group
  identifier: starred
  access_rights: {"*": {methods: [GET], filters: {region: west}, attribute_access: {salary: none}}}
- {data_type: ModelAccess, identifier: m, name: m, model: employee, group: starred, read_perm: true}
- data_type: Group
  identifier: above
  access_rights:
    person: {methods: [GET], filters: {region: west}, attribute_access: {amount: read}}
    employee: {methods: [GET, POST, PATCH]}
- {data_type: Group, identifier: free, access_rights: {employee: {methods: [GET]}}}
- {data_type: User, identifier: starred, id: 1, groups: [starred]}
- {data_type: User, identifier: above, id: 2, groups: [above]}
- {data_type: User, identifier: both, id: 3, groups: [above, free]}
"#;
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = World::new(scratch, STAFF, policy).await;
        let select = "SELECT id, salary FROM employee";
        assert_eq!(rows(&world.user("starred"), select).await, ["1|NULL"]);
        assert_eq!(rows(&world.user("both"), select).await, ["1|100", "2|200"]);

        let db = world.user("above");
        assert_eq!(rows(&db, select).await, ["1|100"]);
        denied(write(&db, "UPDATE employee SET amount = 9").await);
        assert_eq!(write(&db, "UPDATE employee SET salary = 9").await, Ok(1));
        denied(write(&db, "INSERT INTO employee (id, region) VALUES (7, 'east')").await);
        assert_eq!(write(&db, "INSERT INTO employee (id, region) VALUES (7, 'west')").await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn an_ancestors_levels_and_shares_hold_for_it() {
    let policy = r#"
- data_type: Model
  model: doc
  access: [levels]
  owner_field: owner_id
  shareable: true
  minimum_level: {retrieve: manager, create: manager, update: manager, delete: manager}
- {data_type: Group, identifier: g, access_rights: {doc_first: {methods: [GET, PATCH, DELETE]}}}
- {data_type: User, identifier: owner, id: 7, groups: [g], level: manager}
- {data_type: User, identifier: junior, id: 8, groups: [g]}
- {data_type: User, identifier: friend, id: 9, level: manager}
- {data_type: RowShare, model: doc, row: 1, user: friend, access: view}
- {data_type: RowShare, model: doc, row: 4, user: friend, access: view}
"#;
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, policy).await;
        let (owner, friend) = (world.user("owner"), world.user("friend"));
        assert_eq!(rows(&owner, "SELECT id FROM doc_first").await, ["1", "3", "4"]);
        denied(try_rows(&world.user("junior"), "SELECT id FROM doc_first").await);

        assert_eq!(rows(&friend, "SELECT id FROM doc").await, ["1", "4"]);
        assert_eq!(write(&owner, "DELETE FROM doc_first WHERE id = 1").await, Ok(1));
        assert_eq!(write(&owner, "UPDATE doc_first SET id = 1 WHERE id = 3").await, Ok(1));
        assert_eq!(write(&owner, "UPDATE doc_first SET id = 5 WHERE id = 4").await, Ok(1));
        assert_eq!(rows(&friend, "SELECT id FROM doc").await, ["5"]);
    })
    .await;
}

#[tokio::test]
async fn a_rule_cannot_delegate_to_its_own_heir() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let db = scratch.connect().await;
        run_script(&db, STAFF).await;
        let build = async |rule: &str| {
            let text = format!(
                "- {{data_type: RecordRule, identifier: r, model: person, rule: '{rule}'}}"
            );
            let policy = Policy::from_yaml(&text).unwrap();
            Guard::builder(db.clone()).discover().migrate().policy(policy).build().await.map(drop)
        };
        let error = build("Q(boss__can=\"read\")").await.unwrap_err();
        assert!(error.to_string().contains("leads back to itself"), "{error}");
        build("Q(boss__amount=5)").await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn one_groups_limits_do_not_lift_anothers() {
    let policy = r#"
- {data_type: Model, model: doc_low, access: [levels], minimum_level: {retrieve: admin}}
- {data_type: Group, identifier: reader, access_rights: {doc: {methods: [GET], filters: {state: done}, attribute_access: {secret: none}}}}
- {data_type: Group, identifier: poster, access_rights: {doc: {methods: [POST], filters: {state: done}}}}
- {data_type: Group, identifier: narrow, access_rights: {doc_first: {methods: [GET], filters: {state: done}, attribute_access: {secret: none}}}}
- data_type: Group
  identifier: starred
  access_rights:
    doc: {methods: []}
    "*": {methods: [GET], filters: {state: open}, attribute_access: {secret: read}}
- {data_type: User, identifier: both, id: 1, level: admin, groups: [reader, poster]}
- {data_type: User, identifier: neither, id: 2, level: admin}
- {data_type: User, identifier: starred, id: 3, level: admin, groups: [narrow, starred]}
"#;
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let world = World::new(scratch, SCHEMA, policy).await;
        assert_eq!(rows(&world.user("both"), "SELECT id, secret FROM doc_low").await, ["4|NULL"]);
        denied(try_rows(&world.user("neither"), "SELECT id FROM doc_low").await);
        let db = world.user("starred");
        assert_eq!(rows(&db, "SELECT id, secret FROM doc_first").await, ["4|NULL"]);
    })
    .await;
}

#[tokio::test]
async fn no_row_gets_the_tags_of_another_with_its_key() {
    let policy = r#"
- {data_type: Model, model: person, taggable: true}
- {data_type: Model, model: doc_first, taggable: true}
- {data_type: Tag, identifier: west}
- {data_type: Tag, identifier: east}
- {data_type: RowTag, model: person, row: 5, tag: east}
- {data_type: RowTag, model: doc_first, row: 1, tag: west}
- {data_type: RowTag, model: doc_first, row: 2, tag: west}
- data_type: Group
  identifier: west
  tag_scopes: [west]
  access_rights: {person: {methods: [GET]}, employee: {methods: [GET, POST]}, doc_first: {methods: [GET]}}
- {data_type: Group, identifier: whole, access_rights: {doc: {methods: [GET, POST, DELETE]}}}
- {data_type: User, identifier: west, id: 1, groups: [west]}
- {data_type: User, identifier: whole, id: 2, groups: [whole]}
"#;
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch: &Scratch| {
        let schema = format!("{SCHEMA}{STAFF}INSERT INTO person (id) VALUES (5);\n");
        let world = World::new(scratch, &schema, policy).await;
        let (west, whole) = (world.user("west"), world.user("whole"));
        denied(write(&west, "INSERT INTO employee (id) VALUES (5)").await);
        assert_eq!(elevate(write(&west, "INSERT INTO employee (id) VALUES (5)")).await, Ok(1));
        assert!(rows(&west, "SELECT id FROM person").await.is_empty());

        assert_eq!(write(&whole, "DELETE FROM doc WHERE id = 1").await, Ok(1));
        assert_eq!(write(&whole, "INSERT INTO doc (id, org) VALUES (1, 1)").await, Ok(1));
        assert_eq!(rows(&west, "SELECT id FROM doc_first").await, ["2"]);
    })
    .await;
}
