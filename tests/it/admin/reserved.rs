//! Groups that the application asks for by name are given only by their holders.

use rowguard::Op;
use rowguard::policy::{DataAccess, Group, ModelAccess, User};

use super::{day, denies, edit, get, remove, stored};
use crate::support::on_each_database;

const SCHEMA: &str = "CREATE TABLE memo (id INTEGER PRIMARY KEY);";

const POLICY: &str = r#"
- {data_type: Group, identifier: beta}
- {data_type: Group, identifier: unused}
- {data_type: Group, identifier: reader, access_rights: {memo: {methods: [GET]}}}
- {data_type: Group, identifier: board, holders_only: true, access_rights: {memo: {methods: [GET]}}}
- {data_type: Group, identifier: bundle, implied_groups: [beta, reader]}
- {data_type: Group, identifier: all, features: ["*"]}
- data_type: Group
  identifier: hr
  implied_groups: [reader]
  features: [users.view, users.update, access_groups.view, access_groups.create, access_groups.update,
             access_groups.delete, model_access.create]
- {data_type: User, identifier: hana, id: 1, groups: [hr]}
- {data_type: User, identifier: holder, id: 2, groups: [hr, beta, board]}
- {data_type: User, identifier: core, id: 3, groups: [core_admin, reader]}
- {data_type: User, identifier: star, id: 4, groups: [all]}
- {data_type: User, identifier: temp, id: 5, groups: [hr], data_access: [{group: beta, valid_until: 2040-01-05}]}
- {data_type: User, identifier: ann, id: 6}
"#;

#[tokio::test]
async fn by_a_holder_or_a_full_administrator() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let hana = world.user("hana");
        for (group, named) in [("beta", "`beta`"), ("board", "`board`"), ("bundle", "`beta`")] {
            for user in ["hana", "ann"] {
                denies(&world, hana.admin().assign(user, DataAccess::new(group)), named).await;
            }
            for giver in ["holder", "core", "star"] {
                let db = world.user(giver);
                db.admin().assign("ann", DataAccess::new(group)).await.unwrap();
                assert!(world.user("ann").permissions().unwrap().has_group(group));
                denies(
                    &world,
                    edit(&hana.admin(), "ann", |it: User| it.email("h@example.com")),
                    named,
                )
                .await;
                db.admin().unassign("ann", group).await.unwrap();
            }
        }
        hana.admin().assign("ann", DataAccess::new("reader")).await.unwrap();
        edit(&hana.admin(), "ann", |it: User| it.active(false)).await.unwrap();
        denies(&world, hana.admin().assign("ann", DataAccess::new("beta")), "`beta`").await;
        edit(&hana.admin(), "ann", |it: User| it.active(true)).await.unwrap();
        // Anyone who keeps users can let one go, but not bring them back.
        edit(&hana.admin(), "holder", |it: User| it.active(false)).await.unwrap();
        denies(&world, edit(&hana.admin(), "holder", |it: User| it.active(true)), "`beta`").await;

        let temp = world.user("temp");
        denies(&world, temp.admin().assign("ann", DataAccess::new("beta")), "lapsed").await;
        temp.admin().assign("ann", DataAccess::new("beta").valid_until(day(4))).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn nobody_else_makes_an_ordinary_group_of_one() {
    on_each_database(async |scratch| {
        let world = stored(scratch, SCHEMA, POLICY).await;
        let (hana, core) = (world.user("hana"), world.user("core"));
        let (hana, core) = (hana.admin(), core.admin());
        let access = |group: &str| ModelAccess::new(group, "memo", group).allow([Op::Read]);
        denies(&world, hana.create(Group::new("mine").implied_groups(["beta"])), "`beta`").await;
        denies(&world, edit(&hana, "beta", |it: Group| it.rights("memo", get())), "`beta`").await;
        denies(&world, hana.create(access("beta")), "`beta`").await;
        denies(&world, edit(&hana, "board", |it: Group| it.holders_only(false)), "`board`").await;
        denies(&world, remove::<Group>(&hana, "unused"), "`unused`").await;

        // A new group has no rights until it is given some.
        for group in ["fresh", "used"] {
            hana.create(Group::new(group)).await.unwrap();
        }
        core.assign("ann", DataAccess::new("used")).await.unwrap();
        denies(&world, hana.create(access("used")), "`used`").await;
        hana.create(access("fresh")).await.unwrap();
        hana.assign("hana", DataAccess::new("fresh")).await.unwrap();

        edit(&core, "board", |it: Group| it.holders_only(false)).await.unwrap();
        hana.assign("hana", DataAccess::new("board")).await.unwrap();
    })
    .await;
}
