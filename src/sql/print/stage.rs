//! What the writes have in common: their target, the rows that they pick, and their stages.

use super::check::Checks;
use super::condition::{Reading, Row};
use super::keys::{among_keys, key_columns, key_texts};
use super::{Printer, Written};
use crate::Op;
use crate::schema::TableKind;
use crate::sql::common::Result;
use crate::sql::dialect::{Dialect, Naming};
use crate::sql::plan::{Lock, Staged, Step, Steps, Verify};
use crate::sql::protect::{Comparison, Finding, Returns, Target, Verification};
use crate::sql::resolve::Image;
use crate::sql::syntax::{Factor, Named, Selection, Source};
use crate::sql::text::{Sql, Template, unsettled};

/// The rows that an update or a delete is about, but for the target's own condition.
pub(super) struct Picked {
    /// The target, with any tables that MySQL joins to it.
    pub tables: Sql,
    /// Those of `FROM` or `USING`.
    pub others: Option<Sql>,
    /// Beside the target, `others` need brackets to mean what they do in the write.
    apart: bool,
    joined: bool,
    pub filters: Vec<Sql>,
    pub order: Sql,
    pub limit: Sql,
}

impl Picked {
    /// `WHERE`, with the target's own condition first.
    pub fn filter(&self, visible: Option<Sql>) -> Sql {
        Sql::clause("WHERE", visible.into_iter().chain(self.filters.iter().cloned()))
    }

    /// The `WHERE` of a statement that follows the lock. The keys stand in for the caller's own
    /// condition, which need not pick the same rows twice, unless it also joins.
    pub fn locked_rows(&self, row: &str, visible: Option<&Sql>) -> Sql {
        let joining = self.filters.iter().filter(|_| self.joined);
        Sql::clause("WHERE", visible.into_iter().chain(joining).cloned().chain([among_keys(row)]))
    }

    /// Whether the statement that follows the lock must ask again which rows the caller sees. It
    /// need not where its keys pick just the locked rows, and must not where that fails a trigger.
    pub fn asks_again(&self, target: &Target<'_>, dialect: &Dialect) -> bool {
        (self.joined || target.finding == Finding::Loose) && !target.is_thwarted_by_reads(dialect)
    }
}

/// The statement that locks a staged write's rows.
pub(super) struct Locking<'l> {
    pub with: &'l Sql,
    pub rows: &'l Picked,
    pub visible: Option<&'l Sql>,
    pub checks: &'l Checks,
    /// The key that each row will have, for an update.
    pub new_key: Option<Sql>,
    pub rechecked: bool,
    pub may_be_absent: bool,
}

impl<'a> Printer<'a> {
    fn target_parts(&self, target: &Target<'_>) -> Result<(&'a Factor, &'a Named)> {
        let write = self.resolved.writes.iter().find(|it| it.write.target == target.id);
        match write.and_then(|it| it.write.target_factor()) {
            Some(factor @ Factor { source: Source::Named(named), .. }) => Ok((factor, named)),
            _ => Err(unsettled()),
        }
    }

    /// The table's own name, and what says that its heirs are left out.
    pub(super) fn target_source(&self, target: &Target<'_>) -> Result<(&'static str, String)> {
        let (_, named) = self.target_parts(target)?;
        Ok((named.only, self.source_name(named, target.table)))
    }

    /// What follows `UPDATE`, `INTO` or `FROM`: the table and its alias.
    pub(super) fn target_clause(&mut self, factor: &Factor) -> Result<Sql> {
        let (Source::Named(named), Some(table)) =
            (&factor.source, self.resolved.relation(factor.id).table())
        else {
            return Err(unsettled());
        };
        let alias = factor.alias.as_ref().map(|_| self.alias(factor));
        Ok(sql![named.only, self.source_name(named, table), alias, self.expr(&named.hints)?])
    }

    pub(super) fn picked(&mut self, selection: &Selection) -> Result<Picked> {
        let (tables, others) =
            (self.from(&selection.tables, None)?, self.from(&selection.others, None)?);
        let mut filters = tables.filters;
        filters.extend(others.filters);
        filters.extend(self.optional(selection.filter.as_ref().map(|filter| &filter.expr))?);
        let limit = Sql::clause("LIMIT", self.optional(selection.limit.as_ref())?);
        Ok(Picked {
            tables: tables.sql,
            others: Some(others.sql).filter(|others| !others.is_empty()),
            // In SQLite a join reaches across a comma, and a natural one would take in the target.
            apart: self.dialect.binds(Naming::FlatFrom)
                && selection.others.iter().any(|it| it.leaves().len() > 1),
            joined: selection.has_other_tables(),
            filters,
            order: self.order_by(&selection.order, None)?,
            limit,
        })
    }

