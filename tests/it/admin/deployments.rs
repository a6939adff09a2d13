//! Nothing that was made at run time stops a sync or a start, or gains by one.

use rowguard::policy::{
    DataAccess, FieldAccess, FieldLock, Group, ModelAccess, Policy, RecordRule, Tag, Tenant, User,
};
use rowguard::{Guard, Op, Principal, SyncReport};

use super::{edit, failure, get, invalid, not_found, remove, stored};
use crate::support::{World, denied, on_each_database, rows, try_rows, write};

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, owner_id INTEGER, size INTEGER, pay INTEGER);
CREATE TABLE invoice (id INTEGER PRIMARY KEY);
CREATE TABLE faq (id INTEGER PRIMARY KEY);
CREATE TABLE project (id INTEGER PRIMARY KEY);
INSERT INTO ticket VALUES (1, 7, 1, 9), (2, 8, 2, 9);
INSERT INTO invoice VALUES (1);
INSERT INTO faq VALUES (1), (2);
INSERT INTO project VALUES (1);
";

const BASE: &str = r#"
- {data_type: Model, model: faq, taggable: true}
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Group, identifier: boss, features: ["*"]}
- {data_type: Group, identifier: desk, access_rights: {ticket: {methods: [GET, PATCH]}}}
- {data_type: User, identifier: ada, id: 1, tenant: acme, groups: [boss]}
- {data_type: User, identifier: sys, id: 2, tier: system, level: superuser}
"#;

/// Syncs `BASE` and `more`, and starts anew from the store alone.
async fn deploy(world: &mut World, more: &str) -> SyncReport {
    let builder = || Guard::builder(world.raw.clone()).discover().stored_policy();
    let report =
        builder().sync(&Policy::from_yaml(&format!("{BASE}{more}")).unwrap()).await.unwrap();
    world.guard = builder().build().await.unwrap();
    report
}

fn conflicts(report: &SyncReport) -> Vec<String> {
    report.conflicts.iter().map(|it| format!("{}: {}", it.record.identifier, it.cause)).collect()
}

/// The ids that the user with this id reads, or `denied`.
async fn reads(world: &World, user: i32, table: &str) -> String {
    let db = world.guard.connect(Principal::user(user));
    match try_rows(&db, &format!("SELECT id FROM {table}")).await {
        Ok(ids) => ids.join(" "),
        error => {
            denied(error);
            "denied".into()
        }
    }
}

#[tokio::test]
async fn a_name_that_a_tenant_took_means_to_each_what_it_did() {
    on_each_database(async |scratch| {
        let filed = "- {data_type: User, identifier: filed, id: 9, tenant: acme}";
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{filed}")).await;
        let ada = world.user("ada");
        ada.admin().create(Group::new("billing").rights("ticket", get())).await.unwrap();
        ada.admin().create(Tag::new("hot")).await.unwrap();
        ada.admin().create(User::new("al").id(7).groups(["billing"])).await.unwrap();
        ada.admin().assign("filed", DataAccess::new("billing")).await.unwrap();
        let files = "
- {data_type: User, identifier: filed, id: 9, tenant: acme}
- {data_type: Group, identifier: billing}
- {data_type: Tag, identifier: hot}
- {data_type: ModelAccess, identifier: a, name: A, model: invoice, group: billing, tenant: acme, read_perm: true}
- {data_type: User, identifier: clerk, id: 8, tenant: acme, groups: [billing]}";
        let report = deploy(&mut world, files).await;
        let expected = ["hot: there is a shared tag `hot`", "billing: there is a shared group `billing`"];
        assert_eq!(conflicts(&report), expected);
        assert!(report.to_string().contains("conflict in Group `billing` of tenant `acme`"));
        assert_eq!([reads(&world, 7, "ticket").await, reads(&world, 7, "invoice").await], ["1 2", "denied"]);
        assert_eq!([reads(&world, 8, "ticket").await, reads(&world, 8, "invoice").await], ["denied", "1"]);
        assert_eq!(reads(&world, 9, "invoice").await, "denied");
        let passes = |user| world.user(user).permissions().unwrap().has_group("billing");
        assert!(passes("clerk") && !passes("al"));

        let ada = world.user("ada");
        edit(&ada.admin(), "billing", |it: Group| it.name("Ours")).await.unwrap();
        assert_eq!(conflicts(&deploy(&mut world, files).await), expected);
    })
    .await;
}

