//! The OpenAPI document.

use serde_json::{Map, Value, json};

use super::endpoint::{Endpoint, Trait, Verb};
use super::schemas::{self, reference};
use crate::admin::Page;

pub(super) fn document(endpoints: &[Endpoint]) -> Value {
    let mut paths = Map::new();
    for endpoint in endpoints {
        if let Value::Object(item) = paths.entry(&endpoint.path).or_insert(json!({})) {
            item.insert(endpoint.verb.as_str().into(), operation(endpoint));
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "rowguard administration",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Authentication is that of the application which serves these routes.",
        },
        // Relative to the document, and so right under any prefix.
        "servers": [{ "url": "." }],
        "paths": paths,
        "components": { "schemas": schemas::all() },
    })
}

fn operation(endpoint: &Endpoint) -> Value {
    let mut operation = json!({
        "operationId": endpoint.id,
        "summary": endpoint.summary,
        "parameters": parameters(endpoint),
        "responses": responses(endpoint),
    });
    if let Some(schema) = &endpoint.takes {
        operation["requestBody"] = json!({ "required": true, "content": content(schema) });
    }
    operation
}

fn parameters(endpoint: &Endpoint) -> Vec<Value> {
    let parameter = |name: &str, place: &str, description: &str, schema: Value| {
        let required = place != "query";
        json!({ "name": name, "in": place, "required": required, "description": description, "schema": schema })
    };
    let text = || json!({ "type": "string", "minLength": 1 });
    let names = endpoint.path.split('/').filter_map(|it| it.strip_prefix('{')?.strip_suffix('}'));
    let mut all: Vec<_> = names
        .map(|name| parameter(name, "path", "A record's identifier, or an id.", text()))
        .collect();
    if endpoint.is(Trait::InTenant) {
        let description = "The tenant to work in, for a caller who reaches several.";
        all.push(parameter("tenant", "query", description, text()));
    }
    if endpoint.is(Trait::Paged) {
        let number = |least: u32, most: u32, default: u32| json!({ "type": "integer", "minimum": least, "maximum": most, "default": default });
        let Page { offset, limit } = Page::default();
        all.push(parameter("offset", "query", "Items to skip.", number(0, u32::MAX, offset)));
        all.push(parameter("limit", "query", "Items wanted.", number(1, Page::MAX_LIMIT, limit)));
    }
    if endpoint.is(Trait::Conditional) {
        all.push(parameter("If-Match", "header", "The record's `ETag`.", text()));
    }
    all
}

fn responses(endpoint: &Endpoint) -> Map<String, Value> {
    let (status, mut success) = match &endpoint.gives {
        Some((status, schema)) => {
            (status.as_u16(), json!({ "description": "Done.", "content": content(schema) }))
        }
        None => (204, json!({ "description": "Done." })),
    };
    if endpoint.is(Trait::Tagged) {
        success["headers"] =
            json!({ "ETag": { "required": true, "schema": { "type": "string" } } });
    }
    let (has_body, conditional) = (endpoint.takes.is_some(), endpoint.is(Trait::Conditional));
    let failures = [
        (400, true, "The request is not valid."),
        (401, true, "The caller is not signed in."),
        (403, true, "The caller may not, or the request came from another site."),
        (404, true, "It does not exist, or is another tenant's."),
        (409, endpoint.verb != Verb::Get, "Another change came first."),
        (412, conditional, "The record has changed since that `ETag`."),
        (413, has_body, "The body is too large."),
        (415, has_body, "The body is not `application/json`."),
        (428, conditional, "`If-Match` is missing."),
    ];
    let failures = failures.into_iter().filter(|(_, applies, _)| *applies);
    let failures = failures.map(|(status, _, description)| {
        (status, json!({ "description": description, "content": content("Problem") }))
    });
    failures.chain([(status, success)]).map(|(status, it)| (status.to_string(), it)).collect()
}

fn content(schema: &str) -> Value {
    json!({ "application/json": { "schema": reference(schema) } })
}
