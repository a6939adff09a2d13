//! `SET`, in an update or an upsert.

use super::Printer;
use super::condition::Row;
use crate::sql::common::Result;
use crate::sql::dialect::{Behaviour, Syntax};
use crate::sql::protect::{Assigned, Stored};
use crate::sql::syntax::Form;
use crate::sql::text::{Sql, unsettled};

impl Printer<'_> {
    /// `assertion` rides in the first value, where it is evaluated once for each row that is really
    /// updated, and in MySQL before any column has changed.
    pub(super) fn set_list(
        &mut self,
        row: Row<'_>,
        assigned: &[Assigned<'_>],
        mut assertion: Option<Sql>,
    ) -> Result<Sql> {
        let dialect = self.dialect;
        let list = self.list(assigned, |this, each| {
            let part = this.optional(each.part)?;
            let cell = sql![row.column(each.column, dialect), part.as_ref()];
            let value = match (this.optional(each.value)?, each.stored) {
                (None, _) if assertion.is_some() && dialect.has(Behaviour::DefaultIsAValue) => {
                    Some(sql!["DEFAULT(", &cell, ")"])
                }
                (Some(_), Stored::Cell) => Some(cell.clone()),
                (Some(value), Stored::CellIfSame) => {
                    let same = dialect.spell.unchanged(&cell, each.column, &value);
                    Some(sql!["CASE WHEN ", same, " THEN ", &cell, " ELSE ", value, " END"])
                }
                (value, _) => value,
            };
            let value = match value.as_ref().and_then(|value| Some((value, assertion.take()?))) {
                None => value.unwrap_or_else(|| sql!["DEFAULT"]),
                Some((value, assertion)) => {
                    // The cell gives a bare literal its type.
                    let untyped = dialect.has(Behaviour::UntypedLiterals)
                        && each.stored == Stored::Value
                        && each
                            .value
                            .is_some_and(|it| matches!(it.form, Form::Null | Form::Untyped));
                    sql![
                        "CASE WHEN ",
                        assertion,
                        " THEN ",
                        value,
                        untyped.then(|| sql![" ELSE ", &cell]),
                        " END"
                    ]
                }
            };
            // A joined table may have a column of the same name.
            let name = if dialect.parses(Syntax::JoinedWrites) {
                cell
            } else {
                sql![dialect.quote(&each.column.name), part]
            };
            Ok(sql![name, " = ", value])
        })?;
        assertion.map_or(Ok(list), |_| Err(unsettled()))
    }
}
