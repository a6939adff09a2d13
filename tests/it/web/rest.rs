use axum::Router;
use rowguard::web::AdminRouter;
use serde_json::{Value as Json, json};

use super::client::{ANONYMOUS, call, sign_in};
use super::contract::Api;
use super::desk::Desk;
use crate::support::*;

const RIVAL: &str = "south_admin";

/// The last step fails for a route that is added without these five cases.
#[tokio::test]
async fn each_route_is_allowed_denied_walled_and_strict() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let api = Api::new(&desk.app);
        for folder in ["access-groups", "access-group-templates", "tags", "users"] {
            records(&api, folder).await;
        }
        assignments(&api, &desk).await;
        members(&api).await;
        invites(&api, &desk).await;
        own_permissions(&api).await;

        let seen = api.seen.borrow();
        for (_, _, operation) in api.operations() {
            let id = operation["operationId"].as_str().unwrap();
            let answered = |status: u16| seen.contains(&(id.to_owned(), status));
            assert!([200, 201, 204].into_iter().any(answered), "{id} never succeeded");
            if !["getOwnPermissions", "getOpenApi"].contains(&id) {
                for status in [400, 401, 403, 404] {
                    assert!(answered(status), "{id} never answered {status}");
                }
            }
        }
    })
    .await;
}

async fn records(api: &Api, folder: &str) {
    let (new, patch) = (json!({"identifier": "a b/c", "name": "First"}), json!({"name": "Second"}));
    let [list, create] = ["GET", "POST"].map(|method| format!("{method} /{folder}/"));
    let [view, update, delete] =
        ["GET", "PATCH", "DELETE"].map(|method| format!("{method} /{folder}/a%20b%2Fc"));

    for bad in [json!({"identifier": "x", "nmae": "x"}), json!({"identifier": " x"}), json!([])] {
        api.send("admin", &create, &bad).await.is(400);
    }
    api.send(RIVAL, &format!("{create}?tenant=north"), &new).await.is(404);
    api.send(RIVAL, &create, &json!({"identifier": "x", "tenant": "north"})).await.is(404);
    let created = api.send("admin", &create, &new).await.is(201);
    assert_eq!(created.json()["tenant"], "north");
    assert!(created.header("location").starts_with("./a%20b%2Fc"));
    let first = created.header("etag");
    api.send("admin", &create, &new).await.is(400).says("not available");

    for (user, status) in [(ANONYMOUS, 401), ("agent", 403), ("gone", 403)] {
        api.ask(user, &list).await.is(status);
        api.ask(user, &view).await.is(status);
        api.send(user, &create, &json!({"identifier": "x"})).await.is(status);
        for tag in [Some(first), None] {
            api.exchange(user, &update, tag, Some(&patch)).await.is(status);
            api.exchange(user, &delete, tag, None).await.is(status);
        }
    }

    api.ask(RIVAL, &list).await.is(200).omits("a b/c").omits("north");
    api.ask(RIVAL, &format!("{list}?tenant=north")).await.is(404);
    let missing = api.ask(RIVAL, &format!("GET /{folder}/nothing")).await.is(404).text;
    assert_eq!(api.ask(RIVAL, &view).await.text, missing);
    assert_eq!(api.exchange(RIVAL, &update, Some(first), Some(&patch)).await.text, missing);
    assert_eq!(api.exchange(RIVAL, &delete, Some(first), None).await.text, missing);

    for query in ["limit=0", "limit=1001", "offset=-1", "tennant=north"] {
        api.ask("admin", &format!("{list}?{query}")).await.is(400);
    }
    api.ask("admin", &format!("GET /{folder}/%FF")).await.is(400);
    for bad in [json!({"name": []}), json!({"nmae": null}), json!({"identifier": "other"})] {
        api.exchange("admin", &update, Some(first), Some(&bad)).await.is(400);
    }
    api.exchange("admin", &delete, Some("7"), None).await.is(400).says("double quotes");

    api.ask("admin", &list).await.is(200).says("a b/c").omits("south");
    let viewed = api.ask("admin", &view).await.is(200);
    assert_eq!((viewed.json(), viewed.header("etag")), (created.json(), first));

    api.send("admin", &update, &patch).await.is(428);
    api.ask("admin", &delete).await.is(428);
    api.exchange("admin", &update, Some(&format!("W/{first}")), Some(&patch)).await.is(412);
    let updated = api.exchange("admin", &update, Some(first), Some(&patch)).await.is(200);
    assert_ne!(updated.header("etag"), first);
    api.exchange("admin", &update, Some(first), Some(&json!({"name": "Lost"}))).await.is(412);
    api.exchange("admin", &delete, Some(first), None).await.is(412);
    assert_eq!(api.ask("admin", &view).await.json()["name"], "Second");
    api.exchange("admin", &delete, Some(updated.header("etag")), None).await.is(204);
    api.ask("admin", &view).await.is(404);
}

