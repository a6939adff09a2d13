//! Memberships, documents and personal information, alone and with the other mechanisms.

use rowguard::policy::Level;
use rowguard::{Principal, Repository, elevate};
use sea_orm::ActiveValue::Set;
use sea_orm::{ActiveModelTrait, DbBackend};
use serde_json::json;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE project (id INTEGER PRIMARY KEY, name VARCHAR(9));
CREATE TABLE task (id INTEGER PRIMARY KEY, project_id INTEGER, title VARCHAR(9), FOREIGN KEY (project_id) REFERENCES project (id));
CREATE TABLE file (id INTEGER PRIMARY KEY, task_id INTEGER, name VARCHAR(9), FOREIGN KEY (task_id) REFERENCES task (id));
CREATE TABLE tenancy (id {serial}, project_id INTEGER, flat VARCHAR(9), phone VARCHAR(9) NOT NULL DEFAULT 'none', rent INTEGER);
INSERT INTO project VALUES (1, 'one'), (2, 'two'), (3, 'three');
INSERT INTO task VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c'), (4, NULL, 'd'), (5, 1, 'e');
INSERT INTO file VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 4, 'c'), (4, NULL, 'd');
INSERT INTO tenancy VALUES (1, 1, 'a', '111', 900), (2, 2, 'b', '222', 500), (3, 3, 'c', '333', 700), (4, 1, 'd', '444', 100);
";

const POLICY: &str = r#"
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Model, model: task, access: [projects], project_field: project_id}
- {data_type: Model, model: file, access: [projects], project_field: task__project_id, document: true}
- {data_type: Model, model: tenancy, access: [projects], project_field: project_id, personal_info: [phone, rent], masks: {phone: "***"}}
- {data_type: Role, identifier: archivist, can_read: true, can_read_documents: true}
- {data_type: User, identifier: admin, role: admin}
- {data_type: User, identifier: consultant, role: consultant}
- {data_type: User, identifier: staff, role: staff}
- {data_type: User, identifier: guest, role: guest}
- {data_type: User, identifier: archivist, role: archivist}
- {data_type: User, identifier: roleless}
- {data_type: User, identifier: blind, role: admin}
- {data_type: User, identifier: Admin, role: admin}
- {data_type: User, identifier: both, role: staff}
- {data_type: ProjectMember, user: admin, project_id: 1}
- {data_type: ProjectMember, user: consultant, project_id: 1}
- {data_type: ProjectMember, user: staff, project_id: 1}
- {data_type: ProjectMember, user: guest, project_id: 1}
- {data_type: ProjectMember, user: archivist, project_id: 1}
- {data_type: ProjectMember, user: roleless, project_id: 1}
- {data_type: ProjectMember, user: blind, project_id: 1, can_read: false}
- {data_type: ProjectMember, user: both, project_id: 1}
- {data_type: ProjectMember, user: both, project_id: 2, can_read_personal_info: true, can_read_documents: true}
"#;

mod tenancy {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "tenancy")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: Option<i32>,
        pub phone: String,
        pub rent: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

#[tokio::test]
async fn each_role_has_its_flags_in_its_project_only() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        // Create, read, update, delete, documents, personal information.
        for (user, flags) in [
            ("admin", "111111"),
            ("consultant", "111111"),
            ("staff", "111000"),
            ("guest", "010000"),
            ("archivist", "010010"),
            ("roleless", "000000"),
            ("blind", "100000"),
            ("Admin", "000000"),
        ] {
            let db = world.user(user);
            for (project, task, expected) in [(1, 5, flags), (3, 3, "000000")] {
                let finds = async |sql: String| !rows(&db, &sql).await.is_empty();
                let held = [
                    succeeds(&db, &format!("INSERT INTO task VALUES (9, {project}, 'x')")).await,
                    finds(format!("SELECT id FROM task WHERE id = {task}")).await,
                    succeeds(&db, &format!("UPDATE task SET title = 'x' WHERE id = {task}")).await,
                    succeeds(&db, &format!("DELETE FROM task WHERE id = {task}")).await,
                    finds(format!("SELECT id FROM file WHERE id = {project}")).await,
                    finds(format!("SELECT id FROM tenancy WHERE id = {project} AND rent > 0"))
                        .await,
                ];
                let held: String = held.iter().map(|held| if *held { '1' } else { '0' }).collect();
                assert_eq!(held, expected, "{user} in project {project}");
            }
        }
        denied(try_rows(&world.guard.connect(Principal::anonymous()), "SELECT id FROM task").await);
        let root = world.guard.connect(Principal::builder(0).level(Level::Superuser).build());
        assert_eq!(rows(&root, "SELECT phone FROM tenancy").await, ["111", "222", "333", "444"]);
    })
    .await;
}

