//! Nobody gains by changing users and their assignments.

use rowguard::policy::{DataAccess, Group, Level, Tier, User};

use super::{day, denies, edit, get, remove, stored};
use crate::support::on_each_database;

const SCHEMA: &str = "
CREATE TABLE sale (id INTEGER PRIMARY KEY, region VARCHAR(20), company_id INTEGER, buyer_id INTEGER);
CREATE TABLE memo (id INTEGER PRIMARY KEY, owner_id INTEGER);
CREATE TABLE vault (id INTEGER PRIMARY KEY);
CREATE TABLE doc (id INTEGER PRIMARY KEY, scope_id INTEGER);
CREATE TABLE project (id INTEGER PRIMARY KEY);
INSERT INTO doc VALUES (1, 1), (2, 2);
";

const POLICY: &str = r#"
- {data_type: Model, model: doc, access: [levels], scope_field: scope_id, shareable: true}
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: Group, identifier: seller, access_rights: {sale: {methods: [GET]}}}
- data_type: RecordRule
  identifier: theirs
  model: sale
  groups: [seller]
  rule: Q(region=user.region) | Q(company_id__in=cids) | Q(buyer_id=contact_id)
- {data_type: Group, identifier: writer, category: Desk, access_rights: {memo: {methods: [GET]}}, exclusive: false}
- {data_type: Group, identifier: junior, category: Rank}
- {data_type: Group, identifier: senior, category: Rank}
- {data_type: RecordRule, identifier: own, model: memo, groups: [junior], rule: Q(owner_id=uid)}
- {data_type: Group, identifier: keeper, access_rights: {vault: {methods: [GET]}}}
- {data_type: Group, identifier: hr, features: [users.view, users.create, users.update, users.delete]}
- {data_type: Group, identifier: near, features: [users.view]}
- {data_type: Group, identifier: far, features: [users.view]}
- {data_type: RowShare, model: doc, row: 1, group: near, access: admin}
- {data_type: RowShare, model: doc, row: 2, group: far, access: view}
- data_type: User
  identifier: hana
  id: 1
  groups: [hr, seller, writer, junior]
  level: manager
  scopes: [1]
  role: staff
  companies: [1, 2]
  contact_id: 5
  attributes: {region: west}
- {data_type: User, identifier: ann, id: 2}
- {data_type: User, identifier: jun, id: 3, groups: [writer, junior]}
- {data_type: User, identifier: eve, id: 4, attributes: {region: east}}
- {data_type: User, identifier: idle, id: 5, groups: [keeper], active: false}
- {data_type: User, identifier: barred, id: 6, groups: [keeper], level: blocked}
- {data_type: User, identifier: soon, id: 7, data_access: [{group: keeper, valid_from: 2040-02-01}]}
- {data_type: User, identifier: past, id: 8, active: false, data_access: [{group: keeper, valid_until: 2039-01-01}]}
- {data_type: User, identifier: root, id: 9, level: superuser}
- {data_type: User, identifier: chief, id: 10, level: admin, groups: [core_admin]}
- data_type: User
  identifier: temp
  id: 11
  groups: [core_admin]
  data_access:
    - {group: keeper, valid_until: 2040-01-11}
    - {group: writer, valid_from: 2040-01-21}
"#;