async fn assignments(api: &Api, desk: &Desk) {
    let (assign, lead) = ("POST /users/agent/assignments", json!({"group": "lead"}));
    let unassign = "DELETE /users/agent/assignments/lead";
    for (user, status) in [(ANONYMOUS, 401), ("agent", 403), (RIVAL, 404)] {
        api.send(user, assign, &lead).await.is(status);
        api.ask(user, unassign).await.is(status);
    }
    api.send("admin", assign, &json!({"group": "south_group"})).await.is(404);
    api.send("admin", assign, &json!({"group": "payroll"})).await.is(403).says("beyond");
    let undated = json!({"group": "lead", "valid_until": "soon"});
    api.send("admin", assign, &undated).await.is(400).says("`soon` is not a date");
    api.ask("admin", &format!("{unassign}?force=1")).await.is(400);
    assert_eq!(desk.tickets("agent").await, ["1"]);

    let dated = json!({"group": "lead", "valid_until": "2999-01-01"});
    let user = api.send("admin", assign, &dated).await.is(200).json();
    assert_eq!(
        user["data_access"],
        json!([{"group": "lead", "valid_until": "2999-01-01T00:00:00Z"}])
    );
    assert_eq!(desk.tickets("agent").await, ["1", "2"]);
    api.ask("admin", unassign).await.is(200).omits("lead");
    assert_eq!(desk.tickets("agent").await, ["1"]);
}

#[tokio::test]
async fn a_change_shows_no_more_and_means_no_more_than_it_says() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let send = |user, line: &str, body: &str| {
            let line = line.replacen(" /", " /access/", 1);
            call(&desk.app, user, &line).body("application/json", body.to_owned())
        };
        let twice = r#"{"name": "movers", "features": [], "features": ["users.update"]}"#;
        send("admin", "POST /access-groups/", twice).await.is(400).says("duplicate key `features`");
        let once = r#"{"name": "movers", "features": ["users.update"]}"#;
        send("admin", "POST /access-groups/", once).await.is(201);
        send("admin", "POST /users/lister/assignments", r#"{"group": "movers"}"#).await.is(200);
        send("lister", "DELETE /users/lister/assignments/agent", "").await.is(204);
    })
    .await;
}

async fn members(api: &Api) {
    let [list, add] = ["GET", "POST"].map(|method| format!("{method} /projects/1/members"));
    let [change, remove] = ["PATCH", "DELETE"].map(|it| format!("{it} /projects/1/members/4"));
    let (new, flags) = (json!({"user_id": 4, "can_update": true}), json!({"can_update": false}));

    api.send("admin", &add, &json!({"user_id": 4, "can_fly": true})).await.is(400).says("can_fly");
    api.send("admin", &add, &json!({"user_id": 4, "can_delete": true})).await.is(403);
    api.send("admin", &add, &json!({"user_id": 8})).await.is(404);
    let member = api.send("admin", &add, &new).await.is(201).json();
    assert_eq!(member, json!({"project_id": 1, "user_id": 4, "flags": ["can_read", "can_update"]}));

    for (user, status) in [(ANONYMOUS, 401), ("agent", 403), (RIVAL, 404)] {
        api.ask(user, &list).await.is(status);
        api.send(user, &add, &json!({"user_id": 5})).await.is(status);
        api.send(user, &change, &flags).await.is(status);
        api.ask(user, &remove).await.is(status);
    }
    api.ask("admin", &format!("{list}?limit=many")).await.is(400);
    api.send("admin", &change, &json!({"can_update": "no"})).await.is(400);
    api.ask("admin", "DELETE /projects/1/members/%FF").await.is(400);

    assert_eq!(api.ask("admin", &list).await.is(200).json()["total"], 3);
    assert_eq!(
        api.send("admin", &change, &flags).await.is(200).json()["flags"],
        json!(["can_read"])
    );
    api.ask("admin", &remove).await.is(204);
    assert_eq!(api.ask("admin", &list).await.json()["total"], 2);
}

