//! SQL under construction, and finished.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use sea_orm::{Statement, Values};

use super::param::{Bindings, Param, Setting};
use crate::Error;
use crate::base::limits;
use crate::schema::Dialect;

/// Joins text, fragments and parameters into an [`Sql`].
macro_rules! sql {
    ($($part:expr),* $(,)?) => {{
        let mut sql = $crate::sql::Sql::default();
        $(sql.push($part);)*
        sql
    }};
}

/// A fragment of SQL. Its parameters travel with it, so fragments can be moved and repeated
/// freely even where placeholders are positional.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sql {
    text: String,
    /// Each with the offset in `text` at which it stands.
    params: Vec<(usize, Param)>,
}

/// A whole statement, and where each of its parameters comes from.
#[derive(Clone, Debug)]
pub(crate) struct Template {
    dialect: Dialect,
    text: String,
    params: Vec<Param>,
    /// Instead of those, for an insert whose text depends on how many rows it is given.
    batch: Option<Box<Sql>>,
}

pub(crate) trait Part {
    fn append_to(self, sql: &mut Sql);
}

impl Sql {
    pub const EMPTY: &Sql = &Sql { text: String::new(), params: Vec::new() };

    pub fn push(&mut self, part: impl Part) {
        part.append_to(self);
    }

    pub fn join(parts: impl IntoIterator<Item = impl Part>, separator: &str) -> Sql {
        let mut sql = Sql::default();
        for (position, part) in parts.into_iter().enumerate() {
            if position > 0 {
                sql.push(separator);
            }
            sql.push(part);
        }
        sql
    }

    pub fn list(parts: impl IntoIterator<Item = impl Part>) -> Sql {
        Sql::join(parts, ", ")
    }

    /// ` WHERE (a) AND (b)`, or nothing for no conditions.
    pub fn clause(keyword: &str, conditions: impl IntoIterator<Item = Sql>) -> Sql {
        let mut conditions: Vec<_> = conditions.into_iter().collect();
        match conditions.len() {
            0 => Sql::default(),
            1 => sql![" ", keyword, " ", conditions.pop()],
            _ => sql![" ", keyword, " (", Sql::join(conditions, ") AND ("), ")"],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty() && self.params.is_empty()
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        self.text.len() + self.params.iter().map(|(_, param)| 8 + param.weight()).sum::<usize>()
    }

    /// True wherever it holds a select that rowguard wrote, and for some literals too.
    pub fn may_select(&self) -> bool {
        self.text.contains("SELECT ")
    }

    pub fn starts_with_symbol(&self) -> bool {
        self.text
            .starts_with(|first: char| first.is_ascii_punctuation() && !"('\"`".contains(first))
    }

    /// The same SQL, with each parameter for which `replacement` gives a fragment replaced by it.
    pub(super) fn replacing(&self, mut replacement: impl FnMut(&Param) -> Option<Sql>) -> Sql {
        let mut sql = Sql::default();
        let rest = self.split(|text, param| {
            sql.push(text);
            match replacement(param) {
                Some(fragment) => sql.push(fragment),
                None => sql.push(param.clone()),
            }
        });
        sql.push(rest);
        sql
    }

    pub(super) fn finish(&self, dialect: Dialect) -> Result<Template, Error> {
        if self.text.len() > limits::REWRITTEN_BYTES {
            return Err(too_large());
        }
        if self.params.iter().any(|(_, param)| matches!(param, Param::MoreRows { .. })) {
            let batch = Some(Box::new(self.clone()));
            return Ok(Template { dialect, text: String::new(), params: Vec::new(), batch });
        }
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
            if dialect != Dialect::Postgres {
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
        Ok(Template { dialect, text, params, batch: None })
    }

    /// The insert with a row for each of `values`.
    fn with_all_rows(&self, values: usize) -> Sql {
        self.replacing(|param| {
            let Param::MoreRows { second, width } = param else { return None };
            let mut rows = Sql::default();
            for shift in (*width..values.saturating_sub(*width)).step_by((*width).max(1)) {
                let first = rows.params.len();
                rows.push(", ");
                rows.push(&**second);
                for (_, param) in rows.params.iter_mut().skip(first) {
                    if let Param::Given(index) = param {
                        *index += shift;
                    }
                }
            }
            Some(rows)
        })
    }

    /// Calls `each` with every parameter and the text before it, and returns the text after all.
    fn split(&self, mut each: impl FnMut(&str, &Param)) -> &str {
        let mut done = 0;
        for (offset, param) in &self.params {
            each(self.text.get(done..*offset).unwrap_or_default(), param);
            done = *offset;
        }
        self.text.get(done..).unwrap_or_default()
    }
}

pub(super) fn too_large() -> Error {
    let limit = limits::REWRITTEN_BYTES >> 20;
    Error::unsupported(format!("a statement of more than {limit} MiB with its conditions"))
}

impl Template {
    pub fn bind(&self, bindings: &Bindings<'_>) -> Result<Statement, Error> {
        if let Some(batch) = &self.batch {
            return batch.with_all_rows(bindings.given.len()).finish(self.dialect)?.bind(bindings);
        }
        let mut values = Vec::with_capacity(self.params.len());
        for param in &self.params {
            values.push(param.value(bindings)?);
        }
        let (sql, db_backend) = (self.text.clone(), self.dialect.backend());
        Ok(Statement { sql, values: Some(Values(values)), db_backend })
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        self.batch.as_ref().map_or(0, |batch| batch.weight())
            + self.text.capacity()
            + self.params.iter().map(Param::weight).sum::<usize>()
    }
}

impl Part for &str {
    fn append_to(self, sql: &mut Sql) {
        sql.text.push_str(self);
    }
}

impl Part for &String {
    fn append_to(self, sql: &mut Sql) {
        sql.text.push_str(self);
    }
}

impl Part for String {
    fn append_to(self, sql: &mut Sql) {
        sql.text.push_str(&self);
    }
}

impl Part for Param {
    fn append_to(self, sql: &mut Sql) {
        sql.params.push((sql.text.len(), self));
    }
}

impl Part for &Sql {
    fn append_to(self, sql: &mut Sql) {
        let shift = sql.text.len();
        sql.params
            .extend(self.params.iter().map(|(offset, param)| (offset + shift, param.clone())));
        sql.text.push_str(&self.text);
    }
}

impl Part for Sql {
    fn append_to(self, sql: &mut Sql) {
        // Taking over the buffer keeps a long chain of `OR`s linear.
        if sql.is_empty() {
            *sql = self;
        } else {
            sql.push(&self);
        }
    }
}

impl<P: Part> Part for Option<P> {
    fn append_to(self, sql: &mut Sql) {
        if let Some(part) = self {
            part.append_to(sql);
        }
    }
}
