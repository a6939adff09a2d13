//! One query, three callers, a denied write and a background job, on in-memory SQLite.

use std::error::Error;
use std::time::Duration;

use rowguard::{Guard, Principal};
use sea_orm::prelude::*;
use sea_orm::{Database, DbBackend, QueryTrait, Set};

mod lead {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, DeriveEntityModel)]
    #[sea_orm(table_name = "lead")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub title: String,
        pub salesperson_id: Option<i32>,
        pub published: bool,
    }

    #[derive(Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const DATA: &str = "
    CREATE TABLE lead (
        id INTEGER PRIMARY KEY, title TEXT NOT NULL, salesperson_id INTEGER, published BOOLEAN NOT NULL
    );
    INSERT INTO lead VALUES
        (1, 'Harbour cranes', 1, FALSE),
        (2, 'School roofs', 3, TRUE),
        (3, 'Rail signals', 3, FALSE),
        (4, 'Old enquiry', NULL, FALSE);";

/// Ordinary sea-orm code. It knows nothing of who is calling.
async fn titles(db: &impl ConnectionTrait) -> Result<Vec<String>, DbErr> {
    Ok(lead::Entity::find().all(db).await?.into_iter().map(|lead| lead.title).collect())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let connection = Database::connect("sqlite::memory:").await?;
    connection.execute_unprepared(DATA).await?;

    let guard = Guard::builder(connection)
        .entity(lead::Entity)
        .policy_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/quickstart/security"))
        .build()
        .await?;
    let salesperson = guard.connect(guard.principal_named("salesperson")?);
    let manager = guard.connect(guard.principal_named("manager")?);
    let visitor = guard.connect(Principal::anonymous());

    println!("One query, three callers:");
    for (who, db) in [("salesperson", &salesperson), ("manager", &manager), ("anonymous", &visitor)]
    {
        println!("  {who:<12} {:?}", titles(db).await?);
    }
    assert_eq!(titles(&salesperson).await?, ["Harbour cranes"]);
    assert_eq!(titles(&manager).await?.len(), 4);
    assert_eq!(titles(&visitor).await?, ["School roofs"]);

    println!("\nThe SQL that is sent for the salesperson:");
    for statement in salesperson.rewrite(&lead::Entity::find().build(DbBackend::Sqlite))? {
        println!("  {statement}");
    }

    println!("\nThe salesperson hands a lead to someone else:");
    let handed =
        lead::ActiveModel { id: Set(1), salesperson_id: Set(Some(3)), ..Default::default() };
    match handed.update(&salesperson).await.map_err(rowguard::Error::from) {
        Err(rowguard::Error::Denied(denial)) => println!("  denied: {denial}"),
        other => return Err(format!("expected a denial, got {other:?}").into()),
    }

    // No group may delete leads. The job runs inside an elevation, as `elevate()` would run it.
    println!("\nA background job, elevated:");
    let purge = guard.jobs().spawn_elevated("purge unassigned leads", |job| async move {
        lead::Entity::delete_many()
            .filter(lead::Column::SalespersonId.is_null())
            .exec(job.db())
            .await
    })?;
    println!("  deleted {} unassigned lead", purge.await??.rows_affected);
    let left = rowguard::elevate(titles(&visitor)).await?;
    println!("  inside elevate(), the visitor's connection sees {left:?}");
    assert_eq!(left.len(), 3);

    guard.jobs().shutdown(Duration::from_secs(5)).await;
    Ok(())
}

#[test]
fn it_runs() -> Result<(), Box<dyn Error>> {
    main()
}
