use chrono::{TimeZone, Utc};
use futures_util::future::join_all;
use rowguard_entity as entity;
use rowguard_migration::{MigrationTrait, Migrator, MigratorTrait, is_installed, migrations};
use sea_orm::{
    ActiveModelTrait, ConnectionTrait, DatabaseConnection, EntityTrait, IntoActiveModel,
};

use super::on_each_database;

struct Application;

impl MigratorTrait for Application {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        migrations()
    }
}

async fn assert_installed(db: &DatabaseConnection) {
    assert!(is_installed(db).await.unwrap());
    assert_eq!(entity::state::Entity::find().all(db).await.unwrap().len(), 1);
    entity::audit::Entity::find().all(db).await.unwrap();
    entity::invite::Entity::find().all(db).await.unwrap();
    entity::invite_project::Entity::find().all(db).await.unwrap();
    entity::project_member::Entity::find().all(db).await.unwrap();
    entity::record::Entity::find().all(db).await.unwrap();
    entity::row_share::Entity::find().all(db).await.unwrap();
    entity::row_tag::Entity::find().all(db).await.unwrap();
    entity::synced_link::Entity::find().all(db).await.unwrap();
}

#[tokio::test]
async fn they_run_alone_up_and_down() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        Migrator::up(&db, None).await.unwrap();
        assert_installed(&db).await;
        Migrator::down(&db, None).await.unwrap();
        assert!(!is_installed(&db).await.unwrap());
        assert!(entity::record::Entity::find().all(&db).await.is_err());
        Migrator::up(&db, None).await.unwrap();
        assert_installed(&db).await;
    })
    .await;
}

#[tokio::test]
async fn they_run_in_an_applications_migrator_and_alone_as_well() {
    on_each_database(async |scratch| {
        let db = scratch.connect().await;
        Application::up(&db, None).await.unwrap();
        assert_installed(&db).await;
        let state = entity::state::Entity::find().one(&db).await.unwrap();
        Migrator::up(&db, None).await.unwrap();
        assert_eq!(entity::state::Entity::find().one(&db).await.unwrap(), state);
        Application::down(&db, None).await.unwrap();
        assert!(!is_installed(&db).await.unwrap());
        Migrator::up(&db, None).await.unwrap();
        assert_installed(&db).await;
    })
    .await;
}

#[tokio::test]
async fn a_half_finished_run_is_completed() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        for sql in [
            "DROP TABLE rowguard_state",
            "DROP TABLE rowguard_audit",
            "DELETE FROM rowguard_migrations",
        ] {
            db.execute_unprepared(sql).await.unwrap();
        }
        Migrator::up(&db, None).await.unwrap();
        assert_installed(&db).await;
    })
    .await;
}

#[tokio::test]
async fn several_connections_can_migrate_at_once() {
    on_each_database(async |scratch| {
        let pools = join_all((0..4).map(|_| scratch.connect())).await;
        for outcome in join_all(pools.iter().map(|db| Migrator::up(db, None))).await {
            outcome.unwrap();
        }
        assert_installed(&pools[0]).await;
    })
    .await;
}

#[tokio::test]
async fn fresh_spares_the_applications_tables() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        db.execute_unprepared("CREATE TABLE doc (id INTEGER)").await.unwrap();
        Migrator::fresh(&db).await.unwrap();
        assert_installed(&db).await;
        db.execute_unprepared("SELECT id FROM doc").await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn an_invite_keeps_its_times_to_the_microsecond() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let time = Utc.timestamp_micros(1_900_000_000_123_456).unwrap();
        let invite = entity::invite::Model {
            id: "a".into(),
            token_hash: "b".into(),
            email: "zoë@example.com".into(),
            role: "guest".into(),
            inviter: Some("7".into()),
            inviter_stored: true,
            tenant: None,
            created_at: time,
            expires_at: time,
            accepted_at: None,
            accepted_by: None,
            revoked_at: Some(time),
        };
        assert_eq!(invite.clone().into_active_model().insert(&db).await.unwrap(), invite);
    })
    .await;
}