#[tokio::test]
async fn an_id_that_was_taken_stays_with_whoever_took_it() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let (ada, sys) = (world.user("ada"), world.user("sys"));
        ada.admin().create(User::new("al").id(7)).await.unwrap();
        ada.admin().create(User::new("auditor").id(8)).await.unwrap();
        sys.admin().create(Tenant::new("bolt", 2)).await.unwrap();
        let files = "
- {data_type: User, identifier: operator, id: 7, tier: system, groups: [boss]}
- {data_type: User, identifier: auditor, id: 8, tier: system, groups: [boss]}
- {data_type: ProjectMember, user: operator, project_id: 1, can_read: true}
- {data_type: ProjectMember, user: auditor, project_id: 1, can_read: true}
- {data_type: Tenant, identifier: core, id: 2}
- {data_type: User, identifier: cy, id: 9, tenant: core, groups: [desk]}";
        let report = deploy(&mut world, files).await;
        let expected = [
            "core: Tenant `bolt` has the id `2`",
            "operator: User `al` has the id `7`",
            "cy: unknown tenant `core`",
        ];
        assert_eq!(conflicts(&report), expected);
        for user in [7, 8] {
            assert_eq!(
                [reads(&world, user, "ticket").await, reads(&world, user, "project").await],
                ["denied", ""]
            );
        }
        assert_eq!(reads(&world, 9, "ticket").await, "denied");

        let sys = world.user("sys");
        remove::<User>(&sys.admin(), "al").await.unwrap();
        remove::<Tenant>(&sys.admin(), "bolt").await.unwrap();
        assert!(deploy(&mut world, files).await.conflicts.is_empty());
        assert_eq!(
            [reads(&world, 7, "project").await, reads(&world, 9, "ticket").await],
            ["1", "1 2"]
        );
    })
    .await;
}

#[tokio::test]
async fn a_dropped_group_grants_nothing_and_still_narrows() {
    const EARLIER: &str = "
- {data_type: Group, identifier: trainee, implied_groups: [junior], access_rights: {invoice: {methods: [GET]}}}
- {data_type: Group, identifier: unused}
";
    const JUNIOR: &str = "
- {data_type: Group, identifier: junior, access_rights: {faq: {methods: [GET]}}}
- {data_type: RecordRule, identifier: own, model: ticket, groups: [junior], rule: Q(owner_id=uid)}
";
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{EARLIER}{JUNIOR}")).await;
        let ada = world.user("ada");
        ada.admin().create(User::new("al").id(7).groups(["desk", "trainee"])).await.unwrap();
        ada.admin()
            .create(ModelAccess::new("more", "invoice", "trainee").allow([Op::Read]))
            .await
            .unwrap();
        ada.admin().create(User::new("bo").id(8).groups(["desk"])).await.unwrap();
        for files in [JUNIOR, JUNIOR, ""] {
            let report = deploy(&mut world, files).await;
            let cause = "the policy files no longer have the group `trainee`";
            assert_eq!(conflicts(&report), [format!("more: {cause}"), format!("al: {cause}")]);
            assert_eq!(
                [reads(&world, 7, "ticket").await, reads(&world, 8, "ticket").await],
                ["1", "1 2"]
            );
            assert_eq!(
                [reads(&world, 7, "invoice").await, reads(&world, 7, "faq").await],
                ["denied"; 2]
            );
            assert!(!world.user("al").permissions().unwrap().has_group("trainee"));
        }
        let ada = world.user("ada");
        let admin = ada.admin();
        not_found(admin.get::<Group>("unused").await);
        assert_eq!(admin.get::<User>("al").await.unwrap().record.groups, ["desk", "trainee"]);
        edit(&admin, "al", |user: User| user.name("Al")).await.unwrap();
        let again = failure(&world, admin.assign("bo", DataAccess::new("trainee"))).await;
        assert!(again.to_string().contains("no longer have"), "{again}");

        // Taking the deployment back puts everything back.
        assert!(deploy(&mut world, &format!("{EARLIER}{JUNIOR}")).await.conflicts.is_empty());
        assert_eq!(reads(&world, 7, "faq").await, "1 2");
        deploy(&mut world, "").await;
        let ada = world.user("ada");
        ada.admin().unassign("al", "trainee").await.unwrap();
        remove::<ModelAccess>(&ada.admin(), "more").await.unwrap();
        assert_eq!(deploy(&mut world, "").await.deleted, 2);
        assert_eq!(reads(&world, 7, "ticket").await, "1 2");
    })
    .await;
}

