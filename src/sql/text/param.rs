//! Parameters: where each value comes from, and the form in which it is bound.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use chrono::{DateTime, Months, TimeDelta, Utc};
use sea_orm::Value;
use serde_json::Value as Json;

use super::fragment::Sql;
use crate::principal::Caller;
use crate::rule::{Moment, Operand, TextMatch};
use crate::schema::Scalar;
use crate::{Clock, Error};

#[derive(Clone, Debug)]
pub(crate) enum Param {
    /// The statement's own value at this position.
    Given(usize),
    /// One that rowguard adds.
    Own(Arc<Own>),
    /// Not a value, but the test that the row called `row` has one of a staged write's keys. It
    /// is spelt out once the keys are known.
    Keys { row: Arc<str>, list: KeyList },
    /// Not a value, but the rest of a batch's rows: its second row again, as often as the
    /// statement's values fill one. Each takes `width` of them.
    MoreRows { second: Arc<Sql>, width: usize },
    /// Not a value, but a MariaDB setting that the whole statement must run under.
    Setting(Setting),
    /// The integer that a staged write's first statement returned.
    Earlier,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum KeyList {
    /// The rows that this statement is about.
    Subject,
    /// All that the write touched.
    Written,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Setting {
    /// MariaDB would stop 1,000 levels down a tree with only a warning, and a negated condition
    /// would then grant what lies below.
    AnyDepth,
    /// Every value in `SET` sees the old row.
    AssignAtOnce,
    /// With this `optimizer_switch` off.
    Without(&'static str),
}

impl Setting {
    /// What goes before a statement that needs these.
    pub(super) fn prefix(all: &BTreeSet<Setting>) -> String {
        let (mut variables, mut switches) = (Vec::new(), Vec::new());
        for setting in all {
            match setting {
                Setting::AnyDepth => variables.push("max_recursive_iterations = 4294967295".into()),
                Setting::AssignAtOnce => variables
                    .push("sql_mode = CONCAT(@@sql_mode, ',SIMULTANEOUS_ASSIGNMENT')".into()),
                Setting::Without(name) => switches.push(format!("{name}=off")),
            }
        }
        if !switches.is_empty() {
            variables.push(format!("optimizer_switch = '{}'", switches.join(",")));
        }
        if all.is_empty() {
            String::new()
        } else {
            format!("SET STATEMENT {} FOR ", variables.join(", "))
        }
    }
}

#[derive(Debug)]
pub(crate) enum Own {
    Fixed(Value),
    Slot(usize, Form),
    Clock(Moment, Form),
}

/// How the values of an operand become one bound value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Form {
    pick: Pick,
    wire: Wire,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::sql) enum Pick {
    /// The value at this position, or the last where there are fewer.
    Nth(usize),
    /// All, as a JSON array of at most this many characters each.
    Packed(usize),
    /// The one value, as a `LIKE` pattern with `!` to escape.
    Like(TextMatch),
    /// The one value, as a `GLOB` pattern.
    Glob(TextMatch),
}

/// The type that a value is sent in. It depends on the column alone, because sqlx keeps a prepared
/// statement by its text, and so one text must always get the same types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wire {
    Native,
    Text,
    Real,
    Date,
    Zoned,
}

/// All that parameters are read from.
#[derive(Clone, Copy)]
pub(crate) struct Bindings<'a> {
    pub given: &'a [Value],
    pub caller: &'a Caller,
    pub clock: &'a dyn Clock,
    /// Read once, when a rule first needs it, so that all the statements of one write agree on it.
    pub now: &'a OnceLock<DateTime<Utc>>,
    pub earlier: Option<i64>,
}

impl Wire {
    pub(crate) fn value(self, scalar: &Scalar) -> Value {
        match (scalar, self) {
            (_, Wire::Text) => scalar.to_string().into(),
            (Scalar::Decimal(number), Wire::Real) => f64::try_from(*number).ok().into(),
            (Scalar::Timestamp(moment), Wire::Date) => moment.date().into(),
            (Scalar::Timestamp(moment), Wire::Zoned) => moment.and_utc().into(),
            (Scalar::Boolean(value), _) => (*value).into(),
            (Scalar::Integer(value), _) => (*value).into(),
            (Scalar::Float(value), _) => (*value).into(),
            (Scalar::Decimal(value), _) => (*value).into(),
            (Scalar::Text(value), _) => value.clone().into(),
            (Scalar::Uuid(value), _) => (*value).into(),
            (Scalar::Date(value), _) => (*value).into(),
            (Scalar::Time(value), _) => (*value).into(),
            (Scalar::Timestamp(value), _) => (*value).into(),
        }
    }
}

impl Param {
    pub(in crate::sql) fn fixed(value: impl Into<Value>) -> Param {
        Param::Own(Arc::new(Own::Fixed(value.into())))
    }

    pub(in crate::sql) fn of(operand: &Operand, pick: Pick, wire: Wire) -> Result<Param, Error> {
        let form = Form { pick, wire };
        Ok(Param::Own(Arc::new(match operand {
            Operand::Fixed(values) => Own::Fixed(form.value(values)?),
            Operand::Slot(slot, _) => Own::Slot(*slot, form),
            Operand::Clock(moment) => Own::Clock(*moment, form),
            Operand::Caller(_) | Operand::Cell(..) => return Err(unsettled()),
        })))
    }

