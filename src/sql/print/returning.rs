//! `RETURNING`: a read like any other, and the place where a written row is checked as stored.

use super::Printer;
use super::check::Checks;
use super::list::Spread;
use crate::sql::common::Result;
use crate::sql::dialect::Naming;
use crate::sql::plan::Rows;
use crate::sql::protect::Target;
use crate::sql::resolve::{Binding, ColumnId, Kind};
use crate::sql::syntax::{Item, Label};
use crate::sql::text::{Sql, unsettled};

/// One item of what the caller asked to have returned.
struct Returned {
    value: Sql,
    /// Its alias, where it needs one.
    alias: Option<String>,
    /// The name that it has without one.
    own_name: Option<String>,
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

impl Printer<'_> {
    /// What the target's columns are qualified with in `RETURNING`.
    pub(super) fn returned_name(&self, target: &Target<'_>) -> String {
        match self.dialect.binds(Naming::ReturningKnowsNoAlias) {
            true => self.dialect.quote(&target.table.name),
            false => self.name_of(target.id).to_owned(),
        }
    }

    /// The clause of a write that is sent alone. A failing expression there aborts the statement.
    pub(super) fn returning_clause(
        &mut self,
        target: &Target<'_>,
        checks: &Checks,
    ) -> Result<(Sql, Rows)> {
        let assertion = checks.asserted(self.dialect);
        Ok(match (self.returned_list(target, assertion.clone())?, assertion) {
            (Some(list), _) => (sql![" RETURNING ", list], Rows::Callers),
            (None, Some(assertion)) => (sql![" RETURNING ", assertion], Rows::Checks),
            (None, None) => (Sql::default(), Rows::Callers),
        })
    }

    /// The assertion is folded into an item, so that the caller sees no column more than they asked
    /// for.
    pub(super) fn returned_list(
        &mut self,
        target: &Target<'_>,
        assertion: Option<Sql>,
    ) -> Result<Option<Sql>> {
        let Some(mut items) = self.returned_items(target)? else { return Ok(None) };
        if let Some(assertion) = assertion {
            let single = items.iter_mut().filter(|each| each.form != Form::Several);
            match single.min_by_key(|each| each.form) {
                Some(carrier) => {
                    carrier.value = sql!["CASE WHEN ", assertion, " THEN ", &carrier.value, " END"];
                    carrier.alias = carrier.alias.take().or(carrier.own_name.take());
                }
                None => items.push(Returned {
                    value: assertion,
                    alias: None,
                    own_name: None,
                    form: Form::Expression,
                }),
            }
        }
        Ok(Some(Sql::list(
            items.into_iter().map(|it| sql![it.value, it.alias.map(|name| format!(" AS {name}"))]),
        )))
    }

    fn returned_items(&mut self, target: &Target<'_>) -> Result<Option<Vec<Returned>>> {
        let Some(list) = target.returning.map(|returning| &returning.list) else { return Ok(None) };
        let (resolved, mut all) = (self.resolved, Vec::new());
        let form =
            |column: Option<ColumnId>| match column.map(|it| resolved.relation(it.relation).kind) {
                Some(Kind::Returned(..)) => Form::Column,
                _ => Form::Expression,
            };
        for item in &list.items {
            match item {
                Item::Value(expr, label) => {
                    let value = self.expr(expr)?;
                    let written = expr
                        .name()
                        .and_then(|name| Some(resolved.name(name).ident()?.text.clone()));
                    let alias =
                        self.needed_alias(expr, label, resolved.role(list.id), &value).or(written);
                    let own_name = match label {
                        Label::Implied(name) | Label::Text(name, _) if !name.is_empty() => {
                            Some(self.dialect.quote(name))
                        }
                        _ => None,
                    };
                    let form = form(expr.name().and_then(|name| resolved.column_named(name)));
                    all.push(Returned { value, alias, own_name, form });
                }
                Item::Columns(name) => {
                    let Binding::Columns(parts) = resolved.binding(*name) else {
                        return Err(unsettled());
                    };
                    all.extend(self.spread(parts)?.into_iter().map(|spread| match spread {
                        Spread::Column(id, value) => {
                            let alias = Some(self.dialect.quote(&resolved.field(id).name));
                            Returned { value, alias, own_name: None, form: form(Some(id)) }
                        }
                        Spread::Several(value) => {
                            Returned { value, alias: None, own_name: None, form: Form::Several }
                        }
                    }));
                }
            }
        }
        Ok(Some(all))
    }
}
