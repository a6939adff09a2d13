//! Reading the audit log.

use chrono::{DateTime, Utc};
use rowguard_entity::audit::{Column, Entity, Model};
use sea_orm::{ColumnTrait, EntityTrait, PaginatorTrait, QueryFilter, QueryOrder, QuerySelect};
use serde::Serialize;

use super::actor::Reach;
use super::{Action, Admin, Listing, Page, Resource};
use crate::{Error, Id};

/// One event in the audit log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AuditEntry {
    /// Rises in the order of writing.
    pub id: i64,
    /// When it happened.
    pub time: DateTime<Utc>,
    /// The caller's id.
    pub actor: Option<Id>,
    /// The id of the tenant in whose log it is.
    pub tenant: Option<Id>,
    /// One of the words of [`AuditKind::as_str`](crate::AuditKind::as_str).
    pub kind: String,
    /// The whole [`AuditEvent`](crate::AuditEvent), as it serializes.
    pub event: serde_json::Value,
}

impl Admin<'_> {
    /// The audit log of the tenants that the caller reaches, the newest event first.
    ///
    /// It has every policy change, and whatever else a [`DatabaseAudit`](crate::DatabaseAudit)
    /// has written.
    pub async fn audit_log(&self, page: Page) -> Result<Listing<AuditEntry>, Error> {
        self.outside_a_transaction()?;
        let actor = self.actor(Action::List, Resource::Audit)?;
        page.check()?;
        let all = Entity::find();
        let select = match (&actor.chosen, &actor.reach) {
            (Some(chosen), _) => {
                all.filter(Column::Tenant.eq(actor.find_tenant(chosen)?.to_string()))
            }
            (None, Reach::All) => all,
            _ if actor.owns_shared() => all.filter(Column::Tenant.is_null()),
            (None, Reach::Tenants(ids)) => {
                all.filter(Column::Tenant.is_in(ids.iter().map(Id::to_string)))
            }
        };
        let db = &self.db.guard.0.db;
        let total = select.clone().count(db).await?;
        let select = select.order_by_desc(Column::Id).offset(u64::from(page.offset));
        let rows = select.limit(u64::from(page.limit)).all(db).await?;
        Ok(Listing { items: rows.into_iter().map(entry).collect(), total })
    }
}

fn entry(row: Model) -> AuditEntry {
    AuditEntry {
        id: row.id,
        time: row.occurred_at,
        actor: row.actor.map(Id::from),
        tenant: row.tenant.map(Id::from),
        kind: row.kind,
        event: serde_json::from_str(&row.event).unwrap_or_else(|_| row.event.as_str().into()),
    }
}
