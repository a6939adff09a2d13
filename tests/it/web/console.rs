use axum::Router;
use chrono::{DateTime, Datelike, TimeDelta, Utc};
use rowguard::policy::{DataAccess, Group, ModelAccess, RecordRule, User};
use rowguard::web::AdminRouter;

use super::client::{ANONYMOUS, Call, Reply, call};
use super::desk::Desk;
use crate::support::*;

const RIVAL: &str = "south_admin";
const SCRIPT: &str = "<script>alert(1)</script>";
const FORM: &str = "application/x-www-form-urlencoded";

const PAGES: &[&str] = &[
    "users",
    "user?id=agent",
    "groups",
    "group",
    "group?id=night",
    "matrix?id=agent",
    "rules",
    "rule",
    "rule?id=assigned",
    "explain?id=agent&table=ticket&key=1",
    "explain?id=agent&table=faq&key=1",
    "audit",
];

fn get(desk: &Desk, user: &str, page: &str) -> Call {
    call(&desk.app, user, &format!("GET /access/console/{page}"))
}

/// A form that was loaded, with its cookie and its hidden fields.
#[derive(Clone)]
struct Open<'a> {
    desk: &'a Desk,
    user: &'a str,
    page: &'a str,
    cookie: String,
    hidden: Vec<(String, String)>,
}

async fn open<'a>(desk: &'a Desk, user: &'a str, page: &'a str) -> Open<'a> {
    let reply = get(desk, user, page).await.is(200);
    let cookie = reply.header("set-cookie").split(';').next().unwrap().to_owned();
    let hidden = reply.text.split("<input type=\"hidden\" name=\"").skip(1).map(|input| {
        let mut parts = input.split('"');
        (parts.next().unwrap().to_owned(), parts.nth(1).unwrap().replace("&#34;", "\""))
    });
    Open { desk, user, page, cookie, hidden: hidden.collect() }
}

impl Open<'_> {
    fn post(&self, fields: &[(&str, &str)]) -> Call {
        let mut body = form_urlencoded::Serializer::new(String::new());
        let body = body.extend_pairs(&self.hidden).extend_pairs(fields).finish();
        let line = format!("POST /access/console/{}", self.page);
        call(&self.desk.app, self.user, &line).header("cookie", &self.cookie).body(FORM, body)
    }

    /// The name of a table's boxes in the matrix.
    fn boxes(&self, table: &str) -> &str {
        let is_it = |(name, value): &&(String, String)| name == "row" && value.contains(table);
        &self.hidden.iter().find(is_it).unwrap().1
    }
}

#[track_caller]
fn saved(reply: Reply) {
    assert!(reply.is(303).header("location").contains("done="));
}

#[tokio::test]
async fn pages_are_for_administrators_and_show_one_tenant() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let rival = desk.world.user(RIVAL);
        rival.admin().create(Group::new("south_new")).await.unwrap();
        let unguarded: Router = Router::new().nest("/access", AdminRouter::new().build());
        for page in PAGES {
            let reply = get(&desk, "admin", page).await.is(200).omits("south");
            assert!(reply.header("content-security-policy").starts_with("default-src 'none'"));
            assert_eq!(reply.header("cache-control"), "no-store");
            reply.omits("<script").omits("style=").omits("://");

            get(&desk, ANONYMOUS, page).await.is(401).says("<h1>Sign in first");
            get(&desk, "agent", page).await.is(403).says("<h1>Not allowed");
            get(&desk, "gone", page).await.is(403);
            get(&desk, "lister", page).await.is(if *page == "groups" { 200 } else { 403 });
            call(&unguarded, "root", &format!("GET /access/console/{page}")).await.is(403);

            let and = if page.contains('?') { '&' } else { '?' };
            get(&desk, RIVAL, &format!("{page}{and}tenant=north")).await.is(404);
            get(&desk, "root", &format!("{page}{and}tenant=north")).await.is(200);
            let bad = get(&desk, "admin", &format!("{page}{and}offset=x")).await.is(400);
            assert_eq!(bad.header("content-type"), "text/html; charset=utf-8");
        }
        for page in ["user?id=agent", "group?id=night", "matrix?id=night"] {
            get(&desk, RIVAL, page).await.is(404);
        }
        get(&desk, "admin", "rule?id=south_rule").await.is(404);
        get(&desk, RIVAL, "audit").await.says("south_new");
        get(&desk, RIVAL, "matrix?id=agent").await.says("south_access");
        get(&desk, "root", "groups").await.says("group?id=south_new&#38;tenant=south");
        assert_eq!(get(&desk, "lister", "").await.header("location"), "groups");
        get(&desk, "agent", "").await.is(403);
    })
    .await;
}

