//! One `SELECT`, from its list to its ordering.

use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, GroupByWithModifier, Ident, LimitClause, NamedWindowDefinition,
    NamedWindowExpr, OrderByExpr, Select, SelectFlavor, SelectItem,
    SelectItemQualifiedWildcardKind, SelectModifiers, Value, WildcardAdditionalOptions,
};

use super::from::Placing;
use super::pins::Search;
use super::query::Output;
use super::scope::{Columns, Relation};
use crate::Error;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;

/// PostgreSQL's types that have no equality, and so cannot be grouped by.
const UNGROUPABLE: [&str; 9] =
    ["xml", "point", "line", "lseg", "box", "path", "polygon", "circle", "json[]"];

/// What the query around a select adds to it.
#[derive(Clone, Copy)]
pub(in crate::sql) struct Setting<'a> {
    /// Its column names are the ones that the caller sees.
    pub outermost: bool,
    /// More items for the end of its list.
    pub appended: &'a [Sql],
    pub order: &'a [OrderByExpr],
    pub limit: Option<&'a LimitClause>,
    pub locks: &'a Sql,
}

impl Default for Setting<'_> {
    fn default() -> Self {
        Setting { outermost: false, appended: &[], order: &[], limit: None, locks: Sql::EMPTY }
    }
}

/// A select item, taken apart.
pub(in crate::sql) enum Item<'a> {
    Value(&'a Expr, Option<&'a Ident>),
    /// `*`, with the names before it.
    Wildcard(Vec<&'a Ident>),
}

impl<'a> Item<'a> {
    pub fn of(item: &'a SelectItem) -> Result<Self> {
        let plain =
            |options: &WildcardAdditionalOptions| *options == WildcardAdditionalOptions::default();
        match item {
            SelectItem::UnnamedExpr(expr) => Ok(Item::Value(expr, None)),
            SelectItem::ExprWithAlias { expr, alias } => Ok(Item::Value(expr, Some(alias))),
            SelectItem::Wildcard(options) if plain(options) => Ok(Item::Wildcard(Vec::new())),
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) if plain(options) => Ok(Item::Wildcard(names::parts(name)?)),
            _ => Err(Error::unsupported("this form of select item")),
        }
    }
}

/// The name that the database gives an item with no alias, where it is a column's.
pub(in crate::sql) fn implied_name(mut expr: &Expr, dialect: Dialect) -> Option<&Ident> {
    loop {
        match expr {
            Expr::Identifier(name) => return Some(name),
            Expr::CompoundIdentifier(parts) => return parts.last(),
            Expr::Nested(inner) => expr = inner,
            Expr::Cast { expr: inner, .. } if dialect == Dialect::Postgres => expr = inner,
            _ => return None,
        }
    }
}

