//! Whole queries: `WITH`, set operations, ordering, limits and row locks.

use sqlparser::ast::{
    Cte as CteNode, CteAsMaterialized, Expr, Fetch, Ident, LimitClause, LockClause, Offset,
    OrderBy, OrderByKind, Query, SetExpr, SetOperator, SetQuantifier, Statement, Table, Values,
    With,
};

use super::scope::{Columns, Cte, few_tables};
use super::select::Setting;
use crate::Error;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::rewriter::{Result, Rewriter, deeper, refuse};
use crate::sql::syntax::names;
use crate::sql::syntax::tokens::{QUERY_MARKER, RowLock};
use crate::sql::write::Written;

/// A rewritten query, and the names of the columns that it gives.
pub(in crate::sql) struct Output {
    pub sql: Sql,
    pub columns: Columns,
}

impl Rewriter<'_> {
    pub fn top_query(&mut self, query: &Query) -> Result<Sql> {
        Ok(self.query(query, Setting { outermost: true, ..Setting::default() })?.sql)
    }

    pub fn subquery(&mut self, query: &Query) -> Result<Sql> {
        Ok(self.inner_query(query)?.sql)
    }

    pub(super) fn inner_query(&mut self, query: &Query) -> Result<Output> {
        self.seen.subqueries += 1;
        self.query(query, Setting::default())
    }

    pub fn query(&mut self, query: &Query, setting: Setting<'_>) -> Result<Output> {
        let Query {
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
        let (_, unqualified_locks) = self.locks(locks)?;

        let ctes = self.ctes.len();
        let with = self.with(with.as_ref())?;
        let Output { sql: body, columns } = deeper(|| match &**body {
            // A plain select's ordering can see its `FROM`; that of anything else cannot.
            SetExpr::Select(select) => {
                let limit = limit_clause.as_ref();
                self.select(select, Setting { order, limit, locks: &unqualified_locks, ..setting })
            }
            other => {
                let Output { sql, columns } = self.set_expr(other, setting.outermost)?;
                Ok(Output { sql: sql![sql, self.order_by(order)?], columns })
            }
        })?;
        let (locks, _) = self.locks(locks)?;
        let sql = sql![
            with,
            body,
            self.limit(limit_clause.as_ref())?,
            self.fetch(fetch.as_ref())?,
            locks
        ];
        self.ctes.truncate(ctes);
        Ok(Output { sql, columns })
    }

    /// `WITH ... `, leaving its names in scope.
    pub fn with(&mut self, with: Option<&With>) -> Result<Sql> {
        let Some(With { with_token: _, recursive, cte_tables }) = with else {
            return Ok(Sql::default());
        };
        if matches!(cte_tables.as_slice(), [only] if only.alias.name.value == QUERY_MARKER) {
            return Ok(Sql::default());
        }
        let dialect = self.dialect;
        few_tables(self.ctes.len() + cte_tables.len())?;
        let mut declared = Vec::new();
        for cte in cte_tables {
            names::alias(&cte.alias.name, dialect)?;
            let key = self.cte_key(&cte.alias.name);
            declared.push(Cte {
                key,
                renamed: self.conditions.alias(),
                columns: self.alias_columns(&cte.alias, None),
            });
        }
        let renamed: Vec<_> = declared.iter().map(|cte| cte.renamed.clone()).collect();
        let first = self.ctes.len();
        // Without `RECURSIVE` each sees only those before it, except in SQLite.
        if *recursive || dialect == Dialect::Sqlite {
            self.ctes.append(&mut declared);
        }
        let mut declared = declared.into_iter();
        let mut definitions = Vec::new();
        for (position, (cte, name)) in cte_tables.iter().zip(renamed).enumerate() {
            let Output { sql, columns } = self.cte(cte)?;
            definitions.push(sql![name, sql]);
            self.ctes.extend(declared.next());
            if let Some(known) = self.ctes.get_mut(first + position) {
                known.columns = columns;
            }
        }
        Ok(sql!["WITH ", recursive.then_some("RECURSIVE "), Sql::list(definitions), " "])
    }

    pub(super) fn cte_key(&self, name: &Ident) -> String {
        let key = names::table_key(name, self.dialect);
        if self.dialect == Dialect::MariaDb { key.to_lowercase() } else { key }
    }

    /// All of a definition but its name.
    fn cte(&mut self, cte: &CteNode) -> Result<Output> {
        let CteNode { alias, query, from, materialized, closing_paren_token } = cte;
        refuse(from.is_some(), "`FROM` after a common table expression")?;
        let end = closing_paren_token.0.span.start;
        let materialized = match materialized.as_ref().or(self.asides.materialized.get(&end)) {
            None => "",
            Some(CteAsMaterialized::Materialized) => "MATERIALIZED ",
            Some(CteAsMaterialized::NotMaterialized) => "NOT MATERIALIZED ",
        };
        let body = self.inner_query(query)?;
        let mut sql =
            sql![self.alias_column_list(alias)?, " AS ", materialized, "(", body.sql, ")"];
        let traversals = self.asides.traversals.get(&end);
        for (keyword, columns) in traversals.into_iter().flatten().flatten() {
            sql.push(sql![" ", *keyword, " ", names::listed(columns, self.dialect)?]);
        }
        let columns = self.alias_columns(alias, body.columns).filter(|_| traversals.is_none());
        Ok(Output { sql, columns })
    }

    fn set_expr(&mut self, body: &SetExpr, outermost: bool) -> Result<Output> {
        let setting = Setting { outermost, ..Setting::default() };
        deeper(|| match body {
            SetExpr::Select(select) => self.select(select, setting),
            SetExpr::Query(query) => {
                let Output { sql, columns } = self.query(query, setting)?;
                Ok(Output { sql: sql!["(", sql, ")"], columns })
            }
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let known =
                    matches!(op, SetOperator::Union | SetOperator::Except | SetOperator::Intersect);
                let quantifier = match set_quantifier {
                    SetQuantifier::None if known => "",
                    SetQuantifier::All if known => " ALL",
                    SetQuantifier::Distinct if known => " DISTINCT",
                    _ => return Err(Error::unsupported(format!("`{op} {set_quantifier}`"))),
                };
                let Output { sql, columns } = self.set_expr(left, outermost)?;
                Ok(Output {
                    sql: sql![sql, format!(" {op}{quantifier} "), self.set_expr(right, false)?.sql],
                    columns,
                })
            }
            SetExpr::Values(Values { explicit_row, value_keyword: _, rows }) => {
                let open = if *explicit_row { "ROW(" } else { "(" };
                let rows =
                    self.list(rows, |this, row| Ok(sql![open, this.exprs(&row.content)?, ")"]))?;
                Ok(Output { sql: sql!["VALUES ", rows], columns: None })
            }
            SetExpr::Table(table) => {
                let Table { table_name, schema_name } = &**table;
                self.whole_table(&schema_name.iter().chain(table_name).collect::<Vec<_>>())
            }
            SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) => {
                self.nested_write(write)
            }
            SetExpr::Merge(_) => Err(Error::unsupported("`MERGE`")),
        })
    }

    /// PostgreSQL's `WITH moved AS (DELETE ... RETURNING ...)`.
    fn nested_write(&mut self, write: &Statement) -> Result<Output> {
        refuse(
            self.dialect != Dialect::Postgres || !self.scopes.is_empty(),
            "a write inside a query",
        )?;
        self.seen.nested_writes += 1;
        match self.write(write, &Sql::default())? {
            Written::Single(sql, _) => Ok(Output { sql, columns: None }),
            Written::Several(_) => {
                Err(Error::unsupported("a write in `WITH` that must be checked in stages"))
            }
        }
    }

    fn limit(&mut self, limit: Option<&LimitClause>) -> Result<Sql> {
        Ok(match limit {
            None => Sql::default(),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => {
                sql![" LIMIT ", self.exprs([offset, limit])?]
            }
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse(!limit_by.is_empty(), "`LIMIT ... BY`")?;
                let mut sql = self.after(" LIMIT ", limit.as_ref())?;
                if let Some(Offset { value, rows }) = offset {
                    sql.push(sql![" OFFSET ", self.expr(value)?, rows.to_string()]);
                }
                sql
            }
        })
    }

    fn fetch(&mut self, fetch: Option<&Fetch>) -> Result<Sql> {
        let Some(Fetch { with_ties, percent, quantity }) = fetch else { return Ok(Sql::default()) };
        refuse(*percent, "`FETCH ... PERCENT`")?;
        let count: Option<&Expr> = quantity.as_ref();
        Ok(sql![
            " FETCH FIRST",
            self.after(" ", count)?,
            if *with_ties { " ROWS WITH TIES" } else { " ROWS ONLY" }
        ])
    }

    /// The locks as written, and the first of them without its `OF`.
    fn locks(&self, markers: &[LockClause]) -> Result<(Sql, Sql)> {
        let (mut sql, mut first) = (Sql::default(), None);
        for marker in markers {
            let place =
                marker.of.as_ref().map(names::single).transpose()?.map(|name| name.span.start);
            let Some(RowLock { strength, of, wait }) =
                place.and_then(|place| self.asides.locks.get(&place))
            else {
                return Err(Error::unsupported("this form of row lock"));
            };
            let tables = of.iter().map(|name| {
                let key = names::table_key(name, self.dialect);
                match self.seen.renamed.iter().find(|(own, _)| *own == key) {
                    Some((_, renamed)) => Ok(renamed.clone()),
                    None => names::written(name, self.dialect),
                }
            });
            sql.push(sql![
                " ",
                *strength,
                (!of.is_empty()).then_some(" OF "),
                Sql::list(tables.collect::<Result<Vec<_>>>()?)
            ]);
            let wait = wait.map(|wait| format!(" {wait}"));
            first = first.or_else(|| Some(sql![" ", *strength, wait.as_ref()]));
            sql.push(wait);
        }
        Ok((sql, first.unwrap_or_default()))
    }
}
