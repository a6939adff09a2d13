//! The policies in `docs/recipes.md`.

use crate::support::*;

const USERS: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: User, identifier: ann, id: 10, tenant: acme, groups: [staff]}
- {data_type: User, identifier: bob, id: 11, tenant: bolt, groups: [staff]}
";

/// The YAML under a heading, with ann, bob and the records in `more`.
fn recipe(heading: &str, more: &str) -> String {
    let page = include_str!("../../docs/recipes.md");
    let (_, section) = page.split_once(&format!("\n## {heading}\n")).unwrap();
    let (_, block) = section.split_once("```yaml\n").unwrap();
    format!("{}{USERS}{more}", block.split_once("```").unwrap().0)
}

#[tokio::test]
async fn followers() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE follower (id INTEGER PRIMARY KEY, kind VARCHAR(9), target INTEGER, user_id INTEGER);
INSERT INTO doc VALUES (1, 10), (2, 10);
INSERT INTO follower VALUES (1, 'task', 1, 11);
";
        let world = World::new(scratch, schema, &recipe("Followers", "")).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        assert_eq!(ids(&bob, "doc").await, NONE);
        denied(write(&bob, "INSERT INTO follower VALUES (2, 'doc', 2, 11)").await);
        assert_eq!(write(&ann, "INSERT INTO follower VALUES (2, 'doc', 2, 11)").await, Ok(1));
        assert_eq!((ids(&bob, "doc").await, ids(&bob, "follower").await), (vec![2], vec![2]));
        denied(write(&bob, "INSERT INTO follower VALUES (3, 'doc', 2, 12)").await);
    })
    .await;
}

#[tokio::test]
async fn own_row_fields() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE person (id INTEGER PRIMARY KEY, salary INTEGER);
INSERT INTO person VALUES (10, 100), (11, 200);
";
        let clerk = "- {data_type: User, identifier: cat, id: 12, groups: [payroll]}";
        let world = World::new(scratch, schema, &recipe("Fields of one's own row", clerk)).await;
        let (ann, cat) = (world.user("ann"), world.user("cat"));
        assert_eq!(rows(&ann, "SELECT * FROM person").await, ["10|100", "11|NULL"]);
        assert_eq!(rows(&ann, "SELECT SUM(salary) FROM person WHERE salary > 50").await, ["100"]);
        assert_eq!(rows(&cat, "SELECT * FROM person").await, ["10|100", "11|200"]);
    })
    .await;
}

#[tokio::test]
async fn an_organisation_tree() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE unit (id INTEGER PRIMARY KEY, parent_id INTEGER);
CREATE TABLE member (unit_id INTEGER, user_id INTEGER, FOREIGN KEY (unit_id) REFERENCES unit (id));
CREATE TABLE asset (id INTEGER PRIMARY KEY, unit_id INTEGER, FOREIGN KEY (unit_id) REFERENCES unit (id));
INSERT INTO unit VALUES (1, NULL), (2, 1), (3, 2), (4, 1);
INSERT INTO member VALUES (2, 10), (1, 11);
INSERT INTO asset VALUES (1, 1), (3, 3), (4, 4);
";
        let world = World::new(scratch, schema, &recipe("An organisation tree", "")).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        assert_eq!((ids(&ann, "unit").await, ids(&ann, "asset").await), (vec![2, 3], vec![3]));
        assert_eq!(ids(&bob, "asset").await, [1, 3, 4]);
        denied(write(&ann, "INSERT INTO unit VALUES (5, 4)").await);
        assert_eq!(write(&ann, "INSERT INTO unit VALUES (5, 3)").await, Ok(1));
        denied(write(&ann, "UPDATE asset SET unit_id = 4").await);
        assert_eq!(write(&ann, "UPDATE asset SET unit_id = 5").await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn soft_delete() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE note (id INTEGER PRIMARY KEY, deleted_at TIMESTAMP NULL);
INSERT INTO note VALUES (1, NULL), (2, NULL), (3, '2020-01-01 00:00:00');
";
        let janitor = "- {data_type: User, identifier: cat, id: 12, groups: [janitor]}";
        let world = World::new(scratch, schema, &recipe("Soft delete", janitor)).await;
        let (ann, cat) = (world.user("ann"), world.user("cat"));
        denied(write(&ann, "DELETE FROM note WHERE id = 1").await);
        let delete = "UPDATE note SET deleted_at = CURRENT_TIMESTAMP WHERE id = 1";
        assert_eq!(write(&ann, delete).await, Ok(1));
        assert_eq!((ids(&ann, "note").await, ids(&cat, "note").await), (vec![2], vec![1, 2]));
        let restore = "UPDATE note SET deleted_at = NULL WHERE id <> 2";
        assert_eq!((write(&ann, restore).await, write(&cat, restore).await), (Ok(0), Ok(1)));
        assert_eq!(ids(&ann, "note").await, [1, 2]);
    })
    .await;
}

