//! An id with no record may belong to another tenant's user, whom the application keeps. A record
//! for it would take over their shares, memberships and invites, and end them when it is deleted.

use rowguard_entity::invite::{Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter};

use crate::admin::actor::Actor;
use crate::admin::edit::Edit;
use crate::policy::Record;
use crate::policy::compiled::{Grantee, Profile};
use crate::schema::links::Link;
use crate::{Error, Id};

/// Checks the id that a caller behind a tenant wall gives to a user.
pub(super) async fn check(
    actor: &Actor<'_>,
    caller: &Profile,
    db: &DatabaseTransaction,
    edit: &Edit,
) -> Result<(), Error> {
    let Some(Record::User(new)) = edit.written() else { return Ok(()) };
    if actor.owns_shared() || matches!(edit.old(), Some(Record::User(old)) if old.id == new.id) {
        return Ok(());
    }
    if caller.identifier.is_none() {
        return Err(actor.deny(
            "where the application keeps its users, only the `system` tier gives one a record",
        ));
    }
    if is_in_use(db, &new.id).await? {
        return Err(Error::Invalid(format!("the id `{}` is not available", new.id)));
    }
    Ok(())
}

async fn is_in_use(db: &DatabaseTransaction, id: &Id) -> Result<bool, Error> {
    for (link, column, value) in [
        (Link::Share, "grantee", Grantee::User(id.clone()).key()),
        (Link::Member, "user_id", id.to_string()),
    ] {
        let mut select = Query::select();
        select.from(link.table_name()).column(column).limit(1);
        select.and_where(ExprTrait::eq(Expr::col(column), value));
        if db.query_one(&select).await?.is_some() {
            return Ok(true);
        }
    }
    let open = Entity::find()
        .filter(ColumnTrait::eq(&Column::Inviter, id.to_string()))
        .filter(ColumnTrait::is_null(&Column::AcceptedAt))
        .filter(ColumnTrait::is_null(&Column::RevokedAt));
    Ok(open.one(db).await?.is_some())
}
