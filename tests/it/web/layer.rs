use std::sync::{Arc, Mutex};

use axum::extract::{Path, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router};
use rowguard::web::{GuardLayer, Require};
use rowguard::{AuditEvent, Error, Guard, GuardedConnection, Id, Principal, Repository};
use sea_orm::{ActiveModelTrait, ConnectionTrait, EntityTrait, QueryOrder, Set};
use serde_json::json;

use super::client::{ANONYMOUS, call, sign_in};
use crate::support::*;

mod note {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "note")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub title: String,
        pub tenant_id: i32,
        pub site_id: i32,
    }

    #[derive(Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

const SCHEMA: &str = "
CREATE TABLE note (id INTEGER PRIMARY KEY, title VARCHAR(40) NOT NULL UNIQUE,
    tenant_id INTEGER NOT NULL, site_id INTEGER NOT NULL, CONSTRAINT no_secret CHECK (title <> 'secret'));
INSERT INTO note VALUES (1, 'one', 1, 10), (2, 'two', 1, 20), (3, 'hidden', 2, 10);
";

const POLICY: &str = "
- {data_type: Tenant, identifier: north, id: 1}
- {data_type: Tenant, identifier: south, id: 2}
- {data_type: Model, model: note, tenant_field: tenant_id, scope_field: site_id}
- {data_type: Group, identifier: readers, access_rights: {note: {methods: [GET], features: [export]}}}
- {data_type: Group, identifier: writers, implied_groups: [readers], features: [reports.view],
   access_rights: {note: {methods: [GET, POST, PATCH]}}}
- {data_type: User, identifier: reader, id: 1, tenant: north, groups: [readers]}
- {data_type: User, identifier: writer, id: 2, tenant: north, groups: [writers]}
- {data_type: User, identifier: other, id: 3, tenant: south, groups: [writers]}
- {data_type: User, identifier: idle, id: 4, tenant: north}
- {data_type: User, identifier: gone, id: 5, tenant: north, groups: [writers], active: false}
- {data_type: User, identifier: root, id: 6, tenant: north, level: superuser}
";

async fn ids(db: GuardedConnection) -> Result<Json<Vec<i32>>, Error> {
    let notes = note::Entity::find().order_by_asc(note::Column::Id).all(&db).await?;
    Ok(Json(notes.iter().map(|note| note.id).collect()))
}

async fn show(db: GuardedConnection, Path(id): Path<i32>) -> Result<Json<note::Model>, Error> {
    Ok(Json(Repository::<note::Entity>::new(&db).get(id).await?))
}

async fn rename(
    db: GuardedConnection,
    Path(id): Path<i32>,
    title: Json<String>,
) -> Result<(), Error> {
    note::ActiveModel { id: Set(id), title: Set(title.0), ..Default::default() }
        .update(&db)
        .await?;
    Ok(())
}

async fn drop_table(db: GuardedConnection) -> Result<(), Error> {
    db.execute_unprepared("DROP TABLE note").await?;
    Ok(())
}

fn routes(guard: &Guard) -> Router {
    let behind = |require: Require| get(|| async { "in" }).route_layer(require);
    Router::new()
        .route("/notes", get(ids))
        .route("/notes/{id}", get(show).patch(rename))
        .route("/ambient", get(|State(db)| ids(db)))
        .route("/drop", post(drop_table))
        .route("/group", behind(Require::group("readers")))
        .route("/any-group", behind(Require::any_group(["nope", "writers"])))
        .route("/no-group", behind(Require::any_group([""; 0])))
        .route("/feature", behind(Require::feature("reports.view")))
        .route("/feature-everywhere", behind(Require::feature("export")))
        .route("/feature-on", behind(Require::feature_on("export", "note")))
        .with_state(guard.ambient())
}

async fn app(scratch: &Scratch) -> (World, Router) {
    let world = World::new(scratch, SCHEMA, POLICY).await;
    let app = routes(&world.guard).layer(sign_in(&world.guard));
    (world, app)
}

#[tokio::test]
async fn each_request_has_its_own_caller() {
    on_each_database(async |scratch| {
        let (_, app) = app(scratch).await;
        for line in ["GET /notes", "GET /ambient"] {
            let both = [call(&app, "reader", line), call(&app, "other", line)];
            let both = futures_util::future::join_all(both.map(IntoFuture::into_future)).await;
            assert_eq!([both[0].json(), both[1].json()], [json!([1, 2]), json!([3])]);

            call(&app, "idle", line).await.is(403).says("cannot read `note`");
            call(&app, "gone", line).await.is(403).says("inactive");
            let anonymous = call(&app, ANONYMOUS, line).await.is(401);
            assert_eq!(anonymous.header("www-authenticate"), "Bearer");
            assert_eq!(anonymous.json()["status"], 401);
        }
    })
    .await;
}

