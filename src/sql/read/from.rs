//! `FROM` and its joins, and where each table's condition goes.
//!
//! Swapping a table for a filtered subquery is always right. Where it is equally right, the
//! condition goes in `ON` or `WHERE` instead, as a person would write it; that keeps the table's
//! key, its system columns and its full-text indexes in reach.

use sqlparser::ast::{
    FunctionArg, Ident, Join, JoinConstraint, JoinOperator, ObjectName, TableAlias,
    TableAliasColumnDef, TableFactor, TableFunctionArgs, TableWithJoins,
};

use super::pins::Search;
use super::scope::{Columns, Relation};
use crate::Error;
use crate::schema::Dialect;
use crate::sql::Sql;
use crate::sql::policy::page::Page;
use crate::sql::rewriter::{Result, Rewriter, deeper, refuse};
use crate::sql::syntax::{functions, names};

/// Relations, and the conditions that must go in the `WHERE` that follows them.
#[derive(Default)]
pub(in crate::sql) struct Filtered {
    pub sql: Sql,
    pub filters: Vec<Sql>,
}

/// What decides how a table is narrowed.
#[derive(Clone, Copy)]
pub(in crate::sql) struct Placing<'a> {
    /// Its condition has nowhere to go but a subquery.
    pub in_subquery: bool,
    /// The select has a `GROUP BY`.
    pub grouped: bool,
    /// The select's row locks.
    pub locks: &'a Sql,
    /// For the first table of a select, which must find its own rows.
    pub leading: Option<&'a Search<'a>>,
    /// Where that table is all that is read: the page, and the column that orders it.
    pub page: Option<&'a (String, Page)>,
}

impl Default for Placing<'_> {
    fn default() -> Self {
        Placing { in_subquery: false, grouped: false, locks: Sql::EMPTY, leading: None, page: None }
    }
}

/// Which side of a join keeps its rows when nothing matches.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Keeps {
    Neither,
    Left,
    RightOrBoth,
}

fn join_kind(operator: &JoinOperator) -> Result<(&'static str, Keeps, &JoinConstraint)> {
    Ok(match operator {
        JoinOperator::Join(on) => ("JOIN", Keeps::Neither, on),
        JoinOperator::Inner(on) => ("INNER JOIN", Keeps::Neither, on),
        JoinOperator::CrossJoin(on) => ("CROSS JOIN", Keeps::Neither, on),
        JoinOperator::StraightJoin(on) => ("STRAIGHT_JOIN", Keeps::Neither, on),
        JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => ("LEFT JOIN", Keeps::Left, on),
        JoinOperator::Right(on) | JoinOperator::RightOuter(on) => {
            ("RIGHT JOIN", Keeps::RightOrBoth, on)
        }
        JoinOperator::FullOuter(on) => ("FULL JOIN", Keeps::RightOrBoth, on),
        _ => return Err(Error::unsupported("a kind of join from another SQL dialect")),
    })
}

/// Whether any join can fill the tables before it with NULLs. In SQLite that reaches across commas.
pub(in crate::sql) fn keeps_right<'j>(joins: impl IntoIterator<Item = &'j Join>) -> bool {
    joins.into_iter().any(|join| {
        !matches!(join_kind(&join.join_operator), Ok((_, Keeps::Neither | Keeps::Left, _)))
    })
}

