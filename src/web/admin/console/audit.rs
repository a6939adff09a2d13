//! The audit log.

use std::collections::BTreeSet;

use askama::Template;
use axum::http::StatusCode;
use serde_json::Value;

use super::frame::{Frame, Pager};
use super::visit::{PAGE_SIZE, Visit};
use super::{Outcome, render};
use crate::admin::actor::Reach;
use crate::admin::{Action, AuditEntry, Page, Resource};

#[derive(Template)]
#[template(path = "audit.html")]
struct AuditPage {
    frame: Frame,
    lines: Vec<Line>,
    pager: Pager,
}

struct Line {
    entry: AuditEntry,
    actor: Option<String>,
    label: String,
    summary: String,
    changes: Vec<Change>,
}

/// One key of a record that changed.
struct Change {
    key: String,
    before: Option<String>,
    after: Option<String>,
}

pub(super) async fn list(visit: Visit) -> Outcome {
    let (admin, snapshot) = (visit.admin(), visit.snapshot()?);
    let listing = admin.audit_log(Page::new(visit.query.offset, PAGE_SIZE)).await?;
    let reach = admin.actor(Action::List, Resource::Audit)?.reach;
    let sees_users = admin.may(Action::View, Resource::Users);
    let line = |entry: AuditEntry| {
        // An actor from outside the caller's tenants stays an id.
        let actor = entry.actor.as_ref().map(|id| {
            let user = snapshot.user(id).filter(|user| {
                let inside = user.tenant.as_ref().is_some_and(|tenant| reach.has(tenant));
                sees_users && (inside || reach == Reach::All || !snapshot.records.has_tenants())
            });
            user.and_then(|user| user.identifier).unwrap_or_else(|| format!("id {id}"))
        });
        let (label, summary) = describe(&entry);
        Line { actor, label, summary, changes: changes(&entry.event), entry }
    };
    let lines = listing.items.into_iter().map(line).collect();
    let (frame, pager) =
        (visit.frame("audit", "Audit log")?, Pager::new(&visit.query, listing.total));
    render(StatusCode::OK, &AuditPage { frame, lines, pager })
}

fn describe(AuditEntry { kind, event, .. }: &AuditEntry) -> (String, String) {
    let text = |key: &str| event.get(key).and_then(Value::as_str).unwrap_or_default();
    let summary = match kind.as_str() {
        "policy_changed" => return (text("action").to_owned(), text("record").to_owned()),
        "denied" => format!("{} `{}`: {}", text("action"), text("resource"), text("reason")),
        "elevated" => format!("{} at `{}`", text("reason"), text("call_site")),
        "unsupported" => text("construct").to_owned(),
        "trial" => {
            let cause = text("cause").replace('_', " ");
            let table = Some(text("table")).filter(|it| !it.is_empty());
            let subject = table.map(|it| format!("{} `{it}`, ", text("op"))).unwrap_or_default();
            let count = event.get("count").and_then(Value::as_u64).unwrap_or(1);
            format!("{subject}{cause}: {} ({count}×)", text("reason"))
        }
        _ => event.to_string(),
    };
    (kind.clone(), summary)
}

fn changes(event: &Value) -> Vec<Change> {
    let [before, after] = ["before", "after"].map(|side| event.get(side)?.as_object());
    let keys: BTreeSet<_> = before.into_iter().chain(after).flat_map(|it| it.keys()).collect();
    let change = |key: &String| {
        let [before, after] = [before, after].map(|side| Some(side?.get(key)?.to_string()));
        (before != after && key != "data_type").then(|| Change { key: key.clone(), before, after })
    };
    keys.into_iter().filter_map(change).collect()
}
