//! The names that SQLite gives to columns whose own names repeat: `s`, `s:1`, `s:2`.

use std::borrow::Cow;
use std::collections::HashSet;

use super::Resolver;
use super::scope::Namespace;

/// The names taken so far among the columns of one subquery.
#[derive(Default)]
pub(super) struct Numbering(HashSet<String>);

impl Numbering {
    /// The next column's name. Past four repeats SQLite picks at random, so nobody can name those.
    pub fn next<'a>(&mut self, name: Cow<'a, str>) -> Cow<'a, str> {
        if self.0.insert(name.to_ascii_lowercase()) {
            return name;
        }
        let stem = name.trim_end_matches(|it: char| it.is_ascii_digit()).strip_suffix(':');
        let numbers = (1..=4).chain([self.0.len() + 5]);
        let mut numbered = numbers.map(|n| format!("{}:{n}", stem.unwrap_or(&name)));
        numbered.find(|it| self.0.insert(it.to_ascii_lowercase())).map_or(name.clone(), Cow::Owned)
    }
}

impl Resolver<'_> {
    /// A join in brackets is a subquery of all its columns, and `*` gives them by their names there.
    pub(super) fn number_bracketed(&mut self, tables: &Namespace) {
        let mut numbering = Numbering::default();
        for id in &tables.relations {
            for (_, column) in tables.using.iter().filter(|(before, _)| before == id) {
                numbering.next(self.out.field(*column).name.clone());
            }
            let relation = self.out.relation_mut(*id);
            // One that was left out would rename another.
            relation.use_all();
            if !matches!(relation.kind, super::Kind::Join) {
                for field in relation.fields.iter_mut().filter(|field| field.is_listed()) {
                    field.numbered = Some(numbering.next(field.name.clone()));
                }
            }
        }
    }
}
