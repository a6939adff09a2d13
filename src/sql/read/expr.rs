//! Expressions. Each is written back with its tokens in their order and no brackets added or
//! dropped, so it means the same to the database even where sqlparser ranks operators otherwise.

use sqlparser::ast::{
    AccessExpr, Array, BinaryOperator, CaseWhen, CastKind, CeilFloorKind, DataType, DateTimeField,
    Expr, ExtractSyntax, InTarget, Interval, MemberOf, Subscript, TypedString, UnaryOperator,
};

use crate::Error;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::rewriter::{Result, Rewriter, deeper, refuse};
use crate::sql::syntax::literal::literal;
use crate::sql::syntax::types::{data_type, keywords};
use crate::sql::syntax::{functions, names};

/// MySQL's ways of naming a string's character set.
const INTRODUCERS: [&str; 6] = ["_ascii", "_binary", "_latin1", "_utf8", "_utf8mb3", "_utf8mb4"];

fn not(negated: bool) -> &'static str {
    if negated { " NOT" } else { "" }
}

impl Rewriter<'_> {
    pub fn expr(&mut self, expr: &Expr) -> Result<Sql> {
        deeper(|| match expr {
            Expr::Identifier(name) => self.column(&[name]),
            Expr::CompoundIdentifier(parts) => self.column(&parts.iter().collect::<Vec<_>>()),
            Expr::Value(value) => literal(&value.value, self.dialect),
            Expr::Nested(inner) => Ok(sql!["(", self.expr(inner)?, ")"]),
            Expr::BinaryOp { left, op, right } => {
                Ok(sql![self.expr(left)?, " ", self.operator(op)?, " ", self.expr(right)?])
            }
            Expr::Function(function) => self.call(function),
            other => self.predicate(other),
        })
    }

    pub fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Sql> {
        self.list(exprs, Self::expr)
    }

    /// `keyword` and the expression, if there is one.
    pub fn after(&mut self, keyword: &str, expr: Option<&Expr>) -> Result<Sql> {
        expr.map_or_else(|| Ok(Sql::default()), |expr| Ok(sql![keyword, self.expr(expr)?]))
    }

    fn predicate(&mut self, expr: &Expr) -> Result<Sql> {
        Ok(match expr {
            Expr::IsNull(inner) => sql![self.expr(inner)?, " IS NULL"],
            Expr::IsNotNull(inner) => sql![self.expr(inner)?, " IS NOT NULL"],
            Expr::IsTrue(inner) => sql![self.expr(inner)?, " IS TRUE"],
            Expr::IsNotTrue(inner) => sql![self.expr(inner)?, " IS NOT TRUE"],
            Expr::IsFalse(inner) => sql![self.expr(inner)?, " IS FALSE"],
            Expr::IsNotFalse(inner) => sql![self.expr(inner)?, " IS NOT FALSE"],
            Expr::IsUnknown(inner) => sql![self.expr(inner)?, " IS UNKNOWN"],
            Expr::IsNotUnknown(inner) => sql![self.expr(inner)?, " IS NOT UNKNOWN"],
            Expr::IsDistinctFrom(left, right) => {
                sql![self.expr(left)?, " IS DISTINCT FROM ", self.expr(right)?]
            }
            Expr::IsNotDistinctFrom(left, right) => {
                sql![self.expr(left)?, " IS NOT DISTINCT FROM ", self.expr(right)?]
            }
            Expr::In { expr, target, negated, global: false } => {
                self.seen.row_in_subquery |=
                    matches!(**expr, Expr::Tuple(_)) && !matches!(target, InTarget::List(_));
                sql![self.expr(expr)?, not(*negated), " IN (", self.in_target(target)?, ")"]
            }
            Expr::Between { expr, negated, low, high } => {
                sql![
                    self.expr(expr)?,
                    not(*negated),
                    " BETWEEN ",
                    self.expr(low)?,
                    " AND ",
                    self.expr(high)?
                ]
            }
            Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                self.like(expr, *negated, " LIKE ", pattern, escape_char.as_deref())?
            }
            Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                self.like(expr, *negated, " ILIKE ", pattern, escape_char.as_deref())?
            }
            Expr::SimilarTo { negated, expr, pattern, escape_char } => {
                self.like(expr, *negated, " SIMILAR TO ", pattern, escape_char.as_deref())?
            }
            Expr::RLike { negated, expr, pattern, regexp } => self.like(
                expr,
                *negated,
                if *regexp { " REGEXP " } else { " RLIKE " },
                pattern,
                None,
            )?,
            Expr::AnyOp { left, compare_op, right, is_some: _ } => {
                self.quantified(left, compare_op, " ANY", right)?
            }
            Expr::AllOp { left, compare_op, right } => {
                self.quantified(left, compare_op, " ALL", right)?
            }
            Expr::Exists { subquery, negated } => {
                sql![negated.then_some("NOT "), "EXISTS (", self.subquery(subquery)?, ")"]
            }
            Expr::MemberOf(MemberOf { value, array }) => {
                sql![self.expr(value)?, " MEMBER OF (", self.expr(array)?, ")"]
            }
            Expr::MatchAgainst { columns, match_value, opt_search_modifier } => sql![
                "MATCH (",
                self.list(columns, |this, column| this.column(&names::parts(column)?))?,
                ") AGAINST (",
                literal(&match_value.value, self.dialect)?,
                opt_search_modifier.as_ref().map(|modifier| format!(" {modifier}")),
                ")",
            ],
            other => return self.value(other),
        })
    }

    fn value(&mut self, expr: &Expr) -> Result<Sql> {
        let dialect = self.dialect;
        let postgres = dialect == Dialect::Postgres;
        Ok(match expr {
            Expr::Subquery(query) => sql!["(", self.subquery(query)?, ")"],
            Expr::Tuple(items) => sql!["(", self.exprs(items)?, ")"],
            Expr::UnaryOp { op, expr } => self.unary(*op, expr)?,
            Expr::Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                let mut sql = sql!["CASE", self.after(" ", operand.as_deref())?];
                for CaseWhen { condition, result } in conditions {
                    sql.push(sql![" WHEN ", self.expr(condition)?, " THEN ", self.expr(result)?]);
                }
                sql![sql, self.after(" ELSE ", else_result.as_deref())?, " END"]
            }
            Expr::Cast { kind, expr, data_type: ty, format: None } => match (kind, ty) {
                (CastKind::Cast, DataType::Binary(None)) if dialect.is_mysql() => {
                    sql!["BINARY ", self.expr(expr)?]
                }
                (CastKind::Cast, _) => {
                    sql!["CAST(", self.expr(expr)?, " AS ", data_type(ty, dialect)?, ")"]
                }
                (CastKind::DoubleColon, _) if postgres => {
                    sql![self.expr(expr)?, "::", data_type(ty, dialect)?]
                }
                _ => return Err(Error::unsupported("this form of cast")),
            },
            // Where these three are not literals, the database reads a column and an alias.
            Expr::TypedString(TypedString { data_type: ty, value, uses_odbc_syntax: false })
                if postgres
                    || (dialect.is_mysql()
                        && matches!(
                            ty,
                            DataType::Date | DataType::Time(..) | DataType::Timestamp(..)
                        )) =>
            {
                sql![data_type(ty, dialect)?, " ", literal(&value.value, dialect)?]
            }
            Expr::Prefixed { prefix, value }
                if dialect.is_mysql()
                    && matches!(**value, Expr::Value(_))
                    && INTRODUCERS.contains(&prefix.value.to_lowercase().as_str()) =>
            {
                sql![keywords(prefix)?, " ", self.expr(value)?]
            }
            Expr::Collate { expr, collation } => {
                sql![
                    self.expr(expr)?,
                    " COLLATE ",
                    names::dotted(names::parts(collation)?, dialect)?
                ]
            }
            Expr::AtTimeZone { timestamp, time_zone } => {
                sql![self.expr(timestamp)?, " AT TIME ZONE ", self.expr(time_zone)?]
            }
            Expr::Interval(interval) if dialect != Dialect::Sqlite => self.interval(interval)?,
            Expr::Array(Array { elem, named }) if postgres => {
                sql![named.then_some("ARRAY"), "[", self.exprs(elem)?, "]"]
            }
            Expr::CompoundFieldAccess { root, access_chain } if postgres => {
                self.subscripted(root, access_chain)?
            }
            Expr::GroupingSets(sets) => self.grouping("GROUPING SETS", sets)?,
            Expr::Cube(sets) => self.grouping("CUBE", sets)?,
            Expr::Rollup(sets) => self.grouping("ROLLUP", sets)?,
            Expr::QualifiedWildcard(name, _) => self.qualified_wildcard(&names::parts(name)?)?,
            other => return self.special_call(other),
        })
    }

    /// The functions that SQL gives a syntax of their own.
    fn special_call(&mut self, expr: &Expr) -> Result<Sql> {
        const WHOLE: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let dialect = self.dialect;
        let (name, arguments) = match expr {
            Expr::Ceil { expr, field } if *field == WHOLE => ("CEIL", self.expr(expr)?),
            Expr::Floor { expr, field } if *field == WHOLE => ("FLOOR", self.expr(expr)?),
            Expr::Extract { field, syntax: ExtractSyntax::From, expr } => (
                "EXTRACT",
                sql![keywords(field.to_string().trim_matches('\''))?, " FROM ", self.expr(expr)?],
            ),
            Expr::Position { expr, r#in } => {
                ("POSITION", sql![self.expr(expr)?, " IN ", self.expr(r#in)?])
            }
            Expr::Substring { expr, substring_from, substring_for, special, shorthand } => {
                let (from, length) = if *special { (", ", ", ") } else { (" FROM ", " FOR ") };
                let arguments = sql![
                    self.expr(expr)?,
                    self.after(from, substring_from.as_deref())?,
                    self.after(length, substring_for.as_deref())?,
                ];
                (if *shorthand { "SUBSTR" } else { "SUBSTRING" }, arguments)
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let mut sql = sql![trim_where.as_ref().map(|side| format!("{side} "))];
                if let Some(what) = trim_what {
                    sql.push(sql![self.expr(what)?, " FROM "]);
                }
                sql.push(
                    self.exprs(std::iter::once(&**expr).chain(trim_characters.iter().flatten()))?,
                );
                ("TRIM", sql)
            }
            Expr::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                let placed =
                    sql![self.expr(expr)?, " PLACING ", self.expr(overlay_what)?, " FROM "];
                (
                    "OVERLAY",
                    sql![
                        placed,
                        self.expr(overlay_from)?,
                        self.after(" FOR ", overlay_for.as_deref())?
                    ],
                )
            }
            Expr::Convert {
                is_try: false,
                expr,
                data_type: ty,
                charset,
                target_before_value: false,
                styles,
            } if dialect.is_mysql() && styles.is_empty() => {
                let to = match (ty, charset.as_ref().map(keywords).transpose()?) {
                    (Some(ty), None) => format!(", {}", data_type(ty, dialect)?),
                    (Some(ty), Some(charset)) => {
                        format!(", {} CHARACTER SET {charset}", data_type(ty, dialect)?)
                    }
                    (None, charset) => format!(" USING {}", charset.unwrap_or_default()),
                };
                ("CONVERT", sql![self.expr(expr)?, to])
            }
            other => return Err(Error::unsupported(describe(other))),
        };
        Ok(sql![name, "(", arguments, ")"])
    }

    fn operator(&self, op: &BinaryOperator) -> Result<String> {
        let known = match op {
            BinaryOperator::Custom(symbol) => functions::is_pure_operator(symbol, self.dialect),
            BinaryOperator::PGCustomBinaryOperator(_) | BinaryOperator::Assignment => false,
            // These would be a comment or a placeholder anywhere else.
            _ => self.dialect == Dialect::Postgres || !op.to_string().contains(['#', '?', '@']),
        };
        if known {
            Ok(op.to_string())
        } else {
            Err(Error::unsupported(format!("the operator `{op}`")))
        }
    }

    fn unary(&mut self, op: UnaryOperator, operand: &Expr) -> Result<Sql> {
        use UnaryOperator::{
            BangNot, BitwiseNot, Minus, Not, PGAbs, PGCubeRoot, PGSquareRoot, Plus,
        };
        let known = matches!(op, Not | Plus | Minus | BitwiseNot | BangNot)
            || (self.dialect == Dialect::Postgres
                && matches!(op, PGAbs | PGSquareRoot | PGCubeRoot));
        if !known {
            return Err(Error::unsupported(format!("the operator `{op}`")));
        }
        let operand = self.expr(operand)?;
        // Two minus signs together would start a comment.
        let space = (op == Not || operand.starts_with_symbol()).then_some(" ");
        Ok(sql![op.to_string(), space, operand])
    }

    fn in_target(&mut self, target: &InTarget) -> Result<Sql> {
        match target {
            InTarget::List(items) => self.exprs(items),
            InTarget::Subquery(query) => self.subquery(query),
            // SQLite's `x IN doc` reads the table.
            InTarget::Table { name, args: None } => Ok(self.whole_table(&names::parts(name)?)?.sql),
            InTarget::Table { args: Some(_), .. } | InTarget::Unnest(_) => {
                Err(Error::unsupported("a function straight after `IN`"))
            }
        }
    }

    fn like(
        &mut self,
        text: &Expr,
        negated: bool,
        keyword: &str,
        pattern: &Expr,
        escape: Option<&Expr>,
    ) -> Result<Sql> {
        Ok(sql![
            self.expr(text)?,
            not(negated),
            keyword,
            self.expr(pattern)?,
            self.after(" ESCAPE ", escape)?
        ])
    }

    fn quantified(
        &mut self,
        left: &Expr,
        op: &BinaryOperator,
        quantifier: &str,
        right: &Expr,
    ) -> Result<Sql> {
        let left = sql![self.expr(left)?, " ", self.operator(op)?, quantifier];
        Ok(match right {
            Expr::Subquery(query) => sql![left, " (", self.subquery(query)?, ")"],
            other => sql![left, " (", self.expr(other)?, ")"],
        })
    }

    fn interval(&mut self, interval: &Interval) -> Result<Sql> {
        let Interval {
            value,
            leading_field,
            leading_precision,
            last_field,
            fractional_seconds_precision,
        } = interval;
        refuse(
            leading_precision.or(*fractional_seconds_precision).is_some(),
            "an interval with a precision",
        )?;
        let mut sql = sql!["INTERVAL ", self.expr(value)?];
        for (joint, field) in [(" ", leading_field), (" TO ", last_field)] {
            if let Some(field) = field {
                sql.push(sql![joint, keywords(field)?]);
            }
        }
        Ok(sql)
    }

    /// `t.tags[1]`. A dot after anything but a name can call a function, and is refused.
    fn subscripted(&mut self, root: &Expr, chain: &[AccessExpr]) -> Result<Sql> {
        let mut chain = chain.iter().peekable();
        let mut sql = match root {
            Expr::Identifier(first) => {
                let mut parts = vec![first];
                while let Some(AccessExpr::Dot(Expr::Identifier(part))) = chain.peek() {
                    parts.push(part);
                    chain.next();
                }
                let stand_ins = self.seen.stand_ins;
                let column = self.column(&parts)?;
                if self.seen.stand_ins > stand_ins { sql!["(", column, ")"] } else { column }
            }
            other => self.expr(other)?,
        };
        for access in chain {
            sql.push(match access {
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    sql!["[", self.expr(index)?, "]"]
                }
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => {
                    sql![
                        "[",
                        self.after("", lower_bound.as_ref())?,
                        ":",
                        self.after("", upper_bound.as_ref())?,
                        "]"
                    ]
                }
                _ => return Err(Error::unsupported("selecting a field of a composite value")),
            });
        }
        Ok(sql)
    }

    fn grouping(&mut self, keyword: &str, sets: &[Vec<Expr>]) -> Result<Sql> {
        Ok(sql![
            keyword,
            " (",
            self.list(sets, |this, set| Ok(sql!["(", this.exprs(set)?, ")"]))?,
            ")"
        ])
    }
}

/// Names a kind of expression without showing what is in it.
fn describe(expr: &Expr) -> &'static str {
    match expr {
        Expr::Array(_) => "an array on this database",
        Expr::CompoundFieldAccess { .. } | Expr::JsonAccess { .. } => {
            "selecting a field of a composite value"
        }
        Expr::IsJson { .. } => "`IS JSON`",
        Expr::IsNormalized { .. } => "`IS NORMALIZED`",
        Expr::Like { .. } | Expr::ILike { .. } => "`LIKE ANY`",
        Expr::Convert { .. } => "this form of `CONVERT`",
        Expr::TypedString(_) | Expr::Prefixed { .. } => "a name straight before a string",
        Expr::Wildcard(_) => "`*` as a value",
        _ => "an expression from another SQL dialect",
    }
}
