//! Levels: scopes, public rows and shares.

use std::fmt::Debug;

use rowguard::policy::{Policy, ShareAccess};
use rowguard::{Error, Guard, GuardedConnection, Principal, Repository, ShareWith};
use sea_orm::{ConnectionTrait, Database, EntityTrait};

const TABLES: &str = "
CREATE TABLE item (id INTEGER PRIMARY KEY, site_id INTEGER, is_public BOOLEAN NOT NULL);
INSERT INTO item VALUES (1, 10, FALSE), (2, 20, FALSE), (3, NULL, TRUE);
";

const POLICY: &str = "
- data_type: Model
  model: Item
  access: [levels]
  scope_field: site_id
  public_field: is_public
  shareable: true
  minimum_level: {retrieve: anonymous}

- {data_type: User, identifier: ann, id: 1, scopes: [10]}
- {data_type: User, identifier: bob, id: 2, scopes: [20]}
";

mod item {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub site_id: Option<i32>,
        pub is_public: bool,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn items(db: &GuardedConnection) -> Result<Vec<i32>, Error> {
    Ok(item::Entity::find().all(db).await?.iter().map(|item| item.id).collect())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let connection = Database::connect("sqlite::memory:").await?;
    connection.execute_unprepared(TABLES).await?;
    let policy = Policy::from_yaml(POLICY)?;
    let guard = Guard::builder(connection).discover().migrate().policy(policy).build().await?;

    let (ann, bob) = (guard.connect(Principal::user(1)), guard.connect(Principal::user(2)));
    show("a visitor sees", items(&guard.connect(Principal::anonymous())).await?, "[3]");
    show("ann sees", items(&ann).await?, "[1, 3]");
    show("bob sees", items(&bob).await?, "[2, 3]");

    Repository::<item::Entity>::new(&ann).share(1, ShareWith::user(2), ShareAccess::View).await?;
    show("once ann shares item 1", items(&bob).await?, "[1, 2, 3]");
    let at_one_site = guard.connect(Principal::user(2).with_request_scope(20));
    show("in a request about site 20", items(&at_one_site).await?, "[2]");

    let bobs = Repository::<item::Entity>::new(&bob);
    let passed_on = bobs.share(1, ShareWith::group("core_public"), ShareAccess::View).await;
    show(
        "passing it on",
        passed_on.err().map(reason),
        r#"Some("cannot update `item`: tags and shares need the right to update the row")"#,
    );
    Ok(())
}

/// Prints what was found, which must be what was expected.
fn show(what: &str, found: impl Debug, expected: &str) {
    println!("{what}: {found:?}");
    assert_eq!(format!("{found:?}"), expected);
}

fn reason(error: impl Into<Error>) -> String {
    error.into().to_string()
}

#[test]
fn it_prints_what_it_expects() -> Result<(), Error> {
    main()
}
