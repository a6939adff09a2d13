//! The selects by which a staged write tells what has changed in its rows.

use super::Printer;
use super::condition::Row;
use super::keys::{among_keys, key_texts};
use crate::sql::common::Result;
use crate::sql::plan::{Comparisons, Concern};
use crate::sql::protect::{Compared, Comparison, Target, Verification};
use crate::sql::text::{Sql, unsettled};

impl Printer<'_> {
    /// Gives what the checks of other rows can read of each row.
    pub(super) fn imprints(
        &self,
        target: &Target<'_>,
        checks: &[&Verification],
    ) -> Result<Option<Sql>> {
        // Where that is not known for one check, every written row counts as changed.
        if checks.iter().any(|it| !it.without_written.is_empty() && it.watched.is_empty()) {
            return Ok(None);
        }
        let (dialect, name) = (self.dialect, self.returned_name(target));
        let watched = checks.iter().flat_map(|it| &it.watched);
        let texts = watched.map(|it| dialect.spell.imprint(Row::named(&name).column(it, dialect)));
        self.texts_by_key(target, &name, texts.collect())
    }

    pub(super) fn comparisons(
        &mut self,
        target: &Target<'_>,
        all: &[Comparison],
    ) -> Result<Comparisons> {
        if all.is_empty() {
            return Ok(Comparisons::default());
        }
        let (dialect, name) = (self.dialect, self.conditions.alias());
        let (row, mut texts, mut checks) = (Row::latest(&name), Vec::new(), Vec::new());
        for Comparison { rows, verification } in all {
            let first = texts.len();
            let concern = match rows {
                Compared::All => Concern::All,
                Compared::Changed(columns) => {
                    let cells = columns.iter().map(|column| row.column(column, dialect));
                    texts.extend(cells.map(|cell| dialect.spell.imprint(cell)));
                    Concern::Changed(first..texts.len())
                }
                Compared::Unmet(condition) => {
                    let holds = self.conditions.predicate(condition, row)?;
                    texts.push(dialect.spell.as_text(sql![
                        "CASE WHEN ",
                        holds,
                        " THEN 1 ELSE 0 END"
                    ]));
                    Concern::Unmet(first)
                }
            };
            checks.push((concern, self.verify(target, Some(verification))?.ok_or_else(unsettled)?));
        }
        Ok(Comparisons { states: self.texts_by_key(target, &name, texts)?, checks })
    }

    /// Selects each row's key and then `texts`, which are about the row called `name`.
    fn texts_by_key(
        &self,
        target: &Target<'_>,
        name: &str,
        texts: Vec<Sql>,
    ) -> Result<Option<Sql>> {
        let (keys, (_, source)) =
            (key_texts(&target.key, name, self.dialect), self.target_source(target)?);
        let rows = sql![" WHERE ", among_keys(name), self.dialect.spell.latest()];
        Ok((!texts.is_empty()).then(|| {
            sql!["SELECT ", keys, ", ", Sql::list(texts), " FROM ", source, " AS ", name, rows]
        }))
    }
}
