//! `RETURNING`: a read like any other, and the place where a written row is checked as stored.

use sqlparser::ast::SelectItem;

use super::target::Target;
use crate::decide::Mask;
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::policy::check::Checks;
use crate::sql::policy::condition::Row;
use crate::sql::read::select::{Item, implied_name};
use crate::sql::rewriter::{Result, Rewriter};
use crate::sql::syntax::names;
use crate::sql::{Rows, Sql, Want};

/// What the caller asked to have returned.
pub(super) struct Returning(Vec<Returned>);

struct Returned {
    value: Sql,
    /// Its column's name, ready to write, where it is known.
    name: Option<String>,
    form: Form,
}

/// How well an item can carry a check, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    /// A column of the target, or its stand-in.
    Column,
    /// MariaDB sends one whose type is NULL without working it out.
    Expression,
    /// `name.*`.
    Several,
}

impl Rewriter<'_> {
    /// `visible` is what a returned row must meet to show more than its key.
    pub(super) fn returning(
        &mut self,
        target: &Target,
        items: Option<&[SelectItem]>,
        visible: &Condition,
    ) -> Result<Option<Returning>> {
        let dialect = self.dialect;
        let items = match items {
            Some(items) => items.iter().map(Item::of).collect::<Result<_>>()?,
            None if self.want == Want::Models => vec![Item::Wildcard(Vec::new())],
            None => return Ok(None),
        };
        // Only PostgreSQL shows it the other tables of the write.
        if let Some(others) = self.scopes.last_mut().filter(|_| dialect != Dialect::Postgres) {
            others.clear();
        }
        let masks = self.returned_masks(target, visible);
        self.draw_veil(target, &target.returned_name, masks.clone())?;

        let mut returned = Vec::new();
        for item in items {
            match item {
                Item::Value(expr, alias) => {
                    let implied = implied_name(expr, dialect);
                    let own = implied.is_some_and(|name| target.column(name, dialect).is_ok());
                    let form = if own { Form::Column } else { Form::Expression };
                    let name = alias.or(implied);
                    let name = name.map(|name| names::written(name, dialect)).transpose()?;
                    returned.push(Returned { value: self.expr(expr)?, name, form });
                }
                Item::Wildcard(qualifiers)
                    if qualifiers.last().is_some_and(|name| !target.is_called(name, dialect)) =>
                {
                    returned.push(Returned {
                        value: self.qualified_wildcard(&qualifiers)?,
                        name: None,
                        form: Form::Several,
                    });
                }
                Item::Wildcard(qualifiers) => {
                    returned.extend(self.all_columns(target, &masks)?);
                    // In PostgreSQL a bare `*` goes on to the tables of `FROM` and `USING`.
                    if qualifiers.is_empty() && dialect == Dialect::Postgres {
                        let others = self.relations().iter().map(|other| sql![&other.name, ".*"]);
                        returned.extend(others.map(|value| Returned {
                            value,
                            name: None,
                            form: Form::Several,
                        }));
                    }
                }
            }
        }
        Ok(Some(Returning(returned)))
    }

    fn returned_masks(&self, target: &Target, visible: &Condition) -> Vec<Mask> {
        let table = &target.table;
        let columns = table.columns.iter().filter(|column| !table.key.contains(column));
        let masks = columns.map(|column| {
            let mask = self.decider.mask(table, column);
            Mask { visible: Condition::all([visible.clone(), mask.visible]), ..mask }
        });
        masks.filter(|mask| !mask.visible.is_true()).collect()
    }

    fn all_columns(&mut self, target: &Target, masks: &[Mask]) -> Result<Vec<Returned>> {
        let dialect = self.dialect;
        let row = Row::named(&target.returned_name);
        let columns = target.table.columns.iter().map(|column| {
            let value = match masks.iter().find(|mask| mask.column == *column) {
                Some(mask) => self.conditions.masked(mask, row)?,
                None => row.column(column, dialect),
            };
            Ok(Returned { value, name: Some(dialect.quote(&column.name)), form: Form::Column })
        });
        columns.collect()
    }

    /// The clause of a write that is sent alone. A failing expression there aborts the statement.
    pub(super) fn returning_clause(
        &self,
        returning: Option<Returning>,
        checks: &Checks,
    ) -> (Sql, Rows) {
        let assertion = (!checks.is_empty()).then(|| checks.assertion(self.dialect));
        let (list, rows) = match (returning, assertion) {
            (None, None) => return (Sql::default(), Rows::Callers),
            (None, Some(assertion)) => (assertion, Rows::Checks),
            (Some(returning), None) => (returning.list(), Rows::Callers),
            (Some(returning), Some(assertion)) => {
                (returning.carrying(assertion).list(), Rows::Callers)
            }
        };
        (sql![" RETURNING ", list], rows)
    }
}

impl Returning {
    pub fn has_a_column(&self) -> bool {
        self.0.iter().any(|each| each.form == Form::Column)
    }

    pub fn list(self) -> Sql {
        Sql::list(
            self.0
                .into_iter()
                .map(|each| sql![each.value, each.name.map(|name| format!(" AS {name}"))]),
        )
    }

    /// Folds the assertion into an item, so that the caller sees no column more than they asked for.
    fn carrying(mut self, assertion: Sql) -> Self {
        let single = self.0.iter_mut().filter(|each| each.form != Form::Several);
        match single.min_by_key(|each| (each.form, each.name.is_none())) {
            Some(carrier) => {
                carrier.value = sql!["CASE WHEN ", assertion, " THEN ", &carrier.value, " END"]
            }
            None => self.0.push(Returned { value: assertion, name: None, form: Form::Expression }),
        }
        self
    }
}
