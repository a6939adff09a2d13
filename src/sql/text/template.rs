//! A whole statement, ready for its values.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use sea_orm::{DbBackend, Statement, Value, Values};

use super::fragment::Sql;
use super::param::{Bindings, Param, Setting};
use crate::Error;
use crate::base::limits;

/// A whole statement, and where each of its parameters comes from.
#[derive(Clone, Debug)]
pub(crate) struct Template {
    driver: Driver,
    text: String,
    params: Vec<Param>,
    /// Instead of those, where the text depends on the values: for a batch, and for a statement with
    /// more parameters than the database takes.
    unfinished: Option<Box<Sql>>,
}

/// How a statement is handed to sea-orm.
#[derive(Clone, Copy, Debug)]
pub(in crate::sql) struct Driver {
    pub backend: DbBackend,
    pub placeholders: Placeholders,
    pub most_params: usize,
    /// Writes out one of rowguard's own values, with any text in hexadecimal.
    pub literal: fn(&Value) -> String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum Placeholders {
    /// `?`
    Positional,
    /// `$1`
    Numbered,
}

impl Sql {
    pub(in crate::sql) fn finish(&self, driver: Driver) -> Result<Template, Error> {
        if self.text.len() > limits::REWRITTEN_BYTES {
            return Err(too_large());
        }
        let is_batch = self.params.iter().any(|(_, param)| matches!(param, Param::MoreRows { .. }));
        let template = (!is_batch).then(|| self.template(driver));
        Ok(template.filter(|it| it.params.len() <= driver.most_params).unwrap_or_else(|| {
            let unfinished = Some(Box::new(self.clone()));
            Template { driver, text: String::new(), params: Vec::new(), unfinished }
        }))
    }

    /// The same, with rowguard's own values in the text.
    fn with_literals(&self, driver: Driver, bindings: &Bindings<'_>) -> Result<Sql, Error> {
        let mut failure = None;
        let sql = self.replacing(|param| {
            let value = matches!(param, Param::Own(_)).then(|| param.value(bindings))?;
            let value = value.map_err(|error| failure = Some(error)).ok()?;
            Some(sql!["(", (driver.literal)(&value), ")"])
        });
        match failure {
            None if sql.text.len() > limits::REWRITTEN_BYTES => Err(too_large()),
            None => Ok(sql),
            Some(error) => Err(error),
        }
    }

    fn template(&self, driver: Driver) -> Template {
        let mut text = String::with_capacity(self.text.len() + 3 * self.params.len());
        let settings = self.params.iter().filter_map(|(_, param)| match param {
            Param::Setting(setting) => Some(*setting),
            _ => None,
        });
        text.push_str(&Setting::prefix(&settings.collect()));
        let mut params = Vec::new();
        let mut numbers = HashMap::new();
        let rest = self.split(|before, param| {
            text.push_str(before);
            if matches!(param, Param::Setting(_)) {
                return;
            }
            if driver.placeholders == Placeholders::Positional {
                text.push('?');
                params.push(param.clone());
                return;
            }
            // One value keeps one number, or `GROUP BY x + $1` would not match its select item.
            let identity = match param {
                Param::Given(index) => (0, *index),
                Param::Own(own) => (1, Arc::as_ptr(own).addr()),
                _ => (2, params.len()),
            };
            let number = *numbers.entry(identity).or_insert_with(|| {
                params.push(param.clone());
                params.len()
            });
            let _ = write!(text, "${number}");
        });
        text.push_str(rest);
        text.shrink_to_fit();
        params.shrink_to_fit();
        Template { driver, text, params, unfinished: None }
    }
}

pub(in crate::sql) fn too_large() -> Error {
    let limit = limits::REWRITTEN_BYTES >> 20;
    Error::unsupported(format!("a statement of more than {limit} MiB with its conditions"))
}

impl Template {
    pub fn bind(&self, bindings: &Bindings<'_>) -> Result<Statement, Error> {
        let Some(unfinished) = &self.unfinished else {
            return self.statement(self.text.clone(), bindings);
        };
        let mut whole = unfinished.with_all_rows(bindings.given.len()).finish(self.driver)?;
        if let Some(sql) = &whole.unfinished {
            whole = sql.with_literals(self.driver, bindings)?.template(self.driver);
        }
        let text = std::mem::take(&mut whole.text);
        whole.statement(text, bindings)
    }

    fn statement(&self, sql: String, bindings: &Bindings<'_>) -> Result<Statement, Error> {
        let mut values = Vec::with_capacity(self.params.len());
        for param in &self.params {
            values.push(param.value(bindings)?);
        }
        Ok(Statement { sql, values: Some(Values(values)), db_backend: self.driver.backend })
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        self.unfinished.as_ref().map_or(0, |sql| sql.weight())
            + self.text.capacity()
            + self.params.iter().map(Param::weight).sum::<usize>()
    }
}