impl Rewriter<'_> {
    pub(super) fn select(&mut self, select: &Select, setting: Setting<'_>) -> Result<Output> {
        let Select {
            select_token: _,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        refuse(into.is_some(), "`SELECT ... INTO`")?;
        let native = top.is_none()
            && exclude.is_none()
            && lateral_views.is_empty()
            && prewhere.is_none()
            && connect_by.is_empty()
            && cluster_by.is_empty()
            && distribute_by.is_empty()
            && sort_by.is_empty()
            && qualify.is_none()
            && value_table_mode.is_none()
            && *flavor == SelectFlavor::Standard;
        refuse(!native, "a select clause from another SQL dialect")?;
        let (groups, rollup) = match group_by {
            GroupByExpr::Expressions(groups, modifiers) if modifiers.is_empty() => (groups, ""),
            GroupByExpr::Expressions(groups, modifiers)
                if *modifiers == [GroupByWithModifier::Rollup] =>
            {
                (groups, " WITH ROLLUP")
            }
            _ => return Err(Error::unsupported("this form of `GROUP BY`")),
        };

        self.scoped(|this| {
            let paged_by =
                if setting.limit.is_some() && groups.is_empty() { setting.order } else { &[] };
            let nested = this.scopes.iter().any(|scope| !scope.is_empty());
            let search = Search::new(select, paged_by, nested);
            let page = this.page(select, setting)?;
            let placing = Placing {
                page: page.as_ref(),
                locks: setting.locks,
                grouped: !groups.is_empty(),
                leading: Some(&search),
                in_subquery: false,
            };
            let mut from = this.from(from, placing)?;
            let mut sql = sql![
                "SELECT ",
                this.distinct(distinct.as_ref())?,
                modifiers(select_modifiers.as_ref())?
            ];
            let Output { sql: items, columns } = this.projection(projection, setting)?;
            sql.push(sql![items, (!from.sql.is_empty()).then_some(" FROM "), from.sql]);
            from.filters
                .extend(selection.as_ref().map(|condition| this.expr(condition)).transpose()?);
            sql.push(Sql::clause("WHERE", from.filters));
            let bare = this.seen.bare_hidden_names;
            if !groups.is_empty() {
                sql.push(sql![
                    " GROUP BY ",
                    this.exprs(groups)?,
                    this.dependent_columns(groups, projection),
                    rollup
                ]);
            }
            sql.push(this.after(" HAVING ", having.as_ref())?);
            sql.push(sql![
                (!named_window.is_empty()).then_some(" WINDOW "),
                this.list(named_window, Self::named_window)?
            ]);
            sql.push(this.order_by(setting.order)?);
            // In those clauses the name may have meant the select's own item.
            let veiled = |item: &SelectItem| {
                matches!(item, SelectItem::ExprWithAlias { alias, .. } if this.is_veiled(alias))
            };
            let mistaken = this.seen.bare_hidden_names > bare && projection.iter().any(veiled);
            refuse(
                mistaken,
                "sorting or grouping by an alias that is also a hidden field of the written table",
            )?;
            let renamed = this.relations().iter().filter(|each| each.is_renamed());
            this.seen.renamed =
                renamed.filter_map(|each| Some((each.key.clone()?, each.name.clone()))).collect();
            Ok(Output { sql: sql![sql, this.precautions(Some(select))], columns })
        })
    }

    fn distinct(&mut self, distinct: Option<&Distinct>) -> Result<Sql> {
        Ok(match distinct {
            None | Some(Distinct::All) => Sql::default(),
            Some(Distinct::Distinct) => sql!["DISTINCT "],
            Some(Distinct::On(keys)) => sql!["DISTINCT ON (", self.exprs(keys)?, ") "],
        })
    }

    fn projection(&mut self, items: &[SelectItem], setting: Setting<'_>) -> Result<Output> {
        let dialect = self.dialect;
        let mut columns: Columns = Some(Vec::new());
        let mut written = Vec::new();
        for item in items {
            let (sql, names) = match Item::of(item)? {
                Item::Value(expr, alias) => {
                    let name = alias.or_else(|| implied_name(expr, dialect));
                    let name =
                        name.map(|name| names::column_key(name, dialect)).unwrap_or_default();
                    (self.value_item(expr, alias, setting.outermost)?, Some(vec![name]))
                }
                Item::Wildcard(qualifiers) => match qualifiers.last() {
                    None => {
                        let all: Option<Vec<_>> =
                            self.relations().iter().map(|each| each.columns.clone()).collect();
                        (sql!["*"], all.map(|all| all.concat()))
                    }
                    Some(name) => {
                        let names =
                            self.relation(name).and_then(|relation| relation.columns.clone());
                        (self.listed_wildcard(&qualifiers)?, names)
                    }
                },
            };
            written.push(sql);
            self.count_columns(&names)?;
            columns = columns.zip(names).map(|(mut columns, names)| {
                columns.extend(names);
                columns
            });
        }
        written.extend_from_slice(setting.appended);
        Ok(Output { sql: Sql::list(written), columns })
    }

    /// An item keeps the name that it would have had, where rewriting would change it.
    fn value_item(&mut self, expr: &Expr, alias: Option<&Ident>, outermost: bool) -> Result<Sql> {
        /// MySQL cuts a longer name short.
        const LONGEST_NAME: usize = 255;
        let dialect = self.dialect;
        let (stand_ins, subqueries) = (self.seen.stand_ins, self.seen.subqueries);
        let sql = self.expr(expr)?;
        let implied = implied_name(expr, dialect).filter(|_| self.seen.stand_ins > stand_ins);
        let name = match alias.or(implied) {
            Some(name) => Some(names::written(name, dialect)?),
            // SQLite and MySQL name an item by its text, which now holds a condition.
            None if outermost
                && dialect != Dialect::Postgres
                && self.seen.subqueries > subqueries =>
            {
                let text: String = expr.to_string().chars().take(LONGEST_NAME).collect();
                Some(dialect.quote(text.trim_end()))
            }
            None => None,
        };
        Ok(sql![sql, name.map(|name| format!(" AS {name}"))])
    }

    fn named_window(
        &mut self,
        NamedWindowDefinition(name, window): &NamedWindowDefinition,
    ) -> Result<Sql> {
        let window = match window {
            NamedWindowExpr::NamedWindow(other) => sql![names::written(other, self.dialect)?],
            NamedWindowExpr::WindowSpec(window) => self.window(window)?,
        };
        Ok(sql![names::written(name, self.dialect)?, " AS (", window, ")"])
    }

    /// Grouping by a table's primary key lets PostgreSQL select all its columns, but a subquery has
    /// no key. Listing the other columns too allows the same, and makes the same groups.
    fn dependent_columns(&self, groups: &[Expr], items: &[SelectItem]) -> Sql {
        let dialect = self.dialect;
        let mut sql = Sql::default();
        if dialect != Dialect::Postgres {
            return sql;
        }
        for relation in self.relations() {
            let Some(table) = relation.wrapped.as_ref().filter(|table| !table.key.is_empty())
            else {
                continue;
            };
            let grouped: Vec<_> = groups
                .iter()
                .filter_map(|group| self.grouped_column(group, items, relation))
                .collect();
            if table.key.iter().all(|column| grouped.contains(&column.name)) {
                let rest = table.columns.iter().filter(|column| !grouped.contains(&column.name));
                for column in rest.filter(|column| !UNGROUPABLE.contains(&column.native.as_str())) {
                    sql.push(sql![", ", &relation.name, ".", dialect.quote(&column.name)]);
                }
            }
        }
        sql
    }

    /// The name of the column of `relation` that a `GROUP BY` item is, by name, alias or position.
    fn grouped_column(
        &self,
        group: &Expr,
        items: &[SelectItem],
        relation: &Relation,
    ) -> Option<String> {
        let dialect = self.dialect;
        let has = |relation: &Relation, name: &Ident| {
            relation
                .columns
                .as_ref()
                .is_some_and(|columns| columns.contains(&names::column_key(name, dialect)))
        };
        let value = |item| match Item::of(item) {
            Ok(Item::Value(expr, alias)) => Some((expr, alias)),
            _ => None,
        };
        let expr = match group {
            Expr::Value(position) => {
                let Value::Number(position, _) = &position.value else { return None };
                let before = items.get(..position.parse().ok()?)?;
                before.iter().map(value).collect::<Option<Vec<_>>>()?.last()?.0
            }
            Expr::Identifier(name) if !self.relations().iter().any(|each| has(each, name)) => {
                let key = Some(names::column_key(name, dialect));
                items
                    .iter()
                    .filter_map(value)
                    .find(|(_, alias)| alias.map(|a| names::column_key(a, dialect)) == key)?
                    .0
            }
            other => other,
        };
        let name = match expr {
            Expr::Identifier(name) => name,
            Expr::CompoundIdentifier(parts) => match parts.as_slice() {
                [.., table, name] if relation.key == Some(names::table_key(table, dialect)) => name,
                _ => return None,
            },
            _ => return None,
        };
        has(relation, name).then(|| names::column_key(name, dialect))
    }
}

fn modifiers(modifiers: Option<&SelectModifiers>) -> Result<Sql> {
    let Some(modifiers) = modifiers else { return Ok(Sql::default()) };
    let SelectModifiers {
        high_priority,
        straight_join,
        sql_small_result,
        sql_big_result,
        sql_buffer_result,
        sql_no_cache,
        sql_calc_found_rows,
    } = modifiers;
    refuse(*sql_calc_found_rows, "`SQL_CALC_FOUND_ROWS`")?;
    let words = [
        (high_priority, "HIGH_PRIORITY "),
        (straight_join, "STRAIGHT_JOIN "),
        (sql_small_result, "SQL_SMALL_RESULT "),
        (sql_big_result, "SQL_BIG_RESULT "),
        (sql_buffer_result, "SQL_BUFFER_RESULT "),
        (sql_no_cache, "SQL_NO_CACHE "),
    ];
    Ok(Sql::join(words.into_iter().filter_map(|(set, word)| set.then_some(word)), ""))
}
