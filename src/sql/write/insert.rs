//! `INSERT` and `REPLACE`.

use sqlparser::ast::{Insert, InsertOverriding, SqliteOnConflict, TableObject};

use super::Written;
use super::returning::Returning;
use super::source::{Cell, Source};
use super::target::{Target, has_system_columns};
use super::upsert::{Conflict, OUTCOME};
use crate::rule::Condition;
use crate::schema::Dialect;
use crate::sql::param::Param;
use crate::sql::policy::condition::Row;
use crate::sql::policy::keys::{as_text, key_columns, key_texts};
use crate::sql::read::table::Reference;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;
use crate::sql::{Finder, Outcome, Rows, Single, Sql, Step, Steps, Template};
use crate::{Error, Op};

/// An insert, rewritten but for how it is checked.
struct Parts {
    target: Target,
    /// All before its rows.
    head: Sql,
    source: Source,
    conflict: Option<Conflict>,
    returning: Option<Returning>,
    /// What every inserted row must meet.
    demanded: Condition,
    /// It may delete a row that is in its way.
    replaces: bool,
}

impl Rewriter<'_> {
    pub(super) fn insert(&mut self, insert: &Insert, with: &Sql) -> Result<Written> {
        let Insert {
            insert_token: _,
            optimizer_hints: _,
            or,
            ignore,
            into: _,
            table,
            table_alias,
            columns,
            by_name,
            overwrite,
            source,
            assignments,
            partitioned,
            after_columns,
            overriding,
            has_table_keyword,
            on,
            returning,
            output,
            replace_into,
            priority,
            insert_alias,
            settings,
            format_clause,
            multi_table_insert_type,
            multi_table_into_clauses,
            multi_table_when_clauses,
            multi_table_else_clause,
        } = insert;
        let native = !by_name
            && !overwrite
            && partitioned.is_none()
            && after_columns.is_empty()
            && !has_table_keyword
            && output.is_none()
            && settings.is_none()
            && format_clause.is_none()
            && multi_table_insert_type.is_none()
            && multi_table_into_clauses.is_empty()
            && multi_table_when_clauses.is_empty()
            && multi_table_else_clause.is_none();
        let (TableObject::TableName(name), true) = (table, native) else {
            return Err(Error::unsupported("an `INSERT` clause from another SQL dialect"));
        };
        refuse(priority.is_some(), "a priority on an insert")?;
        // `IGNORE` turns errors into warnings, and a check's would be among them.
        refuse(*ignore && on.is_some(), "`INSERT IGNORE` with `ON DUPLICATE KEY`")?;

        let reference = Reference { parts: names::parts(name)?, ..Reference::default() };
        let alias =
            table_alias.as_ref().map(|alias| &alias.alias).or(self.asides.insert_alias.as_ref());
        let mut target = self.target(reference, alias, Op::Create)?;
        let demanded = self.decider.decide(&target.table, Op::Create)?.rows;
        let verb = match (*replace_into && or.is_none(), *ignore) {
            (true, _) => self.may_replace(&target).map(|()| sql!["REPLACE"])?,
            (false, true) => sql!["INSERT IGNORE"],
            (false, false) => sql!["INSERT", self.on_conflict(&target, *or)?],
        };
        let overriding = match overriding {
            None => "",
            Some(InsertOverriding::System) => "OVERRIDING SYSTEM VALUE ",
            Some(InsertOverriding::User) => "OVERRIDING USER VALUE ",
        };
        let source = self.source(&target, columns, source.as_deref(), assignments)?;
        let head = sql![with, verb, " INTO ", &target.clause, &source.list, overriding];
        let conflict = on
            .as_ref()
            .map(|on| self.conflict(&mut target, on, insert_alias.as_ref()))
            .transpose()?;

        // A row that the caller may create but not read comes back as its key and stand-ins.
        let mut visible = self.decider.permitted_rows(&target.table, Op::Read);
        if !conflict.as_ref().is_some_and(Conflict::updates) {
            visible = visible.given(&demanded);
        }
        let returning = self.returning(&target, returning.as_deref(), &visible)?;
        let replaces = (*or == Some(SqliteOnConflict::Replace)
            || target.table.traits.replaces_on_conflict)
            && self.may_replace(&target).is_ok();
        let parts = Parts { target, head, source, conflict, returning, demanded, replaces };
        if parts.checked_afterwards() || parts.conflict.as_ref().is_some_and(Conflict::is_checked) {
            parts.target.must_roll_back()?;
        }
        if self.needs_stages(&parts, *ignore) {
            self.staged_insert(parts, with)
        } else {
            self.single_insert(parts)
        }
    }

    fn needs_stages(&self, parts: &Parts, ignore: bool) -> bool {
        let Parts { target, conflict, returning, demanded, .. } = parts;
        let checked = parts.checked_afterwards();
        // Inserted and updated rows meet different conditions, and a skipped one must not be shown.
        let mixed = conflict.as_ref().is_some_and(Conflict::returns_other_rows);
        target.links.concern_new_rows()
            || (mixed && checked)
            || match self.dialect {
                Dialect::Postgres => {
                    target.is_read_by(demanded) && !target.key.is_empty()
                        || (checked && target.table.traits.changed_later.contains(Op::Create))
                }
                Dialect::Sqlite => {
                    target.is_read_by(demanded)
                        || (checked && !target.table.traits.triggers.is_empty())
                }
                Dialect::MariaDb => {
                    target.is_read_by(demanded)
                        || (checked && ignore)
                        || (checked && returning.as_ref().is_some_and(|it| !it.has_a_column()))
                        || (mixed && returning.is_some())
                }
                Dialect::MySql => checked,
            }
    }

    fn single_insert(&mut self, parts: Parts) -> Result<Written> {
        let Parts { target, head, conflict, returning, demanded, source, .. } = parts;
        let row = Row::named(&target.returned_name);
        let checks = self.checks(&demanded, row, target.new_row(Op::Create))?;
        let conflict = conflict.map(|conflict| self.conflict_clause(&target, &conflict, false));
        let (mut returning, mut rows) = self.returning_clause(returning, &checks);
        if rows == Rows::Checks && self.dialect.is_mysql() {
            let generated = target.table.columns.iter().find(|column| column.auto_increment);
            let generated =
                generated.map_or_else(|| sql!["0"], |column| row.column(column, self.dialect));
            returning.push(sql![", ", as_text(generated, self.dialect)]);
            rows = Rows::Counted;
        }
        let plain = rows == Rows::Checks && conflict.is_none();
        let insert = sql![&head, &source.sql, conflict, returning];
        if plain && let Some(screened) = self.screened(&target, &source, &demanded)? {
            let quick = sql![head, screened].finish(self.dialect)?;
            let exact = Single { statement: insert.finish(self.dialect)?, rows };
            return Ok(Written::Several(Steps::Screened { quick, exact }));
        }
        Ok(Written::Single(insert, rows))
    }

    fn staged_insert(&mut self, parts: Parts, with: &Sql) -> Result<Written> {
        let Parts { target, head, source, conflict, returning, demanded, replaces } = parts;
        let dialect = self.dialect;
        self.can_stage(&target)?;
        let mixed = conflict.as_ref().is_some_and(Conflict::returns_other_rows);
        let mut insert = sql![
            head,
            &source.sql,
            conflict.as_ref().map(|conflict| self.conflict_clause(&target, conflict, true))
        ];
        let mut prelude = Vec::new();
        let finder = if dialect == Dialect::MySql {
            refuse(mixed, "a checked `ON DUPLICATE KEY` on MySQL, which has no `RETURNING`")?;
            self.mysql_finder(&target, &source)?
        } else {
            let outcome = match mixed {
                false => sql![Outcome::Inserted.literal()],
                // A new row can take over the rowid by which an old one would be told.
                true if replaces => sql![Outcome::Either.literal()],
                true => self.outcome(&target, &mut prelude)?,
            };
            let keys = key_texts(&target.key, &target.returned_name, dialect);
            insert.push(sql![" RETURNING ", as_text(outcome, dialect), ", ", keys]);
            if mixed && dialect == Dialect::MariaDb {
                insert.push(format!(", {OUTCOME} := {}", Outcome::Inserted.literal()));
            }
            Finder::Returning
        };
        let after = conflict.as_ref().map_or(&Condition::Constant(true), Conflict::after);
        let step = Step::Insert {
            looks_around: conflict.as_ref().is_some_and(Conflict::looks_around),
            insert: insert.finish(dialect)?,
            finder,
            inserted: self.verify(&target, &demanded, Op::Create)?,
            updated: self.verify(&target, after, Op::Update)?,
        };
        self.staged(target, with, step, prelude, returning)
    }

    /// Tells, inside `RETURNING`, whether an upsert inserted the row.
    fn outcome(&self, target: &Target, prelude: &mut Vec<Template>) -> Result<Sql> {
        let name = &target.returned_name;
        let inserted = match self.dialect {
            Dialect::MariaDb | Dialect::MySql => {
                prelude.push(
                    sql![format!("SET {OUTCOME} = {}", Outcome::Inserted.literal())]
                        .finish(self.dialect)?,
                );
                return Ok(sql![OUTCOME]);
            }
            _ if !has_system_columns(&target.table) => {
                refuse(
                    target.links.concern_new_rows(),
                    "an upsert into a partitioned or `WITHOUT ROWID` table with tags, shares or members",
                )?;
                return Ok(sql![Outcome::Either.literal()]);
            }
            // An updated row still carries the lock that the upsert took on it.
            Dialect::Postgres => sql![name, ".xmax = 0"],
            // The last inserted rowid may be left from an earlier statement, so that one is ruled out.
            Dialect::Sqlite => {
                let stale = sql![
                    "SELECT CAST(_rowid_ AS TEXT) FROM ",
                    &target.source,
                    " WHERE _rowid_ = last_insert_rowid()"
                ];
                prelude.push(stale.finish(self.dialect)?);
                sql![
                    name,
                    "._rowid_ = last_insert_rowid() AND ",
                    name,
                    "._rowid_ IS NOT ",
                    Param::Earlier
                ]
            }
        };
        Ok(sql![
            "CASE WHEN ",
            inserted,
            " THEN ",
            Outcome::Inserted.literal(),
            " ELSE ",
            Outcome::Updated.literal(),
            " END"
        ])
    }

    /// Without `RETURNING`, new rows can be found only where every key is generated or every key is given.
    fn mysql_finder(&self, target: &Target, source: &Source) -> Result<Finder> {
        let dialect = self.dialect;
        let unknown = || {
            Error::unsupported(
                "a checked insert on MySQL whose keys are neither all given nor all generated",
            )
        };
        let rows = source.rows.as_ref().ok_or_else(unknown)?;
        let positions: Vec<_> = target
            .key
            .iter()
            .map(|key| source.columns.iter().position(|column| column == key))
            .collect();
        let cells = |row| {
            positions.iter().map(move |at: &Option<usize>| at.and_then(|at| <[Cell]>::get(row, at)))
        };
        let generated = matches!(target.key.as_slice(), [key] if key.auto_increment)
            && rows.iter().all(|row| {
                cells(row).all(|cell| matches!(cell, None | Some(Cell::Default | Cell::Null)))
            });
        if generated {
            return Ok(Finder::Generated(
                sql!["SELECT CAST(@@auto_increment_increment AS CHAR)"].finish(dialect)?,
            ));
        }
        let given = |cell: Option<&Cell>| match cell {
            Some(Cell::Constant(value)) => Ok(value.clone()),
            _ => Err(unknown()),
        };
        let keys = rows.iter().map(|row| {
            Ok(sql!["(", Sql::list(cells(row).map(given).collect::<Result<Vec<_>>>()?), ")"])
        });
        let keys = Sql::list(keys.collect::<Result<Vec<_>>>()?);
        let (key, name) = (&target.key, &target.name);
        let filter = sql![" WHERE (", key_columns(key, name, dialect), ") IN (", keys, ")"];
        Ok(Finder::Listed(
            sql!["SELECT ", key_texts(key, name, dialect), " FROM ", &target.clause, filter]
                .finish(dialect)?,
        ))
    }
}

impl Parts {
    fn checked_afterwards(&self) -> bool {
        !self.demanded.is_true()
            || self.conflict.as_ref().is_some_and(|conflict| !conflict.after().is_true())
    }
}
