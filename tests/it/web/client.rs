//! Sends requests to a router, as the user whom a header names.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::request::{Builder, Parts};
use axum::http::{HeaderMap, Request};
use rowguard::Guard;
use rowguard::web::GuardLayer;
use serde_json::Value as Json;
use tower::ServiceExt;

/// The user whom no record describes.
pub const ANONYMOUS: &str = "";

/// Stands for the application's authentication.
pub fn sign_in(guard: &Guard) -> GuardLayer {
    let users = guard.clone();
    GuardLayer::new(guard.clone(), move |request: &Parts| {
        users.principal_named(request.headers.get("x-user")?.to_str().ok()?).ok()
    })
}

pub struct Call {
    app: Router,
    request: Builder,
    body: Body,
}

/// `line` is a method and a path: `GET /notes`.
pub fn call(app: &Router, user: &str, line: &str) -> Call {
    let (method, path) = line.split_once(' ').unwrap();
    let request = Request::builder().method(method).uri(path).header("host", "app.test");
    Call { app: app.clone(), request: request.header("x-user", user), body: Body::empty() }
}

impl Call {
    pub fn header(self, name: &str, value: impl AsRef<[u8]>) -> Call {
        Call { request: self.request.header(name, value.as_ref()), ..self }
    }

    pub fn body(self, content_type: &str, body: impl Into<Body>) -> Call {
        Call { body: body.into(), ..self.header("content-type", content_type) }
    }

    pub fn json(self, body: &Json) -> Call {
        self.body("application/json", body.to_string())
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = futures_util::future::BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let response = self.app.oneshot(self.request.body(self.body).unwrap()).await.unwrap();
            let (head, body) = response.into_parts();
            let text = String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
            Reply { status: head.status.as_u16(), headers: head.headers, text }
        })
    }
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Reply {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Reply {
        assert!(self.text.contains(text), "no `{text}` in {}", self.text);
        self
    }

    #[track_caller]
    pub fn omits(self, text: &str) -> Reply {
        assert!(!self.text.contains(text), "`{text}` is in {}", self.text);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {}", self.text))
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no `{name}`")).to_str().unwrap()
    }
}
