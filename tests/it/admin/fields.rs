//! Nobody gains by way of a field rule or a checked key.

use rowguard::policy::{
    AccessRights, DataAccess, FieldRule, Group, Method, ModelAccess, Policy, RecordRule, User,
};
use rowguard::{Op, Principal};

use super::{denies, edit, failure, invalid, names, not_found, remove, stored};
use crate::support::{World, on_each_database, rows, try_rows};

const SCHEMA: &str = "
CREATE TABLE team (id INTEGER PRIMARY KEY, tenant_id INTEGER);
CREATE TABLE person (id INTEGER PRIMARY KEY, team_id INTEGER, phone VARCHAR(9), pay INTEGER, FOREIGN KEY (team_id) REFERENCES team (id));
INSERT INTO team VALUES (1, 1), (2, 2);
INSERT INTO person VALUES (1, 1, 'a', 10), (2, 2, 'b', 20);
";

const BASE: &str = "
- {data_type: Tenant, identifier: acme, id: 1}
- {data_type: Tenant, identifier: bolt, id: 2}
- {data_type: Model, model: team, tenant_field: tenant_id}
- {data_type: Group, identifier: staff, access_rights: {'*': {methods: [GET]}}}
- {data_type: User, identifier: ada, id: 1, tenant: acme, groups: [core_admin, staff]}
- {data_type: User, identifier: al, id: 2, tenant: acme, groups: [staff]}
- {data_type: User, identifier: bea, id: 3, tenant: bolt, groups: [core_admin, staff]}
- {data_type: User, identifier: root, id: 9, tier: system, level: superuser}
";

async fn phones(world: &World, user: i64) -> String {
    let db = world.guard.connect(Principal::user(user));
    rows(&db, "SELECT phone FROM person WHERE phone > ''").await.join(" ")
}

#[tokio::test]
async fn a_tenant_keeps_its_own_field_rules() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, BASE).await;
        let (ada, bea) = (world.user("ada"), world.user("bea"));
        let own = FieldRule::new("own", "Person", ["phone"], "Q(id=uid)");
        let made = ada.admin().create(own.clone()).await.unwrap().record;
        assert_eq!((&*made.model, made.tenant.as_deref()), ("person", Some("acme")));
        assert_eq!([phones(&world, 1).await, phones(&world, 2).await], ["a", "b"]);
        assert_eq!(phones(&world, 3).await, "a b");
        assert_eq!(names::<FieldRule>(&ada.admin()).await, ["acme:own"]);
        not_found(bea.admin().get::<FieldRule>("own").await);
        denies(&world, world.user("al").admin().create(own), "record_rules.create").await;

        // Its paths end at the wall, and its author may take it back.
        let teamed = |it: FieldRule| {
            FieldRule::new(it.identifier, "person", ["phone"], "Q(team__tenant_id__gt=0)")
        };
        edit(&ada.admin(), "own", teamed).await.unwrap();
        assert_eq!(phones(&world, 2).await, "a");
        remove::<FieldRule>(&ada.admin(), "own").await.unwrap();
        assert_eq!(phones(&world, 2).await, "a b");

        ada.admin().create(Group::new("few")).await.unwrap();
        let few = FieldRule::new("few", "person", ["phone"], "~Q()").groups(["few"]);
        let made = world.user("root").admin().create(few).await.unwrap().record;
        assert_eq!(made.tenant.as_deref(), Some("acme"));
        let used = invalid(remove::<Group>(&ada.admin(), "few").await);
        assert!(used.contains("still used by FieldRule `few`"), "{used}");
        failure(&world, ada.admin().create(FieldRule::new("key", "person", ["id"], "Q()"))).await;
    })
    .await;
}

