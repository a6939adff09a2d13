//! What the database calls an item that has no alias.

use sqlparser::ast::{self, AccessExpr, TrimWhereField};

use super::Lowering;
use crate::sql::common::deeper;
use crate::sql::dialect::Naming;
use crate::sql::syntax::types::data_type;
use crate::sql::syntax::{Expr, Form, Label, NameId, Piece, ident};

/// How much of a subquery's text names it.
const LONGEST_TEXT: usize = 255;

/// Where a value is named after what it is, how readily it gives that name up to what it is in.
enum Implied {
    Strong(String),
    Weak(String),
    Subquery,
}

impl Lowering<'_> {
    /// `expr` is `item`, lowered, and `written` gives the caller's text of it.
    pub(super) fn label<'t>(
        &self,
        item: &ast::Expr,
        expr: &Expr,
        written: impl Fn() -> Option<&'t str>,
    ) -> Label {
        let name = |id: NameId| Some(self.names.get(id.0)?.ident()?.name.clone());
        if self.dialect.binds(Naming::ItemsNamedByText) {
            let by_value = self.dialect.binds(Naming::ConstantsNamedByValue);
            return match (expr.form, string(self.unwrapped(item))) {
                (Form::Name(id), _) => Label::Implied(name(id).unwrap_or_default()),
                (Form::Collated(id), _) if self.dialect.binds(Naming::CollateKeepsName) => {
                    Label::Text(self.text(written(), expr), name(id))
                }
                (_, Some(value)) if by_value => Label::Implied(value),
                _ if by_value && expr.is_constant() => Label::Implied(self.text(None, expr)),
                _ => Label::Text(self.text(written(), expr), None),
            };
        }
        let subquery = || {
            expr.pieces.iter().find_map(|piece| match piece {
                Piece::Query(query) => query.body.first_list(),
                _ => None,
            })
        };
        match self.implied(item) {
            Some(Implied::Strong(name) | Implied::Weak(name)) => Some(Label::Implied(name)),
            Some(Implied::Subquery) => subquery().map(Label::Subquery),
            None => None,
        }
        .unwrap_or_else(|| Label::Implied("?column?".to_owned()))
    }

    /// Without the caller's text, it is named by what is sent if that has no names in it.
    fn text(&self, written: Option<&str>, expr: &Expr) -> String {
        let longest = if expr.has_subquery() { LONGEST_TEXT } else { usize::MAX };
        let sent = || {
            let pieces = expr.pieces.iter().map(|piece| match piece {
                Piece::Text(text) => text,
                _ => "?",
            });
            pieces.collect()
        };
        let text = written.map_or_else(sent, |text| text.chars().take(longest).collect());
        self.dialect.spell.item_name(text)
    }

    /// PostgreSQL's rules.
    fn implied(&self, item: &ast::Expr) -> Option<Implied> {
        use ast::Expr as E;
        let named = |name: &ast::Ident| Some(Implied::Strong(ident::meaning(name, self.dialect)));
        let of_type = |ty| self.dialect.spell.cast_name(&data_type(ty, self.dialect).ok()?);
        let inner = |inner: &ast::Expr| deeper(|| self.implied(inner));
        let word = match item {
            E::Identifier(name) => return named(name),
            E::CompoundIdentifier(parts) => return named(parts.last()?),
            E::QualifiedWildcard(name, _) | E::Function(ast::Function { name, .. }) => {
                return named(name.0.last()?.as_ident()?);
            }
            E::Nested(expr) | E::Collate { expr, .. } => return inner(expr),
            E::CompoundFieldAccess { root, access_chain } => {
                let field = access_chain.iter().rev().find_map(|access| match access {
                    AccessExpr::Dot(field) => Some(field),
                    AccessExpr::Subscript(_) => None,
                });
                return inner(field.unwrap_or(root));
            }
            E::Cast { expr, data_type, .. } => {
                let strong = inner(expr).filter(|it| !matches!(it, Implied::Weak(_)));
                return strong.or_else(|| of_type(data_type).map(Implied::Weak));
            }
            E::Case { else_result, .. } => {
                let strong = else_result.as_deref().and_then(inner);
                let strong = strong.filter(|it| matches!(it, Implied::Strong(_)));
                return strong.or_else(|| Some(Implied::Weak("case".to_owned())));
            }
            E::TypedString(typed) => return of_type(&typed.data_type).map(Implied::Weak),
            E::Interval(_) => return Some(Implied::Weak("interval".to_owned())),
            E::Subquery(_) => return Some(Implied::Subquery),
            E::Exists { negated: false, .. } => "exists",
            E::Array(_) => "array",
            E::Tuple(_) => "row",
            E::AtTimeZone { .. } => "timezone",
            E::Ceil { .. } => "ceil",
            E::Floor { .. } => "floor",
            E::Extract { .. } => "extract",
            E::Position { .. } => "position",
            E::Overlay { .. } => "overlay",
            E::Substring { shorthand: true, .. } => "substr",
            E::Substring { .. } => "substring",
            E::Trim { trim_where: Some(TrimWhereField::Leading), .. } => "ltrim",
            E::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => "rtrim",
            E::Trim { .. } => "btrim",
            _ => return None,
        };
        Some(Implied::Strong(word.to_owned()))
    }
}

/// The value of a string, with or without a character set.
fn string(item: &ast::Expr) -> Option<String> {
    match item {
        ast::Expr::Value(literal) => match &literal.value {
            ast::Value::SingleQuotedString(raw) | ast::Value::NationalStringLiteral(raw) => {
                Some(raw.replace("''", "'").replace('\0', "\\"))
            }
            _ => None,
        },
        ast::Expr::Prefixed { value, .. } => string(value),
        _ => None,
    }
}
