//! Nothing that was made at run time stops a sync or a start, or gains by one.

use rowguard::policy::{
    AccessRights, DataAccess, FieldAccess, FieldLock, Group, ModelAccess, Policy, RecordRule, Tag,
    Tenant, User,
};
use rowguard::{Guard, Op, Principal, SyncReport};

use super::{denies, edit, failure, get, invalid, not_found, remove, stored};
use crate::support::{World, denied, on_each_database, on_server, rows, try_rows, write};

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
        let renamed = edit(&ada.admin(), "clerk", |it: User| it.name("Clerk")).await;
        assert!(invalid(renamed).contains("would then mean the run-time one"));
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
            "auditor: one that was made at run time has this name",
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
        assert_eq!(conflicts(&deploy(&mut world, files).await), expected[..1]);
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
        let kept_outside = |tenant| {
            world.guard.connect(Principal::builder(9).tenant(tenant).groups(["desk"]).build())
        };
        denied(try_rows(&kept_outside(2), "SELECT id FROM ticket").await);
        assert_eq!(rows(&kept_outside(1), "SELECT id FROM ticket").await, ["1", "2"]);
        let report = deploy(&mut world, "- {data_type: Tenant, identifier: bolt, id: 3}").await;
        assert_eq!(conflicts(&report)[0], "bolt: an earlier one with the id `2` has left records");
        assert_eq!(reads(&world, 8, "ticket").await, "denied");

        let sys = world.user("sys");
        assert!(
            invalid(sys.admin().create(Tenant::new("bolt", 3)).await).contains("not available")
        );
        remove::<RecordRule>(&sys.admin().in_tenant("bolt"), "own").await.unwrap();
        remove::<User>(&sys.admin(), "bo").await.unwrap();
        remove::<Tenant>(&sys.admin(), "bolt").await.unwrap();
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
        let corrected = |_| FieldLock::new("fixed", "ticket", ["wage"], "Q(id=1)");
        edit(&ada.admin(), "fixed", corrected).await.unwrap();
        assert_eq!(write(&ada, "UPDATE ticket SET owner_id = 7 WHERE id = 1").await, Ok(1));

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

#[tokio::test]
async fn a_dropped_groups_rule_widens_no_other() {
    const OWN: &str = "- {data_type: RecordRule, identifier: own, model: ticket, groups: [desk], rule: Q(owner_id=uid)}\n";
    const MANAGER: &str = "- {data_type: Group, identifier: manager}
- {data_type: RecordRule, identifier: all, model: ticket, groups: [manager], rule: Q()}";
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{OWN}{MANAGER}")).await;
        world
            .user("ada")
            .admin()
            .create(User::new("al").id(7).groups(["desk", "manager"]))
            .await
            .unwrap();
        assert_eq!(reads(&world, 7, "ticket").await, "1 2");
        deploy(&mut world, OWN).await;
        assert_eq!(reads(&world, 7, "ticket").await, "1");
    })
    .await;
}

#[tokio::test]
async fn a_renamed_resource_does_not_shed_its_limits() {
    on_each_database(async |scratch| {
        let named = |name: &str| format!("- {{data_type: Model, model: ticket, resource: {name}}}");
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{}", named("tickets"))).await;
        let ada = world.user("ada");
        let small = AccessRights::new().filter("size", [1]);
        ada.admin().create(Group::new("small").rights("tickets", small)).await.unwrap();
        ada.admin()
            .create(ModelAccess::new("a", "ticket", "small").allow([Op::Read]))
            .await
            .unwrap();
        ada.admin().create(User::new("al").id(7).groups(["small"])).await.unwrap();
        deploy(&mut world, &named("cases")).await;
        assert_eq!(reads(&world, 7, "ticket").await, "denied");

        // It would come to life with the old name.
        let (ada, words) = (world.user("ada"), "mend that first");
        denies(&world, ada.admin().assign("ada", DataAccess::new("small")), words).await;
        denies(
            &world,
            edit(&ada.admin(), "small", |it: Group| it.features(["ticket.delete"])),
            words,
        )
        .await;
        deploy(&mut world, &named("tickets")).await;
        assert_eq!(reads(&world, 7, "ticket").await, "1");
    })
    .await;
}

