//! Levels, scopes, owners, public rows and shares.

use rowguard::policy::{Level, ShareAccess};
use rowguard::{Error, GuardedConnection, Op, Principal, Repository, ShareWith, elevate};
use serde::Deserialize;
use serde_json::json;

use crate::support::*;

const SCHEMA: &str = include_str!("../cases/scopes/schema.sql");
const POLICY: &str = include_str!("../cases/scopes/security/security.yaml");

const OPEN_POLICY: &str = "
- {data_type: Model, model: item, access: [levels], scope_field: scope_id, owner_field: created_by,
   public_field: is_public, shareable: true, minimum_level: {retrieve: anonymous, delete: authenticated}}
- {data_type: Group, identifier: audit}
- {data_type: Group, identifier: senior_audit, implied_groups: [audit]}
- {data_type: User, identifier: ann, id: 1, scopes: [1, 3]}
- {data_type: User, identifier: bob, id: 2}
- {data_type: User, identifier: cat, id: 3, groups: [senior_audit]}
- {data_type: User, identifier: admin, id: 4, level: admin}
";

mod item {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

type Items<'a> = Repository<'a, item::Entity>;

#[derive(Debug, Deserialize)]
struct Outcome {
    user: String,
    scope: Option<i32>,
    read: Vec<i32>,
    update: Vec<i32>,
    delete: Vec<i32>,
    create: bool,
}

/// Which of rows 1 to 4 the caller reads, updates and deletes. `can` must agree with each.
async fn reach(db: &GuardedConnection) -> [Vec<i32>; 3] {
    let reach = [
        ids(db, "item").await,
        writable(db, "UPDATE item SET label = 'x'", 4).await,
        writable(db, "DELETE FROM item", 4).await,
    ];
    for (op, reached) in [Op::Read, Op::Update, Op::Delete].into_iter().zip(&reach) {
        for id in 1..=4 {
            assert_eq!(
                Items::new(db).can(op, id).await.unwrap(),
                reached.contains(&id),
                "{op} {id}"
            );
        }
    }
    reach
}

#[tokio::test]
async fn the_thirty_outcomes_hold() {
    let outcomes: Vec<Outcome> =
        serde_json::from_str(include_str!("../cases/scopes/expected.json")).unwrap();
    assert_eq!(outcomes.len(), 30);
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        for outcome in &outcomes {
            let Outcome { user, scope, read, update, delete, create } = outcome;
            let user = world.guard.principal_named(user).unwrap();
            let db =
                world.guard.connect(scope.map_or(user.clone(), |id| user.with_request_scope(id)));
            assert_eq!(reach(&db).await.each_ref(), [read, update, delete], "{outcome:?}");
            assert_eq!(
                succeeds(&db, "INSERT INTO item (id) VALUES (9)").await,
                *create,
                "{outcome:?}"
            );
            assert_eq!(Items::new(&db).operations().unwrap().contains(Op::Create), *create);
        }
    })
    .await;
}

#[tokio::test]
async fn by_default_a_public_row_needs_no_scope() {
    on_each_database(async |scratch| {
        let world =
            World::new(scratch, SCHEMA, &POLICY.replace("public_needs_scope: true", "")).await;
        assert_eq!(reach(&world.user("simpleuser")).await, [vec![1, 2, 4], vec![], vec![]]);
        assert_eq!(reach(&world.user("manager")).await, [vec![1, 3, 4], vec![1, 4], vec![]]);
        denied(
            write(&world.user("manager"), "UPDATE item SET is_public = FALSE WHERE id = 4").await,
        );
        denied(try_rows(&world.guard.connect(Principal::anonymous()), "SELECT id FROM item").await);
    })
    .await;
}

#[tokio::test]
async fn owners_and_scope_holders_reach_their_rows() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, OPEN_POLICY).await;
        write(&world.raw, "UPDATE item SET created_by = 2 WHERE id = 2").await.unwrap();
        assert_eq!(reach(&world.user("ann")).await, [vec![1, 3, 4], vec![1, 3], vec![1, 3]]);
        assert_eq!(reach(&world.user("bob")).await, [vec![2, 4], vec![2], vec![2]]);
        let visitor = world.guard.connect(Principal::anonymous());
        assert_eq!(reach(&visitor).await, [vec![4], vec![], vec![]]);
        denied(write(&visitor, "INSERT INTO item (id) VALUES (9)").await);
        let odd = Principal::builder("x").scopes(["one", "2"]).level(Level::Manager).build();
        assert_eq!(reach(&world.guard.connect(odd)).await, [vec![2, 4], vec![2, 4], vec![2]]);
    })
    .await;
}

