//! What an insert does about a row that is in its way.
//!
//! The update is checked on the very row that the database found, inside the statement, so it
//! holds for any unique key and under any race.

use sqlparser::ast::{
    Assignment, AssignmentTarget, ConflictTarget, DoUpdate, Expr, InsertAliases, OnConflict,
    OnConflictAction, OnInsert,
};

use super::assign::{Assigned, disturbs};
use super::target::Target;
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::policy::check::Checks;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;
use crate::sql::{Outcome, Sql};
use crate::{Error, Op};

/// The MariaDB session variable through which the update tells `RETURNING` what became of a row.
pub(super) const OUTCOME: &str = "@rowguard_outcome";

pub(super) struct Conflict {
    /// All before the `SET` list.
    head: Sql,
    action: Action,
}

enum Action {
    Nothing,
    /// MySQL's way of doing nothing: `id = id`, which needs no right to update.
    Touch(Sql),
    Update {
        assigned: Vec<Assigned>,
        before: Checks,
        row_checks: usize,
        after: Condition,
        only_if: Option<Sql>,
        looks_around: bool,
    },
}

impl Conflict {
    pub fn updates(&self) -> bool {
        matches!(self.action, Action::Update { .. })
    }

    /// Whether a row that was in the way comes back from `RETURNING`.
    pub fn returns_other_rows(&self) -> bool {
        !matches!(self.action, Action::Nothing)
    }

    pub fn is_checked(&self) -> bool {
        matches!(&self.action, Action::Update { before, .. } if !before.is_empty())
    }

    /// Whether it reads other rows, in a subquery or in a check.
    pub fn looks_around(&self) -> bool {
        matches!(self.action, Action::Update { looks_around: true, .. })
    }

    /// What an updated row must meet afterwards.
    pub fn after(&self) -> &Condition {
        match &self.action {
            Action::Update { after, .. } => after,
            Action::Nothing | Action::Touch(_) => &Condition::Constant(true),
        }
    }
}

