//! Queries and selects.

use super::{Printer, Written};
use crate::schema::ColumnType;
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::Behaviour;
use crate::sql::resolve::{Binding, ColumnId, Kind};
use crate::sql::syntax::{
    Body, Cte, Distinct, Expr, Form, Ident, Joined, ListId, Piece, Query, RowLock, Select, SortKey,
    With, Within,
};
use crate::sql::text::{Param, Sql, unsettled};

/// What the query around a select adds to it.
#[derive(Clone, Copy, Default)]
pub(super) struct Around<'s> {
    /// More items for the end of its list.
    pub appended: &'s [Sql],
    pub lock: Option<&'s RowLock>,
}

impl Printer<'_> {
    pub(super) fn query(&mut self, query: &Query) -> Result<Sql> {
        self.query_with(query, &[])
    }

    /// `appended` goes at the end of the list, where the body is one select.
    pub(super) fn query_with(&mut self, query: &Query, appended: &[Sql]) -> Result<Sql> {
        deeper(|| {
            let mut sql = self.with(query.with.as_ref())?;
            sql.push(match &query.body {
                Body::Select(select) => {
                    self.select(select, Around { appended, lock: query.locks.first() })?
                }
                other => self.body(other)?,
            });
            let list = match &query.body {
                Body::Select(select) => Some(select.list.id),
                _ => None,
            };
            sql.push(self.order_by(&query.order, list)?);
            for (before, count, after) in &query.limit.parts {
                sql.push(sql![*before, self.optional(count.as_ref())?, *after]);
            }
            for RowLock { strength, of, wait } in &query.locks {
                let tables = self.list(of.iter().copied(), Self::name)?;
                let (of, wait) =
                    ((!of.is_empty()).then_some(" OF "), wait.map(|it| format!(" {it}")));
                sql.push(sql![" ", *strength, of, tables, wait]);
            }
            Ok(sql)
        })
    }

    /// `WITH ... `, or nothing.
    pub(super) fn with(&mut self, with: Option<&With>) -> Result<Sql> {
        let Some(With { recursive, ctes }) = with else { return Ok(Sql::default()) };
        let left_out = self.left_out(ctes);
        let sent = ctes.iter().filter(|cte| left_out.iter().all(|it| it.id != cte.id));
        let definitions = self.list(sent, |this, cte| {
            let head =
                sql![&this.cte_names[cte.id.0], column_list(&cte.alias.columns), " AS ", cte.hint];
            Ok(sql![head, "(", this.query(&cte.query)?, ")", &cte.traversal])
        })?;
        if definitions.is_empty() {
            return Ok(definitions);
        }
        Ok(sql!["WITH ", recursive.then_some("RECURSIVE "), definitions, " "])
    }

    /// Those with a list of columns that nothing which is sent reads, where they could fail the statement.
    fn left_out<'c>(&self, ctes: &'c [Cte]) -> Vec<&'c Cte> {
        let mut left_out: Vec<&Cte> = Vec::new();
        if !self.dialect.has(Behaviour::RenamesUnreadCteEarly) {
            return left_out;
        }
        for cte in ctes.iter().rev().filter(|it| !it.alias.columns.is_empty()) {
            let all = self.resolved.relations.iter().enumerate();
            let mut readers =
                all.filter(|(_, it)| matches!(it.kind, Kind::Cte(id) if id == cte.id));
            if readers.all(|(id, _)| left_out.iter().any(|it| it.relations.contains(&id))) {
                left_out.push(cte);
            }
        }
        left_out
    }

    fn body(&mut self, body: &Body) -> Result<Sql> {
        Ok(match body {
            Body::Select(select) => self.select(select, Around::default())?,
            Body::Nested(query) => sql!["(", self.query(query)?, ")"],
            Body::Compound(first, rest) => {
                let mut sql = self.body(first)?;
                for (operator, operand) in rest {
                    sql.push(sql![operator, self.body(operand)?]);
                }
                sql
            }
            Body::Values(values) => {
                let rows = self.list(&values.rows, |this, row| {
                    Ok(sql![values.opening, this.exprs(row)?, ")"])
                })?;
                sql!["VALUES ", rows]
            }
            Body::Write(write) => match self.write(write, &Sql::default())? {
                Written::Single(sql, _) => sql,
                Written::Several(_) => return Err(unsettled()),
            },
        })
    }

    fn select(&mut self, select: &Select, around: Around<'_>) -> Result<Sql> {
        let mut from = self.from(&select.from, around.lock)?;
        let mut sql = sql!["SELECT ", self.distinct(&select.distinct)?, &select.modifiers];
        let items = Some(self.items(&select.list)?).filter(|items| !items.is_empty());
        sql.push(Sql::list(items.iter().chain(around.appended)));
        sql.push(sql![(!from.sql.is_empty()).then_some(" FROM "), from.sql]);
        from.filters.extend(self.optional(select.filter.as_ref().map(|filter| &filter.expr))?);
        sql.push(Sql::clause("WHERE", from.filters));
        if !select.groups.is_empty() {
            sql.push(sql![
                " GROUP BY ",
                self.exprs(&select.groups)?,
                self.dependent_columns(select)?
            ]);
            sql.push(select.rollup.then_some(" WITH ROLLUP"));
        }
        sql.push(Sql::clause("HAVING", self.having(select)?));
        sql.push(sql![
            (!select.windows.is_empty()).then_some(" WINDOW "),
            self.exprs(&select.windows)?
        ]);
        Ok(sql![sql, self.precautions()])
    }

    fn having(&mut self, select: &Select) -> Result<Option<Sql>> {
        let Some(having) = &select.having else { return Ok(None) };
        // Beside another subquery it could be on the left of `IN`, which goes wrong in its own way.
        let fragile = self.dialect.has(Behaviour::HavingLosesOuterColumns)
            && !having.pieces.iter().any(|it| matches!(it, Piece::Query(_)));
        let resolved = self.resolved;
        let is_outer = |name| {
            let Binding::Column(column) = resolved.binding(name) else { return false };
            let kind = resolved.relation(column.relation).kind;
            resolved.name(name).within == Within::Expression
                && matches!(kind, Kind::Read(_) | Kind::Derived | Kind::Cte(_))
                && select.from.iter().flat_map(Joined::leaves).all(|it| it.id != column.relation)
        };
        self.expr_selecting(having, |name| fragile && is_outer(name)).map(Some)
    }

    fn distinct(&mut self, distinct: &Distinct) -> Result<Sql> {
        Ok(match distinct {
            Distinct::No => Sql::default(),
            Distinct::Rows => sql!["DISTINCT "],
            Distinct::On(keys) => sql!["DISTINCT ON (", self.exprs(keys)?, ") "],
        })
    }

    /// ` ORDER BY ...`, or nothing for no keys. A number is a position in `list`.
    pub(super) fn order_by(&mut self, keys: &[SortKey], list: Option<ListId>) -> Result<Sql> {
        let listed = self.list(keys, |this, key| {
            let value = this.label_position(&key.expr, list)?;
            Ok(sql![value.map_or_else(|| this.expr(&key.expr), Ok)?, &key.options])
        })?;
        Ok(sql![(!keys.is_empty()).then_some(" ORDER BY "), listed])
    }

    /// What a hidden enum is sorted by, where its stand-in has made it text.
    fn label_position(&mut self, key: &Expr, list: Option<ListId>) -> Result<Option<Sql>> {
        let column = match (key.form, list) {
            _ if !self.dialect.has(Behaviour::CaseDropsEnumOrder) => None,
            (Form::Name(name), _) => self.resolved.column_named(name),
            (Form::Integer(at @ 1..), Some(list)) => {
                self.resolved.listed_columns(list).nth(at - 1).flatten()
            }
            _ => None,
        };
        let Some((id, column)) = column.and_then(|id| Some((id, self.resolved.column(id)?))) else {
            return Ok(None);
        };
        let masked = self.protected.access(id.relation).masks.iter().any(|it| it.column == *column);
        let (ColumnType::Enum(labels), true) = (&column.ty, masked) else { return Ok(None) };
        let labels = Sql::list(labels.iter().map(|label| Param::fixed(label.as_str())));
        Ok(Some(sql!["FIELD(", self.column(id, None)?, ", ", labels, ")"]))
    }

    /// Grouping by a table's key lets PostgreSQL select all its columns, but a subquery has no key.
    /// Listing the other columns too allows the same, and makes the same groups.
    fn dependent_columns(&mut self, select: &Select) -> Result<Sql> {
        let mut sql = Sql::default();
        for id in select.from.iter().flat_map(Joined::leaves).map(|factor| factor.id) {
            let Some(grouped) = &self.protected.access(id).grouped_by else { continue };
            let mut whole = self.resolved.relation(id).whole;
            for (position, _) in
                self.resolved.relation(id).used().filter(|(at, _)| !grouped.contains(at))
            {
                let column = ColumnId { relation: id, position };
                let groupable = |it: &std::sync::Arc<_>| {
                    self.dialect.spell.groupable(Sql::default(), it).is_some()
                };
                match self.resolved.column(column).is_none_or(groupable) {
                    true => sql.push(sql![", ", self.column(column, None)?]),
                    false => whole = false,
                }
            }
            let row = self.carried_row(id).unwrap_or_else(|| "*".to_owned());
            sql.push(whole.then(|| sql![", ", self.name_of(id), ".", row]));
        }
        Ok(sql)
    }
}

/// ` (a, b)`, or nothing.
pub(super) fn column_list(names: &[Ident]) -> Option<Sql> {
    (!names.is_empty()).then(|| sql![" (", Sql::list(names.iter().map(|name| &name.text)), ")"])
}
