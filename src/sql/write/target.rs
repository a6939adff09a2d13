//! The table that a write changes.

use std::sync::Arc;

use sqlparser::ast::{Ident, SqliteOnConflict};

use crate::decide::{Links, Mask};
use crate::rule::Condition;
use crate::schema::{Column, ColumnType, Dialect, Table, TableKind};
use crate::sql::Sql;
use crate::sql::policy::check::Checked;
use crate::sql::policy::condition::Row;
use crate::sql::read::scope::{Veil, in_doubt};
use crate::sql::read::table::Reference;
use crate::sql::rewriter::{Result, Rewriter, refuse};
use crate::sql::syntax::names;
use crate::{Error, Op};

pub(super) struct Target {
    pub op: Op,
    pub table: Arc<Table>,
    /// The table's own name, ready to write.
    pub source: String,
    /// What follows `UPDATE`, `INTO` or `FROM`: the table and its alias.
    pub clause: Sql,
    /// What its columns are qualified with.
    pub name: String,
    /// The same inside `RETURNING`, where SQLite knows no alias.
    pub returned_name: String,
    /// Every name by which some database lets the statement reach it, in lower case.
    known_as: Vec<String>,
    /// What its rows can be found again by. Empty where there is nothing.
    pub key: Vec<Arc<Column>>,
    pub links: Links,
}

impl Target {
    pub fn row(&self) -> Row<'_> {
        Row::named(&self.name)
    }

    pub fn old_row(&self, op: Op) -> Checked<'_> {
        Checked { op, table: &self.table, noun: "the row" }
    }

    pub fn new_row(&self, op: Op) -> Checked<'_> {
        Checked { op, table: &self.table, noun: "the new row" }
    }

    /// Whether `condition` reads other rows of this very table. Inside the statement, SQLite and
    /// MySQL would show it the table half changed.
    pub fn is_read_by(&self, condition: &Condition) -> bool {
        condition.tables().contains(&&self.table)
    }

    pub fn column(&self, name: &Ident, dialect: Dialect) -> Result<Arc<Column>> {
        let key = names::column_key(name, dialect);
        let found =
            self.table.columns.iter().find(|column| dialect.fold_column(&column.name) == key);
        found.cloned().ok_or_else(|| {
            Error::unsupported(format!(
                "writing `{key}`, which rowguard does not know in `{}`",
                self.table.label()
            ))
        })
    }

    pub fn is_called(&self, name: &Ident, dialect: Dialect) -> bool {
        self.is_named(&names::meaning(name, dialect))
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.known_as.first() == Some(&name.to_lowercase())
    }

    /// Stops `name` from being taken for the target, because the statement gives it to another row.
    pub fn yield_name(&mut self, name: &str) -> Result<()> {
        refuse(self.is_named(name), "a written table with the name of the proposed row")?;
        self.known_as.retain(|known| *known != name.to_lowercase());
        Ok(())
    }

    /// Refuses a check that could not be undone.
    pub fn must_roll_back(&self) -> Result<()> {
        let replaced = self.table.traits.replaced.contains(self.op);
        refuse(replaced, "a checked write that a rewrite rule replaces")?;
        refuse(
            self.table.traits.non_transactional,
            "a checked write to a table whose engine cannot roll back",
        )
    }
}

