//! An administrator stays inside their tenant wall.

use rowguard::Op;
use rowguard::admin::{Admin, Page};
use rowguard::policy::{
    AccessGroupTemplate, DataAccess, Group, Level, ModelAccess, Policy, RecordRule, Tag, Tenant,
    Tier, User,
};

use super::{denies, edit, failure, get, invalid, names, not_found, remove, stored};
use crate::support::{World, denied, on_each_database, rows, try_rows};

const SCHEMA: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, tenant_id INTEGER);
CREATE TABLE note (id INTEGER PRIMARY KEY, ticket_id INTEGER, FOREIGN KEY (ticket_id) REFERENCES ticket (id));
INSERT INTO ticket VALUES (1, 1), (2, 1), (3, 2), (4, 2), (5, 3);
INSERT INTO note VALUES (1, 1);
";

const POLICY: &str = r#"
- {data_type: Model, model: ticket, tenant_field: tenant_id}
- {data_type: Tenant, identifier: acme, id: 1, partner: north}
- {data_type: Tenant, identifier: bolt, id: 2, partner: north}
- {data_type: Tenant, identifier: core, id: 3}
- {data_type: Group, identifier: boss, features: ["*"]}
- {data_type: Group, identifier: reader, access_rights: {ticket: {methods: [GET]}}}
- {data_type: Group, identifier: staff, tenant: acme}
- {data_type: Group, identifier: staff, tenant: bolt}
- {data_type: Group, identifier: secret, tenant: bolt}
- {data_type: Group, identifier: desk, tenant: acme}
- {data_type: Group, identifier: ops, features: [tenants.view, tenants.update]}
- {data_type: Tag, identifier: hidden, tenant: bolt}
- {data_type: RecordRule, identifier: classified, tenant: bolt, model: note, rule: Q(ticket__can="read")}
- {data_type: User, identifier: ada, id: 1, tenant: acme, groups: [boss]}
- {data_type: User, identifier: al, id: 2, tenant: acme, groups: [reader, staff]}
- {data_type: User, identifier: asu, id: 3, tenant: acme, level: superuser}
- {data_type: User, identifier: bea, id: 4, tenant: bolt, groups: [reader, staff]}
- {data_type: User, identifier: cy, id: 5, tenant: core}
- {data_type: User, identifier: pat, id: 6, tenant: acme, tier: partner, partner: north, groups: [boss]}
- {data_type: User, identifier: sys, id: 7, tier: system, groups: [boss]}
- {data_type: User, identifier: loose, id: 8, groups: [boss]}
- {data_type: User, identifier: roam, id: 9, tenant: acme, tier: system, groups: [desk]}
- {data_type: User, identifier: op, id: 10, tier: system, groups: [ops]}
"#;

#[tokio::test]
async fn another_tenants_records_are_as_if_they_were_not_there() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        for user in ["ada", "asu"] {
            let db = world.user(user);
            let admin = db.admin();
            let mut groups = names::<Group>(&admin).await;
            groups.retain(|name| !name.starts_with(":core_"));
            assert_eq!(groups, [":boss", ":ops", ":reader", "acme:desk", "acme:staff"]);
            let users = ["acme:ada", "acme:al", "acme:asu", "acme:pat", "acme:roam"];
            assert_eq!(names::<User>(&admin).await, users);
            assert_eq!(names::<Tenant>(&admin).await, [":acme"]);
            assert_eq!(admin.list::<Tag>(Page::default()).await.unwrap().total, 0);

            not_found(admin.get::<User>("sys").await);

            assert_eq!(
                invalid(admin.create(User::new("x").id(4)).await),
                "the id `4` is not available"
            );
            // It would close a cycle with the other tenant's rule, which has no say here.
            admin.create(RecordRule::new(user, "ticket", "Q(note__can='read')")).await.unwrap();
            let cycle = RecordRule::new("loop", "note", "Q(ticket__can='read')");
            let told = failure(&world, admin.create(cycle)).await.to_string();
            assert!(told.contains("leads back") && !told.contains("classified"), "{told}");
            remove::<RecordRule>(&admin, user).await.unwrap();
        }

        let real = [about_bolt(&world, "ada").await, about_bolt(&world, "asu").await];
        let kept = POLICY.lines().filter(|line| !line.contains("bolt")).collect::<Vec<_>>();
        world.guard.sync(&Policy::from_yaml(&kept.join("\n")).unwrap()).await.unwrap();
        assert_eq!(real, [about_bolt(&world, "ada").await, about_bolt(&world, "asu").await]);
    })
    .await;
}

