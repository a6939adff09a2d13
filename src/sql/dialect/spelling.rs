//! The pieces of rowguard's own SQL that each database writes in its own way.

use std::fmt::Write;
use std::sync::Arc;

use super::{Cells, Documents};
use crate::rule::{Operand, TextMatch};
use crate::schema::{Column, ColumnType, Scalar};
use crate::sql::common::Result;
use crate::sql::text::{Param, Pick, Sql, Wire};

/// The text of each column of one row's key.
pub(crate) type Key = Vec<String>;

/// How an upsert's `RETURNING` tells that a row was inserted.
pub(in crate::sql) struct Inserted {
    /// Runs first. What it returns is the parameter `Earlier`.
    pub prelude: Option<Sql>,
    pub test: Sql,
}

/// The values that a cell may be equal to.
pub(in crate::sql) enum Among {
    Listed(Vec<Sql>),
    /// A select of one column, called `value`.
    Selected(Sql),
}

impl Among {
    /// What follows the cell.
    pub fn test(&self) -> Sql {
        match self {
            Among::Listed(values) if values.len() == 1 => sql![" = ", values.first()],
            Among::Listed(values) => sql![" IN (", Sql::list(values), ")"],
            Among::Selected(select) => sql![" IN (", select, ")"],
        }
    }

    pub fn map(&self, each: impl Fn(&Sql) -> Sql) -> Among {
        match self {
            Among::Listed(values) => Among::Listed(values.iter().map(each).collect()),
            Among::Selected(select) => {
                let value = each(&sql!["rowguard_values.value"]);
                Among::Selected(sql!["SELECT ", value, " FROM (", select, ") AS rowguard_values"])
            }
        }
    }
}

/// Comparisons mean the same on every database: text byte for byte, and moments as moments.
pub(in crate::sql) trait Spelling: Cells + Documents + Sync {
    /// The type that a value for this column is sent in.
    fn wire(&self, column: &Column) -> Wire;

    /// A parameter, for storing in the column.
    fn stored_param(&self, param: Param, _column: &Column) -> Sql {
        sql![param]
    }

    /// A parameter, for comparing with the column.
    fn compared_param(&self, param: Param, column: &Column) -> Sql;

    /// A second form in which the column may hold one of a list's values.
    fn other_wire(&self, _column: &Column) -> Option<Wire> {
        None
    }

    fn equals(&self, cell: &Sql, column: &Column, among: &Among) -> Sql;

    /// The test that the cell is greater or less than `value`.
    fn compares(&self, cell: &Sql, column: &Column, operator: &str, value: Sql) -> Sql;

    /// The test that the cell is of a kind to be compared with `value`, where a column can hold any.
    /// It is NULL for NULL.
    fn is_comparable(&self, _cell: &Sql, _column: &Column, _value: &Sql) -> Option<Sql> {
        None
    }

    /// A text, in the form in which the database compares what refers to `key`.
    fn as_key(&self, text: &Sql, key: &Column) -> Sql;

    /// A cell that refers to `key`, in the form in which its foreign key compares it.
    fn referring(&self, cell: Sql, column: &Column, key: &Column) -> Sql {
        let differs = column.collation != key.collation && column.is_text() && key.is_text();
        if differs { self.as_key(&cell, key) } else { cell }
    }

    /// A key's cell, in the form in which a link holds it.
    fn linked(&self, cell: Sql, _column: &Column) -> Sql {
        cell
    }

    fn matches(&self, cell: &Sql, column: &Column, how: TextMatch, text: &Operand) -> Result<Sql>;

    /// True where storing `value` would leave the cell as it is.
    fn unchanged(&self, cell: &Sql, column: &Column, value: &Sql) -> Sql;

    /// A value that is about to be stored, in a form that compares as the stored one will.
    fn as_stored(&self, value: &Sql, column: &Column) -> Sql;

    /// Selects the values of a list that is bound as one JSON array.
    fn unpacked(&self, column: &Column, list: &Operand) -> Result<Sql>;

    /// A hidden cell's stand-in, in the column's own type so that a plain model still decodes.
    /// A value is part of a plan's text only where it is a number or a flag.
    fn stand_in(&self, column: &Column, value: &Scalar) -> Result<Sql>;

    /// The stand-in for bytes, and for the types that rowguard has no values of.
    fn empty_value(&self, column: &Column) -> String {
        if column.ty == ColumnType::Bytes { "X''" } else { "''" }.to_owned()
    }

    /// A `CASE` that stands for the column, so that it compares as the column does.
    fn like_column(&self, case: Sql, _column: &Column) -> Sql {
        case
    }

    /// The form in which the column can be grouped by, if it has one.
    fn groupable(&self, cell: Sql, _column: &Column) -> Option<Sql> {
        Some(cell)
    }

    /// An integer expression that fails with `marker` in its error. It calls the random function,
    /// which no planner evaluates ahead of time.
    fn raise(&self, marker: &str) -> String;

    fn as_text(&self, value: Sql) -> Sql {
        sql!["CAST(", value, " AS TEXT)"]
    }

    /// The text of `value`, which is of the type of a key's `column`.
    fn key_text(&self, value: Sql, column: &Column) -> Sql;

    /// Whether that text finds its row again.
    fn is_findable(&self, _column: &Column) -> bool {
        true
    }

    /// A text that is never NULL, and is the same only for the same value.
    fn imprint(&self, cell: Sql) -> Sql;

