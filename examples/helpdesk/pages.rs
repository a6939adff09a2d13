//! The front page.

use askama::Template;
use axum::http::header::CONTENT_TYPE;
use axum::response::{Html, IntoResponse};
use rowguard::admin::{Action, Resource};
use rowguard::{Error, GuardedConnection, Op, Ops, Permissions, Repository};
use sea_orm::{DbErr, EntityTrait, QueryOrder};

use crate::demo_sign_in::USERS;
use crate::entities::{article, ticket};

#[derive(Template)]
#[template(path = "front.html")]
struct Front {
    /// The demo user who is signed in, or empty.
    user: &'static str,
    permissions: Permissions,
    administers: bool,
    may_open: bool,
    /// Each with what the caller may do to it. `None` for a caller who may not read tickets.
    tickets: Option<Vec<(ticket::Model, Ops)>>,
    articles: Vec<article::Model>,
}

pub async fn front(db: GuardedConnection) -> Result<Html<String>, Error> {
    let repository = Repository::<ticket::Entity>::new(&db);
    let (granted, permissions) = (repository.operations()?, db.permissions()?);
    let mut tickets = None;
    if granted.contains(Op::Read) {
        let rows = ticket::Entity::find().order_by_asc(ticket::Column::Id).all(&db).await?;
        let permitted = repository.permitted(rows.iter().map(|row| row.id)).await?;
        tickets = Some(rows.into_iter().zip(permitted).collect());
    }
    let mut articles = Vec::new();
    if Repository::<article::Entity>::new(&db).operations()?.contains(Op::Read) {
        articles = article::Entity::find().order_by_asc(article::Column::Id).all(&db).await?;
    }
    let is_caller = |name: &&str| {
        db.guard().principal_named(name).is_ok_and(|user| user.id() == permissions.user())
    };
    let page = Front {
        user: USERS.iter().map(|(name, _)| *name).find(is_caller).unwrap_or_default(),
        administers: db.admin().may(Action::List, Resource::Users),
        may_open: granted.contains(Op::Create) && permissions.has_group("customer"),
        permissions,
        tickets,
        articles,
    };
    Ok(Html(page.render().map_err(|error| DbErr::Custom(error.to_string()))?))
}

pub async fn style() -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/css; charset=utf-8")], include_str!("templates/style.css"))
}
