//! Expressions, with each name in a form that the database cannot bind elsewhere.

use super::Printer;
use super::condition::Row;
use crate::decide::Mask;
use crate::sql::common::{Result, deeper};
use crate::sql::protect::Placement;
use crate::sql::resolve::{Binding, ColumnId, Image, Kind};
use crate::sql::syntax::{Expr, Ident, NameId, Part, Piece, RelationId, Search, SearchKind};
use crate::sql::text::{Param, Sql, unsettled};

impl<'a> Printer<'a> {
    pub(super) fn expr(&mut self, expr: &Expr) -> Result<Sql> {
        self.expr_selecting(expr, |_| false)
    }

    /// With each of the chosen names in a subquery of its own.
    pub(super) fn expr_selecting(
        &mut self,
        expr: &Expr,
        chosen: impl Fn(NameId) -> bool,
    ) -> Result<Sql> {
        let mut sql = Sql::default();
        for piece in &expr.pieces {
            match piece {
                Piece::Text(text) => sql.push(text),
                Piece::Param(position) => sql.push(Param::Given(*position)),
                Piece::Name(name) if chosen(*name) => {
                    sql.push(sql!["(SELECT ", self.name(*name)?, ")"])
                }
                Piece::Name(name) => sql.push(self.name(*name)?),
                Piece::Query(query) => sql.push(self.query(query)?),
                Piece::Search(search) => sql.push(deeper(|| self.search(search))?),
            }
        }
        Ok(sql)
    }

    pub(super) fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Sql> {
        self.list(exprs, Self::expr)
    }

    pub(super) fn optional(&mut self, expr: Option<&Expr>) -> Result<Option<Sql>> {
        expr.map(|expr| self.expr(expr)).transpose()
    }

    pub(super) fn name(&mut self, id: NameId) -> Result<Sql> {
        let name = self.resolved.name(id);
        let written = || name.ident().map(|ident| &ident.text).ok_or_else(unsettled);
        Ok(match self.resolved.binding(id) {
            Binding::Column(column) => self.column(*column, name.ident())?,
            Binding::Item(list, position) => {
                self.item_name(*list, *position, name.ident().ok_or_else(unsettled)?)?
            }
            Binding::Bare => sql![written()?],
            Binding::Unreached if matches!(name.part, Part::Literal(_)) => sql![written()?],
            Binding::Unreached => sql!["NULL"],
            Binding::Unlisted(relation) => sql![self.name_of(*relation), ".", written()?],
            Binding::Row(relation) => match (&name.part, self.carried_row(*relation)) {
                (Part::Column(_) | Part::Row, Some(row)) => sql![self.name_of(*relation), ".", row],
                (Part::Row, None) => sql![self.name_of(*relation), ".*"],
                _ => sql![self.name_of(*relation)],
            },
            Binding::RowFunction(relation) => match self.carried_row(*relation) {
                Some(row) => sql![written()?, "(", self.name_of(*relation), ".", row, ")"],
                None => sql![self.name_of(*relation), ".", written()?],
            },
            Binding::Columns(parts) => self.star(name, parts)?,
        })
    }

    /// The caller's spelling is kept where it can be, because a result is named by it.
    pub(super) fn column(&mut self, id: ColumnId, spelt: Option<&Ident>) -> Result<Sql> {
        let (relation, row) = (self.resolved.relation(id.relation), self.name_of(id.relation));
        if let Some(mask) = self.mask_in_place(id) {
            let cell = self.conditions.masked(mask, Row::named(row))?;
            return Ok(match relation.kind {
                // A row that was not there, or no longer is, has no stand-ins either.
                Kind::Returned(_, Image::Old | Image::New) => {
                    sql!["CASE WHEN num_nonnulls(", row, ".*) = 1 THEN ", cell, " END"]
                }
                _ => cell,
            });
        }
        let own = &self.resolved.field(id).name;
        let name = match (self.carried(id), spelt) {
            (Some(carried), _) => carried,
            (None, Some(ident))
                if ident.name.eq_ignore_ascii_case(own)
                    && self.dialect.same_column(&ident.name, own) =>
            {
                ident.text.clone()
            }
            (None, _) => self.dialect.quote(own),
        };
        Ok(if matches!(relation.kind, Kind::Mentioned(_)) {
            sql![name]
        } else {
            sql![row, ".", name]
        })
    }