async fn invites(api: &Api, desk: &Desk) {
    let (create, accept, list) =
        ("POST /admin/invites", "POST /invites/accept", "GET /projects/1/invites");
    let invite = |email: &str, project: Json| json!({"email": email, "role": "guest", "permissions": [project]});
    let new = invite("new@example.com", json!({"project_id": 1, "can_create": true}));

    api.send("admin", create, &invite("nobody", json!({"project_id": 1}))).await.is(400);
    api.send("admin", create, &invite("a@example.com", json!({"can_read": true}))).await.is(400);
    let beyond = invite("a@example.com", json!({"project_id": 1, "can_delete": true}));
    api.send("admin", create, &beyond).await.is(403);
    let issued = api.send("admin", create, &new).await.is(201).json();
    let other = api.send("admin", create, &new).await.is(201).json();
    let revoke = format!("DELETE /admin/invites/{}", other["id"].as_str().unwrap());
    let token = json!({"token": issued["token"]});

    for (user, status) in [(ANONYMOUS, 401), ("gone", 403), (RIVAL, 404)] {
        api.send(user, create, &new).await.is(status);
        api.ask(user, list).await.is(status);
        api.ask(user, &revoke).await.is(status);
        api.send(user, accept, &token).await.is(status);
    }
    api.send("agent", create, &new).await.is(403);
    api.ask("admin", &format!("{list}?limit=0")).await.is(400);
    api.send("idle", accept, &json!({"token": 7})).await.is(400);
    api.send("idle", accept, &json!({"token": "guess"})).await.is(404);
    api.ask("admin", list).await.is(200).says("new@example.com").omits("token");

    assert!(rows(&desk.world.user("idle"), "SELECT id FROM project").await.is_empty());
    let accepted = api.send("idle", accept, &token).await.is(200).json();
    assert_eq!(accepted["memberships"][0]["flags"], json!(["can_create", "can_read"]));
    assert_eq!(rows(&desk.world.user("idle"), "SELECT id FROM project").await, ["1"]);
    api.send("lister", accept, &token).await.is(403).says("already been accepted");
    let used = format!("DELETE /admin/invites/{}", issued["id"].as_str().unwrap());
    api.ask("admin", &used).await.is(400);

    api.ask("admin", &revoke).await.is(204);
    api.send("lister", accept, &json!({"token": other["token"]})).await.is(403).says("revoked");
}

async fn own_permissions(api: &Api) {
    let of = async |user| api.ask(user, "GET /me/permissions").await.is(200).json();
    assert_eq!(of("agent").await["model_access"]["ticket"], json!(["read"]));
    assert_eq!(of(RIVAL).await["user"], 8);
    assert_eq!(of(ANONYMOUS).await["groups"], json!({"core_public": "Public"}));
    assert_eq!(of("gone").await["groups"], json!({}));
    assert_eq!(api.ask(ANONYMOUS, "GET /openapi.json").await.is(200).json(), api.document);
}