#[tokio::test]
async fn personal_information_is_hidden_row_by_row() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.user("both");
        for (sql, expected) in [
            ("SELECT id, phone, rent FROM tenancy", &["1|***|NULL", "2|222|500", "4|***|NULL"][..]),
            ("SELECT id FROM tenancy WHERE phone IN ('111', '222', '333')", &["2"]),
            ("SELECT id FROM tenancy WHERE phone LIKE '1%' OR rent > 600", &[]),
            ("SELECT id FROM tenancy WHERE project_id = 1 ORDER BY rent, id LIMIT 1", &["1"]),
            ("SELECT id FROM tenancy WHERE project_id = 1 ORDER BY phone DESC, id LIMIT 1", &["1"]),
            ("SELECT SUM(rent), COUNT(DISTINCT phone) FROM tenancy", &["500|2"]),
        ] {
            assert_eq!(rows(&db, sql).await, expected, "{sql}");
        }
        assert_eq!(writable(&db, "UPDATE tenancy SET phone = '111'", 4).await, [2]);
        assert_eq!(writable(&db, "UPDATE tenancy SET phone = '***'", 4).await, [2]);
        assert_eq!(write(&db, "UPDATE tenancy SET flat = 'x' WHERE rent = 900").await, Ok(0));
        assert_eq!(write(&db, "UPDATE tenancy SET flat = phone").await, Ok(3));
        assert_eq!(rows(&world.raw, "SELECT flat FROM tenancy").await, ["***", "***", "222", "c"]);

        let tenancies = Repository::<tenancy::Entity>::new(&db);
        let real = elevate(tenancies.all()).await.unwrap();
        let mut shown = tenancies.to_json_all(real.iter().filter(|row| row.id < 4)).await.unwrap();
        shown.sort_by_key(|row| row["id"].as_i64());
        assert_eq!(
            shown,
            [
                json!({"id": 1, "project_id": 1}),
                json!({"id": 2, "project_id": 2, "phone": "222", "rent": 500}),
                json!({"id": 3, "project_id": 3}),
            ]
        );
        for (project, returned) in [(1, "***"), (2, "555")] {
            let (project_id, phone) = (Set(Some(project)), Set("555".into()));
            let new = tenancy::ActiveModel { project_id, phone, ..Default::default() };
            assert_eq!(new.insert(&db).await.unwrap().phone, returned);
        }
    })
    .await;
}

#[tokio::test]
async fn a_document_is_reached_through_its_task() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (admin, both) = (world.user("admin"), world.user("both"));
        assert_eq!((ids(&admin, "file").await, ids(&both, "file").await), (vec![1], vec![2]));
        assert_eq!(writable(&admin, "DELETE FROM file", 4).await, [1]);
        assert_eq!(writable(&both, "UPDATE file SET name = 'x'", 4).await, [2]);
        for task in ["1", "3", "4", "NULL"] {
            denied(write(&both, &format!("INSERT INTO file VALUES (9, {task}, 'x')")).await);
            denied(write(&both, &format!("UPDATE file SET task_id = {task}")).await);
        }
        assert_eq!(write(&both, "INSERT INTO file VALUES (9, 2, 'x')").await, Ok(1));
        assert_eq!(write(&admin, "UPDATE file SET task_id = 5").await, Ok(1));
        let stored = rows(&world.raw, "SELECT id, task_id FROM file").await;
        assert_eq!(stored, ["1|5", "2|2", "3|4", "4|NULL", "9|2"]);
    })
    .await;
}

#[tokio::test]
async fn moving_a_row_to_another_project_reveals_nothing() {
    let with_personal_files = POLICY.replace("document: true", "personal_info: [name]");
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let other =
            World::with(world.raw.clone(), "", &with_personal_files, |builder| builder).await;
        for (world, flag) in
            [(&world, "`can_read_documents`"), (&other, "`can_read_personal_info`")]
        {
            let db = world.user("both");
            let refusal = denied(write(&db, "UPDATE task SET project_id = 2 WHERE id = 1").await);
            assert!(refusal.reason.ends_with(flag), "{refusal}");
            assert_eq!(writable(&db, "UPDATE task SET project_id = 1", 5).await, [1, 2, 5]);
            assert_eq!(writable(&db, "UPDATE task SET project_id = 3", 5).await, NONE);
            assert_eq!(writable(&db, "UPDATE tenancy SET project_id = 2", 4).await, [2]);
            assert_eq!(writable(&db, "UPDATE tenancy SET project_id = 1", 4).await, [1, 2, 4]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_projects_creator_becomes_a_member_with_their_roles_flags() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (staff, admin) = (world.user("staff"), world.user("admin"));
        for user in ["guest", "roleless"] {
            denied(write(&world.user(user), "INSERT INTO project VALUES (9, 'new')").await);
        }
        assert_eq!(
            rows(&staff, "INSERT INTO project VALUES (9, 'new') RETURNING name").await,
            ["new"]
        );
        assert_eq!(
            (ids(&staff, "project").await, ids(&admin, "project").await),
            (vec![1, 9], vec![1])
        );
        assert!(succeeds(&staff, "INSERT INTO task VALUES (9, 9, 'x')").await);
        denied(write(&staff, "DELETE FROM project WHERE id = 9").await);

        // Claiming to create a project that exists makes nobody a member.
        let claim = "INSERT INTO project VALUES (3, 'mine')";
        assert!(write(&admin, claim).await.is_err());
        denied(write(&admin, &upsert(world.backend(), claim, "name = 'mine'")).await);
        let skip = match world.backend() {
            DbBackend::MySql => format!("{claim} ON DUPLICATE KEY UPDATE id = id"),
            _ => format!("{claim} ON CONFLICT DO NOTHING"),
        };
        write(&admin, &skip).await.unwrap();
        assert_eq!(ids(&admin, "project").await, [1]);

        // Nor does a project take over the members of one that had its key.
        write(&world.raw, "DELETE FROM project WHERE id = 9").await.unwrap();
        write(&admin, "INSERT INTO project VALUES (9, 'again')").await.unwrap();
        assert_eq!(
            (ids(&staff, "project").await, ids(&admin, "project").await),
            (vec![1], vec![1, 9])
        );
        assert_eq!(write(&admin, "DELETE FROM project WHERE id = 9").await, Ok(1));
        elevate(write(&admin, "INSERT INTO project VALUES (9, 'job')")).await.unwrap();
        assert_eq!(ids(&admin, "project").await, [1]);
    })
    .await;
}

