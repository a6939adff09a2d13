//! The tenant wall, and the columns that say whose a row is.

use rowguard::policy::{Level, ShareAccess, Tier};
use rowguard::{Error, Principal, Repository, ShareWith, elevate};
use sea_orm::ActiveValue::{NotSet, Set};
use sea_orm::EntityTrait;

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE note (id INTEGER PRIMARY KEY, tenant_id INTEGER, owner_id INTEGER, scope_id INTEGER, body VARCHAR(9));
CREATE TABLE memo (id INTEGER PRIMARY KEY, tenant_id VARCHAR(9), body VARCHAR(9));
CREATE TABLE wiki (id INTEGER PRIMARY KEY, owner_id INTEGER);
INSERT INTO note VALUES (1, 1, 11, 5, 'a'), (2, 2, 21, 5, 'b'), (3, 3, 31, 6, 'c'), (4, NULL, NULL, NULL, 'd');
INSERT INTO memo VALUES (1, '1', 'a'), (2, '2', 'b'), (3, '1', 'c'), (4, '', 'd'), (5, '1 ', 'e');
INSERT INTO wiki VALUES (1, 11);
";

const POLICY: &str = r#"
- {data_type: Model, model: note, tenant_field: tenant_id, owner_field: owner_id, scope_field: scope_id}
- {data_type: Model, model: memo, tenant_field: tenant_id, taggable: true}
- {data_type: Model, model: wiki, access: [levels], owner_field: owner_id, shareable: true}
- {data_type: Tenant, identifier: acme, id: 1, partner: north}
- {data_type: Tenant, identifier: beta, id: 2, partner: north}
- {data_type: Tenant, identifier: cora, id: 3}
- {data_type: Group, identifier: staff, access_rights: {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Group, identifier: core_public, access_rights: {note: {methods: [GET, POST]}}}
- {data_type: Tag, identifier: hot, tenant: acme}
- {data_type: Tag, identifier: hot, tenant: beta}
- {data_type: Tag, identifier: cold, tenant: beta}
- {data_type: RowTag, model: memo, row: 1, tag: hot, tenant: acme}
- {data_type: RowTag, model: memo, row: 2, tag: hot, tenant: beta}
- {data_type: Group, identifier: team, tenant: acme, tag_scopes: [hot], access_rights: {memo: {methods: [GET, PATCH]}}}
- {data_type: Group, identifier: team, tenant: beta, tag_scopes: [hot], access_rights: {memo: {methods: [GET]}}}
- {data_type: Group, identifier: secret, tenant: beta}
- {data_type: RecordRule, identifier: frozen, model: note, tenant: cora, read_perm: false, rule: "~Q()"}
- {data_type: User, identifier: ann, id: 11, tenant: acme, groups: [staff]}
- {data_type: User, identifier: amy, id: 12, tenant: acme, groups: [team]}
- {data_type: User, identifier: boss, id: 13, tenant: acme, level: superuser}
- {data_type: User, identifier: bob, id: 21, tenant: beta, groups: [team]}
- {data_type: User, identifier: cat, id: 31, tenant: cora, groups: [staff]}
- {data_type: User, identifier: partner, id: 41, tenant: acme, tier: partner, partner: north, groups: [staff]}
- {data_type: User, identifier: system, id: 51, tier: system, groups: [staff]}
"#;

macro_rules! entity {
    ($module:ident, $table:literal { $($field:ident),* }) => {
        mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                #[sea_orm(primary_key, auto_increment = false)]
                pub id: i32,
                $(pub $field: Option<i32>,)*
            }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}
entity!(note, "note" { tenant_id, owner_id });
entity!(memo, "memo" {});
entity!(wiki, "wiki" {});

async fn new_notes(world: &World) -> Vec<String> {
    rows(&world.raw, "SELECT id, tenant_id, owner_id, scope_id FROM note WHERE id > 4").await
}

#[tokio::test]
async fn each_tier_reaches_its_tenants() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let staff = || Principal::builder(9).groups(["staff"]);
        for (caller, notes, memos) in [
            (Principal::user(11), &[1][..], &[1, 3][..]),
            (Principal::user(13), &[1], &[1, 3]),
            (Principal::user(41), &[1, 2], &[1, 2, 3]),
            (Principal::user(51), &[1, 2, 3, 4], &[1, 2, 3, 4, 5]),
            (Principal::user(51).with_request_scope(6), &[3], &[1, 2, 3, 4, 5]),
            (Principal::user(11).with_request_scope(6), &[], &[1, 3]),
            (Principal::user(13).with_request_scope("five"), &[], &[1, 3]),
            (staff().build(), &[], &[]),
            (staff().level(Level::Superuser).build(), &[], &[]),
            (staff().tenant("").build(), &[], &[]),
            (staff().tenant(99).build(), &[], &[]),
            (staff().tenant(2).partner("north").build(), &[2], &[2]),
            (staff().tier(Tier::Partner).build(), &[], &[]),
            (staff().tier(Tier::Partner).tenant(2).build(), &[2], &[2]),
            (staff().tier(Tier::Partner).partner("south").build(), &[], &[]),
        ] {
            let db = world.guard.connect(&caller);
            assert_eq!(ids(&db, "note").await, notes, "{caller:?}");
            assert_eq!(ids(&db, "memo").await, memos, "{caller:?}");
            assert_eq!(writable(&db, "UPDATE note SET body = 'x'", 4).await, notes, "{caller:?}");
            assert_eq!(writable(&db, "DELETE FROM note", 4).await, notes, "{caller:?}");
        }
        for outsider in [Principal::anonymous(), staff().build()] {
            let db = world.guard.connect(outsider);
            assert_eq!(ids(&db, "note").await, NONE);
            denied(write(&db, "INSERT INTO note (id) VALUES (9)").await);
            denied(write(&db, "INSERT INTO note (id, tenant_id) VALUES (9, 1)").await);
        }
        // Only this tenant has a rule, and it shares no plan with the others.
        assert_eq!(ids(&world.user("cat"), "note").await, [3]);
        assert_eq!(writable(&world.user("cat"), "UPDATE note SET body = 'x'", 4).await, NONE);
    })
    .await;
}

