//! Tag scopes, and the tags of new, changed and deleted rows.

use rowguard::{Error, Principal, Repository, elevate, with_tags};
use sea_orm::ActiveValue::Set;
use sea_orm::{ActiveModelTrait, TransactionTrait};

use crate::support::*;

const SCHEMA: &str = "
CREATE TABLE folder (id INTEGER PRIMARY KEY);
CREATE TABLE report (id {serial}, title VARCHAR(9), folder_id INTEGER, FOREIGN KEY (folder_id) REFERENCES folder (id) ON DELETE CASCADE);
INSERT INTO folder VALUES (1);
INSERT INTO report VALUES (1, 'west', 1), (2, 'east', NULL), (3, 'both', NULL), (4, 'bay', NULL), (5, 'bare', NULL);
";

const POLICY: &str = r#"
- {data_type: Model, model: report, taggable: true}
- {data_type: Tag, identifier: west}
- {data_type: Tag, identifier: coast, parent: west}
- {data_type: Tag, identifier: bay, parent: coast}
- {data_type: Tag, identifier: east}
- {data_type: Tag, identifier: East}
- {data_type: RowTag, model: report, row: 1, tag: west}
- {data_type: RowTag, model: report, row: 2, tag: east}
- {data_type: RowTag, model: report, row: 3, tag: west}
- {data_type: RowTag, model: report, row: 3, tag: east}
- {data_type: RowTag, model: report, row: 4, tag: bay}
- {data_type: Group, identifier: west, tag_scopes: [west], access_rights: &all {"*": {methods: [GET, POST, PATCH, DELETE]}}}
- {data_type: Group, identifier: east, tag_scopes: [east], access_rights: *all}
- {data_type: Group, identifier: capital, tag_scopes: [East], access_rights: *all}
- {data_type: Group, identifier: tree, tag_scopes: ["west/*"], access_rights: *all}
- {data_type: Group, identifier: also_east, tag_scopes: [east]}
- {data_type: Group, identifier: silent}
- {data_type: Group, identifier: reader, access_rights: {report: {methods: [GET]}}}
- {data_type: Group, identifier: creator, access_rights: {report: {methods: [POST]}}}
- {data_type: AccessGroup, name: lifted}
"#;

mod report {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "report")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub title: Option<String>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

type Reports<'a> = Repository<'a, report::Entity>;

fn holder(world: &World, groups: &[&str]) -> rowguard::GuardedConnection {
    world.guard.connect(Principal::builder(1).groups(groups.iter().copied()).build())
}

async fn tags(world: &World, id: i32) -> Vec<String> {
    elevate(Reports::new(&world.guard.ambient()).tags(id)).await.unwrap()
}

#[tokio::test]
async fn tag_scopes_are_a_union() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let all = &[1, 2, 3, 4, 5][..];
        for (groups, read, written) in [
            (&["west"][..], &[1, 3][..], &[1, 3][..]),
            (&["capital"], &[], &[]),
            (&["tree"], &[1, 3, 4], &[1, 3, 4]),
            (&["west", "east"], &[1, 2, 3], &[1, 2, 3]),
            (&["west", "also_east"], &[1, 2, 3], &[1, 2, 3]),
            (&["west", "silent", "creator"], &[1, 3], &[1, 3]),
            (&["west", "reader"], all, &[1, 3]),
            (&["west", "lifted"], all, all),
        ] {
            let db = holder(&world, groups);
            assert_eq!(ids(&db, "report").await, read, "{groups:?}");
            assert_eq!(
                writable(&db, "UPDATE report SET title = 'x'", 5).await,
                written,
                "{groups:?}"
            );
            assert_eq!(writable(&db, "DELETE FROM report", 5).await, written, "{groups:?}");
            assert_eq!(ids(&db, "folder").await, [1]);
        }
    })
    .await;
}

#[tokio::test]
async fn a_new_row_gets_the_tags_that_are_named_or_the_only_one() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (west, tree) = (holder(&world, &["west"]), holder(&world, &["tree"]));
        let new = || report::ActiveModel { title: Set(Some("new".into())), ..Default::default() };

        assert!(denied(new().insert(&tree).await).reason.contains("`with_tags`"));
        for named in [&["east"][..], &["bay", "east"], &["nowhere"], &["west/*"], &[""], &[]] {
            denied(Reports::new(&tree).create_tagged(new(), named.iter().copied()).await);
        }
        assert_eq!(ids(&world.raw, "report").await, [1, 2, 3, 4, 5]);

        let only = new().insert(&west).await.unwrap();
        assert_eq!(only.title.as_deref(), Some("new"));
        assert_eq!(tags(&world, only.id).await, ["west"]);
        let named =
            Reports::new(&tree).create_tagged(new(), ["coast", "bay", "bay"]).await.unwrap();
        assert_eq!(tags(&world, named.id).await, ["bay", "coast"]);
        let free = new().insert(&holder(&world, &["west", "lifted"])).await.unwrap();
        assert_eq!(tags(&world, free.id).await, [""; 0]);
        let elevated = elevate(new().insert(&west)).await.unwrap();
        assert_eq!(tags(&world, elevated.id).await, [""; 0]);

        let copy = "INSERT INTO report (id, title) SELECT id + 20, title FROM report WHERE id < 6";
        assert_eq!(with_tags(["coast"], write(&tree, copy)).await, Ok(3));
        for id in [21, 23, 24] {
            assert_eq!(tags(&world, id).await, ["coast"]);
        }
    })
    .await;
}

