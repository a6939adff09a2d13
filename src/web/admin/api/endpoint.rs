//! A route together with its description.

use axum::handler::Handler;
use axum::http::StatusCode;
use axum::routing::{MethodFilter, MethodRouter, on};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Get,
    Post,
    Patch,
    Delete,
}

/// What an endpoint does beyond taking a body and giving one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trait {
    /// It takes `offset` and `limit`.
    Paged,
    /// It takes `tenant`.
    InTenant,
    /// Its answer has an `ETag`.
    Tagged,
    /// It needs `If-Match`.
    Conditional,
}

pub(super) struct Endpoint {
    pub verb: Verb,
    pub path: String,
    pub handler: MethodRouter,
    pub id: String,
    pub summary: String,
    pub traits: &'static [Trait],
    /// The name of the body's schema.
    pub takes: Option<String>,
    /// The status of success, and the name of its schema. `None` is 204.
    pub gives: Option<(StatusCode, String)>,
}

impl Endpoint {
    pub fn new<T: 'static>(verb: Verb, path: &str, handler: impl Handler<T, ()>) -> Self {
        let filter = match verb {
            Verb::Get => MethodFilter::GET,
            Verb::Post => MethodFilter::POST,
            Verb::Patch => MethodFilter::PATCH,
            Verb::Delete => MethodFilter::DELETE,
        };
        Endpoint {
            verb,
            path: path.to_owned(),
            handler: on(filter, handler),
            id: String::new(),
            summary: String::new(),
            traits: &[],
            takes: None,
            gives: None,
        }
    }

    pub fn about(self, id: impl Into<String>, summary: impl Into<String>) -> Self {
        Endpoint { id: id.into(), summary: summary.into(), ..self }
    }

    pub fn with(self, traits: &'static [Trait]) -> Self {
        Endpoint { traits, ..self }
    }

    pub fn takes(self, schema: impl Into<String>) -> Self {
        Endpoint { takes: Some(schema.into()), ..self }
    }

    pub fn gives(self, status: StatusCode, schema: impl Into<String>) -> Self {
        Endpoint { gives: Some((status, schema.into())), ..self }
    }

    pub fn is(&self, wanted: Trait) -> bool {
        self.traits.contains(&wanted)
    }
}

impl Verb {
    pub fn as_str(self) -> &'static str {
        match self {
            Verb::Get => "get",
            Verb::Post => "post",
            Verb::Patch => "patch",
            Verb::Delete => "delete",
        }
    }
}
