use chrono::{DateTime, Utc};
use rowguard_entity::audit;
use sea_orm::{EntityTrait, PaginatorTrait, TransactionTrait};
use serde_json::{Value as Json, json};

use super::on_each_database;
use crate::store::Audit;
use crate::{AuditEvent, AuditKind, AuditSink, DatabaseAudit, Denial};

fn time() -> DateTime<Utc> {
    "2100-01-01T00:00:00.123456Z".parse().unwrap()
}

fn denial(actor: &str) -> AuditEvent {
    let kind = AuditKind::Denied(Denial::new("read", "doc", "no group grants it"));
    AuditEvent { time: time(), actor: Some(actor.into()), tenant: None, kind }
}

#[tokio::test]
async fn a_denial_outlives_a_rollback_and_a_panicking_sink() {
    on_each_database(async |scratch| {
        let db = scratch.migrated().await;
        let sink = DatabaseAudit::new(db.clone());
        let mut audit = Audit::default();
        audit.add(|_: &AuditEvent| panic!("broken sink"));
        audit.add(sink.clone());
        let transaction = db.begin().await.unwrap();
        audit.emit(denial("7"));
        audit.emit(denial(&"x\0".repeat(1_000)));
        transaction.rollback().await.unwrap();
        sink.flush().await;

        let rows = audit::Entity::find().all(&db).await.unwrap();
        let actors: Vec<_> = rows.iter().map(|row| row.actor.as_deref()).collect();
        assert_eq!(actors, [Some("7"), None]);
        assert_eq!(rows[0].occurred_at, time());
        let event: Json = serde_json::from_str(&rows[0].event).unwrap();
        let expected = json!({
            "time": time(), "actor": 7, "tenant": null,
            "kind": "denied", "action": "read", "resource": "doc", "reason": "no group grants it",
        });
        assert_eq!(event, expected);
    })
    .await;
}

#[tokio::test]
async fn a_full_queue_or_a_missing_table_drops_events_and_the_sink_goes_on() {
    on_each_database(async |scratch| {
        let sink = DatabaseAudit::new(scratch.connect().await);
        sink.record(&denial("1"));
        sink.flush().await;
        let db = scratch.migrated().await;
        (0..10_500).for_each(|_| sink.record(&denial("2")));
        sink.flush().await;
        assert_eq!(audit::Entity::find().count(&db).await, Ok(10_000));
    })
    .await;
}
