//! One reference to a table, narrowed to the rows and cells that the caller may see.

use super::condition::{Paged, Row};
use super::{Gathering, Printer};
use crate::schema::Table;
use crate::sql::common::Result;
use crate::sql::dialect::Behaviour;
use crate::sql::protect::{Lead, Placement};
use crate::sql::resolve::ColumnId;
use crate::sql::syntax::{Factor, Named, RelationId, RowLock, Search};
use crate::sql::text::{Sql, unsettled};

impl Printer<'_> {
    pub(super) fn read_table(
        &mut self,
        factor: &Factor,
        named: &Named,
        table: &Table,
        lock: Option<&RowLock>,
        filters: &mut Vec<Sql>,
    ) -> Result<Sql> {
        let (id, source) = (factor.id, sql![named.only, self.source_name(named, table)]);
        let access = self.protected.access(id);
        if access.placement != Placement::Subquery {
            let aliased = factor.alias.is_some() || self.resolved.relation(id).sent_as.is_none();
            let from = sql![source, aliased.then(|| self.alias(factor)), self.expr(&named.hints)?];
            filters.extend(self.row_filter(id, table, self.name_of(id), &from)?);
            return Ok(from);
        }
        let inner = self.conditions.alias();
        let from = sql![source, " AS ", &inner, self.expr(&named.hints)?];
        let items = self.subquery_items(id, table, &inner)?;
        let mut filters = Vec::from_iter(self.row_filter(id, table, &inner, &from)?);
        for search in
            access.searches.iter().filter(|it| access.required_searches.contains(&it.first))
        {
            filters.push(self.inner_search(search, &inner)?);
        }
        let lock = lock.filter(|_| self.dialect.has(Behaviour::LocksEachQueryAlone));
        let lock =
            lock.map(|lock| sql![" ", lock.strength, lock.wait.map(|wait| format!(" {wait}"))]);
        let fence = (self.dialect.fence)(self.protected.hazards);
        let select =
            sql!["SELECT ", items, " FROM ", from, Sql::clause("WHERE", filters), fence, lock];
        Ok(sql!["(", select, ")", self.alias(factor), self.precautions()])
    }

    /// The predicate for the row called `name`, gathering keys if the table leads its select.
    fn row_filter(
        &mut self,
        id: RelationId,
        table: &Table,
        name: &str,
        from: &Sql,
    ) -> Result<Option<Sql>> {
        let (access, row) = (self.protected.access(id), Row::named(name));
        let Some(rows) = &access.rows else { return Ok(None) };
        if let Some(Lead { extent, page }) = &access.lead
            && !matches!(self.gathering, Gathering::Never)
        {
            let mut gathering = None;
            if let Some(page) = page.as_ref().filter(|_| !rows.tables().is_empty()) {
                let (filter, offset) = (self.optional(page.filter)?, self.optional(page.offset)?);
                let (limit, descending) = (self.expr(page.limit)?, page.descending);
                let paged = Paged { table, from, row, filter, descending, limit, offset };
                gathering = self.conditions.paging(paged, rows)?;
            }
            if gathering.is_none() {
                gathering = self.conditions.gathering(table, rows, row, *extent)?;
            }
            if gathering.is_some() {
                if matches!(self.gathering, Gathering::Allowed) {
                    self.gathering = Gathering::Used(self.conditions.sample(table, rows)?, *extent);
                }
                return Ok(gathering);
            }
        }
        self.conditions.filter(rows, row)
    }

    /// The list of the subquery that stands for a table. Where columns are hidden it has only those
    /// that the statement uses.
    fn subquery_items(&mut self, id: RelationId, table: &Table, row: &str) -> Result<Sql> {
        let (relation, access) = (self.resolved.relation(id), self.protected.access(id));
        let (mut items, mut carried) = (Vec::new(), Vec::new());
        for (position, field) in relation.used() {
            let column = table.columns.get(position);
            let name = self.dialect.quote(column.map_or(&*field.name, |column| &column.name));
            let mask =
                column.and_then(|it| access.masks.iter().find(|mask| mask.column.name == it.name));
            let mut cell = match mask {
                Some(mask) => self.conditions.masked(mask, Row::named(row))?,
                None => sql![row, ".", &name],
            };
            if let Some(column) = column.filter(|_| access.grouped_by.is_some()) {
                cell = self.dialect.spell.groupable(cell.clone(), column).unwrap_or(cell);
            }
            match self.carried(ColumnId { relation: id, position }) {
                Some(name) => carried.push(sql![cell, " AS ", name]),
                None => items.push(sql![cell, " AS ", name]),
            }
        }
        if let Some(name) = self.carried_row(id) {
            let alias = self.conditions.alias();
            let cells = sql!["(SELECT ", Sql::list(&items), ") AS ", &alias];
            carried.push(sql!["(SELECT ", &alias, " FROM ", cells, ") AS ", name]);
        }
        for search in &access.searches {
            carried.push(sql![
                self.inner_search(search, row)?,
                " AS ",
                Self::carried_score(search)
            ]);
        }
        if !access.hides_columns && access.grouped_by.is_none() {
            items = vec![sql!["*"]];
        }
        items.append(&mut carried);
        Ok(if items.is_empty() {
            sql![format!("1 AS rowguard_{}_none", id.0)]
        } else {
            Sql::list(items)
        })
    }

    /// A search of the table itself, inside its subquery.
    fn inner_search(&mut self, search: &Search, row: &str) -> Result<Sql> {
        let columns = self.list(search.columns(), |this, name| {
            let column = this.resolved.column_named(name).and_then(|id| this.resolved.column(id));
            Ok(Row::named(row).column(column.ok_or_else(unsettled)?, this.dialect))
        })?;
        self.match_against(search, columns)
    }
}
