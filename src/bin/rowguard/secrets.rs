//! Keeps passwords out of messages.

/// `message` without the password of any URL that the process was given. A URL can turn up in
/// any message, because it may have been typed in the place of another argument.
pub fn hide(message: &str) -> String {
    let given = std::env::args_os().chain(std::env::var_os("DATABASE_URL"));
    given.fold(message.to_owned(), |message, url| hide_those_of(&url.to_string_lossy(), message))
}

fn hide_those_of(url: &str, mut message: String) -> String {
    // Up to the last `@`, since a password may hold `@` or `/` that nobody encoded.
    let credentials = url.split_once("://").map_or(url, |(_, rest)| rest).rsplit_once('@');
    if let Some((_, password)) = credentials.and_then(|(both, _)| both.split_once(':')) {
        message = message.replace(&format!(":{password}@"), ":***@");
    }
    for rest in url.split("password=").skip(1) {
        let password = rest.split('&').next().unwrap_or_default();
        message = message.replace(&format!("password={password}"), "password=***");
    }
    message
}