#[tokio::test]
async fn what_else_the_files_drop_leaves_less() {
    const EARLIER: &str = "
- {data_type: Tag, identifier: hot}
- {data_type: RowTag, model: faq, row: 1, tag: hot}
- {data_type: Role, identifier: founder, can_create: true}
- {data_type: Tenant, identifier: bolt, id: 2}
";
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{EARLIER}")).await;
        let sys = world.user("sys");
        let (acme, bolt) = (sys.admin().in_tenant("acme"), sys.admin().in_tenant("bolt"));
        acme.create(Group::new("hot").rights("faq", get()).tag_scopes(["hot"])).await.unwrap();
        acme.create(User::new("al").id(7).groups(["desk", "hot"]).role("founder")).await.unwrap();
        bolt.create(RecordRule::new("own", "ticket", "Q(owner_id=uid)")).await.unwrap();
        bolt.create(User::new("bo").id(8).groups(["desk"])).await.unwrap();
        assert_eq!(conflicts(&deploy(&mut world, "").await).len(), 4);
        assert_eq!([reads(&world, 7, "faq").await, reads(&world, 7, "ticket").await], ["", "1 2"]);
        denied(write(&world.user("al"), "INSERT INTO project VALUES (2)").await);
        assert_eq!(reads(&world, 8, "ticket").await, "denied");

        let sys = world.user("sys");
        assert!(
            invalid(sys.admin().create(Tenant::new("bolt", 3)).await).contains("not available")
        );
        remove::<RecordRule>(&sys.admin().in_tenant("bolt"), "own").await.unwrap();
        remove::<User>(&sys.admin(), "bo").await.unwrap();
        sys.admin().create(Tenant::new("bolt", 3)).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_migration_closes_what_no_longer_fits() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let ada = world.user("ada");
        let (admin, faq) = (ada.admin(), |group: Group| group.rights("faq", get()));
        let groups = [
            faq(Group::new("hiding").rights("ticket", get().field("pay", FieldAccess::None))),
            faq(Group::new("filtered").rights("ticket", get().filter("size", [1]))),
            faq(Group::new("ruled").rights("ticket", get())),
            faq(Group::new("billing").rights("invoice", get())),
        ];
        for (group, id) in groups.into_iter().zip(11..) {
            let name = admin.create(group).await.unwrap().record.identifier;
            admin.create(User::new(&name).id(id).groups([name])).await.unwrap();
        }
        admin.create(ModelAccess::new("a", "ticket", "hiding").allow([Op::Read])).await.unwrap();
        admin
            .create(RecordRule::new("small", "ticket", "Q(size=1)").groups(["ruled"]))
            .await
            .unwrap();
        admin.create(FieldLock::new("fixed", "ticket", ["pay"], "Q(id=1)")).await.unwrap();
        for change in [
            "ticket RENAME COLUMN pay TO wage",
            "ticket DROP COLUMN size",
            "invoice RENAME TO bill",
        ] {
            write(&world.raw, &format!("ALTER TABLE {change}")).await.unwrap();
        }
        assert_eq!(deploy(&mut world, "").await.conflicts.len(), 5);
        for (user, tickets) in [(11, "denied"), (12, "denied"), (13, ""), (14, "denied")] {
            assert_eq!(
                [reads(&world, user, "ticket").await, reads(&world, user, "faq").await],
                [tickets, "1 2"]
            );
        }
        let ada = world.user("ada");
        denied(write(&ada, "UPDATE ticket SET wage = 0 WHERE id = 1").await);
        assert_eq!(write(&ada, "UPDATE ticket SET wage = 0 WHERE id = 2").await, Ok(1));

        edit(&ada.admin(), "hiding", |it: Group| {
            it.rights("ticket", get().field("wage", FieldAccess::None))
        })
        .await
        .unwrap();
        assert_eq!(
            rows(&world.user("hiding"), "SELECT id, wage FROM ticket").await,
            ["1|NULL", "2|NULL"]
        );
    })
    .await;
}