#[tokio::test]
async fn the_document_lists_exactly_the_methods_that_are_served() {
    let app: Router = AdminRouter::new().build();
    let api = Api::new(&app);
    for (path, item) in api.document["paths"].as_object().unwrap() {
        for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
            let line = format!("{method} {}", path.replace(['{', '}'], ""));
            // With no layer, a route that exists denies.
            let expected = match item.get(method.to_lowercase()) {
                None => 405,
                Some(_) if path == "/openapi.json" => 200,
                Some(_) => 403,
            };
            assert_eq!(
                call(&app, "root", &line).await.json().get("status").unwrap_or(&json!(200)),
                expected,
                "{line}"
            );
        }
    }
    for name in api.document.to_string().split("\"#/components/schemas/").skip(1) {
        let name = name.split('"').next().unwrap();
        assert!(api.document["components"]["schemas"][name].is_object(), "no schema `{name}`");
    }
    let tag = &api.document["components"]["schemas"]["NewTag"];
    assert!(api.fits(&json!({"identifier": "x"}), tag));
    for wrong in [json!({}), json!({"identifier": 1}), json!({"identifier": "x", "colour": "red"})]
    {
        assert!(!api.fits(&wrong, tag), "{wrong}");
    }
}

#[tokio::test]
async fn groups_are_gated_by_features_paged_and_patched_key_by_key() {
    on_each_database(async |scratch| {
        let api = Api::new(&Desk::new(scratch).await.app);
        let all = api.ask("lister", "GET /access-groups/").await.is(200);
        api.ask("lister", "GET /access-groups/night").await.is(403).says("access_groups.view");
        api.ask("lister", "GET /access-group-templates/").await.is(403);
        let page = api.ask("lister", "GET /access-groups/?offset=8&limit=5").await.json();
        let rest = &all.json()["items"].as_array().unwrap()[8..].to_vec();
        assert_eq!(page, json!({"items": rest, "total": 10, "offset": 8, "limit": 5}));

        let create = "POST /access-groups/";
        let copy = api.send("admin", create, &json!({"name": "Day", "template": "viewer"})).await;
        assert_eq!(copy.json()["access_rights"], json!({"ticket": {"methods": ["GET"]}}));
        assert_ne!(
            api.ask("lister", "GET /access-groups/").await.header("etag"),
            all.header("etag")
        );
        let rights =
            |table: &str| json!({"name": "x", "access_rights": {table: {"methods": ["GET"]}}});
        api.send("admin", create, &rights("salary")).await.is(403).says("beyond");
        let misspelt = api.send("admin", create, &rights("tickt")).await.is(400).json();
        assert_eq!(misspelt["diagnostics"][0]["hint"], "did you mean `ticket`?");

        let patch = async |user, path: &str, tag: &str, body: Json| {
            api.exchange(user, &format!("PATCH /access-groups/{path}"), Some(tag), Some(&body))
                .await
        };
        let either = format!("\"0\", {}", copy.header("etag"));
        let same = patch("admin", "Day", &either, copy.json()).await.is(200);
        assert_eq!(same.json(), copy.json());
        let new = patch("admin", "Day", "*", rights("faq")).await.is(200).json();
        assert_eq!(new["access_rights"], json!({"faq": {"methods": ["GET"]}}));
        assert_eq!(new["template_name"], "Viewer");
        let unnamed = patch("admin", "Day", "*", json!({"name": null, "category": null})).await;
        assert_eq!(unnamed.is(200).json().get("name"), None);
        patch("admin", "Day", "*", json!({"tenant": null})).await.is(400);
        let revive = json!({"active": null});
        api.exchange("admin", "PATCH /users/gone", Some("*"), Some(&revive)).await.is(400);

        assert_eq!(api.ask("admin", "GET /access-groups/lead").await.json()["read_only"], true);
        patch("admin", "lead", "*", json!({"name": "Mine"})).await.is(403);
        patch("root", "lead", "*", json!({"name": "Ours"})).await.is(200);
        patch("root", "Day?tenant=north", "*", json!({"name": "Theirs"})).await.is(200);
        let in_use = api.exchange("admin", "DELETE /access-groups/night", Some("*"), None).await;
        in_use.is(400).says("still used");
    })
    .await;
}

