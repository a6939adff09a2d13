//! Groups: methods, filters and hidden fields, and how two groups add up.

use std::fmt::Debug;

use rowguard::policy::Policy;
use rowguard::{Error, Guard, GuardedConnection, Principal};
use sea_orm::{ConnectionTrait, Database, EntityTrait};

const TABLES: &str = "
CREATE TABLE ticket (id INTEGER PRIMARY KEY, status TEXT NOT NULL, credit INTEGER);
INSERT INTO ticket VALUES (1, 'open', 10), (2, 'pending', 20), (3, 'closed', 30);
";

const POLICY: &str = r#"
- data_type: Group
  identifier: support
  access_rights:
    ticket:
      methods: [GET, PATCH]
      filters: {status: [open, pending]}
      attribute_access: {credit: none}

- {data_type: Group, identifier: viewer, access_rights: {"*": {methods: [GET]}}}
"#;

mod ticket {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "ticket")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub status: String,
        pub credit: Option<i32>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn credits(db: &GuardedConnection) -> Result<Vec<(i32, Option<i32>)>, Error> {
    let tickets = ticket::Entity::find().all(db).await?;
    Ok(tickets.iter().map(|ticket| (ticket.id, ticket.credit)).collect())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let connection = Database::connect("sqlite::memory:").await?;
    connection.execute_unprepared(TABLES).await?;
    let policy = Policy::from_yaml(POLICY)?;
    let guard = Guard::builder(connection).discover().migrate().policy(policy).build().await?;

    let agent = guard.connect(Principal::builder(1).groups(["support"]).build());
    let lead = guard.connect(Principal::builder(2).groups(["support", "viewer"]).build());
    show("an agent's tickets and credits", credits(&agent).await?, "[(1, None), (2, None)]");
    show(
        "with `viewer` too",
        credits(&lead).await?,
        "[(1, Some(10)), (2, Some(20)), (3, Some(30))]",
    );

    let refund = agent.execute_unprepared("UPDATE ticket SET credit = 99").await;
    show(
        "setting a credit",
        refund.err().map(reason),
        r#"Some("cannot update `ticket`: `credit` is hidden from the caller")"#,
    );

    agent.execute_unprepared("UPDATE ticket SET status = 'closed' WHERE id = 1").await?;
    show("after closing ticket 1", credits(&agent).await?, "[(2, None)]");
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