    pub(super) fn value(&self, bindings: &Bindings<'_>) -> Result<Value, Error> {
        match self {
            Param::Given(index) => bindings.given.get(*index).cloned().ok_or_else(|| {
                let count = bindings.given.len();
                Error::Invalid(format!(
                    "the statement uses parameter {}, but has {count} values",
                    index + 1
                ))
            }),
            Param::Own(own) => match &**own {
                Own::Fixed(value) => Ok(value.clone()),
                Own::Slot(slot, form) => form.value(bindings.caller.slot(*slot)),
                Own::Clock(moment, form) => {
                    form.value(&[at(*moment, *bindings.now.get_or_init(|| bindings.clock.now()))?])
                }
            },
            Param::Earlier => Ok(bindings.earlier.into()),
            Param::Keys { .. } | Param::MoreRows { .. } | Param::Setting(_) => Err(unsettled()),
        }
    }

    /// About how many bytes it holds.
    pub(super) fn weight(&self) -> usize {
        let own = match self {
            Param::Own(own) => own,
            Param::MoreRows { second, .. } => return size_of::<Param>() + second.weight(),
            _ => return size_of::<Param>(),
        };
        let text = match &**own {
            Own::Fixed(Value::String(Some(text))) => text.capacity(),
            _ => 0,
        };
        size_of::<Param>() + 2 * size_of::<usize>() + size_of::<Own>() + text
    }
}

/// Nothing is sent with a part missing.
pub(in crate::sql) fn unsettled() -> Error {
    Error::Invalid("a condition was not settled before it was written as SQL".into())
}

impl Form {
    fn value(self, values: &[Scalar]) -> Result<Value, Error> {
        let nth = |n: usize| values.get(n).or(values.last()).ok_or_else(unsettled);
        Ok(match self.pick {
            Pick::Nth(n) => self.wire.value(nth(n)?),
            Pick::Packed(longest) => packed(values, longest)?.into(),
            Pick::Like(how) => pattern(how, '%', like_escaped(&nth(0)?.to_string())).into(),
            Pick::Glob(how) => pattern(how, '*', glob_escaped(&nth(0)?.to_string(), how)).into(),
        })
    }
}

fn at(moment: Moment, now: DateTime<Utc>) -> Result<Scalar, Error> {
    let moved = match moment {
        Moment::Now { minutes } => TimeDelta::try_minutes(minutes)
            .and_then(|delta| now.naive_utc().checked_add_signed(delta)),
        Moment::Today { months, days } => {
            let (today, whole) = (now.date_naive(), Months::new(months.unsigned_abs()));
            let date = match months < 0 {
                true => today.checked_sub_months(whole),
                false => today.checked_add_months(whole),
            };
            date.and_then(|date| date.checked_add_signed(TimeDelta::try_days(days)?))
                .map(Into::into)
        }
    };
    moved.map(Scalar::Timestamp).ok_or_else(|| {
        Error::Invalid("a rule's `D(...)` or `now(...)` is outside the calendar".into())
    })
}

fn packed(values: &[Scalar], longest: usize) -> Result<String, Error> {
    let item = |value: &Scalar| match value {
        Scalar::Integer(number) => Ok(Json::from(*number)),
        Scalar::Boolean(flag) => Ok(Json::from(i64::from(*flag))),
        Scalar::Text(text) if text.len() > longest && text.chars().count() > longest => Err(
            Error::Invalid(format!("a long list holds a value of more than {longest} characters")),
        ),
        other => Ok(Json::from(other.to_string())),
    };
    Ok(Json::Array(values.iter().map(item).collect::<Result<_, _>>()?).to_string())
}

fn pattern(how: TextMatch, any: char, text: String) -> String {
    match how {
        TextMatch::Contains | TextMatch::ContainsAnyCase => format!("{any}{text}{any}"),
        TextMatch::StartsWith => format!("{text}{any}"),
        TextMatch::EndsWith => format!("{any}{text}"),
        TextMatch::IsAnyCase => text,
    }
}

fn like_escaped(text: &str) -> String {
    text.replace('!', "!!").replace('%', "!%").replace('_', "!_")
}

/// SQLite's own `LIKE` and `lower` know only ASCII, so any-case matching lists both cases.
fn glob_escaped(text: &str, how: TextMatch) -> String {
    let mut escaped = String::new();
    for letter in text.chars() {
        if how.ignores_case() && letter.is_alphabetic() {
            let cases =
                [letter.to_lowercase().collect::<String>(), letter.to_uppercase().collect()];
            let cases = cases.iter().filter_map(|case| case.parse::<char>().ok());
            let counts = |case: &char| {
                how != TextMatch::IsAnyCase || TextMatch::is_same_letter(letter, *case)
            };
            escaped.extend(['[', letter]);
            escaped.extend(cases.filter(counts));
            escaped.push(']');
        } else if matches!(letter, '*' | '?' | '[') {
            escaped.extend(['[', letter, ']']);
        } else {
            escaped.push(letter);
        }
    }
    escaped
}
