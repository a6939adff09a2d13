//! One request to the console: who asks, and about what.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::csrf::Secret;
use super::form::Form;
use super::frame::{Done, Frame, Pager};
use crate::admin::{Admin, Listing, Managed, Page, Stored};
use crate::policy::Snapshot;
use crate::web::admin::AdminRouter;
use crate::web::admin::input::{Options, admin_in, body};
use crate::web::layer::connection;
use crate::web::problem::Problem;
use crate::{Error, GuardedConnection, Id};

/// Rows in a page of a list.
pub(super) const PAGE_SIZE: u32 = 50;

pub(super) struct Visit {
    pub db: GuardedConnection,
    pub query: Query,
    pub settings: Arc<AdminRouter>,
    secret: Secret,
}

/// Identifiers are in the query because a path cannot hold every one, such as `..`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Query {
    pub id: Option<String>,
    pub tenant: Option<String>,
    pub search: String,
    pub offset: u32,
    pub done: Option<Done>,
}

/// A form that was sent with the right token.
pub(super) struct Submission(pub Visit, pub Form);

impl Visit {
    pub fn admin(&self) -> Admin<'_> {
        admin_in(&self.db, self.query.tenant.as_deref())
    }

    pub fn user(&self) -> Option<Id> {
        self.db.principal()?.id().cloned()
    }

    pub fn token(&self) -> String {
        self.secret.token(self.user().as_ref())
    }

    /// The policy in force. It holds every tenant's records, so what is shown of it must be chosen.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>, Error> {
        Ok(self.db.guard().0.store.snapshot()?)
    }

    /// The names of the application's tables, which are the same for every tenant.
    pub fn tables(&self) -> Result<Vec<String>, Error> {
        let snapshot = self.snapshot()?;
        let mut names: Vec<_> =
            snapshot.policy.models.values().map(|it| it.table.label()).collect();
        names.sort();
        Ok(names)
    }

    /// Every record of a type that the caller sees.
    pub async fn all<R: Managed>(&self) -> Result<Vec<Stored<R>>, Error> {
        let (admin, mut all) = (self.admin(), Vec::new());
        for offset in (0..u32::MAX).step_by(Page::MAX_LIMIT as usize) {
            let Listing { items, total } = admin.list(Page::new(offset, Page::MAX_LIMIT)).await?;
            all.extend(items);
            if u64::from(offset) + u64::from(Page::MAX_LIMIT) >= total {
                break;
            }
        }
        Ok(all)
    }

    /// The page that the query asks for, among the records whose `words` hold what it searches.
    pub async fn search<R: Managed>(
        &self,
        words: impl Fn(&R) -> Vec<Option<&String>>,
    ) -> Result<(Vec<Stored<R>>, Pager), Error> {
        let (wanted, offset) = (self.query.search.trim().to_lowercase(), self.query.offset);
        if wanted.is_empty() {
            let listing = self.admin().list(Page::new(offset, PAGE_SIZE)).await?;
            return Ok((listing.items, Pager::new(&self.query, listing.total)));
        }
        let mut all = self.all::<R>().await?;
        let matches = |word: &String| word.to_lowercase().contains(&wanted);
        all.retain(|stored| words(&stored.record).into_iter().flatten().any(matches));
        let pager = Pager::new(&self.query, all.len() as u64);
        Ok((all.into_iter().skip(offset as usize).take(PAGE_SIZE as usize).collect(), pager))
    }

    /// Redirects after a change, so that reloading the page does not repeat it.
    pub fn finish(&self, page: &str, id: Option<&str>, done: Done) -> Response {
        let keys = [("id", id), ("tenant", self.query.tenant.as_deref())];
        let url = Frame::url(page, keys.into_iter().chain([("done", Some(done.as_str()))]));
        Redirect::to(&url).into_response()
    }
}

impl<S: Sync> FromRequestParts<S> for Visit {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let db = connection(&parts.extensions)?.clone();
        let Options(mut query) = Options::<Query>::from_request_parts(parts, state).await?;
        query.tenant.take_if(|tenant| tenant.is_empty());
        let (settings, secret) = (parts.extensions.get().cloned(), parts.extensions.get().cloned());
        let (settings, secret) = settings.zip(secret).ok_or_else(Problem::not_found)?;
        Ok(Visit { db, query, settings, secret })
    }
}

impl<S: Sync> FromRequest<S> for Submission {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let (mut parts, content) = request.into_parts();
        let visit = Visit::from_request_parts(&mut parts, state).await?;
        let request = Request::from_parts(parts, content);
        let form = Form::parse(&body(request, "application/x-www-form-urlencoded").await?);
        if !visit.secret.accepts(visit.user().as_ref(), form.text("csrf")) {
            let message = "the form is not from this session: go back, reload it and try again";
            return Err(Problem::new(StatusCode::FORBIDDEN, message));
        }
        Ok(Submission(visit, form))
    }
}
