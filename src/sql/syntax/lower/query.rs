//! Whole queries: `WITH`, set operations, ordering, limits and row locks.

use sqlparser::ast::{
    self, CteAsMaterialized, Fetch, LimitClause, LockClause, Offset, OffsetRows, OrderBy,
    OrderByExpr, OrderByKind, OrderByOptions, OrderBySort, SetExpr, SetOperator, SetQuantifier,
};

use super::Lowering;
use crate::Error;
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::Syntax;
use crate::sql::syntax::tokens::{self, QUERY_MARKER};
use crate::sql::syntax::{
    Body, Cte, CteId, Expr, Ident, Label, Limit, Part, Piece, Query, RowLock, SortKey, Values,
    With, Within, ident,
};

impl Lowering<'_> {
    pub(super) fn subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        Ok(expr![Piece::Query(Box::new(self.inner_query(query)?))])
    }

    pub(super) fn inner_query(&mut self, query: &ast::Query) -> Result<Query> {
        self.holds.subquery = true;
        self.inside(Within::Expression, |this| this.query(query))
    }

    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Query> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let foreign = for_clause.is_some()
            || settings.is_some()
            || format_clause.is_some()
            || !pipe_operators.is_empty();
        refuse(foreign, "a query clause from another SQL dialect")?;
        let order = match order_by {
            None => &[][..],
            Some(OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None }) => keys,
            Some(_) => return Err(Error::unsupported("this form of `ORDER BY`")),
        };
        Ok(Query {
            with: self.with(with.as_ref())?,
            body: self.body(body)?,
            order: self.order(order)?,
            limit: self.limit(limit_clause.as_ref(), fetch.as_ref())?,
            locks: locks.iter().map(|marker| self.lock(marker)).collect::<Result<_>>()?,
        })
    }

    pub(super) fn with(&mut self, with: Option<&ast::With>) -> Result<Option<With>> {
        let Some(ast::With { with_token: _, recursive, cte_tables }) = with else {
            return Ok(None);
        };
        if matches!(cte_tables.as_slice(), [only] if only.alias.name.value == QUERY_MARKER) {
            return Ok(None);
        }
        let ctes = cte_tables.iter().map(|cte| self.cte(cte)).collect::<Result<_>>()?;
        Ok(Some(With { recursive: *recursive, ctes }))
    }

    fn cte(&mut self, cte: &ast::Cte) -> Result<Cte> {
        let ast::Cte { alias, query, from, materialized, closing_paren_token } = cte;
        refuse(from.is_some(), "`FROM` after a common table expression")?;
        let end = closing_paren_token.0.span.start;
        let hint = match materialized.as_ref().or(self.deferred.materialized.get(&end)) {
            None => "",
            Some(CteAsMaterialized::Materialized) => "MATERIALIZED ",
            Some(CteAsMaterialized::NotMaterialized) => "NOT MATERIALIZED ",
        };
        let (mut traversal, mut added) = (String::new(), Vec::new());
        for (keyword, names) in self.deferred.traversals.get(&end).into_iter().flatten().flatten() {
            traversal.extend([" ", keyword, " ", &ident::listed(names, self.dialect)?]);
            if ["SET", "USING"].contains(keyword) {
                added.extend(ident::each(names, self.dialect)?);
            }
        }
        self.ids.ctes += 1;
        let (id, alias) = (CteId(self.ids.ctes - 1), self.alias(alias)?);
        let (first, query) = (self.ids.relations, self.inner_query(query)?);
        Ok(Cte { id, alias, hint, query, relations: first..self.ids.relations, traversal, added })
    }

    fn body(&mut self, body: &SetExpr) -> Result<Body> {
        deeper(|| match body {
            SetExpr::Select(select) => Ok(Body::Select(Box::new(self.select(select)?))),
            SetExpr::Query(query) => Ok(Body::Nested(Box::new(self.query(query)?))),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let known =
                    matches!(op, SetOperator::Union | SetOperator::Except | SetOperator::Intersect);
                let quantifier = match set_quantifier {
                    SetQuantifier::None if known => "",
                    SetQuantifier::All if known => " ALL",
                    SetQuantifier::Distinct if known => " DISTINCT",
                    _ => return Err(Error::unsupported(format!("`{op} {set_quantifier}`"))),
                };
                let (first, mut rest) = operands(self.body(left)?);
                let (next, more) = operands(self.body(right)?);
                rest.push((format!(" {op}{quantifier} "), *next));
                rest.extend(more);
                Ok(Body::Compound(first, rest))
            }
            SetExpr::Values(values) => Ok(Body::Values(self.rows(values)?)),
            SetExpr::Table(table) => {
                let ast::Table { table_name, schema_name } = &**table;
                let parts: Vec<_> = schema_name.iter().chain(table_name).collect();
                Ok(self.whole_table(&parts)?.body)
            }
            SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) => {
                refuse(!self.dialect.parses(Syntax::WritesInWith), "a write inside a query")?;
                Ok(Body::Write(self.write(write)?))
            }
            SetExpr::Merge(_) => Err(Error::unsupported("`MERGE`")),
        })
    }

    fn rows(&mut self, values: &ast::Values) -> Result<Values> {
        let ast::Values { explicit_row, value_keyword: _, rows: given } = values;
        let rows = given.iter().map(|row| self.values(&row.content));
        let rows: Vec<_> = rows.collect::<Result<_>>()?;
        let first = given.iter().zip(&rows).take(1).flat_map(|(a, b)| a.content.iter().zip(b));
        let names = first.enumerate().map(|(position, (item, expr))| {
            match (self.dialect.words.values_columns, self.label(item, expr, || None)) {
                (Some((word, start)), _) => format!("{word}{}", start + position),
                (None, Label::Implied(name) | Label::Text(name, _)) => name,
                (None, Label::Alias(_) | Label::Subquery(_)) => String::new(),
            }
        });
        let names = names.collect();
        Ok(Values {
            id: self.list_id(),
            names,
            opening: if *explicit_row { "ROW(" } else { "(" },
            rows,
        })
    }

    pub(super) fn order(&mut self, keys: &[OrderByExpr]) -> Result<Vec<SortKey>> {
        keys.iter().map(|key| self.sort_key(key)).collect()
    }

    fn sort_key(&mut self, key: &OrderByExpr) -> Result<SortKey> {
        let OrderByExpr { expr, options: OrderByOptions { sort, nulls_first }, with_fill } = key;
        refuse(with_fill.is_some(), "`WITH FILL`")?;
        let direction = match sort {
            None => "",
            Some(OrderBySort::Asc) => " ASC",
            Some(OrderBySort::Desc) => " DESC",
            Some(OrderBySort::Using(_)) => return Err(Error::unsupported("`ORDER BY ... USING`")),
        };
        let nulls = nulls_first.map(|first| if first { " NULLS FIRST" } else { " NULLS LAST" });
        let within = match (self.within, self.unwrapped(expr)) {
            (Within::Window, ast::Expr::Identifier(_)) => Within::WindowKey,
            (within, _) => within,
        };
        Ok(SortKey {
            expr: self.inside(within, |this| this.value(expr))?,
            descending: *sort == Some(OrderBySort::Desc),
            options: [direction, nulls.unwrap_or_default()].concat(),
        })
    }

    fn limit(&mut self, clause: Option<&LimitClause>, fetch: Option<&Fetch>) -> Result<Limit> {
        let mut all = Limit { has_limit: clause.is_some(), ..Limit::default() };
        match clause {
            None => {}
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => {
                all.parts.push((" LIMIT ", Some(self.value(offset)?), ""));
                all.parts.push((", ", Some(self.value(limit)?), ""));
            }
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse(!limit_by.is_empty(), "`LIMIT ... BY`")?;
                if let Some(limit) = limit {
                    all.parts.push((" LIMIT ", Some(self.value(limit)?), ""));
                    all.page = Some((0, offset.as_ref().map(|_| 1)));
                }
                if let Some(Offset { value, rows }) = offset {
                    let unit = match rows {
                        OffsetRows::None => "",
                        OffsetRows::Row => " ROW",
                        OffsetRows::Rows => " ROWS",
                    };
                    all.parts.push((" OFFSET ", Some(self.value(value)?), unit));
                }
            }
        }
        if let Some(Fetch { with_ties, percent, quantity }) = fetch {
            refuse(*percent, "`FETCH ... PERCENT`")?;
            let start = if quantity.is_some() { " FETCH FIRST " } else { " FETCH FIRST" };
            let end = if *with_ties { " ROWS WITH TIES" } else { " ROWS ONLY" };
            all.parts.push((start, self.optional(quantity.as_ref())?, end));
        }
        Ok(all)
    }

    fn lock(&mut self, marker: &LockClause) -> Result<RowLock> {
        let place = marker.of.as_ref().map(ident::single).transpose()?.map(|name| name.span.start);
        let Some(tokens::RowLock { strength, of, wait }) =
            place.and_then(|place| self.deferred.locks.get(&place))
        else {
            return Err(Error::unsupported("this form of row lock"));
        };
        self.holds.row_lock = true;
        let of = of.iter().map(|name| {
            let qualifier = vec![Ident::new(name, self.dialect)?];
            Ok(self.name(qualifier, Part::Relation))
        });
        Ok(RowLock { strength, of: of.collect::<Result<_>>()?, wait: *wait })
    }
}

/// The tokens keep their order, so one set operation inside another needs no level of its own.
fn operands(body: Body) -> (Box<Body>, Vec<(String, Body)>) {
    match body {
        Body::Compound(first, rest) => (first, rest),
        other => (Box::new(other), Vec::new()),
    }
}
