//! Closes solved tickets in the background, for every tenant.

use std::time::Duration;

use rowguard::{Error, Guard};
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};

use crate::entities::ticket;

/// The job has no user, so it runs inside `elevate()`. The audit log shows its reason.
pub fn start(guard: &Guard, interval: Duration) -> Result<(), Error> {
    guard.jobs().spawn_elevated("close solved tickets", move |job| async move {
        // `pause` returns false as soon as the application stops.
        while job.pause(interval).await {
            let close = ticket::Entity::update_many()
                .col_expr(ticket::Column::Status, Expr::value("closed"))
                .filter(ticket::Column::Status.eq("solved"));
            if let Err(error) = close.exec(job.db()).await {
                tracing::error!(%error, "solved tickets were not closed");
            }
        }
    })?;
    Ok(())
}
