//! The selects that find an insert's rows, where it cannot return them, and the rows in its way.

use std::sync::Arc;

use super::Printer;
use super::condition::Row;
use super::keys::{key_columns, key_texts};
use crate::schema::Column;
use crate::sql::common::Result;
use crate::sql::plan::{Finder, Obstacles};
use crate::sql::protect::{InTheWay, InsertPlan, Judged, KeySource, OnConflict};
use crate::sql::text::{Param, Sql, unsettled};

impl Printer<'_> {
    /// The finder, and what must run before the insert.
    pub(super) fn finder(
        &mut self,
        plan: &InsertPlan<'_>,
        keys: KeySource,
    ) -> Result<(Finder, Option<Sql>)> {
        let (dialect, key, name) = (self.dialect, &plan.target.key, self.name_of(plan.target.id));
        let from = self.target_clause(&plan.insert.table)?;
        let all = sql!["SELECT ", key_texts(key, name, dialect), " FROM ", from];
        let those = |test: Sql| dialect.finish(&sql![&all, " WHERE ", test]);
        let cells = key_columns(key, name, dialect);
        let finder = match keys {
            KeySource::Returning(_) => Finder::Returning,
            KeySource::Generated => {
                let step = dialect.spell.as_text(sql!["@@auto_increment_increment"]);
                Finder::Generated(dialect.finish(&sql!["SELECT ", step])?)
            }
            KeySource::Given => Finder::Listed(those(self.among_proposed(plan, key)?)?),
            KeySource::Unseen => Finder::Listed(dialect.finish(&all)?),
            KeySource::Stamped { returns, given } => {
                let among = given.then(|| self.among_proposed(plan, key)).transpose()?;
                let stamped = dialect.spell.just_written(name).ok_or_else(unsettled)?;
                let select = those(Sql::join(among.into_iter().chain([stamped]), " AND "))?;
                if returns { Finder::ReturningOr(select) } else { Finder::Afterwards(select) }
            }
            KeySource::Greater => {
                let greatest = sql![&all, " ORDER BY ", &cells, " DESC LIMIT 1"];
                let above = sql![cells, " > COALESCE(", Param::Earlier, format!(", {})", i64::MIN)];
                return Ok((Finder::Afterwards(those(above)?), Some(greatest)));
            }
        };
        Ok((finder, None))
    }

    pub(super) fn obstacles(
        &mut self,
        plan: &InsertPlan<'_>,
        rows: &InTheWay,
    ) -> Result<Obstacles> {
        let (dialect, name) = (self.dialect, self.name_of(plan.target.id));
        let update = plan
            .conflict
            .as_ref()
            .and_then(OnConflict::update)
            .filter(|_| rows.judged != Judged::None);
        let checks = self.checks(
            update.map_or(&[], |it| &it.row),
            if plan.observes() { Row::named(name) } else { Row::latest(name) },
            &[],
        )?;
        let tests = rows.keys.iter().map(|key| self.among_proposed(plan, key));
        let tests = Sql::join(tests.collect::<Result<Vec<_>>>()?, " OR ");
        let items =
            [dialect.spell.as_text(checks.verdict()), key_texts(&plan.target.key, name, dialect)];
        let from = self.target_clause(&plan.insert.table)?;
        let lock = (!plan.observes()).then(|| dialect.spell.lock_for_update(name));
        let select = sql!["SELECT ", Sql::list(items), " FROM ", from, " WHERE ", tests, lock];
        Ok(Obstacles { statement: dialect.finish(&select)?, judged: rows.judged })
    }

    /// The test that a row has, in these columns, the values of one of the insert's.
    fn among_proposed(&mut self, plan: &InsertPlan<'_>, key: &[Arc<Column>]) -> Result<Sql> {
        let (dialect, fills) = (self.dialect, self.fills(&plan.source)?);
        let mut columns: Vec<_> = key.iter().map(|it| (it, plan.source.cells(it))).collect();
        let mut rows = Vec::new();
        for _ in &plan.source.rows {
            let cells = self.list(&mut columns, |this, (column, cells)| {
                let value = this.cell(cells.next().flatten().ok_or_else(unsettled)?, &fills)?;
                Ok(dialect.spell.new_key(&value, column))
            })?;
            rows.push(sql!["(", cells, ")"]);
        }
        let cells = key_columns(key, self.name_of(plan.target.id), dialect);
        Ok(sql!["(", cells, ") IN (", dialect.spell.row_list(), self.all_rows(rows), ")"])
    }
}
