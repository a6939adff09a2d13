//! Adding, changing and removing a project's members.

use futures_util::future::join;
use rowguard::admin::{Admin, FlagChoices, Page};
use rowguard::policy::Flag;
use rowguard::{Elevation, Principal, elevate};
use sea_orm::{ConnectionTrait, TransactionTrait};

use super::{denies, invalid, not_found};
use crate::support::{World, denied, on_each_database, rows, write};

pub(super) const SCHEMA: &str = "
CREATE TABLE project (id INTEGER PRIMARY KEY, tenant_id INTEGER);
CREATE TABLE task (id INTEGER PRIMARY KEY, project_id INTEGER, FOREIGN KEY (project_id) REFERENCES project (id));
INSERT INTO project VALUES (1, 1), (2, 1), (3, 2), (4, 1);
INSERT INTO task VALUES (10, 1), (20, 2), (30, 3);
";

pub(super) const POLICY: &str = "
- {data_type: Model, model: project, access: [projects], project_field: id, tenant_field: tenant_id}
- {data_type: Model, model: task, access: [projects], project_field: project_id}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: User, identifier: owner, id: 1, tenant: acme, role: admin}
- {data_type: User, identifier: staff, id: 2, tenant: acme, role: staff}
- {data_type: User, identifier: guest, id: 3, tenant: acme, role: guest}
- {data_type: User, identifier: ann, id: 4, tenant: acme, role: guest}
- {data_type: User, identifier: con, id: 5, tenant: acme, role: consultant}
- {data_type: User, identifier: bea, id: 6, tenant: bolt, role: admin}
- {data_type: User, identifier: asu, id: 7, tenant: acme, level: superuser}
- {data_type: User, identifier: gone, id: 8, tenant: acme, role: admin, active: false}
- {data_type: User, identifier: root, id: 9, tier: system, level: superuser}
- {data_type: ProjectMember, user: owner, project_id: 1}
- {data_type: ProjectMember, user: owner, project_id: 2}
- {data_type: ProjectMember, user: staff, project_id: 1}
- {data_type: ProjectMember, user: staff, project_id: 2, can_invite_members: false}
- {data_type: ProjectMember, user: guest, project_id: 1}
- {data_type: ProjectMember, user: gone, project_id: 2}
- {data_type: ProjectMember, user: bea, project_id: 3}
- {data_type: ProjectMember, user: bea, project_id: 2}
";

pub(super) const TASKS: &str = "SELECT id FROM task";
/// What the role `staff` lacks.
pub(super) const BEYOND_STAFF: [Flag; 3] =
    [Flag::Delete, Flag::ReadDocuments, Flag::ReadPersonalInfo];

async fn members(admin: &Admin<'_>, project: i32) -> Vec<String> {
    let members = admin.members(project, Page::default()).await.unwrap().items;
    members.iter().map(|member| member.user_id.to_string()).collect()
}

#[tokio::test]
async fn a_member_gives_and_takes_only_the_flags_they_hold() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let [owner, staff, guest, ann] =
            ["owner", "staff", "guest", "ann"].map(|it| world.user(it));
        let (admin, none) = (staff.admin(), FlagChoices::new);
        for flag in BEYOND_STAFF {
            denies(&world, admin.add_member(1, 4, none().with(flag)), flag.as_str()).await;
            denies(&world, admin.change_member(1, 3, none().with(flag)), flag.as_str()).await;
            denies(&world, admin.change_member(1, 2, none().with(flag)), flag.as_str()).await;
            denies(&world, admin.change_member(1, 1, none().without(flag)), flag.as_str()).await;
        }
        denies(&world, admin.add_member(1, 5, none()), "can_delete").await;
        denies(&world, admin.remove_member(1, 1), "can_delete").await;
        denies(&world, admin.change_member(1, 1, none().without(Flag::Read)), "can_delete").await;
        assert!(invalid(admin.add_member(1, 1, [Flag::Read]).await).contains("already a member"));
        let invite = "can_invite_members";
        denies(&world, admin.add_member(2, 4, none()), invite).await;
        denies(&world, guest.admin().members(1, Page::default()), invite).await;
        denies(&world, guest.admin().change_member(1, 3, none().with(Flag::Update)), invite).await;
        denies(&world, guest.admin().remove_member(1, 77), invite).await;

        assert!(rows(&ann, TASKS).await.is_empty());
        let added = admin.add_member(1, 4, none()).await.unwrap();
        let expected = serde_json::json!({"project_id": 1, "user_id": 4, "flags": ["can_read"]});
        assert_eq!(serde_json::json!(added), expected);
        assert_eq!(rows(&ann, TASKS).await, ["10"]);
        denied(write(&ann, "INSERT INTO task VALUES (11, 1)").await);
        admin.change_member(1, 4, none().with(Flag::Create)).await.unwrap();
        assert_eq!(write(&ann, "INSERT INTO task VALUES (11, 1)").await, Ok(1));
        admin.add_member(1, 5, [Flag::Read]).await.unwrap();
        assert_eq!(members(&admin, 1).await, ["1", "2", "3", "4", "5"]);

        admin.change_member(1, 4, none().without(Flag::Create)).await.unwrap();
        admin.remove_member(1, 4).await.unwrap();
        assert!(rows(&ann, TASKS).await.is_empty());
        guest.admin().remove_member(1, 3).await.unwrap();
        owner.admin().change_member(1, 2, none().with(Flag::Delete)).await.unwrap();
        assert_eq!(write(&staff, "DELETE FROM task WHERE id = 11").await, Ok(1));
        assert_eq!(members(&admin, 1).await, ["1", "2", "5"]);
    })
    .await;
}

