//! `RETURNING` on MariaDB, which has it for some writes, and for which sea-query never writes it.
//!
//! Without it, sea-orm reads a written row back with a second statement. That fails for a caller who
//! may create but not read, or who has just closed the ticket. So MariaDB is said to have it, and
//! rowguard supplies what MariaDB lacks.

use std::cell::Cell;
use std::panic::Location;
use std::path::Path;

use sea_orm::{DbBackend, Statement, StatementBuilder, Value};

use super::Guarded;
use super::send::Fetch;
use crate::Trial;
use crate::schema::Dialect;
use crate::sql::Want;

const KEYWORD: &str = " RETURNING ";

thread_local! {
    /// How often sea-orm's inserts have asked about `RETURNING` since they last sent a statement.
    static ASKED: Cell<u8> = const { Cell::new(0) };
}

impl Guarded<'_> {
    /// A trial of the whole guard can send any statement as it is, and so promises nothing more.
    fn supplies_returning(self) -> bool {
        self.guard.0.dialect == Dialect::MariaDb && !self.guard.trial().is_some_and(Trial::is_whole)
    }

    pub(super) fn has_returning(self, asker: &Location<'_>) -> bool {
        if !self.supplies_returning() {
            return self.backend().support_returning() && self.guard.0.dialect != Dialect::MySql;
        }
        let is_insert = Path::new(asker.file()).ends_with("src/executor/insert.rs");
        ASKED.set(if is_insert { ASKED.get().saturating_add(1) } else { 0 });
        true
    }

    /// A statement that sea-orm built and now queries, what it expects of it, and of all its rows.
    ///
    /// An insert's `exec` wants the key that MariaDB itself reports, which is its first new one. It sends
    /// the very statement that `exec_with_returning_keys` does, and differs only in having asked about
    /// `RETURNING` twice, with no `await` since.
    pub(super) fn built(self, builder: &impl StatementBuilder) -> (Statement, Want, Fetch) {
        let mut statement = self.backend().build(builder);
        if !self.supplies_returning() {
            return (statement, Want::AsWritten, Fetch::All);
        }
        let fetch = if ASKED.take() == 2 { Fetch::LastId } else { Fetch::All };
        let may_write = ["INSERT ", "REPLACE ", "UPDATE ", "DELETE ", "WITH "];
        if may_write.iter().any(|word| statement.sql.starts_with(word)) {
            restore_returning(&mut statement, &DbBackend::Postgres.build(builder));
        }
        (statement, Want::Models, fetch)
    }
}

/// Adds the `RETURNING` that the same statement has for PostgreSQL. The result is analysed like any text.
fn restore_returning(statement: &mut Statement, other: &Statement) {
    let has_more = other.sql.matches(KEYWORD).count() > statement.sql.matches(KEYWORD).count();
    let Some((_, list)) = other.sql.rsplit_once(KEYWORD).filter(|_| has_more) else { return };
    let given = other.values.as_ref().map_or(&[][..], |values| &values.0);
    if let Some((list, values)) = translated(list, given) {
        statement.sql.extend([KEYWORD, &list]);
        statement.values.iter_mut().for_each(|all| all.0.extend(values.iter().cloned()));
    }
}

/// A list in MariaDB's quotes and parameters, with its values. `None` where it is not understood.
fn translated(mut rest: &str, given: &[Value]) -> Option<(String, Vec<Value>)> {
    let (mut out, mut values) = (String::new(), Vec::new());
    // Of the item so far: how many brackets are open, and its quoted names.
    let (mut depth, mut names) = (0_usize, Vec::<String>::new());
    loop {
        // An enum is read as text, in a cast that only PostgreSQL gets.
        let cast = rest.strip_prefix("CAST(").and_then(|it| quoted(it, '"'));
        let cast =
            cast.and_then(|(name, after)| Some((name, after.strip_prefix(r#" AS "text")"#)?)));
        rest = match rest.chars().next() {
            end @ (None | Some(',')) if depth == 0 => {
                // sea-orm looks for a column that is cast under the column's name, as PostgreSQL gives it.
                if let [name] = &std::mem::take(&mut names)[..]
                    && out.ends_with(')')
                {
                    out.extend([" AS ", name]);
                }
                let Some(comma) = end else { return Some((out, values)) };
                out.push(comma);
                rest.get(1..)?
            }
            Some(first) if cast.is_some() || first == '"' || first == '`' => {
                let (name, after) = cast.or_else(|| quoted(rest, first))?;
                names.push(Dialect::MariaDb.quote(&name));
                out.push_str(names.last()?);
                after
            }
            Some('\'') => {
                let (text, after) = quoted(rest, '\'').filter(|(text, _)| !text.contains('\\'))?;
                out.push_str(&format!("'{}'", text.replace('\'', "''")));
                after
            }
            Some('$') => {
                let digits = rest.get(1..)?;
                let after = digits.trim_start_matches(|it: char| it.is_ascii_digit());
                let number: usize = digits.strip_suffix(after)?.parse().ok()?;
                values.push(given.get(number.checked_sub(1)?)?.clone());
                out.push('?');
                after
            }
            None | Some('?') => return None,
            Some(other) => {
                depth =
                    (depth + usize::from(other == '(')).checked_sub(usize::from(other == ')'))?;
                out.push(other);
                rest.get(other.len_utf8()..)?
            }
        };
    }
}

/// What is between the quotes that `text` starts with, and what follows them.
fn quoted(text: &str, quote: char) -> Option<(String, &str)> {
    let (mut inside, mut rest) = (String::new(), text.strip_prefix(quote)?);
    loop {
        let (part, after) = rest.split_once(quote)?;
        inside.push_str(part);
        let Some(more) = after.strip_prefix(quote) else { return Some((inside, after)) };
        inside.push(quote);
        rest = more;
    }
}
