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
use crate::schema::{Dialect, RESERVED_PREFIX, Table};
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

impl Relation {
    /// Whether it is the written table again, which is sent under a name of rowguard's.
    pub fn is_renamed(&self) -> bool {
        self.name.starts_with(RESERVED_PREFIX)
    }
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

/// A column as a statement names it.
pub(in crate::sql) struct Mention {
    /// In lower case.
    pub qualifier: Option<String>,
    /// Folded.
    pub name: String,
    /// A relation of an enclosing `FROM` is known to have it.
    pub in_scope: bool,
}

impl Veil {
    /// Whether this name would read a hidden column, if it reached the target.
    pub fn covers(&self, mention: &Mention, dialect: Dialect) -> bool {
        mention.qualifier.as_ref().is_none_or(|name| self.answers_to(name))
            && self.masks.iter().any(|mask| dialect.fold_column(&mask.column.name) == mention.name)
    }

    /// Whether this is the name that is written for it.
    fn is_called(&self, name: &str) -> bool {
        let bare = |name: &str| name.replace(['"', '`', '[', ']'], "").to_lowercase();
        bare(&self.name) == bare(name)
    }

    pub fn answers_to(&self, name: &str) -> bool {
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
                    && !relation.is_renamed()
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
        if self.seen.columns.is_some() {
            let mention = self.mention(qualifiers, column);
            self.seen.columns.get_or_insert_default().push(mention);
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
        self.refuse_lost_system_column(qualifiers.last().copied(), column)?;
        if let Some(sql) = self.veiled(qualifiers.last().copied(), column)? {
            return Ok(sql);
        }
        if qualifiers.is_empty() {
            return Ok(sql![names::written(column, dialect)?]);
        }
        Ok(sql![self.qualifier(qualifiers)?, ".", names::written_after_dot(column, dialect)?])
    }

    /// A subquery has no system columns, so the name would be taken from an outer row.
    fn refuse_lost_system_column(&self, qualifier: Option<&Ident>, column: &Ident) -> Result<()> {
        let system: &[&str] = match self.dialect {
            Dialect::Postgres => &["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"],
            Dialect::Sqlite => &["rowid", "_rowid_", "oid"],
            Dialect::MariaDb | Dialect::MySql => &["_rowid"],
        };
        let name = names::column_key(column, self.dialect);
        let wanted = qualifier.map(|name| names::table_key(name, self.dialect));
        let reached = self.scopes.iter().flatten();
        let mut reached = reached.filter(|each| wanted.is_none() || each.key == wanted);
        let lost = system.contains(&name.as_str())
            && !reached.clone().any(|each| each.columns.iter().flatten().any(|own| *own == name))
            && reached.any(|each| each.wrapped.is_some());
        refuse(lost, "a system column of a table that is read through a subquery")
    }

    fn mention(&self, qualifiers: &[&Ident], column: &Ident) -> Mention {
        let dialect = self.dialect;
        let name = names::column_key(column, dialect);
        let has = |relation: &Relation| relation.columns.iter().flatten().any(|own| *own == name);
        let in_scope = match qualifiers {
            [] => self.scopes.iter().flatten().any(has),
            [table] => self.relation(table).is_some_and(has),
            _ => false,
        };
        let qualifier = qualifiers.last().map(|name| names::meaning(name, dialect).to_lowercase());
        Mention { qualifier, name, in_scope }
    }

    /// `name.*` in a select list. A table of the select's own `FROM` is never a write's target.
    pub fn listed_wildcard(&self, qualifiers: &[&Ident]) -> Result<Sql> {
        let key = match qualifiers {
            [name] => Some(names::table_key(name, self.dialect)),
            _ => None,
        };
        match key.is_some() && self.relations().iter().any(|relation| relation.key == key) {
            true => Ok(sql![self.qualifier(qualifiers)?, ".*"]),
            false => self.qualified_wildcard(qualifiers),
        }
    }

    /// `name.*`, wherever it stands.
    pub fn qualified_wildcard(&self, qualifiers: &[&Ident]) -> Result<Sql> {
        let whole_row = self.veil.as_ref().zip(qualifiers.last()).is_some_and(|(veil, name)| {
            veil.answers_to(&names::meaning(name, self.dialect)) && !self.is_twin(name)
        });
        refuse(whole_row, WHOLE_ROW)?;
        Ok(sql![self.qualifier(qualifiers)?, ".*"])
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
    fn is_twin(&self, name: &Ident) -> bool {
        self.relation(name).is_some_and(Relation::is_renamed)
    }

    /// A table that has become a subquery has no schema, and may have been given another name.
    fn qualifier(&self, parts: &[&Ident]) -> Result<String> {
        let found = parts.last().and_then(|name| self.relation(name));
        match found.filter(|found| found.wrapped.is_some()) {
            Some(found) if parts.len() > 1 || found.is_renamed() => Ok(found.name.clone()),
            _ => names::dotted(parts.iter().copied(), self.dialect),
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
        self.seen.bare_hidden_names += usize::from(qualifier.is_none());
        let row = &veil.name;
        let wanted = qualifier.map(|name| names::table_key(name, dialect));
        for relation in self.scopes.iter().rev().flatten() {
            if wanted.is_some() && relation.key != wanted {
                continue;
            }
            match (&relation.columns, &relation.key) {
                (Some(columns), _) if !columns.contains(&key) => {}
                // Under one of the target's names, a wrong reading would reach the target itself.
                (_, Some(name)) if veil.answers_to(name) && !relation.is_renamed() => {
                    return Err(Error::unsupported(SHADOWED));
                }
                // Qualified, so that it is an error and not the target's if this reading is wrong.
                (Some(_), Some(_)) => {
                    return Ok(Some(sql![&relation.name, ".", names::written(column, dialect)?]));
                }
                _ => return Err(in_doubt(&key)),
            }
        }
        let taken = |other: &Relation| {
            // SQLite and MySQL look past a table that lacks the column.
            let passed = dialect != Dialect::Postgres
                && other.columns.as_ref().is_some_and(|columns| !columns.contains(&key));
            let named = other.key.as_ref().is_some_and(|name| veil.is_called(name));
            named && !passed && !other.is_renamed()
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
            (Dialect::Postgres, Some(name)) => {
                let cause = if self.relation(name).is_some() { SHADOWED } else { WHOLE_ROW };
                refuse(!self.is_twin(name), cause)
            }
            (Dialect::Sqlite, _) => Ok(()),
            // It is any integer column that is unique and not null, where there is no primary key.
            _ if key == "_rowid" => {
                refuse(true, "`_rowid` beside a written table with hidden fields")
            }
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

pub(in crate::sql) fn in_doubt(name: &str) -> Error {
    Error::unsupported(format!(
        "`{name}`, which may be a hidden field of the written table: qualify it"
    ))
}

const SHADOWED: &str = "an alias that shadows a written table with hidden fields";
const WHOLE_ROW: &str = "the whole row of a written table with hidden fields, as one value";
