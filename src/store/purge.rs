//! Removing what hangs on a deleted record, so that the next one of its name inherits nothing.

use chrono::{DateTime, Utc};
use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ConnectionTrait, DbErr};

use super::batch::{self, ROWS};
use super::links::subject_column;
use super::version::Version;
use crate::policy::compiled::{Grantee, Name};
use crate::policy::library::{Entries, Entry};
use crate::policy::place::Source;
use crate::policy::{Kind, Snapshot, builtin};
use crate::schema::links::Link;

/// It goes by the records and not by `before`'s snapshot, which may not load.
pub(super) async fn purge(
    db: &impl ConnectionTrait,
    before: &Version,
    changes: &Entries,
    after: &Snapshot,
    now: DateTime<Utc>,
) -> Result<(), DbErr> {
    let (mut tags, mut grantees, mut users, mut tenants) = (vec![], vec![], vec![], vec![]);
    for (key, new) in changes {
        let Some(old) = before.entry(key) else { continue };
        let name = Name::new(key.tenant.as_deref(), &key.identifier);
        // A process that had not yet seen a deletion may have linked to the name since, so its
        // links are removed again when it comes back.
        let counts = |entry: &Entry| entry.body.is_some() && entry.source() != Source::Retired;
        let came_or_went = counts(old) != counts(new);
        // A built-in group is there with or without a record.
        let is_built_in = || {
            key.tenant.is_none()
                && builtin::groups().iter().any(|it| it.identifier == key.identifier)
        };
        let old_id = || Some(old.heading()?.ok()?.id);
        match key.kind {
            Kind::Tag if came_or_went => tags.push(name.key()),
            Kind::Group if came_or_went && !is_built_in() => {
                grantees.push(Grantee::Group(name).key());
            }
            Kind::User => {
                if let Some(id) = old_id().filter(|id| after.user(id).is_none()) {
                    users.push(id.to_string());
                    grantees.push(Grantee::User(id).key());
                }
            }
            Kind::Tenant => {
                let gone = old_id()
                    .filter(|id| after.records.tenant_with_id(id).is_none_or(|it| it.retired));
                tenants.extend(gone.map(|id| id.to_string()));
            }
            _ => {}
        }
    }
    unlink(db, Link::Tag, &tags).await?;
    unlink(db, Link::Share, &grantees).await?;
    unlink(db, Link::Member, &users).await?;
    revoke_invites(db, "inviter", &users, now).await?;
    revoke_invites(db, "tenant", &tenants, now).await
}

async fn unlink(db: &impl ConnectionTrait, link: Link, subjects: &[String]) -> Result<(), DbErr> {
    for subjects in subjects.chunks(ROWS) {
        let mut delete = Query::delete();
        delete.from_table(link.table_name()).and_where(among(subject_column(link), subjects));
        db.execute(&delete).await?;
    }
    Ok(())
}

async fn revoke_invites(
    db: &impl ConnectionTrait,
    column: &'static str,
    ids: &[String],
    now: DateTime<Utc>,
) -> Result<(), DbErr> {
    for ids in ids.chunks(ROWS) {
        let mut update = Query::update();
        update
            .table("rowguard_invite")
            .value("revoked_at", batch::moment(db.get_database_backend(), now))
            .and_where(among(column, ids))
            .and_where(Expr::col("accepted_at").is_null())
            .and_where(Expr::col("revoked_at").is_null());
        db.execute(&update).await?;
    }
    Ok(())
}

fn among(column: &'static str, keys: &[String]) -> Expr {
    Expr::col(column).is_in(keys.iter().map(String::as_str).filter(|key| batch::fits(key)))
}
