//! The rows that a write can name: its target's, the proposed one, and those that it returns.

use std::borrow::Cow;
use std::sync::Arc;

use super::Resolver;
use super::bound::{Binding, Role, WriteUse};
use super::query::is_one_select;
use super::relation::{Image, Kind, Relation};
use super::scope::{Namespace, Scope};
use crate::Error;
use crate::base::error::UNKNOWN_NAME;
use crate::schema::Table;
use crate::sql::common::{Result, refuse};
use crate::sql::dialect::Naming;
use crate::sql::syntax::{
    Action, Assignment, Conflict, Insert, NameId, RelationId, Returning, Rows, Selection, Source,
    With, Write,
};

impl<'a> Resolver<'a> {
    pub(super) fn write(
        &mut self,
        write: &'a Write,
        with: Option<&'a With>,
        role: Role,
        around: &Scope<'_, 'a>,
    ) -> Result<()> {
        let table = self.target(write)?;
        let scope = &around.with(self.with(with, around)?);
        let (target, mut others) = (write.target, Namespace::default());
        match &write.action {
            Action::Insert(insert) => self.insert(insert, table, scope)?,
            Action::Update(update) => {
                others = self.selection(&update.selection, target, &update.assignments, scope)?;
            }
            Action::Delete(selection) => others = self.selection(selection, target, &[], scope)?,
        }
        let returned = match &write.returning {
            Some(returning) => self.returning(returning, (target, table), others, role, scope)?,
            None => Vec::new(),
        };
        self.out.writes.push(WriteUse { write, table, nested: role != Role::Result, returned });
        Ok(())
    }

