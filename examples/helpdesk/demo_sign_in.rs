//! NOT AUTHENTICATION. Anyone can become any user by naming them in a cookie.
//!
//! A real application keeps its own sign-in, and gives [`GuardLayer`] the user that it verified.

use axum::Form;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect};
use rowguard::web::GuardLayer;
use rowguard::{Error, Guard};

const NAME: &str = "demo_user";

/// A user of `security/users.yaml`, and what is worth trying as them.
pub const USERS: &[(&str, &str)] = &[
    ("north_customer", "Their own tickets, without the notes"),
    ("north_agent", "The tickets assigned to them"),
    ("north_supervisor", "All of North’s tickets"),
    ("north_admin", "The console, for North"),
    ("south_agent", "Another tenant’s tickets"),
    ("south_admin", "The console, for South"),
    ("operator", "Every tenant"),
];

pub fn layer(guard: &Guard) -> GuardLayer {
    let users = guard.clone();
    GuardLayer::new(guard.clone(), move |request: &Parts| {
        let cookies = request.headers.get(COOKIE)?.to_str().ok()?.split(';');
        let (_, user) =
            cookies.filter_map(|it| it.trim().split_once('=')).find(|it| it.0 == NAME)?;
        users.principal_named(user).ok()
    })
}

#[derive(serde::Deserialize)]
pub struct Choice {
    /// Empty to sign out.
    user: String,
}

pub async fn choose(Form(Choice { user }): Form<Choice>) -> Result<impl IntoResponse, Error> {
    if !user.is_empty() && USERS.iter().all(|(known, _)| *known != user) {
        return Err(Error::Invalid(format!("`{user}` is not a demo user")));
    }
    let cookie = format!("{NAME}={user}; Path=/; HttpOnly; SameSite=Strict");
    Ok(([(SET_COOKIE, cookie)], Redirect::to("/")))
}
