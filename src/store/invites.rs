//! Reading and writing invites. Nothing here checks a caller or opens a transaction.

use chrono::{DateTime, Utc};
use rowguard_entity::invite::{self, Column, Entity};
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter, QuerySelect, Value};

use super::{batch, links};
use crate::Id;
use crate::policy::Flags;
use crate::policy::compiled::PROJECT_MODEL;
use crate::schema::Scalar;
use crate::schema::links::Link;

/// How an invite ends, other than by the clock.
pub(crate) enum Ending<'a> {
    AcceptedBy(&'a Id),
    Revoked,
}

/// Stores a new invite, with what it gives in each project.
pub(crate) async fn insert(
    db: &impl ConnectionTrait,
    invite: &invite::Model,
    projects: &[(Scalar, Flags)],
) -> Result<(), DbErr> {
    let moment = |time| batch::moment(db.get_database_backend(), time);
    let cells: [(_, Value); 9] = [
        ("id", invite.id.as_str().into()),
        ("token_hash", invite.token_hash.as_str().into()),
        ("email", invite.email.as_str().into()),
        ("role", invite.role.as_str().into()),
        ("inviter", invite.inviter.clone().into()),
        ("inviter_stored", invite.inviter_stored.into()),
        ("tenant", invite.tenant.clone().into()),
        ("created_at", moment(invite.created_at)),
        ("expires_at", moment(invite.expires_at)),
    ];
    let (columns, row): (Vec<_>, Vec<_>) = cells.into_iter().unzip();
    batch::insert(db, "rowguard_invite", &columns, vec![row], None).await?;
    for (project, flags) in projects {
        let mut values = links::flag_values(flags);
        values.push(("invite_id", invite.id.as_str().into()));
        let project = std::slice::from_ref(project);
        links::attach(db, Link::InviteProject, PROJECT_MODEL, project, &values).await?;
    }
    Ok(())
}

/// The invite with this value in a unique column, as it is now. It stays locked.
pub(crate) async fn lock(
    db: &impl ConnectionTrait,
    column: Column,
    value: &str,
) -> Result<Option<invite::Model>, DbErr> {
    if !batch::fits(value) {
        return Ok(None);
    }
    Entity::find().filter(column.eq(value)).lock_exclusive().one(db).await
}

/// The key of each of an invite's projects, with what the invite gives there.
pub(crate) async fn projects(
    db: &impl ConnectionTrait,
    invite: &str,
) -> Result<Vec<(Id, Flags)>, DbErr> {
    let found = links::linked_to(db, Link::InviteProject, PROJECT_MODEL, invite).await?;
    found.iter().map(|(key, row)| Ok((key.into(), links::read_flags(row)?))).collect()
}

/// A project's invites, each with what it gives there, the newest first.
pub(crate) async fn of_project(
    db: &impl ConnectionTrait,
    project: &Scalar,
) -> Result<Vec<(invite::Model, Flags)>, DbErr> {
    let links = links::links_of(db, Link::InviteProject, PROJECT_MODEL, project).await?;
    let mut invites = Vec::new();
    for links in links.chunks(batch::ROWS) {
        let ids = links.iter().map(|(id, _)| id.as_str());
        for invite in Entity::find().filter(Column::Id.is_in(ids)).all(db).await? {
            if let Some((_, link)) = links.iter().find(|(id, _)| *id == invite.id) {
                invites.push((invite, links::read_flags(link)?));
            }
        }
    }
    invites.sort_by(|(a, _), (b, _)| (b.created_at, &b.id).cmp(&(a.created_at, &a.id)));
    Ok(invites)
}

/// Ends an invite that was found to be open under [`lock`].
pub(crate) async fn end(
    db: &impl ConnectionTrait,
    invite: &str,
    ending: Ending<'_>,
    now: DateTime<Utc>,
) -> Result<(), DbErr> {
    let now = Expr::val(batch::moment(db.get_database_backend(), now));
    let update = Entity::update_many().filter(Column::Id.eq(invite));
    let update = match ending {
        Ending::Revoked => update.col_expr(Column::RevokedAt, now),
        Ending::AcceptedBy(user) => update
            .col_expr(Column::AcceptedAt, now)
            .col_expr(Column::AcceptedBy, Expr::val(user.to_string())),
    };
    update.exec(db).await.map(drop)
}
