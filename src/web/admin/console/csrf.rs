//! Ties each form to the browser and the user that it was rendered for.
//!
//! This is a second defence, for browsers and proxies that leave out the headers which tell a
//! request's origin. It keeps no state, so any process can take any other's forms.

use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};
use sha2::{Digest, Sha256};

use crate::Id;
use crate::web::problem::Problem;

const NAME: &str = "rowguard_csrf";
const DIGITS: usize = 32;

/// A random value in a cookie, which no other site can read.
#[derive(Clone)]
pub(super) struct Secret(String);

impl Secret {
    pub fn sent(headers: &HeaderMap) -> Option<Secret> {
        // Another cookie in the header need not be ASCII.
        let lines = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes);
        let cookies = lines.flat_map(|line| line.split(|byte| *byte == b';'));
        cookies
            .filter_map(|it| str::from_utf8(it).ok()?.trim().strip_prefix(NAME)?.strip_prefix('='))
            .find(|value| value.len() == DIGITS && value.bytes().all(|it| it.is_ascii_hexdigit()))
            .map(|value| Secret(value.to_owned()))
    }

    pub fn random() -> Result<Secret, Problem> {
        let mut bytes = [0; DIGITS / 2];
        getrandom::fill(&mut bytes).map_err(|error| Problem::internal(&error))?;
        Ok(Secret(format!("{:0DIGITS$x}", u128::from_le_bytes(bytes))))
    }

    /// With no `Path`, it is sent to the console's folder alone. `Lax` keeps a link from another
    /// site from replacing it under an open form.
    pub fn cookie(&self) -> Result<HeaderValue, Problem> {
        let cookie = format!("{NAME}={}; HttpOnly; SameSite=Lax", self.0);
        HeaderValue::try_from(cookie).map_err(|error| Problem::internal(&error))
    }

    pub fn token(&self, user: Option<&Id>) -> String {
        format!("{:x}", Sha256::digest(format!("{}{user:?}", self.0)))
    }

    /// Hashes are compared, so that the time taken tells nothing of the token.
    pub fn accepts(&self, user: Option<&Id>, token: &str) -> bool {
        Sha256::digest(self.token(user)) == Sha256::digest(token)
    }
}