#[tokio::test]
async fn shared_lookup_rows() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE label (id INTEGER PRIMARY KEY, tenant_id INTEGER, n INTEGER DEFAULT 0);
CREATE TABLE task (id INTEGER PRIMARY KEY, tenant_id INTEGER, label_id INTEGER, FOREIGN KEY (label_id) REFERENCES label (id));
INSERT INTO label (id, tenant_id) VALUES (1, 1), (2, 2), (3, NULL);
";
        let more = "
- {data_type: User, identifier: ops, id: 12, tier: system, groups: [staff]}
- {data_type: User, identifier: stray, id: 13, groups: [staff]}";
        let world = World::new(scratch, schema, &recipe("Shared lookup rows", more)).await;
        let (ann, ops) = (world.user("ann"), world.user("ops"));
        assert_eq!(ids(&ann, "label").await, [1, 3]);
        assert_eq!(ids(&world.user("stray"), "label").await, NONE);
        for sql in ["UPDATE label SET n = 1", "DELETE FROM label"] {
            assert_eq!(writable(&ann, sql, 3).await, [1], "{sql}");
            assert_eq!(writable(&ops, sql, 3).await, [1, 2, 3], "{sql}");
        }
        denied(write(&ann, "UPDATE label SET tenant_id = NULL WHERE id = 1").await);
        denied(write(&ann, "UPDATE label SET tenant_id = 1 WHERE id = 3").await);
        denied(write(&ann, &upsert(world.backend(), "INSERT INTO label (id) VALUES (3)", "n = 1")).await);
        assert_eq!(write(&ann, "INSERT INTO label (id, tenant_id) VALUES (4, NULL)").await, Ok(1));
        assert_eq!(write(&ops, "INSERT INTO label (id, tenant_id) VALUES (5, NULL)").await, Ok(1));
        assert_eq!(ids(&world.user("bob"), "label").await, [2, 3, 5]);
        for (label, allowed) in [(1, true), (2, false), (3, true), (9, false)] {
            let sql = format!("INSERT INTO task (id, label_id) VALUES (1, {label})");
            assert_eq!(succeeds(&ann, &sql).await, allowed, "{sql}");
        }
    })
    .await;
}

#[tokio::test]
async fn create_then_enrol() {
    on_each_database(async |scratch| {
        let schema = "
CREATE TABLE team (id INTEGER PRIMARY KEY, created_by INTEGER);
CREATE TABLE member (id INTEGER PRIMARY KEY, team_id INTEGER, user_id INTEGER, role VARCHAR(9), FOREIGN KEY (team_id) REFERENCES team (id));
";
        let world = World::new(scratch, schema, &recipe("Create, then enrol", "")).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        let enrol = |id, role| format!("INSERT INTO member VALUES ({id}, 1, {id}, '{role}')");
        assert_eq!(write(&ann, "INSERT INTO team (id) VALUES (1)").await, Ok(1));
        assert_eq!((ids(&ann, "team").await, ids(&bob, "team").await), (vec![1], vec![]));
        denied(write(&bob, &enrol(11, "lead")).await);
        assert_eq!(write(&ann, &enrol(10, "lead")).await, Ok(1));
        assert_eq!(write(&ann, &enrol(11, "hand")).await, Ok(1));
        assert_eq!(ids(&bob, "member").await, [10, 11]);
        denied(write(&bob, &enrol(12, "hand")).await);

        run_script(&world.raw, "DELETE FROM member WHERE id = 10").await;
        assert_eq!(ids(&ann, "team").await, NONE);
        denied(write(&ann, &enrol(10, "lead")).await);
    })
    .await;
}
