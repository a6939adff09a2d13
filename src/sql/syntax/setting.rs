//! The statements that change a setting which the application has allowed.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::is_word;
use super::{Language, parse};
use crate::Error;
use crate::sql::common::Result;
use crate::sql::dialect::Settings;

/// What to send for `text`: its own words, once each is known to be what it seems.
pub(in crate::sql) fn setting(text: &str, language: Language<'_>) -> Result<String> {
    let settings = &language.dialect.words.settings;
    let Settings { verb, scopes, form, .. } = settings;
    let misread = || {
        Error::unsupported(format!("this `{verb}`: only `{form} name = constant` can be allowed"))
    };
    let mut tokens = parse::lex(text, language.dialect, language.server)?;
    while tokens.pop_if(|last| last.token == Token::SemiColon).is_some() {}
    let rest = match tokens.as_slice() {
        [first, rest @ ..] if is_word(first, verb) => rest,
        _ => return Err(misread()),
    };
    let rest = match rest {
        [scope, rest @ ..] if scopes.iter().any(|word| is_word(scope, word)) => rest,
        _ if scopes.contains(&"") => rest,
        _ => return Err(misread()),
    };
    let sign = rest.iter().position(|each| each.token == Token::Eq || is_word(each, "TO"));
    let (name, value) = rest.split_at(sign.ok_or_else(misread)?);
    let name = dotted(name).ok_or_else(misread)?;
    if !settings.is_harmless(&name) {
        return Err(Error::unsupported(format!(
            "`{verb}` of `{name}`, which could mislead the guard"
        )));
    }
    if !language.allowed.settings.contains(&name) {
        return Err(Error::unsupported(format!(
            "`{verb}` of `{name}`: allow it with `GuardBuilder::setting`"
        )));
    }
    let value = value.get(1..).and_then(constant).ok_or_else(misread)?;
    Ok(format!("{form} {name} = {value}"))
}

fn word(token: &Token) -> Option<&str> {
    let Token::Word(word) = token else { return None };
    let is_plain = word.value.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
    (is_plain && word.quote_style.is_none()).then_some(&word.value)
}

fn dotted(tokens: &[TokenWithSpan]) -> Option<String> {
    let parts = tokens.split(|each| each.token == Token::Period).map(|part| match part {
        [only] => word(&only.token),
        _ => None,
    });
    Some(parts.collect::<Option<Vec<_>>>()?.join(".").to_ascii_lowercase())
}

/// One number, word or string.
fn constant(tokens: &[TokenWithSpan]) -> Option<String> {
    let number = |token: &Token| match token {
        Token::Number(digits, false) => digits.parse::<f64>().ok().map(|_| digits.clone()),
        _ => None,
    };
    match tokens {
        [sign, each] if sign.token == Token::Minus => Some(format!("-{}", number(&each.token)?)),
        // Its quotes are still doubled. A backslash could undo one.
        [TokenWithSpan { token: Token::SingleQuotedString(text), .. }] => {
            (!text.contains(['\\', '\0'])).then(|| format!("'{text}'"))
        }
        [each] => number(&each.token).or_else(|| word(&each.token).map(str::to_owned)),
        _ => None,
    }
}