#[tokio::test]
async fn a_field_rule_is_not_loosened_or_peeked_through() {
    const RULES: &str = "
- {data_type: Group, identifier: hr, tenant: acme, access_rights: {team: {methods: [GET]}}}
- {data_type: FieldRule, identifier: own, model: person, tenant: acme, groups: [staff], fields: [phone, pay], rule: Q(id=uid)}
- {data_type: FieldRule, identifier: desk, model: person, groups: [hr], fields: [phone], rule: Q(team_id=user.desk) | Q(id=2)}
";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{BASE}{RULES}")).await;
        let (ada, root) = (world.user("ada"), world.user("root"));
        let admin = ada.admin();
        let (pay, phone) = ("the right to read `person.pay`", "the right to read `person.phone`");
        denies(&world, remove::<FieldRule>(&admin, "own"), pay).await;
        let restated = |fields: &'static [&str], rule| {
            move |_| FieldRule::new("own", "person", fields.to_vec(), rule).groups(["staff"])
        };
        denies(&world, edit(&admin, "own", restated(&["pay"], "Q(id=uid)")), phone).await;
        denies(&world, edit(&admin, "own", restated(&["pay", "phone"], "Q()")), pay).await;
        let all = FieldRule::new("all", "person", ["phone"], "Q()");
        denies(&world, admin.create(all.clone().groups(["staff"])), phone).await;
        admin.create(all).await.unwrap();
        denies(&world, admin.assign("al", DataAccess::new("hr")), phone).await;
        let seated = |user: User| user.attribute("desk", 1);
        denies(&world, edit(&admin, "al", seated), "the attribute `desk`").await;

        let peek = "it would test `person.pay`";
        denies(&world, admin.create(FieldRule::new("r", "person", ["team_id"], "Q(pay=20)")), peek)
            .await;
        denies(&world, admin.create(RecordRule::new("r", "person", "Q(pay=20)")), peek).await;
        edit(&admin, "own", restated(&["pay", "phone"], "Q(id=uid, team_id=1)")).await.unwrap();
        assert_eq!([phones(&world, 1).await, phones(&world, 2).await], ["a", ""]);
        remove::<FieldRule>(&root.admin().in_tenant("acme"), "own").await.unwrap();
        assert_eq!(phones(&world, 2).await, "a b");
    })
    .await;
}

#[tokio::test]
async fn a_dropped_groups_field_rule_still_hides() {
    const JUNIOR: &str = "
- {data_type: Group, identifier: junior}
- {data_type: FieldRule, identifier: first, model: person, groups: [junior], fields: [phone], rule: Q(id=1)}
";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{BASE}{JUNIOR}")).await;
        let user = User::new("jo").id(7).groups(["staff", "junior"]);
        world.user("root").admin().create(user).await.unwrap();
        for _ in 0..2 {
            world.guard.sync(&Policy::from_yaml(BASE).unwrap()).await.unwrap();
            assert_eq!([phones(&world, 7).await, phones(&world, 2).await], ["a", "a b"]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_field_rule_that_no_longer_fits_hides_more() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, BASE).await;
        let (ada, bea) = (world.user("ada"), world.user("bea"));
        ada.admin().create(FieldRule::new("r", "person", ["phone"], "Q(pay=10)")).await.unwrap();
        bea.admin().create(FieldRule::new("r", "person", ["pay"], "Q(id=1)")).await.unwrap();
        try_rows(&world.raw, "ALTER TABLE person RENAME COLUMN pay TO wage").await.unwrap();
        world.guard.reload_schema().await.unwrap();
        let all = "SELECT id, team_id, phone, wage FROM person WHERE id = 1";
        assert_eq!(rows(&ada, all).await, ["1|1|NULL|10"]);
        assert_eq!(rows(&bea, all).await, ["1|NULL|NULL|NULL"]);
    })
    .await;
}

#[tokio::test]
async fn the_right_to_set_a_key_takes_in_the_rows_that_it_may_name() {
    const KEYS: &str = "
- {data_type: Model, model: person, check_references: true}
- {data_type: Group, identifier: hiring, tenant: acme, access_rights: {person: {methods: [POST]}}}
- {data_type: User, identifier: hal, id: 4, tenant: acme, groups: [hiring]}
- {data_type: User, identifier: max, id: 5, tenant: acme, groups: [core_admin, hiring]}
- {data_type: User, identifier: boss, id: 6, tenant: acme, groups: [core_admin, hiring, staff]}
";
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, &format!("{BASE}{KEYS}")).await;
        let [ada, max, boss] = ["ada", "max", "boss"].map(|name| world.user(name));
        let key = "the right to set `person.team_id`";
        // She reads the teams, and may not hire.
        let teams = || ModelAccess::new("teams", "team", "hiring").allow([Op::Read]);
        denies(&world, ada.admin().create(teams()), key).await;
        let hires = AccessRights::new().methods([Method::Post]);
        max.admin().create(Group::new("more").rights("person", hires)).await.unwrap();
        boss.admin().assign("al", DataAccess::new("hiring")).await.unwrap();
        boss.admin().create(teams()).await.unwrap();
    })
    .await;
}
