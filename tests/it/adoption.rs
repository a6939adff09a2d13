//! The example that `docs/adopting.md` guards, before and after.
#![allow(dead_code, clippy::duplicate_mod, reason = "both are whole programs")]

#[path = "../../examples/orders/guarded/main.rs"]
mod guarded;
#[path = "../../examples/orders/plain/main.rs"]
mod plain;

use axum::Router;

use crate::web::client::call;

/// The statuses that customer 1 gets for their own purchase, and customer 2 for that one.
async fn statuses(app: &Router) -> Vec<(u16, String)> {
    let mut seen = Vec::new();
    for (customer, line, body) in [
        ("1", "POST /purchases", "[[1, 4], [1, 2]]"),
        ("1", "POST /purchases", "[[1, 3], [1, 3]]"),
        ("1", "POST /purchases", "[[1, 4]]"),
        ("1", "GET /purchases/1", ""),
        ("1", "DELETE /purchases/2", ""),
        ("2", "GET /purchases/1", ""),
        ("2", "DELETE /purchases/1", ""),
        ("", "GET /purchases/1", ""),
    ] {
        let request = call(app, "", line).header("x-customer", customer);
        let reply = request.body("application/json", body).await;
        seen.push((reply.status, reply.text));
    }
    seen
}

#[tokio::test]
async fn the_guarded_shop_answers_the_same_but_for_what_is_not_the_callers() {
    let plain = statuses(&plain::app().await.unwrap()).await;
    let guarded = statuses(&guarded::app().await.unwrap()).await;
    let codes = |all: &[(u16, String)]| Vec::from_iter(all.iter().map(|(code, _)| *code));
    assert_eq!(codes(&plain), [200, 409, 200, 200, 204, 200, 204, 404]);
    assert_eq!(plain[3].1, "[[1,4],[1,2]]");
    assert_eq!(guarded[..5], plain[..5]);
    assert_eq!(codes(&guarded[5..]), [404, 404, 403]);
}

#[test]
fn the_manual_shows_the_whole_difference() {
    let read = |path: &str| {
        std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let manual = read("docs/adopting.md");
    let diff = manual.split("```diff\n").nth(1).unwrap().split("```").next().unwrap();
    let mut files = Vec::new();
    for part in diff.split("--- ").skip(1) {
        let (file, hunks) = part.split_once('\n').unwrap();
        let mut text = read(&format!("examples/orders/plain/{file}"));
        for hunk in hunks.split("@@\n") {
            let side = |other: char| -> String {
                let lines = hunk.lines().filter(|line| !line.starts_with(other));
                lines.map(|line| format!("{}\n", line.get(1..).unwrap_or_default())).collect()
            };
            text = text.replacen(&side('+'), &side('-'), 1);
        }
        assert_eq!(text, read(&format!("examples/orders/guarded/{file}")), "{file}");
        files.push(file);
    }
    assert_eq!(files, ["routes.rs", "main.rs"]);
}
