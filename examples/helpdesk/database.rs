//! Sets the database up. This is the only code that uses the bare connection.

use rowguard::{Guard, GuardBuilder};
use sea_orm::{ConnectionTrait, Database, DatabaseConnection, EntityTrait, PaginatorTrait, Schema};

use crate::Failure;
use crate::entities::{article, ticket};

/// The user ids are those of `security/users.yaml`.
const TICKETS: &str = "
    INSERT INTO helpdesk_ticket (tenant_id, subject, status, requester_id, assignee_id, internal_note)
    VALUES
        (1, 'Cannot reset my password', 'open', 14, 13, 'Second report this week'),
        (1, 'Invoice shows the wrong address', 'open', 14, 12, 'Offer a credit note'),
        (1, 'Export stops at 1,000 rows', 'open', 15, 13, NULL),
        (1, 'Request to close an account', 'open', 15, 12, 'Waiting for legal'),
        (2, 'Printer is offline', 'open', 24, 23, 'Replace the cable'),
        (2, 'Badge does not open the door', 'open', 24, NULL, NULL)";

const ARTICLES: &str = "
    INSERT INTO helpdesk_article (title, published)
    VALUES ('How to reset a password', TRUE), ('Opening hours', TRUE), ('Refund limits', FALSE)";

/// Connects, and creates and fills the tables where that has not been done.
pub async fn open(url: &str) -> Result<DatabaseConnection, Failure> {
    let db = Database::connect(url).await?;
    // Syncing the demo's files would remove the records that another application has synced.
    let has =
        async |table| db.execute_unprepared(&format!("SELECT 1 FROM {table} WHERE 1 = 0")).await;
    if has("rowguard_record").await.is_ok() && has("helpdesk_ticket").await.is_err() {
        return Err(
            "`DATABASE_URL` holds another application's policy: name an empty database".into()
        );
    }
    create(&db, ticket::Entity, TICKETS).await?;
    create(&db, article::Entity, ARTICLES).await?;
    Ok(db)
}

async fn create<E>(db: &DatabaseConnection, entity: E, rows: &str) -> Result<(), Failure>
where
    E: EntityTrait<Model: Sync>,
{
    let schema = Schema::new(db.get_database_backend());
    db.execute(schema.create_table_from_entity(entity).if_not_exists()).await?;
    if E::find().count(db).await? == 0 {
        db.execute_unprepared(rows).await?;
    }
    Ok(())
}

/// The policy is stored, so that the console can change it. The files are synced at each start.
pub fn guard(db: DatabaseConnection) -> GuardBuilder {
    Guard::builder(db)
        .entity(ticket::Entity)
        .entity(article::Entity)
        .migrate()
        .policy_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/helpdesk/security"))
        .stored_policy()
}
