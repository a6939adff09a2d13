//! `INSERT` and `REPLACE`.

use sqlparser::ast::{
    self, ConflictTarget, DoUpdate, InsertAliases, InsertOverriding, OnConflict, OnConflictAction,
    OnInsert, SetExpr, TableObject,
};

use super::Lowering;
use crate::Error;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Syntax;
use crate::sql::syntax::{
    Action, Alias, Conflict, Expr, Factor, Ident, Insert, Rows, Source, Verb, Write, ident,
};

impl Lowering<'_> {
    pub(super) fn insert(&mut self, insert: &ast::Insert) -> Result<Write> {
        let ast::Insert {
            insert_token: _,
            optimizer_hints: _,
            or,
            ignore,
            into: _,
            table,
            table_alias,
            columns,
            by_name,
            overwrite,
            source,
            assignments,
            partitioned,
            after_columns,
            overriding,
            has_table_keyword,
            on,
            returning,
            output,
            replace_into,
            priority,
            insert_alias,
            settings,
            format_clause,
            multi_table_insert_type,
            multi_table_into_clauses,
            multi_table_when_clauses,
            multi_table_else_clause,
        } = insert;
        let native = !by_name
            && !overwrite
            && partitioned.is_none()
            && after_columns.is_empty()
            && !has_table_keyword
            && output.is_none()
            && settings.is_none()
            && format_clause.is_none()
            && multi_table_insert_type.is_none()
            && multi_table_into_clauses.is_empty()
            && multi_table_when_clauses.is_empty()
            && multi_table_else_clause.is_none();
        let (TableObject::TableName(name), true) = (table, native) else {
            return Err(Error::unsupported("an `INSERT` clause from another SQL dialect"));
        };
        refuse(priority.is_some(), "a priority on an insert")?;
        // `IGNORE` turns errors into warnings, and a check's would be among them.
        refuse(*ignore && on.is_some(), "`INSERT IGNORE` with `ON DUPLICATE KEY`")?;

        let alias =
            table_alias.as_ref().map(|alias| &alias.alias).or(self.deferred.insert_alias.as_ref());
        let alias = alias.map(|name| Ident::alias(name, self.dialect)).transpose()?;
        let table = Factor {
            source: Source::Named(self.bare_name(&ident::parts(name)?)?),
            alias: alias.map(|name| Alias { name, columns: Vec::new(), types: Vec::new() }),
            id: self.relation_id(),
        };
        let verb = match (*replace_into && or.is_none(), *ignore) {
            (true, _) => Verb::Replace,
            (false, true) => Verb::InsertIgnore,
            (false, false) => Verb::Insert(self.resolution(*or)?),
        };
        let overriding = match overriding {
            None => "",
            Some(InsertOverriding::System) => "OVERRIDING SYSTEM VALUE ",
            Some(InsertOverriding::User) => "OVERRIDING USER VALUE ",
        };
        let columns = columns.iter().map(|name| self.assigned_column(name));
        let mut columns: Vec<_> = columns.collect::<Result<_>>()?;
        let rows = match source {
            Some(query) => self.source(query)?,
            // `DEFAULT VALUES`, or MySQL's `SET a = 1`.
            None => {
                let set = self.assignments(assignments)?;
                columns.extend(set.iter().map(|each| each.column));
                Rows::Values(vec![set.into_iter().map(|each| each.value).collect()])
            }
        };
        let conflict =
            on.as_ref().map(|on| self.conflict(on, insert_alias.as_ref())).transpose()?;
        let target = table.id;
        let action =
            Action::Insert(Box::new(Insert { table, verb, columns, overriding, rows, conflict }));
        Ok(Write { target, action, returning: self.returning(returning)? })
    }

    fn source(&mut self, query: &ast::Query) -> Result<Rows> {
        let bare = query.with.is_none()
            && query.order_by.is_none()
            && query.limit_clause.is_none()
            && query.fetch.is_none();
        match &*query.body {
            SetExpr::Values(values) if bare => {
                let rows = values.rows.iter().map(|row| self.values(&row.content));
                Ok(Rows::Values(rows.collect::<Result<_>>()?))
            }
            _ => Ok(Rows::Query(Box::new(self.query(query)?))),
        }
    }

    fn conflict(&mut self, on: &OnInsert, alias: Option<&InsertAliases>) -> Result<Conflict> {
        match (on, self.dialect.parses(Syntax::OnDuplicateKey)) {
            (OnInsert::OnConflict(OnConflict { conflict_target, action }), false) => {
                let head = expr![" ON CONFLICT", self.conflict_target(conflict_target.as_ref())?];
                let OnConflictAction::DoUpdate(DoUpdate { assignments, selection }) = action else {
                    let head = expr![head, " DO NOTHING"];
                    return Ok(Conflict {
                        head,
                        proposed: None,
                        assignments: Vec::new(),
                        only_if: None,
                    });
                };
                let excluded = "excluded".to_owned();
                Ok(Conflict {
                    head: expr![head, " DO UPDATE SET "],
                    proposed: Some(Ident { name: excluded.clone(), text: excluded }),
                    assignments: self.assignments(assignments)?,
                    only_if: self.optional(selection.as_ref())?,
                })
            }
            (OnInsert::DuplicateKeyUpdate(assignments), true) => {
                let mut proposed = None;
                if let Some(InsertAliases { row_alias, col_aliases }) = alias {
                    let renames = col_aliases.as_ref().is_some_and(|names| !names.is_empty());
                    refuse(renames, "column aliases on an insert's rows")?;
                    proposed = Some(Ident::alias(ident::single(row_alias)?, self.dialect)?);
                }
                let alias = proposed.as_ref().map(|name| format!(" AS {}", name.text));
                Ok(Conflict {
                    head: expr![alias, " ON DUPLICATE KEY UPDATE "],
                    proposed,
                    assignments: self.assignments(assignments)?,
                    only_if: None,
                })
            }
            _ => Err(Error::unsupported("a conflict clause from another SQL dialect")),
        }
    }

    fn conflict_target(&mut self, target: Option<&ConflictTarget>) -> Result<Expr> {
        match target {
            None => Ok(Expr::default()),
            Some(ConflictTarget::OnConstraint(name)) => {
                Ok(expr![" ON CONSTRAINT ", Ident::new(ident::single(name)?, self.dialect)?.text])
            }
            Some(ConflictTarget::Columns { columns, predicate }) => {
                let targets = &self.deferred.conflict_targets;
                let keys = columns.first().and_then(|marker| targets.get(&marker.span.start));
                let keys =
                    keys.ok_or_else(|| Error::unsupported("this form of conflict target"))?;
                let head =
                    expr![" (", self.exprs(keys)?, ")", self.after(" WHERE ", predicate.as_ref())?];
                refuse(head.has_subquery(), "a subquery in a conflict target").map(|()| head)
            }
        }
    }
}