    /// The mask of a written table's column. A table that is read has its own in its subquery.
    pub(super) fn mask_in_place(&self, id: ColumnId) -> Option<&'a Mask> {
        let access = self.protected.access(id.relation);
        let column =
            self.resolved.column(id).filter(|_| access.placement != Placement::Subquery)?;
        access.masks.iter().find(|mask| mask.column.name == column.name)
    }

    /// The name under which a table's subquery carries a column that `*` does not list. Under its
    /// own it would join, or be found, where the table's would not.
    pub(super) fn carried(&self, id: ColumnId) -> Option<String> {
        let wrapped = self.protected.access(id.relation).placement == Placement::Subquery;
        (wrapped && !self.resolved.field(id).is_listed())
            .then(|| format!("rowguard_{}_{}", id.relation.0, id.position))
    }

    /// Whether a table's subquery gives more than the table's `*` does.
    pub(super) fn carries_more(&self, id: RelationId) -> bool {
        let access = self.protected.access(id);
        access.placement == Placement::Subquery
            && (!access.searches.is_empty()
                || self.resolved.relation(id).used().any(|(_, it)| !it.is_listed()))
    }

    /// The name under which it then carries the table's whole row.
    pub(super) fn carried_row(&self, id: RelationId) -> Option<String> {
        (self.resolved.relation(id).whole && self.carries_more(id))
            .then(|| format!("rowguard_{}_row", id.0))
    }

    /// The name under which it carries the score of a search.
    pub(super) fn carried_score(search: &Search) -> String {
        format!("rowguard_score_{}", search.first.0)
    }

    fn search(&mut self, search: &Search) -> Result<Sql> {
        let relation = self.resolved.column_named(search.first).map(|column| column.relation);
        if let SearchKind::Against { .. } = search.kind {
            let carries = |id: &RelationId| {
                self.protected.access(*id).searches.iter().any(|it| it.first == search.first)
            };
            return Ok(match relation.filter(carries) {
                // A row that an outer join makes up has a score too.
                Some(id) => {
                    sql!["COALESCE(", self.name_of(id), ".", Self::carried_score(search), ", 0)"]
                }
                None => {
                    let columns = self.list(search.columns(), Self::name)?;
                    self.match_against(search, columns)?
                }
            });
        }
        let (subject, words) = (self.name(search.first)?, self.expr(&search.words)?);
        let table = relation.and_then(|id| self.resolved.relation(id).table());
        let Some((hidden, table)) = self.protected.narrowed_searches.get(&search.first).zip(table)
        else {
            return Ok(sql![subject, " MATCH ", words]);
        };
        // The words go in brackets, after a filter that leaves the hidden columns out. They could
        // close those brackets, unless they are a whole query; so they are first tried as one.
        let hidden: Vec<_> = hidden.iter().map(|name| self.dialect.quote(name)).collect();
        let filter = Param::fixed(format!("- {{{}}} : (", hidden.join(" ")));
        let (alias, table) = (self.conditions.alias(), self.dialect.quote(&table.name));
        let trial = sql![
            "SELECT 1 FROM ",
            &table,
            " AS ",
            &alias,
            " WHERE ",
            &alias,
            ".",
            &table,
            " MATCH (",
            &words,
            ")"
        ];
        let narrowed = sql![
            "SELECT ",
            filter,
            " || (",
            words,
            ") || ')' FROM (SELECT count(*) AS n FROM (",
            trial,
            " LIMIT 1)) AS ",
            &alias,
            " WHERE ",
            &alias,
            ".n >= 0"
        ];
        Ok(sql!["(", subject, " MATCH (", narrowed, "))"])
    }

    pub(super) fn match_against(&mut self, search: &Search, columns: Sql) -> Result<Sql> {
        let mode = match &search.kind {
            SearchKind::Against { mode } => mode.as_ref().map(|mode| format!(" {mode}")),
            SearchKind::Operator => None,
        };
        Ok(sql!["MATCH (", columns, ") AGAINST (", self.expr(&search.words)?, mode, ")"])
    }
}