#[tokio::test]
async fn an_upsert_tags_only_the_rows_that_it_inserts() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let merge = |rows| {
            upsert(
                world.backend(),
                &format!("INSERT INTO report (id) VALUES {rows}"),
                "title = 'x'",
            )
        };
        denied(write(&holder(&world, &["west"]), &merge("(9), (2)")).await);
        let db = holder(&world, &["west", "east"]);
        with_tags(["west"], write(&db, &merge("(2), (9)"))).await.unwrap();
        assert_eq!(
            (tags(&world, 2).await, tags(&world, 9).await),
            (vec!["east".into()], vec!["west".into()])
        );
        assert_eq!(rows(&world.raw, "SELECT id FROM report WHERE title = 'x'").await, ["2"]);
    })
    .await;
}

#[tokio::test]
async fn tagging_needs_update_and_a_tag_in_scope() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (tree, reader) = (holder(&world, &["tree"]), holder(&world, &["west", "reader"]));
        let reports = Reports::new(&tree);
        denied(reports.tag(1, "east").await);
        denied(reports.untag(3, "east").await);
        denied(reports.untag(1, "west").await);
        denied(Reports::new(&reader).tag(2, "west").await);
        for hidden in [2, 5, 404] {
            assert!(matches!(reports.tag(hidden, "west").await, Err(Error::NotFound(_))));
            assert!(matches!(reports.tags(hidden).await, Err(Error::NotFound(_))));
        }
        assert_eq!(tags(&world, 1).await, ["west"]);
        assert_eq!(tags(&world, 2).await, ["east"]);
        assert_eq!(tags(&world, 3).await, ["east", "west"]);

        reports.tag(1, "bay").await.unwrap();
        reports.tag(1, "bay").await.unwrap();
        reports.untag(1, "west").await.unwrap();
        assert_eq!(reports.tags(1).await.unwrap(), ["bay"]);
        assert_eq!(ids(&holder(&world, &["west"]), "report").await, [3]);

        // A refused call leaves nothing behind in a transaction that is then committed.
        let transaction = tree.begin().await.unwrap();
        denied(Reports::new(&transaction).untag(1, "bay").await);
        Reports::new(&transaction).tag(1, "coast").await.unwrap();
        transaction.commit().await.unwrap();
        assert_eq!(tags(&world, 1).await, ["bay", "coast"]);
    })
    .await;
}

#[tokio::test]
async fn a_reused_key_inherits_no_tags() {
    on_each_database(async |scratch| {
        let world = World::new(scratch, SCHEMA, POLICY).await;
        let (west, east) = (holder(&world, &["west"]), holder(&world, &["east"]));
        let free = holder(&world, &["west", "lifted"]);

        assert_eq!(write(&west, "DELETE FROM report WHERE id = 3").await, Ok(1));
        write(&world.raw, "INSERT INTO report (id) VALUES (3)").await.unwrap();
        assert_eq!(tags(&world, 3).await, [""; 0]);

        assert_eq!(write(&west, "DELETE FROM folder").await, Ok(1));
        assert_eq!(write(&east, "INSERT INTO report (id) VALUES (1)").await, Ok(1));
        assert_eq!(tags(&world, 1).await, ["east"]);

        write(&world.raw, "DELETE FROM report WHERE id IN (1, 4)").await.unwrap();
        assert_eq!(elevate(write(&west, "INSERT INTO report (id) VALUES (1)")).await, Ok(1));
        assert_eq!(tags(&world, 1).await, [""; 0]);

        // A row takes its own tags to a new key, and finds none waiting there.
        assert_eq!(write(&east, "UPDATE report SET id = 4 WHERE id = 2").await, Ok(1));
        assert_eq!(tags(&world, 4).await, ["east"]);
        assert_eq!(write(&free, "UPDATE report SET id = 2 WHERE id = 5").await, Ok(1));
        assert_eq!(tags(&world, 2).await, [""; 0]);
        assert_eq!((ids(&west, "report").await, ids(&east, "report").await), (vec![], vec![4]));
    })
    .await;
}