#[tokio::test]
async fn bodies_must_be_small_json_from_this_site() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let routes = AdminRouter::new().body_limit(100).trusted_origin("https://front.test");
        let app = routes.without_console().build().layer(sign_in(&desk.world.guard));
        call(&app, "admin", "GET /console/users").await.is(404);

        let post = |app| call(app, "admin", "POST /users/idle/assignments");
        let body = r#"{"group": "agent"}"#;
        for kind in
            ["text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"]
        {
            post(&app).body(kind, body).await.is(415);
        }
        post(&app).await.is(415);
        for bad in ["", "{", r#"{"group": "agent"} x"#, &"[".repeat(99)] {
            post(&app).body("application/json", bad.to_owned()).await.is(400);
        }
        post(&app).body("application/json", format!("{body:101}")).await.is(413);
        let huge = " ".repeat((1 << 20) + 1);
        call(&desk.app, "admin", "POST /access/tags").body("application/json", huge).await.is(413);

        let from = |headers: &[(&str, &str)]| {
            let request = post(&app).body("application/json; charset=utf-8", format!("{body:100}"));
            headers.iter().fold(request, |request, (name, value)| request.header(name, value))
        };
        let site = "sec-fetch-site";
        for refused in [
            &[(site, "cross-site")][..],
            &[(site, "same-site"), ("origin", "http://app.test")],
            &[("origin", "http://other.test")],
            &[("origin", "http://app.test:81")],
            &[("origin", "null")],
        ] {
            from(refused).await.is(403).says("another site");
        }
        call(&app, "admin", "DELETE /projects/1/members/3")
            .header(site, "cross-site")
            .await
            .is(403);
        call(&app, "admin", "GET /users/idle")
            .header(site, "cross-site")
            .await
            .is(200)
            .omits("agent");
        for allowed in [
            &[][..],
            &[(site, "same-origin")],
            &[("origin", "https://app.test")],
            &[(site, "cross-site"), ("origin", "https://front.test")],
        ] {
            from(allowed).await.is(200).says("agent");
        }
    })
    .await;
}

#[tokio::test]
async fn it_works_under_a_prefix_that_has_parameters() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let inner = Router::new().nest("/{id}/access", AdminRouter::new().build());
        let app = Router::new().nest("/v1/{group}", inner).layer(sign_in(&desk.world.guard));
        let at = |line: &str| call(&app, "admin", &line.replacen(' ', " /v1/a/b/access", 1));
        assert_eq!(at("GET /users/agent").await.is(200).json()["id"], 3);
        at("DELETE /users/agent/assignments/night").await.is(200).omits("night");
        let created = at("POST /tags").json(&json!({"identifier": "new"})).await.is(201);
        assert_eq!(created.header("location"), "tags/new?tenant=north");
        assert_eq!(at("GET /console").await.is(303).header("location"), "console/");
        assert_eq!(at("GET /console/").await.is(303).header("location"), "users");
        at("GET /console/users").await.is(200).omits("=\"/").omits("//");
        at("GET /console/console.css").await.is(200);
    })
    .await;
}

#[tokio::test]
async fn a_patch_links_references_or_replaces_them() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let patch = async |path: &str, body: serde_json::Value| {
            let line = format!("PATCH /access/{path}");
            super::client::call(&desk.app, "admin", &line).header("if-match", "*").json(&body).await
        };
        for (groups, expected) in [
            (json!([["L", "listers"]]), json!(["agent", "night", "listers"])),
            (json!([["L", "night"]]), json!(["agent", "night", "listers"])),
            // It is exclusive, as when it is assigned.
            (json!([["L", "lead"]]), json!(["night", "listers", "lead"])),
            (json!(["agent"]), json!(["agent"])),
        ] {
            let reply = patch("users/agent", json!({"groups": groups})).await.is(200);
            assert_eq!(reply.json()["groups"], expected);
        }
        patch("users/agent", json!({"groups": [["L", "payroll"]]})).await.is(403);
        patch("users/agent", json!({"groups": [["L", "nobody"]]}))
            .await
            .is(400)
            .says("unknown group");
        patch("users/agent", json!({"groups": ["night", ["L", "lead"]]}))
            .await
            .is(400)
            .says("either");

        patch("access-groups/night", json!({"implied_groups": ["agent"]})).await.is(200);
        let linked =
            patch("access-groups/night", json!({"implied_groups": [["L", "listers"]]})).await;
        assert_eq!(linked.is(200).json()["implied_groups"], json!(["agent", "listers"]));
    })
    .await;
}
