//! Projects: memberships, and personal information that is hidden row by row.

use std::fmt::Debug;

use rowguard::policy::Policy;
use rowguard::{Error, Guard, GuardedConnection};
use sea_orm::{ConnectionTrait, Database, EntityTrait};

const TABLES: &str = "
CREATE TABLE project (id INTEGER PRIMARY KEY);
CREATE TABLE contact (id INTEGER PRIMARY KEY, project_id INTEGER REFERENCES project, phone TEXT NOT NULL);
INSERT INTO project VALUES (1), (2), (3);
INSERT INTO contact VALUES (1, 1, '555-0101'), (2, 2, '555-0102'), (3, 3, '555-0103');
";

const POLICY: &str = "
- {data_type: Model, model: Project, access: [projects], project_field: id}
- data_type: Model
  model: Contact
  access: [projects]
  project_field: project_id
  personal_info: [phone]
  masks: {phone: hidden}

- {data_type: User, identifier: ann, role: staff}
- {data_type: ProjectMember, user: ann, project_id: 1}
- {data_type: ProjectMember, user: ann, project_id: 2, can_read_personal_info: true}
";

mod contact {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "contact")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: Option<i32>,
        pub phone: String,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn phones(db: &GuardedConnection) -> Result<Vec<(i32, String)>, Error> {
    let contacts = contact::Entity::find().all(db).await?;
    Ok(contacts.into_iter().map(|contact| (contact.id, contact.phone)).collect())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let connection = Database::connect("sqlite::memory:").await?;
    connection.execute_unprepared(TABLES).await?;
    let policy = Policy::from_yaml(POLICY)?;
    let guard = Guard::builder(connection).discover().migrate().policy(policy).build().await?;

    let ann = guard.connect(guard.principal_named("ann")?);
    show("ann sees", phones(&ann).await?, r#"[(1, "hidden"), (2, "555-0102")]"#);

    let moved = ann.execute_unprepared("UPDATE contact SET project_id = 2 WHERE id = 1").await;
    show(
        "moving contact 1 to project 2",
        moved.err().map(reason),
        r#"Some("cannot update `contact`: moving the row to another project needs `can_read_personal_info`")"#,
    );

    ann.execute_unprepared("INSERT INTO project VALUES (4)").await?;
    ann.execute_unprepared("INSERT INTO contact VALUES (4, 4, '555-0104')").await?;
    show(
        "with a project of her own",
        phones(&ann).await?,
        r#"[(1, "hidden"), (2, "555-0102"), (4, "hidden")]"#,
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
