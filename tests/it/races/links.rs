//! Tagging and sharing a row while it is deleted. A link that outlived its row would open the next
//! row to take the key.

use rowguard::policy::ShareAccess;
use rowguard::{Error, Guarded, Repository, ShareWith};
use sea_orm::{DbBackend, TransactionTrait};

use super::{blocked_until, lost_a_deadlock};
use crate::support::*;

mod doc {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "doc")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub owner_id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const POLICY: &str = "
- {data_type: Group, identifier: team, access_rights: {doc: {methods: [GET, PATCH, DELETE]}}}
- data_type: Model
  model: doc
  access: [groups, levels]
  owner_field: owner_id
  taggable: true
  shareable: true
  minimum_level: {delete: authenticated}
- {data_type: Tag, identifier: west}
- {data_type: User, identifier: ann, id: 1, groups: [team]}
- {data_type: User, identifier: bob, id: 2, groups: [team]}
";
const INSERT: &str = "INSERT INTO doc VALUES (1, 1)";
const DELETE: &str = "DELETE FROM doc WHERE id = 1";

#[derive(Clone, Copy, Debug)]
enum Link {
    Tag,
    Share,
}

impl Link {
    async fn add(self, db: impl Into<Guarded<'_>>) -> Result<(), Error> {
        let docs = Repository::<doc::Entity>::new(db);
        match self {
            Link::Tag => docs.tag(1, "west").await,
            Link::Share => docs.share(1, ShareWith::user(2), ShareAccess::View).await,
        }
    }
}

async fn world(scratch: &Scratch) -> World {
    let schema = "CREATE TABLE doc (id INTEGER PRIMARY KEY, owner_id INTEGER NOT NULL)";
    World::with(scratch.pool(4).await, schema, POLICY, |builder| builder).await
}

async fn links(world: &World) -> usize {
    let all = "SELECT 1 FROM rowguard_row_tag UNION ALL SELECT 1 FROM rowguard_row_share";
    rows(&world.raw, all).await.len()
}

#[tokio::test]
async fn a_link_that_waits_for_a_delete_is_made_only_if_the_row_stays() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let ann = world.user("ann");
        for link in [Link::Tag, Link::Share] {
            write(&world.raw, INSERT).await.unwrap();
            let deleting = ann.begin().await.unwrap();
            write(&deleting, DELETE).await.unwrap();
            let undo = async { deleting.rollback().await.unwrap() };
            blocked_until(&world.raw, link.add(&ann), undo).await.unwrap();
            assert_eq!(links(&world).await, 1, "{link:?}");

            let deleting = ann.begin().await.unwrap();
            write(&deleting, DELETE).await.unwrap();
            let commit = async { deleting.commit().await.unwrap() };
            let result = blocked_until(&world.raw, link.add(&ann), commit).await;
            assert!(matches!(result, Err(Error::NotFound(_))), "{link:?}: {result:?}");
            assert_eq!(links(&world).await, 0, "{link:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_delete_that_waits_for_a_link_takes_it_along() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let ann = world.user("ann");
        for link in [Link::Tag, Link::Share] {
            write(&world.raw, INSERT).await.unwrap();
            let deleting = ann.begin().await.unwrap();
            if world.backend() != DbBackend::Sqlite {
                // MariaDB's snapshot is now older than the link.
                assert_eq!(rows(&deleting, "SELECT id FROM doc").await, ["1"]);
            }
            let linking = ann.begin().await.unwrap();
            link.add(&linking).await.unwrap();
            let commit = async { linking.commit().await.unwrap() };
            assert_eq!(blocked_until(&world.raw, write(&deleting, DELETE), commit).await, Ok(1));
            deleting.commit().await.unwrap();
            assert_eq!(links(&world).await, 0, "{link:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn no_link_outlives_its_row_in_a_free_race() {
    on_each_database(async |scratch| {
        let world = world(scratch).await;
        let ann = world.user("ann");
        for _ in 0..30 {
            write(&world.raw, INSERT).await.unwrap();
            let delete = async {
                while let Err(error) = write(&ann, DELETE).await {
                    assert!(lost_a_deadlock(&error), "{error}");
                }
            };
            let (tag, (), share) = tokio::join!(Link::Tag.add(&ann), delete, Link::Share.add(&ann));
            for error in [tag, share].into_iter().filter_map(Result::err) {
                assert!(matches!(error, Error::NotFound(_)) || lost_a_deadlock(&error), "{error}");
            }
            assert_eq!(links(&world).await, 0);
        }
    })
    .await;
}
