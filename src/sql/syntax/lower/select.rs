//! One `SELECT`, from its list to its windows.

use sqlparser::ast::{
    self, GroupByExpr, GroupByWithModifier, NamedWindowDefinition, NamedWindowExpr, SelectFlavor,
    SelectItem, SelectItemQualifiedWildcardKind, SelectModifiers, WildcardAdditionalOptions,
};

use super::Lowering;
use crate::Error;
use crate::sql::common::{Result, deeper, refuse};
use crate::sql::dialect::Behaviour;
use crate::sql::syntax::items::Opening;
use crate::sql::syntax::{
    Body, Distinct, Expr, Factor, Ident, Item, Joined, Label, Limit, List, Part, Query, Select,
    Source, Within, ident,
};

impl Lowering<'_> {
    pub(super) fn select(&mut self, select: &ast::Select) -> Result<Select> {
        let ast::Select {
            select_token,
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
            GroupByExpr::Expressions(groups, modifiers) if modifiers.is_empty() => (groups, false),
            GroupByExpr::Expressions(groups, modifiers)
                if *modifiers == [GroupByWithModifier::Rollup] =>
            {
                (groups, true)
            }
            _ => return Err(Error::unsupported("this form of `GROUP BY`")),
        };

        Ok(Select {
            from: self.from(from)?,
            distinct: match distinct {
                None | Some(ast::Distinct::All) => Distinct::No,
                Some(ast::Distinct::Distinct) => Distinct::Rows,
                Some(ast::Distinct::On(keys)) => Distinct::On(self.values(keys)?),
            },
            modifiers: modifiers(select_modifiers.as_ref())?,
            list: self.items(projection, Opening::Select(select_token.0.span.start))?,
            filter: self.filter(selection.as_ref())?,
            groups: self.group_keys(groups)?,
            rollup,
            having: self.optional(having.as_ref())?,
            windows: named_window.iter().map(|it| self.named_window(it)).collect::<Result<_>>()?,
        })
    }

    /// `SELECT * FROM name`, for the shorthands `TABLE name` and `x IN name`.
    pub(super) fn whole_table(&mut self, parts: &[&ast::Ident]) -> Result<Query> {
        self.holds.subquery = true;
        let source = Source::Named(self.bare_name(parts)?);
        let first = Factor { id: self.relation_id(), source, alias: None };
        let select = Select {
            distinct: Distinct::No,
            modifiers: String::new(),
            list: self.all_columns(),
            from: vec![Joined { first, joins: Vec::new() }],
            filter: None,
            groups: Vec::new(),
            rollup: false,
            having: None,
            windows: Vec::new(),
        };
        let body = Body::Select(Box::new(select));
        Ok(Query {
            with: None,
            body,
            order: Vec::new(),
            limit: Limit::default(),
            locks: Vec::new(),
        })
    }

    pub(super) fn all_columns(&mut self) -> List {
        List {
            id: self.list_id(),
            items: vec![Item::Columns(self.name(Vec::new(), Part::Columns))],
        }
    }

    pub(super) fn items(&mut self, items: &[SelectItem], opening: Opening) -> Result<List> {
        let texts = self.texts;
        let items = items
            .iter()
            .enumerate()
            .map(|(position, item)| self.item(item, || texts.get(opening, position, items.len())));
        let items = items.collect::<Result<_>>()?;
        Ok(List { id: self.list_id(), items })
    }

    fn item<'t>(&mut self, item: &SelectItem, text: impl Fn() -> Option<&'t str>) -> Result<Item> {
        let plain =
            |options: &WildcardAdditionalOptions| *options == WildcardAdditionalOptions::default();
        Ok(match item {
            SelectItem::UnnamedExpr(item) => match self.unwrapped(item) {
                // In brackets it is still each of the columns.
                ast::Expr::QualifiedWildcard(name, _) => self.columns_of(name)?,
                _ => {
                    let expr = self.value(item)?;
                    let label = self.label(item, &expr, text);
                    Item::Value(expr, label)
                }
            },
            SelectItem::ExprWithAlias { expr, alias } => {
                let spread = matches!(self.unwrapped(expr), ast::Expr::QualifiedWildcard(..));
                refuse(spread, "an alias on `*`")?;
                Item::Value(self.value(expr)?, Label::Alias(Ident::new(alias, self.dialect)?))
            }
            SelectItem::Wildcard(options) if plain(options) => {
                Item::Columns(self.name(Vec::new(), Part::Columns))
            }
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) if plain(options) => self.columns_of(name)?,
            _ => return Err(Error::unsupported("this form of select item")),
        })
    }

    fn columns_of(&mut self, name: &ast::ObjectName) -> Result<Item> {
        let qualifier = ident::path(ident::parts(name)?, self.dialect)?;
        Ok(Item::Columns(self.name(qualifier, Part::Columns)))
    }

    /// To PostgreSQL, `GROUP BY (a, b)` is `GROUP BY a, b`.
    fn group_keys(&mut self, keys: &[ast::Expr]) -> Result<Vec<Expr>> {
        let mut all = Vec::new();
        for key in keys {
            match key {
                ast::Expr::Tuple(keys)
                    if self.dialect.has(Behaviour::GroupsByKeyOfTablesOnly) && !keys.is_empty() =>
                {
                    all.extend(deeper(|| self.group_keys(keys))?);
                }
                _ => all.push(self.group_key(key)?),
            }
        }
        Ok(all)
    }

    pub(super) fn group_key(&mut self, key: &ast::Expr) -> Result<Expr> {
        match self.unwrapped(key) {
            ast::Expr::Identifier(_) => self.inside(Within::GroupKey, |this| this.value(key)),
            ast::Expr::Tuple(keys) => Ok(expr!["(", self.list(keys, Self::group_key)?, ")"]),
            _ => self.value(key),
        }
    }

    fn named_window(
        &mut self,
        NamedWindowDefinition(name, window): &NamedWindowDefinition,
    ) -> Result<Expr> {
        let window = match window {
            NamedWindowExpr::NamedWindow(other) => expr![Ident::new(other, self.dialect)?.text],
            NamedWindowExpr::WindowSpec(window) => self.window(window)?,
        };
        Ok(expr![Ident::new(name, self.dialect)?.text, " AS (", window, ")"])
    }
}

fn modifiers(modifiers: Option<&SelectModifiers>) -> Result<String> {
    let Some(modifiers) = modifiers else { return Ok(String::new()) };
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
    Ok(words.into_iter().filter_map(|(set, word)| set.then_some(word)).collect())
}