#[tokio::test]
async fn omitted_columns_are_filled_in() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let db = world.guard.connect(Principal::user(11).with_request_scope(5));
        let new = |id, owner_id| note::ActiveModel { id: Set(id), owner_id, tenant_id: NotSet };
        let many = [new(10, NotSet), new(11, Set(Some(11))), new(12, Set(None))];
        note::Entity::insert_many(many).exec(&db).await.unwrap();
        for sql in [
            "INSERT INTO note (id) VALUES (13)",
            "INSERT INTO note VALUES (14, NULL, NULL, NULL, 'x')",
            "INSERT INTO note (id, body) SELECT id + 14, body FROM note WHERE id < 5",
            "INSERT INTO note (id) SELECT 16 UNION SELECT 17",
            &upsert(world.backend(), "INSERT INTO note (id) VALUES (18)", "body = 'x'"),
        ] {
            write(&db, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        }
        let mut expected: Vec<_> = (10..=18).map(|id| format!("{id}|1|11|5")).collect();

        write(&world.user("ann"), "INSERT INTO note (id) VALUES (19)").await.unwrap();
        elevate(write(&db, "INSERT INTO note (id) VALUES (20)")).await.unwrap();
        write(&world.user("partner"), "INSERT INTO note (id) VALUES (21)").await.unwrap();
        expected.extend(["19|1|11|NULL", "20|NULL|NULL|NULL", "21|1|41|NULL"].map(String::from));
        assert_eq!(new_notes(&world).await, expected);
    })
    .await;
}

