//! Holds every request and reply of the REST tests against the OpenAPI document.

use std::cell::RefCell;
use std::collections::BTreeSet;

use axum::Router;
use rowguard::web::AdminRouter;
use serde_json::Value as Json;

use super::client::{Reply, call};

pub struct Api {
    app: Router,
    pub document: Json,
    /// Each operation's id, with a status that it has answered.
    pub seen: RefCell<BTreeSet<(String, u16)>>,
}

impl Api {
    pub fn new(app: &Router) -> Api {
        Api { app: app.clone(), document: AdminRouter::openapi(), seen: RefCell::default() }
    }

    pub async fn ask(&self, user: &str, line: &str) -> Reply {
        self.exchange(user, line, None, None).await
    }

    pub async fn send(&self, user: &str, line: &str, body: &Json) -> Reply {
        self.exchange(user, line, None, Some(body)).await
    }

    /// `line` is a method and a path below the prefix.
    pub async fn exchange(
        &self,
        user: &str,
        line: &str,
        if_match: Option<&str>,
        body: Option<&Json>,
    ) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let mut request = call(&self.app, user, &format!("{method} /access{path}"));
        if let Some(tag) = if_match {
            request = request.header("if-match", tag);
        }
        if let Some(body) = body {
            request = request.json(body);
        }
        let reply = request.await;

        let operation = self.operation(method, path.split('?').next().unwrap());
        let response = &operation["responses"][reply.status.to_string()];
        assert!(response.is_object(), "{line}: {} is not documented: {}", reply.status, reply.text);
        let conforms = |value: &Json, part: &Json| {
            let schema = &part["content"]["application/json"]["schema"];
            assert!(
                schema.is_object() && self.fits(value, schema),
                "{line}: {value} is no {schema}"
            );
        };
        match reply.status {
            204 => assert!(reply.text.is_empty() && response["content"].is_null()),
            _ => conforms(&reply.json(), response),
        }
        if let Some(body) = body.filter(|_| reply.status < 300) {
            conforms(body, &operation["requestBody"]);
        }
        let documented = response["headers"]["ETag"].is_object();
        assert_eq!(reply.headers.contains_key("etag"), documented, "{line}: `ETag`");
        assert_eq!(reply.header("cache-control"), "no-store");
        let id = operation["operationId"].as_str().unwrap();
        self.seen.borrow_mut().insert((id.to_owned(), reply.status));
        reply
    }

    /// Each path, method and operation.
    pub fn operations(&self) -> impl Iterator<Item = (&String, &String, &Json)> {
        self.document["paths"].as_object().unwrap().iter().flat_map(|(path, item)| {
            item.as_object().unwrap().iter().map(move |(method, it)| (path, method, it))
        })
    }

    fn operation(&self, method: &str, path: &str) -> &Json {
        let matches = |pattern: &str| {
            let (theirs, ours) = (pattern.split('/'), path.split('/'));
            theirs.clone().count() == ours.clone().count()
                && theirs.zip(ours).all(|(a, b)| a == b || a.starts_with('{') && !b.is_empty())
        };
        let found = self.operations().find(|it| matches(it.0) && it.1.eq_ignore_ascii_case(method));
        found.unwrap_or_else(|| panic!("{method} {path} is not documented")).2
    }

    /// The part of JSON Schema that gives a value its shape.
    pub fn fits(&self, value: &Json, schema: &Json) -> bool {
        let Some(keywords) = schema.as_object() else { return *schema != Json::Bool(false) };
        let each = |list: &Json| list.as_array().cloned().unwrap_or_else(|| vec![list.clone()]);
        let kind = match value {
            Json::Null => "null",
            Json::Bool(_) => "boolean",
            Json::Number(_) => "integer",
            Json::String(_) => "string",
            Json::Array(_) => "array",
            Json::Object(_) => "object",
        };
        let mut members = value.as_object().into_iter().flatten();
        let schema_of =
            |key| schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]);
        members.all(|(key, member)| self.fits(member, schema_of(key)))
            && keywords.iter().all(|(keyword, rule)| match keyword.as_str() {
                "$ref" => {
                    self.fits(value, self.document.pointer(&rule.as_str().unwrap()[1..]).unwrap())
                }
                "type" => each(rule).iter().any(|it| it == kind),
                "enum" | "const" => each(rule).contains(value),
                "anyOf" | "oneOf" => each(rule).iter().any(|it| self.fits(value, it)),
                "items" => value.as_array().into_iter().flatten().all(|it| self.fits(it, rule)),
                "required" => each(rule).iter().all(|it| value.get(it.as_str().unwrap()).is_some()),
                _ => true,
            })
    }
}
