//! A form's values and errors. A page is rendered from these alone, whether they came from the
//! store or from the browser, so a refused form comes back as it was typed.

use std::collections::BTreeMap;

use axum::http::StatusCode;

use crate::web::admin::input::invalid;
use crate::web::problem::Problem;
use crate::{Error, Op, Ops};

#[derive(Default)]
pub(super) struct Form {
    values: BTreeMap<String, Vec<String>>,
    faults: Vec<Fault>,
    /// Of the first fault.
    status: Option<StatusCode>,
}

/// One reason why a form was refused.
pub(super) struct Fault {
    /// The field to show it beside. With none it is shown above the form.
    field: Option<String>,
    pub message: String,
    /// The part of the value that is wrong.
    pub excerpt: Option<String>,
    pub hint: Option<String>,
}

impl Form {
    pub fn parse(body: &[u8]) -> Form {
        let mut form = Form::default();
        for (name, value) in form_urlencoded::parse(body) {
            form.add(name, value.replace("\r\n", "\n"));
        }
        form
    }

    pub fn add(&mut self, name: impl Into<String>, value: impl ToString) {
        self.values.entry(name.into()).or_default().push(value.to_string());
    }

    pub fn add_all(&mut self, name: &str, values: impl IntoIterator<Item: ToString>) {
        values.into_iter().for_each(|value| self.add(name, value));
    }

    pub fn switch(&mut self, name: &str, on: bool) {
        self.add_all(name, on.then_some("on"));
    }

    pub fn all(&self, name: &str) -> &[String] {
        self.values.get(name).map_or(&[], Vec::as_slice)
    }

    /// The values of every field whose name starts with `prefix`.
    pub fn under(&self, prefix: &str) -> impl Iterator<Item = &String> {
        let fields = self.values.iter().filter(move |(name, _)| name.starts_with(prefix));
        fields.flat_map(|(_, values)| values).filter(|value| !value.is_empty())
    }

    /// How many numbered rows there are: `name.0`, `name.1` and so on.
    pub fn rows(&self, name: &str) -> usize {
        (0..).take_while(|row| self.values.contains_key(&format!("{name}.{row}"))).count()
    }

    /// Refuses far more rows than the page can have had, because each is worked on and sent back.
    pub fn check_rows(sent: usize, stored: usize) -> Result<(), Problem> {
        const SPARE: usize = 100;
        if sent <= stored + SPARE { Ok(()) } else { Err(invalid("the form has too many rows")) }
    }

    pub fn text(&self, name: &str) -> &str {
        self.all(name).first().map_or("", String::as_str)
    }

    pub fn optional(&self, name: &str) -> Option<String> {
        Some(self.text(name).trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn has(&self, name: &str, value: &str) -> bool {
        self.all(name).iter().any(|each| each == value)
    }

    pub fn is_on(&self, name: &str) -> bool {
        !self.all(name).is_empty()
    }

    pub fn ops(&self, name: &str) -> Ops {
        Op::ALL.into_iter().filter(|op| self.has(name, op.as_str())).collect()
    }

    pub fn revision(&self, name: &str) -> Result<i64, Problem> {
        self.text(name).parse().map_err(|_| invalid("the form names no revision"))
    }

    /// Notes why a change failed. `field` says where the error about a record's key is shown.
    pub fn refuse(&mut self, error: Error, field: impl Fn(Option<&str>) -> Option<String>) {
        let Problem { status, message, diagnostics } = match error {
            // The administration API tells another tenant's record in the words of a missing one.
            Error::NotFound(_) => Problem::new(StatusCode::NOT_FOUND, error.to_string()),
            error => error.into(),
        };
        self.status.get_or_insert(status);
        if diagnostics.is_empty() {
            self.faults.push(Fault { field: field(None), message, excerpt: None, hint: None });
        }
        self.faults.extend(diagnostics.iter().map(|each| Fault {
            field: field(each.key().and_then(|key| key.split(['.', '[']).next())),
            message: each.message().to_owned(),
            excerpt: each.text().filter(|text| !text.is_empty()).map(str::to_owned),
            hint: each.hint().map(str::to_owned),
        }));
    }

    pub fn refuse_at(&mut self, field: &str, error: Error) {
        self.refuse(error, |_| Some(field.to_owned()));
    }

    pub fn faults(&self, field: &str) -> Vec<&Fault> {
        self.faults.iter().filter(|fault| fault.field.as_deref() == Some(field)).collect()
    }

    pub fn is_faulty(&self, field: &str) -> bool {
        !self.faults(field).is_empty()
    }

    pub fn general_faults(&self) -> Vec<&Fault> {
        self.faults.iter().filter(|fault| fault.field.is_none()).collect()
    }

    pub fn is_refused(&self) -> bool {
        self.status.is_some()
    }

    /// A stale form keeps its revision, so sending it again cannot overwrite the other change.
    pub fn is_stale(&self) -> bool {
        self.status == Some(StatusCode::CONFLICT)
    }

    pub fn status(&self) -> StatusCode {
        self.status.unwrap_or(StatusCode::OK)
    }
}
