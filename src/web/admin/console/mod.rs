//! The console: server-rendered pages with no script.
//!
//! Every page is in one folder and links relatively, so the console works under any prefix.

mod access;
mod audit;
mod csrf;
mod editor;
mod explain;
mod form;
mod frame;
mod groups;
mod matrix;
mod rules;
mod users;
mod visit;

use std::sync::Arc;

use askama::Template;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{
    CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, SET_COOKIE,
    X_FRAME_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;

use super::AdminRouter;
use crate::admin::{Action, Resource};
use crate::policy::{Group, RecordRule};
use crate::web::problem::Problem;
use csrf::Secret;
use frame::Frame;
use visit::Visit;

/// `img-src` is for the empty icon, which keeps browsers from asking the application for one.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; \
    frame-ancestors 'none'; base-uri 'none'";

type Outcome = Result<Response, Problem>;

#[derive(Template)]
#[template(path = "problem.html")]
struct ProblemPage {
    frame: Frame,
    problem: Problem,
}

pub(super) fn router() -> Router {
    let style = ([(CONTENT_TYPE, "text/css; charset=utf-8")], include_str!("console.css"));
    Router::new()
        .route("/console", get(async || Redirect::to("console/")))
        .route("/console/", get(start))
        .route("/console/console.css", get(style))
        .route("/console/users", get(users::list))
        .route("/console/user", get(access::show).post(access::save))
        .route("/console/groups", get(groups::list))
        .route("/console/group", get(editor::show::<Group>).post(editor::save::<Group>))
        .route("/console/matrix", get(matrix::show).post(matrix::save))
        .route("/console/rules", get(rules::list))
        .route("/console/rule", get(editor::show::<RecordRule>).post(editor::save::<RecordRule>))
        .route("/console/explain", get(explain::show))
        .route("/console/audit", get(audit::list))
}

/// Adds what every page needs: the browser's secret, errors as pages, and the headers.
pub(super) fn dress(router: Router, settings: Arc<AdminRouter>) -> Router {
    router.route_layer(from_fn_with_state(settings, around))
}

async fn around(
    State(settings): State<Arc<AdminRouter>>,
    mut request: Request,
    next: Next,
) -> Outcome {
    let known = Secret::sent(request.headers());
    let secret = known.clone().map_or_else(Secret::random, Ok)?;
    let bare = Frame::bare(&settings, request.extensions());
    request.extensions_mut().insert(secret.clone());
    request.extensions_mut().insert(settings);

    let mut response = next.run(request).await;
    if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        let frame = Frame { title: heading(problem.status).into(), ..bare };
        let (head, body) = render(problem.status, &ProblemPage { frame, problem })?.into_parts();
        *response.body_mut() = body;
        response.headers_mut().remove(CONTENT_LENGTH);
        response.headers_mut().extend(head.headers);
    }
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    if known.is_none() {
        headers.append(SET_COOKIE, secret.cookie()?);
    }
    Ok(response)
}

fn heading(status: StatusCode) -> &'static str {
    match status {
        StatusCode::UNAUTHORIZED => "Sign in first",
        StatusCode::FORBIDDEN => "Not allowed",
        StatusCode::NOT_FOUND => "Not found",
        _ if status.is_client_error() => "That did not work",
        _ => "Something went wrong",
    }
}

/// Goes to the first page that the caller may see.
async fn start(visit: Visit) -> Outcome {
    let frame = visit.frame("", "")?;
    let first = frame.sections.first().map(|section| section.page);
    if first.is_none() {
        visit.admin().actor(Action::List, Resource::Users)?;
    }
    Ok(Redirect::to(&frame.link(first.unwrap_or("users"))).into_response())
}

fn render(status: StatusCode, page: &impl Template) -> Outcome {
    let html = page.render().map_err(|error| Problem::internal(&error))?;
    Ok((status, Html(html)).into_response())
}