#[tokio::test]
async fn a_form_needs_its_token_its_site_and_its_right() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let (rival, other) =
            (open(&desk, RIVAL, "group").await, open(&desk, "root", "group").await);
        let before = rows(&desk.world.raw, "SELECT COUNT(*) FROM rowguard_audit").await;
        for page in ["user?id=agent", "group?id=night", "group", "rule", "matrix?id=night"] {
            let form = open(&desk, "admin", page).await;
            let fields = [("identifier", "new"), ("name", "New")];
            let tokenless = form.hidden.iter().filter(|it| it.0 != "csrf").cloned().collect();
            for forged in [
                Open { hidden: tokenless, ..form.clone() },
                Open { cookie: String::new(), ..form.clone() },
                Open { cookie: other.cookie.clone(), ..form.clone() },
                Open { user: "root", ..form.clone() },
            ] {
                forged.post(&fields).await.is(403).says("not from this session");
            }
            form.post(&fields).header("sec-fetch-site", "cross-site").await.is(403).says("<h1>");
            form.post(&[("name", &"x".repeat(1 << 20))]).await.is(413);
            if page.contains("id=") {
                Open { page, ..rival.clone() }.post(&[("revision", "1")]).await.is(404);
            }
        }
        assert_eq!(rows(&desk.world.raw, "SELECT COUNT(*) FROM rowguard_audit").await, before);

        // A form that was loaded before its user lost the right.
        let mut forms = Vec::new();
        for page in ["user?id=agent", "group?id=night", "group", "rule", "matrix?id=night"] {
            forms.push(open(&desk, "admin", page).await);
        }
        desk.world.user("root").admin().unassign("admin", "core_admin").await.unwrap();
        for form in forms {
            form.post(&[("identifier", "new")]).await.is(403).says("core_admin");
        }
    })
    .await;
}

#[tokio::test]
async fn the_access_page_changes_groups_and_dates() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let (db, page) = (desk.world.user("admin"), "user?id=agent");
        let stored = async || db.admin().get::<User>("agent").await.unwrap().record;
        let shown = get(&desk, "admin", page).await;
        let shown = shown.says(r#"type="radio" name="group.2" value="agent" checked"#);
        shown.says(r#"role="switch" name="group.on" value="night" checked"#);

        let form = open(&desk, "admin", page).await;
        let active = ("active", "on");
        let refused = form.post(&[active, ("group.on", "payroll")]).await.is(403).says("beyond");
        refused.says(r#"value="payroll" checked"#).omits(r#"value="agent" checked"#);
        form.post(&[active, ("group.on", "south_group")]).await.is(400).says("unknown group");
        for (until, cause) in [("", "a start or an expiry"), ("soon", "not a date")] {
            let reply =
                form.post(&[active, ("period.0", "lead"), ("until.0", until)]).await.is(400);
            reply.says(cause).says(r#"value="lead" selected"#).says("aria-invalid");
        }
        let rows: Vec<_> = (0..200).map(|row| format!("period.{row}")).collect();
        form.post(&Vec::from_iter(rows.iter().map(|it| (it.as_str(), "")))).await.is(400);
        assert_eq!(desk.tickets("agent").await, ["1"]);

        saved(form.post(&[active, ("group.2", "lead")]).await);
        assert_eq!(desk.tickets("agent").await, ["1", "2"]);
        form.post(&[active]).await.is(409).says("Load the current version");
        assert_eq!(stored().await.groups, ["lead"]);

        let until: DateTime<Utc> = "2999-01-02T03:04:05Z".parse().unwrap();
        db.admin().assign("agent", DataAccess::new("night").valid_until(until)).await.unwrap();
        get(&desk, "admin", page).await.says(r#"value="2999-01-02T03:04""#);
        let dated = [
            active,
            ("group.2", "agent"),
            ("period.0", "night"),
            ("until.0", "2999-01-02T03:04"),
            ("period.1", "lead"),
            ("until.1", "2001-01-02T03:04"),
            ("period.2", ""),
        ];
        saved(open(&desk, "admin", page).await.post(&dated).await);
        let lapsed = DataAccess::new("lead")
            .valid_until(until.with_year(2001).unwrap() - TimeDelta::seconds(5));
        assert_eq!(
            stored().await.data_access,
            [DataAccess::new("night").valid_until(until), lapsed]
        );
        assert_eq!(desk.tickets("agent").await, ["1"]);
    })
    .await;
}

#[tokio::test]
async fn the_matrix_saves_each_row_that_it_may() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let page = "matrix?id=listers";
        let form = open(&desk, "admin", page).await;
        let (ticket, salary) = (form.boxes("ticket"), form.boxes("salary"));
        denied(try_rows(&desk.world.user("lister"), "SELECT id FROM ticket").await);
        let reply = form.post(&[(ticket, "read"), (salary, "read")]).await.is(403).says("beyond");
        reply.says(r#""read salary" checked"#).says(r#""read ticket" checked"#);
        assert_eq!(desk.tickets("lister").await, ["1", "2"]);
        denied(try_rows(&desk.world.user("lister"), "SELECT id FROM salary").await);
        let db = desk.world.user("admin");
        let record = db.admin().get::<ModelAccess>("listers.ticket").await.unwrap().record;
        assert_eq!(record.tenant.as_deref(), Some("north"));

        // Its row is stale where it was changed, and harmless where it was not.
        form.post(&[(ticket, "delete")]).await.is(409);
        saved(form.post(&[]).await);
        assert_eq!(desk.tickets("lister").await, ["1", "2"]);

        let fresh = open(&desk, "admin", page).await;
        saved(fresh.post(&[]).await);
        denied(try_rows(&desk.world.user("lister"), "SELECT id FROM ticket").await);
        fresh.post(&[(fresh.boxes("ticket"), "update")]).await.is(409);
        fresh.post(&[("row", "{")]).await.is(400);
        fresh.post(&[("row", fresh.boxes("faq")); 200]).await.is(400);
    })
    .await;
}

