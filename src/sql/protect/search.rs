//! Full-text searches, which read a table's index and not its cells, and so see no stand-in.

use super::Protector;
use super::read::Placement;
use crate::Error;
use crate::schema::{Module, SystemKind, Table, TableKind};
use crate::sql::common::{Result, refuse};
use crate::sql::resolve::{Binding, Usage};
use crate::sql::syntax::{RelationId, Search, SearchKind};

impl<'a> Protector<'_, 'a> {
    pub(super) fn search(&mut self, search: &'a Search) -> Result<()> {
        let resolved = self.resolved;
        let columns = search.columns().filter_map(|name| match resolved.binding(name) {
            Binding::Column(column) => Some(*column),
            _ => None,
        });
        let columns: Vec<_> = columns.collect();
        for id in &columns {
            let masks = &self.out.access(id.relation).masks;
            if let Some(column) =
                resolved.column(*id).filter(|it| masks.iter().any(|mask| mask.column == **it))
            {
                return Err(Error::unsupported(format!(
                    "a search of the hidden field `{}`",
                    column.name
                )));
            }
        }
        let Some(&first) = columns.first() else { return Ok(()) };
        let (relation, access) =
            (resolved.relation(first.relation), &mut self.out.access[first.relation.0]);
        match (&search.kind, relation.table()) {
            (SearchKind::Against { .. }, _) if access.placement == Placement::Subquery => {
                let own = columns.iter().filter(|it| it.relation == first.relation).count();
                refuse(own != search.columns().count(), "a search of several tables")?;
                access.searches.push(search);
            }
            // The column with the table's name stands for all the others.
            (SearchKind::Operator, Some(table))
                if access.hides_columns && resolved.column(first).is_none() =>
            {
                let whole = resolved.field(first).name == table.name.as_str();
                refuse(!whole, VIRTUAL_COLUMN)?;
                let steady = search.words.is_deterministic();
                refuse(!steady, "a search beside a hidden field, for words that can change")?;
                let hidden = self.decider.masks(table).into_iter().map(|it| it.column.name.clone());
                self.out.narrowed_searches.insert(search.first, hidden.collect());
            }
            _ => {}
        }
        Ok(())
    }

    /// For a table with hidden fields. What a virtual table works out can come from any of them,
    /// and a comparison with it can be a search, or tell it what to work out.
    pub(super) fn refuse_virtual_columns(&self, id: RelationId) -> Result<()> {
        let relation = self.resolved.relation(id);
        let Some(table) = relation.table() else { return Ok(()) };
        // There a search of one column can name another. A view may show any such table.
        let is_loose = |table: &Table| table.traits.module.is_some_and(|it| it != Module::Fts5);
        let shows_loose = || {
            table.kind == TableKind::View
                && table.traits.module.is_none()
                && self.decider.policy().schema.tables().iter().any(|table| is_loose(table))
        };
        refuse(
            self.resolved.tree.holds.match_operator && (is_loose(table) || shows_loose()),
            "`MATCH` beside a virtual table with hidden fields, other than FTS5",
        )?;
        let Some(module) = table.traits.module else { return Ok(()) };
        let allowed = if module == Module::Fts5 { Usage::Shown } else { Usage::Unused };
        let mut used = relation.used().filter(|(_, field)| field.usage > allowed);
        refuse(
            used.any(|(at, _)| relation.system_kind(at) == Some(&SystemKind::Virtual)),
            VIRTUAL_COLUMN,
        )
    }
}

const VIRTUAL_COLUMN: &str = "this use of a virtual table's own column, beside a hidden field";
