//! What the database calls an item that has no alias.

use std::fmt::{self, Write};

use sqlparser::ast::{self, AccessExpr, TrimWhereField};

use super::Lowering;
use crate::sql::common::deeper;
use crate::sql::dialect::Naming;
use crate::sql::syntax::types::data_type;
use crate::sql::syntax::{Expr, Form, Label, NameId, Part, Piece, SearchKind, ident};

/// How much of a subquery's text names it.
const LONGEST_TEXT: usize = 255;

/// Where a value is named after what it is, how readily it gives that name up to what it is in.
enum Implied {
    Strong(String),
    Weak(String),
    Subquery,
}

impl Lowering<'_> {
    /// `expr` is `item`, lowered.
    pub(super) fn label(&self, item: &ast::Expr, expr: &Expr) -> Label {
        let name = |id: NameId| Some(self.names.get(id.0)?.ident()?.name.clone());
        if self.dialect.binds(Naming::ItemsNamedByText) {
            return match (expr.form, self.unwrapped(item)) {
                (Form::Name(id), _) => Label::Implied(name(id).unwrap_or_default()),
                (Form::Collated(id), _) if self.dialect.binds(Naming::CollateKeepsName) => {
                    Label::Text(self.text(item, expr), name(id))
                }
                (Form::Untyped, ast::Expr::Value(literal))
                    if self.dialect.binds(Naming::StringsNamedByValue) =>
                {
                    let value = literal.value.clone().into_string().unwrap_or_default();
                    Label::Text(value.replace("''", "'"), None)
                }
                _ => Label::Text(self.text(item, expr), None),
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

    fn text(&self, item: &ast::Expr, expr: &Expr) -> String {
        let mut text = Capped(String::new());
        if expr.has_subquery() {
            // It is only a name, so sqlparser's printer will do. The error is that it is full.
            let _ = write!(text, "{item}");
        } else {
            self.spell(expr, &mut text.0);
        }
        self.dialect.spell.item_name(text.0)
    }

    fn spell(&self, expr: &Expr, text: &mut String) {
        let name = |id: NameId, text: &mut String| {
            let Some(name) = self.names.get(id.0) else { return };
            name.qualifier.iter().for_each(|part| text.extend([&part.text, "."]));
            text.push_str(match &name.part {
                Part::Column(ident) | Part::Literal(ident) | Part::Proposed(ident) => &ident.text,
                Part::Columns | Part::Row | Part::Relation => "*",
            });
        };
        for piece in &expr.pieces {
            match piece {
                Piece::Text(more) => text.push_str(more),
                Piece::Param(_) => text.push('?'),
                Piece::Name(id) => name(*id, text),
                Piece::Query(_) => {}
                Piece::Search(search) => match &search.kind {
                    SearchKind::Operator => {
                        name(search.first, text);
                        text.push_str(" MATCH ");
                        deeper(|| self.spell(&search.words, text));
                    }
                    SearchKind::Against { mode } => {
                        for (position, column) in search.columns().enumerate() {
                            text.push_str(if position == 0 { "MATCH (" } else { ", " });
                            name(column, text);
                        }
                        text.push_str(") AGAINST (");
                        self.spell(&search.words, text);
                        mode.iter().for_each(|mode| text.extend([" ", mode]));
                        text.push(')');
                    }
                },
            }
        }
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

/// Takes text until it is full.
struct Capped(String);

impl Write for Capped {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        let room = LONGEST_TEXT.saturating_sub(self.0.chars().count());
        self.0.extend(more.chars().take(room));
        if more.chars().nth(room).is_some() { Err(fmt::Error) } else { Ok(()) }
    }
}
