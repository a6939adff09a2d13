//! `SET`, in an update or an upsert: which fields may change, and what must hold afterwards.

use std::sync::Arc;

use sqlparser::ast::{Assignment, AssignmentTarget, Expr, ObjectName, Value};

use super::target::Target;
use crate::decide::FieldRule;
use crate::rule::{Condition, Predicate};
use crate::schema::{Column, Dialect, Table};
use crate::sql::Sql;
use crate::sql::policy::check::Checks;
use crate::sql::policy::compare::is_moment;
use crate::sql::policy::condition::Row;
use crate::sql::read::scope::Mention;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;
use crate::{Error, Op};

pub(super) struct Assigned {
    pub column: Arc<Column>,
    /// `None` for `DEFAULT`.
    pub value: Option<Sql>,
    /// The value is the same in a check beforehand as in the assignment itself.
    pub repeatable: bool,
    /// A bare literal, whose type PostgreSQL takes from what it meets.
    untyped: bool,
}

/// What an update asks of each row that it touches.
pub(super) struct Demands {
    /// Of the row as it is.
    pub before: Checks,
    /// Of the row as it is left.
    pub after: Condition,
    /// The tables whose other rows `before` reads.
    pub reads: Vec<Arc<Table>>,
}

pub(super) fn is_default(expr: &Expr) -> bool {
    matches!(expr, Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default"))
}

impl Rewriter<'_> {
    pub(super) fn assignments(
        &mut self,
        target: &Target,
        assignments: &[Assignment],
    ) -> Result<Vec<Assigned>> {
        let mut all: Vec<Assigned> = Vec::new();
        for Assignment { target: names, value } in assignments {
            let pairs: Vec<_> = match (names, value) {
                (AssignmentTarget::ColumnName(name), value) => vec![(name, value)],
                (AssignmentTarget::Tuple(names), Expr::Tuple(values))
                    if names.len() == values.len() =>
                {
                    names.iter().zip(values).collect()
                }
                _ => return Err(Error::unsupported("setting several columns from one subquery")),
            };
            for (name, value) in pairs {
                let column = self.assigned_column(target, name)?;
                refuse(
                    all.iter().any(|earlier| earlier.column == column),
                    "setting one column twice",
                )?;
                all.push(self.assigned(target, column, value, &all)?);
            }
        }
        Ok(all)
    }

    pub(super) fn assigned_column(
        &self,
        target: &Target,
        name: &ObjectName,
    ) -> Result<Arc<Column>> {
        match names::parts(name)?.as_slice() {
            [column] => target.column(column, self.dialect),
            [.., table, column]
                if self.dialect.is_mysql() && target.is_called(table, self.dialect) =>
            {
                target.column(column, self.dialect)
            }
            _ => Err(Error::unsupported(format!(
                "setting `{name}`, which is not a column of the first table"
            ))),
        }
    }

    fn assigned(
        &mut self,
        target: &Target,
        column: Arc<Column>,
        value: &Expr,
        earlier: &[Assigned],
    ) -> Result<Assigned> {
        if is_default(value) {
            return Ok(Assigned { column, value: None, repeatable: false, untyped: false });
        }
        let dialect = self.dialect;
        let unstable = self.seen.subqueries + self.seen.unstable_calls;
        let stand_ins = self.seen.stand_ins;
        self.seen.columns = Some(Vec::new());
        let sql = self.expr(value)?;
        let read = self.seen.columns.take().unwrap_or_default();

        // MySQL assigns from left to right, so a later value sees the earlier columns changed.
        let changed = |name: &str| {
            dialect.is_mysql()
                && earlier.iter().any(|each| dialect.fold_column(&each.column.name) == name)
        };
        let masks = self.veil.iter().flat_map(|veil| &veil.masks);
        let shifted = masks
            .flat_map(|mask| mask.visible.own_columns())
            .any(|own| changed(&dialect.fold_column(&own.name)));
        refuse(
            shifted && self.seen.stand_ins > stand_ins,
            "reading a hidden field after setting what it is hidden by",
        )?;
        // Another table's column may stand for a random value, or change before it is read again.
        // Only PostgreSQL gives a check and its assignment one and the same joined row.
        let steady = |Mention { qualifier, name, .. }: &Mention| {
            let proposed = |row: &str| row == "excluded" && self.relations().is_empty();
            dialect == Dialect::Postgres
                || target.table.columns.iter().any(|own| dialect.fold_column(&own.name) == *name)
                    && qualifier.as_ref().is_none_or(|row| {
                        target.is_named(row) || dialect == Dialect::Sqlite && proposed(row)
                    })
        };
        let repeatable = self.seen.subqueries + self.seen.unstable_calls == unstable
            && read.iter().all(|mention| steady(mention) && !changed(&mention.name));

        let mut bare = value;
        while let Expr::Nested(inner) = bare {
            bare = inner;
        }
        let untyped = matches!(bare, Expr::Value(literal)
            if !matches!(literal.value, Value::Number(..) | Value::Boolean(_) | Value::Placeholder(_)));
        Ok(Assigned { column, value: Some(sql), repeatable, untyped })
    }

    /// `known` is what the rows are already known to meet. `pinned` columns must not change.
    pub(super) fn demands(
        &mut self,
        target: &Target,
        assigned: &mut [Assigned],
        known: &Condition,
        pinned: &[Arc<Column>],
        row: Row<'_>,
    ) -> Result<Demands> {
        let table = &target.table;
        let permitted = self.decider.permitted(table, Op::Update)?.rows.given(known);
        let mut demands = Demands {
            before: self.checks(&permitted, row, target.old_row(Op::Update))?,
            reads: permitted.tables().into_iter().cloned().collect(),
            after: Condition::TRUE,
        };
        // A row that met a condition still meets it if nothing that it reads has changed.
        let updated = self.decider.updated_rows(table)?;
        let disturbed = updated.conjuncts().iter().filter(|part| disturbs(target, assigned, part));
        demands.after = Condition::all(disturbed.cloned());

        for each in assigned {
            let mut rule = self.decider.field_rule(table, &each.column);
            if pinned.contains(&each.column) {
                let message = format!("this upsert cannot change the key `{}`", each.column.name);
                rule.changeable = Condition::FALSE.labelled("the key", Some(message));
            }
            self.field_demands(target, each, rule, row, &mut demands)?;
        }
        Ok(demands)
    }

    fn field_demands(
        &mut self,
        target: &Target,
        assigned: &mut Assigned,
        rule: FieldRule,
        row: Row<'_>,
        demands: &mut Demands,
    ) -> Result<()> {
        let FieldRule { visible, changeable, destination } = rule;
        let checked = target.old_row(Op::Update);
        let column = assigned.column.clone();
        let cell = row.column(&column, self.dialect);
        demands.reads.extend(visible.tables().into_iter().chain(changeable.tables()).cloned());

        // Not even to the value that it has: that would confirm a guess, or save a stand-in.
        let hidden = checked.denial(format!("`{}` is hidden from the caller", column.name));
        if visible.is_false() {
            return Err(hidden.into());
        }
        if let Some(holds) = self.conditions.filter(&visible, row)? {
            self.check(&mut demands.before, holds, hidden);
        }

        let value = assigned.value.clone().filter(|_| assigned.repeatable);
        let unchanged =
            value.as_ref().map(|value| self.conditions.unchanged(&cell, &column, value));
        let or_unchanged = |holds: Sql| {
            sql!["(", holds, ")", unchanged.as_ref().map(|same| sql![" OR (", same, ")"])]
        };
        for part in changeable.conjuncts() {
            if part.is_false() && unchanged.is_none() {
                return Err(checked.failing(part).into());
            }
            let holds = or_unchanged(self.conditions.predicate(part, row)?);
            self.check(&mut demands.before, holds, checked.failing(part));
        }
        match &value {
            _ if destination.is_true() => {}
            Some(value) => {
                let moved = Row { replaced: Some((&column, value)), ..row };
                let holds = or_unchanged(self.conditions.predicate(&destination, moved)?);
                self.check(&mut demands.before, holds, checked.failing(&destination));
            }
            None => demands.after = Condition::all([demands.after.clone(), destination]),
        }
        if changeable.is_false() {
            (assigned.value, assigned.untyped) = (Some(cell), false);
        } else if let Some((same, value)) = unchanged.zip(value)
            && self.dialect == Dialect::Sqlite
            && is_moment(&column)
            && !changeable.is_true()
        {
            // The same moment has many texts, and a locked field keeps its own.
            assigned.value =
                Some(sql!["CASE WHEN ", same, " THEN ", cell, " ELSE ", value, " END"]);
        }
        Ok(())
    }

    /// The `SET` list. `assertion` rides in it, where it is evaluated once for each row that is
    /// really updated, and in MySQL before any column has changed. `None` if nothing can carry it.
    pub(super) fn set_list(
        &self,
        target: &Target,
        assigned: &[Assigned],
        mut assertion: Option<Sql>,
    ) -> Option<Sql> {
        let dialect = self.dialect;
        let mut items = Vec::new();
        for Assigned { column, value, repeatable: _, untyped } in assigned {
            let cell = target.row().column(column, dialect);
            let carried = match value {
                None if dialect.is_mysql() && assertion.is_some() => {
                    Some(sql!["DEFAULT(", &cell, ")"])
                }
                value => value.clone(),
            };
            let value = match carried {
                None => sql!["DEFAULT"],
                Some(value) => match assertion.take() {
                    None => value,
                    Some(assertion) => {
                        let typed = (*untyped && dialect == Dialect::Postgres)
                            .then(|| sql![" ELSE ", &cell]);
                        sql!["CASE WHEN ", assertion, " THEN ", value, typed, " END"]
                    }
                },
            };
            // Qualified in MySQL, where a joined table may have a column of the same name.
            let name = if dialect.is_mysql() { cell } else { sql![dialect.quote(&column.name)] };
            items.push(sql![name, " = ", value]);
        }
        assertion.is_none().then(|| Sql::list(items))
    }
}

/// Whether the assignments, or what the database does because of them, can change the answer.
pub(super) fn disturbs(target: &Target, assigned: &[Assigned], condition: &Condition) -> bool {
    let changes = |column: &Arc<Column>| {
        column.computed || assigned.iter().any(|each| each.column.name == column.name)
    };
    let traits = &target.table.traits;
    if !traits.triggers.is_empty()
        || traits.changed_later.contains(Op::Update)
        || condition.own_columns().into_iter().any(changes)
    {
        return true;
    }
    let mut found = false;
    if target.is_read_by(condition) {
        condition.walk(&mut |node| {
            found |= match node {
                Condition::Test(column, Predicate::Within(tree, _)) => {
                    [column, &tree.key, &tree.parent].into_iter().any(changes)
                }
                Condition::Test(column, _) => changes(column),
                Condition::Related(related) => {
                    related.on.iter().any(|(own, other)| changes(own) || changes(other))
                }
                _ => false,
            };
        });
    }
    found
}
