//! Reads back from the audit log what the records were before their latest changes.

use rowguard_entity::audit::{Column, Entity};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};
use serde::Deserialize;
use serde_json::Value as Json;

use crate::Id;
use crate::policy::library::{Body, Entry, Library};
use crate::policy::{Record, RecordKey};

/// How far back it looks, among a tenant's changes and among the shared ones.
const EVENTS: usize = 500;

pub(crate) struct PastChange {
    pub key: RecordKey,
    pub actor: Option<Id>,
    pub before: Entry,
}

#[derive(Deserialize)]
struct Event {
    actor: Option<Id>,
    before: Option<Json>,
    after: Option<Json>,
}

/// The changes that bear on the tenant with this id, or on any, the newest first and with no gap.
pub(crate) async fn latest(
    db: &impl ConnectionTrait,
    now: &Library,
    tenant: Option<&Id>,
) -> Result<Vec<PastChange>, DbErr> {
    let all = Entity::find().filter(Column::Kind.eq("policy_changed"));
    let all = all.order_by_desc(Column::Id).limit(EVENTS as u64);
    let selects = match tenant {
        Some(id) => vec![
            all.clone().filter(Column::Tenant.eq(id.to_string())),
            all.filter(Column::Tenant.is_null()),
        ],
        None => vec![all],
    };
    let (mut rows, mut horizon) = (Vec::new(), i64::MIN);
    for select in selects {
        let found = select.all(db).await?;
        horizon = found.get(EVENTS - 1).map_or(horizon, |oldest| oldest.id.max(horizon));
        rows.extend(found);
    }
    rows.retain(|row| row.id >= horizon);
    rows.sort_by_key(|row| std::cmp::Reverse(row.id));

    let mut changes = Vec::new();
    for row in rows {
        let Ok(Event { actor, before, after }) = serde_json::from_str(&row.event) else { break };
        // Links and invites are in the log too, and are no records.
        let Some(either) =
            before.as_ref().or(after.as_ref()).filter(|it| it.get("data_type").is_some())
        else {
            continue;
        };
        let Ok(key) = Record::deserialize(either).map(|record| record.key()) else { break };
        let Some(entry) = now.entry(&key) else { break };
        let body = before.map(|json| Body::Json(json.to_string().into()));
        changes.push(PastChange { before: Entry { body, ..Entry::clone(entry) }, key, actor });
    }
    Ok(changes)
}
