//! Which key MySQL reports for an insert, where its own answer is lost to a `RETURNING`.

use sea_orm::Value;

use super::Outcome;

/// What an insert gives its table's `AUTO_INCREMENT` column.
#[derive(Debug, Default)]
pub(crate) struct Numbering {
    /// For each row, or empty where there is no such column. The last stands for any that follow.
    pub(in crate::sql) cells: Vec<KeyCell>,
    /// How many parameters further on each of those has its own.
    pub(in crate::sql) stride: usize,
    /// The database's own answer is not to be passed on.
    pub withheld: bool,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::sql) enum KeyCell {
    Generated,
    Given,
    /// The parameter at this position, which asks for a new key if it is NULL or 0.
    Bound(usize),
}

impl Numbering {
    /// Whether the table numbers its rows.
    pub fn applies(&self) -> bool {
        !self.cells.is_empty()
    }

    /// The first row whose key was generated. Without one it is the last, unless no row changed.
    pub fn reported(&self, rows: &[Outcome], given: &[Value]) -> Option<usize> {
        let is_generated =
            |(row, it): (usize, &Outcome)| *it == Outcome::Inserted && self.generates(row, given);
        let changed = rows.iter().any(|it| matches!(it, Outcome::Inserted | Outcome::Updated));
        // A row that was skipped may be hidden, and so is its key.
        let last = || rows.iter().rposition(|it| changed && *it != Outcome::Skipped);
        rows.iter().enumerate().position(is_generated).or_else(last)
    }

    fn generates(&self, row: usize, given: &[Value]) -> bool {
        let listed = row.min(self.cells.len().saturating_sub(1));
        match self.cells.get(listed) {
            Some(KeyCell::Generated) => true,
            None | Some(KeyCell::Given) => false,
            Some(KeyCell::Bound(at)) => {
                given.get(at + (row - listed) * self.stride).is_some_and(is_blank)
            }
        }
    }
}

fn is_blank(value: &Value) -> bool {
    use Value::{
        BigInt, BigUnsigned, Int, SmallInt, SmallUnsigned, TinyInt, TinyUnsigned, Unsigned,
    };
    *value == value.as_null()
        || matches!(value, TinyInt(Some(0)) | SmallInt(Some(0)) | Int(Some(0)) | BigInt(Some(0)))
        || matches!(value, TinyUnsigned(Some(0)) | SmallUnsigned(Some(0)))
        || matches!(value, Unsigned(Some(0)) | BigUnsigned(Some(0)))
}