/// The errors that a user of `acme` gets for naming `bolt` and its records.
async fn about_bolt(world: &World, user: &str) -> Vec<String> {
    let db = world.user(user);
    let (admin, page) = (db.admin(), Page::default());
    let missing = [
        failure(world, admin.get::<Group>("secret")).await,
        failure(world, admin.get::<User>("bea")).await,
        failure(world, admin.get::<Tenant>("bolt")).await,
        failure(world, admin.update(Group::new("secret"), 0)).await,
        failure(world, admin.update(Group::new("secret").tenant("bolt"), 1)).await,
        failure(world, admin.update(User::new("bea"), 1)).await,
        failure(world, admin.delete::<Group>("secret", 1)).await,
        failure(world, admin.delete::<User>("bea", 0)).await,
        failure(world, admin.assign("al", DataAccess::new("secret"))).await,
        failure(world, admin.assign("bea", DataAccess::new("reader"))).await,
        failure(world, admin.create(Group::new("staff").tenant("bolt"))).await,
        failure(world, edit(&admin, "al", |al: User| al.tenant("bolt"))).await,
        failure(world, admin.in_tenant("bolt").list::<Group>(page)).await,
        failure(world, admin.in_tenant("bolt").audit_log(page)).await,
    ];
    let unknown = [
        failure(world, admin.create(User::new("x").groups(["secret"]))).await,
        failure(world, admin.create(Group::new("x").implied_groups(["secrets"]))).await,
        failure(world, admin.create(Group::new("x").tag_scopes(["hidden"]))).await,
        failure(world, admin.create(ModelAccess::new("x", "note", "secret"))).await,
    ];
    let missing = missing.map(|error| not_found(Err::<(), _>(error)));
    missing.into_iter().chain(unknown.map(|error| format!("{error:?}"))).collect()
}

#[tokio::test]
async fn what_a_tenants_administrator_does_stays_in_their_tenant() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let [ada, asu, al, bea, loose] =
            ["ada", "asu", "al", "bea", "loose"].map(|it| world.user(it));
        let admin = ada.admin();
        let made = admin.create(Group::new("secret")).await.unwrap();
        assert_eq!((made.record.tenant.as_deref(), made.read_only), (Some("acme"), false));
        assert_eq!(admin.create(User::new("new")).await.unwrap().record.tenant.unwrap(), "acme");

        admin.create(ModelAccess::new("notes", "note", "reader").allow([Op::Read])).await.unwrap();
        assert_eq!(rows(&al, "SELECT id FROM note").await, ["1"]);
        denied(try_rows(&bea, "SELECT id FROM note").await);

        for admin in [ada.admin(), asu.admin(), loose.admin()] {
            assert!(admin.get::<Group>("reader").await.unwrap().read_only);
            denies(&world, edit(&admin, "reader", |group: Group| group.name("R")), "`system` tier")
                .await;
            denies(&world, edit(&admin, "core_public", |it: Group| it.name("P")), "`system` tier")
                .await;
            denies(&world, remove::<Group>(&admin, "ops"), "`system` tier").await;
            denies(&world, admin.create(Tenant::new("dune", 4)), "`system` tier").await;
        }
        denies(&world, loose.admin().create(Tag::new("t")), "`system` tier").await;
        let promote = |user: User| user.level(Level::Superuser);
        denies(&world, edit(&admin, "al", promote), "level `superuser`").await;
        for admin in [ada.admin(), asu.admin()] {
            denies(&world, edit(&admin, "acme", |it: Tenant| it.partner("south")), "`system` tier")
                .await;
            denies(&world, edit(&admin, "al", |it: User| it.tier(Tier::System)), "`system` tier")
                .await;
            let partner = |user: User| user.tier(Tier::Partner).partner("north");
            denies(&world, edit(&admin, "al", partner), "`partner` tier").await;
            denies(&world, admin.assign("roam", DataAccess::new("reader")), "the user has").await;
            let reading = |group: Group| group.rights("ticket", get());
            denies(&world, edit(&admin, "desk", reading), "reaches other tenants").await;
            edit(&admin, "staff", reading).await.unwrap();
        }
        // Leaving the tenant out does not move a user out of it.
        let bare = edit(&admin, "new", |_| User::new("new").name("New")).await.unwrap();
        assert_eq!(bare.record.tenant.unwrap(), "acme");

        admin.create(RecordRule::new("odd", "ticket", "Q(id__in=[1, 3])")).await.unwrap();
        assert_eq!(rows(&al, "SELECT id FROM ticket").await, ["1"]);
        assert_eq!(rows(&bea, "SELECT id FROM ticket").await, ["3", "4"]);
        edit(&asu.admin(), "al", promote).await.unwrap();
        assert_eq!(rows(&al, "SELECT id FROM ticket").await, ["1", "2"]);
    })
    .await;
}