#[tokio::test]
async fn membership_stays_inside_the_project_and_the_tenant() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let [owner, ann, bea, asu, gone, root] =
            ["owner", "ann", "bea", "asu", "gone", "root"].map(|user| world.user(user));
        let read = [Flag::Read];
        for project in ["3", "4", "99", "x"] {
            let error = not_found(owner.admin().add_member(project, 4, read).await);
            assert_eq!(error, format!("project `{project}` not found"));
        }
        for user in [6, 99] {
            for db in [&owner, &root] {
                let error = not_found(db.admin().add_member(1, user, read).await);
                assert_eq!(error, format!("user `{user}` not found"));
            }
        }
        // The files made her a member, but the project is behind the wall.
        not_found(bea.admin().members(2, Page::default()).await);
        assert_eq!(members(&bea.admin(), 3).await, ["6"]);
        assert_eq!(members(&owner.admin(), 2).await, ["1", "2", "8"]);
        not_found(owner.admin().remove_member(2, 6).await);
        root.admin().remove_member(2, 6).await.unwrap();
        not_found(asu.admin().add_member(3, 7, read).await);
        asu.admin().add_member(4, 4, [Flag::Delete]).await.unwrap();
        denies(&world, gone.admin().add_member(2, 4, read), "inactive").await;
        let visitor = world.guard.connect(Principal::anonymous());
        denies(&world, visitor.admin().members(1, Page::default()), "not signed in").await;

        let admin = ann.admin();
        let some = Elevation::new("join").tables(["project", "task"]);
        not_found(some.run(admin.add_member(1, 4, read)).await);
        elevate(admin.add_member(1, 4, read)).await.unwrap();
        assert_eq!(rows(&ann, TASKS).await, ["10"]);
    })
    .await;
}

#[tokio::test]
async fn a_membership_and_its_audit_event_stand_or_fall_together() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (owner, ann) = (world.user("owner"), world.user("ann"));
        let logged = "SELECT COUNT(*) FROM rowguard_audit WHERE actor = '1' AND tenant = '1'";
        for (commit, count, tasks) in [(false, "0", 0), (true, "1", 1)] {
            let transaction = owner.begin().await.unwrap();
            transaction.admin().add_member(1, 4, [Flag::Read]).await.unwrap();
            not_found(transaction.admin().add_member(3, 4, [Flag::Read]).await);
            if commit { transaction.commit().await } else { transaction.rollback().await }.unwrap();
            assert_eq!(rows(&world.raw, logged).await, [count]);
            assert_eq!(rows(&ann, TASKS).await.len(), tasks);
        }
        world.raw.execute_unprepared("DROP TABLE rowguard_audit").await.unwrap();
        owner.admin().add_member(2, 4, [Flag::Read]).await.unwrap_err();
        assert_eq!(rows(&ann, TASKS).await, ["10"]);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn of_two_members_who_remove_each_other_one_stays() {
    on_each_database(async |scratch| {
        // No table holds these projects, and the application keeps its own users.
        let schema = "CREATE TABLE task (id INTEGER PRIMARY KEY, project VARCHAR(20))";
        let policy = "{data_type: Model, model: task, access: [projects], project_field: project}";
        let world = World::with(scratch.pool(2).await, schema, policy, |guard| guard).await;
        let [a, b] = ["a", "b"].map(|id| world.guard.connect(Principal::builder(id).build()));
        let (a, b, flags) = (a.admin(), b.admin(), [Flag::InviteMembers]);
        for project in ["p", "q", "r", "s", "t"] {
            elevate(a.add_member(project, "a", flags)).await.unwrap();
            a.add_member(project, "b", flags).await.unwrap();
            match join(a.remove_member(project, "b"), b.remove_member(project, "a")).await {
                (Ok(()), second) | (second, Ok(())) => drop(not_found(second)),
                neither => panic!("{neither:?}"),
            }
        }
        assert_eq!(rows(&world.raw, "SELECT COUNT(*) FROM rowguard_project_member").await, ["5"]);
    })
    .await;
}
