//! Where MariaDB differs from MySQL.

use super::mysql::{FAMILY, MySql};
use super::{Behaviour, Dialect, Naming, Vocabulary, functions};
use crate::schema;
use crate::sql::text::{Param, Setting, Sql};

pub(super) static MARIADB: Dialect = Dialect {
    kind: schema::Dialect::MariaDb,
    naming: &[
        Naming::AliasesAfterGrouping,
        Naming::WindowOrderPrefersItems,
        Naming::CteNamesIgnoreCase,
        Naming::DropsUnaryPlus,
        Naming::HavingSeesListedColumns,
        Naming::ItemsNamedByText,
        Naming::LooksPastQualifier,
        Naming::MergedColumnsFirst,
        Naming::RightJoinSwapsSides,
        Naming::ConstantsNamedByValue,
        Naming::ValuesSeeNewRow,
    ],
    behaviour: &[
        Behaviour::AssignsInOrder,
        Behaviour::CaseDropsEnumOrder,
        Behaviour::ChecksInLastAssignment,
        Behaviour::CountsChangedRowsTwice,
        Behaviour::DefaultIsAValue,
        Behaviour::EmptyRows,
        Behaviour::GroupsSeeRejectedRow,
        Behaviour::HavingLosesOuterColumns,
        Behaviour::IntegerBooleans,
        Behaviour::JoinsToReadTarget,
        Behaviour::LimitsWrites,
        Behaviour::ListHidesOuterColumns,
        Behaviour::LocksEachQueryAlone,
        Behaviour::RecursionInValuesIsFragile,
        Behaviour::RenamesUnreadCteEarly,
        Behaviour::ReturningHidesCount,
        Behaviour::ReturningShowsSkippedRows,
        Behaviour::ReturningSkipsNulls,
        Behaviour::ReturnsFromDelete,
        Behaviour::ReturnsFromInsert,
        Behaviour::RowInSubqueryIsFragile,
        Behaviour::SortedJoinMixesRows,
        Behaviour::StarSharesJoinColumns,
        Behaviour::TriggersSpareReadTables,
    ],
    words: Vocabulary {
        functions: &[functions::MYSQL_FAMILY, functions::MARIADB],
        values_columns: None,
        ..FAMILY.words
    },
    spell: &MySql::MariaDb,
    precautions,
    fence: |has| (has.merges_wrongly() && has.extreme_of_null).then_some(" HAVING 1"),
    ..FAMILY
};

/// What a protected statement holds that an optimizer may get wrong.
#[derive(Clone, Copy, Default)]
pub(in crate::sql) struct Hazards {
    pub is_write: bool,
    /// A table that has become a subquery.
    pub wrapped: bool,
    /// One with hidden fields.
    pub masks: bool,
    /// One whose fields are hidden row by row. Merged, it can give other rows on a second run.
    pub row_masks: bool,
    pub outer_join: bool,
    /// `MIN` or `MAX`.
    pub extreme: bool,
    /// One that may be over a subquery's NULL constant, whose type changes if that is not merged.
    /// There only rowguard's own subqueries are kept apart, though more then fails on a second run.
    pub extreme_of_null: bool,
    pub window: bool,
    pub subquery: bool,
    /// A select with `GROUP BY` or `DISTINCT`.
    pub grouped: bool,
    /// One of those that lists a column's name twice, or a sorted `*` over an outer join that does.
    /// Merged, both get one name or one value.
    pub repeats_a_column: bool,
    /// A write with a subquery, whose condition ignores case. Materializing the subquery can
    /// read that pattern as a number.
    pub folds_case: bool,
    /// A select that must never scan a hidden row.
    pub kept_apart: bool,
}

impl Hazards {
    /// A table with hidden fields is read through a subquery, in which a stand-in is a constant.
    /// Merged into the select around it, that constant can turn up where an outer join should leave
    /// NULL, or keep the join from being run as an inner one, which the server gets right more often.
    fn merges_wrongly(self) -> bool {
        let nullable = self.outer_join && (self.extreme || self.grouped || self.subquery);
        self.row_masks
            || self.masks && (nullable || self.window || self.grouped && self.subquery)
            || self.wrapped && (self.repeats_a_column || self.kept_apart)
    }
}

/// Keeps the optimizer of 10.11 away from what it gets wrong. Each switch costs time, so it is turned
/// off only for the shapes in which generated statements showed a wrong result or an error.
fn precautions(has: Hazards) -> Sql {
    let switches = [
        ("derived_merge", has.merges_wrongly() && !has.extreme_of_null),
        // The second run of a prepared statement loses an outer column.
        (
            "semijoin",
            has.merges_wrongly() || has.wrapped && has.is_write || has.window && has.subquery,
        ),
        ("materialization", has.masks && has.outer_join && has.subquery || has.folds_case),
    ];
    let off = switches.into_iter().filter(|(_, off)| *off);
    Sql::join(off.map(|(name, _)| Param::Setting(Setting::Without(name))), "")
}
