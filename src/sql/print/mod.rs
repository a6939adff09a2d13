//! Writes a protected statement out: text, and a recipe for its parameters. It decides nothing
//! about who may do what.

mod assign;
mod check;
mod compare;
mod condition;
mod delete;
mod expr;
mod find;
mod from;
mod insert;
mod keys;
mod list;
mod probe;
mod query;
mod returning;
mod source;
mod stage;
mod table;
mod update;
mod upsert;

pub(crate) use probe::{Probe, condition_sql, probe};

use super::common::{Result, refuse};
use super::dialect::Dialect;
use super::plan::{Dense, Numbering, Plan, Read, Rows, Single, Steps};
use super::protect::{Extent, Protected, WritePlan};
use super::resolve::Resolved;
use super::syntax::{self, Action, Query, RelationId, Statement, Write};
use super::text::{Sql, unsettled};
use crate::Denial;
use condition::Conditions;

struct Printer<'a> {
    dialect: &'static Dialect,
    resolved: &'a Resolved<'a>,
    protected: &'a Protected<'a>,
    /// What each relation is sent as.
    names: &'a [String],
    /// What each common table expression is sent as. Under its own name one could shadow a table
    /// that a condition reads.
    cte_names: &'a [String],
    /// The width of a batch's rows.
    batch: Option<usize>,
    conditions: Conditions,
    refusals: Vec<Denial>,
    numbering: Numbering,
    gathering: Gathering,
}

/// Whether conditions take their gathering form.
enum Gathering {
    Never,
    Allowed,
    /// One has. This select tells how much of its table the caller sees.
    Used(Sql, Extent),
}

/// A write, printed.
enum Written {
    /// One statement, which can also stand inside `WITH`.
    Single(Sql, Rows),
    Several(Steps),
}

pub(super) fn print<'a>(
    resolved: &'a Resolved<'a>,
    protected: &'a Protected<'a>,
    dialect: &'static Dialect,
    batch: Option<usize>,
) -> Result<Plan> {
    let statement = &resolved.tree.statement;
    refuse(batch.is_some() && !has_two_rows(statement), "a batch whose rows were not found")?;
    let mut conditions = Conditions::among_hazards(dialect, protected.hazards);
    let cte_names: Vec<_> = (0..resolved.tree.ids.ctes).map(|_| conditions.alias()).collect();
    let names = resolved.relations.iter().map(|relation| match &relation.sent_as {
        Some(name) => name.to_string(),
        None => conditions.alias(),
    });
    let names: Vec<_> = names.collect();
    let mut printer = Printer {
        dialect,
        resolved,
        protected,
        names: &names,
        cte_names: &cte_names,
        batch,
        conditions,
        refusals: Vec::new(),
        numbering: Numbering::default(),
        gathering: Gathering::Allowed,
    };
    let steps = match statement {
        Statement::Read(query) => printer.read(query)?,
        Statement::Write(with, write) => {
            let with = printer.with(with.as_ref())?;
            match printer.write(write, &with)? {
                Written::Single(sql, rows) => {
                    Steps::Single(Single { statement: dialect.finish(&sql)?, rows })
                }
                Written::Several(steps) => steps,
            }
        }
    };
    let Printer { refusals, numbering, .. } = printer;
    Ok(Plan { steps, refusals, dangling: protected.dangling.clone(), numbering, usage: None })
}

fn has_two_rows(statement: &Statement) -> bool {
    let Statement::Write(None, write) = statement else { return false };
    matches!(&write.action, Action::Insert(insert) if matches!(&insert.rows, syntax::Rows::Values(rows) if rows.len() == 2))
}

impl<'a> Printer<'a> {
    fn read(&mut self, query: &Query) -> Result<Steps> {
        let dialect = self.dialect;
        let statement = dialect.finish(&self.query(query)?)?;
        if !self.protected.writes.is_empty() {
            return Ok(Steps::Single(Single { statement, rows: Rows::Callers }));
        }
        let dense = match std::mem::replace(&mut self.gathering, Gathering::Never) {
            Gathering::Never | Gathering::Allowed => None,
            Gathering::Used(sample, extent) => Some(Dense {
                statement: dialect.finish(&self.query(query)?)?,
                sample: dialect.finish(&sample)?,
                extent,
            }),
        };
        Ok(Steps::Read(Read { statement, dense }))
    }

    /// `with` goes before every statement that holds the caller's own expressions.
    fn write(&mut self, write: &Write, with: &Sql) -> Result<Written> {
        match self.protected.write(write.target).ok_or_else(unsettled)? {
            WritePlan::Insert(plan) => self.insert(plan, with),
            WritePlan::Update(plan) => self.update(plan, with),
            WritePlan::Delete(plan) => self.delete(plan, with),
        }
    }

    fn name_of(&self, relation: RelationId) -> &'a str {
        &self.names[relation.0]
    }

    /// The settings that the whole statement must run under. It adds no text.
    fn precautions(&self) -> Sql {
        (self.dialect.precautions)(self.protected.hazards)
    }

    /// Maps each item, and joins the results with commas.
    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut each: impl FnMut(&mut Self, T) -> Result<Sql>,
    ) -> Result<Sql> {
        let items: Result<Vec<_>> = items.into_iter().map(|item| each(self, item)).collect();
        Ok(Sql::list(items?))
    }
}