impl Rewriter<'_> {
    pub(super) fn conflict(
        &mut self,
        target: &mut Target,
        on: &OnInsert,
        alias: Option<&InsertAliases>,
    ) -> Result<Conflict> {
        match on {
            OnInsert::OnConflict(OnConflict { conflict_target, action })
                if !self.dialect.is_mysql() =>
            {
                let head = sql![" ON CONFLICT", self.conflict_target(conflict_target.as_ref())?];
                let OnConflictAction::DoUpdate(DoUpdate { assignments, selection }) = action else {
                    return Ok(Conflict {
                        head: sql![head, " DO NOTHING"],
                        action: Action::Nothing,
                    });
                };
                target.yield_name("excluded")?;
                let action = self.conflict_update(target, assignments, selection.as_ref())?;
                Ok(Conflict { head: sql![head, " DO UPDATE SET "], action })
            }
            OnInsert::DuplicateKeyUpdate(assignments) if self.dialect.is_mysql() => {
                let mut proposed = None;
                if let Some(InsertAliases { row_alias, col_aliases }) = alias {
                    refuse(
                        col_aliases.as_ref().is_some_and(|names| !names.is_empty()),
                        "column aliases on an insert's rows",
                    )?;
                    let name = names::single(row_alias)?;
                    target.yield_name(&names::meaning(name, self.dialect))?;
                    proposed = Some(format!(" AS {}", names::alias(name, self.dialect)?));
                }
                let head = sql![proposed, " ON DUPLICATE KEY UPDATE "];
                let action = match self.touched(target, assignments)? {
                    Some(cell) => Action::Touch(cell),
                    None => self.conflict_update(target, assignments, None)?,
                };
                Ok(Conflict { head, action })
            }
            _ => Err(Error::unsupported("a conflict clause from another SQL dialect")),
        }
    }

    /// It names an index and is never evaluated, so it gets no stand-ins.
    fn conflict_target(&mut self, target: Option<&ConflictTarget>) -> Result<Sql> {
        match target {
            None => Ok(Sql::default()),
            Some(ConflictTarget::OnConstraint(name)) => {
                Ok(sql![" ON CONSTRAINT ", names::written(names::single(name)?, self.dialect)?])
            }
            Some(ConflictTarget::Columns { columns, predicate }) => {
                let asides = self.asides;
                let keys = columns
                    .first()
                    .and_then(|marker| asides.conflict_targets.get(&marker.span.start));
                let keys =
                    keys.ok_or_else(|| Error::unsupported("this form of conflict target"))?;
                Ok(sql![" (", self.exprs(keys)?, ")", self.after(" WHERE ", predicate.as_ref())?])
            }
        }
    }

    /// The first column, if every assignment sets a column to itself.
    fn touched(&self, target: &Target, assignments: &[Assignment]) -> Result<Option<Sql>> {
        // MySQL runs the update triggers all the same, and those can change the row.
        if !target.table.traits.triggers.is_empty() {
            return Ok(None);
        }
        let mut first = None;
        for assignment in assignments {
            let (AssignmentTarget::ColumnName(name), Expr::Identifier(value)) =
                (&assignment.target, &assignment.value)
            else {
                return Ok(None);
            };
            let column = self.assigned_column(target, name)?;
            if self.dialect.fold_column(&column.name) != names::column_key(value, self.dialect) {
                return Ok(None);
            }
            first = first.or(Some(target.row().column(&column, self.dialect)));
        }
        Ok(first)
    }

    fn conflict_update(
        &mut self,
        target: &Target,
        assignments: &[Assignment],
        only_if: Option<&Expr>,
    ) -> Result<Action> {
        let permitted = self.decider.permitted(&target.table, Op::Update)?.rows;
        self.draw_veil(target, &target.name, self.decider.masks(&target.table))?;
        let subqueries = self.seen.subqueries;
        let mut assigned = self.assignments(target, assignments)?;
        let only_if = only_if.map(|condition| self.expr(condition)).transpose()?;
        // Written rows are told apart, and found again, by their keys. PostgreSQL alone never
        // lets one statement insert a row and then move it.
        let checked = !permitted.is_true()
            || !self.decider.permitted_rows(&target.table, Op::Create).is_true();
        let by_key =
            !target.links.held.is_empty() || (checked && self.dialect != Dialect::Postgres);
        let pinned = if by_key { &target.key } else { &[][..] };
        let demands =
            self.demands(target, &mut assigned, &Condition::TRUE, pinned, target.row())?;
        // The row was not locked beforehand, so what it still has to meet is asked again afterwards.
        let again = permitted.conjuncts().iter().filter(|part| {
            self.rechecks(target, !part.tables().is_empty()) && !disturbs(target, &assigned, part)
        });
        let after = Condition::all(again.cloned().chain([demands.after]));
        let looks_around =
            self.seen.subqueries > subqueries || demands.reads.contains(&target.table);
        let row_checks = permitted.conjuncts().len();
        Ok(Action::Update {
            assigned,
            before: demands.before,
            row_checks,
            after,
            only_if,
            looks_around,
        })
    }

    /// The whole clause. With `reporting`, MariaDB's leaves each row's outcome in [`OUTCOME`].
    pub(super) fn conflict_clause(
        &self,
        target: &Target,
        conflict: &Conflict,
        reporting: bool,
    ) -> Sql {
        let dialect = self.dialect;
        let report = |outcome: Sql| {
            (reporting && dialect == Dialect::MariaDb)
                .then(|| sql![format!("({OUTCOME} := "), outcome, ") <> ''"])
        };
        let rest = match &conflict.action {
            Action::Nothing => Sql::default(),
            Action::Touch(cell) => match report(sql![Outcome::Skipped.literal()]) {
                Some(report) => sql![cell, " = CASE WHEN ", report, " THEN ", cell, " END"],
                None => sql![cell, " = ", cell],
            },
            Action::Update { assigned, before, row_checks, only_if, .. } => {
                let assertion = (!before.is_empty()).then(|| before.assertion(dialect));
                if dialect.is_mysql() {
                    let carried: Vec<_> = assertion
                        .into_iter()
                        .chain(report(self.change(target, assigned)))
                        .collect();
                    let carried = (!carried.is_empty()).then(|| Sql::join(carried, " AND "));
                    sql![self.set_list(target, assigned, carried)]
                } else {
                    // The caller's own condition must not see a hidden row, and a row that it
                    // leaves alone has no field set.
                    let (row, fields) = before.split_at(*row_checks);
                    let filter = match only_if {
                        None => assertion,
                        Some(only_if) => Some(sql![
                            "CASE WHEN ",
                            row.assertion(dialect),
                            " THEN CASE WHEN (",
                            only_if,
                            ") THEN ",
                            fields.assertion(dialect),
                            " END END",
                        ]),
                    };
                    sql![self.set_list(target, assigned, None), Sql::clause("WHERE", filter)]
                }
            }
        };
        sql![&conflict.head, rest]
    }

    /// Whether the assignments change the row, which only its count depends on.
    fn change(&self, target: &Target, assigned: &[Assigned]) -> Sql {
        let unchanged = assigned.iter().map(|each| {
            let value = each.value.as_ref().filter(|_| each.repeatable)?;
            Some(self.conditions.unchanged(
                &target.row().column(&each.column, self.dialect),
                &each.column,
                value,
            ))
        });
        let (same, changed) = (Outcome::Unchanged.literal(), Outcome::Updated.literal());
        match unchanged.collect::<Option<Vec<_>>>() {
            Some(tests) => sql![
                "CASE WHEN ",
                Sql::join(tests, " AND "),
                " THEN ",
                same,
                " ELSE ",
                changed,
                " END"
            ],
            None => sql![changed],
        }
    }
}
