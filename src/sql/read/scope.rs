//! What a name refers to.
//!
//! A table that is read is hidden behind a subquery where it has hidden columns, so its columns
//! need no resolving. The target of a write cannot be swapped like that: each reference to one of
//! its hidden columns is found and replaced. Where a name is in doubt, it gets the stand-in or the
//! statement is refused.

use std::sync::Arc;

use sqlparser::ast::Ident;

use crate::Error;
use crate::base::limits::{STATEMENT_COLUMNS, STATEMENT_TABLES};
use crate::decide::Mask;
use crate::schema::{Dialect, Table};
use crate::sql::Sql;
use crate::sql::policy::condition::Row;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;

/// The names of a relation's columns, folded, or `None` where they are not all known.
pub(in crate::sql) type Columns = Option<Vec<String>>;

/// One item of a `FROM`.
pub(in crate::sql) struct Relation {
    /// Its alias or its table's name, folded. A subquery need not have one.
    pub key: Option<String>,
    /// The same, ready to write.
    pub name: String,
    pub columns: Columns,
    /// The table that was swapped for a subquery, if this is one.
    pub wrapped: Option<Arc<Table>>,
    /// For one of PostgreSQL's set functions, the only names that may follow its own. Its row can
    /// be a plain text, and `rows.f` then calls any function `f` on that text.
    pub fields: Option<Vec<String>>,
}

/// A common table expression. It is sent under a name of rowguard's, so that it can neither shadow
/// a table that a condition reads nor be mistaken for one.
pub(in crate::sql) struct Cte {
    pub key: String,
    pub renamed: String,
    pub columns: Columns,
}

/// The target of a write, with the columns that are hidden in it.
pub(in crate::sql) struct Veil {
    pub table: Arc<Table>,
    /// The name to write for it.
    pub name: String,
    /// Every name by which some database lets a statement reach it, in lower case.
    pub known_as: Vec<String>,
    pub masks: Vec<Mask>,
}

impl Veil {
    fn answers_to(&self, name: &str) -> bool {
        self.known_as.contains(&name.to_lowercase())
    }
}

pub(in crate::sql) fn columns_of(table: &Table, dialect: Dialect) -> Columns {
    Some(table.columns.iter().map(|column| dialect.fold_column(&column.name)).collect())
}

/// Names are looked up by a search, which is only quick among a few.
pub(super) fn few_tables(count: usize) -> Result<()> {
    match count > STATEMENT_TABLES {
        true => Err(Error::unsupported(format!(
            "more than {STATEMENT_TABLES} tables in one `FROM` or `WITH`"
        ))),
        false => Ok(()),
    }
}

