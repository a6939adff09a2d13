//! `UPDATE` and `DELETE`, and what every write has.

use sqlparser::ast::{
    self, AssignmentTarget, FromTable, ObjectName, OrderByExpr, SelectItem, SqliteOnConflict,
    TableFactor, TableWithJoins, UpdateTableFromKind,
};

use super::Lowering;
use crate::Error;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Syntax;
use crate::sql::syntax::items::Opening;
use crate::sql::syntax::{
    Action, Assignment, Factor, Joined, NameId, RelationId, Resolution, Returning, Selection,
    Source, Update, Want, Write, ident,
};

impl Lowering<'_> {
    pub(super) fn write(&mut self, statement: &ast::Statement) -> Result<Box<Write>> {
        Ok(Box::new(match statement {
            ast::Statement::Insert(insert) => self.insert(insert)?,
            ast::Statement::Update(update) => self.update(update)?,
            ast::Statement::Delete(delete) => self.delete(delete)?,
            _ => return Err(Error::unsupported("this kind of statement")),
        }))
    }

    fn update(&mut self, update: &ast::Update) -> Result<Write> {
        let ast::Update {
            update_token: _,
            optimizer_hints: _,
            table,
            on_cluster,
            assignments,
            from,
            selection,
            returning,
            output,
            or,
            order_by,
            limit,
            settings,
        } = update;
        let joins = self.dialect.parses(Syntax::JoinedWrites);
        let from = match from {
            _ if on_cluster.is_some() || output.is_some() || settings.is_some() => None,
            _ if !joins && !table.joins.is_empty() => None,
            Some(UpdateTableFromKind::AfterSet(tables)) if !joins => Some(tables.as_slice()),
            Some(_) => None,
            None => Some(&[][..]),
        };
        let from =
            from.ok_or_else(|| Error::unsupported("an `UPDATE` clause from another SQL dialect"))?;
        let table = self.joined(table)?;
        let target = table.first.id;
        let update = Update {
            or: self.resolution(*or)?,
            selection: self.selection(vec![table], from, selection, order_by, limit)?,
            assignments: self.assignments(assignments)?,
        };
        Ok(Write { target, action: Action::Update(update), returning: self.returning(returning)? })
    }

    fn delete(&mut self, delete: &ast::Delete) -> Result<Write> {
        let ast::Delete {
            delete_token: _,
            optimizer_hints: _,
            tables,
            from,
            on_cluster,
            using,
            selection,
            returning,
            output,
            order_by,
            limit,
            settings,
        } = delete;
        let foreign = || Error::unsupported("a `DELETE` clause from another SQL dialect");
        if on_cluster.is_some() || output.is_some() || settings.is_some() {
            return Err(foreign());
        }
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = from;
        let lone = match from.as_slice() {
            [TableWithJoins { relation, joins }] if joins.is_empty() => Some(relation),
            _ => None,
        };
        let joins = self.dialect.parses(Syntax::JoinedWrites);
        // The name that picks the target, the tables that it is among, and the others.
        let (name, tables, others) = match (tables.as_slice(), lone, using) {
            ([], Some(_), None) => (None, from, &[][..]),
            ([], Some(_), Some(using)) if self.dialect.parses(Syntax::DeleteUsing) => {
                (None, from, using.as_slice())
            }
            _ if !joins => return Err(foreign()),
            ([name], _, None) => (Some(name), from, &[][..]),
            ([], Some(TableFactor::Table { name, alias: None, args: None, .. }), Some(using)) => {
                (Some(name), using, &[][..])
            }
            _ => return Err(Error::unsupported("a `DELETE` from several tables")),
        };
        let tables = self.from(tables)?;
        let target = self.deleted(name, &tables)?;
        let action = Action::Delete(self.selection(tables, others, selection, order_by, limit)?);
        Ok(Write { target, action, returning: self.returning(returning)? })
    }

    /// The one of `tables` that `name` picks, or the only one.
    fn deleted(&self, name: Option<&ObjectName>, tables: &[Joined]) -> Result<RelationId> {
        let name = name.map(|name| ident::path(ident::parts(name)?, self.dialect)).transpose()?;
        let picked = |factor: &&Factor| {
            let own = match (&factor.alias, &factor.source) {
                (Some(alias), _) => std::slice::from_ref(&alias.name),
                (None, Source::Named(named)) => &named.parts,
                (None, _) => return false,
            };
            let mut pairs = name.iter().flatten().rev().zip(own.iter().rev());
            pairs.all(|(one, other)| self.dialect.same_table(&one.name, &other.name, self.server))
        };
        let mut found = tables.iter().flat_map(Joined::leaves).filter(picked);
        match (found.next(), found.next()) {
            (Some(factor), None) => Ok(factor.id),
            _ => Err(Error::unsupported("a `DELETE` whose target is not one of its tables")),
        }
    }

    fn selection(
        &mut self,
        tables: Vec<Joined>,
        others: &[TableWithJoins],
        filter: &Option<ast::Expr>,
        order: &[OrderByExpr],
        limit: &Option<ast::Expr>,
    ) -> Result<Selection> {
        Ok(Selection {
            tables,
            others: self.from(others)?,
            filter: self.filter(filter.as_ref())?,
            order: self.order(order)?,
            limit: self.optional(limit.as_ref())?,
        })
    }

    pub(super) fn resolution(&self, or: Option<SqliteOnConflict>) -> Result<Option<Resolution>> {
        let Some(or) = or else { return Ok(None) };
        let known = self.dialect.parses(Syntax::ConflictResolution);
        refuse(!known, "`OR` after `INSERT` or `UPDATE`")?;
        Ok(Some(match or {
            SqliteOnConflict::Abort => Resolution::Abort,
            SqliteOnConflict::Fail => Resolution::Fail,
            SqliteOnConflict::Ignore => Resolution::Ignore,
            SqliteOnConflict::Replace => Resolution::Replace,
            SqliteOnConflict::Rollback => {
                return Err(Error::unsupported("`OR ROLLBACK`, which ends the transaction"));
            }
        }))
    }

    pub(super) fn assignments(&mut self, all: &[ast::Assignment]) -> Result<Vec<Assignment>> {
        let mut assignments = Vec::new();
        for ast::Assignment { target, value } in all {
            let pairs: Vec<_> = match (target, value) {
                (AssignmentTarget::ColumnName(name), value) => vec![(name, value)],
                (AssignmentTarget::Tuple(names), ast::Expr::Tuple(values))
                    if names.len() == values.len() =>
                {
                    names.iter().zip(values).collect()
                }
                _ => {
                    return Err(Error::unsupported(
                        "setting several columns from one subquery or `ROW`",
                    ));
                }
            };
            for (name, value) in pairs {
                let column = self.assigned_column(name)?;
                let place = ident::parts(name)?.last().map(|it| it.span.start);
                let part = place.and_then(|it| self.deferred.subscripts.get(&it));
                let part = part.map(|it| self.value(it)).transpose()?;
                assignments.push(Assignment { column, part, value: self.value(value)? });
            }
        }
        Ok(assignments)
    }

    pub(super) fn assigned_column(&mut self, name: &ObjectName) -> Result<NameId> {
        let parts = ident::parts(name)?;
        if parts.len() > 1 && !self.dialect.parses(Syntax::JoinedWrites) {
            return Err(Error::unsupported(format!(
                "setting `{name}`, which is not a column of the first table"
            )));
        }
        self.column_name(&parts)
    }

    pub(super) fn returning(
        &mut self,
        items: &Option<Vec<SelectItem>>,
    ) -> Result<Option<Returning>> {
        Ok(match (items, self.want) {
            (Some(items), want) => {
                let list = self.items(items, Opening::Returning)?;
                Some(Returning { list, for_models: want == Want::Models })
            }
            (None, Want::Models) => Some(Returning { list: self.all_columns(), for_models: true }),
            (None, Want::AsWritten) => None,
        })
    }
}