    /// A value that is about to be stored in a key's column, as it will be stored.
    fn new_key(&self, value: &Sql, _column: &Column) -> Sql {
        sql!["(", value, ")"]
    }

    /// The test that `cells`, which hold `key`, hold one of `keys`. There is at least one.
    fn among_keys(&self, cells: &[Sql], key: &[Arc<Column>], keys: &[Key]) -> Sql;

    /// An application's value, for comparing with a key's column.
    fn key_param(&self, param: Param, _column: &Column) -> Sql {
        sql![param]
    }

    /// What goes before the rows of a list after `(a, b) IN (`.
    fn row_list(&self) -> &'static str {
        ""
    }

    /// The test that the cell is among the values that `keys` selects.
    fn among_selected(&self, cell: Sql, _column: &Column, keys: Sql) -> Sql {
        sql![cell, " IN (", keys, ")"]
    }

    /// Whether a union after `IN` must be a derived table, or would be run again for each row.
    fn derives_unions(&self) -> bool {
        false
    }

    /// Locks the selected rows of `row` against any other write.
    fn lock_for_delete(&self, row: &str) -> String;

    fn lock_for_update(&self, row: &str) -> String {
        self.lock_for_delete(row)
    }

    /// Locks the rows of a select of one table.
    fn lock(&self) -> &'static str {
        " FOR UPDATE"
    }

    /// Makes a select read rows as they are now, and not as the transaction's snapshot has them.
    fn latest(&self) -> Option<&'static str> {
        None
    }

    /// What a transaction must send before it reads, if it is to write `table` afterwards.
    fn before_staging(&self, _table: &str) -> Option<Sql> {
        None
    }

    /// `row` is the name of `table` in `RETURNING`. `None` where the update must report itself.
    fn inserted(&self, table: &str, row: &str) -> Option<Inserted>;

    /// The test that the statement before has written the row called `row`.
    fn just_written(&self, _row: &str) -> Option<Sql> {
        None
    }

    /// Selects, in their order, the places to which the rows at these have moved.
    fn followed(&self, _places: &[Key]) -> Option<Sql> {
        None
    }

    /// What a recursive query needs in order to reach every level. It adds no text.
    fn any_depth(&self) -> Option<Param> {
        None
    }

    /// What a subquery needs if it tells apart texts of an outer row that their collation takes for one.
    /// It adds no text.
    fn uncached(&self) -> Option<Param> {
        None
    }

    /// The name that the database gives an item with this text.
    fn item_name(&self, text: String) -> String {
        text
    }

    /// The name that it gives a cast to this type.
    fn cast_name(&self, _ty: &str) -> Option<String> {
        None
    }

    /// The storage class that a value must have to be stored in the column just as it is.
    fn unconverted_class(&self, _column: &Column) -> Option<&'static str> {
        None
    }
}

/// The wire of every database, unless it says otherwise.
pub(super) fn usual_wire(column: &Column) -> Wire {
    match column.ty {
        ColumnType::Date => Wire::Date,
        ColumnType::TimestampTz => Wire::Zoned,
        _ => Wire::Native,
    }
}

pub(super) fn one(value: &Scalar, wire: Wire) -> Result<Param> {
    Param::of(&Operand::one(value.clone()), Pick::Nth(0), wire)
}

/// The test that `text` is like `pattern`. `exact` gives the form in which a text is compared.
pub(super) fn like(text: &Sql, how: TextMatch, pattern: &Sql, exact: fn(&Sql) -> Sql) -> Sql {
    let tests = foldings(how).iter().map(|fold| {
        let [text, pattern] = [text, pattern].map(|it| folded(it, *fold));
        match how {
            TextMatch::IsAnyCase => sql![exact(&text), " = ", pattern],
            _ => sql![exact(&text), " LIKE ", pattern, " ESCAPE '!'"],
        }
    });
    Sql::join(tests, " AND ")
}

/// What [`like`] takes as its pattern.
pub(super) fn pattern(text: &Operand, how: TextMatch) -> Result<Param> {
    let pick = if how == TextMatch::IsAnyCase { Pick::Nth(0) } else { Pick::Like(how) };
    Param::of(text, pick, Wire::Text)
}

/// The functions under each of which two texts must match.
pub(super) fn foldings(how: TextMatch) -> &'static [Option<&'static str>] {
    match how {
        TextMatch::IsAnyCase => &[Some("LOWER"), Some("UPPER")],
        TextMatch::ContainsAnyCase => &[Some("LOWER")],
        _ => &[None],
    }
}

pub(super) fn folded(text: &Sql, function: Option<&str>) -> Sql {
    function.map_or_else(|| text.clone(), |name| sql![name, "(", text, ")"])
}

/// The literal for a stand-in that is a whole number or a flag.
pub(super) fn number(value: &Scalar) -> Option<Sql> {
    match value {
        Scalar::Integer(number) => Some(sql![number.to_string()]),
        Scalar::Boolean(flag) => Some(sql![if *flag { "1" } else { "0" }]),
        _ => None,
    }
}

/// A text as `X'...'`, which is inert under every setting.
pub(in crate::sql) fn hexadecimal(text: impl AsRef<[u8]>) -> String {
    let digits = text.as_ref().iter().fold(String::from("X'"), |mut digits, byte| {
        let _ = write!(digits, "{byte:02X}");
        digits
    });
    digits + "'"
}
