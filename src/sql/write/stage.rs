//! The statements that the staged writes have in common.

use sqlparser::ast::{Expr, OrderByExpr, TableWithJoins};

use super::Written;
use super::returning::Returning;
use super::target::Target;
use crate::Op;
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::policy::check::Checks;
use crate::sql::policy::condition::{Reading, Row};
use crate::sql::policy::keys::{among_keys, as_text, key_columns, key_texts};
use crate::sql::read::from::{Filtered, Placing};
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::{Lock, Sql, Staged, Step, Steps, Template, Verify};

/// The rows that an update or a delete is about.
pub(super) struct Selection {
    /// Other tables: joins straight after the target's name, or a list to follow a comma.
    pub joins: Sql,
    pub others: Sql,
    /// Beside the target, `others` need brackets to mean what they do in the write.
    apart: bool,
    pub filters: Vec<Sql>,
    /// `ORDER BY` and `LIMIT`.
    pub tail: Sql,
}

impl Selection {
    pub fn has_other_tables(&self) -> bool {
        !self.joins.is_empty() || !self.others.is_empty()
    }

    /// The `WHERE` of the write that follows the lock. The keys stand in for the caller's own
    /// condition, which need not pick the same rows twice, unless it also joins.
    pub fn locked_rows(&self, target: &Target, more: &[Sql]) -> Sql {
        let joining = self.filters.iter().filter(|_| self.has_other_tables()).chain(more).cloned();
        Sql::clause("WHERE", joining.chain([among_keys(&target.name)]))
    }
}

impl Rewriter<'_> {
    /// All that picks the rows of an update or a delete, but for the target's own condition.
    pub(super) fn selection(
        &mut self,
        target: &Target,
        joined: Filtered,
        others: &[TableWithJoins],
        condition: Option<&Expr>,
        order: &[OrderByExpr],
        limit: Option<&Expr>,
    ) -> Result<Selection> {
        let apart = self.dialect == Dialect::Sqlite && others.iter().any(|it| !it.joins.is_empty());
        let others = self.from(others, Placing::default())?;
        let clash = self
            .relations()
            .iter()
            .filter_map(|other| other.key.as_ref())
            .any(|key| target.is_named(key));
        refuse(clash, "another table under the name of the written one")?;
        let mut filters = joined.filters;
        filters.extend(others.filters);
        filters.extend(condition.map(|condition| self.expr(condition)).transpose()?);
        let tail = sql![self.order_by(order)?, self.after(" LIMIT ", limit)?];
        Ok(Selection { joins: joined.sql, others: others.sql, apart, filters, tail })
    }

    /// Whether rows must be judged again once they are locked. When PostgreSQL has waited for a
    /// row, it takes that row as it is now but its related rows as they were, and so could write a
    /// version that was never the caller's. Where stages are not possible, that is left as row
    /// security leaves it.
    pub(super) fn rechecks(&self, target: &Target, reads_other_rows: bool) -> bool {
        self.dialect == Dialect::Postgres
            && reads_other_rows
            && !target.key.is_empty()
            && self.seen.nested_writes == 0
    }

    /// Locks the selected rows, and returns for each its verdict, its key and `more`. `recheck` is
    /// what makes a row visible, where they are to be judged again.
    pub(super) fn lock(
        &self,
        target: &Target,
        with: &Sql,
        selection: &Selection,
        checks: &Checks,
        more: Option<Sql>,
        recheck: Option<&[Sql]>,
    ) -> Result<Lock> {
        let dialect = self.dialect;
        let items =
            [as_text(checks.verdict(), dialect), key_texts(&target.key, &target.name, dialect)];
        let lock = match dialect {
            Dialect::Postgres => format!(
                " FOR {}UPDATE OF {}",
                if target.op == Op::Update { "NO KEY " } else { "" },
                target.name
            ),
            Dialect::MariaDb | Dialect::MySql => " FOR UPDATE".to_owned(),
            Dialect::Sqlite => String::new(),
        };
        // In SQLite a join reaches across a comma, and a natural one would take in the target.
        let others = (!selection.others.is_empty()).then(|| match selection.apart {
            true => sql![", (", &selection.others, ")"],
            false => sql![", ", &selection.others],
        });
        let from = sql![" FROM ", &target.clause, &selection.joins, others];
        let select = sql![with, "SELECT ", Sql::list(items.into_iter().chain(more)), from];
        let filters = Sql::clause("WHERE", selection.filters.iter().cloned());
        Ok(Lock {
            again: recheck.map(|visible| sql![&select, selection.locked_rows(target, visible)]),
            statement: sql![select, filters, &selection.tail, lock].finish(dialect)?,
        })
    }

    /// Checks written rows as they are stored.
    pub(super) fn verify(
        &mut self,
        target: &Target,
        condition: &Condition,
        op: Op,
    ) -> Result<Option<Verify>> {
        if condition.is_true() {
            return Ok(None);
        }
        let dialect = self.dialect;
        let name = self.conditions.alias();
        let mut checks = self.checks(condition, Row::latest(&name), target.new_row(op))?;
        // A row must not vouch for itself, or anyone could join a team whose members may add
        // members. So what reads the target must also hold without the rows that were written.
        let vouched = condition.conjuncts().iter().filter(|part| {
            let mut found = false;
            part.walk(&mut |node| {
                found |=
                    matches!(node, Condition::Related(related) if related.table == target.table)
            });
            found
        });
        let row = Row {
            related: Reading { latest: true, unwritten: Some(target.table.id), negated: false },
            ..Row::named(&name)
        };
        checks.extend(self.checks(&Condition::all(vouched.cloned()), row, target.new_row(op))?);

        let items = [sql!["COUNT(*)"], sql!["COALESCE(MAX(", checks.verdict(), "), 0)"]]
            .map(|item| as_text(item, dialect));
        let from = sql![
            " FROM ",
            &target.source,
            " AS ",
            &name,
            " WHERE ",
            among_keys(&name),
            self.latest()
        ];
        Ok(Some(Verify(sql!["SELECT ", Sql::list(items), from])))
    }

    pub(super) fn staged(
        &self,
        target: Target,
        with: &Sql,
        step: Step,
        mut prelude: Vec<Template>,
        returning: Option<Returning>,
    ) -> Result<Written> {
        let dialect = self.dialect;
        if dialect == Dialect::Sqlite {
            // A transaction that has read cannot wait for the write lock, so it is taken first.
            prelude
                .insert(0, sql!["DELETE FROM ", &target.source, " WHERE 1 = 0"].finish(dialect)?);
        }
        let name = &target.returned_name;
        let order = sql![" ORDER BY ", key_columns(&target.key, name, dialect), self.latest()];
        let rows = sql![" FROM ", &target.source, " AS ", name, " WHERE ", among_keys(name), order];
        Ok(Written::Several(Steps::Staged(Box::new(Staged {
            dialect,
            returning: returning.map(|returning| sql![with, "SELECT ", returning.list(), &rows]),
            sorted_keys: sql!["SELECT ", key_texts(&target.key, name, dialect), rows],
            table: target.table,
            key: target.key,
            links: target.links,
            prelude,
            step,
        }))))
    }

    pub(super) fn can_stage(&self, target: &Target) -> Result<()> {
        refuse(
            target.key.is_empty(),
            "this write to a table with no primary key, whose rows could not be checked",
        )
    }

    /// Makes MySQL read rows as they are now, and not as the transaction's snapshot has them.
    pub(super) fn latest(&self) -> Option<&'static str> {
        self.dialect.is_mysql().then_some(" LOCK IN SHARE MODE")
    }
}
