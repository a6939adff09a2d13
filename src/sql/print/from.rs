//! `FROM` and its joins.

use super::Printer;
use super::query::column_list;
use crate::schema::Table;
use crate::sql::common::{Result, deeper};
use crate::sql::dialect::Naming;
use crate::sql::protect::Placement;
use crate::sql::resolve::Kind;
use crate::sql::syntax::{Constraint, Factor, Function, Joined, Named, RowLock, Source};
use crate::sql::text::{Sql, unsettled};

/// Relations, and the conditions that must go in the `WHERE` that follows them.
#[derive(Default)]
pub(super) struct Filtered {
    pub sql: Sql,
    pub filters: Vec<Sql>,
}

impl Printer<'_> {
    /// `lock` is the first row lock of its select.
    pub(super) fn from(&mut self, tables: &[Joined], lock: Option<&RowLock>) -> Result<Filtered> {
        let mut filters = Vec::new();
        let sql = self.list(tables, |this, joined| this.joined(joined, lock, &mut filters))?;
        Ok(Filtered { sql, filters })
    }

    fn joined(
        &mut self,
        joined: &Joined,
        lock: Option<&RowLock>,
        filters: &mut Vec<Sql>,
    ) -> Result<Sql> {
        let mut sql = self.factor(&joined.first, lock, filters)?;
        for join in &joined.joins {
            let mut on = Vec::new();
            let in_on = self.protected.access(join.factor.id).placement == Placement::On;
            let factor = self.factor(&join.factor, lock, if in_on { &mut on } else { filters })?;
            let natural = matches!(join.constraint, Constraint::Natural).then_some("NATURAL ");
            sql.push(sql![" ", natural, join.keyword, " ", factor]);
            match &join.constraint {
                Constraint::On(condition) => on.push(self.expr(condition)?),
                Constraint::Using(columns) => sql.push(sql![" USING", column_list(columns)]),
                Constraint::Natural | Constraint::None => {}
            }
            sql.push(Sql::clause("ON", on));
        }
        Ok(sql)
    }

    /// A table's condition is added to `filters`, unless it goes in a subquery.
    fn factor(
        &mut self,
        factor: &Factor,
        lock: Option<&RowLock>,
        filters: &mut Vec<Sql>,
    ) -> Result<Sql> {
        Ok(match (&factor.source, self.resolved.relation(factor.id).kind) {
            (Source::Named(named), Kind::Read(table)) => {
                self.read_table(factor, named, table, lock, filters)?
            }
            (Source::Named(_), Kind::Target(_)) => self.target_clause(factor)?,
            (Source::Named(_), Kind::Cte(cte)) => sql![&self.cte_names[cte.0], self.alias(factor)],
            (Source::Named(named), Kind::Catalog(namespace)) => {
                let name = named.parts.last().ok_or_else(unsettled)?;
                sql![namespace, ".", &name.text, self.alias(factor)]
            }
            (Source::Named(_), _) => return Err(unsettled()),
            (Source::Dual, _) => sql!["DUAL"],
            (Source::Function(function), _) => self.function(factor, function)?,
            (Source::Derived { lateral, query }, _) => {
                sql![
                    lateral.then_some("LATERAL "),
                    "(",
                    self.query(query)?,
                    ")",
                    self.alias(factor)
                ]
            }
            (Source::Nested(inner), _) => {
                let inner = deeper(|| self.joined(inner, lock, filters))?;
                sql!["(", inner, ")", factor.alias.as_ref().map(|_| self.alias(factor))]
            }
        })
    }

    fn function(&mut self, factor: &Factor, function: &Function) -> Result<Sql> {
        let (call, relation) = (self.expr(&function.call)?, self.resolved.relation(factor.id));
        if relation.sent_as.is_some() {
            return Ok(sql![call, factor.alias.as_ref().map(|_| self.alias(factor))]);
        }
        // Its column may be named after its alias, which has changed.
        let listed = factor.alias.as_ref().is_some_and(|alias| !alias.columns.is_empty());
        // Where its bare alias is used, that may mean the column, which must then follow the alias.
        let keeps = !(listed || relation.open && relation.whole);
        let first =
            relation.fields.first().filter(|_| keeps && self.dialect.binds(Naming::WholeRows));
        Ok(sql![
            call,
            self.alias(factor),
            first.map(|it| format!(" ({})", self.dialect.quote(&it.name)))
        ])
    }

    /// ` AS name (a, b)`.
    pub(super) fn alias(&self, factor: &Factor) -> Sql {
        let columns = factor.alias.as_ref().and_then(|alias| {
            let typed =
                alias.columns.iter().zip(&alias.types).map(|(name, ty)| sql![&name.text, " ", ty]);
            if alias.types.is_empty() {
                column_list(&alias.columns)
            } else {
                Some(sql![" (", Sql::list(typed), ")"])
            }
        });
        sql![" AS ", self.name_of(factor.id), columns]
    }

    /// A known table, in its namespace if the statement or the search path puts it in one.
    pub(super) fn source_name(&self, named: &Named, table: &Table) -> String {
        let default = (named.parts.len() > 1 && table.namespace.is_none())
            .then(|| self.dialect.quote(self.resolved.namespace) + ".");
        default.unwrap_or_default() + &self.dialect.table_name(table)
    }
}
