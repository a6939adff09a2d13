//! The right side of a lookup: literals and variables.

use std::fmt;

use sea_orm::Value;
use sea_orm::sea_query::sea_value_to_json_value;
use serde_json::Value as Json;

use crate::rule::lexer::{continues_name, starts_name};
use crate::rule::syntax::quoted;

/// A value that is read when a statement is sent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Var {
    /// `uid`: the caller's id.
    UserId,
    /// `cid`: the caller's first active company.
    CompanyId,
    /// `cids`: the caller's active companies, a list.
    CompanyIds,
    /// `contact_id`: the caller's contact.
    ContactId,
    /// `tenant_id`: the caller's tenant.
    TenantId,
    /// `user.<name>`: one of the caller's attributes.
    Attribute(String),
    /// `now`: the current time.
    Now,
}

impl Var {
    /// The caller's attribute `name`.
    pub fn attribute(name: impl Into<String>) -> Var {
        Var::Attribute(name.into())
    }
}

/// Today's UTC date plus an offset: `D(...)`.
///
/// ```
/// use rowguard::rule::{Term, Today};
///
/// assert_eq!(Term::from(Today::new().days(-30)).to_string(), "D(days=-30)");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Today {
    months: i32,
    days: i32,
}

impl Today {
    /// Today, with no offset.
    pub fn new() -> Self {
        Today::default()
    }

    /// Adds `count` days, which may be negative.
    pub fn days(self, count: i32) -> Self {
        Today { days: self.days.saturating_add(count), ..self }
    }

    /// Adds `count` weeks, which may be negative.
    pub fn weeks(self, count: i32) -> Self {
        self.days(count.saturating_mul(7))
    }

    /// Adds `count` months, which may be negative. Months are added before days.
    pub fn months(self, count: i32) -> Self {
        Today { months: self.months.saturating_add(count), ..self }
    }

    /// Adds `count` years, which may be negative.
    pub fn years(self, count: i32) -> Self {
        self.months(count.saturating_mul(12))
    }
}

/// The time when a statement is sent, plus an offset: `now(...)`.
///
/// ```
/// use rowguard::rule::{Now, Term};
///
/// assert_eq!(Term::from(Now::new().hours(-24)).to_string(), "now(minutes=-1440)");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Now {
    minutes: i32,
}

impl Now {
    /// Now, with no offset.
    pub fn new() -> Self {
        Now::default()
    }

    /// Adds `count` minutes, which may be negative.
    pub fn minutes(self, count: i32) -> Self {
        Now { minutes: self.minutes.saturating_add(count) }
    }

    /// Adds `count` hours, which may be negative.
    pub fn hours(self, count: i32) -> Self {
        self.minutes(count.saturating_mul(60))
    }

    /// Adds `count` days of 24 hours, which may be negative.
    pub fn days(self, count: i32) -> Self {
        self.hours(count.saturating_mul(24))
    }

    /// Adds `count` weeks, which may be negative.
    pub fn weeks(self, count: i32) -> Self {
        self.days(count.saturating_mul(7))
    }
}

/// One value in a rule: a [`Var`], a [`Today`], a [`Now`], a [`Field`](super::Field), or anything that
/// converts to a sea-orm [`Value`].
///
/// A value that rules cannot hold, such as bytes or JSON, gives a rule that does not load.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term(pub(super) String);

/// Several values in a rule: an array or vector of [`Term`]s, or a [`Var`] that holds a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms(pub(super) Term);

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<Var> for Term {
    fn from(variable: Var) -> Term {
        Term(match variable {
            Var::UserId => "uid".to_owned(),
            Var::CompanyId => "cid".to_owned(),
            Var::CompanyIds => "cids".to_owned(),
            Var::ContactId => "contact_id".to_owned(),
            Var::TenantId => "tenant_id".to_owned(),
            Var::Now => "now".to_owned(),
            Var::Attribute(name) => {
                let plain = name.starts_with(starts_name) && name.chars().all(continues_name);
                format!("user.{}", if plain { name } else { quoted(&name) })
            }
        })
    }
}

impl From<Today> for Term {
    fn from(Today { months, days }: Today) -> Term {
        let parts = [("months", months), ("days", days)].into_iter().filter(|(_, by)| *by != 0);
        let parts: Vec<_> = parts.map(|(unit, by)| format!("{unit}={by}")).collect();
        Term(format!("D({})", parts.join(", ")))
    }
}

impl From<Now> for Term {
    fn from(Now { minutes }: Now) -> Term {
        Term(format!("now(minutes={minutes})"))
    }
}

impl<T: Into<Value>> From<T> for Term {
    fn from(value: T) -> Term {
        Term(literal(&value.into()).unwrap_or_else(|| "unsupported_value".to_owned()))
    }
}

fn literal(value: &Value) -> Option<String> {
    if *value == value.as_null() {
        return Some("None".to_owned());
    }
    Some(match value {
        Value::Bool(Some(flag)) => if *flag { "True" } else { "False" }.to_owned(),
        // These print their own digits. An infinity or a NaN is no number to the parser.
        Value::Float(Some(number)) => number.to_string(),
        Value::Double(Some(number)) => number.to_string(),
        Value::Decimal(Some(number)) => number.to_string(),
        Value::TinyInt(_)
        | Value::SmallInt(_)
        | Value::Int(_)
        | Value::BigInt(_)
        | Value::TinyUnsigned(_)
        | Value::SmallUnsigned(_)
        | Value::Unsigned(_)
        | Value::BigUnsigned(_) => sea_value_to_json_value(value).to_string(),
        Value::String(_) | Value::Char(_) | Value::Enum(_) | Value::Uuid(_) => {
            match sea_value_to_json_value(value) {
                Json::String(text) => quoted(&text),
                _ => return None,
            }
        }
        Value::ChronoDate(Some(date)) => quoted(&date.to_string()),
        Value::ChronoTime(Some(time)) => quoted(&time.to_string()),
        Value::ChronoDateTime(Some(moment)) => quoted(&moment.to_string()),
        Value::ChronoDateTimeUtc(Some(moment)) => quoted(&moment.to_rfc3339()),
        Value::ChronoDateTimeLocal(Some(moment)) => quoted(&moment.to_rfc3339()),
        Value::ChronoDateTimeWithTimeZone(Some(moment)) => quoted(&moment.to_rfc3339()),
        _ => return None,
    })
}

impl<T: Into<Term>> FromIterator<T> for Terms {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Terms {
        let items: Vec<_> = items.into_iter().map(|item| item.into().0).collect();
        Terms(Term(format!("[{}]", items.join(", "))))
    }
}

impl<T: Into<Term>, const N: usize> From<[T; N]> for Terms {
    fn from(items: [T; N]) -> Terms {
        items.into_iter().collect()
    }
}

impl<T: Into<Term>> From<Vec<T>> for Terms {
    fn from(items: Vec<T>) -> Terms {
        items.into_iter().collect()
    }
}

impl From<Var> for Terms {
    fn from(variable: Var) -> Terms {
        match variable {
            Var::CompanyIds | Var::Attribute(_) => Terms(variable.into()),
            single => Terms::from([single]),
        }
    }
}