#[tokio::test]
async fn a_rule_comes_back_with_its_error_and_what_was_typed() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let rule = |text| {
            [
                ("identifier", "few"),
                ("name", "Few"),
                ("model", "ticket"),
                ("groups", "agent"),
                ("ops", "read"),
                ("rule", text),
            ]
        };
        let form = open(&desk, "admin", "rule").await;
        let reply = form.post(&rule("Q(asignee_id=None)")).await.is(400);
        let reply = reply.says(r#"aria-describedby="rule-fault""#).says("<code>assignee_id</code>");
        let reply = reply.says("\nQ(asignee_id=None)</textarea>").says(r#"value="Few""#);
        reply.says(r#"value="agent" checked"#).says(r#"value="ticket" selected"#);

        saved(form.post(&rule("Q(assignee_id=None)")).await);
        assert_eq!(desk.tickets("agent").await, ["1", "2"]);
        let form = open(&desk, "admin", "rule?id=few").await;
        saved(form.post(&rule("Q(id=1)")).await);
        assert_eq!(desk.tickets("agent").await, ["1"]);
        form.post(&rule("Q(id=2)")).await.is(409).says("Q(id=2)</textarea>");
        form.post(&[("action", "delete")]).await.is(409);
        saved(open(&desk, "admin", "rule?id=few").await.post(&[("action", "delete")]).await);
        assert!(desk.world.user("admin").admin().get::<RecordRule>("few").await.is_err());

        let shared = open(&desk, "admin", "rule?id=assigned").await;
        shared.post(&rule("Q()")).await.is(403).says("only the <code>system</code> tier");
    })
    .await;
}

#[tokio::test]
async fn text_stays_text_and_a_form_keeps_the_keys_that_it_lacks() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let db = desk.world.user("admin");
        let before = db.admin().get::<Group>("night").await.unwrap().record;
        let form = open(&desk, "admin", "group?id=night").await;
        saved(form.post(&[("name", SCRIPT), ("category", SCRIPT), ("exclusive", "on")]).await);
        let after = db.admin().get::<Group>("night").await.unwrap().record;
        assert_eq!(after, before.name(SCRIPT).category(SCRIPT));

        let form = open(&desk, "admin", "group").await;
        form.post(&[("identifier", "x"), ("implied_groups", SCRIPT)])
            .await
            .is(400)
            .omits("<script");
        let created = form.post(&[("identifier", SCRIPT)]).await.is(303);
        let escaped = "&#60;script&#62;alert(1)&#60;/script&#62;";
        let own = [
            created.header("location"),
            "groups?search=%3Cscript%3E",
            "explain?table=x&id=%3Cscript%3Ealert(1)%3C/script%3E",
        ];
        for page in ["groups", "user?id=agent", "matrix", "rule", "audit"].into_iter().chain(own) {
            get(&desk, "admin", page).await.says(escaped).omits("<script");
        }
    })
    .await;
}