    /// Locks the picked rows, and returns for each its verdict, its key and any new key.
    pub(super) fn lock(&self, target: &Target<'_>, locking: Locking<'_>) -> Result<Lock> {
        let Locking { with, rows, visible, checks, new_key, rechecked, may_be_absent } = locking;
        let (dialect, name) = (self.dialect, self.name_of(target.id));
        let items =
            [dialect.spell.as_text(checks.verdict()), key_texts(&target.key, name, dialect)];
        let others = rows.others.as_ref().map(|others| match rows.apart {
            true => sql![", (", others, ")"],
            false => sql![", ", others],
        });
        let select = sql![
            with,
            "SELECT ",
            Sql::list(items.into_iter().chain(new_key)),
            " FROM ",
            &rows.tables,
            others
        ];
        let key = target.key.first().filter(|_| may_be_absent);
        let present = key.map(|key| sql![Row::named(name).column(key, dialect), " IS NOT NULL"]);
        let filter =
            Sql::clause("WHERE", visible.into_iter().chain(&rows.filters).cloned().chain(present));
        let lock = match target.op {
            Op::Update => dialect.spell.lock_for_update(name),
            _ => dialect.spell.lock_for_delete(name),
        };
        // What is behind such a view may have no rows to lock.
        let lock = (target.table.kind == TableKind::Table || !target.is_replaced()).then_some(lock);
        Ok(Lock {
            again: rechecked.then(|| sql![&select, rows.locked_rows(name, visible)]),
            statement: dialect.finish(&sql![select, filter, &rows.order, &rows.limit, lock])?,
        })
    }

    /// Checks written rows as they are stored.
    pub(super) fn verify(
        &mut self,
        target: &Target<'_>,
        wanted: Option<&Verification>,
    ) -> Result<Option<Verify>> {
        let Some(Verification { checks, without_written, .. }) = wanted else { return Ok(None) };
        let (name, spell) = (self.conditions.alias(), self.dialect.spell);
        let related = Reading { latest: true, unwritten: Some(target.table), negated: false };
        let checks = self.checks(checks, Row::latest(&name), &[])?;
        let checks =
            checks.and(self.checks(without_written, Row { related, ..Row::named(&name) }, &[])?);
        let items = [sql!["COUNT(*)"], sql!["COALESCE(MAX(", checks.verdict(), "), 0)"]]
            .map(|item| spell.as_text(item));
        let from = sql![" FROM ", self.target_source(target)?.1, " AS ", &name];
        Ok(Some(Verify(sql![
            "SELECT ",
            Sql::list(items),
            from,
            " WHERE ",
            among_keys(&name),
            spell.latest()
        ])))
    }

    pub(super) fn staged(
        &mut self,
        target: &Target<'_>,
        with: &Sql,
        step: Step,
        first: Option<Sql>,
        (watched, compared): (&[&Option<Verification>], &[Comparison]),
    ) -> Result<Written> {
        let (dialect, (_, source)) = (self.dialect, self.target_source(target)?);
        let is_table = target.table.kind == TableKind::Table;
        let prelude =
            dialect.spell.before_staging(&source).filter(|_| is_table).into_iter().chain(first);
        let prelude: Vec<Template> =
            prelude.map(|sql| dialect.finish(&sql)).collect::<Result<_>>()?;
        let name = self.returned_name(target);
        let key = key_columns(&target.key, &name, dialect);
        let from = sql![" FROM ", &source, " AS ", &name];
        let rows = sql![" WHERE ", among_keys(&name), " ORDER BY ", &key, dialect.spell.latest()];
        let returning = match step {
            Step::Update { returns: Returns::Rows, .. } => None,
            _ => self.returned_list(target, None)?,
        };
        // A deleted row has no `new`, and an inserted one no `old`.
        let images = target.images.iter().map(|(id, image)| {
            let row = self.name_of(*id);
            let on = match (*image == Image::Old) == (target.op == Op::Delete) {
                true => sql!["(", key_columns(&target.key, row, dialect), ") = (", &key, ")"],
                false => sql!["1 = 0"],
            };
            sql![" LEFT JOIN ", &source, " AS ", row, " ON ", on]
        });
        let images = Sql::join(images, "");
        let watched = watched.iter().copied().flatten();
        let watched: Vec<_> = watched.chain(compared.iter().map(|it| &it.verification)).collect();
        let imprints = self.imprints(target, &watched)?;
        let comparisons = self.comparisons(target, compared)?;
        let deferred = target
            .table
            .traits
            .deferred_triggers
            .iter()
            .flat_map(|own| ["ALL".to_owned(), own.join(", ")]);
        let deferred = deferred.filter(|names| !names.is_empty());
        Ok(Written::Several(Steps::Staged(Box::new(Staged {
            imprints,
            comparisons,
            deferred: deferred.map(|names| format!("SET CONSTRAINTS {names} IMMEDIATE")).collect(),
            finding: target.finding,
            dialect,
            returning: returning.map(|list| sql![with, "SELECT ", list, &from, images, &rows]),
            sorted_keys: sql!["SELECT ", key_texts(&target.key, &name, dialect), from, rows],
            table: target.table.clone(),
            key: target.key.clone(),
            links: target.links.clone(),
            prelude,
            step,
        }))))
    }
}