impl Rewriter<'_> {
    /// Runs `work` inside a new, empty `FROM`.
    pub fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(Vec::new());
        let result = work(self);
        self.scopes.pop();
        result
    }

    /// The relations of the innermost `FROM` so far.
    pub fn relations(&self) -> &[Relation] {
        self.scopes.last().map_or(&[], Vec::as_slice)
    }

    /// Runs `work` where the first `count` of those cannot be seen.
    pub fn hiding<T>(
        &mut self,
        count: usize,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let scope = self.scopes.last_mut();
        let hidden: Vec<_> =
            scope.map(|scope| scope.drain(..count.min(scope.len())).collect()).unwrap_or_default();
        let result = work(self);
        if let Some(scope) = self.scopes.last_mut() {
            scope.splice(..0, hidden);
        }
        result
    }

    /// Each `SELECT * FROM t a, t b` doubles the columns, so their number has a limit of its own.
    pub fn count_columns(&mut self, columns: &Columns) -> Result<()> {
        self.seen.listed_columns += columns.as_ref().map_or(0, Vec::len);
        match self.seen.listed_columns > STATEMENT_COLUMNS {
            true => {
                Err(Error::unsupported(format!("more than {STATEMENT_COLUMNS} columns in all")))
            }
            false => Ok(()),
        }
    }

    pub fn declare(&mut self, relation: Relation) -> Result<()> {
        few_tables(self.relations().len() + 1)?;
        self.count_columns(&relation.columns)?;
        if let Some(key) = &relation.key {
            // A condition names its table by alias, so an alias must mean one thing.
            if self.relations().iter().any(|other| other.key.as_ref() == Some(key)) {
                return Err(Error::unsupported(format!("two tables called `{key}` in one `FROM`")));
            }
            // It would answer for the target in the condition that decides whether a cell shows.
            let captures = self.veil.as_ref().is_some_and(|veil| {
                veil.answers_to(key)
                    && relation.wrapped.as_ref() != Some(&veil.table)
                    && veil.masks.iter().any(|mask| !mask.visible.is_false())
            });
            refuse(captures, SHADOWED)?;
        }
        if let Some(scope) = self.scopes.last_mut() {
            scope.push(relation);
        }
        Ok(())
    }

    /// The innermost relation with this name.
    pub fn relation(&self, name: &Ident) -> Option<&Relation> {
        let key = names::table_key(name, self.dialect);
        self.scopes.iter().rev().flatten().find(|relation| relation.key.as_ref() == Some(&key))
    }

    pub fn column(&mut self, parts: &[&Ident]) -> Result<Sql> {
        let dialect = self.dialect;
        let Some((column, qualifiers)) = parts.split_last() else {
            return Err(Error::unsupported("an empty name"));
        };
        if let Some(heard) = &mut self.seen.columns {
            heard.push(names::column_key(column, dialect));
        }
        if let Some(fields) =
            qualifiers.last().and_then(|name| self.relation(name)?.fields.as_ref())
        {
            let known = fields.contains(&names::column_key(column, dialect));
            refuse(
                !known,
                "a name after a set function's alias that is not in its list of columns",
            )?;
        }
        if let Some(sql) = self.veiled(qualifiers.last().copied(), column)? {
            return Ok(sql);
        }
        if qualifiers.is_empty() {
            return Ok(sql![names::written(column, dialect)?]);
        }
        Ok(sql![names::dotted(
            self.qualifier(qualifiers).iter().copied().chain([*column]),
            dialect
        )?])
    }

    /// `name.*`, in a select list or as an argument.
    pub fn qualified_wildcard(&self, qualifiers: &[&Ident]) -> Result<Sql> {
        let whole_row = self.veil.as_ref().zip(qualifiers.last()).is_some_and(|(veil, name)| {
            veil.answers_to(&names::meaning(name, self.dialect)) && !self.is_twin(veil, name)
        });
        refuse(whole_row, WHOLE_ROW)?;
        Ok(sql![names::dotted(self.qualifier(qualifiers).iter().copied(), self.dialect)?, ".*"])
    }

    /// Whether a write's target has a hidden column of this name.
    pub fn is_veiled(&self, name: &Ident) -> bool {
        let key = names::column_key(name, self.dialect);
        self.veil
            .iter()
            .flat_map(|veil| &veil.masks)
            .any(|mask| self.dialect.fold_column(&mask.column.name) == key)
    }

    /// Whether `name` is the written table again, read behind its stand-ins.
    fn is_twin(&self, veil: &Veil, name: &Ident) -> bool {
        self.relation(name).is_some_and(|found| found.wrapped.as_ref() == Some(&veil.table))
    }

    /// Drops the schema from `schema.table` where the table has become a subquery, which has none.
    fn qualifier<'p>(&self, parts: &'p [&'p Ident]) -> &'p [&'p Ident] {
        match parts.last() {
            Some(name)
                if parts.len() > 1
                    && self.relation(name).is_some_and(|found| found.wrapped.is_some()) =>
            {
                std::slice::from_ref(name)
            }
            _ => parts,
        }
    }

    /// The replacement for a reference that could reach a hidden column of a write's target.
    fn veiled(&mut self, qualifier: Option<&Ident>, column: &Ident) -> Result<Option<Sql>> {
        let dialect = self.dialect;
        let Some(veil) = &self.veil else { return Ok(None) };
        if qualifier.is_some_and(|name| !veil.answers_to(&names::meaning(name, dialect))) {
            return Ok(None);
        }
        let key = names::column_key(column, dialect);
        let Some(mask) =
            veil.masks.iter().find(|mask| dialect.fold_column(&mask.column.name) == key)
        else {
            self.refuse_other_spellings(veil, qualifier, &key)?;
            return Ok(None);
        };
        let mut row = &veil.name;
        let wanted = qualifier.map(|name| names::table_key(name, dialect));
        for relation in self.scopes.iter().rev().flatten() {
            if wanted.is_some() && relation.key != wanted {
                continue;
            }
            match (&relation.columns, &relation.key) {
                (Some(columns), _) if !columns.contains(&key) => {}
                // Under one of the target's names, a wrong reading would reach the target itself.
                (_, Some(name)) if veil.answers_to(name) => {
                    refuse(relation.wrapped.as_ref() != Some(&veil.table), SHADOWED)?;
                    row = &relation.name;
                    break;
                }
                // Qualified, so that it is an error and not the target's if this reading is wrong.
                (Some(_), Some(_)) => {
                    return Ok(Some(sql![&relation.name, ".", names::written(column, dialect)?]));
                }
                _ => {
                    let construct = format!(
                        "`{key}`, which may be a hidden field of the written table: qualify it"
                    );
                    return Err(Error::unsupported(construct));
                }
            }
        }
        let taken = |other: &Relation| {
            other.name.eq_ignore_ascii_case(row) && other.wrapped.as_ref() != Some(&veil.table)
        };
        refuse(self.scopes.iter().flatten().any(taken), SHADOWED)?;
        self.seen.stand_ins += 1;
        self.conditions.masked(mask, Row::named(row)).map(Some)
    }

    /// Refuses a name that is no column of the target as spelt, yet might read its hidden ones.
    fn refuse_other_spellings(
        &self,
        veil: &Veil,
        qualifier: Option<&Ident>,
        key: &str,
    ) -> Result<()> {
        let dialect = self.dialect;
        if veil.table.columns.iter().any(|column| dialect.fold_column(&column.name) == key) {
            return Ok(());
        }
        match (dialect, qualifier) {
            // `employee` is the whole row, and `employee.to_json` calls a function on it.
            (Dialect::Postgres, None) => refuse(veil.answers_to(key), WHOLE_ROW),
            (Dialect::Postgres, Some(name)) => refuse(!self.is_twin(veil, name), WHOLE_ROW),
            (Dialect::Sqlite, _) => Ok(()),
            // Which letters beyond ASCII count as the same depends on the server's version.
            (Dialect::MariaDb | Dialect::MySql, _) => {
                let unsure =
                    !key.is_ascii() || veil.masks.iter().any(|mask| !mask.column.name.is_ascii());
                let known = |relation: &Relation| {
                    relation.columns.iter().flatten().any(|column| column == key)
                };
                let elsewhere = self.scopes.iter().flatten().any(known);
                refuse(
                    unsure && !elsewhere,
                    "an unknown name beside a written table with hidden fields",
                )
            }
        }
    }
}

const SHADOWED: &str = "an alias that shadows a written table with hidden fields";
const WHOLE_ROW: &str = "the whole row of a written table with hidden fields, as one value";
