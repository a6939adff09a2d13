//! Function calls, with their windows and orderings.

use sqlparser::ast::{
    self, CeilFloorKind, DateTimeField, ExtractSyntax, Function, FunctionArg, FunctionArgExpr,
    FunctionArgOperator, FunctionArgumentClause, FunctionArgumentList, FunctionArguments,
    ObjectName, OrderByExpr, WindowFrame, WindowFrameBound, WindowSpec, WindowType,
};

use super::Lowering;
use crate::Error;
use crate::schema::Origin;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Syntax;
use crate::sql::syntax::literal::literal;
use crate::sql::syntax::tree::Aggregate;
use crate::sql::syntax::types::{data_type, keywords};
use crate::sql::syntax::{Expr, Ident, Part, Piece, Within, ident, verbatim};

pub(super) struct Callee {
    /// As it is sent.
    pub text: String,
    pub namespace: Option<String>,
    pub name: String,
    /// It is not merely allowed.
    pub pure: bool,
}

impl Lowering<'_> {
    pub(super) fn call(&mut self, function: &Function) -> Result<Expr> {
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
        let Callee { text: name, name: key, pure, .. } = self.callee(name)?;
        // An application's function has none of the ways of a built-in one of its name.
        let key = if pure { key } else { String::new() };
        let mut text = Expr { volatile: !self.dialect.words.is_repeatable(&key), ..expr![name] };
        self.holds.extreme |= ["min", "max"].contains(&key.as_str());
        text.has_tuple = key == "row";
        self.holds.last_argument |= key == "last_value" && over.is_none();
        self.holds.window |= over.is_some();
        let aggregates = over.is_none() && self.dialect.words.is_aggregate(&key);
        let within = if aggregates { Within::Aggregate } else { self.within };
        let first = self.names.len();
        match args {
            FunctionArguments::None => {}
            FunctionArguments::Subquery(query) => text.push(expr!["(", self.subquery(query)?, ")"]),
            FunctionArguments::List(list)
                if key == "values" && self.dialect.parses(Syntax::OnDuplicateKey) =>
            {
                // The value that the insert proposed, which is the caller's own and not the row's.
                let column = match list.args.as_slice() {
                    [FunctionArg::Unnamed(FunctionArgExpr::Expr(only))] => last_name(only),
                    _ => None,
                };
                let column = column.ok_or_else(|| {
                    Error::unsupported("`VALUES()` of anything but a column's name")
                })?;
                let column = Part::Proposed(Ident::new(column, self.dialect)?);
                text.push(expr!["(", Piece::Name(self.name(Vec::new(), column)), ")"]);
            }
            FunctionArguments::List(list) => {
                let list = self.inside(within, |this| this.argument_list(&key, list))?;
                text.push(expr!["(", list, ")"]);
            }
        }
        if aggregates {
            text.aggregates = true;
            let direct = text.direct_names().collect();
            self.aggregates.push(Aggregate { direct, all: first..self.names.len() });
        }
        if !within_group.is_empty() {
            text.push(expr![" WITHIN GROUP (ORDER BY ", self.sort_keys(within_group)?, ")"]);
        }
        if let Some(filter) = filter {
            text.push(expr![" FILTER (WHERE ", self.expr(filter)?, ")"]);
        }
        text.push(null_treatment.map(|treatment| format!(" {treatment}")));
        match over {
            None => {}
            Some(WindowType::NamedWindow(name)) => {
                text.push(expr![" OVER ", Ident::new(name, self.dialect)?.text])
            }
            Some(WindowType::WindowSpec(window)) => {
                text.push(expr![" OVER (", self.window(window)?, ")"])
            }
        }
        Ok(text)
    }

    /// The function, if it is pure or allowed.
    pub(super) fn callee(&mut self, name: &ObjectName) -> Result<Callee> {
        let (dialect, routines) = (self.dialect, &self.server.routines);
        let parts = ident::parts(name)?;
        if let [word] = parts.as_slice()
            && let Some(word) = verbatim::text(&word.value)
        {
            return Ok(Callee {
                text: word.into(),
                name: word.to_lowercase(),
                namespace: None,
                pure: true,
            });
        }
        let spelt = |part: &&ast::Ident| match part.quote_style {
            Some(_) if dialect.parses(Syntax::FoldedNames) => ident::meaning(part, dialect),
            _ => ident::meaning(part, dialect).to_lowercase(),
        };
        let mut path: Vec<_> = parts.iter().map(spelt).collect();
        let (key, name) = (path.join("."), path.pop().unwrap_or_default());
        let namespace = (!path.is_empty()).then(|| path.join("."));
        // In quotes, a word of the grammar is taken for the name of an application's function.
        let quoted = parts.iter().any(|part| part.quote_style.is_some());
        let listed =
            || routines.named(namespace.as_deref(), &name).any(|it| it.origin == Origin::Known);
        let pure =
            (!quoted || listed()) && dialect.words.is_pure(routines, namespace.as_deref(), &name);
        self.calls_application |= !pure;
        self.holds.calls_application |= !pure;
        let own =
            routines.named(namespace.as_deref(), &name).any(|it| it.origin == Origin::Application);
        let describes = || {
            dialect.words.catalogs.has_function(&name)
                && !own
                && (listed() || !routines.complete && namespace.is_none())
        };
        if pure || self.allowed.functions.contains(&key) || self.reads_catalogs && describes() {
            return Ok(Callee { text: ident::dotted(parts, dialect)?, name, namespace, pure });
        }
        if describes() {
            return Err(Error::unsupported(format!(
                "the function `{key}` outside `elevate()`: to use it there, allow it with `GuardBuilder::function`"
            )));
        }
        let which = if own { ", which the application has defined" } else { "" };
        Err(Error::unsupported(format!(
            "the function `{key}`{which}: if it reads no table, allow it with `GuardBuilder::function`"
        )))
    }

    fn argument_list(&mut self, function: &str, list: &FunctionArgumentList) -> Result<Expr> {
        let FunctionArgumentList { duplicate_treatment, args, clauses } = list;
        let mut text = expr![
            duplicate_treatment.map(|treatment| format!("{treatment} ")),
            self.arguments(function, args)?
        ];
        for clause in clauses {
            text.push(match clause {
                FunctionArgumentClause::OrderBy(keys) => self.order_by(keys)?,
                FunctionArgumentClause::Limit(count) => expr![" LIMIT ", self.expr(count)?],
                FunctionArgumentClause::Separator(text) => {
                    expr![" SEPARATOR ", literal(&text.value, self.dialect)?]
                }
                _ => return Err(Error::unsupported("this clause among a function's arguments")),
            });
        }
        Ok(text)
    }

    pub(super) fn arguments(&mut self, function: &str, arguments: &[FunctionArg]) -> Result<Expr> {
        self.list(arguments.iter().enumerate(), |this, (position, argument)| {
            let (name, value) = match argument {
                FunctionArg::Unnamed(value) => (None, value),
                FunctionArg::Named { name, arg, operator }
                | FunctionArg::ExprNamed { name: ast::Expr::Identifier(name), arg, operator }
                    if this.dialect.parses(Syntax::NamedArguments)
                        && matches!(
                            operator,
                            FunctionArgOperator::RightArrow | FunctionArgOperator::Assignment
                        ) =>
                {
                    (Some(Ident::new(name, this.dialect)?.text + " => "), arg)
                }
                _ => return Err(Error::unsupported("this form of named argument")),
            };
            let value = match value {
                FunctionArgExpr::Expr(ast::Expr::Identifier(word))
                    if word.quote_style.is_none()
                        && this.dialect.words.takes_keyword(function, position) =>
                {
                    expr![keywords(word)?]
                }
                FunctionArgExpr::Expr(expr) => this.expr(expr)?,
                FunctionArgExpr::Wildcard => expr!["*"],
                FunctionArgExpr::QualifiedWildcard(name) => {
                    this.wildcard(name, if function == "row" { Part::Columns } else { Part::Row })?
                }
                FunctionArgExpr::WildcardWithOptions(_) => {
                    return Err(Error::unsupported("options on `*`"));
                }
            };
            Ok(expr![name, value])
        })
    }

    /// The inside of a window's brackets.
    pub(super) fn window(&mut self, window: &WindowSpec) -> Result<Expr> {
        let WindowSpec { window_name, partition_by, order_by, window_frame } = window;
        let mut text = expr![
            window_name
                .as_ref()
                .map(|name| Ident::new(name, self.dialect))
                .transpose()?
                .map(|name| name.text)
        ];
        text.push(self.inside(Within::Window, |this| {
            let keyword = (!partition_by.is_empty()).then_some(" PARTITION BY ");
            Ok(expr![keyword, this.exprs(partition_by)?, this.order_by(order_by)?])
        })?);
        if let Some(WindowFrame { units, start_bound, end_bound }) = window_frame {
            let start = self.frame_bound(start_bound)?;
            text.push(match end_bound {
                Some(end) => {
                    expr![format!(" {units} BETWEEN "), start, " AND ", self.frame_bound(end)?]
                }
                None => expr![format!(" {units} "), start],
            });
        }
        Ok(text)
    }

    fn frame_bound(&mut self, bound: &WindowFrameBound) -> Result<Expr> {
        let (distance, side) = match bound {
            WindowFrameBound::CurrentRow => return Ok(expr!["CURRENT ROW"]),
            WindowFrameBound::Preceding(distance) => (distance, " PRECEDING"),
            WindowFrameBound::Following(distance) => (distance, " FOLLOWING"),
        };
        Ok(match distance {
            Some(distance) => expr![self.expr(distance)?, side],
            None => expr!["UNBOUNDED", side],
        })
    }

    /// ` ORDER BY ...`, or nothing for no keys.
    fn order_by(&mut self, keys: &[OrderByExpr]) -> Result<Expr> {
        Ok(expr![(!keys.is_empty()).then_some(" ORDER BY "), self.sort_keys(keys)?])
    }

    fn sort_keys(&mut self, keys: &[OrderByExpr]) -> Result<Expr> {
        Ok(Expr::list(self.order(keys)?.into_iter().map(|key| expr![key.expr, key.options])))
    }

    /// The functions that SQL gives a syntax of their own.
    pub(super) fn special_call(&mut self, expr: &ast::Expr) -> Result<Expr> {
        const WHOLE: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let dialect = self.dialect;
        let (name, arguments) = match expr {
            ast::Expr::Ceil { expr, field } if *field == WHOLE => ("CEIL", self.expr(expr)?),
            ast::Expr::Floor { expr, field } if *field == WHOLE => ("FLOOR", self.expr(expr)?),
            ast::Expr::Extract { field, syntax: ExtractSyntax::From, expr } => (
                "EXTRACT",
                expr![keywords(field.to_string().trim_matches('\''))?, " FROM ", self.expr(expr)?],
            ),
            ast::Expr::Position { expr, r#in } => {
                ("POSITION", expr![self.expr(expr)?, " IN ", self.expr(r#in)?])
            }
            ast::Expr::Substring { expr, substring_from, substring_for, special, shorthand } => {
                let (from, length) = if *special { (", ", ", ") } else { (" FROM ", " FOR ") };
                let arguments = expr![
                    self.expr(expr)?,
                    self.after(from, substring_from.as_deref())?,
                    self.after(length, substring_for.as_deref())?,
                ];
                (if *shorthand { "SUBSTR" } else { "SUBSTRING" }, arguments)
            }
            ast::Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let mut text = expr![trim_where.as_ref().map(|side| format!("{side} "))];
                if let Some(what) = trim_what {
                    text.push(expr![self.expr(what)?, " FROM "]);
                }
                text.push(
                    self.exprs(std::iter::once(&**expr).chain(trim_characters.iter().flatten()))?,
                );
                ("TRIM", text)
            }
            ast::Expr::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                let placed =
                    expr![self.expr(expr)?, " PLACING ", self.expr(overlay_what)?, " FROM "];
                (
                    "OVERLAY",
                    expr![
                        placed,
                        self.expr(overlay_from)?,
                        self.after(" FOR ", overlay_for.as_deref())?
                    ],
                )
            }
            ast::Expr::Convert {
                is_try: false,
                expr,
                data_type: ty,
                charset,
                target_before_value: false,
                styles,
            } if dialect.parses(Syntax::CharacterSets) && styles.is_empty() => {
                let to = match (ty, charset.as_ref().map(keywords).transpose()?) {
                    (Some(ty), None) => format!(", {}", data_type(ty, dialect)?),
                    (Some(ty), Some(charset)) => {
                        format!(", {} CHARACTER SET {charset}", data_type(ty, dialect)?)
                    }
                    (None, charset) => format!(" USING {}", charset.unwrap_or_default()),
                };
                ("CONVERT", expr![self.expr(expr)?, to])
            }
            other => return Err(Error::unsupported(describe(other))),
        };
        // These can be ordinary calls too, of which the application may have its own.
        if ["CEIL", "FLOOR", "OVERLAY", "SUBSTR", "SUBSTRING"].contains(&name) {
            self.callee(&ObjectName::from(ast::Ident::new(name)))?;
        }
        Ok(expr![name, "(", arguments, ")"])
    }
}

/// Names a kind of expression without showing what is in it.
fn describe(expr: &ast::Expr) -> &'static str {
    match expr {
        ast::Expr::Array(_) => "an array on this database",
        ast::Expr::CompoundFieldAccess { .. } | ast::Expr::JsonAccess { .. } => {
            "selecting a field of a composite value"
        }
        ast::Expr::Convert { .. } => "this form of `CONVERT`",
        ast::Expr::TypedString(_) | ast::Expr::Prefixed { .. } => "a name straight before a string",
        ast::Expr::Wildcard(_) => "`*` as a value",
        _ => "an expression from another SQL dialect",
    }
}

fn last_name(expr: &ast::Expr) -> Option<&ast::Ident> {
    match expr {
        ast::Expr::Identifier(name) => Some(name),
        ast::Expr::CompoundIdentifier(parts) => parts.last(),
        _ => None,
    }
}
