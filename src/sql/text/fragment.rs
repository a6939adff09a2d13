//! A fragment of SQL, with its parameters.

use super::param::Param;

/// A fragment of SQL. Its parameters travel with it, so fragments can be moved and repeated
/// freely even where placeholders are positional.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sql {
    pub(super) text: String,
    /// Each with the offset in `text` at which it stands.
    pub(super) params: Vec<(usize, Param)>,
}

pub(crate) trait Part {
    fn append_to(self, sql: &mut Sql);
}

impl Sql {
    pub fn push(&mut self, part: impl Part) {
        part.append_to(self);
    }

    fn push_text(&mut self, text: &str) {
        // Most fragments then never grow.
        if self.text.capacity() == 0 && !text.is_empty() {
            self.text.reserve(text.len() + 112);
        }
        self.text.push_str(text);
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

    /// Whether it is this text and no more.
    pub fn reads(&self, text: &str) -> bool {
        self.params.is_empty() && self.text == text
    }

    /// About how many bytes it holds.
    pub fn weight(&self) -> usize {
        self.text.len() + self.params.iter().map(|(_, param)| 8 + param.weight()).sum::<usize>()
    }

    /// The same SQL, with each parameter for which `replacement` gives a fragment replaced by it.
    pub(in crate::sql) fn replacing(
        &self,
        mut replacement: impl FnMut(&Param) -> Option<Sql>,
    ) -> Sql {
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

    /// The insert with a row for each of `values`.
    pub(super) fn with_all_rows(&self, values: usize) -> Sql {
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
    pub(super) fn split(&self, mut each: impl FnMut(&str, &Param)) -> &str {
        let mut done = 0;
        for (offset, param) in &self.params {
            each(self.text.get(done..*offset).unwrap_or_default(), param);
            done = *offset;
        }
        self.text.get(done..).unwrap_or_default()
    }
}

impl Part for &str {
    fn append_to(self, sql: &mut Sql) {
        sql.push_text(self);
    }
}

impl Part for &String {
    fn append_to(self, sql: &mut Sql) {
        sql.push_text(self);
    }
}

impl Part for String {
    fn append_to(self, sql: &mut Sql) {
        sql.push_text(&self);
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
        sql.push_text(&self.text);
    }
}

impl Part for Sql {
    fn append_to(self, sql: &mut Sql) {
        // Taking over the buffer keeps a long chain of `OR`s linear.
        if sql.is_empty() {
            *sql = self;
        } else {
            let shift = sql.text.len();
            sql.params.extend(self.params.into_iter().map(|(at, param)| (at + shift, param)));
            sql.push_text(&self.text);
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