#[tokio::test]
async fn every_mechanism_rule_and_wall_must_agree() {
    // Row 1 meets everything, and each other row fails one thing.
    let schema = "
CREATE TABLE plan (id INTEGER PRIMARY KEY, tenant_id INTEGER, scope_id INTEGER, project_id INTEGER, kind VARCHAR(9), cost INTEGER);
INSERT INTO plan VALUES (1, 1, 1, 1, 'a', 1), (2, 2, 1, 1, 'a', 1), (3, 1, 2, 1, 'a', 1), (4, 1, 1, 2, 'a', 1), (5, 1, 1, 1, 'b', 1), (6, 1, 1, 1, 'a', 99)";
    let policy = r#"
- {data_type: Model, model: plan, access: [groups, levels, projects], tenant_field: tenant_id, scope_field: scope_id,
   project_field: project_id, shareable: true, minimum_level: {update: manager, delete: authenticated}}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: planner, access_rights: {plan: {methods: [GET, POST, PATCH], filters: {kind: a}}}}
- {data_type: RecordRule, identifier: cheap, model: plan, rule: "Q(cost__lt=10)"}
- {data_type: User, identifier: ann, tenant: acme, groups: [planner], level: manager, scopes: [1], role: admin}
- {data_type: User, identifier: low, tenant: acme, groups: [planner], role: admin}
- {data_type: User, identifier: out, tenant: acme, level: admin, role: admin}
- {data_type: User, identifier: root, tenant: acme, level: superuser}
- {data_type: ProjectMember, user: ann, project_id: 1}
- {data_type: ProjectMember, user: low, project_id: 1}
- {data_type: ProjectMember, user: out, project_id: 1}
- {data_type: RowShare, model: plan, row: 2, user: low, access: admin}
- {data_type: RowShare, model: plan, row: 3, user: low, access: admin}
- {data_type: RowShare, model: plan, row: 4, user: low, access: admin}"#;
    on_each_database(async |scratch| {
        let world = World::new(scratch, schema, policy).await;
        let ann = world.user("ann");
        assert_eq!(ids(&ann, "plan").await, [1]);
        assert_eq!(writable(&ann, "UPDATE plan SET cost = 2", 6).await, [1]);
        denied(write(&ann, "DELETE FROM plan").await);
        for row in
            rows(&world.raw, "SELECT tenant_id, scope_id, project_id, kind, cost FROM plan").await
        {
            let values = format!("'{}'", row.replace('|', "', '"));
            let allowed = succeeds(&ann, &format!("INSERT INTO plan VALUES (9, {values})")).await;
            assert_eq!(allowed, row == "1|1|1|a|1", "{row}");
        }
        assert_eq!(ids(&world.user("low"), "plan").await, [3]);
        denied(write(&world.user("low"), "UPDATE plan SET cost = 2").await);
        denied(try_rows(&world.user("out"), "SELECT id FROM plan").await);
        assert_eq!(ids(&world.user("root"), "plan").await, [1, 3, 4, 5, 6]);
    })
    .await;
}

#[tokio::test]
async fn text_project_ids_are_matched_exactly() {
    let schema = "
CREATE TABLE note (id INTEGER PRIMARY KEY, project VARCHAR(9));
INSERT INTO note VALUES (1, 'oak'), (2, 'Oak'), (3, 'oak '), (4, 'öak'), (5, NULL)";
    let policy = "
- {data_type: Model, model: note, access: [projects], project_field: project}
- {data_type: User, identifier: ann, role: admin}
- {data_type: ProjectMember, user: ann, project_id: oak}";
    on_each_database(async |scratch| {
        let db = World::new(scratch, schema, policy).await.user("ann");
        assert_eq!(ids(&db, "note").await, [1]);
        assert!(succeeds(&db, "INSERT INTO note VALUES (9, 'oak')").await);
        denied(write(&db, "INSERT INTO note VALUES (9, 'OAK')").await);
    })
    .await;
}