impl Rewriter<'_> {
    pub(super) fn target(
        &mut self,
        reference: Reference<'_>,
        alias: Option<&Ident>,
        op: Op,
    ) -> Result<Target> {
        let dialect = self.dialect;
        refuse(
            reference.alias.is_some_and(|alias| !alias.columns.is_empty()),
            "column aliases on a written table",
        )?;
        // A write's target is never a common table expression, whatever is in scope.
        let (table, source) = self.resolve(&reference.parts, op)?;
        let alias = alias.or(reference.alias.map(|alias| &alias.name));
        let own_name = dialect.quote(&table.name);
        let name =
            alias.map_or_else(|| Ok(own_name.clone()), |alias| names::alias(alias, dialect))?;
        let known_as = alias.map(|alias| names::meaning(alias, dialect)).into_iter();
        let known_as = known_as.chain([table.name.clone(), "old".into(), "new".into()]);
        let links = self.decider.links(&table, op);
        Ok(Target {
            op,
            clause: sql![
                reference.before,
                &source,
                alias.map(|_| format!(" AS {name}")),
                reference.after
            ],
            returned_name: if dialect == Dialect::Sqlite { own_name } else { name.clone() },
            known_as: known_as.map(|name| name.to_lowercase()).collect(),
            key: row_key(&table, &links, dialect),
            links,
            name,
            source,
            table,
        })
    }

    /// From here on, references to these columns of the target, called `name`, get their stand-ins.
    pub(super) fn draw_veil(
        &mut self,
        target: &Target,
        name: &str,
        masks: Vec<Mask>,
    ) -> Result<()> {
        self.veil = (!masks.is_empty()).then(|| Veil {
            table: target.table.clone(),
            name: name.to_owned(),
            known_as: target.known_as.clone(),
            masks,
        });
        let Some(veil) = &self.veil else { return Ok(()) };
        // A full-text table can be searched through its own name, and through any column.
        refuse(
            self.dialect == Dialect::Sqlite
                && target.op != Op::Create
                && target.table.kind != TableKind::Table,
            "changing a view or a virtual table with hidden fields",
        )?;
        match self.seen.open_names.iter().find(|name| veil.covers(name, self.dialect)) {
            Some(open) => Err(in_doubt(&open.name)),
            None => Ok(()),
        }
    }

    /// SQLite's ` OR ...`. Replacing deletes whatever row is in the way, seen or not.
    pub(super) fn on_conflict(
        &self,
        target: &Target,
        asked: Option<SqliteOnConflict>,
    ) -> Result<&'static str> {
        refuse(
            asked.is_some() && self.dialect != Dialect::Sqlite,
            "`OR` after `INSERT` or `UPDATE`",
        )?;
        Ok(match asked {
            Some(SqliteOnConflict::Replace) => self.may_replace(target).map(|()| " OR REPLACE")?,
            Some(SqliteOnConflict::Rollback) => {
                return Err(Error::unsupported("`OR ROLLBACK`, which ends the transaction"));
            }
            Some(SqliteOnConflict::Fail) => " OR FAIL",
            Some(SqliteOnConflict::Ignore) => " OR IGNORE",
            Some(SqliteOnConflict::Abort) => " OR ABORT",
            None if target.table.traits.replaces_on_conflict
                && self.may_replace(target).is_err() =>
            {
                " OR ABORT"
            }
            None => "",
        })
    }

    pub(super) fn may_replace(&self, target: &Target) -> Result<()> {
        let table = &target.table;
        let any_row = self.decider.permitted(table, Op::Delete)?.rows.is_true();
        refuse(
            !any_row || !target.links.held.is_empty(),
            "`REPLACE`, unless the caller may delete every row and the table has no tags, shares or members",
        )
    }
}

const ROWID: &str = "_rowid_";

/// Whether SQLite's `_rowid_` or PostgreSQL's `xmax` can be read.
pub(super) fn has_system_columns(table: &Table) -> bool {
    table.kind == TableKind::Table
        && !table.traits.no_system_columns
        && !table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(ROWID))
}

/// The primary key, or else SQLite's `rowid`. A key that the database does not enforce will not
/// do: a hidden row could have the key of a visible one. Links need the key itself.
fn row_key(table: &Table, links: &Links, dialect: Dialect) -> Vec<Arc<Column>> {
    // The text of these would not find its row again.
    let unfindable = |column: &Arc<Column>| {
        dialect.is_mysql() && ["bit", "float"].iter().any(|name| column.native.starts_with(name))
    };
    if !table.key.is_empty() && !table.traits.key_unenforced && !table.key.iter().any(unfindable) {
        return table.key.clone();
    }
    if dialect != Dialect::Sqlite || !has_system_columns(table) || !links.held.is_empty() {
        return Vec::new();
    }
    let (name, native) = (ROWID.to_owned(), "integer".to_owned());
    vec![Arc::new(Column {
        name,
        ty: ColumnType::Integer,
        native,
        nullable: false,
        computed: false,
        auto_increment: true,
        loose_collation: false,
    })]
}