#[tokio::test]
async fn a_hidden_row_looks_like_a_missing_one() {
    on_each_database(async |scratch| {
        let (world, app) = app(scratch).await;
        let missing = call(&app, "writer", "GET /notes/99").await.is(404);
        assert_eq!(call(&app, "writer", "GET /notes/3").await, missing);
        for line in ["PATCH /notes/3", "PATCH /notes/99"] {
            assert_eq!(call(&app, "writer", line).json(&json!("new")).await, missing);
        }
        call(&app, "other", "GET /notes/3").await.is(200).says("hidden");
        call(&app, "reader", "PATCH /notes/1").json(&json!("no")).await.is(403);
        call(&app, "writer", "PATCH /notes/1").json(&json!("new")).await.is(200);
        assert_eq!(rows(&world.raw, "SELECT title FROM note").await, ["hidden", "new", "two"]);
    })
    .await;
}

#[tokio::test]
async fn database_errors_show_no_text() {
    on_each_database(async |scratch| {
        let (_, app) = app(scratch).await;
        let rename = |title| call(&app, "writer", "PATCH /notes/1").json(&json!(title));
        let taken = json!({"status": 409, "message": "a value is already taken"});
        assert_eq!(rename("hidden").await.is(409).json(), taken);
        let internal = json!({"status": 500, "message": "internal error"});
        assert_eq!(rename("secret").await.is(500).json(), internal);
        assert_eq!(call(&app, "root", "POST /drop").await.is(500).json(), internal);
    })
    .await;
}

#[tokio::test]
async fn the_scope_header_narrows_or_is_refused() {
    on_each_database(async |scratch| {
        let (world, app) = app(scratch).await;
        let scoped =
            |app, value: &[u8]| call(app, "reader", "GET /notes").header("X-ENTITY-UID", value);
        let narrowed = scoped(&app, b"20").await.is(200);
        assert_eq!((narrowed.json(), narrowed.header("vary")), (json!([2]), "x-entity-uid"));
        assert_eq!(scoped(&app, b"30").await.json(), json!([]));

        let long = [b'1'; 251];
        for bad in [&b""[..], b" ", b"10 20", b"10,20", b"ten", b"1.5", b"\xff", &long] {
            scoped(&app, bad).await.is(400).says("X-ENTITY-UID");
        }
        scoped(&app, b"10").header("x-entity-uid", "10").await.is(400).says("more than once");

        let pinned = |_: &Parts| Some(Principal::user(1).with_request_scope(10));
        let pinned = routes(&world.guard).layer(GuardLayer::new(world.guard.clone(), pinned));
        assert_eq!(scoped(&pinned, b"10").await.json(), json!([1]));
        scoped(&pinned, b"20").await.is(400).says("cannot move");
    })
    .await;
}

#[tokio::test]
async fn route_guards_let_in_only_who_holds_the_group_or_feature() {
    on_each_database(async |scratch| {
        let denied = Arc::new(Mutex::new(Vec::new()));
        let log = denied.clone();
        let sink = move |event: &AuditEvent| log.lock().unwrap().push(event.actor.clone());
        let world = World::with(scratch.connect().await, SCHEMA, POLICY, |b| b.audit(sink)).await;
        let app = routes(&world.guard).layer(sign_in(&world.guard));
        call(&app, "idle", "GET /group").await.is(403).says("the group `readers`");
        assert_eq!(*denied.lock().unwrap(), [Some(Id::from(4))]);

        for (path, allowed) in [
            ("/group", &["reader", "writer", "root"][..]),
            ("/any-group", &["writer", "root"]),
            ("/no-group", &[]),
            ("/feature", &["writer", "root"]),
            ("/feature-everywhere", &["root"]),
            ("/feature-on", &["reader", "writer", "root"]),
        ] {
            let line = format!("GET {path}");
            for user in ["reader", "writer", "idle", "gone", "root"] {
                let expected = if allowed.contains(&user) { 200 } else { 403 };
                assert_eq!(call(&app, user, &line).await.status, expected, "{user} at {path}");
            }
            call(&app, ANONYMOUS, &line).await.is(401);
        }
    })
    .await;
}

#[tokio::test]
async fn a_missing_layer_denies() {
    on_each_database(async |scratch| {
        let (world, app) = app(scratch).await;
        let bare = routes(&world.guard);
        for line in ["GET /notes", "GET /ambient", "GET /group", "GET /feature"] {
            call(&app, "root", line).await.is(200);
            call(&bare, "root", line).await.is(403);
        }
    })
    .await;
}

#[tokio::test]
async fn failed_authentication_is_the_response() {
    on_each_database(async |scratch| {
        let (world, _) = app(scratch).await;
        let layer = GuardLayer::new_async(world.guard.clone(), |request: Parts| async move {
            tokio::task::yield_now().await;
            match request.headers["x-user"].as_bytes() {
                b"" => Ok(None),
                b"reader" => Ok(Some(Principal::user(1))),
                _ => Err((StatusCode::UNAUTHORIZED, "bad token")),
            }
        });
        let app = routes(&world.guard).layer(layer.challenge(HeaderValue::from_static("Basic")));
        assert_eq!(call(&app, "reader", "GET /notes").await.json(), json!([1, 2]));
        call(&app, ANONYMOUS, "GET /notes").await.is(401).omits("bad token");
        let refused = call(&app, "forged", "GET /notes").await.is(401).says("bad token");
        assert_eq!(refused.header("www-authenticate"), "Basic");
    })
    .await;
}