#[tokio::test]
async fn a_user_who_is_denied_for_a_conflict_is_only_mended_or_lessened() {
    on_each_database(async |scratch| {
        let own = "- {data_type: Group, identifier: night, tenant: acme}";
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{own}")).await;
        world.user("ada").admin().create(User::new("al").id(7).groups(["night"])).await.unwrap();
        assert_eq!(conflicts(&deploy(&mut world, "").await), ["al: unknown group `night`"]);
        let ada = world.user("ada");
        denies(&world, ada.admin().assign("al", DataAccess::new("desk")), "mend that first").await;
        edit(&ada.admin(), "al", |it: User| it.active(false)).await.unwrap();
        edit(&ada.admin(), "al", |it: User| it.active(true).groups(["desk"])).await.unwrap();
        assert_eq!(reads(&world, 7, "ticket").await, "1 2");
    })
    .await;
}

#[tokio::test]
async fn another_tenant_cannot_make_the_files_ambiguous() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let sys = world.user("sys");
        world.user("ada").admin().create(Group::new("ops")).await.unwrap();
        world.user("ada").admin().create(User::new("al").id(7).groups(["ops"])).await.unwrap();
        let files = "- {data_type: ModelAccess, identifier: a, name: A, model: invoice, group: ops, read_perm: true}";
        deploy(&mut world, files).await;
        sys.admin().create(Tenant::new("bolt", 2)).await.unwrap();
        sys.admin().create(Group::new("ops").tenant("bolt")).await.unwrap();
        assert!(!deploy(&mut world, files).await.changed());
        assert_eq!(reads(&world, 7, "invoice").await, "1");
    })
    .await;
}

#[tokio::test]
async fn deleting_a_tag_does_not_hand_its_scopes_to_the_files_one() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let ada = world.user("ada");
        ada.admin().create(Tag::new("hot")).await.unwrap();
        ada.admin()
            .create(Group::new("hot").rights("faq", get()).tag_scopes(["hot"]))
            .await
            .unwrap();
        ada.admin().create(User::new("al").id(7).groups(["hot", "core_admin"])).await.unwrap();
        deploy(&mut world, "- {data_type: Tag, identifier: hot}").await;
        denies(&world, remove::<Tag>(&world.user("al").admin(), "hot"), "rows of `faq`").await;
        remove::<Tag>(&world.user("ada").admin(), "hot").await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn limits_that_no_longer_fit_a_table_close_its_heirs() {
    on_server("ROWGUARD_TEST_POSTGRES", async |scratch| {
        let heir = "CREATE TABLE old_ticket () INHERITS (ticket);\nINSERT INTO old_ticket VALUES (3, 7, 1, 9), (4, 7, 2, 9);\n";
        let mut world = stored(scratch, &format!("{SCHEMA}{heir}"), BASE).await;
        let sys = world.user("sys");
        let limits = get().filter("size", [1]).field("pay", FieldAccess::None);
        sys.admin().create(Group::new("small").rights("ticket", limits).rights("old_ticket", get())).await.unwrap();
        sys.admin().create(User::new("al").id(7).groups(["small"])).await.unwrap();
        assert_eq!(reads(&world, 7, "old_ticket").await, "3");
        write(&world.raw, "ALTER TABLE ticket DROP COLUMN pay").await.unwrap();
        deploy(&mut world, "").await;
        assert_eq!(reads(&world, 7, "old_ticket").await, "denied");
    })
    .await;
}