impl Rewriter<'_> {
    pub fn from(
        &mut self,
        tables: &[TableWithJoins],
        mut placing: Placing<'_>,
    ) -> Result<Filtered> {
        placing.in_subquery |= keeps_right(tables.iter().flat_map(|table| &table.joins));
        let mut filters = Vec::new();
        let sql = self.list(tables, |this, TableWithJoins { relation, joins }| {
            // An `ON` sees only the tables of its own join.
            let earlier = this.relations().len();
            let first = this.factor(relation, placing)?;
            placing.leading = None;
            let rest = this.joins(joins, placing, earlier)?;
            filters.extend(first.filters.into_iter().chain(rest.filters));
            Ok(sql![first.sql, rest.sql])
        })?;
        Ok(Filtered { sql, filters })
    }

    /// `earlier` counts the relations of this `FROM` that are not part of this join.
    pub fn joins(
        &mut self,
        joins: &[Join],
        placing: Placing<'_>,
        earlier: usize,
    ) -> Result<Filtered> {
        let mut all = Filtered::default();
        for Join { relation, global, join_operator } in joins {
            refuse(*global, "`GLOBAL JOIN`")?;
            let (keyword, keeps, constraint) = join_kind(join_operator)?;
            self.seen.hazards.outer_join |= keeps != Keeps::Neither;
            // In `WHERE`, the condition would drop the left row that a left join must keep.
            let no_place = keeps == Keeps::Left && !matches!(constraint, JoinConstraint::On(_));
            let in_subquery = placing.in_subquery || no_place;
            let Filtered { sql: relation, mut filters } =
                self.factor(relation, Placing { in_subquery, ..placing })?;
            let natural = matches!(constraint, JoinConstraint::Natural).then_some("NATURAL ");
            all.sql.push(sql![" ", natural, keyword, " ", relation]);
            match constraint {
                JoinConstraint::On(on) => {
                    filters.push(self.hiding(earlier, |this| this.expr(on))?);
                    all.sql.push(Sql::clause("ON", filters.drain(..)));
                }
                JoinConstraint::Using(columns) => {
                    let columns: Result<Vec<_>> = columns.iter().map(names::single).collect();
                    all.sql.push(sql![" USING (", names::listed(columns?, self.dialect)?, ")"]);
                }
                JoinConstraint::Natural | JoinConstraint::None => {}
                JoinConstraint::UsingAlias(..) => {
                    return Err(Error::unsupported("an alias on `USING`"));
                }
            }
            all.filters.extend(filters);
        }
        Ok(all)
    }

    fn factor(&mut self, factor: &TableFactor, placing: Placing<'_>) -> Result<Filtered> {
        let sql = match factor {
            TableFactor::Table { args: None, .. } => return self.table_factor(factor, placing),
            TableFactor::Table {
                name,
                alias,
                args: Some(TableFunctionArgs { args, settings: None }),
                with_ordinality,
                ..
            } => self.set_function(name, args, *with_ordinality, alias.as_ref())?,
            TableFactor::Function { lateral, name, args, with_ordinality, alias } => {
                sql![
                    lateral.then_some("LATERAL "),
                    self.set_function(name, args, *with_ordinality, alias.as_ref())?
                ]
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_offset_alias: None,
                with_ordinality,
            } => {
                refuse(self.dialect != Dialect::Postgres, "`UNNEST` on this database")?;
                let call = sql![
                    "UNNEST(",
                    self.exprs(array_exprs)?,
                    ")",
                    with_ordinality.then_some(" WITH ORDINALITY")
                ];
                sql![call, self.set_alias("unnest", alias.as_ref())?]
            }
            TableFactor::Derived { lateral, subquery, alias, sample: None } => {
                let hidden = if *lateral { 0 } else { self.relations().len() };
                let inner = self.hiding(hidden, |this| this.inner_query(subquery))?;
                sql![
                    lateral.then_some("LATERAL "),
                    "(",
                    inner.sql,
                    ")",
                    self.aliased(alias.as_ref(), inner.columns)?
                ]
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let before = self.relations().len();
                let placing = Placing { in_subquery: true, ..placing };
                let inner = deeper(|| self.from(std::slice::from_ref(table_with_joins), placing))?;
                let mut sql = sql!["(", inner.sql, ")"];
                if alias.is_some() {
                    self.scopes.last_mut().into_iter().for_each(|scope| scope.truncate(before));
                    sql.push(self.aliased(alias.as_ref(), None)?);
                }
                return Ok(Filtered { sql, filters: inner.filters });
            }
            TableFactor::JsonTable { .. } => return Err(Error::unsupported("`JSON_TABLE`")),
            TableFactor::XmlTable { .. } => return Err(Error::unsupported("`XMLTABLE`")),
            _ => return Err(Error::unsupported("this kind of item in `FROM`")),
        };
        Ok(Filtered { sql, filters: Vec::new() })
    }

    fn set_function(
        &mut self,
        name: &ObjectName,
        args: &[FunctionArg],
        ordinality: bool,
        alias: Option<&TableAlias>,
    ) -> Result<Sql> {
        let (written, key) = self.function_name(name, functions::is_pure_set)?;
        // To SQLite, `FROM docs('word')` reads the full-text table of that name.
        let a_table = self.dialect == Dialect::Sqlite
            && self.decider.policy().schema.find(None, &key).is_some();
        refuse(a_table, "a table with arguments")?;
        let heard = self.seen.columns.as_ref().map_or(0, Vec::len);
        let arguments = self.arguments(args)?;
        // Which of the tables before it SQLite shows them depends on the brackets around it.
        self.seen.columns.iter_mut().flatten().skip(heard).for_each(|name| name.in_scope = false);
        let call = sql![written, "(", arguments, ")", ordinality.then_some(" WITH ORDINALITY")];
        Ok(sql![call, self.set_alias(&key, alias)?])
    }

    /// Declares the rows of a set function.
    fn set_alias(&mut self, function: &str, alias: Option<&TableAlias>) -> Result<Sql> {
        let dialect = self.dialect;
        if dialect != Dialect::Postgres || !functions::is_pure_set(function, dialect) {
            return self.aliased(alias, None);
        }
        let own = TableAlias {
            explicit: true,
            name: Ident::new(function),
            columns: Vec::new(),
            at: None,
        };
        let alias = alias.unwrap_or(&own);
        let mut fields: Vec<_> =
            alias.columns.iter().map(|column| names::column_key(&column.name, dialect)).collect();
        // The JSON functions name their own columns, and the others take the alias for theirs.
        fields.extend(
            (fields.is_empty() && !function.starts_with("json"))
                .then(|| names::column_key(&alias.name, dialect)),
        );
        fields.extend(["key", "value", "ordinality"].map(String::from));
        let sql = self.aliased(Some(alias), None)?;
        if let Some(declared) = self.scopes.last_mut().and_then(|scope| scope.last_mut()) {
            declared.fields = Some(fields);
        }
        Ok(sql)
    }

    /// Declares a relation that gives `columns`, and returns its ` AS name (a, b)`.
    pub(super) fn aliased(&mut self, alias: Option<&TableAlias>, columns: Columns) -> Result<Sql> {
        let Some(alias) = alias else {
            self.declare(Relation {
                key: None,
                name: String::new(),
                columns,
                wrapped: None,
                fields: None,
            })?;
            return Ok(Sql::default());
        };
        let name = names::alias(&alias.name, self.dialect)?;
        let sql = sql![" AS ", &name, self.alias_column_list(alias)?];
        let key = Some(names::table_key(&alias.name, self.dialect));
        self.declare(Relation {
            key,
            name,
            columns: self.alias_columns(alias, columns),
            wrapped: None,
            fields: None,
        })?;
        Ok(sql)
    }

    /// ` (a, b)`, or nothing.
    pub(super) fn alias_column_list(&self, alias: &TableAlias) -> Result<Sql> {
        let TableAlias { explicit: _, name: _, columns, at } = alias;
        let typed =
            columns.iter().any(|TableAliasColumnDef { name: _, data_type }| data_type.is_some());
        refuse(typed || at.is_some(), "this form of alias")?;
        let names = names::listed(columns.iter().map(|column| &column.name), self.dialect)?;
        Ok(if columns.is_empty() { Sql::default() } else { sql![" (", names, ")"] })
    }

    /// A relation's columns once its alias has renamed the first of them.
    pub(super) fn alias_columns(&self, alias: &TableAlias, own: Columns) -> Columns {
        let renamed =
            alias.columns.iter().map(|column| names::column_key(&column.name, self.dialect));
        Some(renamed.chain(own?.into_iter().skip(alias.columns.len())).collect())
    }
}