#[tokio::test]
async fn a_row_goes_only_into_a_scope_that_the_caller_holds() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, OPEN_POLICY).await;
        let (ann, admin) = (world.user("ann"), world.user("admin"));
        write(&world.raw, "UPDATE item SET created_by = 1 WHERE id IN (2, 3)").await.unwrap();
        for (sql, for_ann) in [
            ("INSERT INTO item (id, scope_id) VALUES (9, 3)", true),
            ("INSERT INTO item (id) VALUES (9)", true),
            ("INSERT INTO item (id, scope_id) VALUES (9, 2)", false),
            ("UPDATE item SET scope_id = 3 WHERE id = 1", true),
            ("UPDATE item SET scope_id = 2 WHERE id = 1", false),
            ("UPDATE item SET scope_id = NULL WHERE id = 1", false),
            // She owns rows 2 and 3, so they would stay in her reach wherever they went.
            ("UPDATE item SET scope_id = NULL WHERE id = 3", true),
            ("UPDATE item SET scope_id = scope_id + 1 WHERE id = 3", false),
            ("UPDATE item SET scope_id = (SELECT 2) WHERE id = 3", false),
            ("UPDATE item SET scope_id = (SELECT 3) WHERE id = 3", true),
            ("UPDATE item SET scope_id = 2, label = 'x' WHERE id = 2", true),
        ] {
            assert_eq!(succeeds(&ann, sql).await, for_ann, "{sql}");
            assert!(succeeds(&admin, sql).await, "{sql}");
        }
        let merge = upsert(world.backend(), "INSERT INTO item (id) VALUES (3)", "scope_id = 2");
        denied(write(&ann, &merge).await);

        let within = |scope: i32| world.guard.connect(Principal::user(1).with_request_scope(scope));
        denied(write(&within(2), "INSERT INTO item (id) VALUES (9)").await);
        assert_eq!(write(&within(3), "INSERT INTO item (id) VALUES (9)").await, Ok(1));
        let stored = rows(&world.raw, "SELECT id, scope_id, created_by FROM item").await;
        assert_eq!(stored, ["1|1|NULL", "2|2|1", "3|1|1", "4|NULL|NULL", "9|3|1"]);
    })
    .await;
}

#[tokio::test]
async fn a_view_share_cannot_be_passed_on_and_an_admin_share_can() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, OPEN_POLICY).await;
        let (ann, bob, cat) = (world.user("ann"), world.user("bob"), world.user("cat"));
        let (anns, bobs) = (Items::new(&ann), Items::new(&bob));
        let (to_bob, to_audit) = (|| ShareWith::user(2), || ShareWith::group("audit"));
        assert!(matches!(bobs.share(1, to_bob(), ShareAccess::View).await, Err(Error::NotFound(_))));

        anns.share(1, to_bob(), ShareAccess::View).await.unwrap();
        assert_eq!(reach(&bob).await, [vec![1, 4], vec![], vec![]]);
        denied(bobs.share(1, to_audit(), ShareAccess::View).await);
        denied(bobs.share(1, to_bob(), ShareAccess::Admin).await);
        denied(bobs.unshare(1, to_bob()).await);
        denied(bobs.shares(1).await);
        assert_eq!(ids(&cat, "item").await, [4]);

        anns.share(1, to_bob(), ShareAccess::Admin).await.unwrap();
        assert_eq!(reach(&bob).await, [vec![1, 4], vec![1], vec![]]);
        bobs.share(1, to_audit(), ShareAccess::View).await.unwrap();
        assert_eq!(reach(&cat).await, [vec![1, 4], vec![], vec![]]);
        assert_eq!(
            json!(anns.shares(1).await.unwrap()),
            json!([{"with": {"group": "audit"}, "access": "view"}, {"with": {"user": 2}, "access": "admin"}])
        );

        anns.unshare(1, to_bob()).await.unwrap();
        assert_eq!((ids(&bob, "item").await, ids(&cat, "item").await), (vec![4], vec![1, 4]));
        assert!(matches!(anns.unshare(1, ShareWith::group("audits")).await, Err(Error::NotFound(_))));
        anns.unshare(1, to_audit()).await.unwrap();
        assert_eq!(ids(&cat, "item").await, [4]);
    })
    .await;
}

#[tokio::test]
async fn a_share_with_a_user_whom_the_application_keeps_can_be_seen_and_ended() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, OPEN_POLICY).await;
        let sharer = world.guard.connect(Principal::builder(70).scopes([1]).build());
        Items::new(&sharer).share(1, ShareWith::user("eve"), ShareAccess::View).await.unwrap();
        let built = |id| world.guard.connect(Principal::builder(id).build());
        assert_eq!(
            (ids(&built("eve"), "item").await, ids(&built("Eve"), "item").await),
            (vec![1, 4], vec![4])
        );

        let ann = world.user("ann");
        assert_eq!(Items::new(&ann).shares(1).await.unwrap()[0].with, ShareWith::user("eve"));
        Items::new(&ann).unshare(1, ShareWith::user("eve")).await.unwrap();
        assert_eq!(ids(&built("eve"), "item").await, [4]);
    })
    .await;
}

#[tokio::test]
async fn a_reused_key_inherits_no_shares() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, OPEN_POLICY).await;
        let (ann, bob) = (world.user("ann"), world.user("bob"));
        let share = async |id| {
            Items::new(&ann).share(id, ShareWith::user(2), ShareAccess::View).await.unwrap();
            assert!(ids(&bob, "item").await.contains(&id));
        };
        let (delete, insert) =
            ("DELETE FROM item WHERE id = 1", "INSERT INTO item (id, scope_id) VALUES (1, 1)");
        share(1).await;
        write(&ann, delete).await.unwrap();
        write(&world.raw, insert).await.unwrap();
        assert_eq!(ids(&bob, "item").await, [4]);

        share(1).await;
        elevate(write(&ann, delete)).await.unwrap();
        write(&world.raw, insert).await.unwrap();
        assert_eq!(ids(&bob, "item").await, [4]);

        share(1).await;
        write(&world.raw, delete).await.unwrap();
        write(&ann, insert).await.unwrap();
        assert_eq!(ids(&bob, "item").await, [4]);

        share(1).await;
        write(&ann, "UPDATE item SET id = 7 WHERE id = 1").await.unwrap();
        write(&world.raw, insert).await.unwrap();
        assert_eq!(ids(&bob, "item").await, [4, 7]);

        write(&world.raw, "DELETE FROM item WHERE id = 7").await.unwrap();
        write(&ann, "UPDATE item SET id = 7 WHERE id = 3").await.unwrap();
        assert_eq!(ids(&bob, "item").await, [4]);
    })
    .await;
}