#[tokio::test]
async fn tenant_owner_and_scope_cannot_be_forged() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let before = rows(&world.raw, "SELECT * FROM note").await;
        let db = world.guard.connect(Principal::user(11).with_request_scope(5));
        for (column, own, forged) in [("tenant_id", 1, 2), ("owner_id", 11, 12), ("scope_id", 5, 6)]
        {
            let statements = |value: i32| {
                let insert = format!("INSERT INTO note (id, {column})");
                let set = format!("{column} = {value}");
                [
                    format!("{insert} VALUES (9, {value})"),
                    format!("{insert} SELECT 9, {value} + 0 FROM note"),
                    upsert(world.backend(), &format!("{insert} VALUES (9, {value})"), "body = 'x'"),
                    format!("UPDATE note SET {set}"),
                ]
            };
            for (allowed, refused) in statements(own).iter().zip(statements(forged)) {
                assert!(succeeds(&db, allowed).await, "{allowed}");
                denied(write(&db, &refused).await);
            }
            let mixed = format!("INSERT INTO note (id, {column}) VALUES (8, {own}), (9, {forged})");
            denied(write(&db, &mixed).await);
            denied(write(&db, &format!("UPDATE note SET {column} = NULL")).await);
            let set = format!("{column} = {forged}");
            denied(
                write(&db, &upsert(world.backend(), "INSERT INTO note (id) VALUES (1)", &set))
                    .await,
            );
        }
        let takeover = upsert(world.backend(), "INSERT INTO note (id) VALUES (2)", "tenant_id = 1");
        denied(write(&db, &takeover).await);
        let new = |id, tenant| note::ActiveModel {
            id: Set(id),
            tenant_id: Set(Some(tenant)),
            owner_id: NotSet,
        };
        denied(note::Entity::insert_many([new(8, 1), new(9, 2)]).exec(&db).await);
        assert_eq!(rows(&world.raw, "SELECT * FROM note").await, before);

        for (sql, allowed) in [
            ("UPDATE note SET tenant_id = 2 WHERE id = 1", &["system"][..]),
            ("UPDATE note SET owner_id = 12 WHERE id = 1", &["boss"]),
            ("INSERT INTO note (id, tenant_id) VALUES (9, 2)", &["partner", "system"]),
            ("INSERT INTO note (id, tenant_id) VALUES (9, 3)", &["system"]),
            ("INSERT INTO note (id, tenant_id, owner_id) VALUES (9, 1, 12)", &["boss"]),
        ] {
            for user in ["ann", "boss", "partner", "system"] {
                assert_eq!(
                    succeeds(&world.user(user), sql).await,
                    allowed.contains(&user),
                    "{user}: {sql}"
                );
            }
        }
    })
    .await;
}

#[tokio::test]
async fn two_tenants_use_one_name_for_different_groups_and_tags() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (amy, bob) = (world.user("amy"), world.user("bob"));
        assert_eq!((ids(&amy, "memo").await, ids(&bob, "memo").await), (vec![1], vec![2]));
        assert_eq!(write(&amy, "UPDATE memo SET body = 'x'").await, Ok(1));
        denied(write(&bob, "UPDATE memo SET body = 'x'").await);

        // Across the wall, acme's `hot` is still not beta's.
        let roaming = Principal::builder(9).tenant(1).tier(Tier::System).groups(["team"]).build();
        assert_eq!(ids(&world.guard.connect(roaming), "memo").await, [1]);
        let borrowed = Principal::builder(9).tenant(1).groups(["staff", "secret"]).build();
        denied(try_rows(&world.guard.connect(borrowed), "SELECT id FROM memo").await);

        let (ann, system) = (world.user("ann"), world.user("system"));
        for db in [&ann, &system] {
            denied(Repository::<memo::Entity>::new(db).tag(3, "cold").await);
        }
        Repository::<memo::Entity>::new(&system).tag(2, "cold").await.unwrap();
        Repository::<memo::Entity>::new(&system).tag(3, "hot").await.unwrap();
        assert_eq!(ids(&amy, "memo").await, [1, 3]);
    })
    .await;
}

#[tokio::test]
async fn a_row_is_not_shared_across_tenants() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (ann, amy, bob) = (world.user("ann"), world.user("amy"), world.user("bob"));
        let pages = Repository::<wiki::Entity>::new(&ann);
        for with in [ShareWith::user(21), ShareWith::user(404), ShareWith::group("secret")] {
            assert!(matches!(
                pages.share(1, with, ShareAccess::View).await,
                Err(Error::NotFound(_))
            ));
        }
        // Elevating another table does not take the wall away.
        let owner = world.guard.connect(Principal::builder(11).build());
        let across = Repository::<wiki::Entity>::new(&owner);
        let share = || across.share(1, ShareWith::user(31), ShareAccess::View);
        let lifted = rowguard::Elevation::new("notes").tables(["note"]);
        assert!(matches!(lifted.run(share()).await, Err(Error::NotFound(_))));

        pages.share(1, ShareWith::group("team"), ShareAccess::View).await.unwrap();
        assert_eq!((ids(&amy, "wiki").await, ids(&bob, "wiki").await), (vec![1], vec![]));

        // What is shared with another tenant's user is neither shown nor ended from this one.
        elevate(share()).await.unwrap();
        assert_eq!(pages.shares(1).await.unwrap().len(), 1);
        pages.unshare(1, ShareWith::user(31)).await.unwrap();
        assert_eq!(ids(&world.user("cat"), "wiki").await, [1]);
    })
    .await;
}
