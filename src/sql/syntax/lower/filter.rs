//! `WHERE`, and what it says about finding rows.

use sqlparser::ast::{self, BinaryOperator, InTarget};

use super::Lowering;
use crate::sql::common::{Result, deeper};
use crate::sql::syntax::{Conjunct, Expr, Filter, Form, NameId, Piece, Side};

impl Lowering<'_> {
    pub(super) fn filter(&mut self, condition: Option<&ast::Expr>) -> Result<Option<Filter>> {
        let Some(condition) = condition else { return Ok(None) };
        let (first, mut conjuncts) = (self.names.len(), Vec::new());
        let expr = self.conjunction(condition, &mut conjuncts)?;
        // MySQL can rank these below `AND`, where sqlparser ranks them above it.
        let loose = |piece: &Piece| matches!(piece, Piece::Text(text) if text.contains(" XOR ") || text.contains(" || "));
        if expr.pieces.iter().any(loose) {
            let searches = conjuncts.iter_mut().filter(|it| matches!(it, Conjunct::Search(_)));
            searches.for_each(|search| *search = Conjunct::Other);
        }
        Ok(Some(Filter { expr: Expr { names: first..self.names.len(), ..expr }, conjuncts }))
    }

    fn conjunction(&mut self, part: &ast::Expr, found: &mut Vec<Conjunct>) -> Result<Expr> {
        let next = NameId(self.names.len());
        let is_search = |it: &ast::Expr| matches!(it, ast::Expr::MatchAgainst { .. });
        let among = |side| match side {
            Side::Name(name) | Side::Row(name) => Conjunct::Among(name),
            Side::Constant | Side::Other => Conjunct::Other,
        };
        let conjunct = match part {
            ast::Expr::Nested(inner) => {
                return Ok(expr!["(", deeper(|| self.conjunction(inner, found))?, ")"]);
            }
            ast::Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                let left = deeper(|| self.conjunction(left, found))?;
                return Ok(expr![left, " AND ", self.conjunction(right, found)?]);
            }
            ast::Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => {
                let (one, left) = (self.side(left), self.expr(left)?);
                found.push(Conjunct::Equal([one, self.side(right)]));
                return Ok(expr![left, " = ", self.expr(right)?]);
            }
            // A literal has no sign, and so is no less than the score of a row that is not found.
            ast::Expr::BinaryOp { left, op: BinaryOperator::Gt, right }
                if is_search(left)
                    && matches!(&**right, ast::Expr::Value(it) if matches!(it.value, ast::Value::Number(..))) =>
            {
                Conjunct::Search(next)
            }
            search if is_search(search) => Conjunct::Search(next),
            ast::Expr::In { expr, target: InTarget::List(_), negated: false, .. }
            | ast::Expr::AnyOp { left: expr, compare_op: BinaryOperator::Eq, .. } => {
                among(self.side(expr))
            }
            _ => Conjunct::Other,
        };
        found.push(conjunct);
        self.expr(part)
    }

    /// Of the expression that is lowered next.
    fn side(&self, value: &ast::Expr) -> Side {
        match (self.form(value), value) {
            (Form::Name(name), _) => Side::Name(name),
            (Form::Null | Form::Integer(_) | Form::Typed | Form::Untyped, _) => Side::Constant,
            (_, ast::Expr::Tuple(items)) => match items.first().map(|first| self.form(first)) {
                Some(Form::Name(name)) => Side::Row(name),
                _ => Side::Other,
            },
            _ => Side::Other,
        }
    }
}