#[tokio::test]
async fn explain_stays_inside_what_the_administrator_reaches() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let ask = |user, query: &str| get(&desk, user, &format!("explain?{query}"));
        ask("admin", "id=agent&table=ticket").await.is(200).says("assignee_id");
        ask("admin", "id=agent&table=ticket&key=1").await.is(200).says("let in by");
        ask("admin", "id=agent&table=ticket&key=2").await.is(200).says("kept out by");
        ask("admin", "table=ticket").await.is(200).omits(">allowed<");
        ask("admin", "id=agent&table=tickt").await.is(400).says("did you mean");

        let form = async |query: &str, typed: &str| {
            let reply = ask("admin", &query.replace('$', typed)).await.is(404).omits("verdict");
            reply.text.replace(typed, "")
        };
        assert_eq!(
            form("table=ticket&id=$", RIVAL).await,
            form("table=ticket&id=$", "nobody").await
        );
        write(&desk.world.raw, "INSERT INTO ticket VALUES (7003, 2, NULL)").await.unwrap();
        let row = "id=agent&table=ticket&key=$";
        assert_eq!(form(row, "7003").await, form(row, "7004").await);
        ask(RIVAL, "table=ticket&key=7003").await.is(200);

        ask("admin", "id=agent&table=salary&key=1").await.is(404);
        ask("root", "id=agent&table=salary&key=1").await.is(200);
        ask("admin", "id=roamer&table=ticket").await.is(403).omits("verdict");
        get(&desk, "admin", "user?id=roamer").await.is(200).omits("Rows they reach");
        get(&desk, "root", "user?id=roamer").await.is(200).says("Rows they reach");
        ask("admin", "id=agent&table=faq&key=1").await.is(200).omits("south_tag");
        ask("root", "id=agent&table=faq&key=1").await.is(200).says("south_tag");
    })
    .await;
}

#[tokio::test]
async fn lists_are_paged_and_searched() {
    on_each_database(async |scratch| {
        let desk = Desk::new(scratch).await;
        let root = desk.world.user("root");
        for n in 0..51 {
            root.admin().create(User::new(format!("temp{n:02}")).tenant("north")).await.unwrap();
        }
        let first =
            get(&desk, "admin", "users?search=TEMP").await.says("1–50 of 51").omits("temp50");
        first.says("users?search=TEMP&#38;offset=50").omits("Previous");
        get(&desk, "admin", "users?search=TEMP&offset=50").await.says("temp50").omits("Next");
        get(&desk, "admin", "users?offset=50").await.says("51–57 of 57");
        get(&desk, "admin", "users?offset=4294967295").await.is(200).says("No users");
        get(&desk, "admin", "users?search=south").await.says("No users");
        get(&desk, "root", "audit").await.says("temp50").says("audit?offset=50");
    })
    .await;
}

#[tokio::test]
async fn every_page_says_when_tables_are_on_trial() {
    on_each_database(async |scratch| {
        let mut desk = Desk::new(scratch).await;
        get(&desk, "admin", "users").await.is(200).omits("Trial mode");
        let builder = rowguard::Guard::builder(desk.world.raw.clone()).discover().stored_policy();
        let guard = builder.trial(rowguard::Trial::tables(["salary"])).build().await.unwrap();
        desk.app = Router::new()
            .nest("/access", AdminRouter::new().build())
            .layer(super::client::sign_in(&guard));
        for page in PAGES {
            get(&desk, "admin", page).await.is(200).says("Trial mode").says("<code>salary</code>");
        }
        get(&desk, "idle", "users").await.is(403).omits("salary");

        rows(&guard.connect(guard.principal_named("agent").unwrap()), "SELECT id FROM salary")
            .await;
        guard.flush_trial().await.unwrap();
        get(&desk, "root", "audit").await.says("read <code>salary</code>, denied");
        get(&desk, "admin", "audit").await.omits(", denied");
    })
    .await;
}
