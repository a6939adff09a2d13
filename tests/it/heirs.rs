//! PostgreSQL's heirs and partitions hold their parent's rows, and are no way round its policy.

use rowguard::elevate;

use crate::support::{Scratch, World, denied, on_server, rows, try_rows, write};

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
