//! Removing what hangs on a deleted record, so that the next one of its name inherits nothing.

use chrono::{DateTime, Utc};
use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ConnectionTrait, DbErr};

use super::batch::{self, ROWS};
use super::links::subject_column;
use super::version::{Entries, Version};
use crate::policy::compiled::{Grantee, Name};
use crate::policy::{Kind, Record, Snapshot};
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
        let came_or_went = old.body.is_some() != new.body.is_some();
        // A built-in group is there with or without a record.
        let has_group = |snapshot: &Snapshot| snapshot.policy.groups.contains_key(&name);
        let stayed = || has_group(after) && before.snapshot().ok().is_none_or(|old| has_group(old));
        match (key.kind, old.record()) {
            (Kind::Tag, _) if came_or_went => tags.push(name.key()),
            (Kind::Group, _) if came_or_went && !stayed() => {
                grantees.push(Grantee::Group(name).key());
            }
            (_, Some(Record::User(user))) if !after.users.contains_key(&user.id) => {
                grantees.push(Grantee::User(user.id.clone()).key());
                users.push(user.id.to_string());
            }
            (_, Some(Record::Tenant(tenant)))
                if after.policy.tenant_identifier(&tenant.id).is_none() =>
            {
                tenants.push(tenant.id.to_string());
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
