//! Function calls, with their windows and orderings.

use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgOperator, FunctionArgumentClause,
    FunctionArgumentList, FunctionArguments, Ident, ObjectName, OrderByExpr, OrderByOptions,
    OrderBySort, WindowFrame, WindowFrameBound, WindowSpec, WindowType,
};

use crate::Error;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::literal::literal;
use crate::sql::syntax::{functions, names};

impl Rewriter<'_> {
    pub(super) fn call(&mut self, function: &Function) -> Result<Sql> {
        let Function {
            name,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = function;
        refuse(
            *uses_odbc_syntax || *parameters != FunctionArguments::None,
            "this form of function call",
        )?;
        let (mut sql, key) = self.function_name(name, functions::is_pure)?;
        self.seen.unstable_calls += usize::from(!functions::is_repeatable(&key));
        self.seen.hazards.extreme |= ["min", "max"].contains(&key.as_str());
        self.seen.hazards.window |= over.is_some();
        match args {
            FunctionArguments::None => {}
            FunctionArguments::Subquery(query) => sql.push(sql!["(", self.subquery(query)?, ")"]),
            FunctionArguments::List(list) if key == "values" && self.dialect.is_mysql() => {
                // The value that the insert proposed, which is the caller's own and not the row's.
                let [FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Identifier(column)))] =
                    list.args.as_slice()
                else {
                    return Err(Error::unsupported("`VALUES()` of anything but a column's name"));
                };
                sql.push(sql!["(", names::written(column, self.dialect)?, ")"]);
            }
            FunctionArguments::List(list) => sql.push(sql!["(", self.argument_list(list)?, ")"]),
        }
        if !within_group.is_empty() {
            sql.push(sql![
                " WITHIN GROUP (ORDER BY ",
                self.list(within_group, Self::sort_key)?,
                ")"
            ]);
        }
        if let Some(filter) = filter {
            sql.push(sql![" FILTER (WHERE ", self.expr(filter)?, ")"]);
        }
        sql.push(null_treatment.map(|treatment| format!(" {treatment}")));
        match over {
            None => {}
            Some(WindowType::NamedWindow(name)) => {
                sql.push(sql![" OVER ", names::written(name, self.dialect)?])
            }
            Some(WindowType::WindowSpec(window)) => {
                sql.push(sql![" OVER (", self.window(window)?, ")"])
            }
        }
        Ok(sql)
    }

    /// The name to write and its lower-case form, if the function is built in or allowed.
    pub(super) fn function_name(
        &self,
        name: &ObjectName,
        built_in: fn(&str, Dialect) -> bool,
    ) -> Result<(Sql, String)> {
        let dialect = self.dialect;
        let parts = names::parts(name)?;
        let spelt = |part: &&Ident| match part.quote_style {
            Some(_) if dialect == Dialect::Postgres => names::meaning(part, dialect),
            _ => names::meaning(part, dialect).to_lowercase(),
        };
        let key = parts.iter().map(spelt).collect::<Vec<_>>().join(".");
        let bare = match dialect {
            Dialect::Postgres => key.strip_prefix("pg_catalog.").unwrap_or(&key),
            _ => &key,
        };
        // In quotes, MySQL takes the name of a built-in for that of a stored function.
        let quoted = parts.iter().any(|part| part.quote_style.is_some());
        if (!quoted && built_in(bare, dialect)) || self.functions.contains(&key) {
            Ok((sql![names::dotted(parts, dialect)?], bare.to_owned()))
        } else {
            Err(Error::unsupported(format!(
                "the function `{key}`: if it reads no table, allow it with `GuardBuilder::function`"
            )))
        }
    }

    fn argument_list(&mut self, list: &FunctionArgumentList) -> Result<Sql> {
        let FunctionArgumentList { duplicate_treatment, args, clauses } = list;
        let mut sql = sql![
            duplicate_treatment.map(|treatment| format!("{treatment} ")),
            self.arguments(args)?
        ];
        for clause in clauses {
            sql.push(match clause {
                FunctionArgumentClause::OrderBy(keys) => self.order_by(keys)?,
                FunctionArgumentClause::Limit(count) => sql![" LIMIT ", self.expr(count)?],
                FunctionArgumentClause::Separator(text) => {
                    sql![" SEPARATOR ", literal(&text.value, self.dialect)?]
                }
                _ => return Err(Error::unsupported("this clause among a function's arguments")),
            });
        }
        Ok(sql)
    }

    pub(super) fn arguments(&mut self, arguments: &[FunctionArg]) -> Result<Sql> {
        self.list(arguments, |this, argument| {
            let (name, value) = match argument {
                FunctionArg::Unnamed(value) => (None, value),
                FunctionArg::Named { name, arg, operator }
                | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, operator }
                    if this.dialect == Dialect::Postgres
                        && matches!(
                            operator,
                            FunctionArgOperator::RightArrow | FunctionArgOperator::Assignment
                        ) =>
                {
                    (Some(names::written(name, this.dialect)? + " => "), arg)
                }
                _ => return Err(Error::unsupported("this form of named argument")),
            };
            let value = match value {
                FunctionArgExpr::Expr(expr) => this.expr(expr)?,
                FunctionArgExpr::Wildcard => sql!["*"],
                FunctionArgExpr::QualifiedWildcard(name) => {
                    this.qualified_wildcard(&names::parts(name)?)?
                }
                FunctionArgExpr::WildcardWithOptions(_) => {
                    return Err(Error::unsupported("options on `*`"));
                }
            };
            Ok(sql![name, value])
        })
    }

    /// The inside of a window's brackets.
    pub(super) fn window(&mut self, window: &WindowSpec) -> Result<Sql> {
        let WindowSpec { window_name, partition_by, order_by, window_frame } = window;
        let mut sql =
            sql![window_name.as_ref().map(|name| names::written(name, self.dialect)).transpose()?];
        if !partition_by.is_empty() {
            sql.push(sql![" PARTITION BY ", self.exprs(partition_by)?]);
        }
        sql.push(self.order_by(order_by)?);
        if let Some(WindowFrame { units, start_bound, end_bound }) = window_frame {
            let start = self.frame_bound(start_bound)?;
            sql.push(match end_bound {
                Some(end) => {
                    sql![format!(" {units} BETWEEN "), start, " AND ", self.frame_bound(end)?]
                }
                None => sql![format!(" {units} "), start],
            });
        }
        Ok(sql)
    }

    fn frame_bound(&mut self, bound: &WindowFrameBound) -> Result<Sql> {
        let (distance, side) = match bound {
            WindowFrameBound::CurrentRow => return Ok(sql!["CURRENT ROW"]),
            WindowFrameBound::Preceding(distance) => (distance, " PRECEDING"),
            WindowFrameBound::Following(distance) => (distance, " FOLLOWING"),
        };
        Ok(match distance {
            Some(distance) => sql![self.expr(distance)?, side],
            None => sql!["UNBOUNDED", side],
        })
    }

    /// ` ORDER BY ...`, or nothing for no keys.
    pub fn order_by(&mut self, keys: &[OrderByExpr]) -> Result<Sql> {
        Ok(sql![(!keys.is_empty()).then_some(" ORDER BY "), self.list(keys, Self::sort_key)?])
    }

    fn sort_key(&mut self, key: &OrderByExpr) -> Result<Sql> {
        let OrderByExpr { expr, options: OrderByOptions { sort, nulls_first }, with_fill } = key;
        refuse(with_fill.is_some(), "`WITH FILL`")?;
        let direction = match sort {
            None => "",
            Some(OrderBySort::Asc) => " ASC",
            Some(OrderBySort::Desc) => " DESC",
            Some(OrderBySort::Using(_)) => return Err(Error::unsupported("`ORDER BY ... USING`")),
        };
        let nulls = nulls_first.map(|first| if first { " NULLS FIRST" } else { " NULLS LAST" });
        Ok(sql![self.expr(expr)?, direction, nulls])
    }
}
