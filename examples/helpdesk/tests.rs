//! The service through its router, on each database. `scripts/browser-test` runs it in a browser.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, dead_code)]

#[path = "../../tests/it/web/client.rs"]
mod client;
#[path = "../../tests/it/support/scratch.rs"]
mod scratch;

use std::time::Duration;

use axum::Router;
use serde_json::json;

use crate::{app, database, job};
use client::{Call, call};
use scratch::on_each_database;

const FORM: &str = "application/x-www-form-urlencoded";

fn by(app: &Router, user: &str, line: &str) -> Call {
    call(app, "", line).header("cookie", format!("demo_user={user}"))
}

async fn ids(app: &Router, user: &str) -> Vec<i64> {
    let tickets = by(app, user, "GET /tickets").await.is(200).json();
    tickets.as_array().unwrap().iter().map(|ticket| ticket["id"].as_i64().unwrap()).collect()
}

#[tokio::test]
async fn each_demo_user_gets_their_own_rows() {
    on_each_database(async |scratch| {
        let guard = database::guard(database::open(&scratch.url).await.unwrap());
        let app = app(&guard.build().await.unwrap());
        assert_eq!(ids(&app, "north_customer").await, [1, 2]);
        assert_eq!(ids(&app, "north_agent").await, [1, 3]);
        assert_eq!(ids(&app, "north_supervisor").await, [1, 2, 3, 4]);
        assert_eq!(ids(&app, "south_agent").await, [5, 6]);
        assert_eq!(ids(&app, "operator").await, [1, 2, 3, 4, 5, 6]);
        by(&app, "", "GET /tickets").await.is(401);
        by(&app, "", "GET /").await.is(200).says("Opening hours").omits("Refund limits");
        by(&app, "north_agent", "GET /").await.says("Second report").says("Refund limits");
        by(&app, "north_customer", "GET /").await.says("my password").omits("Second report");
        by(&app, "north_customer", "GET /tickets/1").await.is(200).omits("internal_note");
        by(&app, "south_agent", "GET /tickets/1").await.is(404);

        by(&app, "north_agent", "GET /report").await.is(403);
        assert_eq!(by(&app, "north_supervisor", "GET /report").await.json(), json!({"open": 4}));

        by(&app, "north_customer", "POST /tickets").body(FORM, "subject=+").await.is(400);
        by(&app, "north_agent", "POST /tickets").body(FORM, "subject=Help").await.is(403);
        by(&app, "north_customer", "POST /tickets").body(FORM, "subject=Help").await.is(303);
        assert_eq!(ids(&app, "north_customer").await, [1, 2, 7]);
        assert_eq!(ids(&app, "south_agent").await, [5, 6]);

        by(&app, "", "POST /demo-sign-in").body(FORM, "user=root").await.is(400);
        by(&app, "", "POST /demo-sign-in").body(FORM, "user=operator").await.is(303);
    })
    .await;
}

#[tokio::test]
async fn the_job_closes_solved_tickets_and_stops() {
    on_each_database(async |scratch| {
        let guard = database::guard(database::open(&scratch.url).await.unwrap());
        let guard = guard.build().await.unwrap();
        let app = app(&guard);
        by(&app, "north_customer", "POST /tickets/1/solve").await.is(403);
        by(&app, "north_agent", "POST /tickets/5/solve").await.is(404);
        by(&app, "north_agent", "POST /tickets/1/solve").await.is(303);
        by(&app, "south_agent", "POST /tickets/5/solve").await.is(303);

        job::start(&guard, Duration::from_millis(20)).unwrap();
        let closed = async {
            while by(&app, "operator", "GET /report").await.json()
                != json!({"closed": 2, "open": 4})
            {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(60), closed).await.unwrap();
        assert_eq!(guard.jobs().shutdown(Duration::from_secs(60)).await, 0);
    })
    .await;
}

#[tokio::test]
async fn it_restarts_on_its_own_database_and_leaves_another_alone() {
    on_each_database(async |scratch| {
        for _ in 0..2 {
            let guard = database::guard(database::open(&scratch.url).await.unwrap());
            assert_eq!(ids(&app(&guard.build().await.unwrap()), "operator").await.len(), 6);
        }
        let db = scratch.connect().await;
        sea_orm::ConnectionTrait::execute_unprepared(&db, "DROP TABLE helpdesk_ticket")
            .await
            .unwrap();
        let refusal = database::open(&scratch.url).await.unwrap_err();
        assert!(refusal.to_string().contains("another application's policy"));
    })
    .await;
}