#[tokio::test]
async fn the_partner_and_system_tiers_reach_further_and_are_logged_where_they_act() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let [ada, pat, sys, op] = ["ada", "pat", "sys", "op"].map(|user| world.user(user));
        let (partner, system) = (pat.admin(), sys.admin());
        assert_eq!(names::<Tenant>(&partner).await, [":acme", ":bolt"]);
        let bolt = partner.in_tenant("bolt");
        assert_eq!(names::<User>(&bolt).await, ["bolt:bea"]);
        partner.assign("bea", DataAccess::new("secret")).await.unwrap();
        edit(&bolt, "staff", |group: Group| group.name("Bolters")).await.unwrap();
        assert_eq!(partner.get::<Group>("staff").await.unwrap().record.name, None);
        not_found(partner.get::<User>("cy").await);
        not_found(partner.in_tenant("core").create(Tag::new("t")).await);
        denies(&world, edit(&partner, "reader", |it: Group| it.name("R")), "`system` tier").await;
        partner.create(User::new("peer").tier(Tier::Partner).partner("north")).await.unwrap();
        edit(&partner, "al", |user: User| user.tenant("bolt")).await.unwrap();

        edit(&system, "reader", |group: Group| group.name("R")).await.unwrap();
        system.create(AccessGroupTemplate::new("base").rights("ticket", get())).await.unwrap();
        system.create(Tenant::new("dune", 4)).await.unwrap();
        assert_eq!(names::<AccessGroupTemplate>(&system).await, [":base", "dune:base"]);
        remove::<Tenant>(&system, "dune").await.unwrap();
        assert!(
            invalid(remove::<Tenant>(&system, "core").await).contains("still used by User `cy`")
        );

        // With no tenant of its own a rule takes its group's, and must not replace one there.
        let rule = |identifier| RecordRule::new(identifier, "note", "Q(id=1)").groups(["secret"]);
        let clash = failure(&world, system.create(rule("classified"))).await.to_string();
        assert!(clash.contains("`classified` is not available"), "{clash}");
        assert_eq!(system.create(rule("fresh")).await.unwrap().record.tenant.unwrap(), "bolt");

        let join = |tenant: Tenant| tenant.partner("north");
        denies(&world, edit(&op.admin(), "core", join), "a partner's user").await;
        denies(&world, edit(&system, "core", |_| Tenant::new("core", 30)), "`id`").await;
        edit(&op.admin(), "core", |tenant: Tenant| tenant.name("Core")).await.unwrap();
        edit(&system, "core", join).await.unwrap();
        partner.get::<User>("cy").await.unwrap();

        let by_pat = async |admin: Admin<'_>| -> Vec<String> {
            let log = admin.audit_log(Page::default()).await.unwrap().items.into_iter();
            let log = log.filter(|entry| entry.actor == Some(6.into()));
            log.map(|entry| entry.event["record"].as_str().unwrap().to_owned()).collect()
        };
        let all = ["User `al`", "User `peer`", "Group `staff` of tenant `bolt`", "User `bea`"];
        assert_eq!(by_pat(sys.admin()).await, all);
        assert_eq!(by_pat(pat.admin()).await, all[1..]);
        assert_eq!(by_pat(bolt).await, all[2..]);
        assert_eq!(by_pat(ada.admin()).await, all[1..2]);
        let own = ada.admin().audit_log(Page::default()).await.unwrap();
        assert!(own.items.iter().all(|entry| entry.tenant == Some(1.into())));
        let second = ada.admin().audit_log(Page::new(1, 1)).await.unwrap();
        assert_eq!((&second.items[..], second.total), (&own.items[1..2], own.items.len() as u64));
    })
    .await;
}