    /// It is never a common table expression, whatever is in scope, and it keeps its name.
    fn target(&mut self, write: &'a Write) -> Result<&'a Arc<Table>> {
        let factor = write.target_factor();
        let Some((Source::Named(named), alias)) = factor.map(|it| (&it.source, &it.alias)) else {
            return Err(Error::unsupported("this in place of a table's name"));
        };
        let table = self.table(named, write.op())?;
        self.expr(&named.hints, &Scope::ROOT)?;
        let mut relation = self.of_table(Kind::Target(table));
        if let Some(alias) = alias {
            refuse(!alias.columns.is_empty(), "column aliases on a written table")?;
            relation.call(&alias.name);
        }
        let proposed = match &write.action {
            Action::Insert(insert) => insert.conflict.as_ref().and_then(|it| it.proposed.as_ref()),
            _ => None,
        };
        let proposed = proposed.map(|row| row.name.as_str());
        let same = relation.name.zip(proposed).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b));
        refuse(same, "a written table with the name of the proposed row")?;
        let names = [&*table.name, "old", "new"].into_iter().chain(relation.name).chain(proposed);
        self.taken.extend(names.map(str::to_lowercase));
        *self.out.relation_mut(write.target) = relation;
        Ok(table)
    }

    /// Gives the tables of `FROM` or `USING`.
    fn selection(
        &mut self,
        selection: &'a Selection,
        target: RelationId,
        assignments: &'a [Assignment],
        around: &Scope<'_, 'a>,
    ) -> Result<Namespace> {
        let mut later = Vec::new();
        let mut all = self.from(&selection.tables, Namespace::default(), &mut later, around)?;
        let others = self.from(&selection.others, Namespace::default(), &mut later, around)?;
        self.exprs(later, &around.over(&all).over(&others))?;
        self.beside(&mut all, others.clone())?;

        let scope = &around.over(&all);
        self.exprs(selection.filter.as_ref().map(|filter| &filter.expr), scope)?;
        self.exprs(selection.order.iter().map(|key| &key.expr), scope)?;
        self.exprs(&selection.limit, around)?;
        self.assignments(assignments, target, scope)?;
        Ok(others)
    }

    fn assignments(
        &mut self,
        all: &'a [Assignment],
        target: RelationId,
        scope: &Scope<'_, 'a>,
    ) -> Result<()> {
        for Assignment { column, part, value } in all {
            self.assigned(*column, target)?;
            self.exprs(part, scope)?;
            self.expr(value, scope)?;
        }
        Ok(())
    }

    /// Each assignment is checked against one known field of the target.
    fn assigned(&mut self, id: NameId, target: RelationId) -> Result<()> {
        let name = self.out.name(id);
        let spelt = name.ident().map(|ident| &*ident.name).unwrap_or_default();
        let only = Namespace { relations: vec![target], ..Namespace::default() };
        if let Some(table) =
            name.qualifier.last().filter(|_| self.relations_named(name, &only).is_empty())
        {
            return Err(Error::unsupported(format!(
                "setting `{}.{spelt}`, which is not a column of the first table",
                table.name
            )));
        }
        let column = self.field_named(target, spelt)?.map(|it| self.unaliased(it));
        let column = column.ok_or_else(|| {
            let table = self.out.relation(target).table().map(|it| it.label()).unwrap_or_default();
            Error::unsupported(format!(
                "writing {UNKNOWN_NAME} `{spelt}`, which rowguard does not know in `{table}`"
            ))
        })?;
        self.out.bindings[id.0] = Binding::Column(column);
        Ok(())
    }

    fn insert(
        &mut self,
        insert: &'a Insert,
        table: &'a Arc<Table>,
        around: &Scope<'_, 'a>,
    ) -> Result<()> {
        let target = insert.table.id;
        insert.columns.iter().try_for_each(|column| self.assigned(*column, target))?;
        let sees_more = self.dialect.binds(Naming::ValuesSeeNewRow);
        let mut source = std::rc::Rc::<Namespace>::default();
        match &insert.rows {
            Rows::Values(rows) if sees_more => {
                let row = self.out.add(self.of_table(Kind::Proposed(table)));
                self.exprs(rows.iter().flatten(), &around.over(&self.namespace_of(row)))?;
            }
            Rows::Values(rows) => self.exprs(rows.iter().flatten(), around)?,
            Rows::Query(query) => {
                self.query(query, Role::Values, around)?;
                if let Some(list) = query.body.first_list()
                    && sees_more
                    && is_one_select(&query.body)
                {
                    source = self.out.lists[list.0].from.clone();
                }
            }
        }
        match &insert.conflict {
            Some(conflict) => self.conflict(conflict, (target, table), &around.over(&source)),
            None => Ok(()),
        }
    }

    fn conflict(
        &mut self,
        conflict: &'a Conflict,
        (target, table): (RelationId, &'a Arc<Table>),
        around: &Scope<'_, 'a>,
    ) -> Result<()> {
        let name = self.out.relation(target).name;
        let mentioned = self.out.add(Relation { name, ..self.of_table(Kind::Mentioned(table)) });
        self.expr(&conflict.head, &Scope::ROOT.over(&self.namespace_of(mentioned)))?;
        // From here on only `VALUES(column)` finds it.
        self.out.relation_mut(mentioned).name = None;

        let mut rows = self.namespace_of(target);
        rows.relations.push(mentioned);
        if let Some(row) = &conflict.proposed {
            let (name, sent_as) = (Some(&*row.name), Some(Cow::Borrowed(&*row.text)));
            rows.relations.push(self.out.add(Relation {
                name,
                sent_as,
                ..Relation::of_table(Kind::Proposed(table))
            }));
        }
        let scope = &around.over(&rows);
        self.assignments(&conflict.assignments, target, scope)?;
        self.exprs(&conflict.only_if, scope)
    }

    /// Gives the rows that it can name.
    fn returning(
        &mut self,
        returning: &'a Returning,
        (target, table): (RelationId, &'a Arc<Table>),
        others: Namespace,
        role: Role,
        around: &Scope<'_, 'a>,
    ) -> Result<Vec<RelationId>> {
        let mut row = self.of_table(Kind::Returned(table, Image::Usual));
        row.name = self.out.relation(target).name;
        if !self.dialect.binds(Naming::ReturningKnowsNoAlias) {
            row.sent_as.clone_from(&self.out.relation(target).sent_as);
        }
        let row = self.out.add(row);
        let mut tables = self.namespace_of(row);
        if self.dialect.binds(Naming::ReturningSeesOtherTables) {
            tables.append(others);
        }
        // A table of either name comes first.
        let mut images = Namespace::default();
        for (name, image) in [("old", Image::Old), ("new", Image::New)] {
            if self.language.server.returns_old_and_new {
                let relation = Relation::of_table(Kind::Returned(table, image));
                images.relations.push(self.out.add(Relation {
                    name: Some(name),
                    sent_as: Some(name.into()),
                    ..relation
                }));
            }
        }
        self.list(&returning.list, role, &around.over(&images).over(&tables))?;
        Ok(std::iter::once(row).chain(images.relations).collect())
    }
}
