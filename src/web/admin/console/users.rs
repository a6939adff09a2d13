//! The list of users.

use askama::Template;
use axum::http::StatusCode;

use super::frame::{Frame, Pager};
use super::visit::Visit;
use super::{Outcome, render};
use crate::admin::Stored;
use crate::policy::User;

#[derive(Template)]
#[template(path = "users.html")]
struct ListPage {
    frame: Frame,
    users: Vec<Stored<User>>,
    pager: Pager,
}

pub(super) async fn list(visit: Visit) -> Outcome {
    let (users, pager) = visit
        .search(|it: &User| vec![Some(&it.identifier), it.name.as_ref(), it.email.as_ref()])
        .await?;
    render(StatusCode::OK, &ListPage { frame: visit.frame("users", "Users")?, users, pager })
}
