//! From sqlparser's tree to rowguard's. Each kind of node has its own file of methods.

mod call;
mod expr;
mod filter;
mod from;
mod insert;
mod label;
mod query;
mod select;
mod write;

use sqlparser::ast::{self, ObjectName, SetExpr, Value};

use super::items::ItemTexts;
use super::tokens::Deferred;
use super::tree::Aggregate;
use super::verbatim::NOTHING;
use super::{
    Allowed, Expr, Form, Holds, Ident, Ids, Language, ListId, Name, NameId, Part, Piece,
    RelationId, Statement, Tree, Want, Within, ident,
};
use crate::Error;
use crate::schema::Server;
use crate::sql::common::Result;
use crate::sql::dialect::{Dialect, Naming, Syntax};

struct Lowering<'a> {
    dialect: &'static Dialect,
    server: &'a Server,
    allowed: &'a Allowed,
    reads_catalogs: bool,
    deferred: &'a Deferred,
    texts: &'a ItemTexts<'a>,
    want: Want,
    names: Vec<Name>,
    ids: Ids,
    holds: Holds,
    aggregates: Vec<Aggregate>,
    /// What the names that are met now stand in.
    within: Within,
    /// See [`Expr::calls_application`].
    calls_application: bool,
}

pub(super) fn lower(
    statement: &ast::Statement,
    deferred: &Deferred,
    texts: &ItemTexts<'_>,
    Language { dialect, server, allowed, reads_catalogs }: Language<'_>,
    want: Want,
) -> Result<Tree> {
    let (names, ids, holds, aggregates, within, calls_application) = Default::default();
    let mut lowering = Lowering {
        dialect,
        server,
        allowed,
        reads_catalogs,
        deferred,
        texts,
        want,
        names,
        ids,
        holds,
        aggregates,
        within,
        calls_application,
    };
    let statement = match statement {
        ast::Statement::Query(query) => match as_write(query) {
            Some(write) => {
                Statement::Write(lowering.with(query.with.as_ref())?, lowering.write(write)?)
            }
            None => Statement::Read(Box::new(lowering.query(query)?)),
        },
        write => Statement::Write(None, lowering.write(write)?),
    };
    let Lowering { names, ids, holds, aggregates, .. } = lowering;
    Ok(Tree { statement, names, ids, holds, aggregates })
}

/// The write in `WITH ... UPDATE`, which sqlparser reads as a query.
fn as_write(query: &ast::Query) -> Option<&ast::Statement> {
    let bare = query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none()
        && query.locks.is_empty();
    match &*query.body {
        SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) if bare => {
            Some(write)
        }
        _ => None,
    }
}

fn is_word(ident: &ast::Ident, word: &str) -> bool {
    ident.quote_style.is_none() && ident.value.eq_ignore_ascii_case(word)
}

impl Lowering<'_> {
    /// A whole expression, which knows its form and its names.
    fn value(&mut self, value: &ast::Expr) -> Result<Expr> {
        let first = self.names.len();
        let form = self.form(value);
        let around = std::mem::take(&mut self.calls_application);
        let expr = self.expr(value)?;
        let calls_application = self.calls_application;
        self.calls_application |= around;
        Ok(Expr { form, calls_application, names: first..self.names.len(), ..expr })
    }

    fn values<'e>(&mut self, all: impl IntoIterator<Item = &'e ast::Expr>) -> Result<Vec<Expr>> {
        all.into_iter().map(|value| self.value(value)).collect()
    }

    fn optional(&mut self, value: Option<&ast::Expr>) -> Result<Option<Expr>> {
        value.map(|value| self.value(value)).transpose()
    }

    /// The form of the expression that is lowered next.
    fn form(&self, value: &ast::Expr) -> Form {
        let next = NameId(self.names.len());
        match self.unwrapped(value) {
            ast::Expr::Identifier(word) if is_word(word, "default") => Form::Default,
            ast::Expr::Identifier(word) if self.is_keyword(word) || word.value == NOTHING => {
                Form::Other
            }
            ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_) => Form::Name(next),
            ast::Expr::Collate { expr, .. } if !matches!(**expr, ast::Expr::Collate { .. }) => {
                if self.form(expr) == Form::Name(next) {
                    Form::Collated(next)
                } else {
                    Form::Other
                }
            }
            ast::Expr::Value(literal) => match &literal.value {
                Value::Null => Form::Null,
                Value::Number(digits, _) => digits.parse().map_or(Form::Typed, Form::Integer),
                Value::Boolean(_) | Value::Placeholder(_) => Form::Typed,
                _ => Form::Untyped,
            },
            _ => Form::Other,
        }
    }

    /// Without what the database's parser drops.
    fn unwrapped<'e>(&self, mut value: &'e ast::Expr) -> &'e ast::Expr {
        loop {
            value = match value {
                ast::Expr::Nested(inner) => inner,
                ast::Expr::UnaryOp { op: ast::UnaryOperator::Plus, expr }
                    if self.dialect.binds(Naming::DropsUnaryPlus) =>
                {
                    expr
                }
                other => return other,
            };
        }
    }

    fn is_keyword(&self, word: &ast::Ident) -> bool {
        is_word(word, "default")
            || word.quote_style.is_none() && self.dialect.words.is_keyword(&word.value)
    }

    fn name(&mut self, qualifier: Vec<Ident>, part: Part) -> NameId {
        self.names.push(Name { qualifier, part, within: self.within });
        NameId(self.names.len() - 1)
    }

    fn column_name(&mut self, parts: &[&ast::Ident]) -> Result<NameId> {
        let mut qualifier = ident::path(parts.iter().copied(), self.dialect)?;
        let column = qualifier.pop().ok_or_else(|| Error::unsupported("an empty name"))?;
        Ok(self.name(qualifier, Part::Column(column)))
    }

    /// `name.*`.
    fn wildcard(&mut self, name: &ObjectName, part: Part) -> Result<Expr> {
        let qualifier = ident::path(ident::parts(name)?, self.dialect)?;
        Ok(expr![Piece::Name(self.name(qualifier, part))])
    }

    fn boolean(&mut self, flag: bool) -> Expr {
        let word = if flag { "TRUE" } else { "FALSE" };
        if !self.dialect.parses(Syntax::BooleanNames) {
            return expr![word];
        }
        let ident = Ident { name: word.to_owned(), text: word.to_owned() };
        expr![Piece::Name(self.name(Vec::new(), Part::Literal(ident)))]
    }

    fn inside<T>(
        &mut self,
        within: Within,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let before = std::mem::replace(&mut self.within, within);
        let result = work(self);
        self.within = before;
        result
    }

    /// Maps each item, and joins the results with commas.
    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut each: impl FnMut(&mut Self, T) -> Result<Expr>,
    ) -> Result<Expr> {
        let items: Result<Vec<_>> = items.into_iter().map(|item| each(self, item)).collect();
        Ok(Expr::list(items?))
    }

    fn relation_id(&mut self) -> RelationId {
        self.ids.relations += 1;
        RelationId(self.ids.relations - 1)
    }

    fn list_id(&mut self) -> ListId {
        self.ids.lists += 1;
        ListId(self.ids.lists - 1)
    }
}