#[tokio::test]
async fn what_the_files_say_of_their_own_does_not_go_to_a_namesake() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let (ada, sys) = (world.user("ada"), world.user("sys"));
        ada.admin().create(Tag::new("hot")).await.unwrap();
        ada.admin()
            .create(Group::new("fin").rights("faq", get()).tag_scopes(["hot"]))
            .await
            .unwrap();
        ada.admin().create(User::new("al").id(7).groups(["fin"])).await.unwrap();
        sys.admin().create(Tenant::new("bolt", 2)).await.unwrap();
        let files = "
- {data_type: Group, identifier: fin, tenant: acme}
- {data_type: ModelAccess, identifier: a, name: A, model: invoice, group: fin, read_perm: true}
- {data_type: Tag, identifier: hot, tenant: acme, name: Hot}
- {data_type: RowTag, model: faq, row: 1, tag: hot}
- {data_type: RecordRule, identifier: r, tenant: acme, model: ticket, groups: [fin, boss], rule: Q(id=1)}
- {data_type: Tenant, identifier: bolt, id: 3}
- {data_type: User, identifier: bo, id: 8, tenant: bolt, groups: [desk]}";
        let report = deploy(&mut world, files).await;
        let named = report.conflicts.iter().map(|it| &it.record.identifier);
        assert_eq!(Vec::from_iter(named), ["fin", "hot", "bolt", "a", "r", "bo"]);
        assert_eq!(reads(&world, 1, "ticket").await, "1");
        assert_eq!(
            [reads(&world, 7, "invoice").await, reads(&world, 7, "faq").await],
            ["denied", ""]
        );
        assert_eq!(reads(&world, 8, "ticket").await, "denied");

        edit(&world.user("ada").admin(), "fin", |_| Group::new("fin")).await.unwrap();
        deploy(&mut world, files).await;
        assert_eq!(reads(&world, 7, "invoice").await, "1");
    })
    .await;
}

#[tokio::test]
async fn a_share_that_the_files_cut_down_is_not_made_for_a_namesake() {
    on_each_database(async |scratch| {
        let files = |access: &str| {
            format!(
                "- {{data_type: Model, model: invoice, access: [levels], scope_field: id, shareable: true}}
- {{data_type: Group, identifier: legal, tenant: acme, name: Filed}}
- {{data_type: RowShare, model: invoice, row: 1, group: legal, tenant: acme, access: {access}}}
- {{data_type: Group, identifier: clerk, access_rights: {{invoice: {{methods: [GET]}}}}}}"
            )
        };
        let mut world = stored(scratch, SCHEMA, &format!("{BASE}{}", files("admin"))).await;
        let sys = world.user("sys");
        let admin = sys.admin().in_tenant("acme");
        admin.create(User::new("al").id(7).groups(["clerk", "legal"])).await.unwrap();
        assert_eq!(reads(&world, 7, "invoice").await, "1");
        admin.unassign("al", "legal").await.unwrap();
        remove::<Group>(&admin, "legal").await.unwrap();
        admin.create(Group::new("legal")).await.unwrap();
        admin.assign("al", DataAccess::new("legal")).await.unwrap();
        assert_eq!(deploy(&mut world, &files("view")).await.created, 0);
        assert_eq!(reads(&world, 7, "invoice").await, "");
    })
    .await;
}

#[tokio::test]
async fn no_rule_is_added_to_a_table_that_a_group_has_lost() {
    on_each_database(async |scratch| {
        let mut world = stored(scratch, SCHEMA, BASE).await;
        let small = Group::new("small").rights("ticket", get().filter("size", [1]));
        world.user("ada").admin().create(small).await.unwrap();
        write(&world.raw, "ALTER TABLE ticket DROP COLUMN size").await.unwrap();
        deploy(&mut world, "").await;
        let ada = world.user("ada");
        let rule = |model| RecordRule::new("all", model, "Q()").groups(["small"]);
        denies(&world, ada.admin().create(rule("ticket")), "mend that first").await;
        ada.admin().create(rule("faq")).await.unwrap();
        denies(&world, edit(&ada.admin(), "all", |_| rule("ticket")), "mend that first").await;
    })
    .await;
}