#[tokio::test]
async fn a_user_is_given_nothing_that_the_caller_lacks() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (hana, chief, root) = (world.user("hana"), world.user("chief"), world.user("root"));
        let (admin, new) = (hana.admin(), || User::new("new").id(50));
        let later = DataAccess::new("keeper").valid_from(day(400));
        let pairs = [
            (new().groups(["keeper"]), "`vault`", new().groups(["seller", "hr"])),
            (new().groups(["keeper"]).active(false), "`vault`", new().active(false)),
            (
                new().data_access([later]),
                "`vault`",
                new().data_access([DataAccess::new("hr").valid_from(day(400))]),
            ),
            (new().groups(["core_admin"]), "feature `access_groups.list`", new().groups(["hr"])),
            (new().groups(["writer"]), "`memo`", new().groups(["writer", "junior"])),
            (new().groups(["far"]), "shared with `far`", new().groups(["near"])),
            (new().level(Level::Admin), "level `admin`", new().level(Level::Manager)),
            (new().level(Level::Superuser), "level `superuser`", new().level(Level::Blocked)),
            (new().tier(Tier::System), "`system` tier", new().tier(Tier::Tenant)),
            (new().tier(Tier::Partner).partner("p"), "`partner` tier", new()),
            (new().partner("p"), "`partner`", new()),
            (new().scopes([1, 2]), "scope `2`", new().scopes([1])),
            (new().role("admin"), "role with `can_delete`", new().role("guest")),
            (new().companies([3]), "a company", new().companies([2]).groups(["seller"])),
            (new().contact_id(6), "`contact_id`", new().contact_id(5).groups(["seller"])),
            (
                new().attribute("region", "east"),
                "attribute `region`",
                new().attribute("region", "west").attribute("shoe", 44),
            ),
        ];
        for (route, words, twin) in pairs {
            denies(&world, admin.create(route), words).await;
            admin.create(twin).await.unwrap();
            remove::<User>(&admin, "new").await.unwrap();
        }

        let promote = |user: User| user.level(Level::Superuser);
        denies(&world, edit(&chief.admin(), "ann", promote), "level `superuser`").await;
        denies(&world, edit(&chief.admin(), "chief", promote), "level `superuser`").await;
        chief.admin().create(new().scopes([7]).groups(["far"])).await.unwrap();
        denies(
            &world,
            edit(&admin, "hana", |user: User| user.attribute("region", "east")),
            "`sale`",
        )
        .await;
        denies(&world, edit(&admin, "hana", |user: User| user.id(99)), "`id`").await;
        denies(&world, admin.assign("hana", DataAccess::new("keeper")), "`vault`").await;
        // The group is the caller's own, but with this user's region it opens other rows.
        denies(&world, admin.assign("eve", DataAccess::new("seller")), "`sale`").await;
        admin.assign("ann", DataAccess::new("seller")).await.unwrap();
        edit(&root.admin(), "ann", |user: User| promote(user).id(99).role("admin")).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_narrowing_group_cannot_be_dropped_nor_a_stronger_user_touched() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (hana, root) = (world.user("hana"), world.user("root"));
        let admin = hana.admin();
        for user in ["jun", "hana"] {
            denies(&world, admin.unassign(user, "junior"), "`memo`").await;
            denies(&world, admin.assign(user, DataAccess::new("senior")), "`memo`").await;
            let lapsing = DataAccess::new("junior").valid_until(day(30));
            denies(&world, admin.assign(user, lapsing), "`memo`").await;
        }
        admin.unassign("jun", "writer").await.unwrap();
        admin.unassign("jun", "junior").await.unwrap();

        let revive = |user: User| user.active(true).level(Level::SimpleUser);
        for user in ["idle", "barred", "soon", "root", "chief"] {
            denies(&world, edit(&admin, user, revive), "the user has").await;
            denies(
                &world,
                edit(&admin, user, |it: User| it.email("a@example.com")),
                "the user has",
            )
            .await;
            denies(&world, remove::<User>(&admin, user), "the user has").await;
        }
        edit(&admin, "past", revive).await.unwrap();
        edit(&root.admin(), "idle", revive).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_right_that_is_lent_is_not_given_for_longer() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let temp = world.user("temp");
        let (admin, lapsed) = (temp.admin(), "after 2040-01-11");
        let keeper = || DataAccess::new("keeper");
        denies(&world, admin.assign("ann", keeper()), lapsed).await;
        denies(&world, admin.assign("ann", keeper().valid_until(day(11))), lapsed).await;
        denies(&world, admin.assign("ann", keeper().valid_from(day(15))), lapsed).await;
        admin.assign("ann", keeper().valid_from(day(3)).valid_until(day(10))).await.unwrap();
        // Nor is one that has yet to start.
        denies(
            &world,
            admin.assign("ann", DataAccess::new("writer").valid_from(day(20))),
            "`memo`",
        )
        .await;

        let with_vaults = |group: Group| group.rights("vault", get());
        denies(&world, edit(&admin, "core_admin", with_vaults), lapsed).await;
        denies(&world, edit(&admin, "junior", with_vaults), lapsed).await;
        admin.create(with_vaults(Group::new("copy"))).await.unwrap();
        denies(&world, admin.assign("ann", DataAccess::new("copy")), lapsed).await;

        world.user("root").admin().unassign("temp", "writer").await.unwrap();
        denies(&world, admin.assign("temp", keeper()), lapsed).await;
        admin.assign("temp", keeper().valid_until(day(5))).await.unwrap();
    })
    .await;
}
